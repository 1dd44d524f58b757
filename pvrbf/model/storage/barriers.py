"""The stored form of barriers. Trees and series are not stored: they are quick to make again."""

from typing import Any

import numpy as np

from pvrbf.geometry.barriers.chart import Chart
from pvrbf.geometry.barriers.compartments import Faces, Rooms
from pvrbf.geometry.barriers.frame import LiftedFrame
from pvrbf.geometry.barriers.lift import Lift
from pvrbf.geometry.barriers.potentials import Potential
from pvrbf.geometry.barriers.walls import Walls
from pvrbf.model.storage.codec import Kind, check_shape
from pvrbf.runtime.arrays import Floats, Ints

_LIFT = "chart faults coasts compartments is_land offsets potential weights faint settled"


def _walls(corners: Floats, order: Ints) -> Walls:
    """The order is part of the model: in space, a potential depends a little on how its walls are grouped."""
    check_shape("walls' order", order, len(corners))
    vars(walls := Walls(corners))["order"] = order
    return walls


def _lift(**members: Any) -> Lift:
    lift = Lift(**members)
    dimension, carriers = lift.chart.matrix.shape[1], lift.potential.walls
    if dimension not in (2, 3):
        raise ValueError(f"barriers have 2 or 3 coordinates, not {dimension}")
    for walls in (lift.faults, lift.coasts, lift.compartments.walls, carriers):
        check_shape("barriers' corners", walls.corners, len(walls), dimension, dimension)
    check_shape("barriers' jumps", lift.potential.jumps, len(carriers), dimension, lift.dimension)
    check_shape("compartments' offsets", lift.offsets, len(lift.is_land), lift.dimension)
    if isinstance(lift.compartments, Rooms):
        check_shape("compartments' nodes", lift.compartments.nodes, np.size(lift.compartments.labels), 3)
    return lift


BARRIERS = (
    Kind.plain("lifted_frame", LiftedFrame, "domain centre transform extent lift", coordinates="columns"),
    Kind("lift", Lift, {name: name for name in _LIFT.split()}, _lift),
    Kind.plain("chart", Chart, "domain origin matrix size half"),
    Kind("walls", Walls, {"corners": "corners", "order": "order"}, _walls),
    Kind.plain("potential", Potential, "walls jumps"),
    Kind.plain("faces", Faces, "walls sides horizon"),
    Kind.plain("rooms", Rooms, "walls nodes labels"),
)
