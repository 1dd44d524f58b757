"""The compiled sums of double-layer potentials, over a tree of walls."""

import math

import numpy as np

from pvrbf.geometry.barriers.wall_loops import DEPTH, between
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import inline, jit, unrolled
from pvrbf.runtime.triples import cross, dot

# In the plane: a group's radius over its distance, the series' error, and the terms that reach it there.
_FAR, _ERROR, TERMS = 0.45, 1e-12, 36
# In space: a group is faded in between these ratios, so that the sum stays smooth.
_FADE_FROM, _FADE_TO = 0.4, 0.2


@jit
def fill_series(
    ends: np.ndarray, jumps: Floats, ranges: Ints, centres: np.ndarray, radii: Floats, series: np.ndarray
) -> None:
    """series[node, n] = -∫ μ t^n dt / 2π over its segments, where t = (ζ - centre) / radius."""
    for node in range(1, len(ranges)):
        for e in range(ranges[node, 0], ranges[node, 1]):
            a, b = (ends[e, 0] - centres[node]) / radii[node], (ends[e, 1] - centres[node]) / radii[node]
            of_a, of_b, mean = a, b, a + b  # mean = (b^(n+2) - a^(n+2)) / (b - a), which must not cancel
            for n in range(TERMS):
                factor, middle = -1 / (2 * math.pi * (n + 1)), mean * (1 / (n + 2))
                at_a, at_b = factor * (middle - of_a), factor * (of_b - middle)
                for k in range(jumps.shape[2]):
                    series[node, n, k] += at_a * jumps[e, 0, k] + at_b * jumps[e, 1, k]
                of_a, of_b = of_a * a, of_b * b
                mean = mean * b + of_a


@inline
def _add_group(
    series: np.ndarray, radius: float, offset: complex, powers: np.ndarray, out: np.ndarray
) -> None:
    """Add a group's series (terms, k) at an offset from its centre to out (k,)."""
    ratio = offset.conjugate() * (radius / (offset.real**2 + offset.imag**2))
    power, count = ratio, 0
    while count < TERMS and power.real**2 + power.imag**2 > _ERROR**2:
        powers[count], power, count = power, power * ratio, count + 1
    for k in range(len(out)):
        total = 0j
        for n in range(count):
            total += series[n, k] * powers[n]
        out[k] += total


@inline
def _add_segment(a: complex, b: complex, jumps: Floats, out: np.ndarray) -> None:
    """For ends as they lie from the place, and jumps (2, k) there. Only the imaginary part is added."""
    turn, step = b * a.conjugate(), a - b
    angle, share = (
        math.atan2(turn.imag, turn.real),
        a * step.conjugate() * (1 / (step.real**2 + step.imag**2)),
    )
    stretch = math.log((b.real**2 + b.imag**2 + 1e-300) / (a.real**2 + a.imag**2 + 1e-300))
    at_b = share.real * angle + share.imag * stretch / 2
    for k in range(len(out)):
        out[k] += complex(0, ((angle - at_b) * jumps[0, k] + at_b * jumps[1, k]) / (2 * math.pi))


@unrolled
def sample_far_groups(
    ranges: Ints, centres: np.ndarray, radii: Floats, series: np.ndarray,
    middles: np.ndarray, reaches: Floats, circle: np.ndarray, samples: np.ndarray, near: Ints,
) -> None:  # fmt: skip
    """For each cell of places, sum the groups that are far from all of it at points on a circle around it.

    samples (cells, terms, k) gets those sums. near (cells, room) gets the other groups, and then zeros.
    """
    stack, powers = np.empty(DEPTH, np.int64), np.empty(TERMS, np.complex128)
    for cell in range(len(middles)):
        stack[0], top, count, reach = 1, 1, 0, reaches[cell]
        while top:
            top -= 1
            node = stack[top]
            offset, radius = middles[cell] - centres[node], radii[node]
            if radius < _FAR * (abs(offset) - reach) and reach < _FAR * (abs(offset) - radius):
                for j in range(TERMS):
                    _add_group(series[node], radius, offset + reach * circle[j], powers, samples[cell, j])
            elif 2 * node < len(ranges) and radius > reach and count + top + 2 <= near.shape[1]:
                stack[top], stack[top + 1], top = 2 * node, 2 * node + 1, top + 2
            else:
                near[cell, count], count = node, count + 1


