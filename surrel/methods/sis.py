"""Sequential importance sampling (Papaioannou, Papadimitriou and Straub 2016)."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from surrel._checks import check_count, check_positive
from surrel._types import Array
from surrel.errors import InputError
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Method, Outcome
from surrel.methods.shared.population import (
    LEAST_SEEDS,
    Ending,
    check_move,
    conclude,
    mixture_move,
    stalled,
)
from surrel.result import Sample
from surrel.sampling.cross_entropy.smooth import INDICATORS
from surrel.sampling.sequential.lineage import Lineage, furthest_step, resample, weight_cov
from surrel.sampling.sequential.moves import ConditionalMove, Move, run_chains

# The search for a width goes this far, in logarithms, above the largest |g| and under the smallest.
# Above that range the indicator is flat to 1%, and under it the indicator is the sharp one.
_ABOVE_G, _UNDER_G = 5, 10
# The quantile of g that shows whether the levels still advance; subset simulation's usual one.
_LOW_QUANTILE = 0.1


def _log_smooth(width: float, g: Array) -> Array:
    """ln Phi(-g / width); the first level, of infinite width, has no indicator."""
    return np.zeros(len(g)) if math.isinf(width) else INDICATORS["normal"].log(g, width)


@dataclass(frozen=True, kw_only=True)
class SIS(Method):
    """Sample Phi(-g/s) times the variables' density by Markov chains, for ever smaller widths s.

    It moves towards lower g. So it can miss a failure mode whose g is large near the origin and
    then falls steeply.

    Parameters
    ----------
    samples
        Points at each level (N).
    chain_length
        Steps of each chain; `samples / chain_length` seeds are resampled.
    weight_cov
        Each width is chosen so that the weights have this coefficient of variation.
    move
        "conditional" sampling suits any dimension. "mixture" draws independent candidates from
        a Gaussian mixture, and does better up to about ten variables.
    components
        The mixture's number of Gaussians; None chooses it at each level.
    max_levels
        The most levels, the first included.

    Raises
    ------
    InputError
        If an option is unknown, is out of its range, or does not apply with the others.

    References
    ----------
    Papaioannou, Papadimitriou and Straub 2016.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "S >= R")  # pf is 0.00135
    >>> result = sr.estimate(problem, sr.SIS(samples=20_000), rng=1)
    >>> print(f"{result.pf:.3f}", result.status)
    0.001 ok
    """

    samples: int = 2000
    chain_length: int = 20
    weight_cov: float = 1.5
    move: Literal["conditional", "mixture"] = "conditional"
    components: int | None = None
    max_levels: int = 60

    def __post_init__(self) -> None:
        check_count("samples", self.samples)
        check_count("chain_length", self.chain_length, least=2)
        check_positive("weight_cov", self.weight_cov)
        check_move(self.move, self.components)
        check_count("max_levels", self.max_levels)
        if self.samples < LEAST_SEEDS * self.chain_length:
            raise InputError(
                f"'samples' must be at least {LEAST_SEEDS * self.chain_length}, for "
                f"{LEAST_SEEDS} chains of length {self.chain_length}, not {self.samples}."
            )

    @property
    def name(self) -> str:
        return "sis"

    def _next_width(self, g: Array, width: float) -> float:
        """The next width. It stays the same if no smaller one would change the relative weights."""
        sizes = np.abs(g[np.isfinite(g) & (g != 0)])
        if not len(sizes):
            return width if g.min() == g.max() else min(width, 1.0)
        current = _log_smooth(width, g)
        widest = min(math.log(width), math.log(sizes.max()) + _ABOVE_G, 700.0)
        narrowest = max(math.log(sizes.min()) - _UNDER_G, -700.0)
        if g.min() == g.max() or narrowest >= widest:
            return width

        def log_weights(log_width: float) -> Array:
            return _log_smooth(math.exp(log_width), g) - current

        return math.exp(furthest_step(log_weights, widest, narrowest, self.weight_cov))

    def run(self, model: Evaluator, rng: np.random.Generator) -> Outcome:
        model.stage = "first level"
        u: Array = rng.standard_normal((model.affordable(self.samples), model.dimension))
        g = model(u)
        model.stage = "chains"
        lineage, width, count = Lineage(len(g)), math.inf, self.samples // self.chain_length
        move: Move = ConditionalMove()
        levels: list[float] = []
        lows: list[float] = []
        acceptances: list[float] = []
        ending: Ending | None = None
        while ending is None:
            current = _log_smooth(width, g)
            for_failure = np.where(g <= 0, -current, -np.inf)
            lows.append(float(np.quantile(g, _LOW_QUANTILE, method="lower")))
            if len(g) == self.samples and weight_cov(for_failure) <= self.weight_cov:
                ending = "reached"
            elif not model.remaining or len(g) < self.samples:
                ending = "budget"
            elif len(levels) + 1 == self.max_levels:
                ending = "max_levels"
            elif stalled(lows) or (step := self._next_width(g, width)) >= width:
                ending = "stalled"
            else:
                model.report(np.exp(lineage.log_probability + for_failure).mean())
                levels.append(width := step)
                smooth = partial(_log_smooth, width)
                log_weights = smooth(g) - current
                if self.move == "mixture":
                    move = mixture_move(u, log_weights, self.components, rng)
                seeds = resample(log_weights, count, rng)
                size = count + model.affordable(self.samples)
                u, g, chains, acceptance = run_chains(
                    model, smooth, move, (u[seeds], g[seeds]), size, rng
                )
                # The seeds are resampled copies of old points, so they are left out.
                u, g = u[count:], g[count:]
                lineage.advance(log_weights, seeds[chains[count:]])
                acceptances.append(acceptance)
        # At a failed point the smooth indicator is at least 1/2, so its weight is at most 2.
        found, status = conclude(model, lineage, for_failure, ending, acceptances, most_weight=2)
        failed = g <= 0
        weights = np.exp(lineage.log_probability + for_failure[failed]) / len(g)
        sample = Sample(u[failed], weights, g[failed], 0.0)
        return Outcome(found, status, {"levels": levels, "acceptance": acceptances}, sample)
