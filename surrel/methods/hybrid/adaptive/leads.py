"""Leads: runs whose values lie far under what the other runs predict.

A surrogate passes through every run that it learns from, so it may explain the first runs on a new
branch as small bumps. Each run is therefore predicted again after every fit, without its own value.
"""

import numpy as np

from surrel._types import Array, Mask
from surrel.methods.hybrid.adaptive import settings
from surrel.surrogates.kriging.features import Inputs
from surrel.surrogates.kriging.surface import Surface

# A value counts only if it is too low by this share of its predicted margin, and of a typical one.
_MATERIAL = 0.1
# The standard deviation of a normal variable, over its median size.
_BY_MEDIAN = 1.48


def far_under(surface: Surface, inputs: Inputs, y: Array, limits: Array, typical: float) -> Mask:
    """Which of the values `y` are far too low, at runs that the surface would have called safe."""
    if surface.kriging is None:
        return np.zeros(len(y), dtype=bool)
    mean, std = surface.values(inputs)
    # The runs that are sought have widened the error bars themselves, but not the median error.
    with np.errstate(all="ignore"):
        usual = np.fmin(_BY_MEDIAN * np.median(np.abs((mean - y) / std)[surface.on]), 1)
        bar = np.maximum(
            settings.SURPRISE * usual * std, _MATERIAL * np.maximum(mean - limits, typical)
        )
        return np.isfinite(y) & (mean > limits) & (mean - y > bar)
