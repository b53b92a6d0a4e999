"""A quantile: the level of a response that is passed with a given probability.

The event is "the response passes the level". The level follows the surrogate until the event has
about the wanted probability, and the default method's loop then estimates that event. What is left
between the two probabilities is bridged on the surrogate.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from scipy import special

from surrel._types import Array, Indices
from surrel.evaluation.evaluator import Evaluator, Runs
from surrel.methods.base import Method, Outcome
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.advice import advise
from surrel.methods.hybrid.adaptive.budget import READY
from surrel.methods.hybrid.adaptive.conclusion import NO_ESTIMATE, bounds, calls_to_target, conclude
from surrel.methods.hybrid.adaptive.first_sample import first_points
from surrel.methods.hybrid.adaptive.inheritance import inherit
from surrel.methods.hybrid.adaptive.loop import Loop
from surrel.methods.hybrid.adaptive.method import AdaptiveHybrid
from surrel.methods.hybrid.adaptive.run_log import RunLog
from surrel.methods.hybrid.adaptive.surrogate import Surrogate
from surrel.methods.hybrid.adaptive.view import View
from surrel.methods.hybrid.parametric.optimiser import beta_of
from surrel.problem.members import Members
from surrel.problem.problem import Problem
from surrel.sampling.intervals import Estimate

# The level stays while its beta is this near to the target. A move loses the rounds made so far.
_NEAR = 0.15
# The most moves between two rounds, and in all. A response that jumps past the level never settles.
_MOVES_AT_ONCE, _MOST_MOVES = 4, 40
# The share by which the surrogate's bridge from the level to the quantile may be wrong.
_BRIDGE_ERROR = 0.25


class _ShiftedLog(RunLog):
    """The model's margins are those for a level of 0. Here they are all greater by `shift`."""

    shift = 0.0

    def keep(self, u: Array, runs: Runs, *, teach: bool = True) -> Indices:
        return super().keep(u, Runs(runs.components + self.shift, runs.outputs), teach=teach)

    def move(self, step: float, problem: Problem) -> None:
        """`problem` is the one at the new level."""
        self.shift, self.g, self.members = self.shift + step, self.g + step, Members(problem)
        self._batches = [Runs(runs.components + step, runs.outputs) for runs in self._batches]


