"""The drift space: polynomials and the user's functions, cut to what the observations determine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pvrbf.geometry.frame import Frame
from pvrbf.geometry.functionals import Functionals
from pvrbf.geometry.polynomials import Polynomials
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.differences import partial_derivative

DriftFunction = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Drift:
    """[polynomials, functions, tabulated columns] @ mixing: a basis, orthogonal on the observations.

    Tabulated columns are drift functions known only by their values, which come with every query.
    """

    frame: Frame
    polynomials: Polynomials
    functions: tuple[DriftFunction, ...]
    tabulated_count: int
    mixing: Floats

    @classmethod
    def on(
        cls,
        frame: Frame,
        observed: Functionals,
        degree: int,
        functions: Sequence[DriftFunction] = (),
        tabulated: Floats | None = None,
        rounding: float = 0.0,
    ) -> "Drift":
        """The space that `observed`, in the user's coordinates, determines."""
        points = observed.points
        if observed.orders.any():  # a derivative also sees the neighbourhood of its point
            centres = np.resize(observed.locations[observed.orders > 0], (64, frame.columns))
            reach = 0.2 * frame.extent / np.linalg.norm(frame.jacobian(centres), axis=(1, 2)).max()
            offsets = reach * np.random.default_rng(0).uniform(-1, 1, centres.shape)
            points = np.vstack([points, centres + offsets])
        polynomials = Polynomials.on(frame(points), degree, frame.extent, rounding)
        count = 0 if tabulated is None else tabulated.shape[1]
        drift = cls(frame, polynomials, tuple(functions), count, np.empty((0, 0)))
        columns = drift._columns(observed, observed.mapped(frame), tabulated)
        if not np.isfinite(columns).all():
            raise ValueError("a drift function is not finite at every data point; leave those points out.")
        return replace(drift, mixing=_orthogonalising(columns))

    def __len__(self) -> int:
        return self.mixing.shape[1]

    def __call__(self, asked: Functionals, working: Functionals, tabulated: Floats | None = None) -> Floats:
        """The basis (m, q) under functionals, given in the user's and in working coordinates."""
        return self._columns(asked, working, tabulated) @ self.mixing

    def _columns(self, asked: Functionals, working: Functionals, tabulated: Floats | None) -> Floats:
        if self.tabulated_count and asked.orders.any():
            raise ValueError("a drift given as an array has no derivatives; give it as a function.")
        if (0 if tabulated is None else tabulated.shape[1]) != self.tabulated_count:
            raise ValueError(
                f"the model was fitted with {self.tabulated_count} drift arrays; "
                "pass the values of each at these points as drift=."
            )
        columns = [working.apply(self.polynomials)]
        columns += [asked.apply(partial(self._evaluate, function)) for function in self.functions]
        if tabulated is not None:
            columns.append(tabulated)
        return np.hstack(columns) if len(columns) > 1 else columns[0]

    def _evaluate(self, function: DriftFunction, points: Floats, axes: tuple[int, ...]) -> Floats:
        values = np.asarray(partial_derivative(function, points.copy(), axes, self.frame.extent), float)
        if values.ndim not in (1, 2) or len(values) != len(points):
            raise ValueError(
                f"a drift function must map points of shape {points.shape} to one value or row "
                f"for each, not to shape {values.shape}."
            )
        return values if values.ndim == 2 else values[:, None]


def _orthogonalising(columns: Floats) -> Floats:
    """The matrix that makes columns orthogonal, with mean square 1, leaving out those that add nothing."""
    reduced = np.linalg.qr(columns, mode="r") / np.sqrt(len(columns))
    mixing = np.zeros((columns.shape[1], 0))
    for candidate in np.eye(columns.shape[1]):
        size = np.linalg.norm(reduced @ candidate)
        for _ in range(2):
            candidate = candidate - mixing @ ((reduced @ mixing).T @ (reduced @ candidate))
        if (rest := np.linalg.norm(reduced @ candidate)) > 1e-9 * size:
            mixing = np.column_stack([mixing, candidate / rest])
    return mixing


def unisolvent(rows: Floats) -> Ints:
    """q well-spread rows of a drift matrix (n, q) that determine the drift, by pivoted QR.

    See Pazouki and Schaback, *Bases for Conditionally Positive Definite Kernels*.
    """
    chosen, directions = [], np.zeros((0, rows.shape[1]))
    remaining = np.einsum("ij,ij->i", rows, rows)
    for _ in range(rows.shape[1]):
        chosen.append(int(remaining.argmax()))
        direction = rows[chosen[-1]] - directions.T @ (directions @ rows[chosen[-1]])
        directions = np.vstack([directions, direction / np.linalg.norm(direction)])
        remaining -= (rows @ directions[-1]) ** 2
        remaining[chosen[-1]] = -np.inf
    return np.array(chosen, np.int64)
