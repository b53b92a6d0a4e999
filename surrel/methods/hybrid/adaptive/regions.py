"""The failure regions of the default method's surrogate, each with its design point."""

from functools import partial

import numpy as np
from scipy import special

from surrel._types import Array, Mask
from surrel.methods.design_points.on_surrogate import (
    STRIDES,
    Margin,
    approach,
    distinct,
    polished,
    region_of,
    slopes,
    to_steps,
    within,
)
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.view import View
from surrel.methods.hybrid.probes import NEGLIGIBLE_SHARE, most_apart
from surrel.result import Sample

# The most starts of one search, and the most entries of their gradients together. Both limit time.
_STARTS, _ENTRIES = 10, 400
# The failing points by which the regions' shares are counted. They give a share to about 1%.
_COUNTED = 3000
# The searches that may end at a design point that is already known.
_MOST_IN_VAIN = 6
# Two reported design points are one if they are closer than a standard deviation, or than this
# share of their distance from the origin.
_SAME_POINT = 0.3


def _down_the_slope(margin: Margin, held: Mask) -> Array:
    """The first failing point on the line down the slope from the origin, if there is one."""
    g, gradient = slopes(margin, np.zeros((1, len(held))))
    gradient, reach = gradient * ~held, settings.SEARCH_RADII[-1]
    length = np.linalg.norm(gradient)
    # A curved limit state may lie at half the distance of its tangent plane.
    if not 0 < g[0] < 2 * reach * length:
        return gradient[:0]
    line = -gradient / length * np.linspace(0.5, reach + 1, 35)[:, None]
    return line[margin(line) <= 0][:1]


def rough_design_points(view: View) -> Array:
    """Those of the regions that a run has met, or that a member's own slope leads to.

    In many variables, a typical failing point is mostly noise, and says little of where its region
    lies. A few damped steps take that noise out.
    """
    held, failures = view.stepped, view.failure_points()
    failures = failures[failures.any(axis=1)]
    apart = len(view.surrogate.pieces) > 1 and view.model.system.in_series
    owners = view.believe(failures).piece if apart and len(failures) else np.zeros(len(failures))
    searches = range(len(view.surrogate.pieces) if apart else 1)
    count = int(np.clip(_ENTRIES / view.dimension / len(searches), 1, _STARTS))
    found: list[Array] = [failures[:0]]
    for piece in searches:
        margin = partial(view.margin, piece=piece if apart else None)
        u = most_apart(failures[owners == piece], failures[:0], count)
        if not len(u) or view.dimension > settings.MANY_VARIABLES:
            u = np.vstack([u, _down_the_slope(margin, held)])
        if len(u):
            found.append(approach(margin, to_steps(margin, u, held), STRIDES, held))
    points = distinct(np.vstack(found))
    logs = special.log_ndtr(-np.linalg.norm(points, axis=1))
    # These points are rough, so only one that is negligible twice over is dropped.
    return points[logs > logs.max(initial=-np.inf) + 2 * np.log(NEGLIGIBLE_SHARE)]


def find_regions(view: View, sample: Sample, rng: np.random.Generator) -> list[tuple[float, Array]]:
    """Each region's share of pf, and its design point."""
    weights = sample.weights * (sample.g <= 0)
    if not weights.any():
        return []
    origin = np.zeros((1, sample.points.shape[1]))
    many = view.dimension > settings.MANY_VARIABLES
    if many and view.margin(origin)[0] <= 0:
        return [(1.0, origin[0])]
    u = sample.points[rng.choice(len(weights), _COUNTED, p=weights / weights.sum())]
    lengths, held = np.linalg.norm(u, axis=1), view.stepped
    # In series, the surface that fails at a point says which region the point belongs to.
    series = view.model.system.in_series
    deciding = view.believe(u).piece
    pieces: list[int] = []
    points, open_, in_vain = u[:0], np.ones(len(u), dtype=bool), 0
    while open_.mean() > NEGLIGIBLE_SHARE and in_vain < _MOST_IN_VAIN:
        row = np.argmin(np.where(open_, lengths, np.inf))
        start, piece = u[[row]], int(deciding[row])
        margin = partial(view.margin, piece=piece if series else None)
        point = to_steps(margin, start, held)
        # The optimiser is too slow in many variables. Two further steps stand in for it.
        if many:
            point = approach(margin, point, (*STRIDES, STRIDES[-1], 1.0), held)[0]
        else:
            point = polished(margin, point[0], held)
        apart = max(1, _SAME_POINT * np.linalg.norm(point))
        if np.all(np.linalg.norm(points - point, axis=1) > apart):
            points, pieces = np.vstack([points, point]), [*pieces, piece]
        else:
            in_vain += 1
        open_ &= ~within(np.vstack([start, point]), u)
        in_vain += len(points) >= settings.MOST_MEMBERS
    owners = region_of(points, u)
    for piece in set(pieces) if series else ():
        own, rows = np.flatnonzero(np.equal(pieces, piece)), deciding == piece
        owners[rows] = own[region_of(points[own], u[rows])]
    shares = np.bincount(owners, minlength=len(points)) / len(u)
    kept = shares > NEGLIGIBLE_SHARE
    return [(shares[i] / shares[kept].sum(), points[i]) for i in np.flatnonzero(kept)]
