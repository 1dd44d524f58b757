"""The model options, declared once for every entry point. This module imports nothing heavy."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal

from pvrbf.runtime.errors import suggest

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from pvrbf.geometry.anisotropy import Anisotropy
    from pvrbf.geometry.domains import Domain
    from pvrbf.kernels import Kernel

SOLVERS = ("auto", "dense", "sparse", "iterative", "multilevel")
ERROR_FORMS = ("auto", "exact", "local")
#: The options that say what an array's values are, and may differ from one named array to the next.
BY_NAME = ("bounds", "transform", "circular", "outliers")
#: With these, values are plain numbers, and nothing is suspected of them.
PLAIN: dict[str, Any] = {"bounds": (None, None), "circular": False, "outliers": "keep"}
_ELSEWHERE = {
    "epsilon": "Use scale = 1 / epsilon.",
    "neighbors": "No neighbourhood is needed: the global interpolant is computed at any size.",
    "error": "A model gives its errors as model.std(points) and model.power(points).",
    "quantiles": "It is for grid and interpolate; a model has model.quantile(points, q).",
    "exceed": "It is for grid and interpolate; a model has model.exceedance(points, threshold).",
    "realizations": "It is for grid and interpolate; a model has model.simulate(points, n).",
    "scalars": "It is for grid and interpolate; a Transfer takes it when called: transfer(source, scalars).",
    "transfinite": "Such a fit picks its points by the values: use grid, interpolate, or recover with OnSet.",
}


def _option(default: Any, summary: str) -> Any:
    return field(default=default, metadata={"help": summary})


@dataclass(frozen=True, eq=False)
class Options:
    """The keyword arguments that `fit`, `recover`, `grid`, the filters and `Transfer` share.

    Parameters
    ----------
    kernel
        A `pvrbf.kernels` object or a name. By default the polyharmonic spline of the data's own dimension:
        cubic on a line, thin plate on a plane or sphere, linear in space. "auto" chooses kernel, scale,
        smoothing and anisotropy from the data, and keeps those that were given.
    scale
        The length in φ(r / scale), in the coordinates' units (degrees of arc on the sphere); the support
        radius of a compact kernel. By default from the data's spacing, and 1 for polyharmonic kernels.
    degree
        Of the polynomial (harmonic, trigonometric) drift; -1 for none. By default the least that the
        kernel needs, and at least 0.
    drift
        More drift functions: callables of the points (m, d), or arrays with a value for each point, whose
        values at the targets are then passed as ``model(points, drift=...)``.
    smoothing
        λ in K + λI: one number, one for each point, or "auto".
    noise
        The observations' standard deviation in their own units, one number or one for each point.
        λ follows from it.
    domain
        "sphere" or a `Periodic`; flat space by default.
    anisotropy
        An `Anisotropy`, a matrix M for the distance ``|M (x - y)|``, or "auto".
    barriers
        Faults as lines or surfaces, across which the field may jump, and land as polygons, which influence
        goes around. Give vertices (k, 2), shapely or GeoJSON geometries, a GeoDataFrame, a map layer's path,
        a PyVista mesh, or a list of those. Land, and a compartment without data, get NaN.
    within
        Polygons in the same forms that hold the water: all else is land.
    bounds
        (low, high), with None for an open end, or "data" for the data's own range. No value leaves them.
    transform
        "log" or "sqrt" fits skewed values in that form, and ("log", shift) adds a shift first. Values come
        back in their own units, as the predictive mean. "auto" chooses, and keeps a field that rests on zero
        from going below it.
    circular
        The period of an angle, such as 360; or the range that results are to lie in, such as (-180, 180).
    outliers
        "drop" sets gross outliers aside. By default an automatic fit warns of them; "keep" is silent.
        Where arrays have names, this option and the three above also take a dictionary by name.
    solver
        "auto", "dense", "sparse", "iterative" or "multilevel".
    tol
        The largest misfit and evaluation error, as a share of the values' range.
    error_form
        "exact" power functions need a dense factorisation; "local" ones bound them from above through
        neighbours. "auto" is exact where the solver is dense, or could be.
    centres
        Points, or how many to choose, for a least-squares fit on fewer centres than observations.
    weights
        The observations' weights in that least-squares fit, or a function of the points that gives them.
    workers
        The number of threads; all usable cores by default.
    progress_bar
        Whether to show the progress of each long phase.
    """

    kernel: Kernel | str | None = _option(None, "a kernel's name, or auto")
    scale: float | None = _option(None, "the kernel's length, in the coordinates' units")
    degree: int | None = _option(None, "the degree of the polynomial drift; -1 for none")
    drift: Any = _option((), "more drift functions")
    smoothing: ArrayLike | Literal["auto"] | None = _option(None, "λ in K + λI, or auto")
    noise: ArrayLike | None = _option(None, "the observations' standard deviation")
    domain: Domain | str | None = _option(None, "sphere, or euclidean")
    anisotropy: Anisotropy | ArrayLike | Literal["auto"] | None = _option(
        None, "ranges that vary by direction"
    )
    solver: str = _option("auto", ", ".join(SOLVERS))
    tol: float = _option(1e-6, "the largest misfit, as a share of the values' range")
    error_form: str = _option("auto", ", ".join(ERROR_FORMS))
    centres: ArrayLike | int | None = _option(None, "how many centres a least-squares fit has")
    weights: ArrayLike | None = _option(None, "the observations' weights in a least-squares fit")
    workers: int | None = _option(None, "the number of threads")
    progress_bar: bool = _option(False, "show progress")
    bounds: Any = _option(None, "LOW,HIGH with none for an open end, or data")
    transform: Any = _option(None, "log, sqrt, auto or none")
    circular: Any = _option(None, "the period of an angle, such as 360")
    outliers: Any = _option(None, "drop or keep")
    barriers: Any = _option(None, "a file of faults (lines, surfaces) and land (polygons)")
    within: Any = _option(None, "a file with the outline of the water")

    @classmethod
    def parse(cls, given: dict[str, Any], others: Sequence[str] = ()) -> Options:
        """`others` are the caller's own keywords, of which an unknown one may be a misspelling."""
        names = [option.name for option in fields(cls)]
        for name in given.keys() - names:
            hint = _ELSEWHERE.get(name) or suggest(name, [*others, *names])
            raise TypeError(f"unknown option {name!r}. {hint}")
        return cls(**given)

    def __post_init__(self) -> None:
        for name, choices in (("solver", SOLVERS), ("error_form", ERROR_FORMS)):
            if getattr(self, name) not in choices:
                raise ValueError(
                    f"unknown {name} {getattr(self, name)!r}. {suggest(getattr(self, name), choices)}"
                )
        for name, kind, low, high, wording in (
            ("scale", Real, 0, math.inf, "a positive number"),
            ("tol", Real, 0, 1, "a number between 0 and 1"),
            ("degree", Integral, -2, 61, "a whole number from -1 to 60"),
            ("workers", Integral, -2, math.inf, "a positive whole number, or -1 for all cores"),
        ):
            value: Any = getattr(self, name)
            if not isinstance(value, kind) and (value is not None or name == "tol"):
                raise TypeError(f"{name} must be {wording}, not {value!r}.")
            if value is not None and (not low < float(value) < high or (name, value) == ("workers", 0)):
                raise ValueError(f"{name} must be {wording}, not {value!r}.")
        if self.is_auto("noise"):
            raise ValueError("noise= is for a known noise; smoothing='auto' estimates it from the data.")
        if self.smoothing is not None and self.noise is not None:
            raise ValueError("give smoothing or noise, not both: the smoothing follows from the noise.")
        if self.weights is not None and self.centres is None:
            raise ValueError(
                "weights are for a least-squares fit on centres=; otherwise give noise for each point."
            )
        for name in BY_NAME:
            given = getattr(self, name)
            for value in given.values() if isinstance(given, Mapping) else [given]:
                _check_meaning(name, value)
        drift = () if self.drift is None else self.drift
        several = isinstance(drift, list | tuple) and not (drift and isinstance(drift[0], Real))
        object.__setattr__(self, "drift", tuple(drift) if several else (drift,))

    def is_auto(self, name: str) -> bool:
        return isinstance(value := getattr(self, name), str) and value == "auto"

    @property
    def has_barriers(self) -> bool:
        return self.barriers is not None or self.within is not None

    @property
    def chooses(self) -> bool:
        """Whether the kernel, smoothing, anisotropy or weights of barriers follow from the values."""
        if self.has_barriers and not getattr(self.barriers, "settled", False):
            return True
        return self.noise is not None or any(map(self.is_auto, ("kernel", "smoothing", "anisotropy")))

    @property
    def depends_on_values(self) -> bool:
        """Whether different fields get different models."""
        return self.chooses or bool(self.transform) or self.drops

    @property
    def drops(self) -> bool:
        """Whether any array's outliers are dropped."""
        return "drop" in (self.outliers.values() if isinstance(self.outliers, Mapping) else [self.outliers])

    @property
    def meanings(self) -> list[str]:
        """The options that are given, and make the result other than linear in the values."""
        given = [name for name in BY_NAME[:3] if getattr(self, name) is not None and not self.is_auto(name)]
        idle = {"circular": self.circular is False}
        idle["bounds"] = isinstance(self.bounds, tuple | list) and all(end is None for end in self.bounds)
        return [name for name in given if not idle.get(name)]

    def of_array(self, name: str) -> Options:
        """With that array's entry in place of each dictionary."""
        tables = {key: value for key in BY_NAME if isinstance(value := getattr(self, key), Mapping)}
        if tables and not name:
            raise TypeError(f"{min(tables)}= takes a dictionary only where arrays have names, and not here.")
        own: Any = {key: table.get(name) for key, table in tables.items()}
        return replace(self, **own) if own else self

    def check_arrays(self, names: Collection[str]) -> None:
        """That each dictionary speaks only of these arrays, which are the ones that are blended."""
        for key in BY_NAME:
            for name in table if isinstance(table := getattr(self, key), Mapping) else ():
                if name not in names:
                    raise ValueError(f"{key}= names {name!r}, which is not blended. {suggest(name, names)}")

    def linear(self, what: str) -> Options:
        """The same options, for a task that takes values only as plain numbers."""
        for name in (
            self.meanings
            + ["transform"] * bool(self.transform)
            + ["outliers"] * (self.outliers not in (None, "keep"))
        ):
            raise ValueError(f"{what} takes values as plain numbers, so {name}= does not go with it.")
        return self


