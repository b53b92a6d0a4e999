"""Runs that were made elsewhere, put into a store.

A row at a point that `ask` wrote is a run of the manual model, and is served like any stored run.
All other rows form a series of their own. They may teach a surrogate, but are never served.
"""

import contextlib
import hashlib
import json
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from surrel._checks import check_flag
from surrel._types import Array
from surrel.errors import InputError, ModelError
from surrel.evaluation.evaluator import Evaluator
from surrel.evaluation.manual import Manual
from surrel.evaluation.placing import placed, spreads
from surrel.evaluation.store import records, rounding
from surrel.evaluation.store.analyses import varying_inputs
from surrel.evaluation.store.run_table import RunTable, read_runs
from surrel.evaluation.store.runs import StoredRun, add_runs, stored_runs
from surrel.evaluation.store.series import all_series
from surrel.evaluation.store.shelf import Shelf
from surrel.evaluation.tasks import Finished
from surrel.problem.families import normal
from surrel.problem.model import Outputs, rows_of
from surrel.problem.problem import Problem, never_failing
from surrel.tables.walk import listed_rows

# No analysis goes this many standard deviations out, so such a row is most likely in other units.
_FAR = 15.0
# A row this near to a point, in standard deviations, has lost only its last digits in a file.
_EXACT = 1e-9
# A constant that a sweep varies is matched as if it had this share of its size as its spread.
_SPREAD = 0.01


@dataclass
class Imported:
    """What a table held.

    Attributes
    ----------
    asked, others
        The new runs at points that were asked for, and elsewhere.
    failed
        How many of all those had failed.
    known, waiting
        The rows that the store had already, and those with no outputs yet.
    """

    asked: int = 0
    others: int = 0
    failed: int = 0
    known: int = 0
    waiting: int = 0
    notes: list[str] = field(default_factory=list)

    @property
    def new(self) -> int:
        return self.asked + self.others


def _flat(values: Outputs, count: int) -> Array:
    return np.hstack([np.reshape(x, (count, -1)) for x in values.values()])


def _key(constants: dict[str, Any]) -> str:
    """The same text for the same values, whether they are whole numbers or floats."""
    return repr(sorted((name, np.add(x, 0.0).tolist()) for name, x in constants.items()))


