"""What a fit did."""

from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np

from pvrbf.kernels import Kernel


@dataclass(frozen=True, eq=False)
class Report:
    """What was solved, how well, and what was chosen, merged or dropped.

    Where fields have different gaps it describes the first, with the worst residual of all.
    """

    #: "dense", "sparse", "iterative", "multilevel" or "least squares".
    solver: str
    iterations: int
    #: The largest misfit of the equations, as a share of the values' range.
    residual: float
    #: The number of observations used, after merging.
    points: int
    #: The dimension that the points span.
    dimension: int
    kernel: Kernel
    degree: int
    #: The number of drift functions that the points determine.
    drift_size: int
    #: "exact", or "local" for the upper bound from neighbours.
    error_form: str
    #: Model options that give the same fit again, without any choice.
    options: dict[str, Any]
    #: Repeats that were merged into other points.
    merged: int = 0
    #: Points left out for NaN or infinite coordinates or values.
    dropped: int = 0
    #: What only some fits have, such as the noise that was estimated.
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def scale(self) -> float | None:
        return getattr(self.kernel, "scale", None)

    @property
    def smoothing(self) -> Any:
        return self.options.get("smoothing", 0.0)

    @property
    def anisotropy(self) -> Any:
        return self.options.get("anisotropy")

    def _lines(self) -> dict[str, str]:
        lost = {"merged": self.merged, "dropped": self.dropped}
        counts = [f"{count:,} {name}" for name, count in lost.items() if count]
        steps = f", {self.iterations} iteration{'s' * (self.iterations != 1)}" if self.iterations else ""
        rest = {name: value for name, value in self.options.items() if name not in ("kernel", "degree")}
        return {
            "points": ", ".join([f"{self.points:,} in {self.dimension}-D", *counts]),
            "kernel": repr(self.kernel),
            "drift": f"degree {self.degree}, {self.drift_size} function{'s' * (self.drift_size != 1)}",
            **{name.replace("_", " "): _brief(value) for name, value in (rest | self.details).items()},
            "solver": f"{self.solver}{steps}, residual {self.residual:.1e} of the range",
            "errors": self.error_form,
        }

    def __repr__(self) -> str:
        lines = self._lines()
        return "\n".join(f"{name:<{max(map(len, lines))}}  {text}" for name, text in lines.items())

    def _repr_html_(self) -> str:
        cells = "<tr><th style='text-align:left'>{}</th><td style='text-align:left'>{}</td></tr>"
        return f"<table>{''.join(cells.format(*map(escape, line)) for line in self._lines().items())}</table>"


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size > 9:
        return f"{np.nanmin(value):.4g} to {np.nanmax(value):.4g}"
    if isinstance(value, list | tuple):
        return ", ".join(map(_brief, value))
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    return f"{value:.4g}" if isinstance(value, float) else " ".join(str(value).split())
