"""Finds an output's numbers in a solver's text: by a pattern, in a column, or in JSON."""

import csv
import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from surrel._checks import suggestion
from surrel._types import Array
from surrel.errors import InputError, ModelError
from surrel.evaluation.command.text import END, Section, decode, line_of, parse_number

# JSON can't be read in pieces, and takes about ten times its size in memory.
LARGEST_JSON = 50_000_000

_EXPONENT = re.compile(r"[edq][-+]?\d+|(?<=[edq])[-+]\d+|[-+]\d{3}(?![\d.])", re.I)
_UP_TO_A_BLANK = re.compile(r"\(\\S\+\)(\Z|\$|\\s| )")
_FORM = re.compile(r"\s*[-+]?(\d*)(\.\d*)?([edq][-+]?\d*)?\s*", re.I)
_ANY_NUMBER = re.compile(r"[-+]?[\d.]+(?:[edq][-+]?\d*)?|[-+]$", re.I)
# What a solver prints where it has no number to give.
_NO_NUMBER = re.compile(r"\*{2,}|[-+]?(nan|1\.#\w+)(\(\w*\))?|#N/A|#[\w/]+[!?]", re.I)
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[\w/]+[!?]))")
_RULE = re.compile(r"[-=_+|\s,;]*")
_STEP = re.compile(r"""\.?\[\s*(?:(-?\d+|\*)|"([^"]*)"|'([^']*)')\s*\]|\.?([^.\[\]]+)""")


class Rows(NamedTuple):
    """A block of an output's numbers.

    `values` is NaN where the text is not a number. `texts` holds each as it was written, and `line`
    is the last line, for `surrel check` to show.
    """

    values: Array
    texts: Sequence[str] | Array
    line: str


def _numbers(texts: Sequence[str]) -> Array:
    try:
        # Python's own reading is five times as fast, and differs only in taking 1_000.
        if "_" not in "".join(texts):
            return np.fromiter(map(float, texts), float, len(texts))
    except ValueError:
        pass
    return np.array([parse_number(text) for text in texts])


def _cut_off(section: Section, last: str) -> ModelError:
    return ModelError(f"{section.title} is cut off: it ends in the middle of a row, {last!r:.80}.")


def _is_clipped(last: str, earlier: Sequence[str]) -> bool:
    """Whether the file's last number was cut off.

    It was if all `earlier` numbers have the same format, and this one lacks their exponent or their
    decimals.
    """
    own, forms = _FORM.fullmatch(last), [_FORM.fullmatch(text) for text in earlier]
    shapes = {form and (len(form[2] or ""), len(form[3] or "")) for form in forms}
    if own is None or len(shapes) != 1 or not (shape := shapes.pop()):
        return False
    decimals, exponent = shape
    if exponent and decimals > 2:
        is_mantissa = len(own[1]) <= 1 and len(own[2] or "") <= decimals
        return is_mantissa and len(own[3] or "") < min(exponent, 4)
    return len(earlier) > 2 and decimals > 3 and not own[2] and not own[3]


def _outline(line: str) -> str:
    """The line with each number replaced by 0, so that the layouts of rows can be compared."""
    return re.sub(r"\s+", " ", _ANY_NUMBER.sub("0", line))


def _whole(match: re.Match[str]) -> str:
    r"""The matched number, with its exponent even if the pattern left that out.

    A pattern such as ([\d.]+) would otherwise read 1.5e3 as 1.5.
    """
    found, rest = match[1] or "", _EXPONENT.match(match.string, max(match.end(1), 0))
    if rest and "." in found and not math.isnan(parse_number(found + rest[0])):
        return found + rest[0]
    return found


