"""Which store an analysis uses, and how far the user trusts its runs."""

import os
from dataclasses import dataclass, field, replace
from typing import Literal


@dataclass
class StoreUse:
    """The user's choices about a store. Several analyses may share one such object.

    Attributes
    ----------
    folder
        The store's folder, or None for the model's default.
    spot_check, carry_on
        As for `estimate`.
    checked, said
        The series that have been checked, and the sentences that have been shown. Analyses that
        share the object repeat neither.
    analyses
        How many analyses have started with it.
    independent
        Whether each analysis must start afresh, and not carry on from the runs of another.
        Only then can their results be compared.
    """

    folder: str | os.PathLike[str] | None = None
    spot_check: bool = True
    carry_on: bool = False
    checked: set[int] = field(default_factory=set)
    said: set[str] = field(default_factory=set)
    analyses: int = 0
    independent: bool = False


def independent(
    store: "StoreUse | str | os.PathLike[str] | Literal[False] | None",
) -> "StoreUse | Literal[False]":
    """The same store, for analyses whose results must depend on their seeds alone."""
    if store is False:
        return False
    return replace(store if isinstance(store, StoreUse) else StoreUse(store), independent=True)
