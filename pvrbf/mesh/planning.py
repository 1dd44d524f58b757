"""Which route a request takes, and what corrects or checks its results."""

from dataclasses import replace

from pvrbf.io.meshes import blocks_of
from pvrbf.io.records import Samples
from pvrbf.mesh.conservation.densities import Balance
from pvrbf.mesh.conservation.loads import LoadRoute
from pvrbf.mesh.reprojection import as_the_source_sees
from pvrbf.mesh.routes.by_label import LabelRoute
from pvrbf.mesh.routes.close_sheets import REPEATED, CloseSheets
from pvrbf.mesh.routes.kept import KeptRoute
from pvrbf.mesh.routes.linear_map import is_linear
from pvrbf.mesh.routes.route import Request, Route
from pvrbf.mesh.routes.thin_cells import ThinCells
from pvrbf.mesh.routes.whole_cells import SetRoute
from pvrbf.mesh.sites import Mesh


def plan(found: Samples, target: Mesh, request: Request) -> Route:
    return _planned(found, as_the_source_sees(target, found, sizes=request.conserve), request)


def _planned(found: Samples, target: Mesh, request: Request) -> Route:
    if request.by is not None:
        if any(block.n_points for block in blocks_of(target)):
            return LabelRoute(found, target, request, _planned)
        request = replace(request, by=None)
    if request.transfinite:
        return SetRoute(found, target, request)
    loads = request.carries_loads(found) and any(block.n_points for block in blocks_of(target))
    if request.local:  # its compiled loops are slow to import
        from pvrbf.mesh.conservation.local_loads import LocalLoadRoute
        from pvrbf.mesh.routes.local import LocalRoute

        route: Route = (LocalLoadRoute if loads else LocalRoute)(found, target, request)
    elif loads:
        route = LoadRoute(found, target, request)
    else:
        route = (KeptRoute if request.keep and is_linear(request.options) else Route)(found, target, request)
        if route.pointwise:
            _mind_the_cells(route, found)
    if request.conserve and found.association == "cell":
        if request.options.drops:
            raise ValueError(
                "conserve=True keeps the integral of every cell, so outliers='drop' cannot drop any."
            )
        route.corrections.append(Balance.between(found, target, route.reached))
    return route


def _mind_the_cells(route: Route, found: Samples) -> None:
    """A global fit sees only distances, so it is corrected or checked where the cells say more."""
    exact, follow = route.options.smoothing is None and is_linear(route.options), route.request.follow_cells
    if (follow or exact) and (thin := ThinCells.around(found, route.within_reach())):
        route.corrections.append(thin) if follow else route.checks.append(thin.check)
    if sheets := CloseSheets.of(found, route.points, exact):
        route.checks.append(sheets.check)
        route.withheld += (REPEATED,) * exact