def matched_rows(section: Section, pattern: re.Pattern[str], earliest: int) -> Iterator[Rows]:
    """The first group of each match, where it starts at character `earliest` or later."""
    recent: list[re.Match[str]] = []
    text = ""
    # A group that runs up to a blank always holds the exponent, so `_whole` is not needed.
    brief = pattern.groups == 1 and bool(_UP_TO_A_BLANK.search(pattern.pattern))
    for text, offset, matches, groups in section.search(pattern, brief=brief):
        if matches and matches[0].start() + offset < earliest:
            matches = [match for match in matches if match.start(1) + offset >= earliest]
        if not matches:
            continue
        texts = groups + [
            (match[1] or "") if text[(end := match.end(1)) : end + 1] in "\n ," else _whole(match)
            for match in matches
        ]
        recent = [*recent, *matches[-5:]][-5:]
        yield Rows(_numbers(texts), texts, line_of(matches[-1], 1 if matches[-1][1] else 0))
    # If the file does not end with a line end, the solver may have died in the middle of a row.
    head, _, tail = text.rpartition("\n")
    if not tail or not recent or recent[-1].string is not text or section.stop < END:
        return
    end = recent[-1].end(1)
    if end > len(head):
        earlier = [_whole(match) for match in recent[:-1]]
        at_the_end = _FORM.fullmatch(last := text[recent[-1].start(1) :])
        if at_the_end and last == last.rstrip() and _is_clipped(last, earlier):
            raise _cut_off(section, tail)
    elif end > (start := head.rfind("\n")):
        row, stub = _outline(head[start + 1 :]), _outline(tail)
        if row.startswith(stub) and row != stub:
            raise _cut_off(section, tail)


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    line = line.rstrip().removesuffix(separator)
    quoted = csv.reader([line], delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in (next(quoted) if '"' in line else line.split(separator))]


class Column:
    """One column of a table, by its heading or by its number from 1.

    A line of text among the rows is ignored. A row with too few or too many cells is an error.
    """

    def __init__(self, section: Section, column: str | int) -> None:
        self._section, self._column = section, column
        self._separator: str | None = None
        self._index = self._width = 0
        self._heading: list[str] = []
        self._text_line = ""
        # Whether the first cell of a row is a number; None until there has been a row.
        self._numbered: bool | None = None
        self._in_other_table = False
        self._recent: list[str] = []

    def _number(self, cell: str) -> float:
        # Where commas don't part the columns, they can only be decimal marks.
        cell = cell if self._separator == "," else cell.replace(",", ".")
        return parse_number(cell.replace("−", "-"))

    def _is_value(self, cell: str) -> bool:
        return not math.isnan(self._number(cell)) or bool(_NO_NUMBER.fullmatch(cell))

    def _find_heading(self, line: str) -> bool:
        name = str(self._column)
        if name.casefold() not in line.casefold():
            return False
        for separator in ("\t", ";", ",", None):
            cells = _cells(line.lstrip().lstrip("#%"), separator)
            same = [at for at, cell in enumerate(cells) if cell == name]
            same = same or [at for at, cell in enumerate(cells) if cell.lower() == name.lower()]
            if len(same) > 1:
                raise ModelError(
                    f"{self._section.title} has {len(same)} columns '{name}'. Give its number."
                )
            if same and (separator is None or separator in line or name.split() != [name]):
                self._separator, self._index, self._width = separator, same[0], len(cells)
                self._heading, self._in_other_table = cells, False
                return True
        return False

    def _find_first_row(self, line: str) -> bool:
        assert isinstance(self._column, int)
        blanks = re.search(r"[^,\s]\s+[^,\s]", line)
        self._separator = ";" if ";" in line else "," if "," in line and not blanks else None
        cells = _cells(line, self._separator)
        if _COMMENT.match(line) or not all(map(self._is_value, cells[1:] or cells)):
            return False
        if abs(self._column) > len(cells):
            raise ModelError(
                f"{self._section.title} has no column {self._column} in the row {line!r:.80}."
            )
        self._index = self._column - 1 if self._column > 0 else len(cells) + self._column
        self._width = len(cells)
        self._heading = _cells(self._text_line, self._separator)
        return True

    def _cell(self, line: str, ended: bool) -> str | None:
        """The column's cell, or None if the line is not a row of the table.

        `ended` says whether the line has a line end. Without one it may have been cut off.
        """
        named = isinstance(self._column, str)
        if _RULE.fullmatch(line) and (ended or self._numbered is None):
            return None
        if named and self._find_heading(line):
            return None
        if not self._width and (named or not self._find_first_row(line)):
            self._text_line = line
            return None
        if _COMMENT.match(line):
            return None
        cells = _cells(line, self._separator) or [""]
        if ended and len(cells) < self._width and line.rstrip()[-1] == self._separator:
            cells.append("")
        values = list(map(self._is_value, cells))
        fits = len(cells) == self._width
        if not ended and self._recent and not self._in_other_table:
            short = len(cells) < self._width and (values[0] or not cells[0].strip("+-"))
            last = fits and self._index == self._width - 1
            if short or (last and _is_clipped(cells[-1], self._recent)):
                raise _cut_off(self._section, line)
        if not any(values):
            if fits and self._numbered is not None and cells != self._heading:
                self._in_other_table = True
            return None
        if not values[0] and cells[0] and (self._numbered or not fits):
            if fits and all(values[1:]) and not self._in_other_table:
                raise ModelError(
                    f"{self._section.title} has a row that starts with text: {line!r:.80}. If it "
                    "is no part of the table, end that with 'until'."
                )
            return None
        if self._in_other_table and named:
            return None
        if self._in_other_table:
            raise ModelError(f"{self._section.title} has several tables. Choose one with 'after'.")
        if not fits:
            raise ModelError(
                f"{self._section.title} has a row of {len(cells)} cells in a table of "
                f"{self._width} columns: {line!r:.80}. If another table starts there, end this one "
                "with 'until'."
            )
        if self._numbered is None:
            self._numbered = values[0]
        self._recent = [*self._recent[-3:], cells[self._index]]
        return cells[self._index]

    def _plain(self, lines: list[str]) -> Array | None:
        """The column of lines that hold only numbers, which NumPy reads ten times as fast."""
        if not self._numbered or self._in_other_table or len(lines) < 100 or not lines[0].strip():
            return None
        try:
            table = np.loadtxt(lines, delimiter=self._separator, comments=None, ndmin=2)
        except ValueError:
            return None
        return table[:, self._index] if table.shape[1] == self._width else None

    def rows(self) -> Iterator[Rows]:
        for lines, ended in self._section.lines():
            if (values := self._plain(lines[:-4])) is not None:
                yield Rows(values, values, lines[-5].strip())
                lines = lines[-4:]
            found = [
                (cell, line) for line in lines if (cell := self._cell(line, ended)) is not None
            ]
            if found:
                texts = [cell for cell, _ in found]
                yield Rows(np.array(list(map(self._number, texts))), texts, found[-1][1].strip())
        if not self._width and isinstance(self._column, str):
            raise ModelError(f"{self._section.title} has no column '{self._column}'.")


