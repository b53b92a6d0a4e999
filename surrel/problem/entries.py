"""Entries of vectors, by names such as `loading[26]`."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from surrel._types import Array

_ENTRY = re.compile(r"(.+)\[(\d+)\]")
# An entry is moved by this share of its size, to see what depends on it.
_NUDGE = 1e-3


def entry_of(label: object) -> tuple[str, int] | None:
    """The vector's name and the index, if the label has that form."""
    found = _ENTRY.fullmatch(label) if isinstance(label, str) else None
    return (found[1], int(found[2])) if found else None


def value_at(point: Mapping[str, Any], label: str) -> Any:
    """The value of a variable, or of an entry of one."""
    entry = None if label in point else entry_of(label)
    return point[label] if entry is None else point[entry[0]][entry[1]]


def sole_entries(responses: Callable[[Array], Array], vector: Array) -> Array:
    """For each response, the one entry of the vector that it depends on, or else -1.

    `responses` maps `(n, size)` vectors to `(n, responses)` values. The entries move in halves,
    by the bits of their indices, so a vector of 10,000 takes 29 evaluations.
    """
    bits = np.arange(max(len(vector) - 1, 1).bit_length())
    halves = (np.arange(len(vector)) >> bits[:, None]) & 1
    steps = _NUDGE * (np.abs(vector) + np.abs(vector).mean() + 1e-300)
    values = responses(vector + steps * np.vstack([0 * halves[:1], halves, 1 - halves]))
    ones, zeros = np.split(values[1:] != values[0], 2)
    return np.where(np.all(ones != zeros, axis=0), 2**bits @ ones, -1)
