"""The true model as the methods see it: a counted function on standard normal space."""

import contextlib
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from os import PathLike
from typing import Any, Literal, Self

import numpy as np

from surrel._types import Array, Indices
from surrel.errors import InputError, ModelError
from surrel.evaluation import blas
from surrel.evaluation.evidence import SomeRuns, provenance
from surrel.evaluation.failed_runs import FailedRuns
from surrel.evaluation.ledger import Ledger
from surrel.evaluation.manual import Manual
from surrel.evaluation.parallel.executors import check_executor
from surrel.evaluation.progress import Progress, progress_bar
from surrel.evaluation.recent import RecentOutputs, stacked
from surrel.evaluation.runner import Errors, Runner, Storage, needed_outputs
from surrel.evaluation.store.database import Store
from surrel.evaluation.store.use import StoreUse
from surrel.problem.model import Function, Model, Outputs, failure_at, point_at, rows_of
from surrel.problem.problem import MARGIN, FormulaModel, Problem, check_problem

StoreOption = str | PathLike[str] | Literal[False] | StoreUse | None

# A random field may have 1e5 values a point, so a large batch is taken in slices.
_NUMBERS_AT_ONCE = 2**23
_NOT_A_NUMBER = "The limit state is not a number (NaN)."
# The standard deviation of fewer margins than this is too uncertain to serve as a unit.
_LEAST_TO_BALANCE = 10


class BudgetExhausted(Exception):
    """A batch would pass `max_calls`. None of it was run."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended an analysis. The message says what is kept, and how to go on."""


@dataclass(frozen=True)
class Runs:
    """What a batch gave: `(n, component_count)` margins, and the model's outputs by name."""

    components: Array
    outputs: Outputs


@dataclass(frozen=True)
class Earlier:
    """Stored runs from one source, at finite `points` of the present standard normal space.

    The margins in `runs` follow the present limit state and `on_error`. The runs are `trusted` only
    if the present model made them, with the same constants, and is known to be unchanged.
    """

    points: Array
    runs: Runs
    trusted: bool


