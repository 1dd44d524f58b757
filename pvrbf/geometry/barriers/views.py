"""How shapes are laid on the data: seen from above, in the data's own plane, on the globe, or in space."""

from dataclasses import replace

import numpy as np

from pvrbf.geometry.barriers.chart import Chart, degrees_of
from pvrbf.geometry.domains import Domain, Euclidean, Periodic, Sphere
from pvrbf.geometry.shapes import Shapes, edges_of, segments_of
from pvrbf.runtime.arrays import Floats, diagonal

# Points that spread across a plane by less than this share of their extent lie in it.
_FLAT = 1e-6
# The chart of the globe has its seam opposite the data, which must stay this many degrees within.
_WIDEST = 135
_UP = np.array([0.0, 0.0, 1.0])


def charted(barriers: Shapes, within: Shapes, points: Floats, domain: Domain) -> tuple[Chart, Shapes, Shapes]:
    """The chart of the points, and both sets of shapes on it: lines and polygons, or surfaces alone."""
    if (columns := points.shape[1]) < 2 or isinstance(domain, Periodic):
        raise ValueError(
            "barriers need points in a plane, in space or on the sphere; not on a line, or with periodic "
            "axes. Fit each side on its own."
        )
    both = barriers + within
    vertices = [*both.chains, *(corners.reshape(-1, 3) for corners in both.surfaces)]
    size = diagonal(np.vstack([each[:, :2] for each in vertices])) or 1.0
    if type(domain) is not Euclidean:
        chart = _regional(degrees_of(points, domain), domain, size)
        barriers, within = (_wrapped(_in_plane(each, _UP, None), chart) for each in (barriers, within))
        return chart, barriers, within
    normal = _normal(points) if columns == 3 else _UP if columns == 2 else None
    if barriers.surfaces and normal is None:
        if barriers.polygons or within:
            raise ValueError("fault surfaces do not go with polygons. Blank the land with mask= instead.")
        chart = Chart.around(points, np.eye(columns, 3), domain, size)
        curtains = tuple(_curtain(line, points[:, 2]) for line in barriers.lines)
        return chart, Shapes(surfaces=barriers.surfaces + curtains).mapped(chart.unwrapped), within
    view, across, level = np.eye(columns, 2), _UP, None
    if normal is not None and columns == 3:
        across, level = normal, float(points[0] @ normal)
        view = np.linalg.svd(normal[None])[2][1:].T if _lies_in(both, normal, points) else view
    chart = Chart.around(points, view, domain, size)
    barriers, within = (_in_plane(each, across, level).mapped(chart.unwrapped) for each in (barriers, within))
    return chart, barriers, within


def _normal(points: Floats) -> Floats | None:
    """Of a plane that holds the points (n, 3), and a level one if that does."""
    centred, thickness = points - points.mean(axis=0), _FLAT * diagonal(points)
    least = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    return next((way for way in (_UP, least) if np.ptp(centred @ way) <= thickness), None)


def _lies_in(shapes: Shapes, normal: Floats, points: Floats) -> bool:
    """Whether the lines and rings were drawn in the data's plane, as on a cross-section, and not on a map."""
    return all(
        chain.shape[1] == 3 and np.abs((chain - points[0]) @ normal).max() <= 0.01 * diagonal(points)
        for chain in shapes.chains
    )


def _in_plane(shapes: Shapes, normal: Floats, level: float | None) -> Shapes:
    """Surfaces along the data's plane become polygons, and others their traces on it."""
    flat, traces = [], []
    for corners in shapes.surfaces:
        if np.ptp(corners @ normal) <= 1e3 * _FLAT * diagonal(corners[:, 0]):
            flat.append(corners)
        elif level is None:
            raise ValueError(
                "a fault surface needs points with x, y and z, and a grid with three axes. "
                "On a map, give its trace as a line, such as surface.slice('z')."
            )
        else:
            edges = edges_of(corners)
            heights = edges @ normal - level
            # A surface that only stands on the plane has a trace too.
            above = heights > 0 if heights.max() > 0 else heights >= 0
            edges, heights = (each[above[:, 0] != above[:, 1]] for each in (edges, heights))
            cuts = edges[:, 0] + heights[:, :1] / -np.diff(heights) * (edges[:, 1] - edges[:, 0])
            traces += list(cuts.reshape(-1, 2, 3))
    return replace(shapes, lines=(*shapes.lines, *traces), surfaces=tuple(flat)).outlined()


def _curtain(line: Floats, heights: Floats) -> Floats:
    """The upright surface on a line, from well below the data to well above."""
    levels = heights.min() + np.ptp(heights) * np.array([-0.5, 1.5])
    low, high = (segments_of(np.column_stack([line[:, :2], np.full(len(line), z)])) for z in levels)
    return np.concatenate([low, high], axis=1)[:, [[0, 1, 3], [0, 3, 2]]].reshape(-1, 3, 3)


def _regional(degrees: Floats, domain: Domain, size: float) -> Chart:
    """Longitudes shrunk as at the middle latitude. Edges that are straight in degrees stay so."""
    middle = np.angle(np.exp(1j * np.radians(degrees[:, 0])).sum(), deg=True)
    east = (degrees[:, 0] - middle + 180) % 360 - 180
    if np.abs(east).max() > _WIDEST:
        raise ValueError(
            "on the sphere, barriers are for a region, and these points go round the globe or a pole. "
            "Project points and barriers onto a map, as grid(..., crs=, domain='euclidean') does."
        )
    shrunk = np.diag([max(np.cos(np.radians(degrees[:, 1].mean())), 0.01), 1])
    return Chart.around(np.column_stack([middle + east, degrees[:, 1]]), shrunk, domain, size)


def _wrapped(shapes: Shapes, chart: Chart) -> Shapes:
    """On the chart, by every whole number of turns that brings a shape within its seam."""

    def whole(chain: Floats, near: float) -> Floats:
        Sphere().check_targets(chain[:, :2])
        # An edge of a full turn runs along a pole; one of nearly a turn crosses the date line.
        steps = np.diff(chain[:, 0], prepend=chain[0, 0])
        turns = np.cumsum(np.sign(steps) * ((np.abs(steps) > 300) & (np.abs(steps) < 360 - 1e-6)))
        east = chain[:, 0] - 360 * turns
        return np.column_stack([east - 360 * np.round((east.mean() - near) / 360), chain[:, 1]])

    def copies(chains: list[Floats]) -> list[tuple[Floats, ...]]:
        outer = whole(chains[0], chart.origin[0])
        placed = [outer, *(whole(chain, (outer[:, 0].min() + outer[:, 0].max()) / 2) for chain in chains[1:])]
        east = outer[:, 0] - chart.origin[0]
        shifts = [shift for shift in (-360, 0, 360) if east.min() + shift < 180 and east.max() + shift > -180]
        return [tuple(chart.unwrapped(chain + np.array([shift, 0])) for chain in placed) for shift in shifts]

    lines = tuple(copy for line in shapes.lines for (copy,) in copies([line]))
    return Shapes(lines, tuple(copy for rings in shapes.polygons for copy in copies(list(rings))))