class _Import:
    """Decides where each row goes. It writes nothing until `commit`."""

    def __init__(self, problem: Problem, shelf: Shelf, table: RunTable, replace: bool) -> None:
        self._shelf, self._table, self._replace = shelf, table, replace
        self._space, self._solver = problem.space, problem.solver
        self._manual = isinstance(problem.solver, Manual)
        self.report = Imported(waiting=table.waiting, notes=list(table.notes))
        count, scales = len(table.rows), spreads(problem.space)
        self._x = _flat(table.inputs, count)
        self._spreads = np.concatenate([np.ravel(scales[name]) for name in table.inputs])
        self._series = [each for each in all_series(shelf.store) if each.role != "gradient"]
        # By series, as its digest or "" for the manual model's own: each point's row.
        self._new: dict[str, dict[bytes, int]] = defaultdict(dict)
        self._headers: dict[str, tuple[str, dict[str, Any]]] = {}
        # The rows with coarse inputs, with rounded outputs, and with other constants than today's.
        self._coarse: list[int] = []
        self._rounded: list[int] = []
        self._variants: list[int] = []
        groups = defaultdict(list)
        for at in range(count):
            constants = {name: x[at].tolist() for name, x in table.constants.items()}
            groups[json.dumps([table.versions[at], self._as_today(constants)])].append(at)
        wanted = {_key(json.loads(key)[1]) for key in groups}
        alike = [s for s in self._series if s.inputs == shelf.own.inputs]
        self._stored: dict[str, list[StoredRun]] = defaultdict(list)
        keys = {each.id: key for each in alike if (key := _key(each.constants)) in wanted}
        for run in stored_runs(shelf.store, list(keys)):
            self._stored[keys[run.series.id]].append(run)
        for key, rows in groups.items():
            self._sort(rows, *json.loads(key))
        self._note()

    def _as_today(self, constants: dict[str, Any]) -> dict[str, Any]:
        """The constants. Each that differs from today's only by rounding gets today's value."""
        today = self._shelf.own.constants
        return {
            name: today[name] if np.allclose(x, today[name], rtol=1e-5, atol=0) else x
            for name, x in constants.items()
        }

    def _outputs(self, at: int) -> Outputs:
        return rows_of(self._table.outputs, slice(at, at + 1))

    def _same(self, at: int, outputs: Outputs | None, *, exactly: bool = False) -> bool:
        """Whether a row says what these outputs do. None stands for a failed run."""
        table = self._table
        if outputs is None or table.failed[at]:
            return outputs is None and bool(table.failed[at])
        shared = table.outputs.keys() & outputs.keys()
        same = (
            rounding.agree(table.outputs[name][at], outputs[name][0], exactly=exactly)
            for name in shared
        )
        return bool(shared) and all(same)

    def _sort(self, rows: list[int], version: str, constants: dict[str, Any]) -> None:
        """Decide for each row whether it answers a request, is in the store already, or is new.

        The rows all come from one version of the model, with one set of constants.
        """
        shelf, own = self._shelf, self._shelf.own
        title = f"imported from {self._table.source}" + f", model {version}" * bool(version)
        digest = hashlib.sha256(json.dumps([title, constants, own.inputs]).encode()).hexdigest()
        self._headers[digest] = (title, constants)
        stored = self._stored[_key(constants)]
        self._variants += rows if constants != own.constants else []
        points = [records.pack(run.inputs, 1)[0] for run in stored]
        # Another store's export may have the very points that were asked for, from another model.
        answers = self._manual and not version
        # The series that a new result at each point would go to, if this table may give one.
        homes: list[str | None] = []
        for run in stored:
            by_hand = answers and run.series.digest == own.digest
            homes.append("" if by_hand else digest if run.series.digest == digest else None)
        if answers and constants == own.constants:
            answered = {point for point, home in zip(points, homes, strict=True) if home == ""}
            # An answered point is asked for again if the model has got a further output.
            lacking = {
                point
                for point, home, run in zip(points, homes, stored, strict=True)
                if home == "" and run.error is None and run.outputs.keys() < {*self._table.outputs}
            }
            points += [p for p in shelf.analyses.asked() if p not in answered or p in lacking]
        known = np.frombuffer(b"".join(points), "<f8").reshape(len(points), self._x.shape[1])
        inexact = np.zeros(len(points), dtype=bool)
        inexact[: len(stored)] = [run.series.standing == "imported" for run in stored]
        matches = rounding.candidates(self._x[rows], known, self._spreads, inexact)
        for at, near in zip(rows, matches, strict=True):
            gaps = np.abs((known[near] - self._x[at]) / self._spreads).max(axis=1, initial=0)
            # A row that matches a point exactly belongs to it, whatever other points lie near.
            near = near[gaps < _EXACT] if len(near) and gaps[0] < _EXACT else near
            old = [(stored[k], homes[k], points[k]) for k in near if k < len(stored)]
            if asked := [k for k in near if k >= len(stored)]:
                self._answer(at, [points[k] for k in asked], known[asked[0]])
            elif not self._settled(at, old):
                self._add(digest, self._x[at].astype("<f8").tobytes(), at)

    def _answer(self, at: int, asked: Sequence[bytes], nearest: Array) -> None:
        if len(asked) > 1:
            raise self._table.error(
                at,
                f"its inputs are rounded so far that they fit {len(asked)} of the points that "
                "were asked for. Give them with more digits.",
            )
        if np.abs((nearest - self._x[at]) / self._spreads).max() > rounding.NOTICEABLE:
            self._coarse.append(at)
        self._add("", asked[0], at)

    def _settled(self, at: int, old: Sequence[tuple[StoredRun, str | None, bytes]]) -> bool:
        """Whether the store has this row already, or else has a run that it corrects."""
        results = [None if run.error else run.outputs for run, _, _ in old]
        # An imported run that nobody asked for is corrected only by a row with exactly its inputs.
        # A row that is merely near may be another run.
        own = self._x[at].astype("<f8").tobytes()
        correctable = [(run, home, p) for run, home, p in old if home == "" or (home and p == own)]
        if any(self._same(at, each) for each in results):
            differs = correctable and not any(self._same(at, x, exactly=True) for x in results)
            if not (differs and self._replace):
                self._rounded += [at] * bool(differs)
                self.report.known += 1
                return True
        for run, home, point in correctable:
            if run.error is None and not self._replace:
                raise self._table.error(
                    at,
                    f"the store has another result at this point, from {run.imported_from}. To "
                    "correct it, import with --replace (replace=True in Python).",
                )
            self._add(home, point, at)
            return True
        return False

    def _add(self, series: str, point: bytes, at: int) -> None:
        table, first = self._table, self._new[series].setdefault(point, at)
        if first == at:
            return
        if table.failed[first] != table.failed[at]:
            # A run that failed was tried again.
            self._new[series][point] = first if table.failed[at] else at
        elif not self._same(at, None if table.failed[first] else self._outputs(first)):
            raise table.error(
                at,
                f"it has the inputs of row {table.rows[first]}, and another result. Keep one of "
                "the two.",
            )
        self.report.known += 1

    def _rows(self, places: Any) -> str:
        return f"{self._table.source}, {listed_rows(sorted(self._table.rows[places].tolist()))}"

    def _note(self) -> None:
        report, table = self.report, self._table
        asked = list(self._new.get("", {}).values())
        others = np.array([at for key, new in self._new.items() if key for at in new.values()], int)
        report.asked, report.others = len(asked), len(others)
        report.failed = int(table.failed[asked].sum() + table.failed[others].sum())
        if self._coarse:
            report.notes.append(
                f"{self._rows(self._coarse)}: the inputs are rounded by over "
                f"{rounding.NOTICEABLE:g} standard deviations. The results are taken to be those "
                "of the points that were asked for. If the model ran on the rounded values, use "
                "more digits."
            )
        if self._rounded:
            report.notes.append(
                f"{self._rows(self._rounded)}: the results differ from the store's as if by "
                "rounding, and were not taken. If they are corrections, import with --replace."
            )
        if not len(others):
            return
        variants = np.isin(others, self._variants)
        if self._manual and variants.any():
            report.notes.append(
                f"{self._rows(others[variants])}: the constants are not the study's, so these "
                "answer no request. For that, import them with the constants that they were "
                "asked for."
            )
        if self._manual and self._shelf.analyses.asked() and not variants.all():
            report.notes.append(
                f"{self._rows(others[~variants])}: these answer no point that was asked for, or "
                "are rounded too far. Such runs can only teach the surrogate, with reuse."
            )
        u = placed(self._space, rows_of(table.inputs, others))[0]
        if (strays := ~(np.abs(u).max(axis=1) < _FAR)).any():
            report.notes.append(
                f"{self._rows(others[strays])}: a value lies outside its variable's range, or far "
                "out in a tail. Such runs are kept, but teach nothing. Are the units the study's?"
            )

    def commit(self) -> None:
        """One transaction for all the runs."""
        shelf, table = self._shelf, self._table
        if self._new.get(""):
            shelf.recorder.register()
        ids = {each.digest: each.id for each in self._series} | {"": shelf.own.id}
        limits = self._solver.limits if self._solver else ""
        # The time that these runs took is not known. A second makes the commit wait for the disk.
        with shelf.store.transaction(seconds=1.0) as db:
            for digest, new in self._new.items():
                if digest not in ids:
                    title, constants = self._headers[digest]
                    ids[digest] = (
                        db.execute(
                            "INSERT INTO models (digest, description, constants, inputs, files, "
                            "written, parts, role, standing) "
                            "VALUES (?, ?, ?, ?, '{}', '[]', '{}', 'model', 'imported')",
                            [
                                digest,
                                title,
                                json.dumps(constants, sort_keys=True),
                                shelf.own.inputs,
                            ],
                        ).lastrowid
                        or 0
                    )
                # In the order of their inputs, so that the order of the rows decides nothing.
                for point, at in sorted(new.items()):
                    rows, place = np.array([at]), f"{table.source}, row {table.rows[at]}"
                    piece = Finished(rows, self._outputs(at))
                    if table.failed[at]:
                        piece = Finished(
                            rows, {}, ModelError(f"The run is marked failed in {place}.")
                        )
                    add_runs(db, ids[digest], piece, [point], limits=limits, imported_from=place)


