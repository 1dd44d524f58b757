"""Nodal loads through small stencils, which are gathered on the target."""

from scipy.sparse import csr_array

from pvrbf.io.records import Samples
from pvrbf.mesh.conservation.loads import LoadRoute
from pvrbf.mesh.routes.kept import placed
from pvrbf.mesh.routes.local import mapped
from pvrbf.mesh.stencils.ends import End
from pvrbf.mesh.stencils.sparse_map import SparseMap
from pvrbf.runtime.arrays import Bools, Ints, finite_rows


class LocalLoadRoute(LoadRoute):
    map: SparseMap

    def _mapped(self, found: Samples) -> SparseMap:
        nodes = self.targets[self.carriers].astype(self.precision)
        carriers = End(nodes, self.domain, self.sites.mesh, "point", self.carriers)
        loaded = End.of(found, self.points, self.domain)
        return mapped(carriers, loaded, self, self._reach)

    def _reach(self, rows: Ints) -> Bools:
        return finite_rows(self.points)

    def _lever(self) -> tuple[float, str]:
        return self.map.matrix.rows.lever, "flat or thin"

    def sparse(self) -> csr_array:
        shape = len(self.targets), len(self.points)
        return placed(self.map.matrix.sparse().T.tocsr(), self.carriers, self.map.served, shape)