def _is_range(value: Any) -> bool:
    """Two ends in rising order, each None, a number, or one number for each component."""
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
        return False
    numbers = [float(end) for end in value if isinstance(end, Real)]
    rising = not any(map(math.isnan, numbers)) and numbers == sorted(numbers)
    return rising and not any(isinstance(end, str) for end in value)


def _check_meaning(name: str, value: Any) -> None:
    word = value if isinstance(value, str) else None
    if name == "bounds":
        sound, wording = (
            word == "data" or _is_range(value),
            "(low, high), with None for an open end, or 'data'",
        )
    elif name == "transform":
        pair = isinstance(value, tuple | list) and len(value) == 2 and not isinstance(value[1], str)
        sound = value[0] in ("log", "sqrt") if pair else word in ("log", "sqrt", "auto")
        wording = "'log', 'sqrt', 'auto', None, or a pair with a shift, such as ('log', 0.5)"
    elif name == "circular":
        sound = isinstance(value, Real) and value is not True and 0 < float(value) < math.inf
        sound |= value is False or (_is_range(value) and all(end is not None for end in value))
        wording = "a period such as 360, a range such as (-180, 180), or False"
    else:
        sound, wording = word in ("drop", "keep"), "'drop' or 'keep'"
    if value is not None and not sound:
        raise ValueError(f"{name} must be {wording}; not {value!r}.")
