"""Service life and observations by a sampling method, which runs every instant of every life."""

import dataclasses
import math
from typing import Any

import numpy as np

from surrel._types import Array
from surrel.evaluation.evaluator import BudgetExhausted, Evaluator
from surrel.methods.base import Method, Outcome
from surrel.methods.lives import findings
from surrel.methods.lives.findings import EVIDENCE, JOINT, PRIOR, Goal
from surrel.methods.lives.timeline import FINE, Timeline
from surrel.sampling.density import effective_size

# The most times that the whole analysis is repeated on a finer grid.
_MOST_REPEATS = 2
# A sample shows the gain of a finer grid only roughly, so this many times the usual is let pass.
_LENIENT = 2


class _Lives(Evaluator):
    """The model as a function of whole lives, with g <= 0 where one meets the goal.

    All that is not set here is the true model's evaluator's.

    Attributes
    ----------
    failures
        For each failing life, by the hash of its point: the instant at which it first fails, and
        whether the coarser grid would have shown a failure too.
    """

    def __init__(self, whole: Evaluator, timeline: Timeline, goal: Goal, calls: float) -> None:
        self._whole, self._timeline, self._goal = whole, timeline, goal
        self._last_call, self._scales = whole.calls + calls, np.empty(0)
        self.dimension, self.history = timeline.width + timeline.terms, []
        self.failures: dict[int, tuple[int, bool]] = {}
        own = [timeline.instant_of(each) for each in timeline.observations] * goal.given
        self._instants = np.union1d(np.arange(len(timeline) if goal.fails else timeline.past), own)
        self._instants = self._instants.astype(int)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)

    @property
    def stage(self) -> str:
        return self._whole.stage

    @stage.setter
    def stage(self, stage: str) -> None:
        self._whole.stage = stage

    @property
    def remaining(self) -> float:
        left = self._last_call - self._whole.calls
        return left if math.isinf(left) else left // len(self._instants)

    def report(self, pf: float | None, interval: Any = None, more: int = 0) -> None:
        """The probability of one goal is not the answer so far."""

    def __call__(self, u: Array) -> Array:
        timeline, whole, count = self._timeline, self._whole, len(u)
        paths = timeline.paths(u[:, timeline.width :])
        points = timeline.instants(u[:, : timeline.width], paths)[:, self._instants]
        runs = whole.run(points.reshape(-1, timeline.dimension))
        g = np.full((count, len(timeline)), np.inf)
        g[:, self._instants] = whole.combine(runs.components).reshape(count, -1)
        past, terms = timeline.past * self._goal.given, []
        if self._goal.fails:
            terms.append(np.fmin.reduce(g[:, past:], axis=1))
        if past:
            least = np.fmin.reduce(g[:, :past], axis=1)
            terms.append(np.where(least == 0, 1e-150, -least))
        for each, column in zip(timeline.observations, timeline.error_columns(), strict=True):
            if self._goal.given:
                place = int(np.searchsorted(self._instants, timeline.instant_of(each)))
                outputs = {
                    name: y[place :: len(self._instants)] for name, y in runs.outputs.items()
                }
                components = each.components(whole.problem.space, points[:, place], outputs)
                terms.append(each.margin(components, u[:, column]))
        if not len(self._scales):
            self._scales = np.array([np.std(x[np.isfinite(x)].tolist() or 0) or 1 for x in terms])
        margins = np.max(np.array(terms) / self._scales[:, None], axis=0)
        for row in np.flatnonzero(margins <= 0) if self._goal.fails else ():
            failing = np.flatnonzero(g[row] <= 0)
            self.failures[hash(u[row].tobytes())] = failing[0], bool(np.any(failing % 2 == 0))
        return margins


def _holding(outcome: Outcome) -> tuple[Array, Array]:
    """The lives of the sample that meet the goal, and their weights."""
    if (sample := outcome.sample) is None:
        return np.empty((0, 0)), np.empty(0)
    return sample.points[sample.g <= 0], sample.weights[sample.g <= 0]


def by_sampling(method: Method, model: Evaluator, rng: np.random.Generator) -> Outcome:
    """Each goal has an analysis of its own, and they share `max_calls` equally."""
    timeline, observed = Timeline(model.problem), bool(model.problem.known)
    timeline = timeline.refined() if timeline.can_refine else timeline
    goal = JOINT if observed else PRIOR

    def run(goal: Goal, share: float) -> tuple[_Lives, Outcome]:
        lives = _Lives(model, timeline, goal, model.remaining * share)
        if lives.remaining < 1:
            raise BudgetExhausted
        return lives, method.run(lives, rng)

    evidence = run(EVIDENCE, 1 / 3)[1] if observed else None
    if evidence and evidence.status == "no_failure_found" and math.isinf(model.remaining):
        raise findings.impossible(timeline)
    for repeat in range(_MOST_REPEATS + 1):
        lives, main = run(goal, 1 / 2 if observed else 1)
        points, weights = _holding(main)
        marks = np.array([lives.failures[hash(each.tobytes())] for each in points], dtype=int)
        firsts, coarse = marks.reshape(-1, 2).T
        error = timeline.error(1 - np.average(coarse, weights=weights)) if weights.any() else 0.0
        last = repeat == _MOST_REPEATS or not timeline.can_refine or main.status != "ok"
        if last or error < _LENIENT * FINE or math.isfinite(model.remaining):
            break
        timeline = timeline.refined()
    found, extras, parts = main.estimate, dict[str, Any](), [main]
    if evidence is not None:
        parts += [evidence, run(PRIOR, 1)[1]]
        found = findings.ratio(found, evidence.estimate)
        heads, sizes = _holding(evidence)
        extras["updated"] = findings.updated(timeline, heads[:, : timeline.width], sizes, model)
        extras["prior"] = findings.prior(parts[-1].estimate)
    found = findings.with_grid_error(found, error, model)
    inflation = max((main.estimate.cov or 0) ** 2 * effective_size(weights), 1.0)
    extras["life"] = findings.life(timeline, found, firsts, weights, 0.0, error, inflation)
    status = evidence.status if evidence and main.status == "ok" else main.status
    return dataclasses.replace(main, estimate=found, status=status, sample=None, **extras)
