"""The filter with its geometry worked out once."""

from collections.abc import Callable
from inspect import signature
from os import PathLike
from typing import Any

import numpy as np
import pyvista as pv
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from pvrbf.io.axes import Coords
from pvrbf.io.meshes import is_bookkeeping, merged
from pvrbf.io.records import Samples
from pvrbf.io.sources import Names, samples
from pvrbf.mesh.planning import plan
from pvrbf.mesh.results import deliver, selected
from pvrbf.mesh.routes.kept import LinearRoute, as_linear, placed
from pvrbf.mesh.routes.route import Request, Route
from pvrbf.mesh.sites import Association, cell_dimension, mesh_of, scattered
from pvrbf.model.fits.report import Report
from pvrbf.model.meaning.kinds import Label
from pvrbf.model.meaning.recognition import Array, kind_of
from pvrbf.model.observed.arrays import Layout
from pvrbf.model.options import Options
from pvrbf.model.outcomes.request import Outcomes
from pvrbf.runtime.arrays import Bools, Floats
from pvrbf.runtime.threads import running

# An array that makes a bare mesh yield its points or its cell centres.
_MARK = "pvrbf_sites"


class Transfer(LinearOperator):
    """A map from one mesh to another: built once, and applied to many fields.

    It gives what `interpolate` gives, pickles, and can be saved. As a SciPy `LinearOperator` of shape (m, n)
    it has ``transfer @ values`` and ``transfer.T @ loads``; there the rows of targets out of reach are zero.

    Parameters
    ----------
    source, target
        As in `interpolate`, or arrays of points with up to three coordinates. Later changes to them have
        no effect.
    association
        Whether to prepare for "point" or "cell" data; by default for cells if the source holds only cell
        data. The other kind is prepared when it first comes. The operator is that of this kind.
    matrix
        Whether to store the map as a dense matrix, which is slow to build and fastest to apply. By default
        it is stored up to about 5,000 source points and 25,000 targets, or half a gigabyte. With
        `local`, the map is always stored, as a sparse matrix.
    error, max_distance, conserve, local, by, follow_cells, categorical, coords
        As in `interpolate`.
    quantiles, exceed, realizations, seed
        As in `interpolate`. Like errors, they come with datasets, and not with bare arrays. They need a new
        fit at every call.
    pass_point_data, pass_cell_data
        As in `interpolate`.
    **model_options
        As in `interpolate`. Options that are chosen from the values, and values with gaps, need a new fit
        at every call.

    Examples
    --------
    >>> import numpy as np, pyvista as pv, pvrbf
    >>> fluid, solid = pv.Icosphere(nsub=3), pv.Icosphere(nsub=1)
    >>> loads = pvrbf.Transfer(fluid, solid, conserve=True)
    >>> loads(np.ones((fluid.n_points, 3))).sum(axis=0).round(8)
    array([642., 642., 642.])
    """

    def __init__(
        self,
        source: Any,
        target: Any,
        *,
        association: Association | None = None,
        matrix: bool | None = None,
        error: bool = False,
        quantiles: Any = None,
        exceed: Any = None,
        realizations: int | None = None,
        seed: Any = 0,
        max_distance: float | None = None,
        conserve: bool = False,
        local: bool = False,
        by: str | None = None,
        follow_cells: bool = False,
        categorical: Names = None,
        coords: Coords = None,
        pass_point_data: bool = True,
        pass_cell_data: bool = True,
        **model_options: Any,
    ) -> None:
        options = Options.parse(model_options, list(signature(Transfer).parameters))
        request = Request(
            options, error, max_distance, conserve, False, follow_cells, True, matrix, local, by,
            outcomes=Outcomes.parse(quantiles, exceed, realizations, seed),
        )  # fmt: skip
        self._build(
            source, target, association, request, categorical, coords, (pass_point_data, pass_cell_data)
        )

    def _build(
        self,
        source: Any,
        target: Any,
        association: Association | None,
        request: Request,
        categorical: Names,
        coords: Coords,
        passes: tuple[bool, bool],
    ) -> None:
        self._request, self._categorical, self._coords, self._passes = request, categorical, coords, passes
        whole = mesh_of(source, coords)
        self._source = (merged(whole) if isinstance(whole, pv.MultiBlock) else whole).copy()
        self._target = mesh_of(target).copy()
        self._routes: dict[Association, Route] = {}
        if association is None:
            tables = self._source.point_data, self._source.cell_data
            held = [not all(map(is_bookkeeping, each)) for each in tables]
            association = "cell" if held == [False, True] else "point"
        if association not in ("point", "cell"):
            raise ValueError(f"association must be 'point' or 'cell', not {association!r}.")
        self.association = association
        with self._running():
            route = self._route(association)
        super().__init__(float, (len(route.targets), self._count(association)))

    def __call__(self, values: Any, scalars: Names = None) -> Any:
        """An array (m, ...) from an array (n, ...); or from a dataset, the target with the arrays `scalars`.

        A dataset needs the source's points and cells, in their order; its own coordinates are not used.
        """
        with self._running():
            located = hasattr(values, "columns") or hasattr(values, "coords")  # a table, or xarray
            if not (located or isinstance(values, pv.DataObject | str | PathLike)):
                return self._on_array(np.asanyarray(values))
            groups = selected(values, scalars, self._categorical, self._request, self._coords)
            return deliver(self._target, [self._leg(found) for found in groups], *self._passes)

    def dot(self, x: Any) -> Any:
        if isinstance(x, np.ndarray) and x.ndim in (1, 2) and len(x) != self.shape[1]:
            raise self._wrong_length(f"values of shape {x.shape}")
        return super().dot(x)

    @property
    def valid(self) -> Bools:
        """The targets (m,) that the data reach."""
        return self._route(self.association).valid()

    @property
    def power(self) -> Floats:
        """The power function (m,) at the targets."""
        with self._running():
            return self._linear().power.copy()

    @property
    def report(self) -> Report:
        """The kernel and solver, and the points that were merged or dropped."""
        return self._linear().report

    def to_sparse(self) -> csr_array:
        """The operator of a transfer with ``local=True``, as a new SciPy array of shape (m, n).

        Examples
        --------
        >>> import pvrbf
        >>> pvrbf.Transfer([0, 4], [1, 2], local=True).to_sparse().toarray().round(6)
        array([[0.75, 0.25],
               [0.5 , 0.5 ]])
        """
        self._request.options.linear("a matrix, unlike a call such as transfer(values),")
        matrix, rows = self._linear().sparse(), self._route(self.association).rows
        return matrix if rows is None else placed(matrix, np.arange(self.shape[0]), rows, self.shape)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a file that `pvrbf.load` reads. It holds plain data, and no pickle.

        It has both meshes and the arguments. A local transfer keeps its matrix; a global one is built again.

        Examples
        --------
        >>> import pathlib, tempfile, pvrbf
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     pvrbf.Transfer([0, 4], [1, 2], local=True).save(path := pathlib.Path(folder, "map.rbf"))
        ...     pvrbf.load(path)([10.0, 14.0]).round(6)
        array([11., 12.])
        """
        from pvrbf.mesh import saving

        names = ["source", "target", "request", "categorical", "coords", "passes"]
        saving.write(
            path, {name: getattr(self, f"_{name}") for name in names} | {"association": self.association}
        )

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Transfer":
        """Read what `save` wrote; like `pvrbf.load`, but for transfers only."""
        from pvrbf.mesh import saving

        transfer = cls.__new__(cls)
        transfer._build(**saving.read(path))
        return transfer

    def __repr__(self) -> str:
        kind = "conservative " * self._request.conserve
        return f"<{kind}pvrbf.Transfer from {self.shape[1]:,} to {self.shape[0]:,} {self.association}s>"

    def _running(self) -> Any:
        return running(self._request.options.workers, self._request.options.progress_bar)

    def _count(self, association: Association) -> int:
        return self._source.n_cells if association == "cell" else self._source.n_points

    def _route(self, association: Association) -> Route:
        if association not in self._routes:
            if not self._count(association):
                raise ValueError(f"the source has no {association}s.")
            mesh = self._source.copy()
            getattr(mesh, f"{association}_data")[_MARK] = np.zeros(self._count(association))
            (found,) = samples(mesh, _MARK)
            self._routes[association] = plan(found, self._target, self._request)
        return self._routes[association]

    def _on_array(self, values: Any) -> Any:
        has_cells = self.association == "point" and cell_dimension(self._source)
        other: Association = "cell" if has_cells else "point"
        fitting = [each for each in (self.association, other) if values.shape[:1] == (self._count(each),)]
        if not fitting:
            raise self._wrong_length(f"values of shape {values.shape}")
        route = self._route(fitting[0])
        values = values if route.rows is None else values[route.rows]
        guessed = self._categorical is not False and values.dtype.kind in "iu"
        if values.dtype.kind not in "iufc" or (
            guessed and isinstance(kind_of("", Array(values), route.points), Label)
        ):
            return route.choose(values)
        self._request.options.of_array("")
        estimate = route.carry({"values": values}, error=False)["values"]
        return estimate.meaning.stored(estimate.values)

    def _leg(self, found: Samples) -> tuple[Samples, Route]:
        """The arrays of a dataset, with a row for each point of the route."""
        mesh = found.dataset
        count = len(found.points) if mesh is None else getattr(mesh, f"n_{found.association}s")
        if count != self._count(found.association):
            raise self._wrong_length(f"a dataset with {count:,} {found.association}s")
        route = self._route(found.association)
        if not np.array_equal(np.array(found.rows), np.array(route.rows)):
            raise ValueError(
                f"other {found.association}s are blanked here than in the transfer's source. "
                "Build a new one, or mark missing values with NaN."
            )
        if found.points.shape[1] < route.columns and found.auxiliary & found.fields.keys():
            raise ValueError("to carry heights as values, build the transfer with coords=('x', 'y').")
        return found, route

    def _wrong_length(self, given: str) -> ValueError:
        cells = f" and {self._source.n_cells:,} cells" if cell_dimension(self._source) else ""
        return ValueError(
            f"the source has {self._source.n_points:,} points{cells}, but the transfer got {given}."
        )

    def _linear(self) -> LinearRoute:
        return as_linear(self._route(self.association))

    def _matmat(self, values: Any) -> Any:
        rows = self._route(self.association).rows
        return self._multiply(self._linear().product, values if rows is None else values[rows])

    def _rmatmat(self, loads: Any) -> Any:
        part, rows = self._multiply(self._linear().transposed, loads), self._route(self.association).rows
        return part if rows is None else scattered(part, rows, self.shape[1], 0)

    def _rmatvec(self, loads: Any) -> Any:
        return self._rmatmat(loads.reshape(-1, 1))

    def _multiply(self, product: Callable[[Floats], Floats], given: Any) -> Any:
        self._request.options.linear("the operator, unlike a call such as transfer(values),")
        layout, table = Layout.flatten(given, len(given))
        if not np.isfinite(table).all():
            raise ValueError("the operator takes finite values; call transfer(values) for those with gaps.")
        with self._running():
            return layout.restore(product(table))
