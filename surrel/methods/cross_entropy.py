"""Cross-entropy importance sampling (Rubinstein; as in Li, Li and Xiu 2011, section 3.2)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surrel._checks import check_count, check_fraction, check_number
from surrel._types import Array
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Method, Outcome
from surrel.result import Sample, Status
from surrel.sampling.density import Isotropic, effective_size
from surrel.sampling.gaussian import GaussianFamily
from surrel.sampling.intervals import Estimate, binomial, importance
from surrel.sampling.levels import EliteRule, Path, descend

# Under this many effective failures the estimated variance is itself too noisy to trust.
_LEAST_EFFECTIVE = 20


@dataclass(frozen=True, kw_only=True)
class CrossEntropy(Method):
    """Move a density towards failure level by level, then sample it afresh.

    Parameters
    ----------
    samples, final_samples
        Points at each level, and in the final estimate (the paper's M).
    elite_fraction
        The share of each level's points that the next density is fitted to (rho).
    variance_floor
        The least variance of a Gaussian in any direction; 0 is the unguarded textbook method.
    """

    samples: int = 2000
    final_samples: int = 4000
    elite_fraction: float = 0.05
    variance_floor: float = 1.0
    max_levels: int = 30

    def __post_init__(self) -> None:
        check_count("samples", self.samples, least=10)
        check_count("final_samples", self.final_samples, least=10)
        check_fraction("elite_fraction", self.elite_fraction)
        check_number("variance_floor", self.variance_floor, least=0)
        check_count("max_levels", self.max_levels)

    @property
    def name(self) -> str:
        return "ce"

    def find_density(
        self,
        dimension: int,
        values: Callable[[Array], Array],
        rng: np.random.Generator,
        can_afford: Callable[[int], bool],
    ) -> Path:
        """The levels alone, with g from `values`: the true model, or a corrected surrogate."""
        return descend(
            Isotropic(dimension),
            GaussianFamily(self.variance_floor),
            EliteRule(self.elite_fraction),
            values,
            samples=self.samples,
            max_levels=self.max_levels,
            rng=rng,
            can_afford=can_afford,
        )

    def run(self, model: Evaluator, rng: np.random.Generator) -> Outcome:
        model.stage = "levels"
        # A level is worth its calls only if some are left to sample the density that it gives.
        path = self.find_density(
            model.dimension, model, rng, lambda count: model.remaining >= 1.25 * count
        )
        model.stage = "final sample"
        u = path.density.sample(model.affordable(self.final_samples), rng)
        return conclude(model, path, u, model(u), cut_short=len(u) < self.final_samples)


def conclude(model: Evaluator, path: Path, u: Array, g: Array, *, cut_short: bool) -> Outcome:
    """The estimate from a final sample of `path.density`, with the status that it has earned."""
    weights = np.exp(path.density.log_weights(u))
    terms = weights[g <= 0]
    found = importance(terms, len(u))
    status: Status = "ok"
    if not len(terms):
        found = binomial(0, len(u)) if not path.levels else Estimate(0.0)
        status = "no_failure_found"
        model.warn("No point of the final sample failed, so there is no estimate.")
    elif path.ending in ("stalled", "max_levels"):
        status = "not_converged"
        model.warn("The levels stopped short of failure. The interval may be too narrow.")
    elif effective_size(terms) < _LEAST_EFFECTIVE:
        status = "not_converged"
        model.warn(
            f"The estimate rests on about {effective_size(terms):.0f} effective points. "
            "Use more samples, or another method."
        )
    if cut_short or path.ending == "budget":
        status = "budget_exhausted"
        model.warn("max_calls cut the sampling short.")
    model.report(found.pf)
    return Outcome(found, status, {"levels": path.levels}, Sample(u, weights / len(u), g))
