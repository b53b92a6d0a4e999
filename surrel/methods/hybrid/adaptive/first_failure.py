"""The stage that searches for a first failure, while every run has been safe."""

import math

import numpy as np

from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.active_learning import SMALL_AUDIT, learn
from surrel.methods.hybrid.adaptive.probing import FARTHER, full_round, further_round
from surrel.methods.hybrid.adaptive.state import State

# The surrogate leads the search for this many runs, and this many more for each variable. A curved
# valley takes about ten runs a variable to follow. Only the first 20 variables count in full, since
# the surrogate is curved in no more. Each further one needs two runs for its slope.
_LED_RUNS, _LED_PER_VARIABLE, _CURVED = 40, 12, 20
# The test planes lie at this share of the probes' reach.
_PLANE_SHARE = 0.8
# Doubt under this is not worth a run: it is the probability beyond the last of the search radii.
_LEAST_DOUBT = 1e-15
# A batch finds a lower g if it gets under this share of the least so far. After this many batches
# in a row that don't, the search for low values ends.
_LOWER, _MOST_NO_LOWER = 0.9, 4
# A batch is drawn from this many times as many of the lowest points, so that it is spread out.
_SPREAD = 10
# Such a batch has one more run for every this many variables.
_VARIABLES_PER_RUN = 4


def _led_by_surrogate(state: State) -> bool:
    curved = min(state.log.dimension, _CURVED)
    most = _LED_RUNS + _LED_PER_VARIABLE * curved + 2 * (state.log.dimension - curved)
    return state.log.taught < most


def _follow_trend(state: State) -> bool:
    """Run a few points down the slope of a plane through the runs, once."""
    log, done = state.log, state.effort.first_failure
    rows, count = log.teaches & np.isfinite(log.g), state.batches(settings.LEAST_BATCH)
    affordable = count <= state.model.remaining - state.least_audit
    if done.followed_trend or len(np.unique(log.g[rows])) < 3 or not affordable:
        return False
    done.followed_trend = True
    terms = np.column_stack([np.ones(np.count_nonzero(rows)), log.points[rows]])
    slopes = np.linalg.lstsq(terms, log.g[rows] / np.abs(log.g[rows]).max())[0][1:]
    if not slopes.any():
        return False
    radii = np.linspace(settings.DESIGN_RADIUS, settings.SEARCH_RADII[-1], count)
    state.model.stage = "probes"
    log.try_runs(np.outer(radii, -slopes / np.linalg.norm(slopes)), teach=True)
    return True


def _probe_farther(state: State) -> bool:
    """A full round of probes at the next of the search radii."""
    done, spare = state.effort.first_failure, state.model.remaining - state.least_audit
    for radius in settings.SEARCH_RADII:
        if radius > done.radius + FARTHER:
            state.horizon = done.radius = radius
            if full_round(state, state.search(radius), _PLANE_SHARE * radius, spare):
                return True
    return False


def _seek_lower_values(state: State) -> bool:
    """Run the points where g may be least, for as long as that finds lower values."""
    log, done = state.log, state.effort.first_failure
    count = state.batches(settings.LEAST_BATCH + log.dimension / _VARIABLES_PER_RUN)
    reach = math.hypot(settings.SEARCH_RADII[-1], math.sqrt(log.dimension))
    rows = np.flatnonzero(np.linalg.norm(state.pool.points, axis=1) < reach)
    if done.no_lower >= _MOST_NO_LOWER or not len(rows) or count > state.model.remaining:
        return False
    state.model.stage, least = "probes", np.nanmin(np.append(log.g[log.teaches], np.inf))
    rows = rows[np.argsort(state.belief.cautious[rows])[: _SPREAD * count]]
    made = log.try_runs(state.pool.points[state.rng.permutation(rows)[:count]], teach=True)
    done.no_lower = 0 if np.any(log.g[made] < _LOWER * least) else done.no_lower + 1
    return True


def _probe_again(state: State) -> bool:
    """A region that curves away can lie between probes that were chosen for planes."""
    done, spare = state.effort.first_failure, state.model.remaining - state.least_audit
    for radius in settings.SEARCH_RADII[done.extra_rounds :]:
        done.extra_rounds += 1
        if further_round(state, state.search(radius), _PLANE_SHARE * radius, spare):
            return True
    return False


def _audit_will_fail(state: State) -> bool:
    """A surrogate with little doubt needs no failed run yet, since its audit will bring some."""
    sure = state.predicts_failure and state.need <= SMALL_AUDIT and state.tested
    return sure and not state.effort.auditing.count


def first_failure(state: State) -> bool:
    """Take the first of these steps that can run the model. The cheaper ones come first."""
    if state.log.failures.any() or _audit_will_fail(state):
        return False
    led = _led_by_surrogate(state)
    return (
        (led and state.predicts_failure and learn(state, regardless=True))
        or _follow_trend(state)
        or _probe_farther(state)
        or (led and state.pool.doubt > _LEAST_DOUBT and learn(state, regardless=True))
        or (led and _seek_lower_values(state))
        or _probe_again(state)
    )
