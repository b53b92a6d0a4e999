"""The first level of SDIS: Monte Carlo on magnified variables, until enough points have failed."""

from dataclasses import dataclass

import numpy as np

from surrel._types import Array
from surrel.evaluation.evaluator import Evaluator
from surrel.sampling.rays import ROOT_CALLS

# A pilot sample of `_PILOT` points tests each magnification. If less than the share `_COMMON` of
# them fail, the next magnification is `_GROWTH` times as large. At most `_SCALES` are tried.
_COMMON, _PILOT, _GROWTH, _SCALES = 0.01, 600, 1.5, 4
# The most points for each failure that is wanted: ten times what a rate of `_COMMON` needs.
_POINTS_PER_FAILURE = 1000
# The calls that are kept back under max_calls for each ray that must be scanned whole.
_SCAN_CALLS = 30
# The smallest batch, so that parallel workers have work; and a limit on its memory (32 MB).
_LEAST_BATCH, _CHUNK = 20, 2**22


@dataclass
class MagnifiedSample:
    """The points `u` that failed among `count` from N(0, scale^2), and their g."""

    scale: float
    at_origin: float
    u: Array
    g: Array
    count: int = 0
    stayed_rare: bool = False
    out_of_calls: bool = False

    @property
    def probability(self) -> float:
        """(N0 - 1) / (N - 1). The paper's N0 / N is too high, as sampling stops at a failure."""
        return (len(self.g) - 1) / (self.count - 1)

    @property
    def variance(self) -> float:
        """The squared CoV, with one more safe point than was seen, so that it is never 0."""
        return (self.count - len(self.g) + 1) / (self.count * len(self.g))

    def extend(self, model: Evaluator, wanted: int, most: int, rng: np.random.Generator) -> None:
        """Draw until `wanted` points have failed, or there are `most` points in all."""
        reserve = _SCAN_CALLS if self.at_origin <= 0 else ROOT_CALLS
        while (missing := wanted - len(self.g)) and self.count < most:
            rate = (len(self.g) + 1) / (self.count + 1)
            # Points after the last failure that is needed are wasted. So a batch is two standard
            # deviations smaller than the expected need.
            size = max((missing - 2 * missing**0.5) / rate, missing, _LEAST_BATCH)
            room = (model.remaining - reserve * len(self.g)) / (1 + reserve * rate)
            if room < 1:
                self.out_of_calls = True
                return
            limits = max(self.count, wanted), most - self.count, _CHUNK // model.dimension + 1
            u = self.scale * rng.standard_normal((int(min(size, room, *limits)), model.dimension))
            g = model(u)
            failed = np.flatnonzero(g <= 0)[:missing]
            self.count += int(failed[-1]) + 1 if len(failed) == missing else len(g)
            self.u, self.g = np.vstack([self.u, u[failed]]), np.append(self.g, g[failed])


def sample_magnified(
    model: Evaluator, magnification: float, wanted: int, rng: np.random.Generator
) -> MagnifiedSample:
    """`wanted` failures at the first scale where they are common, or as many as could be had.

    Where the origin has failed, the scales start at 1 and shrink towards it.
    """
    # Leave a condition's components unscaled: one point can't show their sizes, and SDIS needs only
    # their signs.
    model.balance(None)
    at_origin = float(model(np.zeros((1, model.dimension)))[0])
    start, growth = (magnification, _GROWTH) if at_origin > 0 else (1.0, 1 / _GROWTH)

    def empty(scale: float) -> MagnifiedSample:
        return MagnifiedSample(scale, at_origin, np.empty((0, model.dimension)), np.empty(0))

    pilots = []
    for scale in start * growth ** np.arange(_SCALES):
        pilots.append(sample := empty(float(scale)))
        sample.extend(model, wanted, _PILOT, rng)
        if sample.out_of_calls or len(sample.g) >= _COMMON * sample.count:
            break
    else:
        best = max(pilots, key=lambda pilot: len(pilot.g))
        if not len(best.g):
            return best
        # Keeping the pilot with the most failures would bias the estimate, so draw a new sample.
        sample = empty(best.scale)
        sample.stayed_rare = True
    sample.extend(model, wanted, _POINTS_PER_FAILURE * wanted, rng)
    return sample
