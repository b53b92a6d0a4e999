"""What the plots share: their axes, their colours, and users' words kept as text."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from surrel.errors import InputError
from surrel.report.style import styled

SAFE, FAILING = "#0072B2", "#D55E00"
# Probabilities that differ by more than this factor get a logarithmic axis. Over a narrower range
# such an axis would have only one or two labelled ticks.
LOGARITHMIC = 30


@contextmanager
def drawing(ax: Any) -> Iterator[Any]:
    """The caller's axes, or those of a new pyplot figure."""
    with styled():
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots()[1]
        yield ax


def literal(name: str, most: int = 32) -> str:
    """A user's name as a label that is short, and is not read as mathematics."""
    name = re.sub(r"[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]", " ", name)
    if len(name) > most:
        name = f"{name[: most // 2]}…{name[1 - most // 2 :]}"
    return name.replace("$", r"\$")


def legend_above(ax: Any, columns: int = 2) -> None:
    """Outside the axes, a legend covers no data, whatever the data are."""
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.2)


def whole_ticks(axis: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def checked_units(units: Any) -> dict[str, str]:
    """The units by name. An empty one is left out, so that no label ends in empty brackets."""
    if not isinstance(units, Mapping | None):
        raise InputError(
            f"'units' must map names to units, as in {{'F': 'kN'}}, not {units!r:.60}."
        )
    return {name: str(unit) for name, unit in (units or {}).items() if unit}


def axis_label(name: str, unit: str | None) -> str:
    return literal(name) + (f" ({literal(unit)})" if unit else "")
