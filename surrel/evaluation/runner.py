"""Gets one model's outputs for a batch of points: from the store, or else by running it."""

import functools
import os
import tempfile
import uuid
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from surrel._types import Array, Indices
from surrel.errors import InputError, ModelError
from surrel.evaluation import overwriting
from surrel.evaluation.manual import Manual, RunsNeeded
from surrel.evaluation.parallel.dispatch import Dispatcher
from surrel.evaluation.store import records
from surrel.evaluation.store.database import Store
from surrel.evaluation.store.shelf import Shelf
from surrel.evaluation.store.spot_checks import SpotCheck
from surrel.evaluation.store.use import StoreUse
from surrel.evaluation.tasks import Finished, Job, has_nan
from surrel.problem.formula import CONSTANTS
from surrel.problem.model import Model, Outputs, failure_at, point_at, rows_of
from surrel.problem.problem import Problem

Errors = dict[int, ModelError]
# Takes rows of the batch and their outputs. Returns an error for each row at which the limit state
# has no value.
Judge = Callable[[Indices, Outputs], Errors]

# After a run of this many seconds, the limit state is computed at once, so that an error stops the
# batch early. For quicker runs that would cost more than it saves.
_WORTH_JUDGING = 0.002


# A cache, since np.arange would take a fifth of the time of a cheap vectorized function.
_row_numbers = functools.lru_cache(maxsize=2)(np.arange)


@dataclass(frozen=True)
class Batch:
    """The outputs, with NaN in the rows of failed runs; and those runs' errors, by row."""

    outputs: Outputs
    errors: Errors


@dataclass(frozen=True)
class Storage:
    """A store, and what it needs to know to check its runs.

    `exact` turns the checks off: a formula needs none, and a manual model can't be run for one. The
    other fields are passed on to `Shelf` and `SpotCheck`.
    """

    store: Store
    use: StoreUse
    tell: Callable[[str, bool], None]
    role: str = "model"
    exact: bool = False
    margins: Callable[[Outputs, Outputs, int], Array] | None = None
    needed: Collection[str] | None = None
    failures_too: bool = False


def needed_outputs(problem: Problem) -> set[str] | None:
    """The model's outputs that the limit state and its gradient read, if that is known."""
    readers = [each.inputs for each in (problem.after_solver, problem.gradient_function) if each]
    if problem.model is None or None in readers:
        return None
    names = {name for names in readers for name in names or ()}
    names.update(problem.formula.names if problem.formula else ())
    names.update(name for each in problem.known for name in each.names)
    outputs = (problem.solver and problem.solver.outputs) or ()
    return names - {*problem.space.shapes, *CONSTANTS.keys() - set(outputs)}


