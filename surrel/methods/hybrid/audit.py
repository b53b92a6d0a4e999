"""The audit: a random check of a frozen surrogate against the true model.

With weights w, the surrogate's verdicts J, and the true verdicts I at n points drawn with known
chances q,

    pf = sum_i w_i J_i + (1/n) sum_audited w_i (I_i - J_i) / q_i

is the correction of Li, Li and Xiu (2011, eq. 4.17), with a random choice of points in place of the
nearest ones. Where the model is noisy, J is the predicted chance of failure, which leaves the
audit less to correct.

One audit of a fixed size is unbiased for any surrogate. But a small one can miss an error that is
rare under q, and its variance must then come from the surrogate's own error model. And an audit
that contradicts the surrogate is learnt from and made afresh, while one that misses the error is
kept. So a part of such an error stays in the result. `Audit.missable` says how large it can be.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from surrel._summary import percent
from surrel._types import Array, Indices, Mask
from surrel.result import Sample
from surrel.sampling.intervals import Z95, Estimate, from_cov

# The guided draws go where the error model expects wrong verdicts, and take at most this share. The
# others are blind: they check the points that the error model is sure of.
_GUIDED = 0.8
# A large audit needs only about this many blind draws, so it may be guided up to the second share.
_BLIND, _MOST_GUIDED = 20, 0.95
# The least share of guided draws that an audit is allowed.
_LEAST_GUIDED = 0.3
# Where the doubt is as small as this share of pf, half of the draws are blind.
_NEARLY_EXACT = 0.01
# From this many disagreements on, their own spread gives the variance to about a fifth.
_ENOUGH = 20
# The draws are spread as if the errors were this much larger. That costs about 3% more runs if the
# error model is right, and saves most of a second audit if it is too sure.
_LEEWAY = 1.3
# A disagreement that was given a lower chance than this contradicts the error model.
_CONTRADICTING = 1e-3
# An audit of n points allows this share of pf, over n, for errors that neither the error model nor
# the draws have shown.
_UNSEEN = 0.2
# A likelihood ratio, or a correction, under this share of pf is of no account.
_NEGLIGIBLE = 0.002
# A point counts as seldom drawn if one wrong verdict there would move the estimate by this share.
_SELDOM = 0.15
# An audit that needs no trust in the error model searches the safe side too. It does so in full up
# to weights of this many times those of the failures, and with this share of its blind draws.
_NEAR_SAFE, _SAFE_SHARE = 10.0, 0.7
# An error is missed in one audit of 20 if this many draws are expected to hit it: ln 20.
_HITS = 3.0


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
    noise
        The part of that chance which comes from the model's own noise.
    """

    points: Array
    weights: Array
    g: Array
    wrong: Array
    noise: Array | float = 0.0

    @cached_property
    def expected(self) -> Array:
        """J: the chance that the surrogate gives each point of failing."""
        return np.where(self.g <= 0, 1 - self.noise, self.noise)

    def squared_errors(self, wrong: Array) -> Array:
        """The mean of (I - J)^2, if each verdict is wrong with this chance."""
        return wrong * (1 - 2 * self.noise) + self.noise**2

    def without_doubt(self) -> "Pool":
        """The pool of a surrogate that knows all but the noise."""
        return dataclasses.replace(self, wrong=self.noise + np.zeros(len(self.g)))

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
        return float(self.weights @ np.sqrt(self.squared_errors(self.wrong)))

    def audit_size(self, cov: float) -> float:
        """The points that an audit needs, by the error model, for this CoV of its own."""
        if self.pf <= 0:
            return math.inf
        ratio = min(self.doubt / self.pf, 1e100) / cov
        return max(min(ratio**2 / _GUIDED, ratio**2 / _MOST_GUIDED + _BLIND), _UNSEEN / cov)


def _near_safe(pool: Pool) -> Array:
    """The weights of the safe points, capped where a point is far likelier than any failure."""
    failing = pool.g <= 0
    cap = _NEAR_SAFE * np.quantile(pool.weights[failing], 0.95) if failing.any() else 0.0
    return np.minimum(pool.weights, cap) * ~failing


def _chances(pool: Pool, most_guided: float, trusting: bool) -> Array:
    """The variance is least for q in proportion to w sqrt(P(wrong)), if that is to be believed."""
    # Half of the blind draws take all points alike. They avoid only the points that are too
    # unlikely to matter, where a solver may well break down.
    alike = np.minimum(pool.weights * len(pool.g), _NEGLIGIBLE * pool.pf or math.inf) + 1e-300
    alike /= alike.sum()
    failing = pool.weights * (pool.g <= 0)
    blind = (alike + failing / failing.sum()) / 2 if failing.any() else alike
    if not trusting and (safe := _near_safe(pool)).any():
        # A hidden failure on the safe side is the rarer find, so most blind draws go there.
        blind = (1 - _SAFE_SHARE) * blind + _SAFE_SHARE * safe / safe.sum()
    doubt = pool.doubt
    if not doubt:
        return blind
    # A surrogate that claims to be nearly exact is best tested where it has no doubt.
    guided = min(most_guided, doubt / (doubt + _NEARLY_EXACT * pool.pf))
    wider = special.ndtr(special.ndtri(pool.wrong) / _LEEWAY) if np.any(pool.noise) else pool.wrong
    doubts = pool.weights * np.sqrt(pool.squared_errors(wider))
    return guided * doubts / doubts.sum() + (1 - guided) * blind


