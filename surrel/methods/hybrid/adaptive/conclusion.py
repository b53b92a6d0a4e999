"""From an event's rounds to a result: its status, the bounds it has earned, and its warnings."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from surrel.methods.base import Outcome
from surrel.methods.hybrid.adaptive import search, settings
from surrel.methods.hybrid.adaptive.budget import USUAL_SEARCH
from surrel.methods.hybrid.adaptive.event import Event
from surrel.methods.hybrid.adaptive.first_failure import gave_up
from surrel.methods.hybrid.adaptive.loop import Loop
from surrel.methods.hybrid.adaptive.modes import with_modes
from surrel.methods.hybrid.adaptive.regions import find_regions
from surrel.methods.hybrid.adaptive.resting import resting_on_failed_runs
from surrel.methods.hybrid.adaptive.surprises import unexplained
from surrel.methods.hybrid.assurance import what_it_misses
from surrel.result import Sample, Status
from surrel.sampling.intervals import Estimate

NO_ESTIMATE = Estimate(0.0, None, (0.0, 1.0))
# The least points of the sample that a result keeps, and its most coordinates, which take 32 MB.
_SAMPLE_POINTS, _SAMPLE_NUMBERS = 20_000, 4_000_000
# With fewer tests than this, an interval holds too seldom to be given.
_FEWEST_TESTS = 4


def _searchers(event: Event, peers: Sequence[Event]) -> Sequence[Event]:
    """The events whose searches stand for this one's."""
    others = [each for each in peers if each.searches]
    return [event] if event.searches or not others else others


def _unbounded(loop: Loop, event: Event, peers: Sequence[Event]) -> bool:
    """Whether there has been no whole search, or one for a switch was cut short."""
    traceless = loop.cut_short and not any(len(unexplained(each)) for each in {event, *peers})
    return traceless or any(map(search.falls_short, _searchers(event, peers)))


def _open_ends(loop: Loop, event: Event, peers: Sequence[Event]) -> Iterator[str]:
    """The reasons why pf may be far higher than the estimate."""
    if count := sum(len(unexplained(each)) for each in {event, *peers}):
        yield (
            f"{count:,} of {loop.log.model.calls:,} runs failed where the surrogate sees no "
            "failure, so pf may be far too low. Write each failure mode as its own comparison, "
            "and a rare state as a discrete variable."
        )
    if _unbounded(loop, event, peers):
        yield "The search for further failure regions is not complete, so there is no upper bound."
    elif any(map(loop.lacks_search, _searchers(event, peers))):
        yield "The search has found a further failure region, and has not yet looked for a next."


def _widened(loop: Loop, event: Event, peers: Sequence[Event], allowance: float) -> Estimate:
    found, tests = event.estimate, event.tally.tests + event.tally.borrowed
    if found is None or not event.view.has_failed or tests < _FEWEST_TESTS:
        return NO_ESTIMATE
    if found.interval and (more := allowance + _unbounded(loop, event, peers)):
        more = min(more, event.tally.unmet)
        return Estimate(found.pf, None, (found.interval[0], min(found.interval[1] + more, 1.0)))
    return found


def bounds_of_all(loop: Loop, events: Sequence[Event]) -> list[Estimate]:
    """What the runs so far support, for events on the same surrogate.

    A region that one of them has met, and has not accounted for, may add as large a share to any.
    """
    allowances = [search.allowance(each, unexplained(each)) for each in events]
    sizes = [max(each.pool.pf, settings.LEAST_PF) for each in events]
    most, share = max(allowances), max(np.divide(allowances, sizes))
    return [
        _widened(loop, each, events, 1.0 if most == 1 else min(most, share * size))
        for each, size in zip(events, sizes, strict=True)
    ]


def bounds(loop: Loop, event: Event, peers: Sequence[Event]) -> Estimate:
    """The `peers` are other events on the same surrogate."""
    return bounds_of_all(loop, [event, *(each for each in peers if each is not event)])[0]


def calls_to_target(loop: Loop, event: Event, peers: Sequence[Event]) -> int | None:
    """None if there is no estimate yet, or if a failure point is not accounted for."""
    more = event.calls_to_target()
    if more is None or any(len(unexplained(each)) for each in {event, *peers}):
        return None
    return more + USUAL_SEARCH * sum(map(loop.lacks_search, _searchers(event, peers)))


