"""Estimates from the true model alone, for when an audit has shown that a surrogate won't do."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from surrel._types import Array
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Outcome
from surrel.methods.cross_entropy import CrossEntropy, conclude
from surrel.sampling.cross_entropy.final import LEAST_EFFECTIVE, Final
from surrel.sampling.cross_entropy.levels import EliteRule, Path, run_levels
from surrel.sampling.densities.families import NamedFamily
from surrel.sampling.density import Density, Mixture
from surrel.sampling.intervals import Estimate, importance

# The fewest calls worth spending on a new sample, and about the most that one takes.
LEAST_CALLS, _USUAL_CALLS = 200, 5000


@dataclass(frozen=True)
class Corrected:
    """What the paper's algorithm leaves: `true` is g over `final`, and NaN where it was not run."""

    path: Path
    density: Density
    final: Final
    true: Array
    cut_short: bool
    target_cov: float

    @property
    def pf(self) -> float:
        return importance(self.final.terms, len(self.final.g)).pf

    def _serves(self, final: Final, failures: Array) -> bool:
        """Whether the sample is precise enough, and no known failure would have outweighed it."""
        found = importance(final.terms, len(final.g))
        if found.cov is None or found.cov > min(1.2 * self.target_cov, 0.1):
            return False
        return bool(np.all(self.density.log_weights(failures) < np.log(final.terms.sum() / 10)))

    def calls_to_complete(self, failures: Array) -> float:
        """The final points not yet run; infinite if they would not make a sound estimate."""
        whole = len(self.final.points) == len(self.true) and not self.path.caveat
        sound = whole and self._serves(self.final, failures)
        return float(np.isnan(self.true).sum()) if sound else math.inf

    def completed(self, model: Evaluator, failures: Array) -> Outcome | None:
        """Run the rest of the final sample, if its density covers the known `failures`.

        A poor surrogate has had most of that sample run already, so this is the cheapest way out.
        """
        if self.calls_to_complete(failures) > min(model.remaining, _USUAL_CALLS):
            return None
        g, rest = self.true.copy(), np.flatnonzero(np.isnan(self.true))
        g[rest] = model(self.final.points[rest]) if len(rest) else 0
        g = np.where(np.isnan(g), self.final.g, g)
        final = dataclasses.replace(self.final, g=g)
        # The levels' failures were partly the surrogate's, and are no evidence.
        path = Path(self.density, self.path.samples, "reached", self.path.levels)
        return conclude(model, path, final) if self._serves(final, failures) else None


def usual_calls(model: Evaluator, target_cov: float, *, guided: bool) -> int:
    """Roughly what a fallback will take, to two digits, by what it took on the benchmark."""
    levels = 2 * max(1000, 20 * model.dimension) if guided else 5 * max(1000, 25 * model.dimension)
    calls = levels + 8 / target_cov**2
    return int(round(calls, 1 - int(math.log10(calls))))


def vouched_for(outcome: Outcome) -> Outcome:
    """A sampler's outcome, less an interval that rests on a handful of weights or on none."""
    sound = outcome.details.get("effective_failures", 0) >= LEAST_EFFECTIVE
    if outcome.status in ("ok", "no_failure_found") or (
        outcome.status == "budget_exhausted" and sound
    ):
        return outcome
    return dataclasses.replace(outcome, estimate=Estimate(outcome.estimate.pf, None, (0.0, 1.0)))


def sample_model(
    model: Evaluator,
    parts: list[Density],
    target_cov: float,
    rng: np.random.Generator,
    *,
    search: bool,
) -> Outcome:
    """Importance sampling over `parts`; with `search`, also over what CE finds from the mean."""
    sampler = CrossEntropy(
        family="gm",
        final_samples=500,
        target_cov=target_cov,
        max_samples=int(max(50 / target_cov**2, 500)),
    )
    size = max(sampler.level_size(model.dimension, model.remaining) // 2, 40)

    def affordable(count: int) -> bool:
        return model.remaining >= 2 * count

    if search:
        levels = dataclasses.replace(sampler, samples=size)
        parts = [*parts, levels.find_density(model.dimension, model, rng, affordable).density]
    start = Mixture(parts, np.ones(len(parts)))
    path = run_levels(
        start,
        NamedFamily(sampler.family),
        EliteRule(sampler.elite_fraction),
        model,
        samples=size,
        max_levels=sampler.max_levels,
        rng=rng,
        can_afford=affordable,
        report=model.report,
    )
    path.density = Mixture([path.density, start], [0.6, 0.4])
    final = sampler.final_sample(
        model.dimension, path, model, rng, model.affordable, report=model.report
    )
    return vouched_for(conclude(model, path, final))
