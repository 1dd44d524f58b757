"""From a source's fields to the result's layers and arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from pvrbf.gridding import assembly
from pvrbf.gridding.assembly import Layer, Surface
from pvrbf.gridding.batches import Batch, gaps_differ
from pvrbf.gridding.dataset import POWER, power_layer, report_attrs, stack_sizes, value_layers
from pvrbf.gridding.nodes import Grid, Window
from pvrbf.gridding.outcomes import outcome_layers
from pvrbf.io.records import CENSORED, Field
from pvrbf.model.fields.named import Fields, Group
from pvrbf.model.outcomes.request import Outcomes
from pvrbf.runtime.errors import expected


@dataclass(frozen=True, eq=False)
class Job:
    """A batch whose model is settled. Without a surface, its stack is still to be fitted, slab by slab."""

    batch: Batch
    source: Mapping[str, Field]
    #: What the reports come from: the fit, or the one from which a stack's model was chosen.
    fields: Fields
    surface: Surface | None

    @classmethod
    def of(cls, batch: Batch, source: Mapping[str, Field], lazily: bool) -> "Job":
        source = {name: source[name] for names in batch.members.values() for name in names}
        batch = replace(batch, attrs={name: field.attrs for name, field in source.items()})
        limits = {name: field for name, field in source.items() if field.censored is not None}
        source |= {name + CENSORED: replace(field, values=field.censored) for name, field in limits.items()}  # type: ignore[arg-type]
        is_stack = bool(next(iter(source.values())).dims)
        values = {
            name: field.values if lazily and is_stack else np.asarray(field.values)
            for name, field in source.items()
        }
        if all(isinstance(array, np.ndarray) for array in values.values()):
            sliced = frozenset(key for key, held in batch.present(values).items() if gaps_differ(held))
        else:  # its gaps are not known until it is read
            sliced = frozenset(batch.members)
        batch, pilot = replace(batch, sliced=sliced), None
        if is_stack and (lazily or batch.needs_pilot(values)):
            batch, pilot = batch.piloted(values)
            if lazily:
                return cls(batch, source, pilot, None)
        fitted = batch.fit(values)
        return cls(batch, source, pilot or fitted.fields, fitted)

    def stored(self, arrays: dict[str, Any], masked: bool) -> dict[str, Any]:
        """The arrays with this job's values in their own type, unless a mask needs NaN."""
        for group in self.fields.groups:
            for name, coding in group.codings.items():
                if name in arrays and (values := coding.meaning.stored(arrays[name])) is not arrays[name]:
                    arrays[name] = np.where(np.isnan(arrays[name]), np.nan, values) if masked else values
        return arrays

    @property
    def models(self) -> dict[str, Group | None]:
        return {name: self.fields.group(key) for key, names in self.batch.members.items() for name in names}

    def layers(self, named: Mapping[str, Any], own_powers: bool) -> dict[str, Layer]:
        layers: dict[str, Layer] = {}
        error = self.batch.error
        for key, names in self.batch.members.items():
            model = self.fields.group(key)
            for name in names:
                attrs = {} if model is None else report_attrs(model.report(key), named)
                layers |= value_layers(name, self.source[name], attrs, error)
                layers |= outcome_layers(self.batch.outcomes, name, layers[name])
                if error and own_powers:
                    sizes = stack_sizes(name, self.source[name]) if key in self.batch.sliced else {}
                    layers[f"{name}_power"] = power_layer(name, sizes)
        return layers

    def arrays(self, grid: Grid, layers: Mapping[str, Layer], chunks: Any) -> dict[str, Any]:
        if self.surface is not None:
            return evaluated(
                grid, layers, self.surface, chunks, self.batch.options.workers, self.batch.outcomes
            )
        import dask
        import dask.array as da

        name, field = next(iter(self.source.items()))
        stack = stack_sizes(name, field)
        slices = assembly.cuts(chunks, grid, stack, len(self.batch.points), 1 + len(self.batch.outcomes))
        lengths = (-1, *(tuple(cut.stop - cut.start for cut in slices[dim]) for dim in stack))
        slabs = {
            name: (
                field.values.rechunk(lengths)
                if isinstance(field.values, da.Array)
                else da.from_array(field.values, lengths, name=False)
            ).to_delayed()[0]
            for name, field in self.source.items()
        }
        batch = assembly.shared(self.batch)

        @cache
        def fitted(index: tuple[int, ...]) -> Any:
            return dask.delayed(Batch.fit_slab)(
                batch, {name: parts[index] for name, parts in slabs.items()}, expected()
            )

        def surface_of(slab: Window, _: Window) -> Any:
            return fitted(
                tuple(cut.start // slices[dim][0].stop for dim, cut in zip(stack, slab, strict=True))
            )

        return assembly.lazy(grid, layers, slices, surface_of, self.batch.options.workers)


def evaluated(
    grid: Grid,
    layers: Mapping[str, Layer],
    surface: Surface,
    chunks: Any,
    workers: int | None,
    outcomes: Outcomes,
) -> dict[str, Any]:
    """The arrays of one surface: Dask arrays if there are chunks."""
    if chunks is None:
        return assembly.eager(grid, layers, surface)
    # One node now, so that a mistake shows at once and the workers get what a first call works out.
    surface(grid[(slice(1),) * len(grid.shape)])
    model = assembly.shared(surface)
    return assembly.lazy(
        grid, layers, assembly.cuts(chunks, grid, depth=1 + len(outcomes)), lambda *_: model, workers
    )


def run(
    jobs: Sequence[Job], grid: Grid, named: Mapping[str, Any], chunks: Any, masked: bool
) -> tuple[dict[str, Layer], dict[str, Any]]:
    """All jobs' layers and their arrays. Fields get power functions of their own where those differ."""
    own_powers = len(jobs) > 1 or any(job.batch.sliced or not job.fields.share_power for job in jobs)
    layers: dict[str, Layer] = {}
    arrays: dict[str, Any] = {}
    for job in jobs:
        own = job.layers(named, own_powers)
        if job.batch.error and not layers:
            own[POWER] = power_layer(next(iter(job.source)))
        layers |= own
        arrays |= job.stored(job.arrays(grid, own, chunks), masked)
    return layers, arrays
