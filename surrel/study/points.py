"""The file that lists a random field's points."""

import re
from pathlib import Path

from surrel.errors import InputError
from surrel.study import values
from surrel.study.source import read_text


def _cells(line: str, separator: str | None) -> list[str]:
    cells = (cell.strip().strip('"').strip() for cell in line.rstrip(",;\t ").split(separator))
    # Where commas don't part the columns, they can only be decimal marks.
    return [cell.replace(",", ".") for cell in cells]


def read_points(file: Path) -> list[list[float]]:
    """Rows of one or two numbers, parted by commas, semicolons or gaps, under optional headings."""
    lines = {
        number: line.strip()
        for number, line in enumerate(read_text(file, []).split("\n"), start=1)
        if re.search(r"\w", line) and not line.lstrip().startswith("#")
    }
    last = next(reversed(lines.values()), "")
    gaps = re.search(r"[^,\s]\s+[^,\s]", last)
    separator = ";" if ";" in last else "," if "," in last and not gaps else None
    headings: list[str] = []
    points: list[list[float]] = []
    for number, line in lines.items():
        cells = _cells(line, separator)
        row = [values.typed(cell) for cell in cells]
        numeric = [type(item) in (int, float) for item in row]
        if not points and not any(numeric):
            headings = cells
        elif all(numeric) and len(row) <= 2 and len(row) == len((points or [row])[0]):
            points.append(row)
        else:
            raise InputError(
                f"{file}, line {number}: every line needs x alone, or every line x and y, "
                f"but this one is {line[:80]!r}."
            )
    if not points:
        raise InputError(f"{file} lists no points.")
    bare = all(
        re.fullmatch(r'-?\d+,\d+|"-?\d+,\d+"', line)
        for line in list(lines.values())[-len(points) :]
    )
    if separator == "," and bare and len(headings) != 2:
        raise InputError(
            f"In {file}, {last!r} may be one number or two. Use decimal points, "
            "or start the file with the line x,y."
        )
    return points
