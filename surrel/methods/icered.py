"""Improved cross entropy in the failure-informed subspace (iCEred)."""

import dataclasses
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from surrel._checks import check_count, check_positive
from surrel._types import Array
from surrel.errors import InputError
from surrel.evaluation.evaluator import Evaluator
from surrel.evaluation.gradients import gradient
from surrel.methods.base import Outcome
from surrel.methods.improved_ce import ImprovedCrossEntropy
from surrel.sampling.cross_entropy.smooth import INDICATORS, typical_size
from surrel.sampling.density import effective_size, normalised
from surrel.sampling.informed import Subspace, choose, informed_subspace

_STAGE = "finite differences"

# Remark 4.1 asks for alpha r ln(d) gradients, with alpha from 2 to 10. Finite differences are
# expensive, so they take the lower end.
_ALPHA, _ALPHA_BY_DIFFERENCES = 10, 2
# ln(d) counts as at least this. In two variables the rule would ask for only 7 gradients.
_LEAST_LOG_DIMENSION = 4
# One level's finite differences get at most this share of the calls left, as more levels follow.
_GRADIENT_SHARE = 1 / 8


@dataclass(frozen=True, kw_only=True)
class ICEred(ImprovedCrossEntropy):
    """Fit each level's density only in the few directions that the gradients point along.

    `ICEred(rules="paper", variance_floor=0)` is the paper's own algorithm.
    The result's details hold `levels`, `ranks` and `spectra`, and the last `basis` as `(d, r)`.

    Parameters
    ----------
    tolerance
        The bound on the Kullback-Leibler error from the directions that are left out (epsilon).
        A smaller value gives a higher rank.
    samples
        Points at each level (N). None takes 250, or 1,000 for a mixture, or what `max_calls`
        allows.
    gradient_samples
        The most gradients at a level. None takes 10 r ln(d) for the rank r so far, and at least
        40 r; or a fifth of that, if they come from finite differences (Remark 4.1).
    family
        The density within the subspace: "gaussian", or "gm" for several failure modes.
    target_cov, max_samples
        Refine to this coefficient of variation (section 4.2); None does not refine.
    rules
        As for `ImprovedCrossEntropy`. With "paper" the rank has no upper limit, and
        `gradient_samples=None` takes a gradient at every point.
    indicator, weight_cov, components, variance_floor, max_levels
        As for `ImprovedCrossEntropy`.

    Raises
    ------
    InputError
        If an option is unknown, is out of its range, or does not apply with the others.

    References
    ----------
    Uribe, Papaioannou, Marzouk and Straub, Cross-entropy-based importance sampling with
    failure-informed dimension reduction for rare event simulation, Algorithms 1 and 2.

    Examples
    --------
    >>> problem = sr.catalog.get("uribe-plane-358").problem  # 358 variables; pf is 0.00023
    >>> result = sr.estimate(problem, sr.ICEred(target_cov=0.02), rng=1)
    >>> print(f"{result.pf:.4f}", result.details["ranks"][-1])
    0.0002 1
    """

    tolerance: float = 0.01
    gradient_samples: int | None = None

    _families: ClassVar[tuple[str, ...]] = ("gaussian", "gm")

    can_skip: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("tolerance", self.tolerance)
        if self.gradient_samples is not None:
            check_count("gradient_samples", self.gradient_samples)
            if self.gradient_samples > (samples := self.level_size(1)):
                raise InputError(
                    f"'gradient_samples' must be at most 'samples', which is {samples}, "
                    f"not {self.gradient_samples}."
                )

    @property
    def name(self) -> str:
        return "icered"

    def _default_size(self, dimension: int) -> int:
        return 250 if self.family == "gaussian" else 1000

    def run(self, model: Evaluator, rng: np.random.Generator) -> Outcome:
        finder = _Finder(self, model, rng)
        outcome = self._run(model, rng, finder)
        found = finder.subspaces
        spent = model.calls_by_stage.get(_STAGE)
        if spent and not any(_STAGE in warning.lower() for warning in model.warnings):
            model.warn(
                f"The problem has no gradient, so finite differences took {spent:,} of the "
                f"{model.calls:,} calls, {model.dimension:,} for each gradient. Give it a "
                "gradient, lower gradient_samples, or use a method that needs none."
            )
        if finder.rank_too_high and outcome.status != "ok":
            model.warn("Failure depends on more directions than the samples can fit a density in.")
        details = {
            "ranks": [each.basis.shape[1] for each in found],
            "spectra": [each.spectrum.tolist() for each in found],
            "basis": found[-1].basis if found else np.empty((model.dimension, 0)),
        }
        return dataclasses.replace(outcome, details={**outcome.details, **details})


class _Finder:
    """Finds each level's subspace from the gradients at some of its points, and keeps them all."""

    def __init__(self, method: ICEred, model: Evaluator, rng: np.random.Generator) -> None:
        self.method, self.model, self.rng = method, model, rng
        self.subspaces: list[Subspace] = []
        self.rank_too_high = False

    def _gradient_count(self) -> int:
        model, count = self.model, self.method.gradient_samples
        exact = model.problem.gradient is not None
        if count is None and self.method.rules == "paper":
            count = self.method.level_size(model.dimension)
        elif count is None:
            rank = self.subspaces[-1].basis.shape[1] if self.subspaces else 1
            alpha = _ALPHA if exact else _ALPHA_BY_DIFFERENCES
            count = math.ceil(alpha * rank * max(math.log(model.dimension), _LEAST_LOG_DIMENSION))
        affordable = _GRADIENT_SHARE * model.remaining / model.dimension
        return count if exact else int(min(count, affordable))

    def _scores(self, u: Array, g: Array, weights: Array, width: float) -> tuple[Array, Array]:
        """Gradients of the log indicator at the points that matter most, and their weights."""
        model, count = self.model, self._gradient_count()
        slopes = INDICATORS[self.method.indicator].slope(g, width)
        sizes = np.where(np.isfinite(g), weights * slopes**2, 0.0)
        if not count or not sizes.any():
            return u[:0], weights[:0]
        if self.method.rules == "paper" and count >= len(g):
            sizes = np.isfinite(g).astype(float)
        chosen, chances = choose(sizes, count, self.rng)
        gradients = gradient(model, u[chosen], g[chosen])
        with np.errstate(over="ignore"):
            scores = gradients * slopes[chosen, None] / width
        # The square of a larger score would overflow.
        usable = np.abs(scores).max(axis=1) < 1e100
        return scores[usable], (weights[chosen] / chances)[usable]

    def __call__(self, u: Array, g: Array, log_weights: Array, level: float) -> Array:
        weights = normalised(log_weights)
        scores, masses = self._scores(u, g, weights, level or typical_size(g))
        if scores.any():
            # Each fitted direction adds about 1 / (effective size) to the variance of the next log
            # weights. A rank of half the effective size keeps the sum under 1/2.
            most = max(int(effective_size(weights) / 2), 2)
            limit = None if self.method.rules == "paper" else most
            found = informed_subspace(scores, masses, self.method.tolerance, limit)
            self.rank_too_high = found.basis.shape[1] >= most
        elif self.subspaces and self.subspaces[-1].spectrum.size:
            found = Subspace(self.subspaces[-1].basis, np.empty(0))
        else:
            # Without any gradient, the only known direction is that of the points' weighted mean.
            drift = weights @ u
            found = Subspace(drift[:, None] / np.linalg.norm(drift), np.empty(0))
        self.subspaces.append(found)
        return found.basis
