"""Named benchmark problems, with reference values and their sources.

`names` lists the problems, and `get` returns one as an `Entry`. `GROUPS` holds these groups:

- "public": 25 problems from the TNO reliability repository and the literature.
- "li_li_xiu", "song", "geyer", "cheng" and "uribe": the examples of those authors.
- "plate": a plate with a hole and a random modulus field. It needs scikit-fem.
- "vibration": a yielding frame under a random shock.
- "published": four problems on which papers about active learning count their calls.

Examples
--------
>>> entry = sr.catalog.get("R-S")
>>> round(entry.pf, 4), round(sr.estimate(entry.problem, "form").pf, 4)
(0.0786, 0.0786)
"""

from functools import cache
from importlib import import_module

from surrel._checks import check_choice, suggestion
from surrel.catalog.entry import Entry
from surrel.errors import InputError

__all__ = ["GROUPS", "Entry", "get", "names"]

# Each is a module of this package with an `entries()`.
GROUPS = (
    "public",
    "li_li_xiu",
    "song",
    "geyer",
    "cheng",
    "uribe",
    "plate",
    "vibration",
    "published",
)


@cache
def _entries(group: str) -> dict[str, Entry]:
    return {entry.name: entry for entry in import_module(f"{__name__}.{group}").entries()}


def names(group: str | None = None) -> list[str]:
    """The names of one group's problems, or of all.

    Parameters
    ----------
    group
        One of `GROUPS`, or None for every group.

    Returns
    -------
    list of str
        The names that `get` takes.

    Raises
    ------
    InputError
        If there is no such group.

    Examples
    --------
    >>> sr.catalog.names("geyer")
    ['geyer-convex', 'geyer-convex-and-plane']
    >>> "truss" in sr.catalog.names()
    True
    """
    if group is not None:
        check_choice("group", group, GROUPS)
    return [name for each in (GROUPS if group is None else [group]) for name in _entries(each)]


def get(name: str) -> Entry:
    """The catalogue's entry of that name.

    Parameters
    ----------
    name
        One of `names()`.

    Returns
    -------
    Entry
        The problem, its checked failure probability, and its source.

    Raises
    ------
    InputError
        If no problem has that name. The message suggests a name that is close to it.

    Examples
    --------
    >>> truss = sr.catalog.get("truss")
    >>> truss.problem.dimension, truss.pf
    (10, 0.001518)
    """
    for group in GROUPS if isinstance(name, str) else ():
        if name in _entries(group):
            return _entries(group)[name]
    raise InputError(f"Unknown problem {name!r}. {suggestion(name, names())}")
