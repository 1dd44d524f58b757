"""The `.rbf` accessor of xarray's objects.

xarray has no entry point for accessors, and importing it would make `import pvrbf` slow. So the accessor is
registered at once if xarray is loaded, and otherwise by an import hook as soon as it has been.
"""

from __future__ import annotations

import sys
from importlib.machinery import ModuleSpec
from typing import Any


class RBFAccessor:
    """Regridding and gap filling of a DataArray or a Dataset. The options are those of `pvrbf.grid`.

    Examples
    --------
    >>> import numpy as np, pvrbf, xarray as xr
    >>> ramp = xr.DataArray(np.add.outer([0, 10, 20], [0.0, 1, 2]), {"y": [0, 1, 2], "x": [0, 1, 2]})
    >>> ramp.rbf.regrid(spacing=0.5, kernel=None).shape
    (5, 5)
    >>> round(float(ramp.where(ramp != 11).rbf.fill_gaps(kernel=None)[1, 1]), 6)
    11.0
    """

    def __init__(self, source: Any) -> None:
        self._source = source

    def grid(self, scalars: Any = None, **options: Any) -> Any:
        """`pvrbf.grid` of this object: always a Dataset."""
        from pvrbf.gridding import grid

        return grid(self._source, scalars, **options)

    def regrid(self, like: Any = None, **options: Any) -> Any:
        """The values on the nodes of `like`, or on those that `spacing`, `shape` and `region` give.

        A DataArray gives a DataArray, or a Dataset if errors, quantiles or the like are asked for.
        """
        return self._as_given(self.grid(like=like, **options), options)

    def fill_gaps(self, **options: Any) -> Any:
        """A copy in which interpolated values replace the NaNs. All other values stay as they are.

        `max_distance` and `mask` limit what is filled. A DataArray gives a DataArray, or a Dataset as
        in `regrid`.
        """
        from pvrbf.gridding.filling import fill_gaps

        return self._as_given(fill_gaps(self._source, **options), options)

    def _as_given(self, result: Any, options: dict[str, Any]) -> Any:
        more = any(options.get(name) is not None for name in ("quantiles", "exceed", "realizations"))
        if hasattr(self._source, "data_vars") or options.get("error") or more:
            return result
        return next(iter(result.values())).rename(self._source.name)


def _register() -> None:
    import xarray as xr

    for register, kind in (
        (xr.register_dataarray_accessor, xr.DataArray),
        (xr.register_dataset_accessor, xr.Dataset),
    ):
        if not hasattr(kind, "rbf"):
            register("rbf")(RBFAccessor)


class _Finder:
    """Lets the other finders find xarray. It stays until xarray is run: a search need not be an import."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "xarray":
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)):
                spec.loader = spec.loader and _Loader(spec.loader, self)  # type: ignore[assignment]
                return spec
        return None


class _Loader:
    """Runs xarray with its own loader, registers the accessor, and leaves no trace of the hook."""

    def __init__(self, loader: Any, finder: _Finder) -> None:
        self._loader, self._finder = loader, finder

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        # A new list, because another thread's import may be walking the old one.
        sys.meta_path = [finder for finder in sys.meta_path if finder is not self._finder]
        _register()


if sys.modules.get("xarray"):
    _register()
else:
    sys.meta_path.insert(0, _Finder())
