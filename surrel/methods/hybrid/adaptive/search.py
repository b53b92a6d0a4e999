"""The search for failure regions that the surrogate knows nothing of.

A small pf claims that nothing fails nearer to the origin. So every shell that holds far more
probability than pf gets runs of its own, and so does every rare state of a discrete variable.
Probes at far corners look for regions with a flat boundary.
"""

import math

import numpy as np
from scipy import special

from surrel._types import Array, Indices
from surrel.methods.hybrid import probes
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.budget import Budget
from surrel.methods.hybrid.adaptive.event import Event, Searched
from surrel.methods.hybrid.adaptive.first_sample import rare_states

# The share of hidden planes that the probes must find, and the most probes of one search.
_THOROUGHNESS, _MOST_PROBES = 0.97, 24
# The share that fresh runs must find after an edit which has changed none of the values checked.
_AFTER_EDIT = 0.85
# The hidden planes lie twice this many standard deviations farther out than beta, where one holds
# about a quarter of pf. They move out by as many again each time that the runs double from the
# second number: a long analysis can afford to look for small regions.
_DEEPER, _SHORT = 0.15, 50
# A new search is due when the horizon has moved out by this many standard deviations.
_FARTHER = 0.5
# The shells lie a standard deviation apart. The first is this far inside beta, and the last no
# nearer to the origin than the initial design reaches: in more variables, and in few.
_FIRST_SHELL, _LAST_SHELL = 0.75, (2.75, 1.5)
# A search counts as made if `max_calls` has left room for this share of it.
_NEARLY_WHOLE = 0.75
# The most searches that follow leads, with no round between them.
_IN_A_ROW = 3
# A lead is moved to this share of the way to a known design point.
_BESIDE = 0.7
# A corner is far safer than predicted if its value is too high by this many standard deviations.
_SAFER = 2.0
# A shell gets a run for each of these factors by which it is likelier than pf. In few variables,
# the shell at the horizon gets the second number. In more, each gets at least two.
_PER_RUN, _SHELL = 100, 8


def falls_short(event: Event) -> bool:
    """Whether no search has yet reached as far out as the present estimate needs."""
    return event.horizon > event.searched.horizon + _FARTHER


def due(event: Event, runs: int, surprises: int) -> bool:
    """A model that has hidden one region may hide another, so a follow-up makes one due too."""
    last = event.searched
    moved = falls_short(event) or surprises > last.surprises
    return moved or runs >= 2 * max(last.runs, _SHORT)


def has_new_leads(event: Event) -> bool:
    """They wait for a good surrogate. Probes may be leads too, so few searches in a row follow."""
    if not (event.well_known or event.on_target):
        return False
    known = event.searched.leads.issuperset(event.view.leads().tolist())
    return not known and event.searched.in_a_row < _IN_A_ROW


def _towards_leads(event: Event, beta: float, rng: np.random.Generator) -> Array:
    """A branch that gives the lowest value at some runs most likely fails in their direction.

    And a dip may fail long before a known region does. So the last probe is the lowest lead, moved
    towards the nearest of those regions.
    """
    if not has_new_leads(event):
        return np.empty((0, event.view.dimension))
    view, rows = event.view, event.view.leads()
    points, known = view.lower(view.log.points[rows]), event.design_points
    planes = probes.planes_towards(points / beta, rng)
    beside = points[:0]
    new = ~np.isin(rows, list(event.searched.leads)) & (view.log.g[rows] > 0)
    if len(known):
        point = known[np.argmin(np.sum(known**2, axis=1))]
        steps = _BESIDE - points @ point / (point @ point + 1e-300)
        if (new := new & (steps > _BESIDE / 2)).any():
            beside = (points + np.outer(steps, point))[new][[np.argmin(view.log.g[rows[new]])]]
    corners = _search(event, planes, rng).at_corners(settings.LEAST_BATCH - len(beside), beta)
    return np.vstack([corners, beside])


def _search(
    event: Event, planes: probes.Planes, rng: np.random.Generator, *, earlier: bool = False
) -> probes.Search:
    view = event.view
    points, safe = view.visited(earlier=earlier)

    def scores(u: Array) -> Array:
        return view.believe(u).score

    return probes.Search(scores, event.design_points, points[safe], planes, event.horizon, rng)


