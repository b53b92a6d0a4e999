"""Subset simulation (Au and Beck 2001), with adaptive conditional sampling."""

import math
from dataclasses import dataclass

import numpy as np

from surrel._checks import check_count, check_fraction
from surrel._types import Array
from surrel.errors import InputError
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Method, Outcome
from surrel.methods.shared.population import LEAST_SEEDS, Ending, conclude, stalled
from surrel.result import Sample
from surrel.sampling.sequential.lineage import Lineage
from surrel.sampling.sequential.moves import ConditionalMove, below, run_chains


@dataclass(frozen=True, kw_only=True)
class SubsetSimulation(Method):
    """Write pf as a product of conditional probabilities, each of a lower threshold of g.

    It moves towards lower g. So it can miss a failure mode whose g is large near the origin and
    then falls steeply.

    Parameters
    ----------
    samples
        Points at each level (N).
    level_probability
        The share of each level's points that seed the next (p0).
    max_levels
        The most levels, the first included.

    Raises
    ------
    InputError
        If an option is unknown or out of its range, or a level would have fewer than 10 seeds.

    References
    ----------
    Au and Beck 2001.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "S >= R")  # pf is 0.00135
    >>> result = sr.estimate(problem, sr.SubsetSimulation(samples=50_000), rng=1)
    >>> print(f"{result.pf:.3f}", result.status)
    0.001 ok
    """

    samples: int = 2000
    level_probability: float = 0.1
    max_levels: int = 40

    def __post_init__(self) -> None:
        check_count("samples", self.samples)
        check_fraction("level_probability", self.level_probability)
        check_count("max_levels", self.max_levels)
        if not LEAST_SEEDS <= self._seeds(self.samples) <= self.samples / 2:
            raise InputError(
                f"'samples' times 'level_probability' gives {self._seeds(self.samples)} seeds per "
                f"level. There must be at least {LEAST_SEEDS}, and at most half of the samples."
            )

    @property
    def name(self) -> str:
        return "subset"

    def _seeds(self, samples: int) -> int:
        return round(samples * self.level_probability)

    def _threshold(self, g: Array) -> float:
        """The next level, which holds the points at or under it; infinite if all are tied.

        It lies just under the first point that is left out. That keeps the product unbiased,
        and lets the levels go on where g is flat.
        """
        rank = self._seeds(len(g))
        cut = float(np.partition(g, rank)[rank])
        if cut > g.min():
            cut = math.nextafter(cut, -math.inf)
        elif cut == g.max() and cut > 0:
            return math.inf
        return cut if np.any((g > 0) & (g <= cut)) else 0.0

    def run(self, model: Evaluator, rng: np.random.Generator) -> Outcome:
        model.stage = "first level"
        u: Array = rng.standard_normal((model.affordable(self.samples), model.dimension))
        g = model(u)
        model.stage = "chains"
        lineage, move = Lineage(len(g)), ConditionalMove()
        levels: list[float] = []
        acceptances: list[float] = []
        # The points that each level leaves behind, with their weights.
        shells: list[tuple[Array, Array, Array]] = []
        ending: Ending | None = None
        while ending is None:
            threshold = self._threshold(g) if len(g) == self.samples else math.inf
            seeds = rng.permutation(np.flatnonzero(g <= threshold))
            weights = np.full(len(g), math.exp(lineage.log_probability) / len(g))
            if len(g) < self.samples or (threshold and not model.remaining):
                ending = "budget"
            elif threshold == 0:
                ending = "reached"
                levels.append(0.0)
            elif math.isinf(threshold) or stalled([*levels, threshold]):
                ending = "stalled"
            elif len(levels) + 1 == self.max_levels:
                ending = "max_levels"
            else:
                levels.append(threshold)
                left = g > threshold
                shells.append((u[left], weights[left], g[left]))
                model.report(weights[g <= 0].sum())
                inside, size = below(threshold), min(self.samples, len(seeds) + model.remaining)
                log_weights = inside(g)
                u, g, chains, acceptance = run_chains(
                    model, inside, move, (u[seeds], g[seeds]), int(size), rng
                )
                lineage.advance(log_weights, seeds[chains])
                acceptances.append(acceptance)
        found, status = conclude(model, lineage, below(0)(g), ending, acceptances)
        u, weights, g = map(np.concatenate, zip(*shells, (u, weights, g), strict=True))
        sample = Sample(u, weights, g)
        return Outcome(found, status, {"levels": levels, "acceptance": acceptances}, sample)
