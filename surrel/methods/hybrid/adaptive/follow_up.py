"""The one way to account for a run that failed where the surrogate was sure that it would not.

1. Find where the line from the origin enters failure. If the surrogate foresees that, it is done.
2. Find the direction of the region from there: by the slopes, or else by verdicts alone.
3. Run some points in that direction, no farther out than the horizon.

The region is set aside only if it seems to lie beyond the horizon, and those last runs are safe.
Otherwise the surrogate learns from every run of the follow-up. If the slopes mislead, the cause may
be a switch, and the follow-up looks for one.
"""

import dataclasses
import math

import numpy as np

from surrel._types import Array, Indices
from surrel.methods.design_points.boundary import Plane, find_crossing, tangent_plane
from surrel.methods.hybrid import probes
from surrel.methods.hybrid.adaptive import jumps, settings
from surrel.methods.hybrid.adaptive.budget import Budget
from surrel.methods.hybrid.adaptive.event import Event
from surrel.methods.hybrid.adaptive.first_sample import in_state, rotation, state_runs

# The halvings of the line from the origin. There are twice as many while g has no slope: while it
# is within the second share of its value at the line's end.
_HALVINGS, _LEVEL = 2, 0.05
# The step of the finite differences, in standard deviations. It is wide enough for a noisy solver.
_STEP = 0.5
# In many variables, this many slopes come first. They put a region that is as likely as pf too far
# out by the second factor, and beyond the horizon, about once in a hundred times.
_SKETCH, _SKETCH_ERROR = 8, 1.7
# The groups of variables that are tested in one round of shrinking, and the rounds.
_GROUPS, _SHRINKINGS = 16, 2
# Shrinking by verdicts alone ends up to this factor farther out than the design point.
_SLACK = 1.5
# A region is checked this far beyond the horizon, so that a small fall of pf changes nothing.
_SPARE = 0.5
# The runs beyond a new switch lie this many standard deviations past it.
_PAST_SWITCH = 0.2


