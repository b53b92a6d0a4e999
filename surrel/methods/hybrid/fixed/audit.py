"""The audit: a random check of a frozen surrogate against the true model.

With weights w, the surrogate's verdicts J, and the true verdicts I at n points drawn with known
chances q,

    pf = sum_i w_i J_i + (1/n) sum_audited w_i (I_i - J_i) / q_i

is the correction of Li, Li and Xiu (2011, eq. 4.17), with a random choice of points in place of the
nearest ones.

One audit of a fixed size is unbiased for any surrogate. But a small one can miss an error that is
rare under q, and its variance must then come from the surrogate's own error model. And an audit
that contradicts the surrogate is learnt from and made afresh, while one that misses the error is
kept. So a part of such an error stays in the result. `Audit.missable` says how large it can be.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from surrel._types import Array, Indices, Mask
from surrel.methods.hybrid.assurance import HITS, UNSEEN, what_it_misses
from surrel.result import Sample
from surrel.sampling.intervals import Z95, Estimate, from_cov

# The guided draws go where the error model expects wrong verdicts, and take at most this share. The
# others are blind: they check the points that the error model is sure of.
_GUIDED = 0.8
# Where the doubt is as small as this share of pf, half of the draws are blind.
_NEARLY_EXACT = 0.01
# A disagreement that was given a lower chance than this contradicts the error model.
_CONTRADICTING = 1e-3
# A likelihood ratio, or a correction, under this share of pf is of no account.
_NEGLIGIBLE = 0.002


@dataclass(frozen=True)
class AuditPool:
    """A large sample of the biasing density, judged by the surrogate.

    Attributes
    ----------
    weights
        The likelihood ratios, divided by the sample's size.
    g
        The surrogate's values.
    wrong
        The chance, by the error model, that the sign of each `g` is wrong.
    """

    points: Array
    weights: Array
    g: Array
    wrong: Array

    @cached_property
    def expected(self) -> Array:
        """J: 1 where the surrogate fails, and 0 elsewhere."""
        return (self.g <= 0).astype(float)

    @cached_property
    def terms(self) -> Array:
        """Terms that sum to the surrogate's pf, or to pf - 1 where that has less variance."""
        return self.weights * (self.expected - (self.weights @ self.expected > 0.5))

    @property
    def pf(self) -> float:
        return float(self.terms.sum() + (self.weights @ self.expected > 0.5))

    @property
    def variance(self) -> float:
        """Of `pf`, from the pool's finite size. It is never under that of one unseen point."""
        size = len(self.g)
        return float(size * np.var(self.terms) + (self.pf / size) ** 2)

    @cached_property
    def doubt(self) -> float:
        """The sum of w sqrt(P(wrong)): the standard error of an ideal audit of one point."""
        return float(self.weights @ np.sqrt(self.wrong))


def _chances(pool: AuditPool) -> Array:
    """The variance is least for q in proportion to w sqrt(P(wrong)), if that is to be believed."""
    # Half of the blind draws take all points alike. They avoid only the points that are too
    # unlikely to matter, where a solver may well break down.
    alike = np.minimum(pool.weights * len(pool.g), _NEGLIGIBLE * pool.pf or math.inf) + 1e-300
    alike /= alike.sum()
    failing = pool.weights * (pool.g <= 0)
    blind = (alike + failing / failing.sum()) / 2 if failing.any() else alike
    doubt = pool.doubt
    if not doubt:
        return blind
    # A surrogate that claims to be nearly exact is best tested where it has no doubt.
    guided = min(_GUIDED, doubt / (doubt + _NEARLY_EXACT * pool.pf))
    doubts = pool.weights * np.sqrt(pool.wrong)
    return guided * doubts / doubts.sum() + (1 - guided) * blind


