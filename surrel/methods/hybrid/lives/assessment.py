"""The default method's loop for a service life, and for observations.

A life has one event. An update has three: failure, the evidence, and both. pf given the
observations is the ratio of the last two.
"""

import dataclasses
import itertools
import math
from typing import Any

import numpy as np

from surrel._types import Array
from surrel.errors import InputError
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Outcome
from surrel.methods.hybrid import probes
from surrel.methods.hybrid.adaptive import conclusion, settings
from surrel.methods.hybrid.adaptive.advice import advise
from surrel.methods.hybrid.adaptive.event import Event
from surrel.methods.hybrid.adaptive.first_sample import first_points
from surrel.methods.hybrid.adaptive.inheritance import inherit
from surrel.methods.hybrid.adaptive.loop import Loop
from surrel.methods.hybrid.adaptive.method import AdaptiveHybrid
from surrel.methods.hybrid.adaptive.pool import Pool
from surrel.methods.hybrid.adaptive.run_log import RunLog
from surrel.methods.hybrid.adaptive.surrogate import Surrogate
from surrel.methods.hybrid.lives.events import Guide, Lifetime, Part, Scout
from surrel.methods.hybrid.lives.observed import Observed
from surrel.methods.hybrid.lives.views import GoalView, InstantView, LifeView
from surrel.methods.lives import findings
from surrel.methods.lives.findings import EVIDENCE, JOINT, PRIOR, Goal
from surrel.methods.lives.timeline import Timeline
from surrel.methods.subset import SubsetSimulation
from surrel.problem.families import normal
from surrel.problem.problem import Problem
from surrel.sampling.intervals import Estimate, from_cov

# The stretches of a life for which a density is steered.
_GUIDES = 5
# The most random variables.
_MOST_VARIABLES = 100
# An event that the surrogate has as impossible gets this many rounds to show otherwise.
_TRIES = 4
# The points behind the updated variables.
_UPDATED_POINTS = 40_000
# The updated variables are given only if the evidence has a CoV under this.
_SURE_EVIDENCE = 0.2
# With more noise than this, in units of pf, the surrogate can't tell a life's worst instant.
_NOISY = 0.5
# A pool's doubts add up to this many times the error of its pf, if the surrogate errs as a whole.
_DOUBTS = 1.6


