"""Finds a switch: a value of one variable at which the model jumps, as when an accident occurs.

No slope leads to a switch, and a smooth surrogate takes the runs beyond it for noise. But once its
place is known, it is one more feature, and both sides are as easy to learn as any smooth model.
"""

from collections.abc import Callable

import numpy as np

from surrel._types import Array
from surrel.surrogates.kriging.features import Switch

Model = Callable[[Array], Array]

# Each level cuts the line into parts, and keeps the one whose rise differs most from the others.
# From level to level that difference falls to a third or less on a smooth curve, and at a kink. At
# a jump it keeps its size. So the search goes on only while more than the first share of it is
# kept, and until the second share of the line is left.
_KEPT_SHARE, _BRACKET = 0.55, 0.015
# The bracket about a switch's place, in standard deviations. It moves pf by under 1%.
_PRECISION = 0.002
# How far the other variables are moved, to see that the switch stays in its place.
_MOVE = 0.7
# It has stayed if at least this share of the jump is still there.
_STAYED = 1 / 3
# Two planes point to a switch if their squared misfit is under this share of that of one plane. On
# a smooth curve they leave about this much.
_TWO_PLANES = 0.05
# The runs, beyond twice those that two planes need, under which they may fit by chance.
_SPARE = 20


def _residuals(terms: Array, g: Array) -> Array:
    """The residual sum of squares of a plane through the first 1, 2, ... runs."""
    grams = np.cumsum(terms[:, :, None] * terms[:, None, :], axis=0) + 1e-9 * np.eye(terms.shape[1])
    moments = np.cumsum(terms * g[:, None], axis=0)
    return np.cumsum(g**2) - np.sum(
        moments * np.linalg.solve(grams, moments[..., None])[..., 0], axis=1
    )


def _residual(terms: Array, g: Array) -> float:
    return float(np.sum((g - terms @ np.linalg.lstsq(terms, g)[0]) ** 2))


def suspected_switch(z: Array, g: Array) -> Array | None:
    """Two points to look between, if a cut across one variable lets two planes fit far better.

    A jump whose size depends on the other variables may vanish along the line from the origin.
    These points lie where the two planes differ most.
    """
    count, dimension = z.shape
    terms, least = np.column_stack([np.ones(count), z]), 2 * (dimension + 1)
    if count < 2 * least + _SPARE or not np.ptp(g):
        return None
    g, cuts = (g - g.mean()) / g.std(), np.arange(least, count - least + 1)
    best, found = _TWO_PLANES * _residual(terms, g), None
    for column, order in enumerate(np.argsort(z, axis=0).T):
        # Any cut leaves one half of the runs whole, so most variables are ruled out at once.
        if all(_residual(terms[rows], g[rows]) >= best for rows in np.array_split(order, 2)):
            continue
        below, above = (_residuals(terms[rows], g[rows]) for rows in (order, order[::-1]))
        misfits = below[cuts - 1] + above[count - cuts - 1]
        if misfits.min() < best:
            best, found = misfits.min(), (column, order, cuts[np.argmin(misfits)])
    if found is None:
        return None
    column, order, cut = found
    low, high = (np.linalg.lstsq(terms[rows], g[rows])[0] for rows in (order[:cut], order[cut:]))
    at_cut = terms.copy()
    at_cut[:, 1 + column] = z[order[cut], column]
    ends = np.tile(z[np.argmax(np.abs(at_cut @ (low - high)))], (2, 1))
    # Runs next to the cut may be on its wrong side, where the planes happen to agree.
    ends[:, column] = z[order[[cut - 1, cut]], column] + np.array([-_MOVE, _MOVE]) / 2
    return ends


def _bracket(g: Model, ends: Array, values: Array, width: int) -> tuple[Array, Array] | None:
    """Two close points on the line between the `ends`, with a jump between them, and their g."""
    largest, share = 0.0, 1.0
    while share > _BRACKET or share == 1 / (width + 1):
        points = np.linspace(ends[0], ends[1], width + 2)
        values = np.concatenate([values[:1], g(points[1:-1]), values[1:]])
        rises = np.diff(values)
        differences = np.abs(rises - np.median(rises))
        if np.isnan(differences).any() or not differences.max() > _KEPT_SHARE * largest:
            return None
        part, largest, share = int(np.argmax(differences)), differences.max(), share / (width + 1)
        ends, values = points[part : part + 2], values[part : part + 2]
    return ends, values


def find_switch(
    g: Model, ends: Array, values: Array, width: int, rng: np.random.Generator
) -> Switch | None:
    """Look between two points with these values of g, with `width` runs at a time.

    Points are the variables' normal scores. `g` must not run a point twice.
    """
    found = _bracket(g, ends, values, width)
    if found is None:
        return None
    (near, far), (before, after) = found

    def first_to_jump(points: Array) -> int:
        values = g(points)
        return int(np.argmax(np.append(np.abs(values - after) < np.abs(values - before), True)))

    suspects = np.flatnonzero(near != far)
    while len(suspects) > 1:
        groups = np.array_split(suspects, min(width + 1, len(suspects)))
        moved = np.array([np.isin(np.arange(len(near)), group) for group in groups[:-1]])
        suspects = groups[first_to_jump(np.where(moved, far, near))]
    column = int(suspects[0])
    pair = np.array([near, near])
    pair[1, column] = far[column]
    move = _MOVE * rng.standard_normal(len(near)) * (np.arange(len(near)) != column)
    # The jump's size may depend on the others, and vanish on one side, so both sides are tried.
    sizes = np.ptp(g(np.vstack([pair + move, pair - move])).reshape(2, 2), axis=1)
    if not np.any(sizes > _STAYED * abs(after - before)):
        return None
    while np.ptp(pair[:, column]) > _PRECISION:
        points = np.linspace(pair[0], pair[1], width + 2)
        # Noise looks like a jump at every scale, but does not keep to two levels.
        misfits = np.abs(g(points[1:-1])[:, None] - [before, after]).min(axis=1)
        if np.any(misfits > _STAYED * abs(after - before)):
            return None
        pair = points[first_to_jump(points[1:-1]) :][:2]
    return Switch(column, float(pair[:, column].mean()))
