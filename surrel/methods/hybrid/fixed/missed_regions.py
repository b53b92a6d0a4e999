"""The search of the true model for failure regions that a fixed surrogate calls safe."""

import math

import numpy as np

from surrel._types import Array
from surrel.methods.design_points.boundary import find_crossing, tangent_plane
from surrel.methods.design_points.on_surrogate import Margin, distinct, within
from surrel.methods.hybrid import probes
from surrel.methods.hybrid.fixed.calibration import Calibrated
from surrel.methods.hybrid.fixed.correction import Pairs

# The most missed regions whose design points are looked for.
_FOLLOWED = 6
# The halvings of the line to a failed probe, and the tangent planes that are taken after that.
_HALVINGS, _PLANES = 6, 4
# The runs at the horizon that must be safe before a far region is set aside.
_CHECKS = 4
# In standard deviations: the difference step, which is wide enough for a rough model; the longest
# move away from the origin; and the move that is so short that the search has converged.
_DIFFERENCE, _OUTWARDS, _CONVERGED = 0.1, 2.0, 0.4
# A design point belongs to a known region if the surrogate fails this far beyond it.
_BEYOND = 0.5
# A failed run is far from a known region if the cosine of the angle between them is under this.
_FAR_FROM_KNOWN = 0.5


def probe_count(dimension: int) -> int:
    """A fixed surrogate's runs all lie near its own limit state, so only probes search."""
    return 2 if dimension == 1 else min(8 + 4 * dimension, 60)


def follow_up_calls(dimension: int) -> int:
    """The most calls that it takes to follow up one failed probe."""
    return _HALVINGS + _PLANES * (dimension + 1) + _CHECKS


def _follow_up(g: Margin, start: Array, value: float, found: Array) -> tuple[Array, bool]:
    """Roughly the design point of the region of `start`, and whether tangent planes led there.

    It ends early on coming to one of the design points that are already `found`.
    """
    crossing = find_crossing(g, start, value, lambda _: _HALVINGS)
    u, value, axes = crossing.failing, crossing.g, np.eye(len(start))
    for step in range(_PLANES):
        if len(near := found[np.linalg.norm(found - u, axis=1) < _CONVERGED]):
            return near[0], True
        value = g(u[None])[0] if step else value
        plane = tangent_plane(u, value, axes, _DIFFERENCE, g(u + _DIFFERENCE * axes))
        if plane is None or plane.beta < 0:
            break
        # A plane with almost no slope lies very far out, where the model may mean nothing.
        before, u = u, min(plane.beta, np.linalg.norm(u) + _OUTWARDS) * plane.normal
        if np.linalg.norm(u - before) < _CONVERGED:
            if np.linalg.norm(u) < np.linalg.norm(crossing.failing) + _CONVERGED:
                return u, True
            break
    return crossing.failing, False


def _clearly_safe(surrogate: Calibrated, dimension: int) -> float:
    """The surrogate's value above which the audit has not looked, so that probes must.

    The failures of a missed region make the surrogate's errors look large. So this is capped at a
    quarter of the value at the origin, or those failures would stop the search for their region.
    """
    at_origin = float(surrogate(np.zeros((1, dimension)))[0])
    level = min(probes.SURE * surrogate.errors.above, max(at_origin, 0.0) / 4)
    return level if math.isfinite(level) else 0.0


def missed_regions(
    pairs: Pairs, surrogate: Calibrated, radius: float, count: int, rng: np.random.Generator
) -> Array:
    """Send `count` probes out to `radius`, and give a point of each new region that turns up."""
    model, dimension, known = pairs.model, pairs.model.dimension, surrogate.design_points
    model.stage = "probes"
    level, (runs, _, g) = _clearly_safe(surrogate, dimension), pairs.arrays()

    def scores(u: Array) -> Array:
        return np.where(surrogate(u) > level, 2 * probes.SURE, -1.0)

    planes = probes.draw_planes(known, rng)
    search = probes.Search(scores, known, runs[g > 0], planes, radius, rng)
    if dimension <= probes.FEW_VARIABLES:
        u = search.on_sphere(count, known, radius)
    else:
        u = search.at_corners(count, (probes.beta_at(radius) + radius) / 2)
    # The audit may itself have met a failure far from every known region.
    cosines = probes.directions(runs) @ probes.directions(known).T
    strays = np.flatnonzero((g <= 0) & (cosines.max(axis=1, initial=-1) < _FAR_FROM_KNOWN))
    strays = strays[surrogate(runs[strays]) > level] if len(strays) else strays
    u, g = np.vstack([u, runs[strays]]), np.append(pairs.attempt(u), g[strays])
    u, g = u[g <= 0], g[g <= 0]
    found, missed = known[:0], known[:0]
    for start in probes.most_apart(u, known, len(u)):
        # One region that matters is enough to explain all the probes within it.
        if within(missed, start[None])[0]:
            continue
        # A failure point that can't be followed up counts as a region that was missed.
        if model.remaining < follow_up_calls(dimension) or len(missed) >= _FOLLOWED:
            missed = np.vstack([missed, start])
            continue
        value = g[np.all(u == start, axis=1)][0]
        point, converged = _follow_up(pairs.attempt, start, value, found)
        distance = max(float(np.linalg.norm(point)), 1e-9)
        # A probe may only have met a far part of a region that the audit has covered.
        covered = surrogate(point[None] * (1 + _BEYOND / distance))[0] <= 0
        far = converged and not covered and distance > radius
        if far and not np.any(np.all(found == point, axis=1)):
            # A region that curves round the origin is far likelier than its tangent plane.
            checks = probes.across(point / distance, radius, False, _CHECKS, scores, rng)
            far = not np.any(pairs.attempt(checks) <= 0)
        if converged:
            found = np.vstack([found, point])
        if not (far or (converged and covered)):
            missed = np.vstack([missed, point])
    return distinct(missed)
