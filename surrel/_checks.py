"""Checks of users' options, each refusing with a message that names the cause."""

import difflib
import math
import os
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from surrel.errors import InputError

TIME_HINT = "If t is the time, add a [time] table (time=Time(end=...) in Python)."


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence with the nearest known word, or else with the known words."""
    by_fold = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(str(word).casefold(), by_fold, n=1)
    if close:
        return f"Did you mean '{by_fold[close[0]]}'?"
    names = list(by_fold.values())
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:25])}{', ...' if len(names) > 25 else ''}."


def check_keys(given: Iterable[str], known: Collection[str], owner: str, kind: str = "key") -> None:
    for key in given:
        if key not in known:
            raise InputError(f"{owner} has no {kind} '{key}'. {suggestion(key, known)}")


def check_choice(name: str, value: Any, known: Collection[str]) -> None:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"Unknown {name} {value!r}. {suggestion(value, known)}")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool):
        raise InputError(f"'{name}' must be true or false, not {value!r}.")


def check_number(name: str, value: Any, *, least: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"'{name}' must be a finite number, not {value!r}.")
    if float(value) < least:
        raise InputError(f"'{name}' must be at least {least:g}, not {value!r}.")
    return float(value)


def check_positive(name: str, value: Any) -> float:
    if check_number(name, value) <= 0:
        raise InputError(f"'{name}' must be above 0, not {value!r}.")
    return float(value)


def check_fraction(name: str, value: Any) -> float:
    if not 0 < check_number(name, value) < 1:
        raise InputError(f"'{name}' must lie between 0 and 1, not {value!r}.")
    return float(value)


def check_count(name: str, value: Any, *, least: int = 1, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"'{name}' must be a whole number, not {value!r}.")
    if int(value) < least:
        raise InputError(f"'{name}' must be at least {least}, not {value}.")
    if int(value) > most:
        raise InputError(f"'{name}' must be at most {most:,.0f}, not {value}.")
    return int(value)


def check_path(name: str, value: Any, kind: str = "file") -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise InputError(f"'{name}' must be a {kind}, not {value!r:.60}.")
    return Path(value)
