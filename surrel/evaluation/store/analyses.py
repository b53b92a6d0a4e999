"""What a store remembers of the analyses of one model: their seeds, settings and records."""

import json
from collections.abc import Callable, Collection, Mapping
from typing import Any

from surrel._summary import brief
from surrel.evaluation.store.database import Store, damaged
from surrel.evaluation.store.series import listed


class Analyses:
    """The analyses of one model, of its present version and of earlier ones.

    `digest` identifies the present version, and `earlier` the others. An analysis is identified by
    its settings: a dict of JSON values. Each has a name that fits into a sentence, such as "the
    seed". Edits of the model may make it start several times. Each start has a record of its own,
    told apart by the record's `begun`.
    """

    def __init__(self, store: Store, digest: str, earlier: Collection[str]) -> None:
        self._store, self._digest, self._earlier = store, digest, earlier

    def last_seed(self) -> int | None:
        """The seed last used with this model, or else with an earlier version, or at all."""
        with self._store.transaction() as db:
            rows = db.execute("SELECT digest, seed FROM seeds ORDER BY rowid DESC").fetchall()
        if not rows:
            return None
        _, seed = max(rows, key=lambda row: (row[0] == self._digest, row[0] in self._earlier))
        if not str(seed).isdecimal():
            raise damaged(self._store.folder, "its seed is not a number")
        return int(seed)

    def remember_seed(self, seed: int) -> None:
        with self._store.transaction() as db:
            db.execute("REPLACE INTO seeds VALUES (?, ?)", [self._digest, str(seed)])

    def _all(self) -> list[tuple[dict[str, Any], dict[str, Any]]]:
        """Settings and records, the latest first, and those of today's model before others."""
        with self._store.transaction() as db:
            query = "SELECT substr(digest, 1, 64) AS version, settings, record FROM analyses"
            rows = db.execute(f"{query} ORDER BY version = ?, rowid", [self._digest]).fetchall()
        try:
            return [
                (json.loads(settings), json.loads(record))
                for digest, settings, record in reversed(rows)
                if digest == self._digest or digest in self._earlier
            ]
        except (ValueError, TypeError) as error:
            raise damaged(self._store.folder, error) from None

    def like(
        self, settings: Mapping[str, Any], *, but: str = ""
    ) -> list[tuple[dict[str, Any], dict[str, Any]]]:
        """The settings and records of the analyses that differ in this one setting at most."""
        settings = json.loads(json.dumps(settings)) | {but: None}
        return [each for each in self._all() if each[0] | {but: None} == settings]

    def asked(self) -> list[bytes]:
        """The packed inputs at which analyses have asked for a manual model's outputs."""
        points = (point for _, record in self._all() for point in record.get("asked", ()))
        return [bytes.fromhex(point) for point in dict.fromkeys(points)]

    def amend(self, change: Callable[[dict[str, Any]], dict[str, Any]]) -> None:
        """Pass each record of the store through `change`, whichever model it belongs to."""
        with self._store.transaction() as db:
            for number, text in db.execute("SELECT rowid, record FROM analyses").fetchall():
                try:
                    changed = json.dumps(change(json.loads(text)))
                except (ValueError, TypeError, AttributeError) as error:
                    raise damaged(self._store.folder, error) from None
                if changed != text:
                    db.execute("UPDATE analyses SET record = ? WHERE rowid = ?", [changed, number])

    def remember(self, settings: Mapping[str, Any], record: Mapping[str, Any]) -> None:
        start = f"{self._digest}{record.get('begun') or ''}"
        entry = [start, json.dumps(settings, sort_keys=True), json.dumps(record)]
        with self._store.transaction() as db:
            db.execute("REPLACE INTO analyses VALUES (?, ?, ?)", entry)

    def change(self, settings: Mapping[str, Any], *, same: Collection[str]) -> str | None:
        """How these settings differ from the nearest that were used before, if they do.

        Analyses that differ in a setting of `same` are not compared.
        """
        settings = json.loads(json.dumps(settings))
        changes = []
        for known, _ in self._all():
            names = [n for n in {**settings, **known} if known.get(n) != settings.get(n)]
            if not set(same).isdisjoint(names):
                continue
            changes.append([_clause(name, known.get(name), settings.get(name)) for name in names])
        return listed(min(changes, key=len, default=[])) or None


def varying_inputs(store: Store) -> list[list[str]]:
    """Each list of inputs that an analysis has asked a manual model for."""
    with store.transaction() as db:
        texts = db.execute("SELECT record FROM analyses ORDER BY rowid DESC").fetchall()
    try:
        found = (tuple(json.loads(text).get("varying", ())) for (text,) in texts)
        return [list(names) for names in dict.fromkeys(found) if names]
    except (ValueError, TypeError, AttributeError) as error:
        raise damaged(store.folder, error) from None


def _clause(name: str, before: Any, now: Any) -> str:
    plain = all(isinstance(value, int | float) for value in (before, now))
    return f"{name} changed" + (f" from {brief(before)} to {brief(now)}" if plain else "")
