"""What the classic samplers share: a mean of independent terms, sampled to a target CoV."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from surrel._checks import check_count, check_positive
from surrel._types import Array
from surrel.evaluation.evaluator import BudgetExhausted, Evaluator
from surrel.result import Sample, Status
from surrel.sampling.cross_entropy.final import LEAST_EFFECTIVE
from surrel.sampling.density import effective_size
from surrel.sampling.intervals import Estimate, from_cov, importance

# A CoV from fewer terms than the first batch is too noisy. Later batches keep workers busy.
_FIRST_BATCH, _LEAST_BATCH = 100, 20
# If one term is a large share of the sum, larger ones may not have been drawn yet. So sampling
# continues until that share is this many times smaller than the target CoV.
_HEAVY_MARGIN = 2.5
# Limits on memory, as points times variables: for one batch, and for the result's sample.
_CHUNK, _KEPT = 2**21, 2**22


def check_target(target_cov: float | None, max_samples: int) -> None:
    if target_cov is not None:
        check_positive("target_cov", target_cov)
    check_count("max_samples", max_samples, least=_FIRST_BATCH)


@dataclass
class Failures:
    """The failed points of the first batches, for the result's `Sample`."""

    batches: list[tuple[Array, Array, Array]] = field(default_factory=list)
    count: int = 0
    numbers: int = 0

    def add(self, u: Array, weights: Array, g: Array) -> Array:
        """Note a batch, and return its terms: the weights where it failed."""
        failed = g <= 0
        if self.numbers < _KEPT:
            self.batches.append((u[failed], weights[failed], g[failed]))
            self.count += len(u)
            self.numbers += self.batches[-1][0].size
        return weights[failed]

    def sample(self) -> Sample:
        u, weights, g = map(np.concatenate, zip(*self.batches, strict=True))
        return Sample(u, weights / self.count, g, 0.0)


def _estimate(terms: Array, count: int) -> Estimate:
    found = importance(terms, count)
    if found.cov is None or found.cov >= 1 / count or np.all(terms == 1):
        return found
    # Even if all terms are nearly equal, a rare one may differ. So the CoV is at least 1 / count.
    return from_cov(found.pf, 1 / count, max(count - 1, 1))


def average(
    model: Evaluator,
    draw: Callable[[int, float], Array],
    *,
    target_cov: float | None,
    max_samples: int,
    calls_each: float = 1,
    patience: float = math.inf,
) -> tuple[Estimate, Status]:
    """The mean of the terms that `draw(count, pf so far)` gives; it may leave out zeros.

    `calls_each` is a generous guess at one term's cost. Sampling ends after `patience` terms if
    all were zero.
    """
    terms, count, found = np.empty(0), 0, Estimate(0.0)
    wanted, limit = _FIRST_BATCH, None
    chunk = max(int(_CHUNK / model.dimension / calls_each), _LEAST_BATCH)
    while wanted and limit is None:
        size = int(min(wanted, chunk, max_samples - count, model.remaining / calls_each))
        if not size:
            limit = "max_samples" if count == max_samples else "max_calls"
            break
        try:
            batch = draw(size, found.pf)
        except BudgetExhausted:
            limit = "max_calls"
            break
        terms, count = np.append(terms, batch[batch > 0]), count + size
        found = _estimate(terms, count)
        model.report(found.pf)
        if target_cov is None:
            wanted = min(count, max_samples - count)
        elif count < _FIRST_BATCH or effective_size(terms) < LEAST_EFFECTIVE:
            wanted = count if len(terms) or count < patience else 0
        else:
            heaviest = float(terms.max() / terms.sum())
            ratio = max(
                ((found.cov or 0.0) / target_cov) ** 2, _HEAVY_MARGIN * heaviest / target_cov
            )
            wanted = 0 if ratio <= 1 else max(int(min(ratio - 1, 1) * count), _LEAST_BATCH)
    if not count:
        raise BudgetExhausted
    status: Status = "ok"
    if not len(terms):
        status = "no_failure_found"
        model.warn(f"None of {count:,} samples met failure, so there is no estimate.")
    elif effective_size(terms) < LEAST_EFFECTIVE:
        status = "not_converged"
        model.warn(
            f"About {effective_size(terms):.0f} samples carry the estimate, so its interval may "
            "be too narrow. With many variables or a strongly curved limit state, use 'subset'."
        )
    if limit == "max_calls" or (limit and status == "ok"):
        status = "budget_exhausted"
        model.warn(f"{limit} ended the sampling at {count:,} samples, short of its target.")
    return found, status
