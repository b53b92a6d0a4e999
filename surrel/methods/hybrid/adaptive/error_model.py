"""From the surrogate's standard deviations to the chance that each verdict is wrong.

A Gaussian's far tail is not to be believed. Near the origin a point's weight can be a million times
pf, so a chance of 1e-6 of failing there would draw the whole audit and swamp its variance. Two
rules prevent that. They only move the audit's attention: every point keeps a chance to be drawn.
"""

import numpy as np
from scipy import special

from surrel._types import Array
from surrel.methods.hybrid.adaptive.surrogate import Belief
from surrel.methods.hybrid.audit import Pool
from surrel.surrogates.kriging.surface import CAUTION

# Beyond this many standard deviations, a verdict counts as sure.
_SURE = 4.5
# If a point's weight is this many times that of nearly all points that may fail, its chance of a
# wrong verdict is cut. It then adds no more to the audit's error than a point at that limit.
_HEAVY = 10.0
# The share that counts as nearly all. The very largest weights are too random to go by.
_NEARLY_ALL = 0.99


def _tail(scores: Array) -> Array:
    return np.maximum(special.ndtr(-np.abs(scores)) - special.ndtr(-_SURE), 0)


def judged_pool(u: Array, log_weights: Array, belief: Belief) -> Pool:
    """The pool, with each point's chance of a wrong verdict."""
    weights = np.exp(log_weights) / len(u)
    wrong, noise = _tail(belief.score), _tail(belief.noise_score)
    plausible = belief.score <= CAUTION
    if plausible.any():
        limit = _HEAVY * np.quantile(weights[plausible], _NEARLY_ALL)
        heavy = (weights > limit) & ~plausible
        for chances in (wrong, noise):
            chances[heavy] *= (limit / weights[heavy]) ** 2
    return Pool(u, weights, belief.g, wrong, np.minimum(noise, wrong))
