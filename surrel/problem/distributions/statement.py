"""A distribution as the user stated it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import PurePath
from typing import Any

import numpy as np

from surrel.problem.distributions.given import Family

_MOST_SHOWN = 8


def shown(value: Any) -> str:
    """A stated value on one short line, with every digit that is likely to have been typed."""
    if isinstance(value, str | PathLike):
        return f'"{value.name if isinstance(value, PurePath) else value}"'
    if np.iterable(value):
        entries = list(value)
        more = f", ... {len(entries):,} in all" if len(entries) > _MOST_SHOWN else ""
        return f"[{', '.join(map(shown, entries[:_MOST_SHOWN]))}{more}]"
    return "None" if value is None else f"{value:.10g}"


@dataclass(frozen=True, eq=False)
class Statement:
    """A family, and the keywords that were given for it. `changed` builds it with one changed."""

    family: Family
    keys: Mapping[str, Any]
    changed: Callable[[Any, str, Any], Any]

    def __str__(self) -> str:
        terms = [
            f"data={np.size(getattr(value, 'values', value)):,} values"
            if key == "data" and not isinstance(value, str | PathLike)
            else f"{key}={shown(value)}"
            for key, value in self.keys.items()
        ]
        return f"{self.family.name}({', '.join(terms)})"