class Runner:
    """Runs one model, with or without an executor and a store.

    Attributes
    ----------
    kept
        How many runs the store has served or taken.
    spot_checks
        How many stored runs it has run again.
    """

    def __init__(
        self,
        model: Model,
        constants: Mapping[str, Any],
        *,
        executor: Executor | None = None,
        storage: Storage | None = None,
        whole: Collection[str] = (),
        check_outputs: Callable[[Outputs], None] = lambda _: None,
    ) -> None:
        store = storage.store if storage else None
        workspace = None if store is None else store.folder
        stop_file = (workspace or Path(tempfile.gettempdir())) / f"surrel-stop-{uuid.uuid4().hex}"
        self.model = model.prepared(workspace, stop_file)
        observed = model.runs_python and (store is not None or bool(overwriting.TARGETS))
        whole = frozenset(whole) & set(self.model.inputs or ()) - set(constants)
        named = sorted(set(map(os.path.abspath, self.model.named_files()))) if store else ()
        self._job = Job(self.model, self._read(constants), observed, whole, tuple(named))
        self._storage, self._check_outputs = storage, check_outputs
        self._dispatcher = executor and Dispatcher(
            self._job, executor, stop_file, singly=store is not None
        )
        self._shelves: dict[str, Shelf] = {}
        self._shapes: dict[str, tuple[int, ...]] | None = None
        self._stored_shapes: dict[str, tuple[int, ...]] = {}
        self.kept = self.spot_checks = 0

    def _read(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Those of the values that the model reads."""
        names = self.model.inputs
        return dict(values) if names is None else {n: values[n] for n in names if n in values}

    def shelf(self, x: Mapping[str, Array]) -> Shelf | None:
        """The store's place for runs at points like `x`."""
        if (storage := self._storage) is None:
            return None
        layout = records.layout_of(self._read(x))
        if layout not in self._shelves:
            together = bool(self._dispatcher)
            check = SpotCheck(
                self._run_again, storage.margins, storage.needed, together, storage.failures_too
            )
            self._shelves[layout] = Shelf(
                storage.store,
                storage.use,
                self._job,
                layout,
                role=storage.role,
                check=None if storage.exact else check,
                tell=storage.tell,
            )
            for series in self._shelves[layout].families.alike:
                overwriting.protect(series.files)
        return self._shelves[layout]

    def _run_again(self, x: Outputs, count: int) -> list[Finished]:
        """Run stored points for a spot check. These runs are not saved."""
        pieces: list[Finished] = []

        def take(piece: Finished) -> bool:
            self.spot_checks += len(piece.rows)
            pieces.append(piece)
            return True

        try:
            self._execute(x, np.arange(count), count, False, take, lambda _: None)
        except InputError as error:
            raise InputError(
                f"{error} This was a spot check of the stored runs. --no-spot-check "
                "(spot_check=False in Python) uses them without one."
            ) from error.__cause__
        for piece in pieces:
            if piece.error is None and self._shapes is None:
                self._check(piece.outputs)
        return pieces

    def _execute(
        self,
        inputs: Outputs,
        rows: Indices,
        count: int,
        stop_on_error: bool,
        take: Callable[[Finished], bool],
        rescue: Callable[[Finished], None],
    ) -> None:
        if isinstance(self.model, Manual):
            raise RunsNeeded(rows_of(inputs, rows), len(rows))
        if self._dispatcher:
            self._dispatcher.run(
                inputs, rows, stop_on_error=stop_on_error, take=take, rescue=rescue
            )
        else:
            todo = inputs if len(rows) == count else rows_of(inputs, rows)
            _in_series(self._job.run(todo, rows), take, rescue)

    def run(
        self,
        x: Mapping[str, Array],
        *,
        stop_on_error: bool,
        judge: Judge = lambda *_: {},
        finished: Callable[[int, bool], None] = lambda *_: None,
    ) -> Batch:
        """Get the outputs at the points `x`.

        With `stop_on_error`, the first failed run raises its error, once the runs under way have
        ended. So does a run for which `judge` returns an error. `finished` is called as points are
        done, with their number and with whether the store served them.
        """
        count, shelf, inputs = len(next(iter(x.values()))), self.shelf(x), self._read(x)
        pieces: list[Finished] = []
        errors: Errors = {}
        refusals: list[InputError] = []
        rows = sources = _row_numbers(count)
        points: list[bytes] = []

        def keep(piece: Finished) -> None:
            if shelf is not None:
                shelf.recorder.save(piece, points)

        def rescue(piece: Finished) -> None:
            # Ctrl-C may itself be why a run failed.
            if piece.error is None:
                keep(piece)
                self.kept += len(piece.rows)

        def accept(piece: Finished, stored: bool = False) -> None:
            if piece.error is not None:
                errors[int(piece.rows[0])] = piece.error
                return
            self._check(piece.outputs, stored)
            pieces.append(piece)
            early = stop_on_error and len(piece.rows) < count
            if early and (piece.seconds > _WORTH_JUDGING or has_nan(piece.outputs)):
                errors.update(judge(piece.rows, piece.outputs))

        def take(piece: Finished) -> bool:
            keep(piece)
            try:
                overwriting.protect(piece.seen.read if piece.seen else ())
                accept(piece)
            except InputError as refusal:
                refusals.append(refusal)
            finished(len(piece.rows), False)
            self.kept += len(piece.rows)
            return not (refusals or (stop_on_error and errors))

        if shelf is not None:
            points = records.pack(inputs, count)
            # Points that differ only in what the model does not read share one run.
            first: dict[bytes, int] = {}
            sources = np.array([first.setdefault(point, row) for row, point in enumerate(points)])
            wanted = sources == rows
            # A failed run of a manual model is served too, or the user would be asked for it
            # forever.
            failed_too = not stop_on_error or isinstance(self.model, Manual)
            for piece in shelf.find(first, failed_too=failed_too):
                piece = self._usable(piece, judge) if stop_on_error else piece
                accept(piece, stored=True)
                wanted[piece.rows] = False
            rows = rows[wanted]
            if len(rows) < count:
                self.kept += count - len(rows)
                finished(count - len(rows), True)
        if len(rows) and not (stop_on_error and errors):
            self._execute(inputs, rows, count, stop_on_error, take, rescue)
        if refusals:
            raise refusals[0]
        if stop_on_error and errors:
            raise failure_at(errors[min(errors)], point_at(x, min(errors)))
        outputs = self._joined(pieces, count)
        if shelf is None:
            return Batch(outputs, errors)
        shelf.recorder.end_batch()
        failed = np.flatnonzero(np.isin(sources, list(errors))).tolist()
        return Batch(rows_of(outputs, sources), {row: errors[sources[row]] for row in failed})

    def _usable(self, piece: Finished, judge: Judge) -> Finished:
        """Stored runs, without those whose NaN stopped an earlier analysis. Those are run again."""
        if not has_nan(piece.outputs):
            return piece
        self._check(piece.outputs, stored=True)
        good = np.flatnonzero(~np.isin(piece.rows, list(judge(piece.rows, piece.outputs))))
        return Finished(piece.rows[good], rows_of(piece.outputs, good))

    def _check(self, outputs: Outputs, stored: bool = False) -> None:
        """Refuse outputs whose names or shapes differ from those of the other runs.

        A stored run may have other names, if an output was added or removed after it was made.
        """
        shapes = {name: values.shape[1:] for name, values in outputs.items()}
        if shapes == self._shapes:
            return
        known = self._shapes or self._stored_shapes
        differs = any(known.get(name, shape) != shape for name, shape in shapes.items())
        if differs or (self._shapes is not None and not stored):
            hint = " If a table was cut off, give the output its number of 'rows'."
            raise InputError(
                "Every run must return the same outputs, in the same shapes. One returned "
                f"{known!r:.200}, and another {shapes!r:.200}.{hint * self.model.vector_outputs}"
            )
        if self._shapes is None and (self.model.outputs is None or not stored):
            self._check_outputs(outputs)
        if stored:
            self._stored_shapes |= shapes
        else:
            self._shapes = shapes

    def _joined(self, pieces: list[Finished], count: int) -> Outputs:
        names = self.model.outputs or self._stored_shapes
        shapes = self._shapes or {name: self._stored_shapes.get(name, ()) for name in names}
        whole = len(pieces) == 1 and len(pieces[0].rows) == count
        if whole and shapes.keys() <= pieces[0].outputs.keys():
            return {name: pieces[0].outputs[name] for name in shapes}
        outputs = {name: np.full((count, *shape), np.nan) for name, shape in shapes.items()}
        for name, values in outputs.items():
            if having := [piece for piece in pieces if name in piece.outputs]:
                rows = np.concatenate([piece.rows for piece in having])
                values[rows] = np.concatenate([piece.outputs[name] for piece in having])
        return outputs

    def close(self) -> None:
        for shelf in self._shelves.values():
            shelf.recorder.close()


def _in_series(
    pieces: Iterable[Finished], take: Callable[[Finished], bool], rescue: Callable[[Finished], None]
) -> None:
    for piece in pieces:
        try:
            if not take(piece):
                return
        except KeyboardInterrupt:
            rescue(piece)
            raise