class _Leveller:
    def __init__(self, question: "Levelling", model: Evaluator, rng: np.random.Generator) -> None:
        self.question, self.rng, self.target = question, rng, beta_of(question.pf)
        # All components are margins of one response, so they have one unit.
        model.balance(None)
        self.log = log = _ShiftedLog(model, None, rng)
        inherit(log, question.batch)
        self.loop = Loop(Surrogate(log, rng), question.batch, rng)
        self.event = question.method.event(View(self.loop.surrogate, model, log.dimension))
        self.event.view.note(np.arange(len(log)))
        self.moves = 0

    def _move(self, step: float) -> None:
        before, self.moves = self.event, self.moves + 1
        self.log.move(step, self.question.at(self.log.shift + step))
        self.loop.surrogate.forget()
        self.event = event = self.question.method.event(before.view)
        event.density, event.horizon = before.density, before.horizon
        event.searched, event.hollows = before.searched, before.hollows
        self.loop.assess([event])

    def _start(self) -> None:
        """Run the initial design, and take the level of a normal response with its spread."""
        log, budget = self.log, self.loop.budget
        budget.run([(self.event, first_points(log.dimension, budget, self.rng))], "design")
        rows = np.isfinite(log.g) & log.teaches
        g, spread = (log.g[rows], np.std(log.points[rows])) if rows.any() else (np.zeros(1), 1)
        self._move(self.target * np.std(g) / (spread or 1.0) - np.median(g))

    def _mass(self) -> float:
        pool = self.event.pool
        return float(pool.weights @ (pool.belief.g <= 0))

    def _step_to(self, mass: float) -> float:
        """The further shift under which the surrogate fails with this probability."""
        pool = self.event.pool
        order = np.argsort(pool.belief.g)
        return -float(np.interp(mass, np.cumsum(pool.weights[order]), pool.belief.g[order]))

    def _follow(self) -> None:
        """Move the level, if the runs or else the surrogate say that it is too far off."""
        for _ in range(_MOVES_AT_ONCE):
            event, mass = self.event, self._mass()
            found = event.estimate if event.cov < READY else None
            ends = (found and found.interval) or (mass, mass)
            gap = max(beta_of(ends[1]) - self.target, self.target - beta_of(ends[0]))
            # Rounds that are worth keeping hold the level until they show it to be off themselves.
            near = _NEAR * (1 + 2 * (found is None and bool(event.estimate)))
            step = self._step_to(self.question.pf * (mass / found.pf if found and mass else 1))
            if gap <= near or self.moves >= _MOST_MOVES or not math.isfinite(step) or not step:
                return
            self._move(step)

    def quantile(self, found: Estimate) -> tuple[float, float, float] | None:
        """The shift at which the probability is the wanted one, and its least and greatest."""
        if not found.pf or not found.interval or not (mass := self._mass()):
            return None
        low, high = found.interval
        gap = max(beta_of(high) - self.target, self.target - beta_of(low))
        if gap > 3 * _NEAR:
            return None
        step, *ends = (self._step_to(self.question.pf * mass / pf) for pf in (found.pf, low, high))
        least, most = (
            step + side * math.hypot(end - step, _BRIDGE_ERROR * step)
            for side, end in zip((-1, 1), ends, strict=True)
        )
        most = math.inf if high == 1 and found.pf < 0.5 else most
        return self.log.shift + step, self.log.shift + least, self.log.shift + most

    def _report(self) -> None:
        model, found = self.log.model, bounds(self.loop, self.event, [])
        model.report(None, None, calls_to_target(self.loop, self.event, []) or 0)
        shifts = self.quantile(found)
        model.so_far = "" if shifts is None else self.question.in_words(shifts)

    def solve(self) -> Outcome:
        self._start()
        loop = self.loop
        while True:
            self._follow()
            self._report()
            if not loop.advance([self.event]):
                break
            loop.assess([self.event])
        advise(self.event)
        return conclude(loop, self.event, [])


@dataclass(frozen=True, kw_only=True)
class Levelling(Method):
    """It runs on the problem with a level of 0, and moves the level by a shift of all margins.

    Attributes
    ----------
    at
        The problem at a shift.
    in_words
        The answer so far, from the shift of the quantile and its two bounds.
    found
        Filled by the search: the last "shift", and those three "shifts" if the runs support them.
    """

    method: AdaptiveHybrid
    pf: float
    at: Callable[[float], Problem]
    in_words: Callable[[tuple[float, float, float]], str]
    found: dict[str, Any] = field(default_factory=dict)

    can_skip: ClassVar[bool] = True
    learns: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return "quantile"

    @property
    def batch(self) -> int:
        return self.method.batch

    def options(self) -> dict[str, Any]:
        return self.method.options() | {"beta": float(-special.ndtri(self.pf))}

    def run(self, model: Evaluator, rng: np.random.Generator) -> Outcome:
        if model.remaining < settings.LEAST_BUDGET:
            model.warn("max_calls is too small to learn a surrogate. Raise it.")
            return Outcome(NO_ESTIMATE, "budget_exhausted")
        search = _Leveller(self, model, rng)
        outcome = search.solve()
        shifts = search.quantile(outcome.estimate)
        self.found.update(shift=search.log.shift, shifts=shifts)
        if shifts is None and outcome.status in ("ok", "no_failure_found"):
            model.warn(
                "No level was found that has this probability. The response may jump past it, "
                "level off before it, or have no value there."
            )
            return dataclasses.replace(outcome, status="not_converged")
        return outcome
