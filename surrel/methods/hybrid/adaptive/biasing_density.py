"""Cross entropy on the surrogate alone: a mixture over everywhere that failure is plausible."""

import math
from collections.abc import Callable

import numpy as np

from surrel._types import Array
from surrel.methods.design_points.on_surrogate import approach
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.mixtures import DefensiveFamily, FamilyInSpan
from surrel.methods.hybrid.adaptive.pool import Pool
from surrel.methods.hybrid.adaptive.surrogate import Belief
from surrel.methods.hybrid.adaptive.view import View
from surrel.sampling.cross_entropy.levels import EliteRule, run_levels
from surrel.sampling.density import (
    Density,
    Family,
    Mixture,
    effective_size,
    log_standard_normal,
    log_sum,
)

# The share of a level that the next density is fitted to. Each level then gains a factor of 20, so
# ten levels reach 1e-13 from the origin.
_ELITE, _MOST_LEVELS = 0.05, 10
# A level's points give pf to about 5%, which is enough to steer by.
_LEVEL_POINTS = 4000
# The levels end once this many effective points may fail.
_SETTLED = 100
# The share of the density that is kept at the design points, and again at the feet.
_ANCHORED = 0.25
# The most feet, and the most entries of their gradients together. One that lies this many standard
# deviations farther out than the nearer ones is of no use.
_FEET, _FEET_ENTRIES, _FEET_REACH = 48, 1200, 1.5
# With more surfaces than this, each has a design point of its own, and scouts would only add time.
_SCOUTED_PIECES = 4
# The scouts, and the far points among which they start.
_SCOUTS, _FAR_POINTS = 48, 600
# A scout takes this many steps, and two more for each variable up to the second number. A step is
# the best of a few tries.
_LEAST_STEPS, _MOST_FURTHER_STEPS, _TRIES = 12, 16, 3
# A step grows by the first factor after a success, and shrinks by the second after a failure. It
# then settles where about seven steps in ten succeed.
_GROWS, _SHRINKS = 1.15, 0.7


def _scout(
    margin: Callable[[Array], Array], known: Array, radius: float, rng: np.random.Generator
) -> Array:
    """Scouts: likely points of each region where `margin` <= 0, however far apart the regions lie.

    Far points fall into a region easily, but have no weight. So they, and the `known` points, take
    random steps that stay inside the region, towards where its probability is.
    """
    count, dimension = _SCOUTS, known.shape[1]
    starts = rng.standard_normal((_FAR_POINTS, dimension))
    starts *= (
        radius * rng.uniform(0.7, 1.0 + math.log(dimension) / 2, (_FAR_POINTS, 1))
    ) / np.linalg.norm(starts, axis=1, keepdims=True)
    starts = np.vstack([known[-count // 3 :], starts])
    u = starts[margin(starts) <= 0][:count]
    steps = np.full((len(u), 1), 0.5)
    for _ in range(_LEAST_STEPS + min(2 * dimension, _MOST_FURTHER_STEPS) if len(u) else 0):
        tries = np.sqrt(1 - steps**2) * u + steps * rng.standard_normal((_TRIES, *u.shape))
        inside = margin(tries.reshape(-1, dimension)).reshape(_TRIES, -1) <= 0
        best = np.argmin(np.where(inside, np.sum(tries**2, axis=2), np.inf), axis=0)
        moved = inside.sum(axis=0)[:, None] > 0
        u = np.where(moved, tries[best, np.arange(len(u))], u)
        steps = np.clip(steps * np.where(moved, _GROWS, _SHRINKS), 0.05, 0.8)
    return u


def _feet(view: View, last: Pool | None, radius: float | None, rng: np.random.Generator) -> Array:
    """The design points of the tangent planes at some failure points, old and newly scouted.

    Unit Gaussians there cover a boundary that curves round the origin, which a fitted mixture of a
    few parts does not. Failure points that the last density neglected are chosen most often.
    """
    count = int(np.clip(_FEET_ENTRIES / view.dimension, 2, _FEET))
    u: Array = np.empty((0, view.dimension))
    if last is not None and (odds := np.sqrt(last.weights * last.p)).any():
        u = last.points[np.unique(rng.choice(len(odds), count, p=odds / odds.sum()))]
    few = (
        view.dimension <= settings.MANY_VARIABLES and len(view.surrogate.pieces) <= _SCOUTED_PIECES
    )
    if radius and few:
        scouts = _scout(view.margin, view.failure_points(), radius, rng)
        u = np.vstack([u, scouts])
    if not len(u):
        return u
    feet = approach(view.margin, u, (1.0,), view.stepped)
    lengths = np.linalg.norm(feet, axis=1)
    return feet[lengths < np.quantile(lengths, 0.25) + _FEET_REACH]


def _with_gaussians(density: Density, anchors: list[Array]) -> Density:
    """The density, with a share of it moved to unit Gaussians at each set of points."""
    parts = [_UnitGaussians(means) for means in anchors if len(means)]
    return Mixture([density, *parts], [1 - _ANCHORED * len(parts), *[_ANCHORED] * len(parts)])


class _UnitGaussians(Density):
    """An even mixture of them, one at each of the `means`."""

    def __init__(self, means: Array) -> None:
        self.means = means

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        u = rng.standard_normal((count, self.means.shape[1]))
        u += self.means[rng.integers(len(self.means), size=count)]
        return u

    def logpdf(self, u: Array) -> Array:
        tilts = self.means @ u.T - np.sum(self.means**2, axis=1)[:, None] / 2
        return (
            log_standard_normal(u)
            + log_sum(np.maximum(tilts, tilts.max(axis=0) - 50))
            - math.log(len(self.means))
        )


def _family(view: View, design_points: Array) -> Family:
    dimension = view.dimension
    if dimension > settings.MANY_VARIABLES:
        axes, sizes, _ = np.linalg.svd(
            np.hstack([view.directions(), design_points.T, np.eye(dimension, 1)]), False
        )
        if (rank := np.count_nonzero(sizes > 0.1)) < dimension:
            return FamilyInSpan(axes[:, :rank])
    return DefensiveFamily()


def steer(
    view: View,
    density: Density,
    last: Pool | None,
    design_points: Array,
    radius: float | None,
    rng: np.random.Generator,
) -> tuple[Density, Pool]:
    """Move `density` to where failure is now plausible. `last` is the pool that it gave before.

    With a `radius`, scouts first search the surrogate for further regions out to there.
    The last level's points come with it, as a pool.
    """
    judged: list[tuple[Array, Belief]] = []

    def margin(u: Array) -> Array:
        judged[:] = [(u, view.believe(u))]
        return judged[0][1].cautious

    anchors = [design_points, _feet(view, last, radius, rng)]
    family = _family(view, design_points)
    for _ in range(_MOST_LEVELS):
        density = _with_gaussians(density, anchors)
        # One level at a time, since its weights are needed to see whether it has settled.
        path = run_levels(
            density, family, EliteRule(_ELITE), margin, samples=_LEVEL_POINTS, max_levels=1, rng=rng
        )
        (u, belief), sampled, density = judged[0], density, path.density
        log_weights = sampled.log_weights(u)
        settled = effective_size(np.exp(log_weights) * (belief.cautious <= 0)) > _SETTLED
        if (path.ending == "reached" and settled) or path.ending == "vanished":
            break
    return _with_gaussians(density, anchors), Pool.of(u, log_weights, belief)
