"""Saved models: a ZIP of one JSON document and plain arrays. docs/saved-models.md defines the format."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pvrbf.model.equations.solving import WORST_MISFIT, value_ranges
from pvrbf.model.equations.space import Query
from pvrbf.model.parts import Parts
from pvrbf.model.storage import archive
from pvrbf.model.storage.barriers import BARRIERS
from pvrbf.model.storage.codec import Reader, UnknownKindError, Writer
from pvrbf.model.storage.fits import FITS
from pvrbf.model.storage.kinds import GEOMETRY, KERNELS
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.threads import running

KINDS = (*KERNELS, *GEOMETRY, *BARRIERS, *FITS)
#: Version 1 of the format. A model that needs no more is written in it, so that earlier releases read it.
FIRST_KINDS = frozenset(
    """model part data options report recovery selected_recovery expansion least_squares multilevel euclidean
    sphere periodic anisotropy frame functionals atoms space polyharmonic multiquadric inverse_multiquadric
    gaussian matern wendland wu abel_poisson spherical_spline legendre sum product radial_kernel
    general_kernel power_kernel reduced_kernel regularised_kernel""".split()  # noqa: SIM905
)
Function = Callable[..., Any]
Functions = Function | Sequence[Function] | Mapping[str, Function]


def write(model: Parts, path: str | PathLike[str]) -> None:
    """Write the model, whole or not at all."""
    writer = Writer(KINDS)
    content = {"model": writer.write(model)}
    if writer.functions:
        content["probes"] = writer.write(_probes(model))
    version = 1 if writer.used <= FIRST_KINDS else archive.VERSION
    archive.write(Path(path), {"functions": writer.functions} | content, writer.arrays, version)


def read(path: str | PathLike[str], functions: Functions) -> Parts:
    file = Path(path).expanduser()
    document, arrays = archive.read(file)
    supplied = _matched(document["functions"], functions, file)
    try:
        with running():
            reader = Reader(KINDS, arrays, supplied)
            model = reader.read(document["model"])
            if not isinstance(model, Parts):
                raise TypeError("it holds no model")
            same = not supplied or _agree(model, reader.read(document["probes"]))
    except UnknownKindError as error:
        raise archive.newer(file, document, f"holds a {error}") from None
    except Exception as error:
        if supplied:
            raise ValueError(
                f"{file} cannot be loaded with these functions, or is damaged: {error}"
            ) from error
        raise archive.damaged(file, error) from error
    if not same:
        raise ValueError(
            f"with these functions the model in {file} does not give the values that it gave when it was "
            f"saved. Supply the very ones that it was fitted with: {_listed(document['functions'])}."
        )
    return model


def _listed(roles: Mapping[str, str]) -> str:
    return ", ".join(f"{name!r} ({role})" for name, role in roles.items()) or "none"


def _matched(roles: Mapping[str, str], given: Any, file: Path) -> dict[str, Function]:
    """The user's functions by the file's names."""
    if not isinstance(given, Mapping):
        listed = [given] if callable(given) else list(given)
        given = dict(zip(roles, listed, strict=True)) if len(listed) == len(roles) else {}
    if not all(callable(given.get(name)) for name in roles):
        example = ", ".join(f"{name!r}: ..." for name in roles)
        raise ValueError(
            f"the model in {file} uses functions of yours, which a file cannot hold: {_listed(roles)}. "
            f"Supply them again: pvrbf.load(path, functions={{{example}}})."
        )
    return {name: given[name] for name in roles}


def _probes(model: Parts) -> list[Floats]:
    """What each part makes of a few of its observations: other functions than its own would change that."""
    probes = []
    with running():
        for part in model.each:
            data = part.fit.data[:: -(-len(part.fit.data) // 16)]
            probes.append(part.fit.predict(Query(data.observed, data.tabulated)))
    return probes


def _agree(model: Parts, saved: Sequence[Floats]) -> bool:
    """To the accuracy of the fit, which is what another machine's rounding may change."""
    for part, now, then in zip(model.each, _probes(model), saved, strict=True):
        share = np.clip(10 * part.fit.report.residual, 1e-6, WORST_MISFIT)
        if not np.all(np.abs(now - then) <= share * value_ranges(part.fit.data.values)):
            return False
    return True
