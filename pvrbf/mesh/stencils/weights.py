"""The weights of small stencils: each one's kernel interpolant at its target, with linear fields exact.

Two smooth rules take the place of decisions. Members fade out towards a stencil's rim, so it does not matter
which of several equally distant points made it in. And a target that a stencil's thickness does not hold is
moved towards the stencil, since a slope that is barely determined must not be carried far.

Nothing branches, so each lane of a register solves one stencil.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pvrbf.mesh.stencils.small_matrices import (
    ROWS_AT_ONCE,
    Table,
    Vector,
    dot,
    eliminate,
    principal_axes,
    ramp,
    squared,
)
from pvrbf.runtime.arrays import Floats, Ints, for_loops
from pvrbf.runtime.compiler import jit
from pvrbf.runtime.elementary import log, sqrt
from pvrbf.runtime.lanes import WIDTH, routine, scratch
from pvrbf.runtime.vectors import Memory, Value, Variable, at_least, at_most, loop, when, where

#: How many members a stencil has, on a line, on a surface and in a volume.
SIZES = {1: 8, 2: 20, 3: 32}
# Members fade over this outer share of a stencil's depth, and this is their smoothing when half faded.
_RIM, _RIM_SMOOTHING = 0.2, 0.02
# A stencil holds targets up to so many of its standard deviations away, along a thin and along a wide axis.
_THIN_HOLD, _WIDE_HOLD = 4.0, 6.0
# From so many standard deviations on, a target is outside its stencil.
_CALM = 3.0
# Adding so much of 1 + x·y changes no weight, and makes every kernel positive definite near the unit ball.
_SHIFT = 30.0
_NUGGET = 1e-12


@dataclass(frozen=True)
class Form:
    """The polyharmonic kernel of this exponent (1, 2 or 3), plus quadratic (x·y)² + cubic (x·y)³.

    The two terms act as a drift of higher degree, but as one that needs no points to determine it.
    """

    exponent: int
    quadratic: float = 0.0
    cubic: float = 0.0


@dataclass(frozen=True, eq=False)
class Stencils:
    #: (m, k + 1) points, padded with -1. The last is no member: it is the next in line, and marks the rim.
    members: Ints
    #: (m, 3) around which they were gathered, by the distance |metric (x - centre)|: (m, 3, 3) or (1, 3, 3).
    centres: Floats
    metrics: Floats
    #: (m, k + 1) how much each counts, from 0 to 1, before it fades. One with 2 counts fully and never fades.
    shares: Floats


@dataclass(frozen=True, eq=False)
class Weights:
    #: (m, k), with zeros for the padding.
    values: Floats
    #: (m, 3) the place that they interpolate at: the target, if the stencil holds it.
    places: Floats
    #: (m,) the squared power function there, and the stencil's radius.
    variances: Floats
    radii: Floats


def weigh(points: Floats, stencils: Stencils, targets: Floats, form: Form, rounding: float) -> Weights:
    """For stencils with a member or more, among points (n, 3) that are good to the distance `rounding`."""
    members = np.require(stencils.members, np.int32, ["C", "W"])
    values, notes = np.empty((len(members), members.shape[1] - 1)), np.empty((len(members), 5))
    arrays = map(for_loops, (points, stencils.centres, stencils.metrics, stencils.shares, targets))
    numbers = float(form.exponent), float(form.quadratic), float(form.cubic), float(rounding)
    _solve(members, *arrays, numbers, values, notes)
    radii = notes[:, 4]
    variances = np.maximum(notes[:, 3], 0) * radii**form.exponent
    return Weights(values, stencils.centres + notes[:, :3], variances, radii)


def _fade(given: Table, own: Table, k: Value) -> None:
    """Fill `own` with the stretched members and their shares, then the target, then the centre."""
    metric, least = [given.vector(k + 2 + axis) for axis in range(3)], Variable(given[0, 3] * 1e300)
    for j in loop(0, k + 2):
        place = [dot(row, given.vector(j)) for row in metric]
        own.put(j, [*place, distance := sqrt(dot(place, place))])
        least.set(where(given[j, 3] > 0, at_most(distance, least), least))
    depth = (rim := own[k, 3]) - least
    rimmed = (given[k, 3] > 0) & (depth > 1e-9 * rim)
    for j in loop(0, k):
        fade = where(rimmed, ramp((rim - own[j, 3]) / (_RIM * depth)), 1.0)
        own[j, 3] = where(given[j, 3] < 1.5, given[j, 3] * fade, 1.0)
    own.put(k, [*own.vector(k + 1), rim.like(1.0)])
    own.put(k + 1, [rim.like(0.0)] * 3)


def _normalise(own: Table, k: Value) -> tuple[Value, list[Value]]:
    """Bring all into the principal axes, and to a radius of 1. Returns the radius and the widths."""
    *sums, total, spread = own.zeros(5)
    for j in loop(0, k):
        total += own[j, 3]
        for axis in range(3):
            sums[axis] += own[j, 3] * own[j, axis]
    mean, upper = [each / total for each in sums], [own.zeros(3) for _ in range(3)]
    moments = [[upper[min(a, b)][max(a, b)] for b in range(3)] for a in range(3)]
    pairs = [(a, b) for a in range(3) for b in range(a, 3)]
    for j in loop(0, k):
        place = [own[j, axis] - mean[axis] for axis in range(3)]
        for a, b in pairs:
            moments[a][b] += own[j, 3] * place[a] * place[b]
        # Unlike the largest distance, this norm of them changes smoothly as members fade.
        spread += squared(squared(own[j, 3] * dot(place, place)))
    radius = sqrt(sqrt(sqrt(spread)))
    unit = where(radius > 0, 1 / radius, 1.0)
    for a, b in pairs:
        moments[a][b].set(moments[a][b] * unit * unit / total)
    axes = principal_axes(moments, k)
    for j in loop(0, k + 2):
        place = [(own[j, axis] - mean[axis]) * unit for axis in range(3)]
        own.put(j, [dot(axis, place) for axis in axes])
    return radius, [sqrt(at_least(moments[a][a], 1e-100)) for a in range(3)]


def _held(step: Vector, widths: Vector, noise: Value) -> Iterator[Value]:
    """For each axis, the share of a step that it holds.

    Axes of like width hold it alike, so it does not matter how they were chosen.
    """
    widest = at_least(widths[0], at_least(widths[1], widths[2]))
    holds = [
        (_THIN_HOLD + (_WIDE_HOLD - _THIN_HOLD) * ramp(2 * w / widest)) * at_least(w, noise) for w in widths
    ]
    squares = [at_most(squared(x / hold), 100.0) for x, hold in zip(step, holds, strict=True)]
    kinds = [at_least(width, 0.1 * widest) for width in widths]
    for kind in kinds:
        likeness = [squared(squared(at_most(kind / other, other / kind))) for other in kinds]
        yield 1 - ramp(sqrt(dot(squares, likeness)) - 1)


def _fill(matrix: Table, own: Table, k: Value, form: Vector, widths: Vector, clear: Vector) -> None:
    """The lower triangle, in the order members, drift, target. The drift needs the axes to be `clear`."""
    exponent, quadratic, cubic = form
    factors = [share / width for share, width in zip(clear, widths, strict=True)]
    # Polynomials of higher degree would magnify noise at a target outside the stencil, so there they fade.
    outside = [x * factor for x, factor in zip(own.vector(k), factors, strict=True)]
    calm = 1 / (1 + squared(squared(dot(outside, outside) / _CALM**2)))
    quadratic, cubic = quadratic * calm, cubic * calm
    for i in loop(0, k + 1):
        place, share, row = own.vector(i), own[i, 3], where(i < k, i, k + 4)
        for j in loop(0, i + 1):
            other = own.vector(j)
            step, inner = [a - b for a, b in zip(place, other, strict=True)], dot(place, other)
            square = dot(step, step)
            value = Variable(sqrt(square) * where(exponent > 2, square, -1.0))
            with when((exponent > 1) & (exponent < 3)):
                value.set(0.5 * square * log(square))
            value += _SHIFT + inner * (_SHIFT + inner * (quadratic + inner * cubic))
            matrix[row, where(j < k, j, k + 4)] = value * share * own[j, 3]
        with when(i < k):
            matrix[i, i] += _RIM_SMOOTHING * squared(1 - share) + _NUGGET
        drift = [*(share * x * factor for x, factor in zip(place, factors, strict=True)), share]
        for d, term in enumerate(drift):
            matrix[at_least(k + d, row), at_most(k + d, row)] = term
    zero = matrix.memory.zeros(WIDTH)
    for d in range(4):
        for e in range(d + 1):
            matrix[k + d, k + e] = zero - squared(1 - clear[d]) if e == d < 3 else zero


@routine
def _solve_lanes(buffers: tuple[Memory, Memory, Memory], k: Value, numbers: Vector) -> None:
    """From rows of offsets and presence for members, rim and target, then the metric's three rows.

    The members' presence becomes their weights, and the two rows after them get the notes.
    """
    given, own, matrix = Table(buffers[0]), Table(buffers[1]), Table(buffers[2], k + 5)
    _fade(given, own, k)
    radius, widths = _normalise(own, k)
    rows = [dot(row, row) for row in (given.vector(k + 2 + axis) for axis in range(3))]
    noise = sqrt(rows[0] + rows[1] + rows[2]) * numbers[3] / (radius + 1e-100)
    noise = at_most(at_least(noise, 1e-9), 0.01)
    # The target moves towards the centre, which on a mesh is its foot, and then towards the members' mean.
    centre = own.vector(k + 1)
    step = [a - b for a, b in zip(own.vector(k), centre, strict=True)]
    target = [a + b * held for a, b, held in zip(centre, step, _held(step, widths, noise), strict=True)]
    # A slope that is not used is not fitted either: on a bent sheet it would pass for curvature.
    clear = [ramp(w / noise - 1) * held for w, held in zip(widths, _held(target, widths, noise), strict=True)]
    own.put(k, [x * share for x, share in zip(target, clear, strict=True)])
    _fill(matrix, own, k, numbers[:3], widths, clear)
    for j in loop(0, k):
        given[j, 3] = own[j, 3]
    eliminate(matrix, own, k + 5)
    place = own.zeros(3)
    for j in loop(0, k):
        given[j, 3] *= matrix[k + 4, j]
        for axis in range(3):
            place[axis] += given[j, 3] * given[j, axis]
    given.put(k, [*place, matrix[k + 4, k + 4], radius])


@jit
def _solve(
    members: Ints,
    points: Floats,
    centres: Floats,
    metrics: Floats,
    shares: Floats,
    targets: Floats,
    numbers: tuple[float, float, float, float],
    weights: Floats,
    notes: Floats,
) -> None:
    """Fill weights (m, k), and notes (m, 5) with their place less the centre, the variance and the radius."""
    m, k = weights.shape
    given, own = scratch(WIDTH * 4 * (k + 5)), scratch(WIDTH * 4 * (k + 5))
    matrix = scratch(WIDTH * (k + 5) * (k + 5 + ROWS_AT_ONCE))
    for start in range(0, m, WIDTH):
        for lane in range(WIDTH):
            t = min(start + lane, m - 1)
            for j in range(k + 1):
                site = members[t, j] if members[t, j] >= 0 else members[t, 0]
                for a in range(3):
                    given[WIDTH * (4 * j + a) + lane] = points[site, a] - centres[t, a]
                given[WIDTH * (4 * j + 3) + lane] = shares[t, j] * (members[t, j] >= 0)
            given[WIDTH * (4 * k + 7) + lane] = 0.0
            for a in range(3):
                given[WIDTH * (4 * k + 4 + a) + lane] = targets[t, a] - centres[t, a]
                for b in range(3):
                    given[WIDTH * (4 * (k + 2 + a) + b) + lane] = metrics[min(t, len(metrics) - 1), a, b]
        _solve_lanes((given, own, matrix), k, numbers)
        for t in range(start, min(start + WIDTH, m)):
            for j in range(k):
                weights[t, j] = given[WIDTH * (4 * j + 3) + t - start]
            for j in range(5):
                notes[t, j] = given[WIDTH * (4 * k + j) + t - start]
