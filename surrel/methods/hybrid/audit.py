"""The audit: a random check of a frozen surrogate against the true model.

With weights w, the surrogate's verdicts J, and the true verdicts I at n points drawn with known
chances q,

    pf = sum_i w_i J_i + (1/n) sum_audited w_i (I_i - J_i) / q_i

is unbiased whatever the surrogate. It is the correction of Li, Li and Xiu (2011, eq. 4.17), with
a random choice of points in place of the nearest ones.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrel._types import Array, Indices
from surrel.result import Sample
from surrel.sampling.intervals import Z95, Estimate, from_cov

# The most that the error model may claim of the audit; the rest checks what it is sure of.
_GUIDED = 0.8
# A disagreement that was given a lower chance than this contradicts the error model.
_SHOCK = 1e-3
# Errors that no model predicts and that n points don't show are allowed this share of pf over n.
_UNSEEN = 0.2
# A likelihood ratio, or a correction, under this share of pf is of no account.
_NEGLIGIBLE = 0.002


@dataclass(frozen=True)
class Pool:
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

    @property
    def terms(self) -> Array:
        """Terms that sum to the surrogate's pf, or to pf - 1 where that has less variance."""
        failing = self.g <= 0
        likely = self.weights @ failing > 0.5
        return -self.weights * ~failing if likely else self.weights * failing

    @property
    def pf(self) -> float:
        return float(self.terms.sum() + (self.weights @ (self.g <= 0) > 0.5))

    @property
    def variance(self) -> float:
        """Of `pf`, from the pool's finite size. It is never under that of one unseen point."""
        size = len(self.g)
        return float(size * np.var(self.terms) + (self.pf / size) ** 2)

    @property
    def doubt(self) -> float:
        """The sum of w sqrt(P(wrong)): the standard error of an ideal audit of one point."""
        return float(self.weights @ np.sqrt(self.wrong))

    def audit_size(self, cov: float) -> float:
        """The points that an audit needs, by the error model, for this CoV of its own."""
        if self.pf <= 0:
            return math.inf
        ratio = min(self.doubt / self.pf, 1e100) / cov
        return max(ratio**2 / _GUIDED, _UNSEEN / cov)


def _chances(pool: Pool) -> Array:
    """The variance is least for q in proportion to w sqrt(P(wrong)), if that is to be believed."""
    # All points alike, but for those too unlikely to matter, where a solver may well break down.
    alike = np.minimum(pool.weights * len(pool.g), _NEGLIGIBLE * pool.pf or math.inf) + 1e-300
    alike /= alike.sum()
    failing = pool.weights * (pool.g <= 0)
    blind = (alike + failing / failing.sum()) / 2 if failing.any() else alike
    doubt = pool.doubt
    if not doubt:
        return blind
    # A surrogate that claims to be nearly exact is best tested where it has no doubt.
    guided = min(_GUIDED, doubt / (doubt + 0.01 * pool.pf))
    return guided * pool.weights * np.sqrt(pool.wrong) / doubt + (1 - guided) * blind


class Audit:
    """An audit of one pool, which can be extended until it is precise enough.

    `true` holds the true g where it is already known, and NaN elsewhere; the audit fills it in,
    and runs no point twice.
    """

    def __init__(self, pool: Pool, true: Array | None = None) -> None:
        self.pool = pool
        self.true = np.full(len(pool.g), np.nan) if true is None else true
        self.chances = _chances(pool)
        self.drawn: Indices = np.empty(0, dtype=int)

    def extend(self, run: Callable[[Array], Array], count: int, rng: np.random.Generator) -> None:
        """Draw `count` more points, and `run` the true model at those that are new."""
        # Evenly spaced draws along the order of g keep each point's chance, and balance the sides.
        order = np.argsort(self.pool.g, kind="stable")
        edges = np.cumsum(self.chances[order])
        marks = (np.arange(count) + rng.random(count)) / count * edges[-1]
        drawn = order[np.minimum(np.searchsorted(edges, marks), len(order) - 1)]
        new = np.unique(drawn[np.isnan(self.true[drawn])])
        if len(new):
            self.true[new] = run(self.pool.points[new])
        self.drawn = np.concatenate([self.drawn, drawn])

    @property
    def _errors(self) -> Array:
        """I - J at each draw."""
        return (self.true[self.drawn] <= 0).astype(float) - (self.pool.g[self.drawn] <= 0)

    @property
    def _corrections(self) -> Array:
        return self.pool.weights[self.drawn] * self._errors / self.chances[self.drawn]

    @property
    def correction(self) -> float:
        return float(self._corrections.mean())

    @property
    def contradicted(self) -> bool:
        """Whether the surrogate was wrong where the error model had all but ruled that out."""
        matters = np.abs(self._corrections) > _NEGLIGIBLE * self.pool.pf * len(self.drawn)
        return bool(np.any(matters & (self.pool.wrong[self.drawn] < _SHOCK)))

    def estimate(self, wrong: Array | None = None) -> Estimate:
        """The corrected pf. `wrong` is a second opinion on P(wrong), formed after the audit.

        Few disagreements or none don't show that the variance is small, so it is the largest of
        the one observed and those that the error models predict.
        """
        pool, count = self.pool, len(self.drawn)
        leverage = pool.weights**2 / self.chances
        observed = float(np.var(self._corrections)) * count / max(count - 1, 1)
        models = [pool.wrong] if wrong is None else [pool.wrong, wrong]
        variances = [observed, *(float(leverage @ chances) for chances in models)]
        unseen = _UNSEEN * pool.pf / count
        error = math.sqrt(max(variances) / count + unseen**2 + pool.variance)
        pf = pool.pf + self.correction
        if pf <= 0:
            # A correction that swallows the estimate shows only that the audit was too small.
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
            "points": len(np.unique(self.drawn)),
            "disagreements": len(np.unique(self.drawn[self._errors != 0])),
            "expected_disagreements": float(self.pool.wrong[np.unique(self.drawn)].sum()),
            "correction": self.correction,
        }

    def sample(self) -> Sample:
        """The pool with the true values that are known, and its failures scaled to the estimate."""
        pool = self.pool
        g = np.where(np.isnan(self.true), pool.g, self.true)
        total, pf = pool.weights @ (g <= 0), self.estimate().pf
        return Sample(pool.points, pool.weights * (pf / total if total and pf else 1.0), g)