def json_steps(path: str) -> list[str | int | None]:
    """The keys and indices of `storeys[1].drift`. None stands for `[*]`, every entry."""
    text = path.strip().removeprefix("$")
    matches = list(_STEP.finditer(text))
    if "".join(match[0] for match in matches) != text:
        raise InputError(f"{path!r} is no valid path. Examples: storeys[1].drift, bars[*].force.")
    return [
        (None if m[1] == "*" else int(m[1])) if m[1] else m[2] or m[3] or m[4] or ""
        for m in matches
    ]


def _entries(item: Any, step: str | int | None) -> list[Any]:
    if step is None and isinstance(item, list | dict):
        return list(item.values() if isinstance(item, dict) else item)
    if isinstance(item, dict) and str(step) in item:
        return [item[str(step)]]
    if isinstance(item, list) and isinstance(step, int) and -len(item) <= step < len(item):
        return [item[step]]
    if isinstance(item, dict):
        raise LookupError(f"there is no key '{step}'. {suggestion(step, item)}")
    what = f"a list of {len(item):,}" if isinstance(item, list) else f"{item!r:.40}"
    raise LookupError(f"{what} has no entry {'*' if step is None else step!r}.")


def json_rows(section: Section, path: str) -> Iterator[Rows]:
    if section.path.stat().st_size > LARGEST_JSON:
        raise ModelError(
            f"{section.title} is larger than the {LARGEST_JSON // 10**6} MB that surrel reads as "
            "JSON. Read it with a 'pattern', or with a function of your own."
        )
    try:
        items = [json.loads(decode(section.path.read_bytes()))]
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{section.title} is not JSON, or is cut off: {error}.") from None
    try:
        for step in json_steps(path):
            items = [entry for item in items for entry in _entries(item, step)]
    except LookupError as error:
        raise ModelError(f"{section.title} has no {path}: {error}") from None
    while any(isinstance(item, list) for item in items):
        items = [entry for item in items for entry in (item if isinstance(item, list) else [item])]
    texts = [str(int(item) if isinstance(item, bool) else item) for item in items]
    if texts:
        yield Rows(_numbers(texts), texts, f"{path} = {texts[-1]:.80}")
