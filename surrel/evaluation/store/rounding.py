"""Tells which known point a row of a table stands for, after a spreadsheet has rounded it."""

from decimal import Decimal

import numpy as np

from surrel._types import Array, Indices, Mask

# A row that differs from a point by more standard deviations than this, in any variable, is not a
# rounding of it. If the model were run at values rounded so far, the noise would raise a typical pf
# by a fifth.
COARSEST = 0.25
# Rounding by this many standard deviations moves beta by as much, and a typical pf by a tenth.
NOTICEABLE = 0.02
# The relative error that a value may get from single precision, or from a change of unit.
_LOST_BITS = 2e-7
# How many of the nearest known points are tried for a row. Only finite differences put more points
# than this so close together.
_NEIGHBOURS = 8
# Rounding to two digits changes a number by at most this share. Without this limit, the 0 and the 1
# of a pass-or-fail output would count as roundings of each other.
_MOST_ROUNDING = 0.05


def _last_digit(value: float) -> float:
    if not np.isfinite(value):
        return 0.0
    return 10.0 ** int(Decimal(f"{value:.15g}").normalize().as_tuple().exponent)


def rounds(short: Array, full: Array) -> Mask:
    """Whether each of `short` may be the same entry of `full`, rounded or cut off."""
    units = np.reshape([_last_digit(value) for value in short.ravel().tolist()], short.shape)
    with np.errstate(invalid="ignore"):
        return (short == full) | (np.abs(short - full) < units + _LOST_BITS * np.abs(full))


def agree(a: Array, b: Array, *, exactly: bool = False) -> bool:
    """Whether two runs' outputs differ by no more than the rounding of one of them.

    With `exactly`, that is the rounding to the 15 digits that a spreadsheet keeps.
    """
    if a.shape != b.shape:
        return False
    if np.array_equal(a, b, equal_nan=True):
        return True
    with np.errstate(invalid="ignore"):
        gap, size = np.abs(a - b), np.maximum(np.abs(a), np.abs(b))
        # The zeros of 200 are digits, but the last ones of 123000 may come from rounding.
        most = np.minimum(_MOST_ROUNDING * size, np.maximum(1, 0.005 * size))
        near = (a == b) | (gap < (1e-14 * size if exactly else most))
    return bool(np.all((rounds(a, b) | rounds(b, a)) & near | np.isnan(a) | np.isnan(b)))


def candidates(rows: Array, known: Array, spreads: Array, inexact: Mask) -> list[Indices]:
    """For each row, the known points that it may be a rounding of, the nearest first.

    A known point that is `inexact` came from a table, and may itself be a rounding of the row.
    """
    from scipy.spatial import KDTree

    if not len(known) or not len(rows):
        return [np.empty(0, dtype=int)] * len(rows)
    nearest = KDTree(known / spreads).query(
        rows / spreads, k=range(1, _NEIGHBOURS + 1), p=np.inf, distance_upper_bound=COARSEST
    )[1]
    found = []
    for row, near in zip(rows, nearest, strict=True):
        near = near[near < len(known)]
        if len(near):
            shorter = rounds(known[near], row) & inexact[near, None]
            near = near[(rounds(row, known[near]) | shorter).all(axis=1)]
        found.append(near)
    return found
