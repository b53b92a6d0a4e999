"""The final stage of importance sampling: draw points until the estimate is precise enough."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np

from surrel._types import Array
from surrel.sampling.cross_entropy.levels import Draw, Path, draw
from surrel.sampling.density import effective_size
from surrel.sampling.intervals import importance

# Under this many effective failures the estimated variance is itself too noisy to trust.
LEAST_EFFECTIVE = 30

# If a few points still carry all of the weight after this many, more points will not help.
_PATIENCE = 20_000

# M of Uribe et al., section 5.
_LEAST_BATCH = 50
# Their m, for which they give no value. With 5, a test comes after every 250 points.
_BATCHES_A_TEST = 5

# Limits on memory, as points times variables: 32 MB for a batch, and 128 MB for the points kept.
_CHUNK, _KEPT = 2**22, 2**24

# Signs that the final density missed a region: several earlier failures would get a weight that is
# `_HEAVY` times the largest of the final sample, or a single one `_VERY_HEAVY` times. Even a good
# density leaves one or two points of the first kind.
_HEAVY, _SEVERAL, _VERY_HEAVY = 5, 3, 100


@dataclass(frozen=True)
class Final(Draw):
    """The sample behind an estimate. `limit` names the option that cut it short, if one did."""

    limit: Literal["max_calls", "max_samples"] | None = None


class Refinement(Protocol):
    def __call__(self, terms: Array, count: int, target_cov: float) -> int:
        """How many more points to draw, or 0 to stop.

        `count` points have been drawn, and `terms` are the weights of those that failed.
        """


def growing_batches(terms: Array, count: int, target_cov: float) -> int:
    """The points that are still needed for the target CoV, but at most enough to double the sample.

    The noisy CoV is then tested only a few times, and parallel workers get large batches.
    """
    if effective_size(terms) < LEAST_EFFECTIVE:
        return count if count < _PATIENCE else 0
    ratio = ((importance(terms, count).cov or 0.0) / target_cov) ** 2
    return 0 if ratio <= 1 else max(int(min(ratio - 1, 1) * count), _LEAST_BATCH)


@dataclass
class FixedBatches:
    """Algorithm 2 of Uribe et al.: add 50 points at a time, and test the mean of the last CoVs.

    As printed, it draws nothing more after a failed test, and so never ends. Here it continues to
    draw. A sample that meets the target from the start is not refined, as in the paper's Figure 6.
    """

    covs: list[float] = field(default_factory=list)

    def __call__(self, terms: Array, count: int, target_cov: float) -> int:
        cov = importance(terms, count).cov
        if cov is None:
            return _LEAST_BATCH if count < _PATIENCE else 0
        self.covs.append(cov)
        due = len(self.covs) == 1 or len(self.covs) % _BATCHES_A_TEST == 0
        return 0 if due and np.mean(self.covs[-_BATCHES_A_TEST:]) <= target_cov else _LEAST_BATCH


def sample_on(
    path: Path,
    values: Callable[[Array], Array],
    rng: np.random.Generator,
    *,
    dimension: int,
    least: int,
    most: int,
    target_cov: float | None,
    affordable: Callable[[int], int],
    report: Callable[[float], None],
    start: Draw | None = None,
    refinement: Refinement = growing_batches,
) -> Final:
    """Draw `least` points of `path.density`, counting `start`; then refine to `target_cov`."""
    points = [np.empty((0, dimension)) if start is None else start.points]
    g, log_weights = (np.empty(0),) * 2 if start is None else (start.g, start.log_weights)
    limit: Literal["max_calls", "max_samples"] | None = None
    chunk = max(_CHUNK // dimension, _LEAST_BATCH)
    while True:
        terms = np.exp(log_weights[g <= 0])
        if len(terms):
            report(min(float(terms.sum()) / len(g), 1.0))
        wanted = least - len(g)
        if wanted <= 0 and target_cov is not None and (len(terms) or path.failures_seen):
            wanted = min(refinement(terms, len(g), target_cov), chunk)
        if wanted <= 0:
            break
        room = max(most, least) - len(g)
        if room <= 0 or not (size := affordable(min(wanted, room))):
            limit = "max_samples" if room <= 0 else "max_calls"
            break
        batch = draw(path.density, size, values, rng)
        if not len(batch.g) and size >= _LEAST_BATCH:
            break
        if len(g) * dimension < _KEPT:
            points.append(batch.points)
        g, log_weights = np.append(g, batch.g), np.append(log_weights, batch.log_weights)
    return Final(np.concatenate(points), g, log_weights, limit)


def overlooked(path: Path, final: Final) -> float:
    """The probability of failure that earlier levels saw and the final sample missed.

    A failed point of an earlier level counts as missed if the final density would give it a much
    larger weight than any failed point of the final sample has. Each level estimates the
    probability of such points. A level that never went there estimates 0, so the largest is taken.
    """
    heaviest = final.log_weights[final.g <= 0].max()
    excesses = [path.density.log_weights(u) - heaviest for u, _ in path.failures_seen]
    several = sum(np.count_nonzero(excess > np.log(_HEAVY)) for excess in excesses) >= _SEVERAL
    masses = (
        parts[excess > np.log(_HEAVY if several else _VERY_HEAVY)].sum()
        for excess, (_, parts) in zip(excesses, path.failures_seen, strict=True)
    )
    return float(max(masses, default=0.0))
