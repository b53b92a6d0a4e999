"""A fixed surrogate made ready for an audit: its bias taken out, and its regions checked."""

import math

import numpy as np

from surrel._types import Array, Mask
from surrel.methods.design_points.boundary import find_crossing
from surrel.methods.design_points.on_surrogate import (
    STRIDES,
    approach,
    density_at,
    distinct,
    region_of,
)
from surrel.methods.hybrid import probes
from surrel.methods.hybrid.fixed.audit import AuditPool
from surrel.methods.hybrid.fixed.correction import Pairs
from surrel.methods.hybrid.fixed.error_model import ErrorModel
from surrel.sampling.density import Density, Isotropic, Mixture

# The share of a pool that is drawn far and wide.
_DEFENSIVE = 0.1
# The most starts of the search for the surrogate's regions, and the most entries of their gradients
# together. Both limit time.
_STARTS, _ENTRIES = 12, 2000
# The halvings of the line from the origin to a start.
_HALVINGS = 6


class Calibrated:
    """The surrogate as the true runs so far show it, out to `radius`.

    The levels may have missed a region in which the surrogate fails, so the surrogate is searched
    for more. A polynomial often fails in the far tails where the true model does not. So a region
    that holds no failed run is tested with two runs, if `calls` allows, and is safe if both are.
    """

    def __init__(
        self, pairs: Pairs, levels: Density, radius: float, calls: float, rng: np.random.Generator
    ) -> None:
        dimension = pairs.model.dimension
        self._pairs, self._levels, self._radius = pairs, levels, radius
        self._wide = Isotropic(dimension, math.sqrt(1 + radius**2 / dimension))
        self._points: Array = np.empty((0, dimension))
        self._real: Mask = np.empty(0, dtype=bool)
        self.errors = self.fit_errors()
        self._find_regions(calls, rng)
        self.errors = self.fit_errors()

    @property
    def design_points(self) -> Array:
        """The design point of each region that is not known to be false."""
        return self._points[self._real]

    @property
    def density(self) -> Density:
        parts = [self._levels]
        if len(self.design_points):
            parts.append(density_at(self.design_points))
        shares = [(1 - _DEFENSIVE) / len(parts)] * len(parts)
        return Mixture([self._wide, *parts], [_DEFENSIVE, *shares])

    def _masked(self, u: Array, guess: Array) -> Array:
        if self._real.all():
            return guess
        return np.where(self._real[region_of(self._points, u)], guess, np.inf)

    def __call__(self, u: Array) -> Array:
        return self._masked(u, self._pairs.surrogate(u)) - self.errors.threshold

    def fit_errors(self) -> ErrorModel:
        """The error model from all the runs made by now."""
        u, guess, g = self._pairs.arrays()
        return ErrorModel.fit(self._masked(u, guess), g <= 0, np.exp(self.density.log_weights(u)))

    def pool(self, size: int, rng: np.random.Generator) -> tuple[AuditPool, Array]:
        """A fresh pool, and the surrogate's values over it before the bias is taken out."""
        density = self.density
        u = density.sample(size, rng)
        # Points this far out carry nothing, and are where a solver is apt to break down.
        u = u[np.abs(u).max(axis=1) < max(self._radius + 1.5, 7.0)]
        guess, ratios = self._masked(u, self._pairs.surrogate(u)), np.exp(density.log_weights(u))
        wrong = self.errors.wrong(guess, ratios)
        return AuditPool(u, ratios / size, guess - self.errors.threshold, wrong), guess

    def _find_regions(self, calls: float, rng: np.random.Generator) -> None:
        u, _, g = self._pairs.arrays()
        failed, dimension = u[g <= 0], u.shape[1]
        far = np.vstack(
            [each(dimension, self._radius, rng) for each in (probes.sphere, probes.corners)]
        )
        count = int(np.clip(_ENTRIES // dimension, 2, _STARTS))
        starts = probes.most_apart(far[self(far) <= 0], u[:0], count)
        starts = np.vstack([starts, failed[np.argsort(np.square(failed).sum(axis=1))[:2]]])
        if not len(starts):
            return
        starts = np.array(
            [find_crossing(self, start, -1.0, lambda _: _HALVINGS).failing for start in starts]
        )
        points = distinct(approach(self, starts, (*STRIDES, 1.0), np.zeros(dimension, dtype=bool)))
        lengths = np.linalg.norm(points, axis=1)
        points = points[lengths < max(self._radius, lengths[0] + 0.1)]
        real = np.zeros(len(points), dtype=bool)
        real[region_of(points, failed)] = True
        for tested, row in enumerate(np.flatnonzero(~real), start=1):
            if 2 * tested > calls or lengths[row] < 0.5:
                real[row] = True
                continue
            # Drawn afresh, so that a second calibration runs no point of the first.
            radii = lengths[row] + rng.uniform(0.2, 0.4) + np.array([0, 0.7])
            beyond = np.outer(radii / lengths[row], points[row])
            real[row] = not np.all(self._pairs.attempt(beyond) > 0)
        self._points, self._real = points, real | ~real.any()
