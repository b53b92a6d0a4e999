"""The stages that make the first runs, from which the surrogate starts."""

import math

import numpy as np
from scipy import special

from surrel._types import Array
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.state import State
from surrel.surrogates.kriging.features import Features, state_scores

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


def in_state(
    features: Features,
    column: int,
    score: float,
    count: int,
    dimension: int,
    rng: np.random.Generator,
) -> Array:
    """Points with one variable at the normal score `score`, and the others well spread."""
    z = features.scores(hypercube(count, dimension, rng))
    z[:, column] = score
    return features.points(z)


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


def design(state: State) -> None:
    """Run the medians, and about as many more points as a plane needs."""
    log, rng, dimension = state.log, state.rng, state.log.dimension
    state.model.stage = "design"
    many = dimension > settings.MANY_VARIABLES
    extra, share = (settings.WIDE_RUNS, _SHARE_IN_MANY) if many else (EXTRA_RUNS, _SHARE)
    wanted = state.batches(max(dimension + 1 + extra, LEAST_RUNS)) - log.taught
    count = int(min(wanted, share * state.budget, state.model.remaining - state.least_audit))
    if count < 2:
        return
    has_origin = not log.points[log.trusted].any(axis=1).all()
    origin = np.zeros((1 - has_origin, dimension))
    if not many:
        log.run(np.vstack([origin, hypercube(count - len(origin), dimension, rng)]))
        return
    wide = hypercube(min(extra, count - 1), dimension, rng)
    more = hypercube(max(count - dimension, 1), dimension, rng)
    log.run(np.vstack([origin, wide, orthogonal(dimension, rng), more])[:count])


def visit_rare_states(state: State) -> bool:
    """Run the rare states of discrete variables, which no trend from the other states predicts."""
    log, effort, features = state.log, state.effort, state.surrogate.features
    steps = log.model.problem.space.steps if log.basis is None else {}
    reach = state.horizon if state.predicts_failure else settings.SEARCH_RADII[-1]
    z = features.scores(log.points[log.teaches])
    batches = []
    for column, edges in steps.items():
        for score in _rare_scores(edges, reach):
            there = np.searchsorted(edges, z[:, column]) == np.searchsorted(edges, score)
            count = state_runs(log.dimension) - int(there.sum())
            if count > 0 and (column, score) not in effort.rare_states:
                effort.rare_states.add((column, score))
                batches.append(in_state(features, column, score, count, log.dimension, state.rng))
    if not batches:
        return False
    u = np.vstack(batches)
    effort.cut_short |= len(u) > state.spare
    state.model.stage = "design"
    return len(log.try_runs(u[: int(max(min(len(u), state.spare), 0))], teach=True)) > 0
