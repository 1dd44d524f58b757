"""Bases of a kernel's space, greedy selection of points, and kernels with the drift taken out.

Every function that takes points also takes the model options of `pvrbf.Options`.
"""

from pvrbf.bases._basis import Basis, Mercer
from pvrbf.bases._design import next_points
from pvrbf.bases._families import cholesky, lagrange, mercer, newton, ppf, projector, standard, svd
from pvrbf.bases._greedy import greedy
from pvrbf.bases._reduced import reduced_kernel, regularised_kernel, unisolvent
from pvrbf.bases._selection import Selection
from pvrbf.bases._thinning import Thinned, thin
from pvrbf.model.fits.power_kernels import PowerKernel, ReducedKernel, RegularisedKernel

__all__ = [
    "Basis",
    "Mercer",
    "PowerKernel",
    "ReducedKernel",
    "RegularisedKernel",
    "Selection",
    "Thinned",
    "cholesky",
    "greedy",
    "lagrange",
    "mercer",
    "newton",
    "next_points",
    "ppf",
    "projector",
    "reduced_kernel",
    "regularised_kernel",
    "standard",
    "svd",
    "thin",
    "unisolvent",
]
