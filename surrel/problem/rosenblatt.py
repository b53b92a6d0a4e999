"""A chaospy joint distribution, through the Rosenblatt transform, and the checks it must pass."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.distributions.libraries import chaospy_parts, is_count
from surrel.problem.variable import Variable, measure_tail

_ADVICE = "Use surrel.copula, or parameters that are formulas of other variables."
# A point must come back this near, in standard deviations. At beta = 5 that is 1% of pf.
_ROUND_TRIP = 2e-3
# The round trip is tried on this many points, out to this distance from the medians.
_POINTS, _RADIUS = 256, 4.0
# Each margin's tails are integrated at these normal scores, in batches of evenly spread points.
# They may miss by this share, and by five times the error that the batches show.
_LEVELS, _BATCHES, _BATCH, _MARGIN_SLACK = (-3.5, -1.0, 1.0, 3.5), 8, 256, 0.01


def _check_copula(dist: Any) -> None:
    """A copula must leave each margin as it was given.

    The tail of entry k is the mean, over the other entries, of its conditional tail.
    """
    from scipy.stats import qmc

    size = len(dist)
    # Wider than the standard normal, to reach the points at which a tail is likely.
    spread = math.sqrt(1 + 3 / (size - 1))
    even = [qmc.Sobol(size, rng=batch).random(_BATCH) for batch in range(_BATCHES)]
    u = np.clip(spread * special.ndtri(np.vstack(even).T), -7, 7)
    log_weights = math.log(spread) - u**2 * (1 - spread**-2) / 2
    x = dist.inv(special.ndtr(u))
    for level in _LEVELS:
        bounds = dist._parameters["dist"].inv(np.full(size, special.ndtr(level)))
        for k in range(size):
            moved = x.copy()
            moved[k] = bounds[k]
            below = dist.fwd(moved)[k]
            # Only the entries that are drawn before this one count, and they come first.
            earlier = np.array(dist._rotation[: list(dist._rotation).index(k)], dtype=int)
            terms = (below if level < 0 else 1 - below) * np.exp(log_weights[earlier].sum(axis=0))
            ratios = terms.reshape(_BATCHES, -1).mean(axis=1) / special.ndtr(-abs(level))
            error = ratios.std(ddof=1) / math.sqrt(_BATCHES)
            if not abs(ratios.mean() - 1) <= _MARGIN_SLACK + 5 * error:
                raise InputError(
                    "chaospy's copula does not keep the margins that it was given: a tail of entry "
                    f"{k} has {ratios.mean():.3g} times its probability. {_ADVICE}"
                )


class JointVector(Variable):
    """A vector whose k-th entry is the quantile of its law given the entries before it."""

    def __init__(self, dist: Any) -> None:
        if is_count(dist):
            raise InputError(
                "this joint distribution holds a discrete one, which chaospy would make "
                "continuous. Give that variable by itself, or as surrel.discrete."
            )
        self._dist = dist
        self.dimension = len(dist)
        self.shape = (len(dist),)
        trips = [partial(self._along, axis) for axis in np.eye(self.dimension)]
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            # chaospy takes probabilities, and Phi(z) is too near 1 to tell z past 7.5.
            low, high = (
                min(7.5, *(abs(measure_tail(trip, lambda z: z, side)[0]) for trip in trips))
                for side in (-1.0, 1.0)
            )
            self.reach = (-low, high)
            if min(low, high) < 1:
                raise InputError(
                    "chaospy can't invert this joint distribution. It must be continuous, and "
                    f"hold every distribution that its parts depend on, each once. {_ADVICE}"
                )
            self._check_round_trip()
            self._check_margins()

    def _along(self, axis: Array, z: Array) -> Array:
        x = self._dist.inv(special.ndtr(np.outer(axis, z)))
        return special.ndtri(self._dist.fwd(x)[np.argmax(axis)])

    def _check_round_trip(self) -> None:
        """Joint extremes lie away from the axes, where `reach` was measured."""
        z = np.random.default_rng(0).standard_normal((_POINTS, self.dimension))
        radii = np.linspace(0, min(_RADIUS, -self.reach[0], self.reach[1]), _POINTS)
        z *= (radii / np.linalg.norm(z, axis=1))[:, None]
        misses = np.abs(self.to_normal(self.from_normal(z)) - z)
        if not misses.max() < _ROUND_TRIP:
            raise InputError(
                "chaospy's inverse of this joint distribution is wrong: a point does not come "
                f"back from it, but moves by {misses.max():.2g} standard deviations. {_ADVICE}"
            )

    def _check_margins(self) -> None:
        import chaospy

        for part in chaospy_parts(self._dist):
            if isinstance(part, chaospy.MvStudentT):
                raise InputError(
                    "chaospy's MvStudentT mixes independent variables, so neither its margins nor "
                    f"its joint tails are Student's. {_ADVICE}"
                )
            if isinstance(part, chaospy.CopulaDistribution):
                _check_copula(part)

    def from_normal(self, z: Array) -> Array:
        if not len(z):
            return np.empty(z.shape)
        return np.asarray(self._dist.inv(special.ndtr(np.clip(z, *self.reach)).T), dtype=float).T

    def to_normal(self, x: Array) -> Array:
        z = np.full(x.shape, np.nan)
        if (known := np.isfinite(x).all(axis=1)).any():
            z[known] = special.ndtri(self._dist.fwd(x[known].T)).T
        return np.where(np.isfinite(z), z, np.nan)

    def __repr__(self) -> str:
        return repr(self._dist)
