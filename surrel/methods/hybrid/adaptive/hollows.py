"""Hollows: low values near the origin, beyond which the surrogate has g rise again.

A resonance is a narrow valley that deepens outwards. A surrogate sees only the few runs that fell
into it, and probes seldom do. So the model itself is followed from there, for as long as g falls.
"""

import numpy as np

from surrel._types import Array
from surrel.methods.hybrid import probes
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.budget import Budget
from surrel.methods.hybrid.adaptive.event import Event

# A step goes this many standard deviations outwards, and its runs lie up to the second to its side.
_STEP, _ASIDE = 1.2, 0.45
# The least share of a typical margin by which g must have fallen.
_DEEP = 0.3


def _ahead(u: Array) -> Array:
    return u + _STEP * probes.directions(u)


def _lowest(event: Event) -> int | None:
    """The lowest hollow whose g, falling as it has from the origin, would fail within the horizon.

    Its direction must have no failure point yet, and no lower hollow that has been followed.
    """
    view, log = event.view, event.view.log
    rows = view.rows[(log.trusted & log.teaches & (log.g > 0))[view.rows]]
    u, g = view.lower(log.points[rows]), log.g[rows]
    fallen = 1 - g / (log.typical_g or 1.0)
    near = (fallen > _DEEP) & (np.linalg.norm(u, axis=1) < event.horizon * fallen)
    if not near.any():
        return None
    rows, u, g = rows[near], u[near], g[near]
    others = view.rows[(log.g[view.rows] <= 0) | np.isin(view.rows, event.hollows)]
    points = view.lower(log.points[others])
    bars = probes.alike(u, points) & (log.g[others] <= g[:, None])
    open_ = ~bars.any(axis=1) & (view.believe(_ahead(u)).g > g)
    return int(rows[open_][np.argmin(g[open_])]) if open_.any() else None


def follow(event: Event, budget: Budget, rng: np.random.Generator) -> bool:
    """Take one step outwards from a hollow, if there is one."""
    view, count = event.view, budget.whole(settings.LEAST_BATCH)
    if view.dimension < 2 or budget.left < count or (row := _lowest(event)) is None:
        return False
    event.hollows.append(row)
    ahead = _ahead(view.lower(view.log.points[[row]]))
    z, outwards = rng.standard_normal((count, view.dimension)), probes.directions(ahead)
    sides = probes.directions(z - z @ outwards.T * outwards)
    sides *= np.where(sides @ sides[0] < 0, -1, 1)[:, None]
    u = ahead + np.linspace(-_ASIDE, _ASIDE, count)[:, None] * sides
    (rows,) = budget.run([(event, u)], "probes", far=True)
    view.log.teaches[rows] = view.log.g[rows] > 0
    return True
