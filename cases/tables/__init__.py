"""The manual's tables, written from the saved measurements.

A table follows a line `<!-- table: NAME -->` in a page. `python -m cases.tables` rewrites them all,
and a test fails if one is out of date.
"""

import re
from pathlib import Path

from cases.tables import comparators, default, machinery, papers, questions
from cases.tables.cells import TABLES

# Importing a module adds its tables to TABLES.
__all__ = ["PAGES", "comparators", "current", "default", "machinery", "papers", "questions"]

ROOT = Path(__file__).parents[2]
PAGES = (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))


def current(text: str) -> str:
    """The page, with its tables as the saved measurements give them."""

    def written(match: re.Match[str]) -> str:
        lines = ["| " + " | ".join(map(str, row)) + " |\n" for row in TABLES[match[2]]()]
        lines.insert(1, "|" + "---|" * (lines[0].count("|") - 1) + "\n")
        # Text straight after a table would be shown as one more row.
        return match[1] + "".join(lines) + "\n" * (match.end() < len(text))

    return re.sub(r"(<!-- table: (\w+) -->\n\n)(\|.*\n)*\n?", written, text)
