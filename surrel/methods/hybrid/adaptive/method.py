"""The default method: a hybrid that builds its own surrogate by active learning."""

import copy
import dataclasses
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from surrel._checks import check_count, check_fraction
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Method, Outcome
from surrel.methods.design_points.on_surrogate import density_at
from surrel.methods.hybrid import fallback
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.advice import advise
from surrel.methods.hybrid.adaptive.conclusion import bounds, calls_to_target, conclude
from surrel.methods.hybrid.adaptive.event import Event
from surrel.methods.hybrid.adaptive.first_failure import gave_up
from surrel.methods.hybrid.adaptive.first_sample import first_points
from surrel.methods.hybrid.adaptive.inheritance import inherit
from surrel.methods.hybrid.adaptive.loop import Loop, guides_sampling, sampling_calls
from surrel.methods.hybrid.adaptive.reduction import Reduced, by_gradients
from surrel.methods.hybrid.adaptive.run_log import RunLog
from surrel.methods.hybrid.adaptive.surprises import unexplained
from surrel.methods.hybrid.adaptive.surrogate import Surrogate
from surrel.methods.hybrid.adaptive.view import View
from surrel.methods.monte_carlo import MonteCarlo
from surrel.methods.registry import make_method
from surrel.sampling.density import Density, Mixture


@dataclass(frozen=True, kw_only=True)
class AdaptiveHybrid(Method):
    """Cross entropy on a Kriging surrogate, which random runs first test and then train.

    It is the hybrid of Li, Li and Xiu (2011), in which each correction batch also refits the
    surrogate. It has an answer after every batch. No method can promise to find a failure region
    that none of its runs touches.

    Parameters
    ----------
    target_cov
        The coefficient of variation to reach. The method spends what that takes.
    batch
        Runs are asked for in multiples of this. Set it to the number that you can make in parallel.
    audit_samples
        The least number of random runs that test a good surrogate. With the usual 16, the
        interval depends on its own error estimate. From 300 on, it depends on those runs alone.

    Raises
    ------
    InputError
        If an option is unknown or out of range.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=10, std=1), "S": sr.normal(mean=5, std=1)}
    >>> problem = sr.Problem(variables, "R - S")
    >>> result = sr.estimate(problem, sr.AdaptiveHybrid(audit_samples=40), rng=1)
    >>> f"{result.pf:.0e}", result.details["audit"]["points"]
    ('2e-04', 40)
    """

    target_cov: float = 0.05
    batch: int = 4
    audit_samples: int = settings.LEAST_AUDIT

    can_skip: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_fraction("target_cov", self.target_cov)
        check_count("batch", self.batch, most=256)
        check_count("audit_samples", self.audit_samples, most=100_000)

    @property
    def name(self) -> str:
        return "adaptive"

    def run(self, model: Evaluator, rng: np.random.Generator) -> Outcome:
        if model.remaining < settings.LEAST_BUDGET:
            model.warn("max_calls is too small to learn a surrogate, so this is plain Monte Carlo.")
            outcome = MonteCarlo(target_cov=self.target_cov).run(model, rng)
            outcome = dataclasses.replace(outcome, status="budget_exhausted")
            return _with_route(outcome, "Monte Carlo, for want of calls.")
        reduced = Reduced(None, [])
        if model.dimension > settings.MANY_VARIABLES and model.problem.gradient is not None:
            model.stage = "subspace"
            reduced = by_gradients(model, rng)
        if reduced.basis is None and model.dimension > settings.MOST_VARIABLES:
            return self.fall_back(model, None, rng)
        log = RunLog(model, reduced.basis, rng)
        inherit(log, self.batch)
        for u, runs in reduced.runs:
            log.keep(u if reduced.basis is None else u @ reduced.basis, runs)
        loop = Loop(Surrogate(log, rng), self.batch, rng)
        event = self.event(View(loop.surrogate, model, log.dimension))
        event.view.note(np.arange(len(log)))
        intervals: list[tuple[float, ...]] = []
        loop.after_round = partial(_report, loop, event, intervals)
        loop.budget.run([(event, first_points(log.dimension, loop.budget, rng))], "design")
        loop.run([event])
        advise(event)
        # Among many variables, probes that meet no failure are no sign that there is none.
        unsure = gave_up(event) and log.dimension > settings.MANY_VARIABLES
        if loop.hopeless(event) or (unsure and model.remaining > sampling_calls(event)):
            return self.fall_back(model, _covering_failures(event), rng)
        return _concluded(loop, event, intervals)

    def event(self, view: View) -> Event:
        return Event(view, self.target_cov, max(self.audit_samples, settings.LEAST_AUDIT))

    def fall_back(
        self, model: Evaluator, start: Density | None, rng: np.random.Generator
    ) -> Outcome:
        """Sample the true model, from the density that the surrogate led to if there is one."""
        usual = fallback.usual_calls(model, self.target_cov, guided=start is not None)
        runs = int(min(usual, model.remaining))
        model.announce(
            "The surrogate could not learn this model, so the estimate comes from sampling the "
            f"true model. That usually takes about {runs:,} more runs; max_calls limits them.",
            runs,
        )
        if start is None:
            method = make_method("ice-vmfnm", target_cov=self.target_cov)
            outcome = fallback.vouched_for(method.run(model, rng))
            return _with_route(outcome, f"No surrogate: fell back to {method.name}.")
        model.stage = "fallback"
        outcome = fallback.sample_model(model, [start], self.target_cov, rng, search=False)
        return _with_route(outcome, "No surrogate: fell back to cross entropy on the true model.")


def _report(loop: Loop, event: Event, intervals: list[tuple[float, ...]]) -> None:
    """Pass on the answer after a round, and add its calls and bounds to the `intervals`."""
    model, found = loop.log.model, bounds(loop, event, [])
    if not (found.pf and found.interval):
        model.report(None)
        return
    model.report(found.pf, found.interval, calls_to_target(loop, event, []) or 0)
    intervals.append((model.calls, *found.interval))

    def outcome() -> Outcome:
        # Looking at the answer must not change the analysis, or its random numbers.
        aside = copy.copy(loop)
        aside.rng, aside.running = np.random.default_rng(0), True
        return _concluded(aside, copy.copy(event), intervals)

    model.offer(outcome)


def _concluded(loop: Loop, event: Event, intervals: list[tuple[float, ...]]) -> Outcome:
    outcome = conclude(loop, event, [])
    outcome = dataclasses.replace(outcome, details={**outcome.details, "intervals": intervals[:]})
    return _with_route(outcome, _route(loop.surrogate))


def _covering_failures(event: Event) -> Density | None:
    """A density over the surrogate's failures, and the failure points that it can't explain."""
    log = event.view.log
    if not guides_sampling(log):
        return None
    if len(strays := unexplained(event)):
        return Mixture([event.density, density_at(log.points[strays])], [1, 1])
    return event.density


def _route(surrogate: Surrogate) -> str:
    log = surrogate.log
    if log.basis is not None:
        return (
            f"A surrogate on {log.dimension} direction{'s' * (log.dimension > 1)} found from the "
            f"gradients, audited in all {log.model.dimension:,} variables."
        )
    count = len(surrogate.pieces)
    if surrogate.branched:
        return f"A surrogate for each of {count} branches of the response, audited."
    if surrogate.member_count > count:
        return f"A surrogate for {count} of {surrogate.member_count:,} responses, audited."
    if count > 1:
        return f"A surrogate for each of {count} responses, audited."
    return "A surrogate of all the variables, audited."


def _with_route(outcome: Outcome, route: str) -> Outcome:
    return dataclasses.replace(outcome, details={"route": route, **outcome.details})
