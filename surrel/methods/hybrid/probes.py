"""Probes: runs that look for failure regions where the surrogate sees none. Both hybrids use them.

Test planes measure how thorough a search has been. Each plane stands for a hidden way of failing.
A plane counts as found if some run lies beyond it, whatever that run was made for. Probes are then
chosen to find as many of the remaining planes as they can.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from surrel._types import Array, Mask

# A failure region with less than this share of pf is not worth looking for. It moves pf by a small
# part of the usual CoV of 5%.
NEGLIGIBLE_SHARE = 0.003
# Up to this many variables, a few probes on a sphere come near to every direction. They then find
# small and curved regions as well as planes.
FEW_VARIABLES = 3

# With this many test planes, a thoroughness near 97% is known to within half a percent.
_PLANES = 1500
# The shares of the test planes that depend on one variable only, and on `_FEW` variables. Many real
# ways of failing do so.
_ON_AXES, _ON_FEW, _FEW = 0.2, 0.3, 3
# The share that leans towards a known region, as the ways of failing under one load do.
_LEANING = 0.3
# The random points among which probes are chosen: on the sphere, and at the corners.
_ON_SPHERE, _AT_CORNERS = 1000, 600
# Normal numbers are multiplied by this and then cut off at 1. That puts four in five of a corner's
# coordinates at their limit.
_SHARPNESS = 4.0
# A coordinate at its limit is moved in by a random share, up to this. Exact corners would share
# coordinates, and so might share values of g, which the surrogate would take for a plateau.
_UNEVEN = 0.08
# A probe goes no more than this share of the way towards a known design point. Beyond that, a
# failure would most likely belong to the known region.
_ASIDE = 0.5
# Moving a point away from one region can move it towards another, so that is done this many times.
_PASSES = 3
# A test plane is part of a known region, and not hidden, if the point at this multiple of the
# region's design point lies beyond it.
_KNOWN = 1.1
# A corner that the surrogate expects to fail is moved towards the origin by this factor, up to this
# many times.
_DRAWN_IN, _DRAWINGS = 0.8, 4
# The cosine of 30 degrees.
_ALIKE = 0.866
# The spread of the runs that check a region before it is set aside. It takes them outside a sphere
# round the origin whose outside is as likely as pf.
_WIDER = 1.5
# The standard deviations by which the surrogate should call a probe safe.
SURE = 3.0
# One more probe is worth its run if it finds this share of all test planes. Some planes lie behind
# a known region or out of reach, and no number of probes finds those.
_WORTH_A_RUN = 0.005
# The chance that a region lies nearer than `nearest_planes` says.
_UNLIKELY = 0.05


def horizon(pf: float) -> float:
    """The distance beyond which a plane carries a negligible share of pf."""
    return float(-special.ndtri(NEGLIGIBLE_SHARE * min(max(pf, 1e-300), 1.0)))


def beta_at(distance: float) -> float:
    """The reliability index of the pf whose horizon lies at this distance."""
    return float(-special.ndtri(min(special.ndtr(-distance) / NEGLIGIBLE_SHARE, 0.5)))


def directions(points: Array) -> Array:
    return points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-9)


def most_apart(candidates: Array, visited: Array, count: int) -> Array:
    """Candidates in directions that no visited point, and no other chosen one, has covered."""
    units = directions(candidates)
    covered = (units @ visited.T).max(axis=1, initial=-np.inf)
    chosen = []
    for _ in range(min(count, len(candidates))):
        chosen.append(int(np.argmin(covered)))
        covered = np.maximum(covered, units @ candidates[chosen[-1]])
        covered[chosen[-1]] = np.inf
    return candidates[chosen]


def alike(points: Array, others: Array) -> Mask:
    """For each pair: whether their directions are within 30 degrees."""
    return directions(points) @ directions(others).T > _ALIKE


def apart(points: Array) -> Array:
    """The points, but for those whose direction is like an earlier one's."""
    return points[~np.any(np.tril(alike(points, points), -1), axis=1)]


def across(
    normal: Array,
    distance: float,
    beyond: bool,
    count: int,
    scores: Callable[[Array], Array],
    rng: np.random.Generator,
) -> Array:
    """Points of the plane at this distance that the surrogate calls safe, or just `beyond` it.

    Short of a region's tangent plane, they are spread wider than usual. They then meet a region
    that curves round the origin, which is far likelier than its plane. Beyond it, the first lie
    near the plane's design point, to meet a region that curves away.
    """
    z = rng.standard_normal((8 * count, len(normal)))
    z -= np.outer(z @ normal, normal)
    shares = np.resize(np.linspace(0, 1, count), len(z))[:, None]
    u = (
        z * shares + (distance + 1 - 0.8 * shares) * normal
        if beyond
        else _WIDER * z + distance * normal
    )
    return u[np.argsort(scores(u) <= 0, kind="stable")[:count]]


