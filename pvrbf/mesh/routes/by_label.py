"""The route that keeps materials apart: one route for each label, side by side."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from pvrbf.io.records import Samples
from pvrbf.mesh.routes.kept import LinearRoute, as_linear, placed
from pvrbf.mesh.routes.materials import Materials, part_of
from pvrbf.mesh.routes.route import Request, Route
from pvrbf.mesh.sites import Mesh
from pvrbf.model.fields.columns import Arrays, Estimate, as_arrays
from pvrbf.model.fits.report import Report
from pvrbf.model.meaning.recognition import Array
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.errors import expecting, warn


@dataclass(frozen=True, eq=False)
class _Part:
    """The source's `rows` go along a route that reaches only the targets `own`."""

    rows: Ints
    own: Bools
    route: Route

    def of(self, fields: Arrays) -> Arrays:
        return {name: _rows_of(array, self.rows) for name, array in as_arrays(fields).items()}


class LabelRoute(LinearRoute):
    """It is linear if its parts are. `plan` makes those."""

    def __init__(
        self, found: Samples, target: Mesh, request: Request, plan: Callable[[Samples, Mesh, Request], Route]
    ) -> None:
        super().__init__(found, target, request)
        assert request.by is not None
        single, loads = replace(request, by=None), request.carries_loads(found)

        def vote(labels: Floats) -> Floats:
            plain = Request(Options(domain=self.domain), local=request.local)
            with expecting(""):
                return (plan(found, target, plain).choose if request.local else self._vote)(labels)

        materials = Materials.of(request.by, found, self, vote)
        self.parts: list[_Part] = []
        for label, name in enumerate(materials.names.tolist()):
            rows, own = materials.members(label, alone=loads), self.reached & (materials.wanted == label)
            if request.conserve and len(rows) and not own.any() and len(own):
                raise ValueError(
                    f"no target within reach has {request.by} {name!r}, so its total cannot be kept."
                )
            if len(rows) and own.any():
                with expecting("in the same units"):  # a part may well be small beside the whole target
                    self.parts.append(
                        _Part(
                            rows,
                            own,
                            plan(part_of(found, rows), target, replace(single, part=label, only=own)),
                        )
                    )
        served = np.any([part.own for part in self.parts] or [np.zeros_like(self.reached)], axis=0)
        if count := np.count_nonzero(self.reached & ~served):
            warn(
                f"{count:,} targets have a {request.by!r} that the source has no data for, and get no value."
            )
        self.reached = self._joined((part.route.reached for part in self.parts), False)

    def _joined(self, results: Iterator[NDArray[Any]], fill: Any) -> NDArray[Any]:
        out = np.full(len(self.targets), fill)
        for number, (part, result) in enumerate(zip(self.parts, results, strict=True)):
            out = out if number else np.full(result.shape, fill, result.dtype)
            out[part.own] = result[part.own]
        return out

    def valid(self) -> Bools:
        return self._joined((part.route.valid() for part in self.parts), False)

    def carry(self, fields: Arrays, error: bool) -> dict[str, Estimate]:
        if not self.parts:
            return {name: self._blank(array, error) for name, array in as_arrays(fields).items()}
        carried = [part.route.carry(part.of(fields), error) for part in self.parts]
        estimates: dict[str, Estimate] = {}
        powers: dict[tuple[int, ...], Floats] = {}
        for name in fields:
            pieces = [each[name] for each in carried]
            estimates[name] = replace(pieces[0], values=self._joined((p.values for p in pieces), np.nan))
            if error:  # fields that share their power in every part go on sharing it
                power = self._joined((p.power for p in pieces), np.nan)  # type: ignore[misc]
                power = powers.setdefault(tuple(id(p.power) for p in pieces), power)
                std = self._joined((p.std for p in pieces), np.nan)  # type: ignore[misc]
                estimates[name] = replace(estimates[name], power=power, std=std)
        return estimates

    def _blank(self, array: Array, error: bool) -> Estimate:
        values = np.full((len(self.targets), *np.shape(array.values)[1:]), np.nan)
        return Estimate(values, np.full(len(values), np.nan), values.copy()) if error else Estimate(values)

    def outcomes(self, fields: Arrays) -> dict[str, Mapping[str, NDArray[Any]]]:
        if not (each := [part.route.outcomes(part.of(fields)) for part in self.parts]):
            ticks = self.request.outcomes.ticks.items()
            blanks = {name: self._blank(array, False).values for name, array in as_arrays(fields).items()}
            return {
                name: {e: np.stack([blank] * len(t), 1) for e, t in ticks} for name, blank in blanks.items()
            }
        return {
            name: {ending: self._joined((own[name][ending] for own in each), np.nan) for ending in endings}
            for name, endings in each[0].items()
        }

    def choose(self, labels: NDArray[Any]) -> NDArray[Any]:
        chosen = np.repeat(labels[:1], len(self.targets), axis=0)
        for part in self.parts:
            chosen[part.own] = part.route.choose(labels[part.rows])[part.own]
        if chosen.dtype.kind == "f":
            chosen[~self.reached] = np.nan
        return chosen

    @property
    def power(self) -> Floats:
        return self._joined((as_linear(part.route).power for part in self.parts), np.nan)

    @property
    def report(self) -> Report:
        if not self.parts:
            raise ValueError("no target is within reach of data with its label, so nothing was fitted.")
        reports = [as_linear(part.route).report for part in self.parts]
        counts = {key: sum(getattr(each, key) for each in reports) for key in ("points", "merged", "dropped")}
        return replace(reports[0], **counts, details=reports[0].details | {"labels": len(reports)})  # type: ignore[arg-type]

    def product(self, table: Floats) -> Floats:
        out = np.zeros((len(self.targets), table.shape[1]))
        for part in self.parts:
            out += as_linear(part.route).product(table[part.rows])
        return out

    def transposed(self, table: Floats) -> Floats:
        out = np.zeros((len(self.points), table.shape[1]))
        for part in self.parts:
            out[part.rows] += as_linear(part.route).transposed(table)
        return out

    def sparse(self) -> csr_array:
        shape, targets = (len(self.targets), len(self.points)), np.arange(len(self.targets))
        parts = (placed(as_linear(part.route).sparse(), targets, part.rows, shape) for part in self.parts)
        return sum(parts, csr_array(shape))


def _rows_of(array: Array, rows: Ints) -> Array:
    censored = None if array.censored is None or not array.censored[rows].any() else array.censored[rows]
    return replace(array, values=np.asanyarray(array.values)[rows], censored=censored)
