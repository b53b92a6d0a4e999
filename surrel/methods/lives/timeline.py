"""The instants that stand for a life, and the paths of the variables that change in it."""

import math
from functools import cached_property

import numpy as np

from surrel._types import Array, Indices
from surrel.problem.observations import Observation
from surrel.problem.problem import Problem
from surrel.problem.timing import ends_of, period_of, score_of, time_of

# The fewest instants of a life, and those in one correlation time of a process.
_LEAST, _PER_CORRELATION_TIME = 32, 3
# A grid with more instants than this is not refined.
_MOST = 1200
# The grid is fine enough if twice its instants add less than this share to pf.
FINE = 0.015
# With each halving of the steps, the error of an exponential kernel falls by only the root of 2. So
# what is left is this many times the last gain.
_ROUGH_REST = 2.5


class Timeline:
    """A problem with no time has one instant.

    A point of one instant is in the problem's own standard normal space, where t is a variable. A
    head is such a point with one more coordinate for each measurement.

    Attributes
    ----------
    times
        The instants.
    clock, varying
        The column of t, and those that change with time.
    survived
        The time until which the structure is known to have stood, or -inf.
    observations
        All others.
    """

    def __init__(self, problem: Problem, times: Array | None = None) -> None:
        self.problem, self.time, self.dimension = problem, problem.time, problem.dimension
        self.clock = slice(0) if self.time is None else problem.space.columns["t"]
        self.varying = list(problem.timings)
        self.observations = [each for each in problem.known if each.survived is None]
        survivals = [each.survived for each in problem.known if each.survived is not None]
        self.survived: float = max(survivals, default=-math.inf)
        self.width = self.dimension + sum(each.of is not None for each in self.observations)
        self.times = self._first_times() if times is None else times

    def _first_times(self) -> Array:
        if (time := self.time) is None:
            return np.zeros(1)
        timings = self.problem.timings.values()
        lengths = [time.step, *(each.length for each in timings if each.kernel is None)]
        own = [0.0, max(self.survived, 0), *(each.at for each in self.observations)]
        marks = np.concatenate([own, *(ends_of(length, time.end) for length in lengths)])
        marks = marks[np.unique((marks / time.end).round(9), return_index=True)[1]]
        steps = [each.length / _PER_CORRELATION_TIME for each in timings if each.kernel]
        parts = np.ceil(np.diff(marks) / min([time.end / _LEAST, *steps]) - 1e-9).astype(int)
        spans = zip(marks, marks[1:], parts, strict=False)
        return np.concatenate([[0.0], *(np.linspace(a, b, n + 1)[1:] for a, b, n in spans)])

    def __len__(self) -> int:
        return len(self.times)

    @property
    def can_refine(self) -> bool:
        return self.time is not None and len(self) <= _MOST

    def refined(self) -> "Timeline":
        """With a further instant in each step. Uneven places don't fall in with a seasonal load."""
        shares = np.random.default_rng(len(self)).uniform(0.35, 0.65, len(self) - 1)
        times = np.sort(np.append(self.times, self.times[:-1] + shares * np.diff(self.times)))
        return Timeline(self.problem, times)

    def error(self, gain: float) -> float:
        """The share of pf that this grid may leave out, if the last refinement gained so much."""
        rough = any(each.kernel == "exponential" for each in self.problem.timings.values())
        return max(gain, 0.0) * (_ROUGH_REST if rough else 1)

    @cached_property
    def ends(self) -> Array:
        """Of the periods."""
        return self.times if self.time is None else ends_of(self.time.step, self.time.end)

    @cached_property
    def periods(self) -> Indices:
        """That of each instant."""
        return period_of(self.times, 1.0 if self.time is None else self.time.step)

    @cached_property
    def past(self) -> int:
        """The number of instants that the structure is known to have survived."""
        return int(np.count_nonzero(self.times <= self.survived * (1 + 1e-9)))

    def instant_of(self, observation: Observation) -> int:
        return int(np.argmin(np.abs(self.times - (observation.at or 0))))

    def error_columns(self) -> list[int]:
        """For each observation, the column of a head that a measurement reads."""
        counts = np.cumsum([each.of is not None for each in self.observations], dtype=int)
        return (self.dimension - 1 + counts).tolist()

    @cached_property
    def _correlations(self) -> list[Array]:
        timings = self.problem.timings.values()
        matrices = {each: each.correlation(self.times) for each in set(timings)}
        return [matrices[each] for each in timings]

    @cached_property
    def _factors(self) -> list[Array]:
        """They turn independent normals into paths. Only terms with no variance are left out."""
        found = {}
        for matrix in {id(each): each for each in self._correlations}.values():
            sizes, shapes = np.linalg.eigh(matrix)
            found[id(matrix)] = (shapes * np.sqrt(np.abs(sizes)))[:, sizes > 1e-10].T
        return [found[id(each)] for each in self._correlations]

    @property
    def terms(self) -> int:
        """The independent normals behind all paths."""
        return sum(map(len, self._factors))

    def paths(self, z: Array) -> Array:
        """`(n, instants, varying)` normal scores, from `(n, terms)` independent ones."""
        found, start = np.empty((len(z), len(self), len(self.varying))), 0
        for place, factor in enumerate(self._factors):
            found[:, :, place] = z[:, start : (start := start + len(factor))] @ factor
        return found

    def paths_through(self, heads: Array, instants: Indices, rng: np.random.Generator) -> Array:
        """Random paths, given that each has its head's values at one instant."""
        paths, rows = self.paths(rng.standard_normal((len(heads), self.terms))), range(len(heads))
        for place, (column, matrix) in enumerate(
            zip(self.varying, self._correlations, strict=True)
        ):
            gaps = heads[:, column] - paths[rows, instants, place]
            paths[:, :, place] += gaps[:, None] * matrix[instants]
        return paths

    def time_at(self, points: Array) -> Array:
        """The time of each point, within the life."""
        if self.time is None:
            return np.zeros(len(points))
        return time_of(points[:, self.clock.start], self.time.end)

    def at_time(self, heads: Array, times: Array | float) -> Array:
        """The points of these heads, with t set."""
        u = heads[..., : self.dimension].copy()
        if self.time is not None:
            u[..., self.clock.start] = score_of(times, self.time.end)
        return u

    def instants(self, heads: Array, paths: Array) -> Array:
        """`(n, instants, dimension)`: every point of each life."""
        shape = (len(heads), len(self), heads.shape[1])
        u = self.at_time(np.broadcast_to(heads[:, None], shape), self.times)
        u[:, :, self.varying] = paths
        return u
