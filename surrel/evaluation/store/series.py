"""The series of runs in a store, and how the model that made each differs from today's."""

import enum
import functools
import json
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from surrel._summary import brief
from surrel.evaluation.observation import Reading, reading_of
from surrel.evaluation.store.database import Store, damaged
from surrel.evaluation.store.fingerprint import Parts, is_output

# The changes that one sentence lists.
_SHOWN = 4
# The change from a plain estimate to a sweep, for example.
_VARIED = "other quantities are varied"


@dataclass
class Series:
    """Runs that come from one and the same model: a row of the table `models`.

    `parts` and `role` are None for a series of format 1. `inputs` is a layout, as JSON.
    """

    id: int
    digest: str
    description: str
    constants: dict[str, Any]
    inputs: str
    files: dict[str, list[str]] = field(default_factory=dict)
    written: list[str] = field(default_factory=list)
    parts: Parts | None = None
    role: str | None = None
    home: str | None = None
    family: int = 0
    standing: str | None = None

    def path_now(self, path: str, home: str) -> str:
        """Where one of its files is, if that has moved along with the store."""
        if self.home in (None, home):
            return path
        try:
            moved = os.path.normpath(os.path.join(home, os.path.relpath(path, self.home)))
        except ValueError:
            return path
        return moved if os.path.exists(moved) else path


def all_series(store: Store) -> list[Series]:
    """The oldest first."""
    with store.transaction() as db:
        rows = db.execute(
            "SELECT id, digest, description, constants, inputs, files, written, parts, role, home,"
            " coalesce(family, id), standing FROM models ORDER BY id"
        ).fetchall()
    try:
        found = []
        for number, digest, title, constants, inputs, files, written, parts, *rest in rows:
            pairs = {p: d if parts else [d, d] for p, d in json.loads(files).items()}
            own = (json.loads(constants), inputs, pairs, json.loads(written))
            found.append(Series(number, digest, title, *own, json.loads(parts or "null"), *rest))
    except (ValueError, TypeError, AttributeError) as error:
        raise damaged(store.folder, error) from None
    return found


class Gap(enum.IntEnum):
    """How far a stored model is from today's."""

    NONE = 0
    # Only comments, paths or the list of outputs differ. A spot check is enough.
    SLIGHT = 1
    # An edit that may matter at points that no spot check tries. The user must also vouch for it.
    EDITED = 2
    # Other constants or inputs: the runs answer another question.
    OTHER = 3


@dataclass
class Difference:
    gap: Gap = Gap.NONE
    changes: dict[Gap, list[str]] = field(default_factory=dict)

    def add(self, gap: Gap, change: str) -> None:
        self.gap = max(self.gap, gap)
        if change not in self.changes.setdefault(gap, []):
            self.changes[gap].append(change)

    @property
    def expected(self) -> bool:
        """Whether the only difference is in which constants a sweep or a design varies."""
        return self.changes == {Gap.OTHER: [_VARIED]}

    def __str__(self) -> str:
        """The changes that count most, as a clause."""
        return listed(self.changes.get(self.gap, []))


def listed(clauses: Sequence[str]) -> str:
    shown = [*clauses[:_SHOWN], *["more"] * (len(clauses) > _SHOWN)]
    return " and ".join([", ".join(shown[:-1]), shown[-1]] if len(shown) > 1 else shown)


def _edit(found: Difference, name: str, old: Sequence[str], new: Sequence[str]) -> None:
    if old[0] == new[0]:
        return
    if old[1] != new[1]:
        found.add(Gap.EDITED, f"{name} changed")
    else:
        found.add(Gap.SLIGHT, f"a comment or a path in {name} changed")


