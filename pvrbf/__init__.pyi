"""What type checkers and editors see of the names that load on first use."""

from pvrbf import bases as bases
from pvrbf import compat as compat
from pvrbf import diagnostics as diagnostics
from pvrbf import kernels as kernels
from pvrbf._loading import load as load
from pvrbf.geometry.anisotropy import Anisotropy as Anisotropy
from pvrbf.geometry.domains import Periodic as Periodic
from pvrbf.geometry.shell import Shell as Shell
from pvrbf.gridding import grid as grid
from pvrbf.io import read as read
from pvrbf.mesh.interpolation import interpolate as interpolate
from pvrbf.mesh.morphing.api import morph as morph
from pvrbf.mesh.transfer import Transfer as Transfer
from pvrbf.model.fits.report import Report as Report
from pvrbf.model.fitting import fit as fit
from pvrbf.model.fitting import recover as recover
from pvrbf.model.interpolant import Interpolant as Interpolant
from pvrbf.model.observed.observations import Between as Between
from pvrbf.model.observed.observations import Derivatives as Derivatives
from pvrbf.model.observed.observations import Gradients as Gradients
from pvrbf.model.observed.observations import Normals as Normals
from pvrbf.model.observed.observations import Values as Values
from pvrbf.model.observed.sets.observations import Averages as Averages
from pvrbf.model.observed.sets.observations import OnSet as OnSet
from pvrbf.model.options import Options as Options
from pvrbf.model.validation import cross_validate as cross_validate
from pvrbf.runtime.errors import AccuracyWarning as AccuracyWarning
from pvrbf.runtime.errors import DataWarning as DataWarning
from pvrbf.runtime.errors import RBFWarning as RBFWarning
from pvrbf.runtime.errors import SolveError as SolveError
from pvrbf.surface import implicit_function as implicit_function
from pvrbf.surface import level_set as level_set
from pvrbf.surface import reconstruct_surface as reconstruct_surface

__version__: str
