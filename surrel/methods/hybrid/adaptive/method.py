"""The default method: a hybrid that builds its own surrogate by active learning."""

import dataclasses
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from surrel._checks import check_count, check_fraction
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Method, Outcome
from surrel.methods.hybrid import fallback
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.advice import advise
from surrel.methods.hybrid.adaptive.conclusion import conclude, nothing_found
from surrel.methods.hybrid.adaptive.inheritance import inherit
from surrel.methods.hybrid.adaptive.loop import learn_and_audit
from surrel.methods.hybrid.adaptive.reduction import Reduced, by_gradients
from surrel.methods.hybrid.adaptive.run_log import RunLog
from surrel.methods.hybrid.adaptive.state import State
from surrel.methods.hybrid.design_points import density_at
from surrel.methods.monte_carlo import MonteCarlo
from surrel.methods.registry import make_method
from surrel.sampling.density import Density, Mixture

# With more variables than this, a Gaussian mixture has too many parameters to guide the sampling of
# the true model, which then starts afresh.
_MOST_GUIDED = 150


@dataclass(frozen=True, kw_only=True)
class AdaptiveHybrid(Method):
    """Learn a Kriging surrogate, steer cross entropy on it, look for what it missed, and audit it.

    It is the hybrid of Li, Li and Xiu (2011), in which each correction batch also refits the
    surrogate. No method can promise to find a failure region that none of its runs touches.

    Parameters
    ----------
    target_cov
        The coefficient of variation to reach. The method spends what that takes.
    batch
        Runs are asked for in multiples of this. Set it to the number that you can make in parallel.
    audit_samples
        The least number of random runs of the true model in the audit. The usual 16 check the
        surrogate, and the interval depends on its own error estimate. From 300 on, it depends on
        the audit alone.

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
            return self._fall_back(model, None, rng)
        log = RunLog(model, reduced.basis, rng)
        inherit(log)
        for u, runs in reduced.runs:
            log.keep(u if reduced.basis is None else u @ reduced.basis, runs)
        state = State(log, self.target_cov, self.batch, self.audit_samples, rng)
        verdict = learn_and_audit(state)
        advise(state)
        if verdict is not None and verdict.audit is not None:
            return _with_route(conclude(state, verdict.audit, verdict.estimate), _route(state))
        # Among many variables, probes that meet no failure are no sign that there is none.
        worth_sampling = log.failures.any() or log.dimension > settings.MANY_VARIABLES
        if verdict is None and not (worth_sampling and model.remaining > settings.MOST_AUDIT):
            return _with_route(nothing_found(state), _route(state))
        return self._fall_back(model, _covering_failures(state), rng)

    def _fall_back(
        self, model: Evaluator, start: Density | None, rng: np.random.Generator
    ) -> Outcome:
        """Sample the true model, from the density that the surrogate led to if there is one."""
        runs = fallback.usual_calls(model, self.target_cov, guided=start is not None)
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


def _covering_failures(state: State) -> Density | None:
    """A density over the surrogate's failures, and over the failed runs that it can't explain."""
    log = state.log
    if log.basis is not None or not log.failures.any() or log.dimension > _MOST_GUIDED:
        return None
    if strays := state.unexplained():
        return Mixture([state.density, density_at(log.points[strays])], [1, 1])
    return state.density


def _route(state: State) -> str:
    surrogate, log = state.surrogate, state.log
    if log.basis is not None:
        return (
            f"A surrogate on {log.dimension} direction{'s' * (log.dimension > 1)} found from the "
            f"gradients, audited in all {state.model.dimension:,} variables."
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
