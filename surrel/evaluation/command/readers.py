"""A command's outputs: where each is read, and how a table of numbers is reduced to one."""

import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from surrel._checks import check_choice, check_count, check_keys
from surrel._types import Array
from surrel.errors import InputError, ModelError
from surrel.evaluation.command import tables
from surrel.evaluation.command.text import Section
from surrel.tables.column import Column

STDOUT, STDERR = "surrel.stdout", "surrel.stderr"
TAKES = ("last", "first", "max", "min", "absmax", "sum", "all")
# The most entries of a vector output. Each run in the store then takes 8 MB.
LONGEST_VECTOR = 1_000_000

# The kinds of reader, each with the keys by which it can be told where to read.
_KINDS = {
    "pattern": ("file", "after", "until"),
    "column": ("file", "after", "until"),
    "json": ("file",),
    "python": (),
}


def compiled(owner: str, key: str, pattern: Any) -> re.Pattern[str]:
    if not isinstance(pattern, str) or not pattern:
        raise InputError(f"{owner} needs '{key}' to be a pattern, as text, not {pattern!r:.60}.")
    try:
        return re.compile(pattern, re.MULTILINE)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"{owner} has a '{key}' that is not valid: {error}.") from None


@dataclass(frozen=True)
class Finding:
    """What a reader found.

    `value` is the output. `count`, `low` and `high` describe all numbers that were found, and
    `line` is the line of the last one. `left_out` tells which lines of a table were no rows.
    """

    value: Array
    count: int
    low: float
    high: float
    line: str
    left_out: tuple[str, ...] = ()