def guided_share(need: float, least: int) -> float:
    """The share of an audit to guide, if the error model needs `need` of at least `least` draws."""
    if need > least:
        return max(_GUIDED, _MOST_GUIDED * (1 - _BLIND / need))
    return float(np.clip(_LEEWAY * need / least, _LEAST_GUIDED, _GUIDED))


class Audit:
    """An audit of one pool, which can be extended until it is precise enough.

    Parameters
    ----------
    guided
        The largest share of the draws that may go where the error model has its doubts.
    trusting
        Whether the interval may lean on the error model for what the draws could have missed.

    Attributes
    ----------
    true
        The true g at the points that were run, and NaN elsewhere. No point is run twice.
    skipped
        The draws at which the model gave no answer. They count as never drawn.
    elsewhere
        The draws that check the same surrogate at the other values of a sweep.
    """

    def __init__(self, pool: Pool, *, guided: float = _GUIDED, trusting: bool = True) -> None:
        self.pool, self.trusting = pool, trusting
        self.true = np.full(len(pool.g), np.nan)
        self.chances = _chances(pool, guided, trusting)
        self.skipped = self.elsewhere = 0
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

        It is for an error among the typical points that the surrogate is sure will fail. Without
        trust, it is also for one on the safe side nearby.
        """
        pool = self.pool
        sure = np.flatnonzero((pool.g <= 0) & (pool.wrong < _CONTRADICTING))
        sure = sure if len(sure) else np.flatnonzero(pool.g <= 0)
        if not len(sure) or not len(self.drawn) or not pool.weights[sure].sum():
            return 1.0
        attention = self.chances[sure].sum() / pool.weights[sure].sum() * pool.pf
        if not self.trusting and (safe := _near_safe(pool)).any():
            attention = min(attention, self.chances[safe > 0].sum() / safe.sum() * pool.pf)
        return min(float(-math.expm1(-_HITS / len(self.drawn)) / attention), 1.0)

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

    def estimate(self, squared_errors: Array | None = None, left_out: float = 0.0) -> Estimate:
        """The corrected pf. `squared_errors` is a second opinion on them, formed after the audit.

        Few disagreements or none don't show that the variance is small, so it is the largest of
        the one observed and those that the error models predict. `left_out` is a further error.
        """
        pool, count = self.pool, len(self.drawn)
        if not count:
            return Estimate(min(max(pool.pf, 0.0), 1.0))
        leverage = pool.weights**2 / self.chances
        observed = float(np.var(self._corrections)) * count / max(count - 1, 1)
        models = [pool.squared_errors(pool.wrong), squared_errors]
        variances = [observed, *(float(leverage @ each) for each in models if each is not None)]
        if np.any(pool.noise) and np.count_nonzero(self._disagrees) >= _ENOUGH:
            variances = [observed]
        unseen = _UNSEEN * pool.pf / (count + self.elsewhere)
        if not self.trusting:
            # Rare hits have a skewed sum, so the interval allows for one more like the largest.
            largest = np.abs(self._corrections).max() / count
            unseen = math.hypot(self.missable * pool.pf / Z95, largest)
        error = math.sqrt(max(variances) / count + unseen**2 + left_out**2 + pool.variance)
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

    def split(self, squared_errors: Array) -> tuple[Array, float]:
        """The errors at the points that such an audit may well draw, and the sum of the others.

        One wrong verdict at a seldom drawn point would have contradicted the surrogate. So in an
        audit that is kept, those points add no variance, but their errors stay uncorrected.
        """
        pool = self.pool
        rare = pool.weights > _SELDOM * pool.pf * self.chances * len(self.drawn)
        return squared_errors * ~rare, float(pool.weights[rare] @ squared_errors[rare])

    def summary(self) -> dict[str, Any]:
        """What a result's details show of the audit."""
        return {
            "points": self.checked,
            "disagreements": len(np.unique(self.drawn[self._disagrees])),
            "expected_disagreements": float(self.pool.wrong[np.unique(self.drawn)].sum()),
            "correction": self.correction,
            "missable": self.missable,
            "sentence": self._sentence(),
        }

    def _sentence(self) -> str:
        size = "of any size" if self.missable >= 1 else f"of up to {percent(self.missable)} of pf"
        head = f"These {self.checked:,} random runs could have missed an error {size}"
        if not self.trusting:
            return f"{head}; the interval allows for that, and needs no trust in the surrogate."
        return (
            f"{head} where the surrogate is sure of itself, so the interval also depends on "
            "the surrogate's own error estimate; a larger audit_samples checks more."
        )

    def sample(self) -> Sample:
        """The pool with the true values that are known, and its failures scaled to the estimate."""
        pool = self.pool
        g = np.where(np.isnan(self.true), pool.g, self.true)
        total, pf = pool.weights @ (g <= 0), self.estimate().pf
        return Sample(pool.points, pool.weights * (pf / total if total and pf else 1.0), g)
