"""Named benchmark problems, with reference values and their sources."""

from functools import cache
from importlib import import_module

from surrel._checks import check_choice
from surrel.catalog.entry import Entry

__all__ = ["GROUPS", "Entry", "get", "names"]

# Each is a module of this package with an `entries()`.
GROUPS = ("public", "li_li_xiu", "song", "geyer", "cheng", "uribe", "plate", "vibration")


@cache
def _entries(group: str) -> dict[str, Entry]:
    check_choice("group", group, GROUPS)
    return {entry.name: entry for entry in import_module(f"{__name__}.{group}").entries()}


def names(group: str | None = None) -> list[str]:
    """The names of one group's problems, or of all."""
    return [name for each in (GROUPS if group is None else [group]) for name in _entries(each)]


def get(name: str) -> Entry:
    """The catalogue's entry of that name."""
    for group in GROUPS:
        if name in _entries(group):
            return _entries(group)[name]
    check_choice("problem", name, names())
    raise AssertionError("unreachable")
