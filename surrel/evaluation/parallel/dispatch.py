"""Hands a batch's points to an executor, and takes in the runs as they end."""

import contextlib
import math
import queue
import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, Executor, Future, wait
from pathlib import Path

import numpy as np

from surrel._types import Array, Indices
from surrel.errors import InputError, ModelError
from surrel.evaluation.parallel.executors import is_dask, is_lost_worker, worker_count
from surrel.evaluation.parallel.serialization import Parcel
from surrel.evaluation.tasks import Finished, Job, Killed, Task, run_task, runs_alone
from surrel.problem.model import rows_of

# The tasks that are submitted at once, if the executor does not tell its number of workers.
_BLIND_WINDOW = 256
# Seconds of work in one task, where quick runs are grouped.
_TASK_SECONDS = 0.05
# Seconds that a task spends on its way through Dask. Runs quicker than that are queued ahead.
_DASK_LATENCY = 0.02
# After Ctrl-C, the seconds to wait for runs that are about to finish.
_GRACE = 2.0
# The tasks for each Dask worker when runs are that quick, so that it never waits for the next.
_QUEUED_AHEAD = 8
# A batch is divided for this many workers, if the executor does not tell how many it has.
_GUESSED_WORKERS = 16


class Dispatcher:
    """Keeps each worker busy with one task, and queues no more, so that it can stop at once.

    Parameters
    ----------
    stop_file
        A file that is created to tell the runs under way to stop.
    singly
        Whether each run must come back as it ends, however quick it is.
    """

    def __init__(self, job: Job, executor: Executor, stop_file: Path, *, singly: bool) -> None:
        self._job, self._executor, self._stop_file = Parcel(job), executor, stop_file
        self._vectorized, self._singly = job.model.vectorized, singly
        self._alone = runs_alone(job.model)
        self._runs, self._seconds = 0, 0.0
        self._workers: int | None = None
        self._counted_at = -math.inf

    def _window(self) -> int:
        """How many tasks may be submitted and not yet finished."""
        # A cluster's workers come and go.
        if time.monotonic() - self._counted_at > 1:
            self._workers, self._counted_at = worker_count(self._executor), time.monotonic()
        if self._workers is None:
            return _BLIND_WINDOW
        quick = self._seconds < _DASK_LATENCY * self._runs and is_dask(self._executor)
        return max(self._workers, 1) * (_QUEUED_AHEAD if quick else 1)

    def _task_size(self, count: int) -> int:
        """How many points of a batch of `count` go into the next task."""
        share = math.ceil(count / (self._workers or _GUESSED_WORKERS))
        if self._vectorized:
            return share
        if self._singly or not self._seconds:
            return 1
        return max(1, min(int(_TASK_SECONDS * self._runs / self._seconds), share // 2))

    def run(
        self,
        x: Mapping[str, Array],
        rows: Indices,
        *,
        stop_on_error: bool,
        take: Callable[[Finished], bool],
        rescue: Callable[[Finished], None],
    ) -> None:
        """Run `rows` of the points `x`.

        `take` gets each finished piece, and returns whether to go on. If it returns False, no new
        run starts, but those under way still finish. After an exception such as Ctrl-C, `rescue`
        gets the pieces that still finish, so that they can be saved.
        """
        waiting, pending = deque([rows]), dict[Future[list[Finished]], Indices]()
        ended: queue.SimpleQueue[Future[list[Finished]]] = queue.SimpleQueue()
        trouble: Exception | None = None
        going = True
        try:
            while pending or (waiting and going):
                if going and waiting and ended.empty() and len(pending) < self._window():
                    part, size = waiting.popleft(), self._task_size(len(rows))
                    if len(part) > size:
                        waiting.appendleft(part[size:])
                    part = part[:size]
                    task = Task(self._job, rows_of(x, part), part, stop_on_error, self._alone)
                    task.linger = getattr(self._executor, "linger", 0.0)
                    future = self._submit(task)
                    pending[future] = task.rows
                    future.add_done_callback(ended.put)
                    continue
                try:
                    future = ended.get(timeout=0.5)
                except queue.Empty:
                    # A cluster that can get no workers says so, or the wait would never end.
                    if (fault := getattr(self._executor, "fault", None)) is not None:
                        raise fault from None
                    continue
                if going or not future.cancelled():
                    try:
                        pieces = self._pieces(future, pending[future], waiting)
                    except Exception as error:
                        trouble, going, pieces = trouble or error, False, []
                    for piece in pieces:
                        going &= take(piece)
                del pending[future]
                if not going and self._workers is None:
                    for queued in pending:
                        queued.cancel()
        except BaseException:
            self._abandon(list(pending), rescue)
            raise
        if trouble is not None:
            raise trouble

    def _submit(self, task: Task) -> Future[list[Finished]]:
        try:
            return self._executor.submit(run_task, task)
        except Exception as error:
            refused: Future[list[Finished]] = Future()
            refused.set_exception(error)
            return refused

    def _pieces(
        self, future: Future[list[Finished]], rows: Indices, waiting: deque[Indices]
    ) -> list[Finished]:
        """A task's runs. If its workers died, its points go back to `waiting`, in two halves."""
        try:
            pieces = future.result()
        except (InputError, ModelError):
            raise
        except CancelledError:
            raise ModelError(
                "The executor dropped a run. Has it, or its scheduler, ended?"
            ) from None
        except Exception as error:
            if self._job.refusal is not None:
                raise self._job.refusal from error
            if not is_lost_worker(error):
                raise ModelError(f"The executor failed: {type(error).__name__}: {error}") from error
            if len(rows) == 1:
                return [Finished(rows, {}, Killed("Each worker that tried this run died."))]
            waiting.extendleft(reversed(np.array_split(rows, 2)))
            return []
        self._runs += len(rows)
        self._seconds += sum(piece.seconds for piece in pieces)
        return pieces

    def _abandon(
        self, futures: list[Future[list[Finished]]], rescue: Callable[[Finished], None]
    ) -> None:
        """End the runs under way, and save what did finish."""

        def forget(_: object) -> None:
            if all(future.done() for future in futures):
                self._stop_file.unlink(missing_ok=True)

        with contextlib.suppress(OSError):
            self._stop_file.touch()
        try:
            if self._workers is None:
                futures = [future for future in futures if not future.cancel()]
            wait(futures, _GRACE)
        finally:
            finished = [f for f in futures if f.done() and not f.cancelled() and not f.exception()]
            for future in futures:
                future.cancel()
                future.add_done_callback(forget)
            forget(None)
            for future in finished:
                for piece in future.result():
                    rescue(piece)
