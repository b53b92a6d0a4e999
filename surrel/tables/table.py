"""A table's headings and its columns of numbers. No row is left out without a note."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from surrel._checks import check_path, suggestion
from surrel._files import unreadable
from surrel._types import Array
from surrel.errors import InputError
from surrel.tables.cells import is_number, readings
from surrel.tables.files import MAX_BYTES, Row, Sheet, read_sheets

# Headings are looked for in this many rows from the top.
_TOP = 200
_UNIT = re.compile(r"[(\[].*[)\]]|\S{1,3}/\S{1,3}|[kMGm]?(?:Pa|N|Nm|m|g)|%|°.?|-")
# A cell that stands where a number was meant, and so is neither a heading nor a unit.
_NO_HEADING = re.compile(
    r"n\.?/?a\.?|nan|null|none|missing|[-+]?inf(?:inity)?|[-?]+|#[A-Z/0#]+[!?]?|.*[0-9][.,][0-9].*",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|summe|gesamt|somme|suma|mean|average|avg|mittelwert|moyenne|"
    r"media|median|min|max|minimum|maximum|count|std|sd|stdev|std\.? dev\.?|standard deviation):?",
    re.IGNORECASE,
)


def _folded(text: Any) -> str:
    return " ".join(unicodedata.normalize("NFKC", _text(text)).casefold().replace("_", " ").split())


def _text(cell: Any) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _places(cells: Sequence[Any], name: str) -> list[int]:
    """The columns that have this name.

    An exact match comes first. Failing that, case is ignored, and then a unit in brackets too.
    """
    for form in (_text, _folded, lambda x: re.sub(r"\s*[(\[][^(\[]*[)\]]$", "", _folded(x))):
        wanted = name if form is _text else _folded(name)
        if found := [
            k for k, cell in enumerate(cells) if wanted in (form(cell), form(cell).lstrip("# "))
        ]:
            return found
    return []


def listed_rows(numbers: Sequence[int]) -> str:
    more = f" and {len(numbers) - 8:,} more" if len(numbers) > 8 else ""
    return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:8]))}{more}"


def _filled(cells: Sequence[Any]) -> list[Any]:
    return [cell for cell in cells if cell != ""]


def _starts_as_number(cell: Any) -> bool:
    return bool(re.match(r"[-+]?[.,]?[0-9]", _text(cell)))


def _is_comment(cells: Sequence[Any]) -> bool:
    """A spreadsheet's errors, such as #N/A and ####, start with the same mark."""
    return bool(re.match(r"#(?![A-Z/0]+[!?]?$|#+$)", _text(cells[0])))


def _is_wording(cells: Sequence[Any]) -> bool:
    """Whether a row may hold headings or units."""
    filled = [_text(cell) for cell in _filled(cells)]
    return not any(map(is_number, cells)) and not all(map(_NO_HEADING.fullmatch, filled))


def _heading_row(rows: list[Row], wanted: Sequence[str]) -> int | None:
    """The position of the row of headings, or None if there is none.

    It is the row with most of the wanted names. If no row has any, it is the row of text above the
    numbers that looks most like headings.
    """
    top = [cells for _, cells in rows[:_TOP]]
    data = (
        k
        for k, cells in enumerate(top)
        if any(map(is_number, cells)) and _starts_as_number(_filled(cells)[0])
    )
    scores = [sum(bool(_places(cells, name)) for name in wanted) for cells in top]
    first = next(data, None)
    if any(scores):
        best = [k for k, score in enumerate(scores) if score == max(scores)]
        # A title may repeat a heading. Headings that come again among the numbers are an error.
        return max([k for k in best if first is None or k < first] or best[:1])
    if first is None:
        last = rows[-1][1]
        first = next((k for k, cells in enumerate(top) if _shape(cells) == _shape(last)), 0)
    worded = [k for k in range(first) if _is_wording(top[k])]

    def merit(k: int) -> tuple[bool, int, int]:
        cells = _filled(top[k])
        return not all(map(_UNIT.fullmatch, cells)), min(len(cells), len(top[first])), k

    return max(worded, key=merit, default=None)


