"""Where an analysis starts from in a store, and what it notes there so that it can be resumed.

With `reuse` it starts from every run that the store holds. With a larger `max_calls` than before,
it starts from the runs of that earlier analysis. After an edit of the model or an upgrade, it
inherits the runs that it can't replay, and with observations it inherits all. Otherwise it starts
from nothing, and the seed alone decides. Its record keeps the choice, so that later runs don't
change its result.
"""

import contextlib
import dataclasses
import json
import math
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import surrel
from surrel.evaluation import earlier
from surrel.evaluation.evaluator import BudgetExhausted, Evaluator
from surrel.evaluation.manual import Manual, RunsNeeded
from surrel.evaluation.store import records
from surrel.evaluation.store.fingerprint import Opaque, fingerprint
from surrel.evaluation.store.runs import last_number
from surrel.evaluation.store.shelf import Shelf
from surrel.methods.base import Method, Outcome
from surrel.result import plain
from surrel.sampling.intervals import Estimate

# Fewer further calls can't pay for a fresh audit that gives an interval.
_LEAST_STEP = 12
_REUSE = "--reuse (reuse=True in Python)"
_OPTIONS = "an option of the method"


class _Astray(Exception):
    """A replay has left the points that the analysis once asked for."""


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
    asked, varying
        The inputs, packed and in hex, that it waits for a manual model's outputs at; their names.
    inherited
        Whether it took its sources because of an edit or an upgrade.
    begun, version
        The last run when the record was made, and the surrel that last used it.
    """

    sources: list[Any] = field(default_factory=list)
    taken: list[Any] = field(default_factory=list)
    spans: list[Any] = field(default_factory=list)
    spent: int = 0
    since: int | None = None
    status: str | None = None
    asked: list[str] = field(default_factory=list)
    varying: list[str] = field(default_factory=list)
    inherited: bool = False
    begun: int = 0
    version: str = ""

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
        return list(fingerprint(problem.after_solver.identity()).values())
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
        _OPTIONS: re.sub(r" at 0x\w+", "", json.dumps(plain(method.options()))),
        "max_calls": model.max_calls,
        "on_error": problem.on_error,
        "the limit state": _limit_state(model),
        **({"the service life": repr((problem.time, problem.timings))} if problem.time else {}),
        **({"what was observed": list(map(repr, problem.known))} if problem.known else {}),
        **{
            f"'{name}'": zlib.crc32(repr(each).encode()).to_bytes(4).hex()
            for name, each in digits.items()
        },
    }


def _runs(count: int, kind: str = "") -> str:
    return f"{count:,} {kind}run{'s' * (count != 1)}"


class _Start:
    """Settles which analysis this is: `settings`, under which `record` is kept."""

    def __init__(
        self, model: Evaluator, shelf: Shelf, method: Method, seed: int, reuse: bool | None
    ) -> None:
        self.model, self.shelf, self.last = model, shelf, last_number(shelf.store)
        self.manual, alone = isinstance(model.problem.solver, Manual), model.store_use.independent
        # A method that is built on the default says so with `learns = True`.
        self.learns = learns = getattr(method, "learns", method.name == "adaptive")
        self.reuse = bool(reuse) and learns
        self.inherits = reuse is None and learns and not alone and model.problem.solver is not None
        self.settings = settings_of(model, method, seed) | ({"reuse": True} if self.reuse else {})
        # An analysis that was killed, or that waited for a manual model, made the runs since.
        shelf.analyses.amend(self._closed)
        model.store_use.analyses += 1
        self.record = self._resumed() or (learns and self._carried_on()) or self._new()
        if reuse and self.last and not learns:
            model.tell(f"Only the default method learns from stored runs, and not '{method.name}'.")

    def begin(self) -> None:
        """Give the model its earlier runs and its budget, and open the record."""
        model, record = self.model, self.record
        chosen = [earlier.Source(*source) for source in record.sources]
        model.earlier = earlier.gathered(model, chosen, record.taken)
        given = sum(len(each.points) for each in model.earlier)
        self.shelf.teaches = given > 0
        if (budget := self.settings["max_calls"]) is not None:
            model.max_calls = budget - record.spent
        if record.spent:
            model.tell(
                f"This carries on from the {_runs(record.spent)} that it had paid for."
                + " They count towards max_calls." * (budget is not None)
            )
        elif record.inherited and given:
            model.tell(
                f"The method is given {_runs(given, 'stored ')} to learn from, in place of a "
                "replay. --no-reuse (reuse=False in Python) starts without them."
            )
        if self.learns and not model.store_use.independent:
            self._note_unused()
        record.since, record.version = self.last, surrel.__version__
        self.save()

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
        return self.manual or self._paid(record) > 0

    def _before(self, but: str = "") -> list[tuple[dict[str, Any], Record]]:
        """The analyses that differ from this one in that setting at most, the latest first."""
        found = self.shelf.analyses.like(self.settings, but=but)
        allowed = [each for each in found if self.inherits or not each[1].get("inherited")]
        return [(settings, Record.of(saved)) for settings, saved in allowed]

    def _resumed(self) -> Record | None:
        for _, record in self._before():
            seed_alone = not (self.reuse or self.inherits or record.sources)
            if seed_alone or self._holds(record):
                return record
        return None

    def _smaller(self) -> tuple[dict[str, Any], Record] | None:
        """The analysis that differs from this one only in a smaller `max_calls`: the largest."""
        budget = self.settings["max_calls"] or math.inf
        found = [e for e in self._before("max_calls") if (e[0]["max_calls"] or math.inf) < budget]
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
            self.settings = settings
            return before
        return self._after(before, paid)

    def _after(self, before: Record, paid: int) -> Record:
        if self.reuse or before.inherited:
            record = self._from_all()
        else:
            found = [each for each in earlier.sources(self.model, before.spans) if each.trusted]
            record = Record(found, list(before.spans), begun=self.last)
        return dataclasses.replace(record, spans=list(before.spans), spent=paid)

    def _from_all(self) -> Record:
        """A start from all stored runs, or without `reuse` from those with today's constants."""
        taken = [[0, self.last]]
        among = None if self.reuse else {each.id for each in self.shelf.families.alike}
        found = earlier.sources(self.model, taken, among)
        inherited = bool(found) and not self.reuse
        return Record(found, taken * bool(found), inherited=inherited, begun=self.last)

    def _is_outdated(self) -> bool:
        """Whether an edit or an upgrade stands between this analysis and the stored runs."""
        series = self.shelf.families.series
        return (
            not any(series[number].parts for number in self.shelf.candidates())
            # These would have been resumed if their runs could be served.
            or any(earlier.useful_counts(self.model, each.spans) for _, each in self._before())
            # An upgrade may change the options that a method has.
            or any(each.version != surrel.__version__ for _, each in self._before(_OPTIONS)[:1])
        )

    def missed(self) -> int:
        """How many of the runs that the analysis has made before it has not asked for again."""
        counts = earlier.useful_counts(self.model, self.record.spans)
        own = sum(counts.get(series, 0) for series in self.shelf.candidates())
        return own - self.record.spent - self.shelf.reached

    def check_replay(self) -> None:
        """Rather than pay for new points while stored runs are left, start again from those.

        An upgrade, a corrected result, or a computer that rounds differently leads to this.
        """
        before, missed = self.record, self.missed()
        if not self.learns or missed < (1 if self.manual else _LEAST_STEP):
            return
        paid, budget = self._paid(before), self.settings["max_calls"] or math.inf
        if self.manual and budget - paid >= _LEAST_STEP:
            record = self._after(before, paid)
        elif self.reuse or self.inherits:
            record = self._from_all()
        else:
            return
        self.record = dataclasses.replace(record, begun=before.begun)
        raise _Astray

    def _new(self) -> Record:
        model = self.model
        learning = self.reuse or (self.inherits and (model.problem.known or self._is_outdated()))
        if learning and (record := self._from_all()).sources:
            return record
        # Nobody expects the old points again after asking for another method, sweep or design.
        question = self.settings["the method"] in ("sweep", "design", "quantile")
        kind = ["the method", *[_OPTIONS] * question]
        change = self.shelf.analyses.change(self.settings, same=kind)
        # The analyses of one comparison differ on purpose.
        if change and model.store_use.analyses == 1:
            same = "the very same point comes up again"
            model.tell(f"Stored runs serve only where {same}: {change}.")
        return Record(begun=self.last)

    def _note_unused(self) -> None:
        model, record = self.model, self.record
        every = sum(earlier.useful_counts(model, [(0, self.last)]).values())
        # Runs that were imported while it was under way are not its own.
        families = self.shelf.families
        made = {each.id for each in families.alike} if record.inherited else families.series.keys()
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