def take_table(
    problem: Problem, store: Any, table: RunTable, *, replace: bool = False, write: bool = True
) -> Imported:
    """Put a table's new runs into the store, or without `write` only count them."""
    if not len(table.rows):
        return Imported(waiting=table.waiting, notes=table.notes)
    with Evaluator(problem, store=store) as model:
        if model.shelf is None:
            raise InputError("Imported runs need a store. Give its folder.")
        planned = _Import(problem, model.shelf, table, replace)
        if write and planned.report.new:
            planned.commit()
    return planned.report


def _with_varying(problem: Problem, names: Sequence[str]) -> Problem:
    """The problem as a store knows it in a sweep or a design, where some constants are inputs."""
    assert isinstance(problem.solver, Manual)
    constants = problem.space.constants
    stand_ins = {
        name: normal(
            mean=float(np.mean(x)),
            std=_SPREAD * float(np.mean(np.abs(x))) or _SPREAD,
            size=np.size(x) if np.ndim(x) else None,
        )
        for name, x in constants.items()
        if name in names
    }
    variables = {**problem.variables, **constants, **stand_ins}
    return problem.replace(variables=variables, model=problem.solver.reading(problem.space.shapes))


def read_requested(
    problem: Problem, store: Any, path: str | PathLike[str], sheet: str | None, decimal: str | None
) -> tuple[Problem, RunTable]:
    """A table of runs, and the form of the problem in which most of them were asked for."""
    problem = never_failing(problem)
    found = [(problem, read_runs(problem, path, sheet, decimal))]
    if not isinstance(problem.solver, Manual) or not store:
        return found[0]
    with Evaluator(problem, store=store) as model:
        layouts = varying_inputs(model.shelf.store) if model.shelf else []
    for names in layouts:
        if names != list(found[0][1].inputs):
            with contextlib.suppress(InputError):
                other = _with_varying(problem, names)
                found.append((other, read_runs(other, path, sheet, decimal)))

    def expected(each: tuple[Problem, RunTable]) -> int:
        report = take_table(each[0], store, each[1], replace=True, write=False)
        return report.asked + report.known

    return max(found, key=expected) if len(found) > 1 else found[0]