def _shape(cells: Sequence[Any]) -> list[bool]:
    return [is_number(cell) for cell in cells]


class Table:
    """The rows under a table's headings.

    Attributes
    ----------
    headings
        One for each column. A column that has none is called by its number, counted from 1.
    rows
        The number in the file of each row that is kept, as an editor or a spreadsheet shows it.
    notes
        Sentences on the rows that were left out, other than titles and empty rows.
    """

    def __init__(
        self, source: str, sheet: Sheet, wanted: Sequence[str], decimal: str | None
    ) -> None:
        self.source, self._separator, self._decimal = source, sheet.separator, decimal
        self.notes: list[str] = []
        at = _heading_row(sheet.rows, wanted)
        head = [] if at is None else sheet.rows[at][1]
        above, body = ([], sheet.rows) if at is None else (sheet.rows[:at], sheet.rows[at + 1 :])
        self._note([n for n, cells in above if any(map(is_number, cells))], "above the headings")
        self._note([n for n, cells in body if _is_comment(cells)], "marked as a comment by #")
        body = [row for row in body if not _is_comment(row[1])]
        if (
            body
            and head
            and _is_wording(body[0][1])
            and not any(map(_starts_as_number, body[0][1]))
        ):
            if not all(map(_UNIT.fullmatch, _filled(body[0][1]))):
                self._note([body[0][0]], "taken as a second row of headings")
            body = body[1:]
        width = max([len(head), *(len(cells) for _, cells in body)])
        self.rows = [number for number, _ in body]
        self._cells = [cells + [""] * (width - len(cells)) for _, cells in body]
        self.headings = [
            _text(head[k]) if k < len(head) and head[k] != "" else str(k + 1) for k in range(width)
        ]
        if self._separator is not None and body:
            self._check_widths(body, len(head))

    def _note(self, numbers: list[int], reason: str) -> None:
        if numbers:
            self.notes.append(f"{self.source}: left out {listed_rows(numbers)}, {reason}.")

    def _check_widths(self, body: list[Row], headings: int) -> None:
        """Refuse a row with too many cells, whose numbers would land in the wrong columns."""
        width = max(headings or len(body[0][1]), 1)
        for number, cells in body:
            shifted = self._separator == " " and len(cells) < width
            if _filled(cells[width:]) or shifted:
                comma = " Is a comma also a decimal mark?" * (self._separator == ",")
                raise self.error(number, f"it has {len(cells)} cells, and not {width}.{comma}")

    def error(self, row: int, cause: str) -> InputError:
        """An error that names the file and the row."""
        return InputError(f"{self.source}, row {row}: {cause}")

    def has(self, name: str) -> bool:
        return bool(_places(self.headings, name))

    def find(self, name: str) -> int:
        """The position of a column. Case, gaps and a unit in brackets do not matter."""
        places = _places(self.headings, name)
        if len(places) > 1:
            raise InputError(f"{self.source} has {len(places)} columns named '{name}'. Rename one.")
        if not places:
            hint = suggestion(name, self.headings)
            raise InputError(f"{self.source} has no column '{name}'. {hint}")
        return places[0]

    def texts(self, name: str) -> list[str]:
        """A column's cells as text."""
        column = self.find(name)
        return [_text(cells[column]) for cells in self._cells]

    def numeric(self) -> list[str]:
        """The headings of the columns that hold mostly numbers."""
        columns = [_filled(column) for column in zip(*self._cells[:_TOP], strict=True)]
        return [
            heading
            for heading, cells in zip(self.headings, columns, strict=False)
            if 2 * sum(map(is_number, cells)) > len(cells)
        ]

    def _mark(self, found: list[dict[str, float]], texts: list[Any]) -> str | None:
        """The decimal mark for cells such as 1,234, or None if nothing in the file shows it."""
        elsewhere = (readings(cell) for cells in self._cells[:_TOP] for cell in cells)
        for evidence in (found, elsewhere):
            if marks := {next(iter(each)) for each in evidence if len(each) == 1}:
                return marks.pop() if len(marks) == 1 else None
        # Numbers with grouped thousands usually stand among others of three digits.
        if any(re.fullmatch("[-+]?[0-9]{3}", str(text)) for text in texts):
            return "." if self._separator == "," else None
        usual, other = (",", ".") if self._separator == ";" else (".", ",")
        if any(other in text for text in texts if isinstance(text, str)):
            return None
        return usual

    def numbers(self, name: str, words: Mapping[str, float] | None = None) -> Array:
        """A column, with NaN for an empty cell. `words` gives values to texts such as "failed"."""
        column = self.find(name)
        cells = [row[column] for row in self._cells]
        found = [readings(cell) for cell in cells]
        unclear = any(len(set(each.values())) > 1 for each in found)
        mark = self._decimal or (self._mark(found, cells) if unclear else None)
        values = np.full(len(cells), np.nan)
        for k, (cell, each) in enumerate(zip(cells, found, strict=True)):
            if cell == "":
                continue
            options = {each[mark]} if mark in each else set(() if self._decimal else each.values())
            if len(options) == 1 and math.isfinite(value := options.pop()):
                values[k] = value
            elif not each and _folded(cell) in (words or {}):
                values[k] = (words or {})[_folded(cell)]
            elif len(options) > 1:
                raise self.error(
                    self.rows[k],
                    f"{cell!r} may be {min(options):g} or {max(options):g}. "
                    'Give the decimal mark, as decimal = "," or decimal = ".".',
                )
            else:
                raise self.error(
                    self.rows[k],
                    f"{cell!r:.40} in column '{self.headings[column]}' is not a number"
                    + (f" with the decimal mark '{mark}'." if each and self._decimal else ".")
                    + " Correct it, or leave the cell empty.",
                )
        self._refuse_summaries(values)
        return values

    def _refuse_summaries(self, values: Array) -> None:
        """Refuse a row near the end with a label such as "total" or "mean", which is not data."""
        for k in range(max(len(values) - 8, 1), len(values)):
            for column, cell in enumerate(self._cells[k]):
                label = isinstance(cell, str) and _SUMMARY.fullmatch(cell)
                # A column of such words, as of load cases "max" and "min", is no summary.
                if (
                    label
                    and not np.isnan(values[k])
                    and not _SUMMARY.fullmatch(_text(self._cells[0][column]))
                ):
                    raise self.error(
                        self.rows[k], f"'{cell}' marks a summary, not data. Delete the row."
                    )


def read_table(
    path: str | PathLike[str],
    wanted: Sequence[str] = (),
    *,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read a CSV or xlsx file. `wanted` names columns, which helps to find the headings.

    `sheet` and `decimal` settle what the file leaves open: which sheet, and which decimal mark.
    """
    file = check_path("path", path)
    name = None if sheet is None else str(sheet)
    if decimal not in (None, ".", ","):
        raise InputError(f'\'decimal\' must be "." or ",", not {decimal!r}.')
    try:
        with file.open("rb") as stream:
            sheets = read_sheets(stream.read(MAX_BYTES + 1), wanted, name, decimal)
        if len(sheets) > 1:
            fitting = [
                each
                for each in sheets
                if all(
                    any(_places(cells, name) for _, cells in each.rows[:_TOP]) for name in wanted
                )
            ]
            if len(fitting) != 1:
                names = ", ".join(str(each.name) for each in fitting or sheets)
                raise InputError(
                    f"It has several sheets ({names}). Give the one to read as 'sheet'."
                )
            sheets = fitting
    except (OSError, InputError) as error:
        raise unreadable(file, error) from None
    return Table(file.name, sheets[0], wanted, decimal)