def sphere(dimension: int, radius: float, rng: np.random.Generator) -> Array:
    """Random points at the distance `radius`. No two are equal, even in one variable."""
    points = radius * directions(rng.standard_normal((_ON_SPHERE, dimension)))
    points = np.unique(points.round(9), axis=0)
    return points[rng.permutation(len(points))]


def corners(dimension: int, reach: float, rng: np.random.Generator) -> Array:
    """Random points near the corners of the cube that takes each variable out to `reach`.

    In more than a few variables, a failure region holds only a tiny part of the sphere that it just
    reaches. It holds a fair share of these corners. And no single variable goes beyond `reach`,
    where the model may mean nothing.
    """
    u = np.clip(rng.standard_normal((_AT_CORNERS // 2, dimension)) * _SHARPNESS, -1, 1) * reach
    u *= rng.uniform(1 - _UNEVEN, 1, u.shape)
    return np.vstack([u, -u])


@dataclass(frozen=True)
class Planes:
    """Two sets of unit normals, as rows. One is for choosing probes, and one for judging them.

    Probes find more of the planes that they were chosen for than of any others. So one set alone
    would make a search look more thorough than it is: 99% in place of 96%, in 50 variables.
    """

    choosing: Array
    judging: Array


def draw_planes(design_points: Array, rng: np.random.Generator, branches: int = 1) -> Planes:
    """Some of them lean towards the regions that are known.

    A further branch of a response is likely to be like the `branches` that it has shown. So each
    adds to the odds that a plane leans, and the lean turns towards what the regions have in common.
    """
    return Planes(*(_normals(design_points, rng, branches) for _ in range(2)))


def planes_towards(points: Array, rng: np.random.Generator) -> Planes:
    """Random planes at a distance of 1, each of which comes near to about half of the `points`."""
    count, dimension = points.shape
    taken = rng.random((_PLANES, count)) < 0.5
    taken[np.arange(_PLANES), rng.integers(count, size=_PLANES)] = True
    pulls = taken @ (points / np.maximum(np.sum(points**2, axis=1, keepdims=True), 1))
    normals = directions(pulls + directions(rng.standard_normal((_PLANES, dimension))))
    return Planes(normals, normals)


def nearest_planes(failing: Array, safe: Array, known: Array, rng: np.random.Generator) -> Array:
    """For each failure point, the distance under which its region's boundary is unlikely to lie.

    The boundary is taken to be a test plane that leaves all `safe` points on its safe side. Any
    distance is as likely as another beforehand. If no such plane is found, the distance is 0.
    """
    normals = np.vstack([_normals(known, rng) for _ in range(4)])
    lows, highs = (normals @ safe.T).max(axis=1, initial=0), failing @ normals.T
    distances = np.zeros(len(failing))
    for i, high in enumerate(highs):
        if (fits := high > lows).any():
            betas = np.linspace(lows[fits].min(), high.max(), 200)[:, None]
            shares = np.cumsum(np.sum((lows[fits] <= betas) & (betas <= high[fits]), axis=1))
            distances[i] = betas[np.searchsorted(shares, _UNLIKELY * shares[-1]), 0]
    return distances


def _some_of(points: Array, count: int, rng: np.random.Generator) -> Array:
    return points[rng.integers(len(points), size=count)]


def _normals(known: Array, rng: np.random.Generator, branches: int = 1) -> Array:
    dimension = known.shape[1]
    normals: Array = rng.standard_normal((_PLANES, dimension))
    few = normals[-int(_ON_FEW * _PLANES) :]
    few *= np.argsort(rng.random(few.shape), axis=1) < _FEW
    axes = np.arange(int(_ON_AXES * _PLANES))
    normals[axes] = 0
    normals[axes, rng.permutation(dimension)[axes // 2 % dimension]] = 1 - 2 * (axes % 2)
    normals = directions(normals)
    if len(known):
        share = branches * _LEANING / (1 + (branches - 1) * _LEANING)
        rows, units = rng.permutation(_PLANES)[: int(share * _PLANES)], directions(known)
        leans = units + (1 - 1 / branches) * units.mean(axis=0)
        normals[rows] += rng.uniform(0.3, 1.2, (len(rows), 1)) * _some_of(leans, len(rows), rng)
    return directions(normals)


@dataclass
class Search:
    """Chooses one round of probes.

    Attributes
    ----------
    scores
        The surrogate's margin at some points, in its own standard deviations.
    design_points
        Those of the known failure regions.
    safe
        Points at which the model is known to be safe. Probes join them as they are chosen.
    planes
        The test planes.
    reach
        How far out a probe may take a variable.
    """

    scores: Callable[[Array], Array]
    design_points: Array
    safe: Array
    planes: Planes
    reach: float
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self._candidates: Array | None = None

    def _unfound(self, normals: Array, beta: float) -> Array:
        """Those of the planes, at the distance `beta`, that no run has passed."""
        points = np.vstack([self.safe, _KNOWN * self.design_points])
        far = points[np.sum(points**2, axis=1) >= beta**2]
        return normals[~np.any(normals @ far.T >= beta, axis=1)]

    def thoroughness(self, beta: float) -> float:
        """The share of the test planes at the distance `beta` that some run has passed."""
        return 1 - len(self._unfound(self.planes.judging, beta)) / _PLANES

    def on_sphere(self, count: int, visited: Array, radius: float) -> Array:
        """Up to `count` probes at this distance, in other directions than the `visited` points."""
        if count <= 0:
            return self.safe[:0]
        u = sphere(self.safe.shape[1], radius, self.rng)
        u = u[(self.scores(u) > 0) & ~np.isin(u[:, 0], visited[:, 0])]
        u = most_apart(u, directions(visited), count)
        self.safe = np.vstack([self.safe, u])
        return u

    def at_level(self, count: int, reach: float) -> Array:
        """Up to `count` probes that take most variables out to `reach`, with unlike signs."""
        if count <= 0:
            return self.safe[:0]
        u = corners(self.safe.shape[1], reach, self.rng)
        u = u[self.scores(u) > 0]
        u = most_apart(u[np.argsort(-np.sum(u**2, axis=1))[: len(u) // 2 + 1]], u[:0], count)
        self.safe = np.vstack([self.safe, u])
        return u

    def needed(self, beta: float, thoroughness: float, most: int, branches: int = 1) -> int:
        """The probes at corners that it takes to reach this thoroughness.

        With so many `branches` found, a further one is that much likelier, and so is a miss.
        """
        thoroughness = 1 - (1 - thoroughness) / branches
        if self.thoroughness(beta) >= thoroughness:
            return 0
        passed = self._unfound(self.planes.judging, beta) @ self.at_corners(most, beta).T >= beta
        # After each further probe: the planes that are left, and those that it has found.
        left = len(passed) - np.logical_or.accumulate(passed, axis=1).sum(axis=0)
        found = -np.diff(left, prepend=len(passed))
        useful = np.flatnonzero(found * branches >= _WORTH_A_RUN * _PLANES).max(initial=-1) + 1
        return int(min(np.count_nonzero(left > (1 - thoroughness) * _PLANES) + 1, useful))

    def at_corners(self, count: int, beta: float) -> Array:
        """Up to `count` probes. Each finds the most planes that are left at the distance `beta`."""
        if not count:
            return self.safe[:0]
        if self._candidates is None:
            self._candidates = self._safe_corners()
        passes = self._unfound(self.planes.choosing, beta) @ self._candidates.T >= beta
        chosen: list[int] = []
        for _ in range(min(count, len(self._candidates))):
            counts = passes.sum(axis=0)
            counts[chosen] = -1
            chosen.append(int(np.argmax(counts)))
            passes = passes[~passes[:, chosen[-1]]]
        return self._candidates[chosen]

    def _safe_corners(self) -> Array:
        """Corners, moved away from the known regions, that the surrogate calls safe."""
        u, reach = corners(self.safe.shape[1], self.reach, self.rng), self.reach
        for point in [*self.design_points] * _PASSES:
            excess = np.maximum(u @ point / (point @ point + 1e-300) - _ASIDE, 0)
            u = u - np.outer(excess, point)
            limits = np.sign(u) * reach * self.rng.uniform(1 - _UNEVEN, 1, u.shape)
            u = np.where(np.abs(u) > reach, limits, u)
        if len(self.design_points):
            # Further candidates lie beside a known region, just short of its tangent plane.
            known = _some_of(self.design_points, len(u) // 2, self.rng)
            beside = u[: len(known)] * self.rng.uniform(0.4, 1, (len(known), 1))
            along = np.sum(beside * known, axis=1) / (np.sum(known**2, axis=1) + 1e-300)
            beside += (self.rng.uniform(_ASIDE, 1, len(known)) - along)[:, None] * known
            u = np.vstack([u, beside[np.abs(beside).max(axis=1) < reach]])
        # A known region may curve round to the corners.
        scores = self.scores(u)
        for _ in range(_DRAWINGS):
            if np.any(failing := scores <= 0):
                u[failing] *= _DRAWN_IN
                scores[failing] = self.scores(u[failing])
        # Where the surrogate is sure of safety, a failure is real news and seldom a false alarm.
        return u[scores > np.clip(np.median(scores), 0, SURE)]
