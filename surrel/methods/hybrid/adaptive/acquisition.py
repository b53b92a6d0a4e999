"""The learning function: where to run the true model next.

A point's doubt is w sqrt(P(wrong)): its importance weight, times the root of the chance that the
surrogate judges it wrongly. That is what the point adds to the standard error of an ideal audit.
"""

import numpy as np

from surrel._types import Array
from surrel.methods.hybrid.adaptive.surrogate import Belief, Surrogate
from surrel.methods.hybrid.audit import Pool

# The points among which a batch is chosen. The time grows with their square.
_CANDIDATES = 256
# Half of the learning function caps the weights at this quantile of the failing points' weights.
_CAP = 0.95
# A verdict is unsure if the score is within this many standard deviations of the limit.
_UNSURE = 1.0


def _doubts(pool: Pool) -> Array:
    """Each point's share of the doubt, with half of it kept near the predicted limit state.

    While a surrogate is rough, nearly all of its doubt lies towards the origin, where the weights
    are large. Runs there show little of where failure lies.
    """
    roots = np.sqrt(pool.wrong + 1e-300)
    doubts, failing = [pool.weights * roots], pool.g <= 0
    if failing.any():
        doubts.append(np.minimum(pool.weights, np.quantile(pool.weights[failing], _CAP)) * roots)
    return np.sum([each / (each.sum() or 1.0) for each in doubts], axis=0)


def choose_batch(
    surrogate: Surrogate, pool: Pool, belief: Belief, count: int, rng: np.random.Generator
) -> tuple[Array, float]:
    """The points that remove the most doubt, each given the ones chosen before it.

    Candidates are drawn in proportion to their doubt. A run at one of them would lower the Kriging
    variance at the others. Its worth is the sum of their doubts, each times the share of variance
    that it would remove. The second result is the share of all doubt that the batch would remove.
    """
    log_doubt = np.log(_doubts(pool) + 1e-300)
    size = min(max(_CANDIDATES, 3 * count), len(log_doubt))
    keys = log_doubt + rng.gumbel(size=len(log_doubt))
    picked = np.argpartition(-keys, size - 1)[:size]
    # A point of little doubt is seldom drawn, so one that is drawn stands for many like it. Its
    # doubt is therefore raised to the least key that was drawn, as in priority sampling (Duffield
    # et al. 2007).
    doubts = np.maximum(log_doubt[picked], keys[picked].min())
    doubts = np.exp(doubts - doubts.max())
    if surrogate.branched or any(piece.surface.classifiers for piece in surrogate.pieces):
        # A run that gives only a verdict teaches most where the verdict is least sure. So such
        # points become candidates too, even if they have little doubt themselves.
        unsure = np.setdiff1d(np.flatnonzero(np.abs(belief.score) < _UNSURE), picked)
        unsure = rng.permutation(unsure)[: size // 2]
        picked, doubts = np.append(picked, unsure), np.append(doubts, np.zeros(len(unsure)))
        size = len(picked)
    u = pool.points[picked]
    inputs, deciders = surrogate.features(u), np.column_stack([belief.piece, belief.part])[picked]
    posteriors, thresholds = [], surrogate.log.thresholds(u)
    for piece, part in np.unique(deciders, axis=0):
        covariance, noise = surrogate.pieces[piece].surface.covariance(part, inputs)
        own = np.all(deciders == (piece, part), axis=1)
        per_variance = doubts * own / (np.maximum(covariance.diagonal(), 0) + noise.min())
        # A branch learns nothing from a run that lies on another.
        seen = np.ones(size, dtype=bool)
        if surrogate.branched:
            g = surrogate.pieces[piece].surface.forecast(inputs, thresholds[:, 0]).g
            seen = own & (g <= belief.g[picked] + 1e-9 * np.abs(g))
        posteriors.append((covariance, noise, per_variance, seen))
    chosen: list[int] = []
    gain = 0.0
    for _ in range(min(count, size)):
        worth = np.zeros(size)
        for covariance, noise, per_variance, seen in posteriors:
            rows = per_variance > 0
            explained = per_variance[rows] @ covariance[rows] ** 2
            worth += seen * explained / (np.maximum(covariance.diagonal(), 0) + noise)
        worth[chosen] = -np.inf
        best = int(np.argmax(worth))
        chosen.append(best)
        gain += worth[best] / doubts.sum()
        for covariance, noise, _, seen in posteriors:
            if seen[best]:
                column = covariance[best].copy()
                covariance -= np.outer(column, column / (max(column[best], 0) + noise[best]))
    return u[chosen], float(gain)