def _with_fresh_audit(outcome: Outcome, method: Method) -> Outcome:
    """To go on from the store takes a new audit, however near this one came to its target."""
    if not (more := outcome.details.get("calls_to_target")):
        return outcome
    more = max(more, _LEAST_STEP, method.options().get("audit_samples", 0))
    return dataclasses.replace(outcome, details={**outcome.details, "calls_to_target": more})


def _outcome(model: Evaluator, method: Method, rng: np.random.Generator) -> Outcome:
    try:
        return _with_fresh_audit(method.run(model, rng), method)
    except BudgetExhausted:
        model.warn("The calls ran out before there was any estimate. Raise max_calls.")
        return Outcome(Estimate(0.0, None, (0.0, 1.0)), "budget_exhausted")


def run_method(model: Evaluator, method: Method, seed: int, *, reuse: bool | None) -> Outcome:
    """Run a method from its place in the model's store, and keep the analysis's record."""
    if (shelf := model.shelf) is None:
        if reuse and model.problem.solver is not None:
            model.tell("There is no store, so there are no runs to reuse, and these are not kept.")
        return _outcome(model, method, Record().generator(seed))
    start = _Start(model, shelf, method, seed, reuse)
    start.begin()
    shelf.on_new_point, warned = start.check_replay, len(model.warnings)
    # After any other end the record stays open, and the next analysis closes it.
    try:
        try:
            outcome = _outcome(model, method, start.record.generator(seed))
        except _Astray:
            del model.warnings[warned:]
            model.start_over()
            model.tell("This analysis now asks for other points than before.")
            start.begin()
            outcome = _outcome(model, method, start.record.generator(seed))
    except RunsNeeded as needed:
        start.record.asked = [point.hex() for point in records.pack(needed.inputs, needed.count)]
        start.record.status, start.record.varying = None, list(needed.inputs)
        start.save()
        raise
    if model.calls > model.stored_calls and (missed := start.missed()) > 0:
        model.tell(
            f"This analysis asked for other points than before, and did not replay {missed:,} of "
            "its stored runs. That happens after an upgrade, or on another computer."
        )
    start.record.status, start.record.asked = outcome.status, []
    start.record.close(last_number(shelf.store))
    start.save()
    return outcome