class _Assessment:
    def __init__(self, method: AdaptiveHybrid, model: Evaluator, rng: np.random.Generator) -> None:
        self.model, self.rng, self.timeline = model, rng, Timeline(model.problem)
        self.target_cov = method.target_cov
        self.log = log = RunLog(model, None, rng)
        self.loop = Loop(Surrogate(log, rng), method.batch, rng)
        self.view = InstantView(self.loop.surrogate, model, self.timeline)
        self.observed = [Observed(x, self.loop.surrogate) for x in self.timeline.observations]
        self.guides: list[Guide] = []
        goals = [JOINT, PRIOR, EVIDENCE] if model.problem.known else [PRIOR]
        # Evidence that reads no output needs no runs of its own.
        self.tested = goals[: 3 - all(each.exact for each in self.observed)]
        least = max(method.audit_samples, settings.LEAST_AUDIT)
        least = least if least > settings.LEAST_AUDIT else math.ceil(least / len(self.tested))
        sharing = 1 / math.sqrt(2) if EVIDENCE in self.tested else 1
        covs = {goal: method.target_cov * (1 if goal == PRIOR else sharing) for goal in goals}
        self.events = {goal: self._event(goal, covs[goal], least) for goal in goals}
        self.main = self.events[goals[0]]
        for goal in self.tested:
            self.events[goal].neighbours = [self.events[x] for x in self.tested if x != goal]
        self.scout = Scout(self.view, self.main)
        self._tries = dict.fromkeys(self.events.values(), 0)
        self._refined, self._steered = dict.fromkeys(self.events.values(), 0), (0, 0)

    def _event(self, goal: Goal, target_cov: float, least: int) -> Part:
        timeline, parts = self.timeline, (self.view, self.timeline, self.observed, goal)
        if timeline.time is None:
            return Part(GoalView(*parts), target_cov, least)
        times = timeline.times[timeline.past * goal.given :]
        edges = np.quantile(times, np.linspace(0, 1, 1 + (_GUIDES if goal.fails else 1)))
        guides: list[Guide] = []
        guides += [Guide(GoalView(*parts, each), guides) for each in itertools.pairwise(edges)]
        # Survival alone is no rare event, and needs no steering.
        self.guides += guides if goal.fails or self.observed else []
        return Lifetime(LifeView(*parts), guides, target_cov, least)

    def _check_possible(self) -> None:
        """Before any run: refuse observations of the variables alone that can't hold together."""
        if not (exact := [each for each in self.observed if each.exact]):
            return
        timeline = self.timeline
        columns = [
            c for c, x in zip(timeline.error_columns(), self.observed, strict=True) if x.exact
        ]

        def g(u: Array) -> Array:
            at = (timeline.at_time(u, each.observation.at or 0.0) for each in exact)
            terms = (x.term(p, u[:, c])[-1] for x, p, c in zip(exact, at, columns, strict=True))
            return np.max(list(terms), axis=0)

        problem = Problem({"u": normal(mean=0, std=1, size=timeline.width)}, g, vectorized=True)
        if (
            not SubsetSimulation(samples=500)
            .run(Evaluator(problem), np.random.default_rng(0))
            .estimate.pf
        ):
            raise findings.impossible(timeline)

    def _refine(self, event: Part) -> bool:
        """A grid is judged at first, when the guides are on target, and when the event is."""
        stage = all(each.on_target for each in self.guides) + event.on_target
        if not isinstance(event, Lifetime) or stage < self._refined[event]:
            return False
        self._refined[event] = stage + 1
        return event.view.goal.fails and event.refine(self.rng)

    def _assess(self) -> list[Part]:
        """Assess all that is worth its time, and give the events that have been."""
        loop, rng, log = self.loop, self.rng, self.log
        loop.assess([self.scout])
        for each in self.observed:
            each.fit()
        stale = log.taught > 1.5 * self._steered[0] or loop.surprises.count > self._steered[1]
        self._steered = (log.taught, loop.surprises.count) if stale else self._steered
        for guide in [each for each in self.guides if stale or not each.on_target]:
            guide.assess(rng)
        fair = all(each.minor or each.testable for each in self.guides)
        if not (fair or self.main.rounds or loop.budget.left < 3 * settings.LEAST_AUDIT):
            return []
        events = [self.events[goal] for goal in self.tested]
        loop.assess([event for event in events if stale or not event.on_target])
        loop.assess([event for event in events if self._refine(event)])
        # A hidden region matters at the size of the rarest failure that is asked about.
        if self.main.predicts_failure and (self.scout.view.has_failed or self.scout.well_known):
            worst = max((each.pool.pf for each in getattr(self.main, "guides", ())), default=0)
            rarest = probes.horizon(worst or self.main.pool.pf)
            self.scout.horizon = max(self.scout.horizon, min(rarest, self.scout.horizon + 2))
        self.scout.estimate = self.main.estimate
        return events

    def _open(self, events: list[Part]) -> list[Event]:
        """The events that may have a round."""
        found: list[Event] = [each for each in self.guides if each.predicts_failure]
        for event in events:
            self._tries[event] += not event.predicts_failure
            found += [event] * (event.predicts_failure or self._tries[event] <= _TRIES)
        waiting = not (self.view.has_failed or any(each.view.has_failed for each in events))
        return (
            found if self.scout.predicts_failure and not (waiting and not found) else [self.scout]
        )

    def _evidence(self, pool: Pool) -> Estimate:
        """From its rounds, or else from the surrogate alone, with all of its doubt as the error."""
        event = self.events[EVIDENCE]
        if EVIDENCE in self.tested:
            return event.estimate or conclusion.NO_ESTIMATE
        error = math.hypot(math.sqrt(pool.variance), pool.doubts.sum() / _DOUBTS)
        return from_cov(pool.pf, error / pool.pf) if pool.pf else conclusion.NO_ESTIMATE

    def _bounds(self, event: Event) -> Estimate:
        if not hasattr(event, "pool"):
            return conclusion.NO_ESTIMATE
        return conclusion.bounds(self.loop, event, [self.scout])

    def run(self, batch: int) -> Outcome:
        self._check_possible()
        inherit(self.log, batch)
        self.view.note(np.arange(len(self.log)))
        u = first_points(self.log.dimension, self.loop.budget, self.rng)
        self.loop.budget.run([(self.scout, u)], "design")
        while True:
            events = self._assess()
            found = self._bounds(self.main) if not self.model.problem.known else Estimate(0.0)
            more = sum(each.calls_to_target() or 0 for each in events)
            self.model.report(found.pf or None, found.interval if found.pf else None, more)
            if not self.loop.advance(self._open(events), [self.scout]):
                return self._concluded()

    def _curves(self, found: Estimate) -> tuple[Estimate, Any]:
        main = self.main
        if not isinstance(main, Lifetime) or not found.pf:
            return found, None
        timeline, pool, lives = main.view.timeline, main.pool, main.first_failures(self.rng)
        times = [np.mean(each.view.stretch) for each in main.guides]
        doubts = [each.pool.doubts.sum() / (each.pool.pf or 1) / _DOUBTS for each in main.guides]
        covs = [min(doubt, each.cov) for doubt, each in zip(doubts, main.guides, strict=True)]
        found = findings.with_grid_error(found, main.error, self.model)
        if pool.noise > _NOISY * pool.pf and found.interval:
            self.model.warn(
                "The response is noisy, or changes with time faster than the surrogate can follow. "
                "So the worst instant of a life is not known, and there is no upper bound."
            )
            found = Estimate(found.pf, None, (found.interval[0], 1.0))
        errors = np.interp(timeline.ends, times, covs)
        return found, findings.life(timeline, found, *lives, errors, main.error, smooth=True)

    def _concluded(self) -> Outcome:
        loop, main, model, extras = self.loop, self.main, self.model, dict[str, Any]()
        advise(self.scout)
        if not np.any(self.log.g <= 0):
            self.scout.estimate = None
            return conclusion.conclude(loop, self.scout, [])
        found = self._bounds(main)
        if model.problem.known and hasattr(main, "pool"):
            evidence = self.events[EVIDENCE]
            if EVIDENCE not in self.tested and not isinstance(evidence, Lifetime):
                evidence.assess(self.rng)
            pool = evidence.final_pool(_UPDATED_POINTS, self.rng)
            if pool.pf < settings.LEAST_PF and loop.budget.left > 0:
                raise findings.impossible(self.timeline)
            found = findings.ratio(found, sure := self._evidence(pool))
            heads = pool.points[:, : self.timeline.width]
            moments = findings.updated(self.timeline, heads, pool.weights * pool.p, model)
            extras["updated"] = moments if (sure.cov or math.inf) < _SURE_EVIDENCE else {}
            extras["prior"] = findings.prior(self._bounds(self.events[PRIOR]))
        if not found.pf:
            never = hasattr(main, "pool") and not main.predicts_failure and loop.budget.left > 0
            model.warn(
                "No failure was found that agrees with the observations. They may rule it out."
                if never
                else "The surrogate is still too rough for an estimate. Raise max_calls."
            )
            if never:
                return Outcome(Estimate(0.0), "no_failure_found", **extras)
            return Outcome(conclusion.NO_ESTIMATE, "budget_exhausted", **extras)
        found, extras["life"] = self._curves(found)
        events = [self.events[goal] for goal in self.tested if goal != PRIOR] or [main]
        status = conclusion.status_of(loop, events, [self.scout], self.target_cov)
        status = "not_converged" if status == "ok" and found.cov is None else status
        details = conclusion.details_of(loop, main, [self.scout])
        # The other figures of the audit are in units of the joint event, and not of pf.
        details = {key: details[key] for key in ("audit", "search", "rounds", "calls_to_target")}
        if status != "ok" and details["calls_to_target"] is not None:
            more = [self.events[goal].calls_to_target() for goal in self.tested]
            details["calls_to_target"] = None if None in more else sum(filter(None, more))
        details["audit"] = details["audit"] | {"correction": None}
        route = "A surrogate of all the variables, audited where the observations hold."
        if self.timeline.time:
            route = "A surrogate of one instant, audited at the worst instants of random lives."
        return Outcome(found, status, {"route": route} | details, **extras)


def on_surrogate(method: AdaptiveHybrid, model: Evaluator, rng: np.random.Generator) -> Outcome:
    if model.dimension > _MOST_VARIABLES:
        raise InputError(
            f"With a service life or observations, the default method takes at most "
            f"{_MOST_VARIABLES} random variables. Use subset."
        )
    if model.remaining < settings.LEAST_BUDGET:
        model.warn("max_calls is too small to learn a surrogate. Raise it.")
        return Outcome(conclusion.NO_ESTIMATE, "budget_exhausted")
    outcome = _Assessment(method, model, rng).run(method.batch)
    return dataclasses.replace(outcome, on_failed_runs=math.nan)
