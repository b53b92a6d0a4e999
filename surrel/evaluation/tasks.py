"""Runs of a model, wherever they take place: in this process or in a worker."""

import contextlib
import math
import signal
import subprocess
import time
import traceback
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from surrel._types import Array, Indices
from surrel.errors import ModelError
from surrel.evaluation import machine, windows
from surrel.evaluation.observation import Seen, observing
from surrel.evaluation.parallel.serialization import Parcel
from surrel.problem.model import Function, Model, Outputs, point_at, rows_of

# If a run is killed this often in a row, the run itself is taken to be the cause. It may need too
# much memory, for example.
_ATTEMPTS = 3
_FROM_OUTSIDE = {"SIGKILL", "SIGTERM", "SIGINT", "SIGHUP"}


class Killed(ModelError):
    """A run was ended from outside, which says nothing about its point."""


class Stopped(Killed):
    """surrel itself ended a run, because the analysis is over."""

    def __init__(self, message: str = "The run was stopped.") -> None:
        super().__init__(message)


def signal_name(number: int) -> str:
    return {item.value: item.name for item in signal.Signals}.get(number, "a signal")


def killing_signal(status: int) -> str | None:
    """The name of the signal from outside that this exit status shows, or None.

    When signal n ends its child, a shell exits with 128 + n, and a Python script that passes the
    child's status on exits with 256 - n.
    """
    if status == windows.INTERRUPTED:
        return "Ctrl-C"
    names = map(signal_name, (-status, status - 128, 256 - status))
    name = next((name for name in names if name in _FROM_OUTSIDE), None)
    # Many programs give up with exit(-1) or exit(-2).
    return None if status in (254, 255) else name


def runs_alone(model: Model | None) -> bool:
    """Whether a run needs its process to itself: a function may keep its state in a module."""
    return isinstance(model, Function) and not getattr(model.function, "thread_safe", False)


class Finished(NamedTuple):
    """Finished runs: their rows of the batch, and either their outputs or one run's error."""

    rows: Indices
    outputs: Outputs
    error: ModelError | None = None
    seconds: float = 0.0
    seen: Seen | None = None


@dataclass(frozen=True)
class Job:
    """A model, with the constants that it reads.

    `observed` asks for the files that each call opens, and `named` are files whose changes it
    notes. `whole` names variables that the model gets as integers.
    """

    model: Model
    constants: Mapping[str, Any]
    observed: bool = False
    whole: frozenset[str] = frozenset()
    named: tuple[str, ...] = ()

    def run(self, x: Mapping[str, Array], rows: Indices) -> Iterator[Finished]:
        """Run the points `x`, which are `rows` of a batch. Each starts only when asked for."""
        if self.model.vectorized:
            yield from self._together(x, rows)
            return
        for at in range(len(rows)):
            yield self._call(point_at(x, at), rows[at : at + 1], None)

    def _call(self, values: Mapping[str, Any], rows: Indices, count: int | None) -> Finished:
        whole = {name: np.asarray(values[name]).astype(int) for name in self.whole}
        values = {**self.constants, **values, **whole}
        if not self.observed and not self.named:
            return self._attempts(values, rows, count)
        with observing(self.named, python=self.observed) as seen:
            piece = self._attempts(values, rows, count)
        return piece._replace(seen=seen) if any(seen) else piece

    def _attempts(self, values: Mapping[str, Any], rows: Indices, count: int | None) -> Finished:
        for _ in range(_ATTEMPTS):
            start = time.perf_counter()
            try:
                outputs = self.model.run(values, count)
            except ModelError as error:
                machine.check_error(error)
                failed = Finished(rows, {}, _as_killed(error), time.perf_counter() - start)
                if type(failed.error) is Killed:
                    continue
                break
            if count is None:
                outputs = {name: value[None] for name, value in outputs.items()}
            return Finished(rows, outputs, None, time.perf_counter() - start)
        return failed

    def _together(self, x: Mapping[str, Array], rows: Indices) -> Iterator[Finished]:
        """One call for all points. If it raises, halve them until each failing point is alone."""
        whole = self._call(x, rows, len(rows))
        if whole.error is None or len(rows) == 1:
            yield whole
            return
        explained = False
        for half in (slice(len(rows) // 2), slice(len(rows) // 2, None)):
            for piece in self._together(rows_of(x, half), rows[half]):
                explained |= piece.error is not None
                yield piece
        if not explained:
            raise ModelError(
                f"{whole.error}\nIt did so for {len(rows)} points at once, but not for either "
                "half of them. With vectorized=True it must take arrays of any length."
            ) from whole.error.__cause__


def _as_killed(error: ModelError) -> ModelError:
    """A function's error, as `Killed` if the program that it ran was killed."""
    cause = error.__cause__
    if not isinstance(cause, subprocess.CalledProcessError) or not killing_signal(cause.returncode):
        return error
    killed = Killed(str(error))
    killed.__cause__ = cause
    return killed


@dataclass(eq=False, repr=False)
class Task:
    """What an executor is given. It is one object, because Dask would search lists and dicts."""

    job: Parcel[Job]
    x: Mapping[str, Array]
    rows: Indices
    stop_on_error: bool
    alone: bool
    # Seconds to wait before a failure is reported, in case the worker is being ended too.
    linger: float = 0.0


def run_task(task: Task) -> list[Finished]:
    pieces = []
    with (
        task.job.turn() if task.alone else contextlib.nullcontext(),
        task.job.opened() as (job, late),
    ):
        for piece in job.run(task.x, task.rows):
            if late and job.observed:
                seen = piece.seen or Seen({}, set(), set())
                piece = piece._replace(seen=seen._replace(read=seen.read | late))
            pieces.append(piece)
            if piece.error is not None and task.stop_on_error:
                if piece.error.__cause__ is not None and task.job.travelled:
                    # An exception's cause does not survive the way back.
                    cause = traceback.format_exception(piece.error.__cause__)
                    piece.error.add_note("".join(cause))
                break
    if any(piece.error is not None for piece in pieces):
        time.sleep(task.linger)
    return pieces


def has_nan(outputs: Outputs) -> bool:
    # This follows every run of a function that may take one microsecond. np.isnan takes three.
    return any(math.isnan(y.item()) if y.size == 1 else np.isnan(y).any() for y in outputs.values())
