"""For compiled loops: the nearest point of a segment, triangle or tetrahedron."""

import numpy as np

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import inline, leaf
from pvrbf.runtime.triples import Vector, cross, dot, plus, row_of


@inline
def _shorter(a: Vector, b: Vector) -> Vector:
    return a if dot(a, a) <= dot(b, b) else b


@leaf
def _on_segment(a: Vector, b: Vector) -> Vector:
    """Like the next two, this gives the simplex's point that is nearest to the origin."""
    edge = plus(b, -1.0, a)
    return plus(a, min(max(-dot(a, edge) / (dot(edge, edge) + 1e-300), 0.0), 1.0), edge)


@leaf
def _on_triangle(a: Vector, b: Vector, c: Vector) -> Vector:
    normal = cross(plus(b, -1.0, a), plus(c, -1.0, a))
    if min(dot(normal, cross(a, b)), dot(normal, cross(b, c)), dot(normal, cross(c, a))) > 0:
        return plus((0.0, 0.0, 0.0), dot(a, normal) / dot(normal, normal), normal)
    return _shorter(_on_segment(a, b), _shorter(_on_segment(b, c), _on_segment(c, a)))


@leaf
def _on_tetrahedron(a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
    ab, cd = cross(a, b), cross(c, d)
    volumes = dot(b, cd), -dot(a, cd), dot(d, ab), -dot(c, ab)
    whole = volumes[0] + volumes[1] + volumes[2] + volumes[3]
    flat = abs(whole) <= 1e-12 * np.sqrt(dot(a, a) * dot(b, b) * dot(cd, cd))
    nearest, inside, corners = a, True, (a, b, c, d)
    for i in range(4):
        if flat or volumes[i] * whole < 0:
            face = _on_triangle(corners[(i + 1) % 4], corners[(i + 2) % 4], corners[(i + 3) % 4])
            nearest, inside = _shorter(nearest, face), False
    return (0.0, 0.0, 0.0) if inside else nearest


@leaf
def on_simplex(nodes: Floats, simplices: Ints, s: int, target: Vector) -> Vector:
    """From the target to the nearest point of simplex s."""
    a = plus(row_of(nodes, simplices[s, 0]), -1.0, target)
    b = plus(row_of(nodes, simplices[s, 1]), -1.0, target)
    if simplices[s, 2] < 0:
        return _on_segment(a, b)
    c = plus(row_of(nodes, simplices[s, 2]), -1.0, target)
    if simplices[s, 3] < 0:
        return _on_triangle(a, b, c)
    return _on_tetrahedron(a, b, c, plus(row_of(nodes, simplices[s, 3]), -1.0, target))