@unrolled
def add_in_plane(
    ends: np.ndarray, jumps: Floats, ranges: Ints, centres: np.ndarray, radii: Floats, series: np.ndarray,
    middles: np.ndarray, reaches: Floats, taylor: np.ndarray, near: Ints,
    places: np.ndarray, cells: Ints, out: Floats,
) -> None:  # fmt: skip
    """u(z) = Im ∫ μ dζ / (ζ - z) / 2π: the Taylor series of each place's cell, and the groups near that."""
    stack, powers = np.empty(DEPTH + near.shape[1], np.int64), np.empty(TERMS, np.complex128)
    sums = np.empty(out.shape[1], np.complex128)
    for i in range(len(places)):
        z, cell, top = places[i], cells[i], 0
        own = (z - middles[cell]) * (1 / reaches[cell])
        for k in range(len(sums)):
            total = 0j
            for n in range(TERMS - 1, -1, -1):
                total = total * own + taylor[cell, n, k]
            sums[k] = total
        while top < near.shape[1] and near[cell, top]:
            stack[top], top = near[cell, top], top + 1
        while top:
            top -= 1
            node = stack[top]
            offset = z - centres[node]
            if radii[node] ** 2 < _FAR**2 * (offset.real**2 + offset.imag**2):
                _add_group(series[node], radii[node], offset, powers, sums)
            elif 2 * node < len(ranges):
                stack[top], stack[top + 1], top = 2 * node, 2 * node + 1, top + 2
            else:
                for e in range(ranges[node, 0], ranges[node, 1]):
                    _add_segment(ends[e, 0] - z, ends[e, 1] - z, jumps[e], sums)
        for k in range(len(sums)):
            out[i, k] = sums[k].imag


@inline
def _add_triangle(corners: Floats, jumps: Floats, place: Floats, share: float, out: Floats) -> None:
    """The solid angle is that of Van Oosterom and Strackee, *The Solid Angle of a Plane Triangle*."""
    ways = between(place, corners[0]), between(place, corners[1]), between(place, corners[2])
    edges = between(corners[1], corners[2]), between(corners[2], corners[0]), between(corners[0], corners[1])
    (a, b, c), normal = ways, cross(edges[0], edges[1])
    lengths = math.sqrt(dot(a, a)), math.sqrt(dot(b, b)), math.sqrt(dot(c, c))
    volume, square = -dot(a, normal), dot(normal, normal)
    level = (
        lengths[0] * (lengths[1] * lengths[2] + dot(b, c)) + lengths[1] * dot(a, c) + lengths[2] * dot(a, b)
    )
    angle, along = 2 * math.atan2(volume, level), (0.0, 0.0, 0.0)
    for j in range(3):  # the sum of each edge's direction times ∫ dl / r along it
        length, around = math.sqrt(dot(edges[j], edges[j])), lengths[(j + 1) % 3] + lengths[(j + 2) % 3]
        factor = math.log((around + length) / max(around - length, 1e-300)) / length
        along = (
            along[0] + factor * edges[j][0],
            along[1] + factor * edges[j][1],
            along[2] + factor * edges[j][2],
        )
    for j in range(3):
        weight = angle * dot(normal, cross(ways[(j + 1) % 3], edges[j])) + volume * dot(edges[j], along)
        for k in range(len(out)):
            out[k] += share * weight * jumps[j, k] / (4 * math.pi * square)


@unrolled
def add_in_space(
    corners: Floats, jumps: Floats, ranges: Ints, centres: Floats, radii: Floats, moments: Floats,
    places: Floats, out: Floats,
) -> None:  # fmt: skip
    """u(x) = ∫ μ n·(x - y) / |x - y|³ dA / 4π."""
    stack, shares = np.empty(DEPTH, np.int64), np.empty(DEPTH)
    for i in range(len(places)):
        stack[0], shares[0], top = 1, 1.0, 1
        while top:
            top -= 1
            node, share = stack[top], shares[top]
            way = between(centres[node], places[i])
            square = dot(way, way) + 1e-300
            distance = math.sqrt(square)
            fade = min((_FADE_FROM - radii[node] / distance) / (_FADE_FROM - _FADE_TO), 1.0)
            if fade > 0:
                taken = share * fade**3 * (10 - 15 * fade + 6 * fade**2)
                for k in range(out.shape[1]):
                    total = 0.0
                    for j in range(3):
                        row = moments[node, k, j]
                        total += way[j] * (row[3] + 3 * dot(way, (row[0], row[1], row[2])) / square) - row[j]
                    out[i, k] += taken * total / (square * distance)
                share -= taken
            if fade == 1:
                continue
            if 2 * node < len(ranges):
                stack[top], stack[top + 1] = 2 * node, 2 * node + 1
                shares[top], shares[top + 1], top = share, share, top + 2
                continue
            for e in range(ranges[node, 0], ranges[node, 1]):
                _add_triangle(corners[e], jumps[e], places[i], share, out[i])
