"""A store's runs, in the order in which they finished."""

import hashlib
import json
import sqlite3
import time
from collections.abc import Collection, Generator, Sequence
from typing import Any, NamedTuple

from surrel._types import Array
from surrel.evaluation.store import records
from surrel.evaluation.store.database import Store, damaged
from surrel.evaluation.store.series import Series, all_series
from surrel.evaluation.tasks import Finished

# Ranges of run numbers. The pair (a, b) stands for the runs with a < number <= b.
Spans = Sequence[Sequence[int]]


class StoredRun(NamedTuple):
    """One run, in physical units.

    Attributes
    ----------
    number
        Rises with each run that is stored.
    series
        The model that made it, with the constants that it read.
    inputs, outputs
        Each value has a first axis of length 1. A failed run has no outputs.
    limits
        What a failed run ran under; None if it was ended from outside.
    imported_from
        None for a run that surrel made itself.
    """

    number: int
    series: Series
    inputs: dict[str, Array]
    outputs: dict[str, Array]
    error: str | None
    limits: str | None
    seconds: float
    finished: float
    imported_from: str | None

    @property
    def size(self) -> int:
        """How many numbers its inputs and outputs hold."""
        return sum(x.size for x in (*self.inputs.values(), *self.outputs.values()))


def key_of(inputs: bytes) -> bytes:
    return hashlib.blake2b(inputs, digest_size=12).digest()


def last_number(store: Store) -> int:
    with store.transaction() as db:
        return db.execute("SELECT coalesce(max(rowid), 0) FROM runs").fetchone()[0]


def _within(spans: Spans) -> str:
    ranges = (f"rowid BETWEEN {int(start) + 1} AND {int(end)}" for start, end in spans)
    return f"({' OR '.join(ranges) or 0})"


def run_counts(store: Store, spans: Spans) -> list[tuple[int, set[str], bool, int]]:
    """The runs within `spans`, counted by series, by their outputs' names, and by failure."""
    query = f"SELECT model, layout, error IS NOT NULL, count(*) FROM runs WHERE {_within(spans)}"
    with store.transaction() as db:
        rows = db.execute(f"{query} GROUP BY 1, 2, 3").fetchall()
    try:
        return [(model, set(json.loads(y)), bool(failed), n) for model, y, failed, n in rows]
    except (ValueError, TypeError) as fault:
        raise damaged(store.folder, fault) from None


def stored_runs(
    store: Store,
    among: Collection[int] | None = None,
    *,
    newest_first: bool = False,
    spans: Spans | None = None,
) -> Generator[StoredRun, None, None]:
    """The runs of the series with these ids, or of all. Write nothing until the last is taken."""
    series = {each.id: each for each in all_series(store)}
    chosen = "WHERE " + ("1" if spans is None else _within(spans))
    chosen += "" if among is None else f" AND +model IN ({', '.join(map(str, map(int, among)))})"
    query = (
        "SELECT rowid, model, inputs, layout, outputs, error, checksum, limits, seconds, finished,"
        f" imported_from FROM runs {chosen} ORDER BY rowid {'DESC' if newest_first else ''}"
    )
    with store.transaction() as db:
        for number, model, x, layout, y, error, checksum, *rest in db.execute(query):
            if checksum != records.checksum(model, x, layout, y, error):
                raise damaged(store.folder, "a run does not match its checksum")
            try:
                values = records.unpack(series[model].inputs, [x]), records.unpack(layout, [y])
            except (KeyError, ValueError, TypeError) as fault:
                raise damaged(store.folder, fault) from None
            yield StoredRun(number, series[model], *values, error, *rest)


def add_runs(
    db: sqlite3.Connection,
    series: int,
    piece: Finished,
    inputs: Sequence[bytes],
    *,
    limits: str | None = None,
    imported_from: str | None = None,
) -> None:
    """Put runs into a series, in place of any at the same points. `inputs` are packed."""
    layout, count = records.layout_of(piece.outputs), len(inputs)
    error = None if piece.error is None else str(piece.error).encode(errors="replace").decode()
    shared: tuple[Any, ...] = (error, limits, piece.seconds / count, time.time())
    outputs = records.pack(piece.outputs, count)
    sums = [
        records.checksum(series, x, layout, y, error) for x, y in zip(inputs, outputs, strict=True)
    ]
    runs = (
        (series, key_of(x), x, layout, y, *shared, checksum, imported_from)
        for x, y, checksum in zip(inputs, outputs, sums, strict=True)
    )
    db.executemany("REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", runs)
