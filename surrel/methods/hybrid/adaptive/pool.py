"""A sample of the biasing density, with the surrogate's chance of failure at each point."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from surrel._types import Array
from surrel.methods.hybrid.adaptive.surrogate import Belief
from surrel.surrogates.kriging.surface import CAUTION

# A Gaussian's far tail is not to be believed. Near the origin a point can weigh a million times pf,
# so a chance of 1e-6 there would draw all runs. Two guards prevent that. Beyond this many standard
# deviations, a verdict counts as sure.
_SURE = 4.5
# And a safe point's chance is cut if it weighs this many times as much as nearly all that may fail.
_HEAVY, _NEARLY_ALL = 10.0, 0.99
# While a surrogate is rough, its doubt lies towards the origin, where runs show little of the limit
# state. So some draws go where the verdict is least sure, with the weights capped at this quantile
# of the failing points' weights. They are half where the doubt is the second number times pf.
_CAP, _ROUGH = 0.6, 2.0
# The least share of blind draws, which test the surrogate where it has no doubt. Half are blind
# where the doubt is as small as the second share of pf, or where the surrogate is not trusted.
_BLIND, _NEARLY_EXACT = 0.1, 0.01
# Without trust they search the safe side too, in full up to weights of this many times that cap.
_NEAR_SAFE = 20.0
# Blind draws avoid the points whose likelihood ratio is under this share of pf. They don't matter,
# and a solver may well break down there.
_NEGLIGIBLE = 0.002
# The density has lost the failures if it takes this many of its points to give one effective one.
_DEGENERATE = 300


def _tail(scores: Array) -> Array:
    return np.maximum(special.ndtr(-np.abs(scores)) - special.ndtr(-_SURE), 0)


def _shares(sizes: Array) -> Array:
    return sizes / sizes.sum() if sizes.any() else np.full(len(sizes), 1 / len(sizes))


@dataclass(frozen=True)
class Pool:
    """`weights` are the likelihood ratios, divided by the sample's size."""

    points: Array
    weights: Array
    belief: Belief
    _chances: dict[bool, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, u: Array, log_weights: Array, belief: Belief) -> "Pool":
        return cls(u, np.exp(log_weights) / len(u), belief)

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def _cut(self) -> Array:
        cut, plausible = np.ones(len(self)), self.belief.score <= CAUTION
        if plausible.any():
            limit = _HEAVY * np.quantile(self.weights[plausible], _NEARLY_ALL)
            heavy = (self.weights > limit) & ~plausible
            cut[heavy] = (limit / self.weights[heavy]) ** 2
        return cut

    @cached_property
    def wrong(self) -> Array:
        """The chance that each verdict is wrong."""
        return _tail(self.belief.score) * self._cut

    @cached_property
    def p(self) -> Array:
        """The chance of failure."""
        return np.where(self.belief.score <= 0, 1 - self.wrong, self.wrong)

    @cached_property
    def _terms(self) -> tuple[float, Array]:
        """A base, and terms that add to it to give pf. Near 1, the safe side has less variance."""
        base = float(self.weights @ self.p > 0.5)
        return base, self.weights * (self.p - base)

    @property
    def pf(self) -> float:
        return float(np.clip(self._terms[0] + self._terms[1].sum(), 0, 1))

    @cached_property
    def variance(self) -> float:
        """Of `pf`, from the pool's finite size. It is never under that of one unseen point."""
        return float(len(self) * np.var(self._terms[1]) + (self.pf / len(self)) ** 2)

    @cached_property
    def doubts(self) -> Array:
        """What each point adds to the standard error of one ideally drawn run."""
        return self.weights * np.sqrt(self.wrong * (1 - self.wrong))

    @property
    def degenerate(self) -> bool:
        """Whether so few points carry pf that the pool's own error can't be told."""
        return self.variance * len(self) >= _DEGENERATE * self.pf**2

    @cached_property
    def unlearnt(self) -> Array:
        """The part of `wrong` that does not come from the model's own noise."""
        return np.maximum(self.wrong - _tail(self.belief.noise_score) * self._cut, 0)

    @cached_property
    def noise(self) -> float:
        """What the summed doubts would be if the surrogate knew all but the noise."""
        wrong = self.wrong - self.unlearnt
        return float(self.weights @ np.sqrt(wrong * (1 - wrong)))

    @cached_property
    def _cap(self) -> float:
        failing = self.weights[self.belief.score <= 0]
        return float(np.quantile(failing, _CAP)) if len(failing) else math.inf

    @property
    def near_safe(self) -> Array:
        """The weights of the safe points, capped where one is far likelier than any failure."""
        return np.minimum(self.weights, _NEAR_SAFE * self._cap) * (self.belief.score > 0)

    @cached_property
    def plain(self) -> float:
        """The share of the draws that are plain Monte Carlo. A rare event has none.

        Where pf is large they cost little, and keep one wrong verdict from moving the estimate far.
        With the blind draws on the safe side, their share is the standard deviation of a verdict.
        """
        pf = min(float(self.weights @ (self.belief.score <= 0)), self.pf)
        return max(math.sqrt(pf * (1 - pf)) - _BLIND / 2, 0.0)

    def chances(self, trusting: bool) -> Array:
        """Each point's chance in one draw. In proportion to the doubts, it has least variance."""
        if trusting not in self._chances:
            self._chances[trusting] = self._mixed(trusting)
        return self._chances[trusting]

    def _mixed(self, trusting: bool) -> Array:
        alike = _shares(np.minimum(self.weights * len(self), _NEGLIGIBLE * self.pf))
        blind = (alike + _shares(self.weights * self.p)) / 2
        if not trusting:
            blind = (blind + 2 * _shares(self.near_safe)) / 3
        doubt, capped = self.doubts.sum(), np.minimum(1, self._cap / (self.weights + 1e-300))
        share = min(doubt / (doubt + _NEARLY_EXACT * self.pf + 1e-300), 1 - _BLIND)
        share = share if trusting else min(share, 0.5)
        rough = (doubt - self.noise) / (doubt + _ROUGH * self.pf + 1e-300)
        teaching = _shares(self.weights * capped * self.wrong * (1 - self.wrong))
        guided = (1 - rough) * _shares(self.doubts) + rough * teaching
        aimed = share * guided + (1 - share) * blind
        return (1 - self.plain) * aimed + self.plain * _shares(self.weights) + 1e-300

    def run_variance(self, chances: Array) -> float:
        """The variance that the surrogate expects of one run that is drawn with these chances."""
        return float(np.sum(self.doubts**2 / chances))
