"""A dependent chaospy joint distribution, through the Rosenblatt transform."""

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.variable import Variable, measure_tail


class Joint(Variable):
    """A vector whose k-th entry is the quantile of its law given the entries before it."""

    def __init__(self, dist: Any) -> None:
        if dist.interpret_as_integer:
            raise InputError("only continuous chaospy distributions can be used.")
        self._dist = dist
        self.dimension = len(dist)
        self.shape = (len(dist),)
        trips = [partial(self._round_trip, axis) for axis in np.eye(self.dimension)]
        # chaospy takes probabilities, and Phi(z) is too near 1 to tell z past 7.5.
        low, high = (
            min(7.5, *(abs(measure_tail(trip, lambda z: z, side)[0]) for trip in trips))
            for side in (-1.0, 1.0)
        )
        self.reach = (-low, high)
        if min(low, high) < 1:
            raise InputError(
                "chaospy can't invert this joint distribution. It must be continuous, "
                "and hold every distribution that its parts depend on, each once."
            )

    def _round_trip(self, axis: Array, z: Array) -> Array:
        x = self._dist.inv(special.ndtr(np.outer(axis, z)))
        return special.ndtri(self._dist.fwd(x)[np.argmax(axis)])

    def from_normal(self, z: Array) -> Array:
        return np.asarray(self._dist.inv(special.ndtr(np.clip(z, *self.reach)).T), dtype=float).T

    def __repr__(self) -> str:
        return repr(self._dist)
