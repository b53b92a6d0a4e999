"""The measured values that a family is fitted to."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from surrel._types import Array
from surrel.errors import InputError
from surrel.tables.files import MAX_ROWS
from surrel.tables.table import listed_rows, read_table

# The families have up to three parameters, and a fit needs more values than that.
LEAST_VALUES = 5
# A value this many interquartile ranges from the median is pointed out. It is often a code for a
# missing value, such as -999, or has lost its decimal mark. A Gumbel gives it once in 1e10 values.
_STRAY = 15


@dataclass(frozen=True, eq=False)
class Measurements:
    """Values, the row of each in its file, where they came from, and notes on what was left out."""

    values: Array
    rows: list[int] | None = None
    source: str = "the data"
    column: str = ""
    notes: tuple[str, ...] = ()

    def place(self, index: int) -> str:
        return f"entry {index}" if self.rows is None else f"row {self.rows[index]}"

    def strays(self) -> tuple[str, ...]:
        low, median, high = np.quantile(self.values, [0.25, 0.5, 0.75])
        far = int(np.argmax(np.abs(self.values - median)))
        if not abs(self.values[far] - median) > _STRAY * (high - low) > 0:
            return ()
        return (
            f"In {self.source}, {self.values[far]:g} at {self.place(far)} lies far from the other "
            "values, and was kept. Is it a slip, or a code for a missing value?",
        )


def _from_file(path: Any, column: Any, sheet: Any, decimal: Any) -> Measurements:
    wanted = [] if column is None else [str(column).strip()]
    table = read_table(path, wanted, sheet=sheet, decimal=decimal)
    if not wanted:
        wanted = table.numeric() or (table.headings if len(table.headings) == 1 else [])
        if len(wanted) != 1:
            choice = f"Choose a 'column' from: {', '.join(wanted[:25])}." if wanted else ""
            raise InputError(
                f"{table.source} has {len(wanted)} columns of numbers. {choice}".strip()
            )
    values, rows = table.numbers(wanted[0]), np.array(table.rows, dtype=int)
    name, empty, notes = table.headings[table.find(wanted[0])], np.isnan(values), table.notes
    if empty.any():
        left = listed_rows(rows[empty].tolist())
        notes.append(f"{table.source}: left out {left}, empty in column '{name}'.")
    return Measurements(values[~empty], rows[~empty].tolist(), table.source, name, tuple(notes))


def read_measurements(
    data: Any, column: Any = None, sheet: Any = None, decimal: Any = None
) -> Measurements:
    """From the path of a table, or from the numbers themselves."""
    if isinstance(data, Measurements):
        return data
    if isinstance(data, str | PathLike):
        found = _from_file(data, column, sheet, decimal)
    elif (column, sheet, decimal) != (None, None, None):
        raise InputError("'column', 'sheet' and 'decimal' need the path of a file as 'data'.")
    else:
        try:
            found = Measurements(np.ma.filled(np.ma.array(data, dtype=float, copy=True), np.nan))
        except (TypeError, ValueError):
            raise InputError(f"'data' must be numbers or a path, not {data!r:.60}.") from None
    values = found.values
    if values.ndim != 1:
        raise InputError(f"'data' must be one column of numbers, but has shape {values.shape}.")
    if not np.isfinite(values).all():
        place = found.place(int(np.argmin(np.isfinite(values))))
        raise InputError(f"In {found.source}, {place} is not a finite number. Leave it out.")
    if not LEAST_VALUES <= len(values) <= MAX_ROWS:
        raise InputError(
            f"A fit takes from {LEAST_VALUES} to {MAX_ROWS:,} values, "
            f"and there are {len(values):,} in {found.source}."
        )
    if not np.ptp(values):
        raise InputError(f"All values in {found.source} are {values[0]:g}. Use a constant.")
    return found
