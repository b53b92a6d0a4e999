"""Forward differences of the limit state in standard normal space."""

import math

import numpy as np

from surrel._types import Array, Indices, Mask
from surrel.evaluation.evaluator import BudgetExhausted, Evaluator

# The most numbers in one batch of shifted points: 16 MB.
_BATCH = 2**21
# How much wider the step becomes where the output is too coarse for it.
_WIDER = 10
# A multiple that is this near to a whole number counts as whole, in spite of binary rounding.
_SLACK = 1e-6


def forward_differences(model: Evaluator, u: Array, g: Array, step: float) -> Array:
    """dg/du at `(n, d)` points whose `g` is finite. It takes n d calls, and sometimes more.

    A difference is repeated with a wider step if the output has too few digits for it. It is
    repeated in the other direction if the step leads to an infinite g.
    """
    if u.size > model.remaining:
        raise BudgetExhausted
    rises = _rises(model, u, g, np.arange(u.size), step).reshape(u.shape)
    steps = np.full(u.shape, step)
    coarse = _too_coarse(model, u, g, rises, _WIDER * step)
    _repeat(model, u, g, np.flatnonzero(coarse.repeat(u.shape[1])), _WIDER, rises, steps)
    _repeat(model, u, g, np.flatnonzero(np.isinf(rises)), -1, rises, steps)
    return np.where(np.isfinite(rises), rises, 0.0) / steps


def _rises(model: Evaluator, u: Array, g: Array, entries: Indices, step: float | Array) -> Array:
    """The change of g when one coordinate of one point moves by its step.

    `entries` name the points and their coordinates, as indices into the flattened `u`.
    """
    steps = np.broadcast_to(step, entries.shape)
    rises = np.empty(len(entries))
    size = max(_BATCH // u.shape[1], 1)
    for start in range(0, len(entries), size):
        part = slice(start, start + size)
        rows, columns = np.divmod(entries[part], u.shape[1])
        points = u[rows]
        points[np.arange(len(rows)), columns] += steps[part]
        rises[part] = model(points) - g[rows]
    return rises


def _repeat(
    model: Evaluator, u: Array, g: Array, entries: Indices, factor: int, rises: Array, steps: Array
) -> None:
    """Take some differences again with `factor` times their step, if the budget allows."""
    if len(entries) <= model.remaining:
        steps.flat[entries] *= factor
        rises.flat[entries] = _rises(model, u, g, entries, steps.flat[entries])


def _too_coarse(model: Evaluator, u: Array, g: Array, rises: Array, wide: float) -> Mask:
    """The points where the output is rounded so far that the differences have one digit or none.

    Two harmless cases look the same: a region where g is constant, and a plane whose coefficients
    are round numbers. One more call, in a direction off the axes, tells them apart. There a
    constant g has not moved, and the value of a plane is no longer round.
    """
    largest = np.abs(np.where(np.isfinite(rises), rises, 0.0)).max(axis=1)
    unit = 10.0 ** np.floor(np.log10(np.where(largest > 0, largest, 1.0)) + _SLACK)
    coarse = np.isfinite(rises).all(axis=1)
    coarse &= (largest == 0) | _round(np.column_stack([g, rises]), unit)
    rows = np.flatnonzero(coarse)
    if not 0 < len(rows) * (1 + u.shape[1]) <= model.remaining:
        return np.zeros(len(u), dtype=bool)
    irregular = np.cos(math.e * np.arange(1, u.shape[1] + 1) ** 2)
    moved = model(u[rows] + wide * irregular) - g[rows]
    coarse[rows] = (moved != 0) & ((largest[rows] == 0) | _round(moved[:, None], unit[rows]))
    return coarse


def _round(values: Array, unit: Array) -> Mask:
    """Whether each row holds only whole multiples of its `unit`."""
    with np.errstate(invalid="ignore", over="ignore"):
        multiples = values / unit[:, None]
        return np.asarray((np.abs(multiples - np.round(multiples)) < _SLACK).all(axis=1))
