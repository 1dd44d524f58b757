"""The filter."""

from dataclasses import replace
from inspect import signature
from typing import Any

from pvrbf.io.axes import Coords
from pvrbf.io.sources import Names
from pvrbf.io.stacks import gaps_expected
from pvrbf.mesh.planning import plan
from pvrbf.mesh.results import deliver, selected
from pvrbf.mesh.routes.route import Request
from pvrbf.mesh.sites import mesh_of
from pvrbf.model.fields.named import Fields
from pvrbf.model.options import Options
from pvrbf.model.outcomes.request import Outcomes
from pvrbf.runtime.threads import running


def interpolate(
    target: Any,
    source: Any,
    scalars: Names = None,
    *,
    error: bool = False,
    quantiles: Any = None,
    exceed: Any = None,
    realizations: int | None = None,
    seed: Any = 0,
    max_distance: float | None = None,
    transfinite: bool | float = False,
    conserve: bool = False,
    local: bool = False,
    by: str | None = None,
    follow_cells: bool = False,
    categorical: Names = None,
    coords: Coords = None,
    over: Any = None,
    pass_point_data: bool = True,
    pass_cell_data: bool = True,
    **model_options: Any,
) -> Any:
    """A copy of `target` with the arrays of `source` interpolated onto it.

    This is ``target.rbf_interpolate(source, ...)``. Point data go to the points, and cell data from cell
    centres to cell centres. Constant and linear fields come back exact. Targets that the data do not reach
    get NaN, and 0 in ``vtkValidPointMask``.

    Parameters
    ----------
    target
        Any PyVista dataset, or a MultiBlock, whose blocks share one fit.
    source
        A PyVista dataset or MultiBlock, a pandas DataFrame, an xarray object or a path.
    scalars
        The name of an array, or a list of names; all arrays by default.
    error
        Add the power function ``rbf_power`` and each field's standard error ``<name>_std``. Where the
        fields' models differ, each also gets its own ``<name>_power``.
    quantiles, exceed, realizations, seed
        Add ``<name>_quantile``, ``<name>_exceedance`` and ``<name>_realization``, as in `pvrbf.grid`, with a
        component for each level, threshold and realisation. The result's field data list those.
    max_distance
        Leave out targets that are farther than this from the data; in degrees of arc on the sphere.
    transfinite
        Fit the whole of the source's lines, faces or cells, and not their vertices alone: True, or the
        misfit allowed on them as a share of the values' range (1e-3).
    conserve
        Take point data as nodal loads, and keep their total, moment and virtual work; take cell data as
        densities, and keep their integral.
    local
        Give each target the interpolant of a small stencil, in place of one global fit. Stencils are gathered
        through the source's cells, if it has any, so they keep the sides of cracks and thin walls apart, and
        follow boundary layers. Model options that need a global fit are refused.
    by
        The name of a point or cell array of labels, such as materials. Each target is then fitted only with
        data of its own label. A target mesh without the array gets the labels from the source first.
    follow_cells
        In the thin cells of a boundary layer, take the values that those cells interpolate, with NaN as
        their errors. Without it, a field that needs this gets a warning.
    categorical
        Numeric arrays that are labels. Like strings and booleans, they are never blended.
    coords
        The names of a table's coordinate columns, where they cannot be recognised.
    over
        The columns of a table whose steps, such as dates, become an array's components, as in `pvrbf.grid`.
        The result's field data list the steps.
    pass_point_data, pass_cell_data
        Whether the target's own arrays are kept.
    **model_options
        See `pvrbf.Options`. `drift` also takes names of arrays that both meshes hold, and `noise` the name
        of one of the source's. A source in longitude and latitude is on the sphere by default.

    Examples
    --------
    >>> import pyvista as pv
    >>> coarse = pv.Icosphere(nsub=2)
    >>> coarse["height"] = coarse.points[:, 2]
    >>> fine = pv.Icosphere(nsub=3).rbf_interpolate(coarse, "height", error=True)
    >>> fine.point_data.keys()
    ['height', 'height_std', 'rbf_power', 'vtkValidPointMask']
    >>> bool(abs(fine["height"] - fine.points[:, 2]).max() < 1e-12)
    True
    """
    options = Options.parse(model_options, list(signature(interpolate).parameters))
    request = Request(options, error, max_distance, conserve, transfinite, follow_cells, local=local, by=by)
    request = replace(request, outcomes=Outcomes.parse(quantiles, exceed, realizations, seed))
    return interpolate_and_fits(
        target, source, scalars, request, categorical, coords, pass_point_data, pass_cell_data, over
    )[0]


def interpolate_and_fits(
    target: Any,
    source: Any,
    scalars: Names,
    request: Request,
    categorical: Names,
    coords: Coords,
    pass_point_data: bool = True,
    pass_cell_data: bool = True,
    over: Any = None,
) -> tuple[Any, list[Fields]]:
    """The filter's result, and the fits of its point data and its cell data. Loads and labels have none."""
    with running(request.options.workers, request.options.progress_bar):
        groups, mesh = selected(source, scalars, categorical, request, coords, over), mesh_of(target)
        legs = [(found, plan(found, mesh, request)) for found in groups]
        with gaps_expected(groups):
            out = deliver(mesh, legs, pass_point_data, pass_cell_data)
    return out, [route.fitted for _, route in legs if route.fitted]
