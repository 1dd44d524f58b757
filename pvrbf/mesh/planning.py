"""Which route a request takes."""

from pvrbf.io.meshes import blocks_of
from pvrbf.io.records import Samples
from pvrbf.mesh.blocks import Mesh
from pvrbf.mesh.linear import is_linear
from pvrbf.mesh.linear_routes import KeptRoute, LoadRoute
from pvrbf.mesh.route import Request, Route
from pvrbf.mesh.set_route import SetRoute


def plan(found: Samples, target: Mesh, request: Request) -> Route:
    if request.transfinite:
        return SetRoute(found, target, request)
    if request.carries_loads(found) and any(block.n_points for block in blocks_of(target)):
        return LoadRoute(found, target, request)
    return (KeptRoute if request.keep and is_linear(request.options) else Route)(found, target, request)