class Comparison:
    """Compares stored series with today's model, `own`. `named` are a command's outside files."""

    def __init__(self, own: Series, named: Collection[str]) -> None:
        self._own, self._named = own, named
        self._reading: Callable[[str], Reading] = functools.cache(reading_of)

    def __call__(self, old: Series) -> Difference:
        own, found = self._own, Difference()
        then, today = json.loads(old.inputs), json.loads(own.inputs)
        # A sweep or a design makes an input of a constant, and nothing was edited for that.
        varied = (then.keys() & own.constants.keys()) | (today.keys() & old.constants.keys())
        if varied:
            found.add(Gap.OTHER, _VARIED)
        inputs = [
            [item for item in each.items() if item[0] not in varied] for each in (then, today)
        ]
        if inputs[0] != inputs[1]:
            found.add(Gap.OTHER, "the model reads other variables")
        for name in sorted({*old.constants, *own.constants} - varied):
            before, now = old.constants.get(name), own.constants.get(name)
            if before != now:
                values = "" if None in (before, now) else f" from {brief(before)} to {brief(now)}"
                found.add(Gap.OTHER, f"the constant '{name}' changed{values}")
        if old.standing == "mixed":
            found.add(Gap.OTHER, "a file was edited while they were made")
        if old.parts is not None:
            self._parts(old.parts, found)
        elif old.description != own.description:
            found.add(Gap.EDITED, f"they were made by {old.description:.80}")
        else:
            found.add(Gap.SLIGHT, "an earlier surrel made them")
        self._files(old, found)
        return found

    def _parts(self, old: Parts, found: Difference) -> None:
        own = self._own.parts or {}
        for name in dict.fromkeys([*own, *old]):
            if name in own and name in old:
                _edit(found, name, old[name], own[name])
            else:
                gap = Gap.SLIGHT if is_output(name) else Gap.EDITED
                found.add(gap, f"{name} is new" if name in own else f"{name} is gone")

    def _files(self, old: Series, found: Difference) -> None:
        home = str(self._own.home)
        for path, digests in old.files.items():
            if path in old.written:
                continue
            now = self._reading(old.path_now(path, home))
            if now.stamp is None and digests[0]:
                # It may have moved, or be on the workers alone.
                found.add(Gap.SLIGHT, f"{path} is not there")
            else:
                _edit(found, old.path_now(path, home), digests, now[1:])
        if old.parts is not None:
            named = {path: self._reading(path) for path in self._named}
            for path in strangers(old, named, any_name=True):
                found.add(Gap.EDITED, f"the model uses another {path}")


def strangers(old: Series, read: Mapping[str, Reading], *, any_name: bool) -> list[str]:
    """The files among `read` whose content the model of `old` never read.

    Without `any_name`, a file counts only if that model read another file of the same name.
    """
    contents = {digest for digests in old.files.values() for digest in digests}
    names, written = (set(map(os.path.basename, paths)) for paths in (old.files, old.written))
    return [
        path
        for path, reading in read.items()
        if reading.stamp is not None
        and contents.isdisjoint(reading[1:])
        and os.path.basename(path) not in written
        and (any_name or os.path.basename(path) in names)
    ]


class Families:
    """The stored series that might stand in for today's model, `own`, by family.

    `exact` is for a formula, whose description is all there is to it.

    Attributes
    ----------
    series, differences
        Each series, and how it differs from today's model, by id.
    nearest
        Each family's series that differs least. The nearest families come first, then the newest.
    vouched
        The families of the version before the last edit: the only one that a user can mean in
        vouching for an edit.
    """

    def __init__(self, store: Store, own: Series, named: Collection[str], *, exact: bool) -> None:
        self.series = {
            each.id: each
            for each in all_series(store)
            if each.role in (None, own.role) and each.standing != "imported"
        }
        compare = Comparison(own, named)
        self.differences = found = {number: compare(each) for number, each in self.series.items()}
        newest_first = list(reversed(self.series.values()))
        # Format 1 does not tell what was edited. Only its latest version can be today's model.
        old = [each for each in newest_first if not each.parts and found[each.id].gap == Gap.SLIGHT]
        for each in old[1:]:
            found[each.id].add(Gap.EDITED, "they are from an earlier version of it")
        for each in old if exact else ():
            found[each.id].gap = Gap.NONE
        described = {each.family for each in newest_first if each.parts}
        self.nearest: dict[int, Series] = {}
        for each in sorted(newest_first, key=lambda each: found[each.id].gap):
            if each.parts or each.family not in described:
                self.nearest.setdefault(each.family, each)
        edited = [each for each in newest_first if found[each.id].gap == Gap.EDITED]
        self.vouched = {
            each.family
            for each in edited
            if (each.digest, each.files) == (edited[0].digest, edited[0].files)
        }

    def gap(self, family: int) -> Gap:
        return self.differences[self.nearest[family].id].gap

    def members(self, family: int) -> list[int]:
        return [each.id for each in self.series.values() if each.family == family]

    def digests(self) -> set[str]:
        """Those of all versions of the model that have today's constants and inputs."""
        return {s.digest for n, s in self.series.items() if self.differences[n].gap < Gap.OTHER}