def thoroughness(event: Event, rng: np.random.Generator) -> float:
    """The share of hidden planes, each as likely as pf, that a run would have met."""
    planes = probes.draw_planes(event.design_points, rng)
    return _search(event, planes, rng).thoroughness(probes.beta_at(event.horizon))


def allowance(event: Event, rows: Indices) -> float:
    """The probability that the region of one of these failure points may have, by the safe runs.

    They say little of a region that is not flat, so it is never less than that of the known ones.
    """
    if not len(rows):
        return 0.0
    view, (points, safe) = event.view, event.view.visited()
    # A bound must not change with every look at it, or use up the random numbers of the analysis.
    failing, rng = view.lower(view.log.points[rows]), np.random.default_rng(0)
    distances = probes.nearest_planes(failing, points[safe], event.design_points, rng)
    return max(float(special.ndtr(-distances.min())), event.pool.pf) if distances.all() else 1.0


def _shells(event: Event, search: probes.Search) -> Array:
    """In few variables a shell is a sphere. In more, it takes each variable to its distance."""
    view, beta = event.view, probes.beta_at(event.horizon)
    visited, few = view.visited(earlier=True)[0], view.dimension <= probes.FEW_VARIABLES
    distances = np.arange(beta - _FIRST_SHELL, _LAST_SHELL[few], -1)
    counts = (special.log_ndtr(-distances) - special.log_ndtr(-beta)) / math.log(_PER_RUN)
    shells = list(zip(distances, np.maximum(counts.astype(int), 2 * (not few)), strict=True))
    sizes = np.linalg.norm(visited, axis=1) if few else np.median(np.abs(visited), axis=1)
    found = [visited[:0]]
    for distance, count in shells + [(event.horizon, _SHELL)] * few:
        there = visited[np.abs(sizes - distance) < _FARTHER]
        # Runs that crowd at the limit state count as one.
        count -= len(probes.apart(there))
        found.append(
            search.on_sphere(count, there, distance) if few else search.at_level(count, distance)
        )
    return np.vstack(found)


def _searched_before(event: Event, chooser: probes.Search, beta: float) -> bool:
    """Whether an earlier version of the model had a search, so only an edit can hide a region."""
    if event.view.log.trusted.all():
        return False
    before = _search(event, chooser.planes, chooser.rng, earlier=True)
    return len(before.safe) > len(chooser.safe) and before.thoroughness(beta) >= _AFTER_EDIT


def search(event: Event, budget: Budget, surprises: int, rng: np.random.Generator) -> Indices:
    """Make the runs that are lacking. If `max_calls` has no room for most, the search stays due."""
    log, runs, branches = budget.log, event.view.made, event.view.surrogate.branch_count
    chooser = _search(event, probes.draw_planes(event.design_points, rng, branches), rng)
    near = np.vstack([rare_states(event.view, event.horizon, rng), _shells(event, chooser)])
    beta = probes.beta_at(event.horizon) + _DEEPER * (2 + math.log2(max(runs / _SHORT, 1)))
    beta = min(beta, event.horizon - _DEEPER)
    led = _towards_leads(event, beta, rng)
    leads = event.view.leads().tolist() if len(led) else []
    chooser.safe = np.vstack([chooser.safe, led])
    wanted = _AFTER_EDIT if _searched_before(event, chooser, beta) else _THOROUGHNESS
    needed = len(near) + len(led) + chooser.needed(beta, wanted, _MOST_PROBES, branches)
    # Only corners can fill a batch, and in one variable they are nearly all alike.
    count = int(min(budget.whole(needed) if event.view.dimension > 1 else needed, budget.left))
    u = np.vstack([near, led, chooser.at_corners(max(count - len(near) - len(led), 0), beta)])[
        :count
    ]
    (rows,) = budget.run([(event, u)], "probes", far=True)
    if count >= _NEARLY_WHOLE * needed:
        last = event.searched
        horizon = max(event.horizon, last.horizon)
        event.searched = Searched(
            horizon, runs, surprises, last.leads.union(leads), last.in_a_row + 1
        )
    # A failure point waits for its follow-up. A corner that is far safer than predicted says only
    # that the model levels off out there, and would mislead the surrogate about the rest.
    safer = (event.view.surrogate.misses(rows) < -_SAFER) & (np.arange(len(rows)) >= len(near))
    log.teaches[rows] = (log.g[rows] > 0) & ~safer
    return rows
