"""Forward differences of the limit state in standard normal space."""

import math

import numpy as np

from surrel._types import Array, Indices, Mask
from surrel.evaluation.evaluator import BudgetExhausted, Evaluator

# The most numbers in one batch of shifted points.
_BATCH = 2**21
# How much wider the step becomes where the output is too coarse for it.
_WIDER = 10


def forward_differences(model: Evaluator, u: Array, g: Array, step: float) -> Array:
    """dg/du at `(n, d)` points whose `g` is finite, from n d calls and a few repairs."""
    if u.size > model.remaining:
        raise BudgetExhausted
    rises = _rises(model, u, g, np.arange(u.size), step).reshape(u.shape)
    steps = np.full(u.shape, step)
    coarse = _too_coarse(model, u, g, rises, _WIDER * step)
    _repeat(model, u, g, np.flatnonzero(coarse.repeat(u.shape[1])), _WIDER, rises, steps)
    _repeat(model, u, g, np.flatnonzero(np.isinf(rises)), -1, rises, steps)
    return np.where(np.isfinite(rises), rises, 0.0) / steps


def _rises(model: Evaluator, u: Array, g: Array, entries: Indices, step: float | Array) -> Array:
    """The change of g as each of `entries`, a flat index into `u`, moves by its step alone."""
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
    """The points where rounding of the output has left the differences one digit, or none.

    A plateau and a plane with round coefficients look the same at first. One call off the axes
    tells them apart: there a plateau has not moved, and a plane's value is no longer round.
    """
    largest = np.abs(np.where(np.isfinite(rises), rises, 0.0)).max(axis=1)
    unit = 10.0 ** np.floor(np.log10(np.where(largest > 0, largest, 1.0)) + 1e-6)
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
        return np.asarray((np.abs(multiples - np.round(multiples)) < 1e-6).all(axis=1))
