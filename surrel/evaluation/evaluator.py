"""The true model as the methods see it: a counted function on standard normal space."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from os import PathLike

import numpy as np

from surrel._checks import check_count
from surrel._types import Array
from surrel.errors import InputError
from surrel.evaluation.dispatch import run_points
from surrel.problem.model import Outputs, failure_at, point_at
from surrel.problem.problem import Problem


class BudgetExhausted(Exception):
    """A batch would pass `max_calls`. None of it was run."""


@dataclass(frozen=True)
class Progress:
    """Where a run stands. `pf` is the latest estimate, if there is one yet."""

    stage: str
    calls: int
    max_calls: int | None
    pf: float | None


@dataclass(frozen=True)
class Runs:
    """What a batch gave: `(n, component_count)` margins, and the model's outputs by name."""

    components: Array
    outputs: Outputs


class Evaluator:
    """The only way to the true model, so that no call goes uncounted.

    Attributes
    ----------
    stage
        The heading under which calls are now counted; a method sets it as it goes.
    history
        `(calls, pf)` for each estimate that the method has reported.
    warnings
        Sentences for the result.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        max_calls: int | None = None,
        executor: Executor | None = None,
        store: str | PathLike[str] | None = None,
        progress: Callable[[Progress], None] | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"Expected a surrel Problem, not {problem!r:.60}.")
        self.problem = problem
        self.dimension = problem.dimension
        self.system = problem.system
        self.max_calls = None if max_calls is None else check_count("max_calls", max_calls)
        self.stage = "model"
        self.calls = 0
        self.gradient_calls = 0
        self.stored_calls = 0
        self.calls_by_stage: dict[str, int] = {}
        self.history: list[tuple[int, float]] = []
        self.warnings: list[str] = []
        self.scales: Array | None = None
        self._executor, self._progress = executor, progress

    @property
    def remaining(self) -> float:
        """The calls left under `max_calls`; infinite without one."""
        return math.inf if self.max_calls is None else self.max_calls - self.calls

    def affordable(self, wanted: int) -> int:
        return int(min(wanted, self.remaining))

    def __call__(self, u: Array) -> Array:
        """g at `(n, dimension)` points. It may be infinite, and is never NaN."""
        return self.combine(self.run(u).components)

    def run(self, u: Array) -> Runs:
        """Run the model at `(n, dimension)` points: all of them, or none if over the budget."""
        problem = self.problem
        if len(u) > self.remaining:
            raise BudgetExhausted
        if not len(u):
            return Runs(np.empty((0, problem.component_count)), {})
        x = problem.space.to_physical(u)
        outputs: Outputs = {}
        if problem.solver is None:
            self.charge(len(u))
        else:
            outputs = run_points(
                problem.solver,
                problem.space.constants,
                x,
                executor=self._executor,
                finished=self._finished,
            )
        components = problem.components(x, outputs)
        undefined = np.isnan(components).any(axis=1)
        if undefined.any():
            point = point_at(x, int(np.argmax(undefined)))
            raise failure_at("The limit state is not a number (NaN).", point)
        return Runs(components, outputs)

    def _finished(self, outputs: Outputs, count: int) -> None:
        if not self.calls:
            self.problem.check_outputs(outputs)
        self.charge(count)

    def combine(self, components: Array) -> Array:
        """The system's margin, from its components' margins."""
        scales = self.balance(components) if self.scales is None else self.scales
        return self.system.margin(components / scales)

    def balance(self, components: Array | None) -> Array:
        """Fix each component's unit, for the rest of the run, as its spread over a first sample.

        A condition's components may be a stress and a displacement. Their plain minimum would
        steer a method by the smaller numbers alone. No change of unit moves the failure set.
        """
        self.scales = np.ones(self.problem.component_count)
        formula = self.problem.formula
        unlike = formula is not None and formula.is_condition and formula.size > 1
        if not unlike or components is None or len(components) < 10:
            return self.scales
        for column, margins in enumerate(components.T):
            finite = margins[np.isfinite(margins)]
            if len(finite) > 1 and np.std(finite) > 0:
                self.scales[column] = np.std(finite)
        return self.scales

    def charge(self, count: int) -> None:
        """Count calls under the current stage, such as those that a given surrogate took."""
        self.calls += count
        self.calls_by_stage[self.stage] = self.calls_by_stage.get(self.stage, 0) + count
        self._show()

    def report(self, pf: float) -> None:
        """Note the method's estimate so far."""
        self.history.append((self.calls, float(pf)))
        self._show()

    def warn(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def _show(self) -> None:
        if self._progress is not None:
            pf = self.history[-1][1] if self.history else None
            self._progress(Progress(self.stage, self.calls, self.max_calls, pf))
