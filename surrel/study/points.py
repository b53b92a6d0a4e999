"""The file that lists a random field's points."""

import re
from pathlib import Path

import numpy as np

from surrel.errors import InputError
from surrel.tables import read_table


def read_points(file: Path) -> list[list[float]]:
    """Rows of one or two numbers, under optional headings. No row may be left out."""
    table = read_table(file)
    if not table.rows or not table.numeric():
        raise InputError(f"{file} lists no points.")
    named = len(table.headings) == 2 and table.has("x") and table.has("y")
    points = np.column_stack([table.numbers(x) for x in ("xy" if named else table.headings)])
    lacking = np.isnan(points).any(axis=1) | (points.shape[1] > 2)
    if lacking.any():
        row = table.rows[int(np.argmax(lacking))]
        raise table.error(row, "every line needs x alone, or every line x and y.")
    if table.notes:
        raise InputError(" ".join([*table.notes, "A file of points may hold nothing else."]))
    cells = table.texts(table.headings[0])
    if table.headings == ["1"] and all(re.fullmatch(r"-?\d+,\d+", cell) for cell in cells):
        raise InputError(
            f"In {file}, {cells[-1]!r} may be one number or two. Use decimal points, "
            "or start the file with the line x,y."
        )
    return points.tolist()
