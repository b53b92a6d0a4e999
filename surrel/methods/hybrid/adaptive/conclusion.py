"""From the last audit to a result: its status, the interval it has earned, and its warnings."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from surrel.methods.base import Outcome
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.auditing import degenerate
from surrel.methods.hybrid.adaptive.modes import with_modes
from surrel.methods.hybrid.adaptive.probing import probes_due
from surrel.methods.hybrid.adaptive.regions import find_regions
from surrel.methods.hybrid.adaptive.state import State
from surrel.methods.hybrid.audit import Audit
from surrel.result import Sample, Status
from surrel.sampling.density import effective_size
from surrel.sampling.intervals import Estimate
from surrel.surrogates.kriging.classifier import Classifier, Edge

# An interval with a larger CoV than this, or from fewer audited runs, holds too seldom to be given.
_WIDEST_COV, _FEWEST_AUDITED = 0.25, 7
# The coordinates in the sample that a result keeps, which take 32 MB.
_SAMPLE_NUMBERS = 4_000_000
# The probability that rests on runs with no value is given only if it is known this well.
_RESTING_ERROR = 0.1


def nothing_found(state: State) -> Outcome:
    model, effort = state.model, state.effort
    if state.log.failures.any():
        model.warn(
            f"{np.count_nonzero(state.log.failures):,} of {model.calls:,} runs failed, but the "
            "surrogate could not make out their region, so there is no estimate. Raise max_calls."
        )
        return Outcome(Estimate(0.0, None, (0.0, 1.0)), "budget_exhausted")
    if effort.first_failure.radius < settings.SEARCH_RADII[-1] or effort.cut_short:
        model.warn("The calls ran out before any failure was found. Raise max_calls.")
        return Outcome(Estimate(0.0, None, (0.0, 1.0)), "budget_exhausted")
    model.warn(
        f"None of {model.calls} points lay in the failure domain, with probes out to "
        f"{settings.SEARCH_RADII[-1]:.0f} standard deviations. That is no proof of safety: a small "
        "failure region can lie between them. Check the limit state's sign and threshold."
    )
    return Outcome(Estimate(0.0), "no_failure_found")


class _Fault(NamedTuple):
    """A reason not to call a result ok: its status, the bounds that still hold, and the warning."""

    status: Status
    bounds: Literal["both", "lower", "none"]
    words: str


def _audit_faults(state: State, audit: Audit, found: Estimate) -> Iterator[_Fault]:
    cov, enough = found.cov or math.inf, audit.checked >= _FEWEST_AUDITED
    if audit.contradicted and audit.trusting:
        words = (
            "The audit contradicted the surrogate, and max_calls left too few runs to learn from "
            "that. There is no interval, and pf is a rough guess."
        )
        yield _Fault("budget_exhausted", "none", words)
    elif cov > state.aim:
        sound = cov <= _WIDEST_COV and enough
        words = f"max_calls ended the run short of the target CoV of {state.target_cov:g}."
        words += "" if sound else " The audit is too small to give an interval."
        yield _Fault("budget_exhausted", "both" if sound else "none", words)
    elif cov > state.target_cov:
        words = (
            f"The surrogate's largest sample is too small for a CoV of {state.target_cov:g}. "
            "The interval still holds."
        )
        yield _Fault("not_converged", "both", words)
    wanted = min(max(state.audit_samples, _FEWEST_AUDITED), len(audit.pool.g) / 4)
    if audit.checked < wanted and state.model.remaining < 1:
        words = f"max_calls left only {audit.checked:,} runs for the audit."
        yield _Fault("budget_exhausted", "both" if enough else "none", words)
    if degenerate(audit.pool):
        words = (
            "The biasing density covers the surrogate's failures poorly, so the estimate may be "
            "too low. Raise max_calls by some thousands, to sample the true model."
        )
        yield _Fault("budget_exhausted", "none", words)


def _search_faults(state: State) -> Iterator[_Fault]:
    log, model = state.log, state.model
    if not np.any(log.g[log.trusted] <= 0):
        words = "The surrogate predicts failure, but no run has confirmed it."
        yield _Fault("not_converged", "none", words)
    if unexplained := state.unexplained():
        words = (
            f"{len(unexplained):,} of {model.calls:,} runs failed where the surrogate sees no "
            "failure, so pf may be far too low. Write each failure mode as its own comparison, "
            "and a rare state as a discrete variable."
        )
        yield _Fault("budget_exhausted" if model.max_calls else "not_converged", "lower", words)
    if probes_due(state) or state.effort.cut_short:
        words = (
            "max_calls left too few runs to look for further failure regions, so there is no "
            "upper bound. Raise max_calls."
        )
        yield _Fault("budget_exhausted", "lower", words)


def _resting(state: State, audit: Audit, pf: float) -> float:
    """The probability of the points at which the model gives no value; NaN if that is unsure."""
    log, failed, pool = state.log, state.model.failed, audit.pool
    rows = np.flatnonzero(log.teaches & ~np.isnan(log.g))[: settings.most_runs(log.dimension)]
    lost = log.g[rows] == failed.margin
    if log.basis is None:
        lost[lost] = ~failed.genuine(log.points[rows[lost]])
    if not lost.any() or lost.all():
        return math.nan
    surrogate, kriging = state.surrogate, state.surrogate.pieces[0].surface.kriging
    edge = None
    if kriging is not None and len(surrogate.pieces) == 1:
        edge = Edge(kriging, float(kriging.warped.min()), True)
    classifier = Classifier(surrogate.features(log.points[rows]), ~lost, edge)
    size = min(10_000, len(pool.g))
    inputs, weights = surrogate.features(pool.points[:size]), pool.weights[:size]
    mean, std = classifier.predict(inputs, None if edge is None else edge.kriging.predict(inputs))
    unsure = np.abs(mean) < 1.5 * std
    resting = weights @ (mean <= 0)
    known = (
        weights @ unsure < 4 * _RESTING_ERROR * resting
        and effective_size(weights * (mean <= 0)) > _RESTING_ERROR**-2 * 2
    )
    if not known or not (total := weights @ (pool.g[:size] <= 0)):
        return math.nan
    share = float(resting / total)
    return min(pf * (min(share, 1) if failed.policy == "failure" else share), 1.0)


def _in_full_space(state: State, sample: Sample) -> Sample:
    """The sample over all variables, cut to a size that suits them."""
    g, weights = sample.g, sample.weights
    kept = slice(max(_SAMPLE_NUMBERS // state.model.dimension, 500))
    if part := weights[kept] @ (g[kept] <= 0):
        weights = weights * (weights @ (g <= 0) / part)
    return Sample(
        state.log.lift(sample.points[kept]).copy(), weights[kept], g[kept], sample.ceiling
    )


def _details(state: State, audit: Audit) -> dict[str, Any]:
    checked, found = np.unique(audit.drawn), state.thoroughness()
    words = (
        f"The runs would have met about {min(found, 0.99):.0%} of further failure regions that "
        "have a flat boundary and are as likely as pf. Small regions are far harder to find."
    )
    return {
        "surrogate_pf": audit.pool.pf,
        "audit": audit.summary() | {"rounds": state.effort.auditing.count},
        "search": {
            "thoroughness": found,
            "horizon": state.effort.probing.horizon,
            "sentence": words,
        },
        "rounds": state.model.rounds,
        "pairs": {"surrogate": audit.pool.g[checked], "true": audit.true[checked]},
    }


def conclude(state: State, audit: Audit, found: Estimate) -> Outcome:
    """The result is ok only if the audit met its target, and every failed run is accounted for."""
    faults = [*_audit_faults(state, audit, found), *_search_faults(state)]
    for fault in faults:
        state.model.warn(fault.words)
    statuses, bounds = {fault.status for fault in faults}, {fault.bounds for fault in faults}
    status: Status = "ok"
    if faults:
        status = "budget_exhausted" if "budget_exhausted" in statuses else "not_converged"
    if "none" in bounds or found.interval is None:
        found = Estimate(found.pf, None, (0.0, 1.0))
    elif "lower" in bounds:
        found = dataclasses.replace(found, cov=None, interval=(found.interval[0], 1.0))
    sample = audit.sample()
    regions = find_regions(state.surrogate, sample, state.rng)
    outcome = Outcome(
        found,
        status,
        _details(state, audit),
        _in_full_space(state, sample),
        [(share, state.log.embed(u)) for share, u in regions],
        _resting(state, audit, found.pf) if status == "ok" else math.nan,
    )
    return with_modes(state, outcome)
