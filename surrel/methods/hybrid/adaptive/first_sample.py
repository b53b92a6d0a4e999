"""The first runs, from which the surrogate starts."""

import math

import numpy as np
from scipy import special

from surrel._types import Array
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.budget import Budget
from surrel.methods.hybrid.adaptive.view import View
from surrel.surrogates.kriging.features import state_scores

# The first runs beyond the d + 1 that a plane needs, and the fewest first runs. More would show
# more of the curvature, but runs near the limit state do that better.
EXTRA_RUNS, LEAST_RUNS = 1, 8
# The Latin hypercube is always widened by at least this factor, to show the trend in the tails.
_LEAST_SPREAD = 1.3
# How far each variable moves in the points at right angles, in standard deviations. The slopes'
# error is the solver's noise over this step, plus the curvature times it.
_SLOPE_STEP = 0.5
# The share of `max_calls` that the design may take, in few variables and in many. In many, nothing
# works without the slopes.
_SHARE, _SHARE_IN_MANY = 0.5, 0.7
# The most first runs in a rare state. They give a plane in few variables, and a start in many.
_STATE_RUNS = 8
# A discrete variable with this many states within the horizon is a count, with a trend to follow.
_MANY_STATES = 5


def hypercube(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube that is wide enough to show the tails' trend, and never the origin."""
    from scipy.stats import qmc

    cells = qmc.LatinHypercube(dimension, rng=rng).random(count)
    # The outer cells are cut off at their middles, which keeps a point from landing far out.
    cells = 0.5 / count + cells * (1 - 1 / count) if count > 1 else 0.25 + cells / 2
    spread = max(_LEAST_SPREAD, settings.DESIGN_RADIUS / math.sqrt(dimension))
    return special.ndtri(cells) * spread


def rotation(dimension: int, rng: np.random.Generator) -> Array:
    return np.linalg.qr(rng.standard_normal((dimension, dimension)))[0]


def orthogonal(dimension: int, rng: np.random.Generator) -> Array:
    """d points at right angles to one another, in which every variable moves a little.

    They give a plane's slopes as finite differences would, but average out a solver's noise. Random
    points would give an ill-conditioned fit, unless there were half as many again.
    """
    return rotation(dimension, rng) * (_SLOPE_STEP * math.sqrt(dimension))


def state_runs(dimension: int) -> int:
    return min(dimension + 1, _STATE_RUNS)


def in_state(view: View, column: int, score: float, count: int, rng: np.random.Generator) -> Array:
    """Points with one variable at the normal score `score`, and the others well spread."""
    features = view.surrogate.features
    z = features.scores(view.lift(hypercube(count, view.dimension, rng)))
    z[:, column] = score
    return view.lower(features.points(z))


def _rare_scores(edges: Array, horizon: float) -> list[float]:
    """Normal scores in the outermost states of a discrete variable that lie within the horizon.

    Only a state that is wide counts. A narrow one is a step along a trend, as in a Poisson count.
    """
    scores = state_scores(edges)
    near = scores[np.abs(scores) < horizon + 0.25]
    ends = {float(score) for score in (near.min(), near.max()) if score}
    return sorted(
        score for score in ends if score in (scores[0], scores[-1]) or len(near) < _MANY_STATES
    )


def rare_states(view: View, horizon: float, rng: np.random.Generator) -> Array:
    """Points in the rare states of discrete variables, which no trend from the others predicts."""
    space = view.model.problem.space
    batches: list[Array] = [np.empty((0, view.dimension))]
    for column, edges in view.steps.items():
        states = np.searchsorted(edges, space.correlate(view.visited()[0])[:, column])
        for score in _rare_scores(edges, horizon):
            count = state_runs(view.dimension) - np.sum(states == np.searchsorted(edges, score))
            if count > 0:
                z = space.correlate(hypercube(count, view.dimension, rng))
                z[:, column] = score
                batches.append(space.decorrelate(z))
    return np.vstack(batches)


def first_points(
    dimension: int, budget: Budget, rng: np.random.Generator, more: int = 0, least: int = 0
) -> Array:
    """The medians, and about as many further points as a plane needs, with so many `more`.

    Earlier runs count towards them, but for the `least` that are made anyway.
    """
    log, many = budget.log, dimension > settings.MANY_VARIABLES
    extra, share = (settings.WIDE_RUNS, _SHARE_IN_MANY) if many else (EXTRA_RUNS, _SHARE)
    wanted = max(max(dimension + 1 + extra + more, LEAST_RUNS) - log.taught, least)
    count = int(min(budget.whole(wanted), share * budget.left))
    origin = np.zeros((int(log.points[log.trusted].any(axis=1).all()), dimension))
    if count < 2:
        return origin[:0]
    if not many:
        return np.vstack([origin, hypercube(count - len(origin), dimension, rng)])
    wide = hypercube(min(extra, count - 1), dimension, rng)
    rest = hypercube(max(count - dimension, 1), dimension, rng)
    return np.vstack([origin, wide, orthogonal(dimension, rng), rest])[:count]
