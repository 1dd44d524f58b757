"""Which route a request takes, and what corrects or checks its results."""

from pvrbf.io.meshes import blocks_of
from pvrbf.io.records import Samples
from pvrbf.mesh.conservation.densities import Balance
from pvrbf.mesh.conservation.loads import LoadRoute
from pvrbf.mesh.reprojection import as_the_source_sees
from pvrbf.mesh.routes.kept import KeptRoute
from pvrbf.mesh.routes.linear_map import is_linear
from pvrbf.mesh.routes.route import Request, Route
from pvrbf.mesh.routes.thin_cells import ThinCells
from pvrbf.mesh.routes.whole_cells import SetRoute
from pvrbf.mesh.sites import Mesh


def plan(found: Samples, target: Mesh, request: Request) -> Route:
    target = as_the_source_sees(target, found, sizes=request.conserve)
    if request.transfinite:
        return SetRoute(found, target, request)
    if request.carries_loads(found) and any(block.n_points for block in blocks_of(target)):
        return LoadRoute(found, target, request)
    route = (KeptRoute if request.keep and is_linear(request.options) else Route)(found, target, request)
    exact = route.options.smoothing is None and is_linear(route.options)
    looks = route.pointwise and (request.follow_cells or exact)
    if looks and (thin := ThinCells.around(found, route.within_reach())):
        route.corrections.append(thin) if request.follow_cells else route.checks.append(thin.check)
    if request.conserve and found.association == "cell":
        route.corrections.append(Balance.between(found, target, route.reached))
    return route
