"""Finds the point of standard normal space that belongs to a stored run.

The store knows a run only by the model's inputs. A model may not read every variable, and it may
read a derived variable in place of those that it is derived from. Many points then give the same
inputs, and one of them is drawn at random.
"""

import numpy as np

from surrel._types import Array, Mask
from surrel.problem.model import Outputs
from surrel.problem.space import Space, names_of

# The standard deviation with which the variables that the model does not read are drawn. It is
# above 1, as in an initial design, so that a surrogate sees that they have no effect.
_SPREAD = 1.5
# Two values that differ by this share of the variable's spread count as the same.
_SAME = 1e-6
# The most steps of Newton's method, and the width of its differences. It needs about five steps for
# a product or a power of variables.
_STEPS, _STEP = 12, 1e-5
# The size of the sample that gives spreads and correlations. Their error is then about 3%.
_SAMPLE = 1024


def _sample(space: Space) -> Array:
    size = max(min(_SAMPLE, 2**22 // space.dimension), 16)
    return np.random.default_rng(0).standard_normal((size, space.dimension))


def spreads(space: Space) -> Outputs:
    """Each variable's spread: about its standard deviation, but not inflated by heavy tails."""
    found = {}
    for name, x in space.to_physical(_sample(space)).items():
        low, high = np.quantile(x, [0.16, 0.84], axis=0)
        spread = np.where(high > low, (high - low) / 2, x.std(axis=0))
        found[name] = np.where(spread > 0, spread, np.where(high == 0, 1.0, np.abs(high)))
    return found


def _drawn_given(space: Space, u: Array, drawn: Array, free: Mask) -> Array:
    """`u`, with its `free` columns taken from `drawn`.

    A free variable that is correlated with a known one is shifted by their linear regression.
    """
    z, fresh = space.correlate(u).copy(), space.correlate(drawn)
    z[:, free] = fresh[:, free]
    joined = np.zeros(space.dimension, dtype=bool)
    for columns in (space.correlated, *(group.columns for group in space.groups)):
        joined[columns] = True
    pulled, pulling = joined & free, joined & ~free
    if pulled.any() and pulling.any():
        sample = space.correlate(_sample(space))
        slopes = np.linalg.lstsq(sample[:, pulling], sample[:, pulled])[0]
        z[:, pulled] += (z - fresh)[:, pulling] @ slopes
    return space.decorrelate(z)


def _misses(space: Space, u: Array, values: Outputs, scales: Outputs) -> Array:
    x = space.to_physical(u)
    return np.column_stack([(x[name] - value) / scales[name] for name, value in values.items()])


def _pinned(space: Space, u: Array, values: Outputs) -> Array:
    """`u`, with these values for the random variables among them. The others keep theirs."""
    found = space.to_normal(space.to_physical(np.nan_to_num(u)) | values)
    return np.where(np.isfinite(found), found, np.nan)


def _meet_derived(space: Space, u: Array, values: Outputs, scales: Outputs, free: Mask) -> Array:
    """Move the free variables, as little as possible, until the derived ones have these values."""
    derived = {name: x for name, x in values.items() if name in space.derived}
    parents = set(derived)
    for name, read in reversed(space.reads.items()):
        parents.update(read if name in parents else ())
    moving = [
        column
        for key, columns in space.columns.items()
        if parents.intersection(names_of(key))
        for column in range(columns.start, columns.stop)
        if free[column]
    ]
    z = space.correlate(u).copy()

    def misses(at: Array) -> Array:
        points = np.nan_to_num(_pinned(space, space.decorrelate(at), values))
        return np.nan_to_num(_misses(space, points, derived, scales), posinf=0.0, neginf=0.0)

    for _ in range(_STEPS if moving else 0):
        if np.abs(now := misses(z)).max() < _SAME**2:
            break
        shifts = (_STEP * (np.arange(space.dimension) == column) for column in moving)
        slopes = np.stack([(misses(z + shift) - now) / _STEP for shift in shifts], axis=2)
        step = np.einsum("nij,nj->ni", np.linalg.pinv(slopes, rtol=_SAME), now)
        # The step is limited to 2, since a longer one may land in a tail where the slopes vanish.
        z[:, moving] -= step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / 2, 1)
    return space.decorrelate(z)


def placed(space: Space, values: Outputs) -> tuple[Array, Mask]:
    """Points at which the variables have these values, and whether each point has them exactly.

    A point is NaN if one of its values can't occur. It is not exact if, for example, the formula of
    a derived variable has changed since the run. The same values always give the same points.
    """
    values = {name: x for name, x in values.items() if name not in space.constants}
    count, scales = len(next(iter(values.values()))), spreads(space)
    drawn = _SPREAD * np.random.default_rng(count).standard_normal((count, space.dimension))
    free = np.ones(space.dimension, dtype=bool)
    for key, columns in space.columns.items():
        known = [name in values for name in names_of(key)]
        free[columns] = np.logical_not(known if isinstance(key, tuple) else known[0])
    with np.errstate(all="ignore"):
        u = _pinned(space, drawn, values)
        if free.any():
            u = _drawn_given(space, np.nan_to_num(u), drawn, free)
            u = _pinned(space, _meet_derived(space, u, values, scales, free), values)
        lost = np.isnan(u).any(axis=1)
        misses = _misses(space, np.nan_to_num(u), values, scales)
    u[lost] = np.nan
    return u, ~lost & (np.abs(misses).max(axis=1) < _SAME)