class Evaluator(Ledger):
    """The only way to the true model, so that every call is counted.

    Use it in a `with` block, which shows the progress bar and closes the store. The counts, the
    budget and the messages are described in `Ledger`.

    An output that the limit state does not read may be NaN. That happens in a stored run from
    before the output was added.

    Attributes
    ----------
    rounds
        How many batches it was asked to run. With enough workers, each takes one run's time.
    scales
        The unit of each component, once `balance` has fixed them.
    shelf
        The model's place in the store, or None.
    earlier
        Stored runs that a method may learn from. They are not counted in `calls`.
    some_runs, provenance
        What a report shows of a model with outputs.
    failed
        The runs that the problem's `on_error` counted as failure, counted as safe, or skipped.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        max_calls: int | None = None,
        executor: Executor | None = None,
        store: StoreOption = None,
        progress: Callable[[Progress], None] | bool | None = None,
    ) -> None:
        check_problem(problem)
        check_executor(executor)
        super().__init__(max_calls, progress)
        self.problem = problem
        self.dimension = problem.dimension
        self.system = problem.system
        self.rounds = self.gradient_calls = 0
        self.earlier: list[Earlier] = []
        self.some_runs = SomeRuns(np.empty((0, self.dimension)), {})
        self.scales: Array | None = None
        self.failed = FailedRuns(problem.on_error)
        self._recent = RecentOutputs() if problem.gradient_reads_outputs else None
        self._slice = max(_NUMBERS_AT_ONCE // problem.space.width, 1)
        self._usual_threads: Callable[[], Any] = contextlib.nullcontext
        with contextlib.ExitStack() as cleanup:
            self._open(executor, store, cleanup)
            self._cleanup = cleanup.pop_all()

    def _open(
        self, executor: Executor | None, folder: StoreOption, cleanup: contextlib.ExitStack
    ) -> None:
        """Open the store, and make a runner for the solver, the gradient and the limit state."""
        problem, constants = self.problem, self.problem.space.constants
        self.store_use = use = folder if isinstance(folder, StoreUse) else StoreUse()
        self._said = use.said
        folder = use.folder if isinstance(folder, StoreUse) else folder
        if folder is None and problem.solver is not None:
            folder = problem.solver.default_store
        self._store = store = None if folder is None or folder is False else Store(folder)
        if store is not None:
            cleanup.callback(store.close)

        def runner(model: Model, storing: dict[str, Any], **options: Any) -> Runner:
            storage = Storage(store, use, self.tell, **storing) if store else None
            made = Runner(model, constants, executor=executor, storage=storage, **options)
            cleanup.callback(made.close)
            return made

        self._solver = self._gradient = self._after_solver = None
        if problem.solver is not None:
            storing = {
                "margins": self._stored_margins,
                "needed": needed_outputs(problem),
                "failures_too": self.failures_count,
                "exact": isinstance(problem.solver, Manual),
            }
            # An input file must get a count with no decimal point. `Function` converts its own.
            whole = () if isinstance(problem.solver, Function) else problem.space.whole
            self._solver = runner(
                problem.solver, storing, whole=whole, check_outputs=problem.check_outputs
            )
        elif problem.formula and (executor is not None or store is not None):
            self._solver = runner(FormulaModel(problem.formula, constants), {"exact": True})
        if problem.gradient_function is not None:
            self._gradient = runner(problem.gradient_function, {"role": "gradient"})
        if problem.after_solver is not None:
            self._after_solver = Runner(problem.after_solver, constants)
        self.provenance = provenance(problem.solver) if problem.solver else None
        self.shelf = None
        if store is not None and self._solver is not None:
            # Fingerprints are taken now, before any run can have changed what a function reads.
            self._medians = x = problem.space.to_physical(np.zeros((1, self.dimension)))
            self.shelf = self._solver.shelf(x)
            if self._gradient is not None:
                self._gradient.shelf(x)

    def _stored_margins(self, inputs: Outputs, outputs: Outputs, count: int) -> Array:
        """g for stored runs. Variables that the model does not read stand at their medians."""
        x = {name: np.repeat(value, count, axis=0) for name, value in self._medians.items()}
        try:
            components = self.margins(x | inputs, outputs)[0]
        except (InputError, KeyError):
            return np.zeros(count)
        sizes = np.where(np.isfinite(components), components, 0.0).std(axis=0)
        return self.system.margin(components / np.where(sizes > 0, sizes, 1.0))

    @property
    def failures_count(self) -> bool:
        """Whether a failed run is an answer: one that says "failure" or "safe"."""
        return self.problem.on_error in ("failure", "safe")

    @property
    def spot_checks(self) -> int:
        """How many stored runs were run again. They are not counted in `calls`."""
        return sum(runner.spot_checks for runner in (self._solver, self._gradient) if runner)

    def __enter__(self) -> Self:
        self._cleanup.enter_context(blas.one_thread())
        self._usual_threads = blas.usual_threads
        if self._wants_bar:
            self._progress = self._cleanup.enter_context(progress_bar())
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        self._usual_threads = contextlib.nullcontext
        self._cleanup.close()
        if not isinstance(error, KeyboardInterrupt) or isinstance(error, Interrupted):
            return
        if self._store is None or self._solver is None:
            raise Interrupted(
                f"Interrupted after {self.calls:,} runs. With a store, finished runs are kept."
                + self.answer_so_far()
            ) from None
        raise Interrupted(
            f"Interrupted. {self._solver.kept:,} finished runs are kept in "
            f"'{self._store.folder}'. Run the same command again to go on.{self.answer_so_far()}"
        ) from None

    def shown_runs(self) -> SomeRuns:
        """`some_runs`, with any earlier run of this very model at the medians."""
        runs = self.some_runs
        for old in (each for each in self.earlier if each.trusted):
            if len(rows := np.flatnonzero(np.abs(old.points).max(axis=1) < 1e-9)[:1]):
                return runs.joined(old.points[rows], rows_of(old.runs.outputs, rows))
        return runs

    def start_over(self) -> None:
        """Forget the calls of a replay that was broken off, so that a method can start again."""
        self.calls = self.stored_calls = self.rounds = self.gradient_calls = 0
        self.calls_by_stage, self.history, self.stage = {}, [], "model"
        self.scales, self.failed = None, FailedRuns(self.problem.on_error)
        self.latest = None, None

    def last_seed(self) -> int | None:
        """The seed that the store remembers."""
        return None if self.shelf is None else self.shelf.analyses.last_seed()

    def remember_seed(self, seed: int) -> None:
        if self.shelf is not None:
            self.shelf.analyses.remember_seed(seed)

    def __call__(self, u: Array) -> Array:
        """g at `(n, dimension)` points. It may be infinite, and is NaN for a skipped run."""
        return self.combine(self.run(u).components)

    def run(self, u: Array) -> Runs:
        """Run the model at `(n, dimension)` points: all of them, or none if over the budget.

        A failed run raises `ModelError`. If the problem's `on_error` says otherwise, it has NaN
        outputs, and its components are infinite, or NaN if it is skipped.
        """
        if self.problem.on_error == "stop":
            return self._run(u, stop_on_error=True)[0]
        runs, first = self._run(u, stop_on_error=False)
        failed = np.isnan(runs.components[:, 0])
        components = np.where(failed[:, None], self.failed.margin, runs.components)
        self.failed.add(u, self.system.margin(components), failed, first)
        return Runs(components, runs.outputs)

    def attempt(self, u: Array) -> Runs:
        """Like `run`, but a failed run gives a row of NaN, whatever `on_error` says."""
        return self._run(u, stop_on_error=False)[0]

    def _run(self, u: Array, *, stop_on_error: bool) -> tuple[Runs, ModelError | None]:
        """The runs, with NaN throughout the rows of failed ones, and the first of their errors."""
        if len(u) > self.remaining:
            raise BudgetExhausted
        if not len(u):
            return Runs(np.empty((0, self.problem.component_count)), {}), None
        self.rounds += 1
        self._pace.expect(self.calls + len(u))
        if len(u) <= self._slice:
            return self._run_slice(u, stop_on_error)
        slices = np.split(u, range(self._slice, len(u), self._slice))
        runs, errors = zip(*(self._run_slice(part, stop_on_error) for part in slices), strict=True)
        outputs = stacked([run.outputs for run in runs], [len(part) for part in slices])
        components = np.vstack([run.components for run in runs])
        return Runs(components, outputs), next(filter(None, errors), None)

    def _run_slice(self, u: Array, stop_on_error: bool) -> tuple[Runs, ModelError | None]:
        problem = self.problem
        x = problem.space.to_physical(u)
        outputs: Outputs = {}
        errors: Errors = {}

        def judge(rows: Indices, found: Outputs) -> Errors:
            components, raised = self.margins(rows_of(x, rows), found)
            undefined = np.flatnonzero(np.isnan(components).any(axis=1)).tolist()
            return {int(rows[at]): raised.get(at, ModelError(_NOT_A_NUMBER)) for at in undefined}

        if self._solver is None:
            self.charge(len(u))
        else:
            self._pace.start()
            with self._usual_threads():
                batch = self._solver.run(
                    x, stop_on_error=stop_on_error, judge=judge, finished=self._finished
                )
            outputs, errors = batch.outputs, batch.errors
            if self._recent is not None:
                self._recent.add(u, outputs)
            if problem.model is not None:
                self.some_runs = self.some_runs.joined(u, outputs)
        if errors:
            components = np.full((len(u), problem.component_count), np.nan)
            good = np.delete(np.arange(len(u)), list(errors))
            if len(good):
                rest = rows_of(x, good), rows_of(outputs, good)
                components[good] = self.margins(*rest)[0]
        else:
            components, errors = self.margins(x, outputs)
        if problem.solver is None:
            outputs = {}
        if not np.isnan(components).any():
            return Runs(components, outputs), None
        failed = np.isnan(components).any(axis=1)
        row = int(np.argmax(failed))
        first = failure_at(errors.get(row, _NOT_A_NUMBER), point_at(x, row))
        if stop_on_error:
            raise first
        for values in (components, *outputs.values()):
            values[failed] = np.nan
        return Runs(components, outputs), first

    def margins(self, x: Mapping[str, Array], outputs: Outputs) -> tuple[Array, Errors]:
        """The components of runs that gave these outputs, and the limit state's errors by row."""
        if self._after_solver is not None:
            batch = self._after_solver.run({**x, **outputs}, stop_on_error=False)
            return batch.outputs[MARGIN][:, None], batch.errors
        if self.problem.solver is None and outputs:
            return outputs[MARGIN], {}
        return self.problem.components(x, outputs), {}

    def run_gradient(self, u: Array) -> Outputs:
        """The user's gradient at `(n, dimension)` points, by name and in physical units."""
        assert self._gradient is not None
        x = self.problem.space.to_physical(u)
        if self._recent is not None:
            x |= self._recent.at(u, lambda unseen: self.run(unseen).outputs)
        with self._usual_threads():
            slopes = self._gradient.run(x, stop_on_error=True).outputs
        self.gradient_calls += len(u)
        return slopes

    def combine(self, components: Array) -> Array:
        """The system's margin, from its components' margins."""
        scales = self.balance(components) if self.scales is None else self.scales
        return self.system.margin(components / scales)

    def balance(self, components: Array | None) -> Array:
        """Fix the unit of each component, as its standard deviation over a first sample.

        The components of a condition may be a stress and a displacement. Their plain minimum would
        guide a method only by the one with the smaller numbers. Dividing a margin by a positive
        number does not change where it fails. The units stay fixed for the rest of the analysis.
        """
        self.scales = np.ones(self.problem.component_count)
        formula = self.problem.formula
        unlike = formula is not None and formula.is_condition and formula.size > 1
        # The user's gradient belongs to the margin as it was written, so that can't be scaled.
        unlike = unlike and self.problem.gradient is None
        if not unlike or components is None or len(components) < _LEAST_TO_BALANCE:
            return self.scales
        for column, margins in enumerate(components.T):
            finite = margins[np.isfinite(margins)]
            if len(finite) > 1 and np.std(finite) > 0:
                self.scales[column] = np.std(finite)
        return self.scales
