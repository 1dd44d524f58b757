"""Whether skewed values are better fitted as square roots or logarithms, by Box and Cox's likelihood."""

from dataclasses import replace

import numpy as np

from pvrbf.model.choice import deviance
from pvrbf.model.meaning.kinds import Bounded, Meaning, Transformed
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats

_FEWEST, _LEAST_SKEWNESS = 20, 0.5
# The deviance that each stronger transform must gain on the last: outright, and for each observation. A mean
# from logarithms leans hard on the tail being normal, and real tails are not.
_COSTS = {"sqrt": (8.0, 0.03), "log": (8.0, 0.1)}


def chosen_transform(data: Data, plain: Meaning, options: Options, least_degree: int) -> Meaning:
    """For plain values without gaps. They keep the meaning `plain`, unless the evidence is clear."""
    values, (low, high) = data.values, plain.ends
    centred = values - values.mean(axis=0)
    if len(data) < _FEWEST or values.min() < 0 or not centred.any():
        return plain
    if np.mean(centred**3) < _LEAST_SKEWNESS * np.mean(centred**2) ** 1.5:
        return plain
    shift = float(f"{np.median(values[values > 0]) / 10:.2g}")
    best, (least, _, _) = plain, deviance(data, options, least_degree)
    for name, (outright, each) in _COSTS.items() if np.isfinite(least) else ():
        trial = Transformed(np.maximum(low, 0.0), high, name, shift * (name == "log"))
        cost, count, sample = deviance(replace(data, values=trial.columns(values)), options, least_degree)
        cost -= 2 * count * _mean_log_slope(trial, sample, values)
        if not cost + outright + each * count < least:
            break
        best, least = trial, cost
    return best


def may_be_transformed(meaning: Meaning) -> bool:
    return meaning.given == meaning.fitted == 1 and (type(meaning) is Bounded or meaning.is_linear)


def _mean_log_slope(meaning: Transformed, sample: Floats, values: Floats) -> float:
    """The logarithm of the transform's Jacobian, for each of the transformed values in the sample.

    A zero has a probability and no density, and stretching the scale near it must not count as a gain. So
    zeros get the slope by which the transform changes the spread of all the values.
    """
    slopes = np.exp(-sample) if meaning.name == "log" else 0.5 / np.maximum(sample, 1e-150)
    overall = meaning.columns(values).std() / values.std()
    return float(np.log(np.where(sample > meaning.columns(np.zeros(1)), slopes, overall)).mean())
