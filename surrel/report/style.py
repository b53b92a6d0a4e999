"""The one style of every plot."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

MARKERS = ("o", "s", "^", "D", "v", "P", "X")


@contextmanager
def styled() -> Iterator[None]:
    import matplotlib.style

    with matplotlib.style.context(Path(__file__).with_name("surrel.mplstyle")):
        yield


@contextmanager
def figure(
    path: str | PathLike[str], rows: int = 1, columns: int = 1, **options: Any
) -> Iterator[Any]:
    """Give the axes of a new figure, and save it when the block ends. It needs no display."""
    from matplotlib.figure import Figure

    with styled():
        canvas = Figure(figsize=options.pop("size", None))
        yield canvas.subplots(rows, columns, **options)
        canvas.savefig(Path(path))
