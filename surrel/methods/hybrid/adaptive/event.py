"""An event is one failure domain whose probability is wanted. Several may share one surrogate."""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from surrel._types import Array, Indices
from surrel.methods.hybrid import probes
from surrel.methods.hybrid.adaptive import rounds, settings
from surrel.methods.hybrid.adaptive.biasing_density import steer
from surrel.methods.hybrid.adaptive.pool import Pool
from surrel.methods.hybrid.adaptive.regions import rough_design_points
from surrel.methods.hybrid.adaptive.rounds import Round, Tally
from surrel.methods.hybrid.adaptive.view import View
from surrel.sampling.density import Density, Isotropic
from surrel.sampling.intervals import Estimate

# The pool's own error is kept under this share of a round's, or of the target's if that is larger.
_POOL_SHARE = 0.4
# The coordinates that a pool may hold, which take 100 MB, and its points for each run of a round.
_POOL_NUMBERS, _POOL_PER_RUN = 12_000_000, 20
# The failure points by which earlier rounds are judged again.
_LOOKED_BACK = 300
# An event is well known if one run has a CoV under the first number. Under the second, its runs
# count as the audit.
_WELL_KNOWN, _TESTABLE = 1.0, 3.0
# An estimate is not final while the surrogate's own is this many times as large.
_DOUBTED = 2.0
# A round aims at this share of the target CoV, so that it is usually the last.
_AIM = 0.95
# What is not noise in the error of a run usually falls with this power of the runs.
_LEARNING = 0.75


class Searched(NamedTuple):
    """An event's searches: how far out, the runs and surprises by then, and the leads followed.

    `in_a_row` counts them since the last round.
    """

    horizon: float = 0.0
    runs: int = 0
    surprises: int = 0
    leads: frozenset[int] = frozenset()
    in_a_row: int = 0


