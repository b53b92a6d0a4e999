"""Where an analysis starts from in a store, and what it notes there so that it can be resumed.

With `reuse` it starts from every run that the store holds. With a larger `max_calls` than before,
it starts from the runs of that earlier analysis. Otherwise it starts from nothing, and the seed
alone decides. Its record keeps the choice, so that later runs don't change its result.
"""

import contextlib
import dataclasses
import json
import math
import re
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surrel.evaluation import earlier
from surrel.evaluation.evaluator import Evaluator
from surrel.evaluation.manual import Manual, RunsNeeded
from surrel.evaluation.store import records
from surrel.evaluation.store.fingerprint import Opaque, fingerprint
from surrel.evaluation.store.runs import last_number
from surrel.evaluation.store.shelf import Shelf
from surrel.methods.base import Method
from surrel.result import plain

# Fewer further calls can't pay for a fresh audit that gives an interval.
_LEAST_STEP = 12
_REUSE = "--reuse (reuse=True in Python)"


@dataclass
class Record:
    """What the store keeps of one analysis.

    Attributes
    ----------
    sources, taken
        The runs that it started from: their series, and the spans of their numbers.
    spans
        The spans of the runs that it has paid for, with those of analyses that it carries on.
    spent
        The calls that those earlier analyses have taken out of its `max_calls`.
    since
        The last run before it was started, for as long as it has not ended.
    status
        That of its result, once it has one.
    asked
        The inputs, packed and in hex, that it waits for a manual model's outputs at.
    """

    sources: list[Any] = field(default_factory=list)
    taken: list[Any] = field(default_factory=list)
    spans: list[Any] = field(default_factory=list)
    spent: int = 0
    since: int | None = None
    status: str | None = None
    asked: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, saved: Mapping[str, Any]) -> "Record":
        known = {each.name for each in dataclasses.fields(cls)}
        return cls(**{key: value for key, value in saved.items() if key in known})

    def close(self, last: int) -> None:
        if self.since is not None and last > self.since:
            adjoining = self.spans and self.spans[-1][1] == self.since
            self.spans.append([self.spans.pop()[0] if adjoining else self.since, last])
        self.since = None

    def generator(self, seed: int) -> np.random.Generator:
        """Old runs may have come from this very seed, and an audit must not draw them again."""
        if not self.sources:
            return np.random.default_rng(seed)
        return np.random.default_rng([seed, max(end for _, end in self.taken)])


def _limit_state(model: Evaluator) -> Any:
    problem = model.problem
    if problem.after_solver is None:
        return problem.formula and problem.formula.text
    with contextlib.suppress(Opaque):
        return [substance for _, substance in fingerprint(problem.after_solver.identity()).values()]
    return None


def settings_of(model: Evaluator, method: Method, seed: int) -> dict[str, Any]:
    """What decides the points that an analysis asks for, each under its name in a sentence."""
    problem, space = model.problem, model.problem.space
    # The variables are known by where they put some points, whatever their kinds are.
    probes = np.sin(np.arange(1, 1 + 2 * space.dimension)).reshape(-1, 2).T * [[1], [3]]
    values = space.to_physical(probes) | space.constants
    digits = {name: [f"{x:.9g}" for x in np.ravel(value)[:40]] for name, value in values.items()}
    return {
        "the seed": seed,
        "the method": method.name,
        "an option of the method": re.sub(r" at 0x\w+", "", json.dumps(plain(method.options()))),
        "max_calls": model.max_calls,
        "on_error": problem.on_error,
        "the limit state": _limit_state(model),
        **{
            f"'{name}'": zlib.crc32(repr(each).encode()).to_bytes(4).hex()
            for name, each in digits.items()
        },
    }


def _runs(count: int, kind: str = "") -> str:
    return f"{count:,} {kind}run{'s' * (count != 1)}"


