"""Which kernel the stencils use, and the model options that they cannot honour."""

from collections.abc import Mapping
from dataclasses import fields

from pvrbf.geometry.domains import Domain, Euclidean, Sphere, as_domain
from pvrbf.kernels import Polyharmonic, by_name
from pvrbf.mesh.stencils.weights import SIZES, Form
from pvrbf.model.options import BY_NAME, Options

# As in the global fit, the polyharmonic spline of the data's own dimension. The polynomial terms give smooth
# fields a higher order, and are weakest in a volume, where stencils have the fewest points along each axis.
_BY_DIMENSION = {1: Form(3, 100, 30), 2: Form(2, 1000, 100), 3: Form(1, 200, 20)}
# A sphere has no boundary, near which alone strong polynomial terms would magnify noise.
_ON_SPHERE = Form(2, 3000, 3000)
#: What the stencils do themselves, and what is done to values before and after them.
_HONOURED = {"kernel", "degree", "domain", "tol", "workers", "progress_bar", *BY_NAME}


def check_local(options: Options) -> None:
    """Refuse by name every option that stencils would ignore."""
    plain = Options()
    for name in (each.name for each in fields(options) if each.name not in _HONOURED):
        given, default = getattr(options, name), getattr(plain, name)
        if type(given) is not type(default) or (len(given) if isinstance(given, tuple) else given != default):
            name = "within= or barriers" if name in ("barriers", "within") else name
            raise ValueError(
                f"local=True interpolates exactly on small stencils, each at its own scale, so {name}= does "
                "not go with it. Leave one of them out."
            )
    if options.degree not in (None, 1):
        raise ValueError("local=True keeps linear fields exact, so degree= can only be 1.")
    if type(as_domain(options.domain)) not in (Euclidean, Sphere):
        raise ValueError("local=True works in flat space and on the sphere, but with no other domain=.")
    _exponent(options)
    for name, choice in (("transform", "auto"), ("outliers", "drop")):
        given = getattr(options, name)
        if choice in (given.values() if isinstance(given, Mapping) else [given]):
            raise ValueError(
                f"local=True chooses nothing from the values, so {name}={choice!r} does not go with it."
            )


def form_of(options: Options, domain: Domain, dimension: int, points: int) -> Form:
    """A kernel that is named is taken as it is. So is the default, for points too few to fill a stencil."""
    if (exponent := _exponent(options)) or points <= SIZES[dimension]:
        return Form(exponent or _BY_DIMENSION[dimension].exponent)
    return _ON_SPHERE if isinstance(domain, Sphere) and dimension > 1 else _BY_DIMENSION[dimension]


def _exponent(options: Options) -> int | None:
    kernel = options.kernel
    if kernel is None:
        return None
    if isinstance(kernel, str) and not options.is_auto("kernel"):
        kernel = by_name(kernel)
    if not isinstance(kernel, Polyharmonic) or kernel.exponent not in (1, 2, 3):
        raise ValueError(
            f"local=True takes kernel='linear', 'thin_plate_spline' or 'cubic', which need no scale; not "
            f"{options.kernel!r}."
        )
    return int(kernel.exponent)