def import_runs(
    problem: Problem,
    store: str | PathLike[str],
    path: str | PathLike[str],
    *,
    replace: bool = False,
    sheet: str | None = None,
    decimal: str | None = None,
) -> int:
    """Put runs that were made elsewhere into a store.

    With `reuse`, the default method learns from them if fresh runs bear them out. The
    runs that `ask` asked for are the manual model's own. Importing a table again changes nothing.

    Parameters
    ----------
    problem
        Its model says which columns are inputs, and which are outputs.
    store
        The store's folder.
    path
        A CSV or xlsx table, with a column for each variable that the model reads and for each
        output. A row without outputs is passed over, and "failed" marks a failed run.
    replace
        Whether a row may correct a result that was imported before.
    sheet, decimal
        The sheet of a workbook, and the decimal mark, where the file leaves them open.

    Returns
    -------
    int
        The number of runs that were new.

    Raises
    ------
    InputError
        If the table has a fault. The message names the row, and nothing is imported.

    Examples
    --------
    >>> variables = {"F": sr.normal(mean=10, std=1)}
    >>> problem = sr.Problem(variables, "drift >= 40", model=lambda F: {"drift": 3 * F})
    >>> with open("old.csv", "w") as file:
    ...     print("F,drift", "9.5,28.5", "12,36", "14,failed", sep="\\n", file=file)
    >>> [sr.import_runs(problem, "frame.runs", "old.csv") for _ in range(2)]
    [3, 0]
    """
    check_flag("replace", replace)
    problem, table = read_requested(problem, store, path, sheet, decimal)
    report = take_table(problem, store, table, replace=replace)
    for note in report.notes:
        warnings.warn(note, stacklevel=2)
    return report.new
