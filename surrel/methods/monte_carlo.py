"""Crude Monte Carlo."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from surrel._checks import check_count, check_positive
from surrel._types import Array
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Method, Outcome
from surrel.result import Sample, Status
from surrel.sampling.intervals import binomial

# Limits on memory, as points times variables: for one batch, and for the result's sample.
_CHUNK, _KEPT = 30_000, 2**19
# When the kept sample is full, only this share of it stays: the points with the lowest g.
_LOWEST_SHARE = 0.1
# The CoV is not trusted with fewer points or failures than these. No batch is smaller either.
_LEAST_POINTS, _LEAST_FAILURES = 100, 10
# A batch is this share of the points that seem to be needed, so that it rarely has too many.
_BATCH_SHARE = 0.8
# The history gets an entry each time the sample has grown by this factor, which keeps it short.
_REPORT_GROWTH = 1.05


class _Lowest:
    """Keeps the points whose g is under a ceiling, and lowers it when there are too many."""

    def __init__(self, dimension: int, room: int) -> None:
        self._points: list[Array] = [np.empty((0, dimension))]
        self._g: list[Array] = [np.empty(0)]
        self._room, self._ceiling = room, math.inf
        self._kept = self._seen = 0

    def _keep(self, u: Array, g: Array) -> None:
        if self._ceiling < math.inf:
            # An infinite g marks a failed run. Those are kept, to report their probability.
            low = np.flatnonzero((g <= self._ceiling) | np.isinf(g))
            u, g = u.take(low, axis=0), g[low]
        self._points.append(u)
        self._g.append(g)
        self._kept += len(g)

    def add(self, u: Array, g: Array) -> None:
        if self._kept > self._room:
            return
        self._seen += len(g)
        self._keep(u, g)
        if self._kept > self._room:
            whole = self.sample()
            self._ceiling = max(float(np.quantile(whole.g, _LOWEST_SHARE, method="lower")), 0.0)
            self._points, self._g, self._kept = [], [], 0
            self._keep(whole.points, whole.g)

    def sample(self) -> Sample:
        weights = np.full(self._kept, 1 / self._seen)
        return Sample(np.vstack(self._points), weights, np.concatenate(self._g), self._ceiling)


@dataclass(frozen=True, kw_only=True)
class MonteCarlo(Method):
    """Sample the variables themselves, in chunks, with an exact binomial interval.

    Parameters
    ----------
    target_cov
        Stop at this coefficient of variation. None runs all of `max_samples`.
    max_samples
        The most points to draw.

    Raises
    ------
    InputError
        If an option is unknown or out of its range.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "S >= R")  # pf is 0.00135
    >>> result = sr.estimate(problem, sr.MonteCarlo(target_cov=0.03), rng=1)
    >>> print(f"{result.pf:.3f}", result.status)
    0.001 ok
    """

    target_cov: float | None = 0.05
    max_samples: int = 10_000_000

    can_skip: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.target_cov is not None:
            check_positive("target_cov", self.target_cov)
        check_count("max_samples", self.max_samples)

    @property
    def name(self) -> str:
        return "mc"

    def _still_needed(self, failures: int, count: int) -> float:
        """Points to draw before the next test of the CoV; 0 once the target is met."""
        if self.target_cov is None:
            return math.inf
        # One more safe point than was seen, so that a run of failures alone claims no CoV of 0.
        wanted = max((count - failures + 1) / (count + 1) / self.target_cov**2, _LEAST_FAILURES)
        if count >= _LEAST_POINTS and failures >= wanted:
            return 0
        batch = _BATCH_SHARE * (wanted - failures) * count / max(failures, 1)
        return max(_LEAST_POINTS, min(count, batch))

    def run(self, model: Evaluator, rng: np.random.Generator) -> Outcome:
        model.stage = "sampling"
        limit = model.affordable(self.max_samples)
        chunk, room = (max(size // model.dimension, _LEAST_POINTS) for size in (_CHUNK, _KEPT))
        drawn = count = failures = 0
        lowest = _Lowest(model.dimension, room)
        while size := int(min(self._still_needed(failures, count), chunk, limit - drawn)):
            u = rng.standard_normal((size, model.dimension))
            values = model(u)
            drawn += size
            if np.isnan(values).any():
                u, values = u[~np.isnan(values)], values[~np.isnan(values)]
            if not len(values):
                continue
            count += len(values)
            failures += int(np.count_nonzero(values <= 0))
            if not model.history or count >= _REPORT_GROWTH * model.history[-1][0]:
                model.report(failures / count)
            lowest.add(u, values)
        model.failed.require_success()
        found = binomial(failures, count)
        status: Status = "ok"
        if not failures:
            status = "no_failure_found"
            model.warn(f"None of {count:,} points failed. Only the upper bound is known.")
        elif self.target_cov is not None and self._still_needed(failures, count):
            status = "budget_exhausted"
            model.warn(
                f"Stopped at {count:,} points, short of the target CoV of {self.target_cov:g}. "
                "The interval still holds."
            )
        return Outcome(found, status, {"failures": failures}, lowest.sample())
