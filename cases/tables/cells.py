"""The register of tables, and how their numbers are written."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from cases.shared.repeats import column

# Each function gives the header, and then the rows.
Table = Iterable[Sequence[Any]]
TABLES: dict[str, Callable[[], Table]] = {}


def table(function: Callable[[], Table]) -> Callable[[], Table]:
    if function.__name__ in TABLES:
        raise ValueError(f"There are two tables named {function.__name__}.")
    TABLES[function.__name__] = function
    return function


def whole(x: float) -> str:
    return f"{x:,.0f}"


def power(x: float | None, decimals: int = 1) -> str:
    return "varies" if x is None else f"{x:.{decimals}e}".replace("e-0", "e-")


def digits(x: float, count: int = 2) -> str:
    """That many significant digits, with a power of ten only for what is under 0.001."""
    if 0 < abs(x) < 1e-3:
        return power(x, 0)
    return f"{float(f'{x:.{count}g}'):,.10g}"


def signed(x: float, decimals: int = 1) -> str:
    """A percentage. One that rounds to 0 has no sign."""
    return f"{x:+.{decimals}%}" if round(100 * x, decimals) else f"{0:.{decimals}%}"


def beside(write: Callable[[float], str], ours: float, published: float | None) -> str:
    """Our figure, with the published one in brackets if there is one."""
    return write(ours) + ("" if published is None else f" ({write(published)})")


def covered(*rows: dict[str, Any]) -> str:
    """An analysis whose interval is 0 to 1 counts as a miss."""
    return f"{sum(column(rows, 'held'))} of {sum(column(rows, 'runs'))}"