class _Start:
    """Settles which analysis this is: `settings`, under which `record` is kept."""

    def __init__(self, model: Evaluator, shelf: Shelf, method: Method, seed: int, reuse: bool):
        self.model, self.shelf, self.last = model, shelf, last_number(shelf.store)
        # A method that is built on the default says so with `learns = True`.
        self.learns = learns = getattr(method, "learns", method.name == "adaptive")
        self.reuse = reuse and learns
        self.settings = settings_of(model, method, seed) | ({"reuse": True} if self.reuse else {})
        # An analysis that was killed, or that waited for a manual model, made the runs since.
        shelf.analyses.amend(self._closed)
        model.store_use.analyses += 1
        self.record = self._resumed() or (learns and self._carried_on()) or self._new()
        if spent := self.record.spent:
            model.tell(
                f"This carries on from the {_runs(spent)} that it had paid for."
                + " They count towards max_calls." * (model.max_calls is not None)
            )
        if learns and not model.store_use.independent:
            self._note_unused()
        elif reuse and self.last:
            model.tell(f"Only the default method learns from stored runs, and not '{method.name}'.")

    def _closed(self, saved: dict[str, Any]) -> dict[str, Any]:
        if saved.get("since") is None:
            return saved
        record = Record.of(saved)
        record.close(self.last)
        return saved | dataclasses.asdict(record)

    def _paid(self, record: Record) -> int:
        """How many of an analysis's runs may stand in for today's model."""
        counts = earlier.useful_counts(self.model, record.spans)
        trusted = self.shelf.trusted(counts, failed_too=self.model.failures_count)
        return sum(counts[series] for series in trusted)

    def _holds(self, record: Record) -> bool:
        """Whether the model is still the one that this analysis ran on."""
        sure = {number for series, trusted in record.sources if trusted for number in series}
        if sure != self.shelf.trusted(sure, failed_too=self.model.failures_count):
            return False
        # Points that were asked for may be at the solver now.
        return isinstance(self.model.problem.solver, Manual) or self._paid(record) > 0

    def _resumed(self) -> Record | None:
        if (saved := self.shelf.analyses.record(self.settings)) is None:
            return None
        record = Record.of(saved)
        seed_alone = not (self.reuse or record.sources)
        return record if seed_alone or self._holds(record) else None

    def _smaller(self) -> tuple[dict[str, Any], Record] | None:
        """The analysis that differs from this one only in a smaller `max_calls`: the largest."""
        budget = self.settings["max_calls"] or math.inf
        found = [
            (settings, Record.of(saved))
            for settings, saved in self.shelf.analyses.like(self.settings, but="max_calls")
            if (settings.get("max_calls") or math.inf) < budget and saved
        ]
        return max(found, key=lambda each: each[0]["max_calls"], default=None)

    def _carried_on(self) -> Record | None:
        model = self.model
        if model.store_use.independent or (smaller := self._smaller()) is None:
            return None
        settings, before = smaller
        paid, budget = self._paid(before), settings["max_calls"]
        if not paid or not self._holds(before):
            return None
        if before.status == "ok" or model.remaining - paid < _LEAST_STEP:
            cause = "it reached its target"
            if before.status != "ok":
                least = paid + _LEAST_STEP
                cause = f"a fresh audit after its {_runs(paid)} needs max_calls = {least:,} or more"
            model.tell(f"This is the analysis with max_calls = {budget:,} again, since {cause}.")
            self.settings, model.max_calls = settings, budget
            return before
        return self._after(before, paid)

    def _after(self, before: Record, paid: int) -> Record:
        taken = [[0, self.last]] if self.reuse else before.spans
        found = [each for each in earlier.sources(self.model, taken) if each.trusted or self.reuse]
        return Record(found, list(taken), list(before.spans), paid)

    def restart_if_astray(self) -> bool:
        """Whether a replay has missed runs that it once asked for, and now carries on from them.

        That happens after a result was corrected, or on a computer that rounds differently.
        """
        paid = self._paid(self.record)
        missed = paid - self.record.spent - self.model.stored_calls
        left = (self.settings["max_calls"] or math.inf) - paid
        if astray := self.learns and missed > 0 and left >= _LEAST_STEP:
            self.record = self._after(self.record, paid)
        return astray

    def _new(self) -> Record:
        model, taken = self.model, [[0, self.last]]
        if self.reuse and (found := earlier.sources(model, [(0, self.last)])):
            return Record(found, taken)
        # Nobody expects the old points again after asking for another method, sweep or design.
        question = self.settings["the method"] in ("sweep", "design")
        kind = ["the method", *["an option of the method"] * question]
        change = self.shelf.analyses.change(self.settings, same=kind)
        # The analyses of one comparison differ on purpose.
        if change and model.store_use.analyses == 1:
            same = "the very same point comes up again"
            model.tell(f"Stored runs serve only where {same}: {change}.")
        return Record()

    def _note_unused(self) -> None:
        model, record = self.model, self.record
        every = sum(earlier.useful_counts(model, [(0, self.last)]).values())
        # Runs that were imported while it was under way are not its own.
        made = self.shelf.families.series.keys()
        counts = earlier.useful_counts(model, [*record.taken, *record.spans])
        own = sum(count for series, count in counts.items() if series in made)
        taken = earlier.useful_counts(model, record.taken if self.reuse else [])
        own += sum(count for series, count in taken.items() if series not in made)
        if every > own and self.reuse:
            model.tell(
                f"This analysis was begun before, and goes on as it was. With another seed it "
                f"would also learn from {_runs(every - own, 'later ')}."
            )
        elif every > own:
            more = _runs(every - own, "stored ")
            model.tell(f"Tip: with {_REUSE} the surrogate would also learn from {more}.")

    def save(self) -> None:
        self.shelf.analyses.remember(self.settings, dataclasses.asdict(self.record))


@contextlib.contextmanager
def started(model: Evaluator, method: Method, seed: int, *, reuse: bool) -> Iterator[Record]:
    """Give the model its earlier runs, and keep the analysis's record. The caller sets `status`."""
    if model.shelf is None:
        if reuse and model.problem.solver is not None:
            model.tell("There is no store, so there are no runs to reuse, and these are not kept.")
        yield Record()
        return
    start = _Start(model, model.shelf, method, seed, reuse)
    record = start.record
    model.shelf.teaches = start.reuse
    chosen = [earlier.Source(*source) for source in record.sources]
    model.earlier = earlier.gathered(model, chosen, record.taken)
    if model.max_calls is not None:
        model.max_calls -= record.spent
    record.since = start.last
    start.save()
    # After any other end the record stays open, and the next analysis closes it.
    try:
        yield record
    except RunsNeeded as needed:
        record.asked = [point.hex() for point in records.pack(needed.inputs, needed.count)]
        record.status = None
        needed.outdated = start.restart_if_astray()
        start.save()
        raise
    record.asked = []
    record.close(last_number(model.shelf.store))
    start.save()