class FollowUp:
    """Of one run of an event. Any step may raise `OutOfRuns`."""

    def __init__(self, event: Event, budget: Budget, row: int, rng: np.random.Generator) -> None:
        self.event, self.view, self.budget, self.rng = event, event.view, budget, rng
        self.log, self.row = budget.log, row
        self._made = {self._point(row).tobytes(): row}
        self._width = max(budget.batch, settings.LEAST_BATCH)
        # The first failure matters however far out it is.
        self._first = not (self.view.has_failed or event.well_known)

    def _point(self, row: int) -> Array:
        return self.view.lower(self.log.points[[row]])[0]

    def _run(self, u: Array) -> Indices:
        """Run the points that it has not run yet, and give the numbers of all of them."""
        if new := {key: point for point in u if (key := point.tobytes()) not in self._made}:
            points = np.array(list(new.values()))
            requests = [(self.event, points), (self.event, self._fillers(len(new)))]
            rows, fillers = self.budget.run(requests, "probes", far=True)
            self._made |= zip(new, rows, strict=True)
            self.log.teaches[fillers] = self.log.g[fillers] > 0
            self.log.teaches[fillers] |= self.view.surrogate.foresees(fillers)
        return np.array([self._made[point.tobytes()] for point in u], dtype=int)

    def _fillers(self, count: int) -> Array:
        """Points for the workers that a step of so many runs leaves idle, where there is doubt."""
        pool, idle = self.event.pool, min(self.budget.whole(count), self.budget.left) - count
        if self.budget.batch <= settings.LEAST_BATCH or idle <= 0:
            return pool.points[:0]
        return pool.points[self.rng.choice(len(pool), int(idle), False, pool.chances(True))]

    def _g(self, u: Array) -> Array:
        rows = self._run(u)
        return self.log.g[rows]

    @property
    def rows(self) -> Indices:
        return np.array(list(self._made.values()))

    def _flat(self, g: float) -> bool:
        return bool(np.isinf(g) or np.count_nonzero(self.log.g == g) > 1)

    def _entry(self, end: Array) -> tuple[Array, Array | None]:
        """A failure point near where the line to `end` enters failure, and a safe one before it."""
        last = self._g(end[None])[0]

        def halvings(g: float) -> int:
            return _HALVINGS * (1 + (self._flat(g) or 0 < abs(g - last) < _LEVEL * abs(last)))

        found = find_crossing(self._g, end, last, halvings, self._width)
        return found.failing, found.safe

    def _by_slopes(self, point: Array, outwards: bool) -> Plane | None:
        """The steps lead away from the limit state, so that they stay on the point's own branch.

        Steps along the axes would leave g unchanged wherever a variable has no effect, which the
        surrogate would take for a plateau. Two more than a plane needs show how good the plane is.
        """
        dimension = len(point)
        count = self.budget.whole(dimension + 2)
        turns = math.ceil(count / dimension)
        axes = np.vstack([rotation(dimension, self.rng) for _ in range(turns)])[:count]
        axes *= np.where((axes @ point < 0) == outwards, -1, 1)[:, None]
        steps = _STEP * np.where(np.arange(count) < dimension, 1, np.arange(count) / count + 1)
        g, around = self._g(point[None])[0], point + steps[:, None] * axes
        many = dimension > settings.MANY_VARIABLES
        if many and (far := self._far_by_sketch(point, g, axes[:_SKETCH])):
            return far
        values = self._g(around)
        plane = tangent_plane(point, g, axes[:dimension], _STEP, values[:dimension])
        if plane is None:
            return None
        misfits = (values / plane.slope - plane.distance(around))[dimension:]
        tilt = np.linalg.norm(misfits[np.isfinite(misfits)]) / math.sqrt(len(misfits)) / _STEP
        return dataclasses.replace(plane, error=float(tilt * np.linalg.norm(point)))

    def _far_by_sketch(self, point: Array, g: float, axes: Array) -> Plane | None:
        """A plane across the line to the point, if a few slopes put the region far out."""
        length = float(np.linalg.norm(point))
        if self._first or self._width > len(point) / 2:
            return None
        steps = np.vstack([point / length, axes[:-1]])
        if not np.isfinite(values := self._g(point + _STEP * steps)).all():
            return None
        along, *others = (values - g) / _STEP
        across = np.array(others) - along * steps[1:] @ steps[0]
        slope = math.sqrt(along**2 + len(point) * np.mean(across**2))
        distance = (g - along * length) / (slope or math.inf) / _SKETCH_ERROR
        return Plane(point / length, distance, 0.0) if distance > self.event.horizon else None

    def _by_verdicts(self, point: Array) -> Plane:
        """Set to 0 the variables that the failure doesn't need, and move towards the origin."""
        for _ in range(_SHRINKINGS):
            used = self.rng.permutation(np.flatnonzero(point))
            if len(used) < 2:
                break
            groups = np.zeros((min(len(used), _GROUPS), len(point)), dtype=bool)
            groups[np.arange(len(used)) % len(groups), used] = True
            needless = groups[self._g(point * ~groups) <= 0].any(axis=0)
            # Variables that can each be spared may not all be spared together.
            trials = np.array([np.where(needless, share * point, point) for share in (0, 0.5)])
            if not needless.any() or not len(failing := trials[self._g(trials) <= 0]):
                break
            point = self._entry(failing[0])[0]
        length = float(np.linalg.norm(point)) or 1.0
        return Plane(point / length, length / _SLACK, 0.0)

    def _meets_failure(self, plane: Plane) -> bool:
        """Whether any run fails just beyond the plane, or at the horizon if that is nearer."""
        distance = min(plane.beta, self.event.horizon + _SPARE)
        reach = plane.beta < self.event.horizon
        u = probes.across(plane.normal, distance, reach, self._width, self._scores, self.rng)
        return bool(np.any(self._g(u) <= 0))

    def _scores(self, u: Array) -> Array:
        return self.view.believe(u).score

    def _origin_fails(self) -> bool:
        """No line from the origin then enters failure, and the plain draws meet every region."""
        origin = np.zeros((1, self.view.dimension))
        return bool(self.event.pool.plain and self._scores(origin)[0] <= 0)

    def failure(self) -> bool:
        """Account for the failure point. Says whether the surrogate has a new region to learn."""
        log, surrogate = self.log, self.view.surrogate
        if self._origin_fails():
            log.teaches[self.row] = True
            return False
        entry, before = self._entry(self._point(self.row))
        (row,) = self._run(entry[None])
        # Where the surrogate is unsure, a run with no slope is just what its classifier needs.
        unsure = self._flat(log.g[row]) and (self._first or self._scores(entry[None])[0] < 1)
        # And one that has led the rounds to a first failure by itself needs no more than this one.
        unsure |= self._first and self.event.predicts_failure and not self.event.searched.horizon
        # An entry whose value is far too low has failed for another cause than the known one.
        odd = not self._flat(log.g[row]) and surrogate.falls_unforeseen(np.array([row]))[0]
        known = not self._first and surrogate.foresees(np.array([row]))[0]
        if not odd and (unsure or known):
            log.teaches[self.rows] = True
            return False
        plane = None
        if not self._flat(log.g[row]):
            plane = self._by_slopes(entry, outwards=True)
        elif before is not None and surrogate.falls_unforeseen(self._run(before[None]))[0]:
            plane = self._by_slopes(before, outwards=False)
        # Beyond a jump, the slopes mislead: their plane has the origin fail, or fails nowhere.
        misled = plane is not None and plane.beta <= 0
        if plane is None or misled:
            if misled and self.switch():
                return True
            plane = self._by_verdicts(entry)
        if not (self._first or self._meets_failure(plane)):
            if plane.beta - plane.error >= self.event.horizon:
                self._set_aside(plane)
                return False
            if plane.slope and plane.beta < self.event.horizon and self.switch():
                return True
        log.teaches[self.rows] = True
        if not self._first:
            surrogate.suspect_branch(self.rows)
        return True

    def _set_aside(self, plane: Plane) -> None:
        """Note, for each failure point of this region, how far out the region lies at least."""
        log, rows = self.log, self.view.rows
        # Only a plane from all the slopes says where else the region lies.
        beyond = plane.distance(self.view.lower(log.points[rows])) <= 0
        rows = rows[(log.g[rows] <= 0) & (np.isin(rows, self.rows) | (beyond & (plane.slope > 0)))]
        distance = min(plane.beta, self.event.horizon + _SPARE)
        log.beyond[rows] = np.maximum(log.beyond[rows], distance)

    def switch(self, ends: Array | None = None) -> bool:
        """Look for a switch, and learn the model beyond it.

        It is looked for between the `ends`, which are normal scores, or else on the run's line.
        """
        log, view, features = self.log, self.view, self.view.surrogate.features
        large = 1e3 * (log.typical_g or 1.0)

        def g(z: Array) -> Array:
            values = self._g(view.lower(features.points(z)))
            return np.nan_to_num(values, nan=np.nan, posinf=large, neginf=-large)

        if ends is None:
            # A safe run may be the edge of something farther out, so its line goes to the horizon.
            end = self._point(self.row)
            end *= max(self.event.horizon / np.abs(end).max(), 1) if log.g[self.row] > 0 else 1
            ends = features.scores(view.lift(np.array([0 * end, end])))
            values = np.clip([view.believe(0 * end[None]).g[0], *self._g(end[None])], -large, large)
        else:
            values = g(ends)
        # Most of these searches end after two rounds, so those are small unless there is a cluster.
        width = self._width if self._width > settings.LEAST_BATCH else 2
        found = jumps.find_switch(g, ends, values, width, self.rng)
        if found is None or abs(found.place) > self.event.horizon or features.has(found):
            # The safe runs beside a new failure point would make it seem foreseen.
            log.teaches[self.rows] |= np.all(log.g[self.rows] > 0)
            return False
        view.surrogate.add_switch(found)
        score = found.place + math.copysign(_PAST_SWITCH, found.place)
        count = self.budget.whole(state_runs(view.dimension))
        beyond = self._run(in_state(view, found.column, score, count, self.rng))
        log.teaches[[self.row, *beyond]] = True
        return True
