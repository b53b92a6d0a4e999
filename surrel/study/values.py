"""Reads a study's keys and values, and accepts other spellings where their meaning is clear."""

import re
import unicodedata
from collections.abc import Collection
from pathlib import Path
from typing import Any

from surrel._checks import check_keys
from surrel._types import LARGEST_COUNT
from surrel.errors import InputError

_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_WHOLE = re.compile(r"[-+]?[0-9]{1,18}")
# What TOML makes of the backslashes in "models\beam.py" or "C:\temp\new".
_SWALLOWED = str.maketrans({"\b": "\\b", "\t": "\\t", "\n": "\\n", "\f": "\\f", "\r": "\\r"})
TOP_KEYS = ("title", "correlation", "correlation_kind")


def spelling(word: Any, known: Collection[str]) -> Any:
    """The known word that differs only in case, gaps and dashes; or else `word` as it is."""

    def bare(text: str) -> str:
        return re.sub(r"[\s_–-]", "", unicodedata.normalize("NFKC", text)).casefold()

    if not isinstance(word, str) or word in known:
        return word
    return next((name for name in known if bare(name) == bare(word)), word)


def table(
    value: Any, owner: str, known: Collection[str] | None = None, *, cased: bool = False
) -> dict[str, Any]:
    """A table with its keys in lower case. With `known`, any other key is refused.

    With `cased`, a key of one letter keeps its case, since scipy has both `n` and `N`.
    """
    if not isinstance(value, dict):
        raise InputError(f"{owner} must be a table of keys and values, not {value!r:.60}.")
    read: dict[str, Any] = {}
    for key, item in value.items():
        name = re.sub(r"[\s-]+", "_", key.strip()).lower()
        name = key if cased and len(key) == 1 else name
        if name in read:
            raise InputError(f"{owner} has '{name}' twice.")
        if name in TOP_KEYS and name not in (known or ()):
            raise misplaced(name)
        read[name] = item
    if known is not None:
        check_keys(read, known, owner)
    return read


def misplaced(key: str) -> InputError:
    return InputError(f"'{key}' belongs at the top of the file, above the first [table].")


def typed(value: Any) -> Any:
    """A number or a truth value in quotes, such as "1.5", becomes that value. So in a list too."""
    if isinstance(value, list):
        return [typed(item) for item in value]
    if isinstance(value, int) and value.bit_length() > 1000:
        raise InputError("a number is too large.")
    if not isinstance(value, str):
        return value
    word = value.strip().replace("−", "-")
    if _NUMBER.fullmatch(word):
        return int(word) if _WHOLE.fullmatch(word) else float(word)
    if re.fullmatch(r"[-+]?[0-9.]+,[0-9.,]+", word):
        raise InputError(f"{value!r} is ambiguous. Write a decimal point and no commas, as in 1.5.")
    return {"true": True, "false": False}.get(word.lower(), value)


def option(value: Any) -> Any:
    """`typed`, and a whole number such as 1e4 as an integer, so that it serves as a count."""
    value = typed(value)
    whole = isinstance(value, float) and value.is_integer() and abs(value) < LARGEST_COUNT
    return int(value) if whole else value


def bound(value: Any) -> Any:
    """An infinite bound that was written in quotes, as what it is."""
    word = value.strip().replace("−", "-").replace("∞", "inf") if isinstance(value, str) else ""
    return float(word) if re.fullmatch(r"[-+]?inf(inity)?", word, re.IGNORECASE) else value


def text(key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"'{key}' must be text in quotes, not {value!r:.60}.")
    return value.strip()


def path(key: str, value: Any, folder: Path) -> Path:
    """A path relative to the study file, with either kind of slash."""
    written = value.translate(_SWALLOWED) if isinstance(value, str) else value
    name = text(key, written).replace("\\", "/")
    if not name or "\0" in name:
        raise InputError(f"'{key}' must name a file, not {value!r}.")
    if re.match(r"[A-Za-z]:/", name) and not Path(name).is_absolute():
        raise InputError(
            f"'{written}' is a Windows path, which this system can't open. "
            "Give the path relative to the study file."
        )
    return folder / (Path(name).expanduser() if name.startswith("~/") else name)
