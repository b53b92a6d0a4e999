"""The events of an assessment.

A life has too many variables for cross entropy, and too many regions: one for each instant. So a
density is steered for single instants, at a few times. A life is drawn by taking one instant from
such a density, and the rest from its own distribution, given that instant. Its weight allows for
every instant through which it could have been drawn, as in Owen, Maximov and Chertkov (2019).
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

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
# One instant is known well enough if a run would have this CoV, or its estimate has the second.
_KNOWN, _GUIDE_COV = 0.2, 0.12
# Or if it has less than this share of the probability of the worst instant.
_MINOR = 0.003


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
    """One instant. It steers the lives, and has rounds for as long as the surrogate is rough there.

    Attributes
    ----------
    others
        The same goal at all times.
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
    gain
        The share of pf that twice the instants were last seen to add.
    """

    view: LifeView

    def __init__(
        self, view: LifeView, guides: Sequence[Guide], target_cov: float, least_tests: int
    ) -> None:
        super().__init__(view, target_cov, least_tests)
        view.regrid(view.timeline)
        self.guides, self.gain = guides, 0.0

    @property
    def _most_points(self) -> float:
        return max(_MOST_INSTANTS / len(self.view.timeline), 2 * _LEAST_LIVES)

    def _steered(self, rng: np.random.Generator) -> Pool:
        size = np.clip(_USUAL_INSTANTS // len(self.view.timeline), _LEAST_LIVES, _USUAL_LIVES)
        return self._sampled(int(size), rng)

    def _ways(self) -> tuple[Indices, Indices, Array, Array]:
        """The instants through which lives are drawn: each with its guide, chance and rough pf."""
        timeline, guides = self.view.timeline, self.guides
        # A goal with no failure in it is drawn through one instant only.
        through = np.arange(*((self.view.past, len(timeline)) if self.view.goal.fails else (1,)))
        times, anchors = timeline.times[through], np.array([each.view.time for each in guides])
        # The root serves both the sum over all periods and each period by itself.
        sizes = [each.pool.pf + 1e-300 for each in guides] if len(guides) > 1 else [1.0]
        logs = np.interp(times, anchors, np.log(sizes))
        shares = np.exp(np.maximum(logs - logs.max(), math.log(_FAINTEST)))
        chances = np.sqrt(np.maximum(shares, _MINOR))
        nearest = np.argmin(np.abs(times[:, None] - anchors), axis=1)
        return through, nearest, chances / chances.sum(), shares

    def _drawn(self, size: int, rng: np.random.Generator) -> tuple[Indices, Array, Array]:
        """The way of each life, its head and its paths."""
        timeline, (through, nearest, chances, _) = self.view.timeline, self._ways()
        ways, heads = rng.choice(len(through), size, p=chances), np.empty((size, timeline.width))
        for number, guide in enumerate(self.guides):
            if count := int(np.sum(nearest[ways] == number)):
                heads[nearest[ways] == number] = guide.density.sample(count, rng)
        return ways, heads, timeline.paths_through(heads, through[ways], rng)

    def _sampled(self, size: int, rng: np.random.Generator) -> Pool:
        timeline, (through, nearest, chances, _) = self.view.timeline, self._ways()
        _, heads, paths = self._drawn(size, rng)
        ratios, u = np.empty((len(through), size)), heads.copy()
        for place, instant in enumerate(through):
            u[:, timeline.varying] = paths[:, instant]
            same = place and nearest[place] == nearest[place - 1] and not timeline.varying
            density = self.guides[nearest[place]].density
            ratios[place] = ratios[place - 1] if same else -density.log_weights(u)
        points = np.hstack([heads, paths.reshape(size, -1)])
        log_weights = -log_sum(ratios + np.log(chances)[:, None])
        return self._kept(Pool.of(points, log_weights, self.view.believe(points)))

    def first_failures(self, rng: np.random.Generator) -> tuple[Indices, Array]:
        """The instants at which weighted lives first fail, on the surrogate.

        One instant is cheap to judge, and a life is not. So many lives are drawn, and only some of
        those that fail at their own instant are stepped through.
        """
        view, (through, nearest, chances, shares) = self.view, self._ways()
        favours = shares**-_FAVOUR
        firsts, weights, bar = [], [], 0.0
        size = int(
            np.clip(_CURVE_INSTANTS / len(view.timeline), _LEAST_LIVES / 2, _USUAL_LIVES * 2)
        )
        for _ in range(_CURVE_BATCHES):
            ways, heads, paths = self._drawn(size, rng)
            points, sizes = np.hstack([heads, paths.reshape(size, -1)]), np.zeros(size)
            holds = view.holds_at(points, through[ways])
            for number, guide in enumerate(self.guides):
                if np.any(own := holds & (nearest[ways] == number)):
                    sizes[own] = np.exp(guide.density.log_weights(heads[own]))
            sizes *= (favours / chances)[ways]
            bar = bar or float(sizes.mean()) / _STEPPED
            if not np.any(kept := sizes > bar * rng.random(size)):
                continue
            failing = view.margins(points[kept]) <= 0
            ahead, stood = failing[:, view.past :], ~failing[:, : view.past].any(axis=1)
            sums = ahead @ favours
            firsts.append(view.past + ahead.argmax(axis=1))
            weights.append(stood * np.maximum(sizes[kept], bar) / np.where(sums, sums, np.inf))
        return np.concatenate([[0], *firsts]), np.concatenate([[0.0], *weights])

    def refine(self, rng: np.random.Generator) -> None:
        """Add instants until more of them add little to pf."""
        view = self.view
        while view.timeline.can_refine:
            before = view.timeline
            view.regrid(finer := before.refined())
            pool = self._steered(rng)
            margins = view.margins(pool.points)[:, finer.coarse[finer.coarse >= view.past]]
            weights = pool.weights * (pool.belief.score <= 0)
            self.gain = float(weights @ (margins.min(axis=1) > 0) / (weights.sum() or math.inf))
            if finer.error(self.gain) < FINE:
                view.regrid(before)
                return
            self.rounds = []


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
