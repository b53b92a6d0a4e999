"""The events of an assessment.

A life has too many variables for cross entropy, and too many regions: one for each instant. So a
density is steered for single instants, in each of a few stretches of the life. It covers the time
too, and so finds a peak. A life is drawn by taking one instant from such a density, and the rest
from its own distribution, given that instant. Its weight allows for every instant through which it
could have been drawn, as in Owen, Maximov and Chertkov (2019).
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from surrel._types import Array, Indices
from surrel.methods.hybrid.adaptive.event import Event
from surrel.methods.hybrid.adaptive.pool import Pool
from surrel.methods.hybrid.adaptive.view import View
from surrel.methods.hybrid.lives.views import GoalView, LifeView
from surrel.methods.lives.timeline import FINE
from surrel.sampling.density import log_sum
from surrel.surrogates.kriging.surface import CERTAIN

# The instants in the lives of a usual pool and of the largest, and the most and least lives.
_USUAL_INSTANTS, _MOST_INSTANTS, _USUAL_LIVES, _LEAST_LIVES = 100_000, 700_000, 4000, 1000
# The curves come from so many batches, each of so many instants, of which this share is judged.
_CURVE_BATCHES, _CURVE_INSTANTS, _STEPPED = 30, 400_000, 0.08
# In them, an instant is favoured by this power of its share of the worst one's pf, down to this.
_FAVOUR, _FAINTEST = 0.7, 1e-6
# A stretch is known well enough if a run would have this CoV, or its estimate has the second.
_KNOWN, _GUIDE_COV = 0.2, 0.12
# Or if it has less than this share of the probability of the worst stretch.
_MINOR = 0.003
# A grid is judged by one with twice its instants, and at least these. Twice alone would add nothing
# to a peak that lies a quarter of a wide step off the grid.
_LEAST_FINER = 128
# No draw is nearer to an end of its stretch than this share of it.
_TINY = 1e-12


class Part(Event):
    """An event of a goal. It leaves the search and the follow-ups to the scout."""

    view: GoalView

    def __init__(self, view: GoalView, target_cov: float, least_tests: int) -> None:
        super().__init__(view, target_cov, least_tests)
        self.searches = False

    def _kept(self, pool: Pool) -> Pool:
        """No run is drawn where an observation that needs none is known not to hold."""
        if pool.weights @ pool.p > 0.4:
            return pool
        return Pool(pool.points, pool.weights * (pool.belief.score < CERTAIN), pool.belief)

    def _steered(self, rng: np.random.Generator) -> Pool:
        return self._kept(super()._steered(rng))

    def _sampled(self, size: int, rng: np.random.Generator) -> Pool:
        return self._kept(super()._sampled(size, rng))

    def _frozen(self) -> Callable[[Array], Array]:
        """No surrogate is kept. An earlier round is judged by its pf alone."""
        return lambda u: np.zeros(len(u))

    def final_pool(self, size: int, rng: np.random.Generator) -> Pool:
        return self._sampled(int(min(size, self._most_points)), rng)


class Guide(Part):
    """An instant in one stretch. It steers the lives, and has rounds while the surrogate is rough.

    Attributes
    ----------
    others
        The same goal in all stretches.
    """

    def __init__(self, view: GoalView, others: Sequence["Guide"]) -> None:
        super().__init__(view, _GUIDE_COV, 0)
        self.others = others

    @property
    def minor(self) -> bool:
        return self.pool.pf <= _MINOR * max(each.pool.pf for each in self.others)

    @property
    def on_target(self) -> bool:
        return self.minor or self.run_cov < _KNOWN or self.cov < _GUIDE_COV


class Lifetime(Part):
    """Whole lives.

    Attributes
    ----------
    error
        The share of pf that the grid may leave out.
    """

    view: LifeView

    def __init__(
        self, view: LifeView, guides: Sequence[Guide], target_cov: float, least_tests: int
    ) -> None:
        super().__init__(view, target_cov, least_tests)
        view.regrid(view.timeline)
        self.guides, self.error = guides, 0.0

    @property
    def _most_points(self) -> float:
        return max(_MOST_INSTANTS / len(self.view.timeline), 2 * _LEAST_LIVES)

    def _steered(self, rng: np.random.Generator) -> Pool:
        size = np.clip(_USUAL_INSTANTS // len(self.view.timeline), _LEAST_LIVES, _USUAL_LIVES)
        return self._sampled(int(size), rng)

    @property
    def _through(self) -> Indices:
        """The instants through which lives are drawn. A goal with no failure in it takes one."""
        view = self.view
        return np.arange(view.past, len(view.timeline)) if view.goal.fails else np.arange(1)

    @property
    def _shares(self) -> Array:
        """Each guide's pf, over that of the worst."""
        sizes = [each.pool.pf + 1e-300 for each in self.guides] if len(self.guides) > 1 else [1.0]
        return np.maximum(np.divide(sizes, max(sizes)), _FAINTEST)

    @property
    def _chances(self) -> Array:
        """Of each guide. The root serves both the sum over all periods and each by itself."""
        roots = np.sqrt(np.maximum(self._shares, _MINOR))
        return roots / roots.sum()

    def _drawn(self, size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Heads, paths, and places: the way along `_through` at which each life was drawn."""
        timeline, through = self.view.timeline, self._through
        numbers = rng.choice(len(self.guides), size, p=self._chances)
        heads = np.empty((size, timeline.width))
        for number in np.unique(numbers):
            own = numbers == number
            heads[own] = self.guides[number].density.sample(int(own.sum()), rng)
        within = np.minimum(special.ndtr(heads[:, timeline.clock.start]), 1 - _TINY)
        places = (numbers + within) / len(self.guides) * len(through)
        return heads, timeline.paths_through(heads, through[places.astype(int)], rng), places

    def _log_ratios(self, heads: Array, places: Array) -> Array:
        """The density of drawing these heads at these places, over their own."""
        count, through = len(self.guides), len(self._through)
        numbers, within = np.divmod(places / through * count, 1)
        u, found = heads.copy(), np.log(self._chances * count / through)[numbers.astype(int)]
        u[:, self.view.timeline.clock.start] = special.ndtri(np.maximum(within, _TINY))
        for number in np.unique(numbers):
            own = numbers == number
            found[own] -= self.guides[int(number)].density.log_weights(u[own])
        return found

    def _sampled(self, size: int, rng: np.random.Generator) -> Pool:
        timeline, (heads, paths, places) = self.view.timeline, self._drawn(size, rng)
        ratios, u = [], heads.copy()
        # A life keeps its fraction of the way from one instant to the next, as a further variable.
        for place, instant in enumerate(self._through):
            u[:, timeline.varying] = paths[:, instant]
            ratios.append(self._log_ratios(u, place + places % 1))
        points = np.hstack([heads, paths.reshape(size, -1)])
        return self._kept(Pool.of(points, -log_sum(np.array(ratios)), self.view.believe(points)))

    def first_failures(self, rng: np.random.Generator) -> tuple[Indices, Array]:
        """The instants at which weighted lives first fail, on the surrogate.

        One instant is cheap to judge, and a life is not. So many lives are drawn, and only some of
        those that fail at their own instant are stepped through.
        """
        view, through = self.view, self._through
        middles = [np.mean(each.view.stretch) for each in self.guides]
        logs = np.interp(view.timeline.times[through], middles, np.log(self._shares))
        favours = np.exp(-_FAVOUR * logs)
        firsts, weights, bar = [], [], 0.0
        size = int(
            np.clip(_CURVE_INSTANTS / len(view.timeline), _LEAST_LIVES / 2, _USUAL_LIVES * 2)
        )
        for _ in range(_CURVE_BATCHES):
            heads, paths, places = self._drawn(size, rng)
            points, sizes = np.hstack([heads, paths.reshape(size, -1)]), np.zeros(size)
            holds = view.holds_at(points, through[places.astype(int)])
            sizes[holds] = np.exp(-self._log_ratios(heads[holds], places[holds]))
            sizes *= favours[places.astype(int)]
            bar = bar or float(sizes.mean()) / _STEPPED
            if not np.any(kept := sizes > bar * rng.random(size)):
                continue
            failing = view.margins(points[kept]) <= 0
            ahead, stood = failing[:, view.past :], ~failing[:, : view.past].any(axis=1)
            sums = ahead @ favours
            firsts.append(view.past + ahead.argmax(axis=1))
            weights.append(stood * np.maximum(sizes[kept], bar) / np.where(sums, sums, np.inf))
        return np.concatenate([[0], *firsts]), np.concatenate([[0.0], *weights])

    def _lost(self, rng: np.random.Generator) -> float:
        """The share of pf that a finer grid adds."""
        view, grid, stride = self.view, self.view.timeline, 1
        while stride == 1 or len(view.timeline) < _LEAST_FINER:
            view.regrid(view.timeline.refined())
            stride *= 2
        pool = self._steered(rng)
        margins = view.margins(pool.points)[:, ::stride][:, grid.past * view.goal.given :]
        view.regrid(grid)
        weights = pool.weights * (pool.belief.score <= 0)
        return float(weights @ (margins.min(axis=1) > 0) / (weights.sum() or math.inf))

    def refine(self, rng: np.random.Generator) -> bool:
        """Add instants until more of them add little to pf. Says whether it has added any."""
        view, first = self.view, self.view.timeline
        while view.timeline.can_refine:
            self.error = view.timeline.error(self._lost(rng))
            if self.error < FINE:
                break
            view.regrid(view.timeline.refined())
            self.rounds = []
        return view.timeline is not first


class Scout(Event):
    """Failure at any one instant. It searches, and follows up surprises, for the `main` event."""

    def __init__(self, view: View, main: Event) -> None:
        super().__init__(view, main.target_cov, 0)
        self.main = main

    @property
    def cov(self) -> float:
        return self.main.cov

    @property
    def on_target(self) -> bool:
        return self.main.on_target

    @property
    def need(self) -> float:
        return self.main.need if self.main.estimate else math.inf
