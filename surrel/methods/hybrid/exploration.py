"""The search for failure regions that the learning surrogate has not seen."""

import math

import numpy as np

from surrel._types import Array
from surrel.methods.hybrid.learner import Learner
from surrel.methods.hybrid.probes import probes

# A far probe that fails is followed up if the surrogate gave that less than this chance.
_SURPRISE = 0.05
_MOST_CHASES = 2
_STEP = 0.25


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
) -> None:
    """Run the true model where the surrogate sees no failure, leaving `reserve` calls unspent.

    Probes on the sphere teach the surrogate. Far ones would only mislead it about the part that
    matters, so they are kept for one thing: to point at a region that comes closer.
    """
    near, far = counts
    root = math.sqrt(learner.dimension)

    def predicted(u: Array) -> Array:
        return learner.believe(u).g

    sphere = probes(predicted, learner.points, radius, near, rng)
    # Each variable goes out by a like amount, so a plane of any direction is as likely to be hit.
    stretch = max(min(root, 2.5), 0.65 * root)
    outer = probes(predicted, learner.points, radius, far, rng, stretch=stretch)
    learner.try_runs(sphere, strict=radius < 6)
    if not len(outer):
        return
    learner.fit()
    g = learner.try_runs(outer, keep=False)
    belief = learner.believe(outer)
    chance = np.where(belief.g > 0, belief.wrong, 1.0)
    surprises = [i for i in np.argsort(chance) if g[i] <= 0 and chance[i] < _SURPRISE]
    for i in surprises[:_MOST_CHASES]:
        if learner.model.remaining < reserve + learner.dimension + 4:
            learner.unchased = True
        elif _chase(learner, outer[i], g[i], radius):
            break


def _chase(learner: Learner, start: Array, g: float, radius: float) -> bool:
    """Follow the limit state's tangent plane at a far failure to its most likely point."""
    shifts = np.diag(np.where(start > 0, -_STEP, _STEP))
    with np.errstate(invalid="ignore"):
        slope = (learner.try_runs(start + shifts, keep=False) - g) / shifts.diagonal()
    length = float(np.linalg.norm(slope))
    if math.isfinite(length) and length > 0:
        beta = (g - slope @ start) / length
        if beta > radius:
            return False
        target = -1.03 * max(beta, radius / 2) * slope / length
    else:
        target = start * (radius / np.linalg.norm(start))
    # The region may curve away from its tangent, so some points lie on the way back to it.
    points = target + np.array([0, 0.1, 0.25, 0.45])[:, None] * (start - target)
    return bool(np.any(learner.try_runs(points)[:2] <= 0))
