"""Kernel (RBF) interpolation for PyVista and xarray, with error fields.

Names load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import Any

from pvrbf import _xarray  # noqa: F401  (gives xarray's objects their .rbf accessor)

__version__ = "0.2.0"

_MODULES = ("bases", "compat", "diagnostics", "kernels")
_HOMES = {
    "Anisotropy": "geometry.anisotropy",
    "Periodic": "geometry.domains",
    "Shell": "geometry.shell",
    "DataWarning": "runtime.errors",
    "AccuracyWarning": "runtime.errors",
    "RBFWarning": "runtime.errors",
    "SolveError": "runtime.errors",
    "fit": "model.fitting",
    "recover": "model.fitting",
    "Interpolant": "model.interpolant",
    "Options": "model.options",
    "Report": "model.fits.report",
    "Values": "model.observed.observations",
    "Between": "model.observed.observations",
    "Gradients": "model.observed.observations",
    "Derivatives": "model.observed.observations",
    "Normals": "model.observed.observations",
    "Averages": "model.observed.sets.observations",
    "OnSet": "model.observed.sets.observations",
    "cross_validate": "model.validation",
    "load": "_loading",
    "read": "io",
    "interpolate": "mesh",
    "Transfer": "mesh",
    "morph": "mesh",
    "grid": "gridding",
    "reconstruct_surface": "surface",
    "implicit_function": "surface",
    "level_set": "surface",
}
__all__ = [*_MODULES, *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
