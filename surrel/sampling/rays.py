"""Where straight lines cross the limit state, found for all of the lines at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surrel._types import Array, Indices

# g on the lines `rows`, each at its own distance.
AlongLines = Callable[[Indices, Array], Array]

# The search for a root ends when its bracket is this narrow, in standard deviations. For a smooth
# g, interpolation within the bracket then makes the error about a hundred times smaller.
TOLERANCE = 0.01
# A generous allowance for one line's roots, when calls are budgeted.
ROOT_CALLS = 10
# The grid is refined if this share of pf lies on lines with a safe gap narrower than its spacing.
_CROWDED = 0.02
# Each refinement divides the spacing by this. Two of them make a line cost about six times as much.
_REFINEMENT = 2.5


@dataclass(frozen=True)
class Segments:
    """The segments that fail: each on line `rows`, from `low` to `high`; `rows` is sorted."""

    rows: Indices
    low: Array
    high: Array


def from_origin(values: Callable[[Array], Array], directions: Array) -> AlongLines:
    """g along rays that leave the origin in these unit directions."""
    return lambda rows, distances: values(distances[:, None] * directions[rows])


def crossings(
    values: AlongLines, rows: Indices, safe: tuple[Array, Array], failed: tuple[Array, Array]
) -> Array:
    """A root on each line, between a safe and a failed `(distance, g)`.

    These are secant steps with the safeguards of Brent's method. Unlike scipy's vectorised
    solver, it reuses the ends' values and starts with a secant, so a plane takes two calls.
    """
    # Row 0 is the safe end, and row 1 the failed one.
    ends, at_ends = (np.array(pair, dtype=float) for pair in zip(safe, failed, strict=True))
    lines = np.arange(len(rows))
    side = np.argmin(np.abs(at_ends), axis=0)
    previous, at_previous = ends[1 - side, lines], at_ends[1 - side, lines]
    last_steps = np.full((2, len(rows)), np.inf)
    while len(live := np.flatnonzero(np.abs(ends[1] - ends[0]) > 1.01 * TOLERANCE)):
        here, g = ends[side[live], live], at_ends[side[live], live]
        span = ends[1 - side[live], live] - here
        with np.errstate(all="ignore"):
            ahead = np.sign(span) * (previous[live] - here) * (g / (g - at_previous[live]))
        # A step of at least the tolerance passes a root that is nearer, and closes the bracket.
        step = np.maximum(ahead, TOLERANCE)
        trusted = (ahead >= 0) & (step < np.abs(span)) & (step < last_steps[0, live] / 2)
        step = np.where(trusted & np.isfinite(at_previous[live]), step, np.abs(span) / 2)
        there = here + np.sign(span) * step
        found = values(rows[live], there)
        last_steps[:, live] = last_steps[1, live], step
        previous[live], at_previous[live] = here, g
        side[live] = found <= 0
        ends[side[live], live], at_ends[side[live], live] = there, found
    with np.errstate(all="ignore"):
        share = at_ends[0] / (at_ends[0] - at_ends[1])
    return ends[0] + np.where(np.isfinite(at_ends).all(axis=0), share, 0.5) * (ends[1] - ends[0])


def on_grid(values: AlongLines, grid: Array) -> Array:
    """g at `(lines, k)` distances, in one batch."""
    rows = np.arange(len(grid)).repeat(grid.shape[1])
    return values(rows, grid.ravel()).reshape(grid.shape)


def failing_segments(values: AlongLines, grid: Array, g: Array) -> Segments:
    """Every segment that fails, from g at `(lines, k)` rising distances.

    A line that fails at an end of the grid is assumed to fail everywhere beyond that end.
    """
    changes = np.diff(np.pad(g <= 0, ((0, 0), (1, 1))).astype(int), axis=1)
    rows, columns = np.nonzero(changes)
    bounds = np.where(columns == 0, -np.inf, np.inf)
    inner = (columns > 0) & (columns < grid.shape[1])
    lines, after = rows[inner], columns[inner]
    entering = (changes[lines, after] > 0).astype(int)
    safe, failed = (lines, after - entering), (lines, after - 1 + entering)
    bounds[inner] = crossings(values, lines, (grid[safe], g[safe]), (grid[failed], g[failed]))
    return Segments(rows[::2], bounds[::2], bounds[1::2])


@dataclass
class Scanner:
    """Each line's probability of failure, from an even grid with a random offset.

    The grid finds a segment that is shorter than its spacing only with a probability of length /
    spacing. Each segment found is divided by that probability, which keeps the mean unbiased.
    This does not work where segments lie close together. The spacing is then made smaller for all
    further lines, at most `refinements` times.
    """

    spacing: float
    refinements: int = 2

    def __call__(
        self,
        values: AlongLines,
        masses: Callable[[Segments], Array],
        span: tuple[float, float],
        count: int,
        rng: np.random.Generator,
        at_zero: float | None = None,
    ) -> Array:
        """Each line's sum of `masses`, up to the last line that fails.

        `at_zero` is g at distance 0, if it is known and is the same on all lines.
        """
        while True:
            steps = np.arange(math.ceil((span[1] - span[0]) / self.spacing) + 1)
            grid = span[0] + self.spacing * (steps + rng.random((count, 1)))
            g = on_grid(values, grid)
            if at_zero is not None:
                front = (0, 0), (1, 0)
                grid, g = np.pad(grid, front), np.pad(g, front, constant_values=at_zero)
            found = failing_segments(values, grid, g)
            chances = np.clip(found.high - found.low, TOLERANCE, self.spacing) / self.spacing
            totals = np.bincount(found.rows, masses(found) / chances).astype(float)
            same_line = np.flatnonzero(np.diff(found.rows) == 0)
            close = found.low[same_line + 1] - found.high[same_line] < self.spacing
            crowded = totals[np.unique(found.rows[same_line[close]])].sum()
            if not self.refinements or crowded <= _CROWDED * totals.sum():
                return totals
            self.spacing, self.refinements = self.spacing / _REFINEMENT, self.refinements - 1
