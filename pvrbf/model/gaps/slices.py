"""The fits of a stack's slices, and which of them the network can serve."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvrbf.geometry.domains import Sphere
from pvrbf.geometry.shell import Shell
from pvrbf.kernels import by_name
from pvrbf.model.equations.blocks import drift_basis
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.space import Query, Space, follows_spacing
from pvrbf.model.errors.amplitude import Amplitude
from pvrbf.model.fits import doubts
from pvrbf.model.fits.recovery import Recovery
from pvrbf.model.fits.semidefinite import may_be_singular
from pvrbf.model.gaps.downdate import SliceScheme, SliceSystem
from pvrbf.model.gaps.network import Network
from pvrbf.model.gaps.turns import FEWEST_SLICES
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import SolveError
from pvrbf.solvers.solver import DENSE_LIMIT

# A slice with a smaller share of the network's observations is fitted sooner on its own.
_LEAST_SHARE = 0.4
# One that holds this share of every coordinate and drift function lies in the network's space.
_FIRM_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Slice(Recovery):
    """A recovery that evaluates through the network's tables. All else it does on its own."""

    scheme: SliceScheme

    def predict(self, query: Query) -> Floats:
        system = self.scheme.system
        if (view := system.network.view(query)) is None:
            return super().predict(query)
        return view.values(self.expansion, system.kept)

    def power(self, query: Query) -> Floats:
        self.space.check_smoothness(int(query.asked.orders.max(initial=0)))
        if self.report.error_form != "exact" or (view := self.scheme.system.network.view(query)) is None:
            return super().power(query)
        return np.sqrt(np.abs(self.scheme.system.variance(view)))

    @cached_property
    def amplitude(self) -> Amplitude:
        system = self.scheme.system
        listed = (system.network.neighbours, system.kept) if system.network.neighbours else None
        return Amplitude.of(self.scheme, self.data, self.report.residual, listed)

    def std(self, query: Query, power: Floats) -> Floats:
        system = self.scheme.system
        if (view := system.network.view(query)) is None:
            return super().std(query, power)
        return self.amplitude.std(query, power, (view.shortlists, system.kept))


def shared_fits(
    data: Data, patterns: Sequence[tuple[Ints, Ints]], options: Options, least_degree: int
) -> list[Slice | None]:
    """For the rows and columns of each pattern of gaps its fit, or None where it needs one of its own."""
    stack = _Stack.of(data, [rows for rows, _ in patterns], options, least_degree)
    if stack is None:
        return [None] * len(patterns)
    fits = [stack.fit(rows, data.part(rows, columns)) for rows, columns in patterns]
    stack.network.functions.update({fit.expansion: fit.scheme.system.kept for fit in fits if fit})
    return fits


@dataclass(frozen=True, eq=False)
class _Stack:
    network: Network
    #: The rows of the data that the network holds.
    rows: Ints
    options: Options
    least_degree: int

    @classmethod
    def of(cls, data: Data, slices: Sequence[Ints], options: Options, least_degree: int) -> "_Stack | None":
        """For the rows of each slice; None unless all get one dense model, whatever their values."""
        settled = data.noise is None and not options.chooses and options.centres is None
        plain = data.observed.atoms is None and data.limits is None and options.solver in ("auto", "dense")
        if not (settled and plain) or len(slices) < FEWEST_SLICES:
            return None
        rows = np.unique(np.concatenate(slices))
        shared = sum(len(own) >= _LEAST_SHARE * len(rows) for own in slices)
        if len(rows) > DENSE_LIMIT or shared < FEWEST_SLICES:
            return None
        try:
            scheme = Scheme.on(data[rows], options, least_degree)
            if may_be_singular(scheme.space.kernel):
                return None
            _ = scheme.dense
        except (ValueError, SolveError):  # the slices may still be fitted, or will say why not
            return None
        return cls(Network(scheme), rows, options, least_degree)

    @cached_property
    def _probes(self) -> Query:
        """Kept, so that the network's table for them is too."""
        return doubts.between(self.network.scheme, slice(None))

    @cached_property
    def _functions(self) -> Floats | None:
        """Orthonormal columns for the coordinates and the drift; None if more than those shape the space."""
        space, system, options = self.network.scheme.space, self.network.scheme.system, self.options
        given = by_name(options.kernel) if isinstance(options.kernel, str) else options.kernel
        if given is not None and options.scale is None and follows_spacing(given, space.frame.own_dimension):
            return None
        if isinstance(space.frame.domain, Shell) or space.frame.flat is not space.frame:
            return None
        places = system.observed.locations / space.frame.extent
        return drift_basis(np.column_stack([np.ones(len(places)), places, system.drift]))

    def _is_spanned_by(self, kept: Ints) -> bool:
        """Whether some equations see so much of every direction that their own space need not be found."""
        if self._functions is None:
            return False
        own = self._functions[kept]
        return bool(np.linalg.eigvalsh(own.T @ own)[0] > _FIRM_SHARE)

    def fit(self, rows: Ints, data: Data) -> Slice | None:
        """The fit of the data at these rows; None if on its own it would lie in another space."""
        whole = self.network.scheme
        if len(rows) < _LEAST_SHARE * len(self.rows):
            return None
        equations = whole.slots[np.searchsorted(self.rows, rows)]
        kept = equations[np.sort(np.unique(equations, return_index=True)[1])]
        firm = self._is_spanned_by(kept)
        if not (firm or _is_same(Space.on(data, self.options, self.least_degree), whole.space)):
            return None
        position = np.zeros(len(whole.system), np.int64)
        position[kept] = np.arange(len(kept))
        system = whole.system
        equations_kept = system.observed[kept], system.drift[kept], system.smoothing[kept]
        own = SliceSystem(system.kernel, *equations_kept, self.network, kept)
        # The drift's basis is orthonormal on the network; a slice that barely pins it needs its own.
        if not firm and np.linalg.eigvalsh(own.drift.T @ own.drift).min(initial=np.inf) < 1e-4 * len(own):
            return None
        scheme = SliceScheme(whole.space, own, position[equations], np.ones(len(rows)))
        fit = Slice.of(data, self.options, scheme)
        doubts.inspect(fit, self._probes if self.network.view(self._probes) else None)
        return fit


def _is_same(own: Space, shared: Space) -> bool:
    if (own.kernel, own.frame.dimension, len(own.drift)) != (
        shared.kernel, shared.frame.dimension, len(shared.drift)
    ):  # fmt: skip
        return False
    # On a sphere an anisotropy is set up at the data's centre. That of the network suits every slice.
    metric, wanted = (space.frame.transform @ space.frame.transform.T for space in (own, shared))
    return isinstance(own.frame.domain, Sphere) or np.allclose(metric, wanted, rtol=1e-9, atol=1e-12)
