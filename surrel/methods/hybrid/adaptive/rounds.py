"""Rounds of random runs, and the estimate that they give together.

In a round the surrogate is fixed. With the pool's weights w, its chances of failure p, and the true
verdicts I at points that were drawn with the known probabilities q,

    Z = sum_pool w p + sum_drawn w (I - p) / q

is unbiased for any surrogate. It is the correction of Li, Li and Xiu (2011, eq. 4.17), with random
points in place of the nearest ones. The estimate is a mean of the rounds' Z, weighted by precision.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from surrel._sample import inclusion
from surrel._types import Array, Indices
from surrel.methods.hybrid.adaptive.pool import Pool
from surrel.methods.hybrid.assurance import HITS, UNSEEN
from surrel.sampling.intervals import Z95, Estimate, from_cov

# The directions by which the pool is sorted before a draw, so that the runs spread out.
_ANCHORS = 12
# A round was sure that a point is safe if its score there was above this.
_SURE = 2.5
# Two estimates disagree if they differ by this many standard errors.
_CHANCE = 3.0
# With this many wrong verdicts, their own spread counts as much as the predicted one.
_ENOUGH = 20
# With a larger CoV than this, the runs support no estimate.
WIDEST_COV = 0.8
# A round is left out if a run of it has less than this share of the precision of the best.
_NEGLIGIBLE = 0.02
# A smaller pf is no unit for the errors, since their squares would leave the range of a float.
_VANISHING = 1e-100


@dataclass
class Round:
    """One surrogate's estimate, and the runs that tested it.

    Attributes
    ----------
    scores
        That surrogate's scores at any points.
    pf, pool_variance
        Its own estimate, and the variance of that from the pool's finite size.
    run_variance
        The variance that it expected of one run.
    attention
        The share of the draws that went to its sure failures, or to the safe side nearby if that
        is less and the surrogate is not trusted, for each share of pf there.
    plain
        The share of the draws that were plain Monte Carlo.
    ratios, p, predicted, g
        At each run: w / q, the chance of failure, and the surrogate's and the true g.
    misjudged
        How far the latest surrogate puts its pf off, beyond what this round could have shown.
    """

    scores: Callable[[Array], Array]
    pf: float
    pool_variance: float
    run_variance: float
    attention: float
    plain: float
    ratios: Array
    p: Array
    predicted: Array
    g: Array
    misjudged: float = 0.0

    def __len__(self) -> int:
        return len(self.g)

    def record(self, g: Array) -> None:
        """Take the true values. A skipped run counts as never drawn."""
        kept = ~np.isnan(g)
        self.ratios = self.ratios[kept] * len(g) / max(kept.sum(), 1)
        self.p, self.predicted, self.g = self.p[kept], self.predicted[kept], g[kept]

    @property
    def corrections(self) -> Array:
        return self.ratios * ((self.g <= 0) - self.p)

    @property
    def variance(self) -> float:
        """As it was predicted before the runs."""
        return self.run_variance / len(self) + self.pool_variance

    def look_back(self, failures: Array, pf: float, variance: float) -> None:
        """`failures` are typical failure points of the latest pool, which gives `pf`.

        This round's surrogate may have called them safe, or its pool may not have reached them.
        Or it may have had a region fail that has since gone.
        """
        allowed = math.sqrt(self.run_variance) + _CHANCE * math.sqrt(self.pool_variance + variance)
        sure = pf * float(np.mean(self.scores(failures) > _SURE))
        self.misjudged = max(sure, abs(pf - self.pf) - allowed)


def _attention(pool: Pool, chances: Array, trusting: bool) -> float:
    sides = [pool.weights * (pool.belief.score < -_SURE)]
    sides += [] if trusting else [pool.near_safe]
    return min(float(chances[x > 0].sum() / (x.sum() or math.inf)) * pool.pf for x in sides)


def draw(
    pool: Pool,
    count: int,
    scores: Callable[[Array], Array],
    trusting: bool,
    rng: np.random.Generator,
) -> tuple[Indices, Round]:
    """The numbers of `count` distinct points of the pool, and the round that waits for their g.

    Systematic sampling keeps each point's probability, and spreads the runs over the limit state.
    """
    chances = pool.chances(trusting)
    q = inclusion(chances, count)
    anchors = pool.points[rng.choice(len(pool), _ANCHORS, p=chances)]
    nearest = np.argmax(pool.points @ anchors.T - np.sum(anchors**2, axis=1) / 2, axis=1)
    order = np.lexsort((pool.belief.score, nearest))
    marks = np.searchsorted(np.cumsum(q[order]), np.arange(count) + rng.random())
    rows = np.unique(order[np.minimum(marks, len(pool) - 1)])
    figures = pool.pf, pool.variance, pool.run_variance(q / count)
    at_runs = pool.weights[rows] / q[rows], pool.p[rows], pool.belief.g[rows], np.empty(0)
    return rows, Round(scores, *figures, _attention(pool, chances, trusting), pool.plain, *at_runs)


class Tally:
    """What some rounds show together.

    A round's share goes by its predicted variance, and falls if the round has since proved to have
    misjudged a region. Without trust, no prediction counts for much, and shares go by the runs.

    Attributes
    ----------
    rounds, shares
        The rounds that count, and their shares.
    precision
        1 / CoV^2, as the shares suppose it.
    borrowed
        Tests of the same surrogate that were made for other events.
    """

    def __init__(self, rounds: Sequence[Round], pf: float, trusting: bool) -> None:
        self.trusting, self.borrowed = trusting, 0.0
        self._unit = pf if pf > _VANISHING else 1.0
        errors = np.array([self._squared_error(each, len(rounds)) for each in rounds])
        by_run = errors * [len(each) for each in rounds]
        kept = np.flatnonzero(_NEGLIGIBLE * by_run <= by_run.min(initial=math.inf))
        self.rounds = [rounds[i] for i in kept.tolist()]
        self.precision = float(np.sum(1 / errors[kept]))
        self.shares = 1 / errors[kept] / self.precision

    def _squared_error(self, each: Round, count: int) -> float:
        doubted = count * each.misjudged**2 if self.trusting else self._unit**2 / len(each)
        unseen = (UNSEEN * self._unit / len(each)) ** 2
        return (each.variance + doubted + unseen) / self._unit**2

    def _mean(self, figure: Callable[[Round], float], power: int = 1) -> float:
        return float(self.shares**power @ np.array([figure(each) for each in self.rounds]))

    @property
    def surrogate_pf(self) -> float:
        return self._mean(lambda each: each.pf)

    @property
    def correction(self) -> float:
        return self._mean(lambda each: each.corrections.sum())

    @property
    def tests(self) -> int:
        """The runs that tested a surrogate that was good, or nearly as good as the last."""
        bar = max(self._unit**2, 4 * self.rounds[-1].run_variance) if self.rounds else 0
        return sum(len(each) for each in self.rounds if each.run_variance <= bar)

    @property
    def missable(self) -> float:
        """The share of pf that could be wrongly judged, and missed by one such tally in 20."""
        hits = sum(len(each) * each.attention for each in self.rounds)
        return min(HITS / hits, 1.0) if hits else 1.0

    @property
    def unmet(self) -> float:
        """The probability of a region, of any shape, that one tally in 20 would not have met."""
        return HITS / max(sum(len(each) * each.plain for each in self.rounds), HITS)

    @property
    def error(self) -> float:
        """The standard error. Few wrong verdicts don't show that it is small, so it is the larger
        of the predicted and the observed one."""
        if not self.rounds:
            return math.inf
        predicted = self._mean(lambda each: each.run_variance / len(each), 2)
        observed = self._mean(lambda each: float(np.sum(each.corrections**2)), 2)
        wrong = sum(np.count_nonzero((each.g <= 0) != (each.p > 0.5)) for each in self.rounds)
        predicted += (observed - predicted) * wrong / (wrong + _ENOUGH)
        pools = self._mean(lambda each: each.pool_variance, 2)
        if self.trusting:
            tests = self.tests + self.borrowed
            unseen = UNSEEN * self._unit / tests, self._mean(lambda each: each.misjudged)
        else:
            # Rare hits have a skewed sum, so the interval allows for one more like the largest.
            largest = self.shares * [np.abs(each.corrections).max() for each in self.rounds]
            unseen = self.missable * self._unit / Z95, largest.max()
        error = math.hypot(math.sqrt(max(predicted, observed) + pools), *unseen)
        return max(error, self._scatter())

    def _scatter(self) -> float:
        """How far the rounds that disagree with the mean pull on it. That is usually 0."""
        found = np.array([each.pf + each.corrections.sum() for each in self.rounds])
        own = [
            each.variance + np.sum(each.corrections**2) + (UNSEEN * self._unit / len(each)) ** 2
            for each in self.rounds
        ]
        gaps = np.abs(found - self.shares @ found)
        return float(self.shares @ (gaps * (gaps > _CHANCE * np.sqrt(own))))

    def estimate(self) -> Estimate | None:
        """None if the runs support none."""
        pf, error = self.surrogate_pf + self.correction, self.error
        if not error < WIDEST_COV * pf:
            return None
        return from_cov(pf, error / pf)
