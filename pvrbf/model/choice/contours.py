"""On contour lines the likelihood's choice must beat plain splines at restoring levels left out."""

from dataclasses import replace

import numpy as np

from pvrbf.kernels import Matern, Polyharmonic
from pvrbf.model.equations.blocks import Blocks
from pvrbf.model.equations.isolines import levels_left_out
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.space import Space
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Ints

_BLOCK, _BLOCKS, _MOST_POINTS = 600, 6, 12_000
# A smoother kernel must leave at most this share of the error of the rougher one.
_SHARE = 0.9


def between_levels(
    chosen: tuple[Data, Options], plain: tuple[Data, Options], blocks: Blocks, least_degree: int
) -> tuple[Data, Options]:
    """The exponential kernel, the thin plate or the chosen model. `plain` has only what the user gave."""
    data, options = plain
    frame = Space.on(data, options, least_degree).frame
    kernels = [Matern(frame.domain.length(frame.extent), smoothness=0.5), Polyharmonic(exponent=2)]
    rivals = [
        (data, replace(options, kernel=kernel))
        for kernel in kernels
        if options.degree not in (-1, 0) or not kernel.order
    ]
    cuts = blocks.cut(min(len(data), _MOST_POINTS), _BLOCK, _BLOCKS)
    best, least = chosen, np.inf
    for candidate in (*rivals, chosen):
        if (error := _error(*candidate, cuts, least_degree)) < _SHARE * least:
            best, least = candidate, error
    return best


def _error(data: Data, options: Options, cuts: list[Ints], least_degree: int) -> float:
    space, residuals = Space.on(data, options, least_degree), []
    for rows in cuts:
        scheme = Scheme.within(space, data[rows])
        block = np.arange(len(scheme.system))
        residuals.append(levels_left_out(scheme.system, block, scheme.merge(data.values[rows]))[2])
    return float(np.abs(joined).mean()) if len(joined := np.vstack(residuals)) else np.inf