@dataclass(frozen=True)
class Reader:
    """One output. The fields are the keys of its entry in `outputs`."""

    name: str
    file: str | None = None
    pattern: str | None = None
    column: str | int | None = None
    json: str | None = None
    python: Callable[[Path], Any] | None = None
    after: str | None = None
    until: str | None = None
    take: str | None = None
    rows: int | None = None
    decimal: str | None = None

    @classmethod
    def from_option(cls, name: Any, option: Any) -> "Reader":
        owner = f"Output {name!r}"
        if isinstance(option, str) or callable(option):
            option = {"python" if callable(option) else "pattern": option}
        if not isinstance(name, str) or not isinstance(option, Mapping):
            raise InputError(f"{owner} must be a pattern, or hold a 'pattern' and a 'file'.")
        check_keys(option, ["file", *_KINDS, "after", "until", "take", "rows", "decimal"], owner)
        keys = {key: value for key, value in option.items() if value is not None}
        kinds = [kind for kind in _KINDS if kind in keys]
        if len(kinds) != 1:
            *others, last = map(repr, _KINDS)
            raise InputError(f"{owner} needs a {', '.join(others)} or {last}: just one.")
        for key in ({"file", "after", "until"} - set(_KINDS[kinds[0]])) & set(keys):
            raise InputError(f"{owner} can't have both '{kinds[0]}' and '{key}'.")
        for key in {"pattern", "after", "until"} & set(keys):
            if not compiled(owner, key, keys[key]).groups and key == "pattern":
                raise InputError(
                    f"{owner} needs brackets around the number, as in 'stress = (\\S+)'."
                )
        if "file" in keys:
            file = keys["file"]
            path = PurePath(file) if isinstance(file, str | os.PathLike) else PurePath()
            if not path.parts or path.is_absolute() or ".." in path.parts:
                raise InputError(
                    f"{owner} must name a file inside the run's own folder, not {file!r}."
                )
            keys["file"] = path.as_posix()
        try:
            return cls(name, **keys)
        except InputError as error:
            raise InputError(f"{owner}: {error}") from None

    def __post_init__(self) -> None:
        if self.take is not None:
            check_choice("take", self.take, TAKES)
        if self.rows is not None:
            check_count("rows", self.rows)
        if self.column is not None and (type(self.column) not in (str, int) or not self.column):
            raise InputError(
                f"'column' must be a heading, or a number from 1, not {self.column!r}."
            )
        if self.decimal is not None and (self.column is None or self.decimal not in (".", ",")):
            raise InputError("'decimal' is for a 'column', and must be \".\" or \",\".")
        if self.json is not None:
            if not isinstance(self.json, str):
                raise InputError(f"'json' must be a path in quotes, not {self.json!r:.60}.")
            tables.json_steps(self.json)
        if self.python is not None and not callable(self.python):
            raise InputError(f"'python' must be a function, not {self.python!r:.60}.")

    @property
    def may_be_vector(self) -> bool:
        return self.take == "all" or (self.python is not None and self.take is None)

    @property
    def place(self) -> str:
        """Where it reads, for messages."""
        if self.python is not None:
            return f"what {getattr(self.python, '__name__', 'its function')}() returned"
        return self.file or "the standard output"

    @property
    def source(self) -> str:
        """Where in a text it reads, for the report."""
        place = f"in {self.file}" if self.file else "that the program prints"
        kind = next(kind for kind in _KINDS if getattr(self, kind) is not None)
        if kind != "pattern":
            place = f"{'of column' if kind == 'column' else 'at'} {getattr(self, kind)} {place}"
        limits = {"after": self.after, "until": self.until, "by the pattern": self.pattern}
        return place + "".join(f", {word} '{x}'" for word, x in limits.items() if x is not None)

    def read(self, folder: Path) -> Finding:
        """Read the output from a run's folder.

        Raises `ModelError` if it is not there, and `OSError` if the file can't be read.
        """
        if self.python is None:
            return self._from_text(folder, self.take or "last")
        array = self._called(self.python, folder)
        rows = [tables.Rows(array.ravel(), array.ravel(), "")] if array.size else []
        return self._reduced(iter(rows), self.take or ("all" if array.ndim else "last"))

    def _called(self, function: Callable[[Path], Any], folder: Path) -> Array:
        try:
            returned = function(folder)
        except (Exception, SystemExit) as error:
            raise ModelError(
                f"The function for '{self.name}' raised {type(error).__name__}: {error}"
            ) from error
        try:
            array = np.asarray(returned)
        except ValueError:
            array = np.array(None)
        if array.dtype.kind not in "fiub" or (array.ndim > 1 and self.take is None):
            raise InputError(
                f"The function for '{self.name}' must return a number or a vector, "
                f"not {returned!r:.60}."
            )
        return array.astype(float)

    def _from_text(self, folder: Path, take: str) -> Finding:
        section = Section(folder / (self.file or STDOUT), self.file or "The standard output")
        if self.json is not None:
            return self._reduced(tables.json_rows(section, self.json), take)
        line_start = start = end = line_end = 0
        if self.after is not None:
            found = None
            for text, offset, matches, _ in section.search(re.compile(self.after, re.MULTILINE)):
                found = (text, offset, matches[-1].span()) if matches else found
            if found is None:
                raise ModelError(f"'after' for '{self.name}' matches nothing in {self.place}.")
            text, offset, (first, last) = found
            start, end, line_start = offset + first, offset + last, text.rfind("\n", 0, first) + 1
            line_start, line_end = offset + line_start, text.find("\n", max(last - 1, first))
            line_end = offset + (len(text) if line_end < 0 else line_end)
        if self.until is not None:
            section = section._replace(stop=self._end_of_table(section._replace(start=end)))
        if self.column is not None:
            start = line_start if isinstance(self.column, str) else min(line_end, section.stop)
            column = Column(section.title, self.column, self.decimal, only_last=take == "last")
            found_rows = tables.column_rows(section._replace(start=start), column)
            return replace(self._reduced(found_rows, take), left_out=column.left_out())
        pattern = re.compile(str(self.pattern), re.MULTILINE)
        return self._reduced(tables.matched_rows(section._replace(start=start), pattern, end), take)

    def _end_of_table(self, section: Section) -> int:
        """The position in the file at which `until` first matches."""
        for text, offset, matches, _ in section.search(re.compile(str(self.until), re.MULTILINE)):
            if matches:
                at = matches[0].start()
                line_start = text.rfind("\n", 0, at) + 1
                whole_line = self.column is not None and offset + line_start > section.start
                return offset + (line_start if whole_line else at)
        raise ModelError(
            f"'until' for '{self.name}' matches nothing in {self.place}. Is the table cut off?"
        )

    def _reduced(self, found: Iterator[tables.Rows], take: str) -> Finding:
        """Apply `take` to the numbers. Of a large table, only what `take` needs is kept."""
        count, low, high, total, line = 0, math.inf, -math.inf, 0.0, ""
        kept: list[tables.Rows] = []
        for rows in found:
            if take not in ("first", "last"):
                self._refuse_gaps(rows, slice(None))
            if take == "all":
                kept.append(rows._replace(texts=()))
            elif take == "last" or not kept:
                kept = [rows]
            count, line = count + len(rows.values), rows.line
            low = np.fmin.reduce(rows.values, initial=low)
            high = np.fmax.reduce(rows.values, initial=high)
            with np.errstate(all="ignore"):
                total += rows.values.sum()
            if take == "all" and count > LONGEST_VECTOR:
                raise ModelError(
                    f"Output '{self.name}' has more than {LONGEST_VECTOR:,} entries, the limit "
                    "for a vector. Take their max, min, absmax or sum."
                )
        if not count and self.pattern is not None:
            after = f" after the last {self.after!r}" if self.after else ""
            raise ModelError(
                f"The pattern for '{self.name}' matches nothing in {self.place}{after}."
            )
        if not count:
            raise ModelError(f"Output '{self.name}' has no values in {self.place}.")
        if self.rows not in (None, count):
            raise ModelError(
                f"Output '{self.name}' has {count:,} rows in {self.place}, not {self.rows:,}."
            )
        if take in ("first", "last"):
            at = 0 if take == "first" else len(kept[0].values) - 1
            self._refuse_gaps(kept[0], slice(at, at + 1))
            value = kept[0].values[at]
        elif take == "all":
            value = np.concatenate([rows.values for rows in kept])
        else:
            value = {"max": high, "min": low, "absmax": max(-low, high), "sum": total}[take]
        return Finding(np.array(value), count, float(low), float(high), line)

    def _refuse_gaps(self, rows: tables.Rows, part: slice) -> None:
        gaps = np.isnan(rows.values[part])
        if gaps.any():
            text = str(rows.texts[part][int(np.argmax(gaps))])
            raise ModelError(f"Output '{self.name}' is {text!r:.60} in {self.place}: not a number.")
