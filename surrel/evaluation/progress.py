"""Shows how an analysis stands, on standard error."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

# Seconds between lines, where standard error is a log and not a terminal.
_LINE_INTERVAL = 10.0
# Stages whose key alone would mislead: a design is also what `surrel design` looks for.
_STAGES = {"design": "initial design"}


@dataclass(frozen=True)
class Progress:
    """Where an analysis stands: what the function that is given as `progress` gets.

    Attributes
    ----------
    stage, calls, max_calls
        What the method is doing, the calls so far, and their limit.
    pf
        The latest estimate, if there is one yet.
    notice
        A sentence that should not wait for the result, such as news of a long fallback.
    seconds_a_run
        The time that has passed for each run so far, on all workers together. It includes
        surrel's own work.
    planned_runs
        The runs that the method has asked for, or expects to need, and that have not ended. It may
        ask for more.
    interval
        The 95% interval of `pf`, if the method has one yet. An upper bound of 1 says that there
        is none.
    answer
        For a sweep, a design or a quantile: a sentence on how far it has come.

    Examples
    --------
    >>> print(sr.Progress("audit", 40, 100, 2e-6, seconds_a_run=30, planned_runs=10))
    audit: 40 of at most 100 runs, pf about 2.00e-06, 5 minutes to 30 minutes left
    """

    stage: str
    calls: int
    max_calls: int | None
    pf: float | None
    notice: str | None = None
    seconds_a_run: float | None = None
    planned_runs: int = 0
    interval: tuple[float, float] | None = None
    answer: str = ""

    @property
    def seconds_left(self) -> tuple[float, float] | None:
        """The least and the most seconds that are left, or None before the first run has ended.

        The least is for the planned runs, and the most is for all that `max_calls` allows.
        """
        if not self.seconds_a_run:
            return None
        allowed = math.inf if self.max_calls is None else self.max_calls - self.calls
        return min(self.planned_runs, allowed) * self.seconds_a_run, allowed * self.seconds_a_run

    def _time_left(self) -> str:
        least, most = self.seconds_left or (0, 0)
        if most == math.inf:
            return f", at least {duration(least)} left" if least >= 1 else ""
        if most < 1:
            return ""
        if duration(least) == duration(most):
            return f", about {duration(most)} left"
        return f", {duration(least) + ' to' if least >= 1 else 'at most'} {duration(most)} left"

    def __str__(self) -> str:
        if self.notice:
            return self.notice
        limit = "" if self.max_calls is None else f" of at most {self.max_calls:,}"
        runs = "run" if self.calls == 1 and not limit else "runs"
        estimate = self.answer[:1].lower() + self.answer[1:-1] or so_far(self.pf, self.interval)
        stage = _STAGES.get(self.stage, self.stage)
        return f"{stage}: {self.calls:,}{limit} {runs}, {estimate}{self._time_left()}"


def so_far(pf: float | None, interval: tuple[float, float] | None) -> str:
    if pf is None:
        return "no estimate yet"
    if interval is None:
        return f"pf about {pf:.2e}"
    low, high = interval
    bounds = f"{low:.2e} to {high:.2e}" if high < 1 or pf > 0.5 else f"at least {low:.2e}"
    return f"pf about {pf:.2e} ({bounds})"


class Pace:
    """How fast runs end. `expected` is the count of calls that the method is known to reach."""

    def __init__(self) -> None:
        self.expected = self._runs = 0
        self._seconds = self._since = 0.0

    def expect(self, calls: int) -> None:
        self.expected = max(self.expected, calls)

    def start(self) -> None:
        """The time between batches is the method's own work, and counts too."""
        self._since = self._since or time.monotonic()

    def finished(self, runs: int) -> None:
        """With no runs, the time since the last is left out: a store or its check took it."""
        now = time.monotonic()
        self._seconds += now - self._since if runs else 0.0
        self._runs, self._since = self._runs + runs, now

    @property
    def seconds_a_run(self) -> float:
        return self._seconds / max(self._runs, 1)


def duration(seconds: float) -> str:
    """A rough time, in the largest unit of which it holds two."""
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s"


def forewarn(sentences: Iterable[str], progress: object) -> None:
    """Show warnings before the first run, if there is a progress display."""
    for sentence in sentences:
        if callable(progress):
            progress(Progress("start", 0, None, None, sentence))
        elif progress:
            print(f"Warning: {sentence}", file=sys.stderr, flush=True)


def _lines() -> Callable[[Progress], None]:
    due = 0.0

    def show(state: Progress) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _LINE_INTERVAL
            print(state, file=sys.stderr, flush=True)

    return show


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[Progress], None]]:
    """Give a function for `progress=`. It draws a bar, or in a log writes a line now and then."""
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    if not (console.is_interactive or console.is_jupyter):
        yield _lines()
        return
    text = bars.TextColumn("{task.fields[state]}", markup=False)
    columns = (bars.BarColumn(bar_width=16), bars.TimeElapsedColumn(), text)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None, state="starting")
        yield lambda state: bar.update(
            task, total=state.max_calls, completed=state.calls, state=state
        )
