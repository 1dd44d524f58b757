"""What the points and the kernel imply for error and stability, before or after a fit."""

from pvrbf.diagnostics._bounds import error_bound, inverse_distance_weights, process_power
from pvrbf.diagnostics._convergence import Convergence, convergence, theoretical_order
from pvrbf.diagnostics._distances import fill_distance, separation_distance
from pvrbf.diagnostics._stability import (
    Uncertainty,
    condition_number,
    lebesgue_constant,
    lebesgue_function,
    uncertainty,
)

__all__ = [
    "Convergence",
    "Uncertainty",
    "condition_number",
    "convergence",
    "error_bound",
    "fill_distance",
    "inverse_distance_weights",
    "lebesgue_constant",
    "lebesgue_function",
    "process_power",
    "separation_distance",
    "theoretical_order",
    "uncertainty",
]
