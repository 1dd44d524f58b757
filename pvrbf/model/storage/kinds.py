"""The stored form of kernels, and of the space that a model lives in."""

from typing import Any

import numpy as np

from pvrbf import kernels
from pvrbf.geometry.anisotropy import Anisotropy
from pvrbf.geometry.domains import Euclidean, Periodic, Sphere
from pvrbf.geometry.drift import Drift
from pvrbf.geometry.frame import Frame
from pvrbf.geometry.functionals import Atoms, Functionals
from pvrbf.geometry.polynomials import Polynomials
from pvrbf.geometry.shell import Shell
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.space import Space
from pvrbf.model.fits.power_kernels import PowerKernel, ReducedKernel, RegularisedKernel
from pvrbf.model.storage.codec import Kind, check_shape
from pvrbf.runtime.arrays import Floats
from pvrbf.solvers.system import System


def _recursive(name: str, kind: type[PowerKernel]) -> Kind:
    def build(space: Space, centres: Functionals, drift: Floats, smoothing: Floats) -> PowerKernel:
        check_shape("centres", centres.locations, len(smoothing), space.frame.dimension)
        check_shape("drift's values", drift, len(smoothing), len(space.drift))
        system = System(space.working_kernel, centres, drift, smoothing)
        return kind(Scheme(space, system, np.arange(len(system)), np.ones(len(system))))

    members = {
        "space": "scheme.space",
        "centres": "scheme.system.observed",
        "drift": "scheme.system.drift",
        "smoothing": "scheme.system.smoothing",
    }
    return Kind(name, kind, members, build)


KERNELS = (
    Kind.plain("polyharmonic", kernels.Polyharmonic, "scale exponent"),
    Kind.plain("multiquadric", kernels.Multiquadric, "scale exponent"),
    Kind.plain("inverse_multiquadric", kernels.InverseMultiquadric, "scale exponent"),
    Kind.plain("gaussian", kernels.Gaussian, "scale"),
    Kind.plain("matern", kernels.Matern, "scale smoothness"),
    Kind.plain("wendland", kernels.Wendland, "scale smoothness dimension"),
    Kind.plain("wu", kernels.Wu, "scale smoothness dimension"),
    Kind.plain("abel_poisson", kernels.AbelPoisson, "decay"),
    Kind.plain("spherical_spline", kernels.SphericalSpline),
    Kind.plain("legendre", kernels.Legendre, "coefficients"),
    Kind.plain("sum", kernels.Sum, "kernels weights"),
    Kind.plain("product", kernels.Product, "kernels"),
    Kind.plain("radial_kernel", kernels.Radial, "function scale order radius max_dimension derivatives"),
    Kind.plain("general_kernel", kernels.General, "function order"),
    _recursive("power_kernel", PowerKernel),
    _recursive("reduced_kernel", ReducedKernel),
    _recursive("regularised_kernel", RegularisedKernel),
)


def _space(*, frame: Frame, kernel: kernels.Kernel, **drift: Any) -> Space:
    polynomials = Polynomials(drift["degree"], frame.extent, drift["recurrences"])
    basis = Drift(frame, polynomials, drift["drift_functions"], drift["drift_arrays"], drift["mixing"])
    return Space(frame, kernel, kernel, basis).with_kernel(kernel)


GEOMETRY = (
    Kind.plain("euclidean", Euclidean),
    Kind.plain("sphere", Sphere),
    Kind.plain("shell", Shell, "vertical_scale"),
    Kind.plain("periodic", Periodic, "periods"),
    Kind.plain("anisotropy", Anisotropy, "azimuth ratio dip roll vertical_ratio"),
    Kind.plain("frame", Frame, "domain centre transform extent", coordinates="columns"),
    Kind.plain("functionals", Functionals, "locations atoms"),
    Kind.plain("atoms", Atoms, "points weights axes owners"),
    Kind(
        "space",
        Space,
        {
            "frame": "frame",
            "kernel": "kernel",
            "degree": "drift.polynomials.degree",
            "recurrences": "drift.polynomials.recurrences",
            "drift_functions": "drift.functions",
            "drift_arrays": "drift.tabulated_count",
            "mixing": "drift.mixing",
        },
        _space,
    ),
)
