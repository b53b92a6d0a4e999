"""Numbers in words, and tables of them, for a terminal, a notebook and the report."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

# The entries of a list that are shown, so that it fits on one line.
_SHOWN = 6
# The characters in a line of a summary.
_WIDTH = 100


def probability(value: float) -> str:
    """Three digits, and more near 1, where three would round to certainty."""
    if 0.99 < value < 1:
        return f"{value:.{min(2 - math.floor(math.log10(1 - value)), 16)}f}"
    return f"{value:g}" if value in (0, 1) else f"{value:.2e}" if value < 0.01 else f"{value:#.3g}"


def percent(share: float) -> str:
    return f"{100 * share:.0f}%" if abs(share) >= 0.0995 or not share else f"{100 * share:.2g}%"


def _in_column(value: float, exponents: bool) -> str:
    return f"{value:.2e}" if exponents and 0 < value <= 0.99 else probability(value)


def probabilities(values: Sequence[float | None]) -> list[str]:
    """A column of probabilities for a table. If one needs an exponent, all get one."""
    exponents = any(value and value < 0.01 for value in values)
    return ["no estimate" if value is None else _in_column(value, exponents) for value in values]


def span(interval: Sequence[float] | None, *, exponents: bool = False) -> str:
    """An interval of probabilities. The interval from 0 to 1 says nothing, so it is "none"."""
    if interval is None or tuple(interval) == (0, 1):
        return "none"
    return " to ".join(_in_column(end, exponents or 0 < interval[0] < 0.01) for end in interval)


def number(value: float, digits: int = 5) -> str:
    """Rounded, and with an exponent only where the number is very large or very small."""
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{rounded:.15g}" if 1e-4 <= abs(rounded) < 1e9 else f"{rounded:.{digits}g}"


def brief(value: Any) -> str:
    """A value on one short line, however large an array it is."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        terms = [f"{key} = {brief(item)}" for key, item in list(value.items())[: 2 * _SHOWN]]
        return ", ".join(terms) + (", ..." if len(value) > len(terms) else "")
    if isinstance(value, list | tuple):
        more = f", ... {len(value):,} in all" if len(value) > _SHOWN else ""
        return f"[{', '.join(brief(item) for item in value[:_SHOWN])}{more}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def aligned(pairs: Sequence[tuple[str, str]]) -> str:
    """Headings and their values in two columns, wrapped to the width of a terminal."""
    indent = max(len(heading) for heading, _ in pairs) + 2
    return "\n".join(
        textwrap.fill(
            value,
            _WIDTH,
            initial_indent=heading.ljust(indent),
            subsequent_indent=" " * indent,
            break_on_hyphens=False,
            break_long_words=False,
        )
        for heading, value in pairs
    )


def html_table(
    header: Sequence[str], body: Sequence[Sequence[str]], notes: Sequence[str] = ()
) -> str:
    """A table for a notebook. Its first column holds headings."""

    def line(cells: Sequence[str], headings: int) -> str:
        tags = ["th" if i < headings else "td" for i in range(len(cells))]
        return "".join(
            f'<{tag} style="text-align:left">{escape(cell)}</{tag}>'
            for tag, cell in zip(tags, cells, strict=True)
        )

    lines = [line(header, len(header))] * bool(header) + [line(cells, 1) for cells in body]
    # The classes stop Jupyter from reading a user's dollar signs as mathematics.
    rows = "".join(f"<tr>{cells}</tr>" for cells in lines)
    below = "".join(f"<p>{escape(sentence)}</p>" for sentence in notes)
    return f'<div class="tex2jax_ignore mathjax_ignore"><table>{rows}</table>{below}</div>'


def text_table(header: Sequence[str], body: Sequence[Sequence[str]]) -> str:
    """Columns that are never wrapped or cut, whatever the terminal's width."""
    widths = [max(map(len, column)) for column in zip(header, *body, strict=True)]
    return "\n".join("  ".join(map(str.ljust, cells, widths)).rstrip() for cells in (header, *body))