def _without_estimate(loop: Loop, event: Event) -> Outcome:
    model, failures = event.view.model, np.count_nonzero(loop.log.g[event.view.rows] <= 0)
    if gave_up(event) and not failures:
        model.warn(
            f"None of {len(event.view.rows)} points lay in the failure domain, with probes out to "
            f"{settings.SEARCH_RADII[-1]:.0f} standard deviations. That is no proof of safety: a "
            "small failure region can lie between them. Check the limit state's sign and threshold."
        )
        return Outcome(Estimate(0.0), "no_failure_found")
    model.warn(
        f"{failures:,} of {len(event.view.rows):,} runs were failure points, but the surrogate is "
        "still too rough for an estimate. Raise max_calls."
        if failures
        else "The calls ran out before any failure was found. Raise max_calls."
    )
    details = {"search": _search(loop, event, []), "rounds": loop.log.model.rounds}
    return Outcome(NO_ESTIMATE, "budget_exhausted", details if failures else {})


def _sample(event: Event, pf: float) -> Sample:
    """The pool, with its failures scaled to the estimate."""
    pool, g = event.pool, event.pool.belief.g
    kept = slice(max(_SAMPLE_NUMBERS // event.view.model.dimension, 500))
    total = pool.weights[kept] @ (g[kept] <= 0)
    return Sample(pool.points[kept], pool.weights[kept] * (pf / total if total else 1.0), g[kept])


def _audit(event: Event) -> dict[str, Any]:
    tally = event.tally
    p, g = (np.concatenate([getattr(each, key) for each in tally.rounds]) for key in ("p", "g"))
    return {
        "points": len(g),
        "disagreements": int(np.sum((g <= 0) != (p > 0.5))),
        "expected_disagreements": float(np.minimum(p, 1 - p).sum()),
        "correction": tally.correction,
        "missable": tally.missable,
        "rounds": len(tally.rounds),
        "sentence": what_it_misses(len(g), tally.missable, event.trusting),
    }


def _search(loop: Loop, event: Event, peers: Sequence[Event]) -> dict[str, Any]:
    searchers = _searchers(event, peers)
    found = min(search.thoroughness(each, loop.rng) for each in searchers)
    words = (
        f"The runs would have met about {min(found, 0.99):.0%} of further failure regions that "
        "have a flat boundary and are as likely as pf. Small regions are far harder to find."
    )
    horizon = max(each.searched.horizon for each in searchers)
    return {"thoroughness": found, "horizon": horizon, "sentence": words}


def details_of(loop: Loop, event: Event, peers: Sequence[Event]) -> dict[str, Any]:
    rounds = event.tally.rounds
    return {
        "surrogate_pf": event.tally.surrogate_pf,
        "audit": _audit(event),
        "search": _search(loop, event, peers),
        "rounds": loop.log.model.rounds,
        "pairs": {
            "surrogate": np.concatenate([each.predicted for each in rounds]),
            "true": np.concatenate([each.g for each in rounds]),
        },
        "calls_to_target": calls_to_target(loop, event, peers),
    }


def status_of(
    loop: Loop, events: Sequence[Event], peers: Sequence[Event], target_cov: float = 0.0
) -> Status:
    """It is ok only if the events are on target, and every failure point is accounted for.

    Each fault is also given as a warning. `target_cov` is the user's, if the events share it.
    """
    faults, open_ = list(_open_ends(loop, events[0], peers)), [e for e in events if not e.on_target]
    for event in open_[:1]:
        target_cov = target_cov or event.target_cov
        faults.append(
            f"Only {event.tally.tests:,} runs have been made for the audit."
            if event.cov <= event.target_cov and event.tally.tests < event.least_tests
            else f"The runs so far have not confirmed the target CoV of {target_cov:.2g}."
        )
    short = loop.cut_short or loop.budget.left < 1 or bool(open_)
    if short and faults and not loop.running:
        faults.append("max_calls ended the analysis early. Raise it, and start again.")
    for words in faults:
        events[0].view.model.warn(words)
    return "ok" if not faults else "budget_exhausted" if short else "not_converged"


def conclude(loop: Loop, event: Event, peers: Sequence[Event]) -> Outcome:
    view, found = event.view, bounds(loop, event, peers)
    if not found.pf:
        return _without_estimate(loop, event)
    status = status_of(loop, [event], peers)
    event.enlarge_pool(1, loop.rng, _SAMPLE_POINTS)
    sample = _sample(event, found.pf)
    outcome = Outcome(
        found,
        status,
        details_of(loop, event, peers),
        dataclasses.replace(sample, points=loop.log.lift(sample.points, loop.rng).copy()),
        [(share, loop.log.embed(u)) for share, u in find_regions(view, sample, loop.rng)],
        np.nan if status != "ok" else resting_on_failed_runs(event, found.pf),
    )
    return with_modes(event, outcome, loop.rng)