class Audit:
    """An audit of one pool, which can be extended until it is precise enough.

    Attributes
    ----------
    true
        The true g at the points that were run, and NaN elsewhere. No point is run twice.
    skipped
        The draws at which the model gave no answer. They count as never drawn.
    """

    def __init__(self, pool: AuditPool) -> None:
        self.pool = pool
        self.true = np.full(len(pool.g), np.nan)
        self.chances = _chances(pool)
        self.skipped = 0
        self._tried = np.zeros(len(pool.g), dtype=bool)
        self.drawn: Indices = np.empty(0, dtype=int)

    def extend(self, run: Callable[[Array], Array], count: int, rng: np.random.Generator) -> None:
        """Draw `count` more points, and `run` the true model at those that are new."""
        drawn, new = self.draw(count, rng)
        self.record(drawn, new, run(self.pool.points[new]) if len(new) else np.empty(0))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Indices, Indices]:
        """The numbers of `count` more points, and of those among them that have yet to be run."""
        # Evenly spaced draws along the order of g keep each point's chance, and balance the sides.
        order = np.argsort(self.pool.g, kind="stable")
        edges = np.cumsum(self.chances[order])
        marks = (np.arange(count) + rng.random(count)) / count * edges[-1]
        drawn = order[np.minimum(np.searchsorted(edges, marks), len(order) - 1)]
        return drawn, np.unique(drawn[~self._tried[drawn]])

    def record(self, drawn: Indices, new: Indices, g: Array) -> None:
        """Add a draw, with the true model's values at its new points."""
        self.true[new], self._tried[new] = g, True
        answered = ~np.isnan(self.true[drawn])
        self.drawn = np.concatenate([self.drawn, drawn[answered]])
        self.skipped += int(np.count_nonzero(~answered))

    @property
    def checked(self) -> int:
        """The points at which the true model has answered."""
        return len(np.unique(self.drawn))

    @property
    def _disagrees(self) -> Mask:
        return (self.true[self.drawn] <= 0) != (self.pool.g[self.drawn] <= 0)

    @property
    def missable(self) -> float:
        """The share of pf that could be wrongly judged, and be missed by one such audit in 20.

        It is for an error among the typical points that the surrogate is sure will fail.
        """
        pool = self.pool
        sure = np.flatnonzero((pool.g <= 0) & (pool.wrong < _CONTRADICTING))
        sure = sure if len(sure) else np.flatnonzero(pool.g <= 0)
        if not len(sure) or not len(self.drawn) or not pool.weights[sure].sum():
            return 1.0
        attention = self.chances[sure].sum() / pool.weights[sure].sum() * pool.pf
        return min(float(-math.expm1(-HITS / len(self.drawn)) / attention), 1.0)

    @property
    def _errors(self) -> Array:
        """I - J at each draw."""
        return (self.true[self.drawn] <= 0) - self.pool.expected[self.drawn]

    @property
    def _corrections(self) -> Array:
        return self.pool.weights[self.drawn] * self._errors / self.chances[self.drawn]

    @property
    def correction(self) -> float:
        return float(self._corrections.mean()) if len(self.drawn) else 0.0

    @property
    def contradicted(self) -> bool:
        """Whether the surrogate was wrong where the error model had all but ruled that out."""
        matters = np.abs(self._corrections) > _NEGLIGIBLE * self.pool.pf * len(self.drawn)
        return bool(
            np.any(matters & self._disagrees & (self.pool.wrong[self.drawn] < _CONTRADICTING))
        )

    def estimate(self, squared_errors: Array | None = None) -> Estimate:
        """The corrected pf. `squared_errors` is a second opinion on them, formed after the audit.

        Few disagreements or none don't show that the variance is small, so it is the largest of
        the one observed and those that the error models predict.
        """
        pool, count = self.pool, len(self.drawn)
        if not count:
            return Estimate(min(max(pool.pf, 0.0), 1.0))
        leverage = pool.weights**2 / self.chances
        observed = float(np.var(self._corrections)) * count / max(count - 1, 1)
        models = [pool.wrong, squared_errors]
        variances = [observed, *(float(leverage @ each) for each in models if each is not None)]
        unseen = UNSEEN * pool.pf / count
        error = math.sqrt(max(variances) / count + unseen**2 + pool.variance)
        pf = pool.pf + self.correction
        if pf <= 0:
            # A correction that cancels the whole estimate shows only that the audit was too small.
            high = min(pool.pf + Z95 * error, 1.0)
            return Estimate(min(max(pool.pf, 0.0), 1.0), None, (0.0, high) if high else None)
        found = from_cov(pf, error / pf)
        assert found.interval is not None
        # Where the error exceeds the estimate, a lognormal's upper end falls short of it.
        high = min(max(found.interval[1], pf + Z95 * error), 1.0)
        return Estimate(found.pf, found.cov, (found.interval[0], high))

    def summary(self) -> dict[str, Any]:
        """What a result's details show of the audit."""
        return {
            "points": self.checked,
            "disagreements": len(np.unique(self.drawn[self._disagrees])),
            "expected_disagreements": float(self.pool.wrong[np.unique(self.drawn)].sum()),
            "correction": self.correction,
            "missable": self.missable,
            "sentence": what_it_misses(self.checked, self.missable),
        }

    def sample(self) -> Sample:
        """The pool with the true values that are known, and its failures scaled to the estimate."""
        pool = self.pool
        g = np.where(np.isnan(self.true), pool.g, self.true)
        total, pf = pool.weights @ (g <= 0), self.estimate().pf
        return Sample(pool.points, pool.weights * (pf / total if total and pf else 1.0), g)
