"""The stage that sends probes, to look for failure regions beside the known ones."""

import numpy as np

from surrel._types import Array
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.state import State
from surrel.methods.hybrid.probes import FEW_VARIABLES, Search

# The share of hidden planes, each as likely as all known failure, that a full round must find.
_THOROUGHNESS = 0.97
# The probes on a sphere, and those of a further round.
_ROUND = 8
# The most probes at corners in a full round. In many variables, about 16 are thorough enough.
_MOST_AT_CORNERS = 24
# The probes that are added for a model that collapses. Its other regions end in cliffs too, so no
# slope leads the surrogate to them, and they curve away from the corners.
_FOR_CLIFFS = 16
# A further round grows with the known branches, since the last of many alike are the easiest to
# miss. It grows up to this factor.
_MOST_GROWTH = 3
# A new full round is due when the horizon has moved out by this many standard deviations.
FARTHER = 0.5
# Within this distance, a run that gives no value is an error, as it would be in the audit.
_STRICT = 6.0
# A round is cut short if `max_calls` leaves less than this share of it.
_NEARLY_WHOLE = 0.75


def _regions(state: State) -> int:
    """The regions that follow-ups have found. A model that has hidden one may hide another."""
    surrogate = state.surrogate
    found = sum(not tangent.minor for tangent in surrogate.tangents)
    found += len(surrogate.features.switches)
    return found + min(state.effort.probing.surprises, 2 * settings.MOST_BRANCHES)


def probes_due(state: State) -> int:
    """About the runs that the next round of probes will take; 0 if none is due."""
    done = state.effort.probing
    if state.horizon <= done.horizon + FARTHER and _regions(state) <= done.regions:
        return 0
    return _ROUND if state.log.dimension <= FEW_VARIABLES else 2 * _ROUND


def _sphere_is_probed(state: State, radius: float) -> bool:
    """Whether this analysis has probed about this sphere, or an earlier one at least as far out."""
    log = state.log
    earlier = log.points[: log.inherited][log.trusted[: log.inherited]]
    inherited = np.sum(np.linalg.norm(earlier, axis=1) > radius - FARTHER) >= _ROUND
    return bool(inherited or abs(state.effort.probing.sphere - radius) < FARTHER)


def _collapses(state: State) -> bool:
    return bool(state.predicts_failure and np.any(state.log.g == -np.inf))


def full_round(state: State, search: Search, beta: float, spare: float) -> bool:
    """Probe until nearly all test planes at the distance `beta` are found."""
    log = state.log
    near: Array = log.points[:0]
    few = log.dimension <= FEW_VARIABLES
    if few and not _sphere_is_probed(state, search.reach):
        near = search.on_sphere(state.batches(_ROUND), log.points)
        state.effort.probing.sphere = search.reach
    count = search.needed(beta, _THOROUGHNESS, _MOST_AT_CORNERS)
    if not few and _collapses(state):
        count, beta = count + _FOR_CLIFFS, search.reach
    return _send(state, near, search.at_corners(state.batches(count), beta), spare)


def further_round(state: State, search: Search, beta: float, spare: float) -> bool:
    """Probe again at the same reach, for the regions that a full round may have left."""
    if state.log.dimension <= FEW_VARIABLES:
        count = search.needed(beta, 1.0, _MOST_AT_CORNERS)
    else:
        # These regions are less likely than the test planes at `beta`, so the planes move out.
        beta = (beta + search.reach) / 2
        count = _ROUND * int(np.clip(len(state.surrogate.tangents) // 2, 1, _MOST_GROWTH))
    far = search.at_corners(state.batches(count), beta)
    return _send(state, far[:0], far, spare)


def _send(state: State, near: Array, far: Array, spare: float) -> bool:
    """Run up to `spare` probes. The surrogate learns from the `near` ones, on the sphere."""
    log, wanted = state.log, len(near) + len(far)
    count = int(max(min(spare, wanted), 0))
    state.effort.cut_short |= count < _NEARLY_WHOLE * wanted
    state.model.stage = "probes"
    near, far = near[:count], far[: max(count - len(near), 0)]
    if len(near) and state.effort.probing.sphere < _STRICT:
        log.run(near)
    elif len(near):
        log.try_runs(near, teach=True)
    log.try_runs(far)
    return count > 0


def probe(state: State) -> bool:
    """Look for failure regions beside the known ones."""
    if not state.predicts_failure or not probes_due(state):
        return False
    done = state.effort.probing
    send = full_round if state.horizon > done.horizon + FARTHER else further_round
    done.horizon, done.regions = max(state.horizon, done.horizon), _regions(state)
    return send(state, state.search(state.horizon), state.beta, state.spare)
