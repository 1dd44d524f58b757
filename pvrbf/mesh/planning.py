"""Which route a request takes."""

from pvrbf.io.meshes import blocks_of
from pvrbf.io.records import Samples
from pvrbf.mesh.routes.kept import KeptRoute, LoadRoute
from pvrbf.mesh.routes.linear_map import is_linear
from pvrbf.mesh.routes.route import Request, Route
from pvrbf.mesh.routes.whole_cells import SetRoute
from pvrbf.mesh.sites import Mesh


def plan(found: Samples, target: Mesh, request: Request) -> Route:
    if request.transfinite:
        return SetRoute(found, target, request)
    if request.carries_loads(found) and any(block.n_points for block in blocks_of(target)):
        return LoadRoute(found, target, request)
    return (KeptRoute if request.keep and is_linear(request.options) else Route)(found, target, request)
