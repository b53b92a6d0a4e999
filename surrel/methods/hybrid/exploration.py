"""The search for failure regions that the learning surrogate has not seen."""

import math

import numpy as np

from surrel._types import Array
from surrel.methods.hybrid.learner import Learner
from surrel.methods.hybrid.probes import probes

# Failed far probes that may be followed up in vain, in one round.
_MOST_IN_VAIN = 2
_STEP = 0.25
# How far out a far probe takes each of many variables, as a share of the radius.
_STRETCH = 0.85


def probe_counts(dimension: int) -> tuple[int, int]:
    """How many probes go on the sphere, and how many far beyond it."""
    if dimension <= 2:
        return 5 * dimension - 2, 0
    return 8, 8 if dimension == 3 else 12


def explore(
    learner: Learner,
    radius: float,
    counts: tuple[int, int],
    rng: np.random.Generator,
    *,
    reserve: int,
) -> bool:
    """Run the true model where the surrogate sees no failure, leaving `reserve` calls unspent.

    Probes on the sphere teach the surrogate. Far ones would only mislead it about the part that
    matters, so they are kept for one thing: to point at a region that comes closer. Returns
    whether they did.
    """
    near, far = counts
    root = math.sqrt(learner.dimension)

    def predicted(u: Array) -> Array:
        return learner.believe(u).g

    peaks = learner.peaks()

    def aside(u: Array) -> Array:
        """Far behind a known region the surrogate is often wrong, and a failure is no news."""
        behind = np.any(u @ peaks.T > 0.6 * np.sum(peaks**2, axis=1), axis=1)
        return np.where(behind, 0.0, predicted(u))

    sphere = probes(predicted, learner.points, radius, near, rng)
    # Each variable goes out by a like amount, so a plane of any direction is as likely to be hit.
    stretch = max(min(root, 2.5), _STRETCH * root)
    outer = probes(aside, learner.points, radius, far, rng, stretch=stretch)
    learner.try_runs(sphere, strict=radius < 6)
    if not len(outer):
        return False
    learner.fit()
    g = learner.try_runs(outer, keep=False)
    belief = learner.believe(outer)
    suspects = (g <= 0) & (belief.g > 0)
    found, in_vain = False, 0
    for i in np.argsort(belief.wrong):
        if not suspects[i] or in_vain == _MOST_IN_VAIN:
            continue
        if learner.model.remaining < reserve + learner.dimension + 4:
            learner.unchased = True
            break
        slope = _slope(learner, outer[i], g[i])
        if slope is not None:
            suspects &= g[i] + (outer - outer[i]) @ slope > 0
        new = _chase(learner, outer[i], g[i], slope, radius)
        found, in_vain = found or new, in_vain + (not new)
    return found


def _slope(learner: Learner, start: Array, g: float) -> Array | None:
    shifts = np.diag(np.where(start > 0, -_STEP, _STEP))
    with np.errstate(invalid="ignore"):
        slope = (learner.try_runs(start + shifts, keep=False) - g) / shifts.diagonal()
    return slope if 0 < np.linalg.norm(slope) < math.inf else None


def _chase(learner: Learner, start: Array, g: float, slope: Array | None, radius: float) -> bool:
    """Follow the tangent plane at a far failure to its most likely point. Is that a new region?"""
    if slope is None:
        target = start * (radius / np.linalg.norm(start))
    else:
        length = np.linalg.norm(slope)
        beta = (g - slope @ start) / length
        if beta > radius:
            return False
        target = -1.03 * max(beta, radius / 2) * slope / length
    # The region may curve away from its tangent, so some points lie on the way back to it.
    points = target + np.array([0, 0.1, 0.25, 0.45])[:, None] * (start - target)
    unforeseen = learner.believe(points).g > 0
    return bool(np.any(((learner.try_runs(points) <= 0) & unforeseen)[:2]))
