"""Runs a program so that none of its processes outlives the run, or surrel."""

import contextlib
import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, Literal

# A small shell script leads the solver's process group, and waits for its input to close. That
# happens when surrel dies, even by SIGKILL. The script then kills the whole group.
_GUARD = "trap '' TERM HUP INT; read line; kill -s TERM 0; sleep 1; kill -s KILL 0"
# Seconds between asking a solver to end, so that it can give back its licence, and forcing it.
_GRACE = 1.0

Ending = int | Literal["timeout", "stopped", "overflow"]


@contextlib.contextmanager
def _process_group() -> Iterator[int | None]:
    if os.name != "posix":
        yield None
        return
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        ["/bin/sh", "-c", _GUARD],
        stdin=subprocess.PIPE,
        stdout=quiet,
        stderr=quiet,
        process_group=0,
    ) as guard:
        try:
            yield guard.pid
        finally:
            _signal(guard.pid, signal.SIGKILL)


def _signal(group: int, number: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(group, number)


def _end(solver: subprocess.Popen[Any], group: int | None) -> None:
    if group is None:
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(solver.pid)], capture_output=True)
        return
    _signal(group, signal.SIGTERM)
    with contextlib.suppress(subprocess.TimeoutExpired):
        solver.wait(_GRACE)
    _signal(group, signal.SIGKILL)
    # The solver may have left the process group.
    solver.kill()


def run_program(
    arguments: Sequence[str],
    folder: Path,
    logs: tuple[IO[bytes], IO[bytes]],
    *,
    deadline: float,
    should_stop: Callable[[], bool],
    overflows: Callable[[], object],
) -> Ending:
    """The program's exit status, or why it was ended. Raises OSError if it can't be started.

    `deadline` is a time of the monotonic clock.
    """
    over = threading.Event()
    reasons: list[Ending] = []

    def watch() -> None:
        while not over.wait(min(0.1, max(deadline - time.monotonic(), 0))):
            if (late := time.monotonic() >= deadline) or (stop := should_stop()) or overflows():
                reasons.append("timeout" if late else "stopped" if stop else "overflow")
                _end(solver, group)
                return

    with _process_group() as group:
        solver = subprocess.Popen(
            arguments,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=logs[0],
            stderr=logs[1],
            process_group=group,
        )
        # A wait with a timeout polls, and would add up to 50 ms to every run.
        watcher = threading.Thread(target=watch, daemon=True)
        try:
            watcher.start()
            status = solver.wait()
        except BaseException:
            _end(solver, group)
            solver.wait()
            raise
        finally:
            over.set()
        watcher.join()
    return reasons[0] if reasons else status