class Event:
    """One estimate in the making.

    Attributes
    ----------
    view
        The surrogate and the runs, in the event's own standard normal space.
    density, pool, design_points
        The biasing density, a sample of it, and rough design points of the known regions.
    horizon
        The distance beyond which a failure region is negligible beside the present estimate.
    searches
        Whether it has a search of its own. If not, those of the other events stand for it.
    hollows
        The runs from which a step outwards has been taken.
    neighbours
        Events so like it that their tests speak for the surrogate here too, at half their count.
    idle_rounds
        The rounds in a row that found no lower g.
    """

    pool: Pool
    design_points: Array

    def __init__(self, view: View, target_cov: float, least_tests: int) -> None:
        self.view, self.target_cov, self.least_tests = view, target_cov, least_tests
        self.trusting = least_tests < settings.SELF_SUFFICIENT
        self.density: Density = Isotropic(view.dimension)
        self.horizon = settings.SEARCH_RADII[0]
        self.rounds: list[Round] = []
        self.tally = Tally([], 0.0, self.trusting)
        self.searches, self.searched = True, Searched()
        self.estimate: Estimate | None = None
        self.hollows: list[int] = []
        self.neighbours: list[Event] = []
        self.idle_rounds = 0.0
        self._assessed = 0

    def _steered(self, rng: np.random.Generator) -> Pool:
        self.design_points = rough_design_points(self.view)
        last, radius = getattr(self, "pool", None), max(self.horizon, settings.SEARCH_RADII[0] + 1)
        self.density, pool = steer(self.view, self.density, last, self.design_points, radius, rng)
        return pool

    def _sampled(self, size: int, rng: np.random.Generator) -> Pool:
        u = self.density.sample(size, rng)
        return Pool.of(u, self.density.log_weights(u), self.view.believe(u))

    @property
    def _most_points(self) -> float:
        return min(_POOL_NUMBERS / (self.view.dimension + 8), 200 / self.target_cov**2)

    def _frozen(self) -> Callable[[Array], Array]:
        """The scores of the surrogate as it is now."""
        view = self.view.on(copy.copy(self.view.surrogate))
        return lambda u: view.believe(u).score

    def assess(self, rng: np.random.Generator) -> None:
        """Steer the density to where the surrogate now may fail, and weigh the rounds again."""
        self.pool, self._assessed = self._steered(rng), len(self.view.rows)
        # Only what it predicts to fail counts against earlier rounds, and not its mere doubts.
        masses = self.pool.weights * (self.pool.belief.score <= 0)
        if (pf := min(float(masses.sum()), self.pool.pf)) > settings.LEAST_PF:
            rows = rng.choice(len(masses), _LOOKED_BACK, p=masses / masses.sum())
            for each in self.tally.rounds if self.trusting else ():
                each.look_back(self.pool.points[rows], pf, self.pool.variance)
        self.tally = Tally(
            self.rounds, pf if pf > settings.LEAST_PF else self.pool.pf, self.trusting
        )
        # A round that no longer counts is gone for good, and its surrogate with it.
        self.rounds = list(self.tally.rounds)
        self.weigh()
        if self.predicts_failure and (self.view.has_failed or self.well_known):
            self.horizon = probes.horizon(self.estimate.pf if self.estimate else self.pool.pf)

    def weigh(self) -> None:
        if self.trusting:
            self.tally.borrowed = sum(each.tally.tests for each in self.neighbours) / 2
        self.estimate = self.tally.estimate()

    @property
    def predicts_failure(self) -> bool:
        return self.pool.pf > settings.LEAST_PF

    @property
    def cov(self) -> float:
        return (self.estimate and self.estimate.cov) or math.inf

    @property
    def run_cov(self) -> float:
        """The CoV that the present surrogate expects of an estimate from one run."""
        if not self.predicts_failure:
            return math.inf
        return math.sqrt(self.pool.run_variance(self.pool.chances(self.trusting))) / self.pool.pf

    @property
    def well_known(self) -> bool:
        return self.run_cov < _WELL_KNOWN

    @property
    def borne_out(self) -> bool:
        """Whether the probes of a search can be kept out of the known regions.

        In many variables, those come from the slopes at the origin, and may lie far nearer than
        they seem. A probe would then fail in one, and its follow-up cost a run for each variable.
        """
        few = self.view.dimension <= settings.MANY_VARIABLES
        return self.well_known and (few or self.view.has_failed)

    @property
    def testable(self) -> bool:
        return self.run_cov < _TESTABLE

    @property
    def on_target(self) -> bool:
        enough = self.tally.tests >= self.least_tests and self.view.has_failed
        if self.estimate is None or self.cov > self.target_cov or not enough:
            return False
        # A surrogate that has since come to doubt a far larger region gets runs there first.
        return self.pool.pf < _DOUBTED * self.estimate.pf or self.view.surrogate.full

    @property
    def waits(self) -> bool:
        """Whether it is on target, and has had no run since it was assessed."""
        return self.on_target and self._assessed == len(self.view.rows)

    def _gains(self, run_covs: Array | float) -> Array | float:
        """The share of the precision that is lacking which runs with these CoVs would each add."""
        aim, have = (_AIM * self.target_cov) ** -2, self.tally.precision
        # Further runs are expected to err as much more, or less, than predicted as these have.
        lacking = aim * self.cov**2 * have - have if self.estimate else aim
        return 1 / max(lacking, 1e-9) / (run_covs**2 + (not self.trusting) + 1e-12)

    @property
    def need(self) -> float:
        """The runs that would reach the target, if the surrogate learnt nothing from them."""
        if self.on_target:
            return 0.0
        runs = 1 / float(self._gains(min(self.run_cov, 1e9)))
        if self.estimate and self.view.surrogate.full:
            # Further runs will be worth as much as those so far, unless it has just got better.
            better = (self.run_cov * self.pool.pf) ** 2 / (self.rounds[-1].run_variance + 1e-300)
            made = sum(map(len, self.rounds)) * min(better, 1)
            runs = max(runs, made * ((self.cov / self.target_cov) ** 2 - 1))
        return max(runs, self.least_tests - self.tally.tests, 1)

    def calls_to_target(self) -> int | None:
        """As `need`, but for a surrogate that goes on learning at the usual rate."""
        if self.on_target or self.estimate is None or not self.predicts_failure:
            return 0 if self.on_target else None
        noise = self.pool.noise / (self.pool.doubts.sum() or 1.0)
        runs = self.view.log.taught
        most = runs if self.view.surrogate.full else max(settings.MOST_RUNS, 2 * runs)
        learnt = np.minimum(runs + np.arange(100_000), most) / runs
        covs = self.run_cov * (noise + (1 - noise) * learnt**-_LEARNING)
        count = int(np.searchsorted(np.cumsum(self._gains(covs)), 1)) + 1
        return max(count, self.least_tests - self.tally.tests) if count <= len(covs) else None

    def enlarge_pool(self, count: int, rng: np.random.Generator, least: int = 0) -> None:
        """Draw a larger pool, if this one's own error would matter in a round of `count` runs."""
        if not self.predicts_failure:
            return
        allowed = _POOL_SHARE * max(self.run_cov / math.sqrt(count), self.target_cov)
        wanted = len(self.pool) * self.pool.variance / (allowed * self.pool.pf) ** 2
        most = self._most_points
        size = int(max(min(max(wanted, least), most), min(_POOL_PER_RUN * count, most), 3 * count))
        if size > 1.5 * len(self.pool):
            self.pool = self._sampled(size, rng)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Indices, Round]:
        self.enlarge_pool(count, rng)
        return rounds.draw(self.pool, count, self._frozen(), self.trusting, rng)

    def add(self, drawn: Round, g: Array) -> None:
        """Complete a round with the true values."""
        drawn.record(g)
        self.searched = self.searched._replace(in_a_row=0)
        if len(drawn) and self.predicts_failure:
            self.rounds.append(drawn)
