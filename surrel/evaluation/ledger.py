"""What an analysis has spent and found so far, and how the user hears of it."""

import math
import sys
from collections.abc import Callable
from typing import Any

from surrel._checks import check_count
from surrel.errors import InputError
from surrel.evaluation.progress import Pace, Progress, duration, so_far

# If further runs will take this many seconds, the user is told even with no progress display.
_LONG_WAIT = 60.0


class Ledger:
    """The count of calls against the budget, and the messages of one analysis.

    It is the part of `Evaluator` that knows nothing of the model.

    Attributes
    ----------
    calls, calls_by_stage, stored_calls
        The calls so far; the same by stage; how many of them a store served.
    stage
        The heading under which calls are now counted. A method sets it as it goes.
    history
        `(calls, pf)` for each estimate that the method has reported.
    latest
        The estimate and its interval, as the method last reported them. Either may be None.
    so_far
        Words for an answer so far that is more than one pf.
    offer
        A method calls this, whenever it has an answer, with a function that makes its outcome.
    warnings
        Sentences on what is doubtful in the result.
    notices
        Sentences on how the analysis was run, which don't affect its answer.
    """

    def __init__(
        self, max_calls: int | None, progress: Callable[[Progress], None] | bool | None
    ) -> None:
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise InputError(f"'progress' must be true, false or a function, not {progress!r:.60}.")
        self.max_calls = None if max_calls is None else check_count("max_calls", max_calls)
        self.stage = "model"
        self.calls = self.stored_calls = 0
        self.calls_by_stage: dict[str, int] = {}
        self.history: list[tuple[int, float]] = []
        self.latest: tuple[float | None, tuple[float, float] | None] = (None, None)
        self.so_far = ""
        self.offer: Callable[[Callable[[], Any]], None] = lambda outcome: None
        self.warnings: list[str] = []
        self.notices: list[str] = []
        self._pace = Pace()
        self._progress, self._wants_bar = progress if callable(progress) else None, progress is True
        # The sentences that the user has seen. Analyses that follow one another may share the set.
        self._said: set[str] = set()

    @property
    def remaining(self) -> float:
        """The calls left under `max_calls`; infinite without one."""
        return math.inf if self.max_calls is None else self.max_calls - self.calls

    def affordable(self, wanted: int) -> int:
        """How many of the `wanted` calls the budget allows."""
        return int(min(wanted, self.remaining))

    def charge(self, count: int) -> None:
        """Count calls under the current stage, such as those that a given surrogate took."""
        self.calls += count
        self.calls_by_stage[self.stage] = self.calls_by_stage.get(self.stage, 0) + count
        self._show()

    def _finished(self, count: int, stored: bool) -> None:
        self.stored_calls += count if stored else 0
        self._pace.finished(0 if stored else count)
        self.charge(count)

    def report(
        self, pf: float | None, interval: tuple[float, float] | None = None, more: int = 0
    ) -> None:
        """Note the method's estimate so far, or that it has none, and the runs that it expects."""
        self.latest = pf, interval
        if pf is not None:
            self.history.append((self.calls, float(pf)))
        if more:
            self._pace.expected = self.calls + more
        self._show()

    def answer_so_far(self) -> str:
        """A sentence for an analysis that is cut off, if it has an interval to show."""
        if self.so_far:
            return f"\n{self.so_far}"
        return f"\nThe answer so far is {so_far(*self.latest)}." if self.latest[1] else ""

    def warn(self, sentence: str) -> None:
        """Give the result a warning, once."""
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def announce(self, sentence: str, runs: int) -> None:
        """Warn that about `runs` more runs will follow, and tell the user now how long they take.

        The time is not put into the result, which must not depend on the clock.
        """
        self.warn(sentence)
        self._pace.expect(self.calls + runs)
        seconds = runs * self._pace.seconds_a_run
        if seconds >= 1:
            sentence += f" At the pace so far that takes about {duration(seconds)}."
        self._say(sentence, unasked=seconds >= _LONG_WAIT)

    def tell(self, sentence: str, warning: bool = False) -> None:
        """Give the result a warning or a notice, which a progress display also shows at once."""
        kept = self.warnings if warning else self.notices
        if sentence not in kept:
            kept.append(sentence)
        if sentence not in self._said:
            self._said.add(sentence)
            self._say(sentence)

    def _say(self, sentence: str, *, unasked: bool = False) -> None:
        if self._progress is not None and not self._wants_bar:
            self._progress(Progress(self.stage, self.calls, self.max_calls, None, sentence))
        elif self._wants_bar or unasked:
            print(sentence, file=sys.stderr, flush=True)

    def _show(self) -> None:
        if self._progress is not None:
            (pf, interval), pace = self.latest, self._pace.seconds_a_run or None
            head = self.stage, self.calls, self.max_calls
            planned = max(self._pace.expected - self.calls, 0)
            self._progress(
                Progress(*head, pf, None, pace, planned, interval, self.so_far.partition("\n")[0])
            )
