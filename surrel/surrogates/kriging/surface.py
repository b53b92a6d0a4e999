"""The surrogate of one response: Kriging of its values, and classifiers for where they end."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from surrel._types import Array, Indices, Mask
from surrel.surrogates.kriging.classifier import Classifier, Edge
from surrel.surrogates.kriging.evidence import READINGS, Evidence, Reading
from surrel.surrogates.kriging.features import Inputs
from surrel.surrogates.kriging.floors import Floors
from surrel.surrogates.kriging.process import Kriging

# The parts of a surface, by their numbers.
VALUE, FAILS_OFF, SAFE_OFF = range(3)
# Standard deviations by which a point must be safe before the biasing density may neglect it.
CAUTION = 2.0
# A classifier's score is doubled at this many standard deviations, and hardly changed within one.
_THIN_TAIL = 3.0
# No single run may cost a reading more than this log loss, which is a chance of 1 in 1,000.
_WORST_LOSS = 7.0
# The log loss by which a reading must beat the one in use: odds of 20 to 1.
_CLEARLY_BETTER = 3.0
# Under noise, the best of several readings beats the plain one by up to this factor by chance.
_CHANCE_GAIN = 1.6
# The values that a rival reading must keep, as a multiple of those that a plane needs.
_AMPLE = 1.5
# With fewer failure points than this, "all is safe" would predict the verdicts best.
_FEW_FAILING = 3
# The readings are compared again each time that the runs have grown by this factor.
_COMPARED_AGAIN = 1.3
# Up to this many labels, a classifier costs so little that both of its forms are always tried.
_FEW_LABELS = 100
# The entries of a kernel matrix that are worked on at once, so that they stay in the cache.
_BLOCK = 60_000
# A score for what is certain. It is finite, so that differences of scores are numbers.
CERTAIN = 1e6


@dataclass(frozen=True)
class Forecast:
    """What a surface says of some points. Each number is <= 0 for failure.

    Attributes
    ----------
    score
        The predicted margin, in its own standard deviations: P(failure) = Phi(-score).
    noise_score
        The same, with the noise as the only uncertainty.
    margin, cautious
        The predicted margin in units of its spread over the runs, and the same less `CAUTION`
        standard deviations.
    g
        The predicted margin in the response's own units.
    """

    score: Array
    noise_score: Array
    margin: Array
    cautious: Array
    g: Array


def _deciding(scores: Array) -> Indices:
    """A point fails if it is off the surface among failures, or else on it with a failing value.

    It can't be off on both sides, so of two classifiers that disagree, the surer one decides.
    """
    value, fails_off, safe_off = scores
    on_or_safe = np.where(safe_off > value, SAFE_OFF, VALUE)
    fails_first = (fails_off < np.maximum(value, safe_off)) & (safe_off < np.abs(fails_off))
    return np.where(
        fails_first, FAILS_OFF, np.where(safe_off > np.abs(fails_off), SAFE_OFF, on_or_safe)
    )


def _bounded(scores: Array) -> Array:
    """Thin the tails of the classifiers' scores.

    Labels rule some boundaries out altogether, but expectation propagation keeps a Gaussian tail
    there, which no number of safe runs removes.
    """
    growth = 1 + np.minimum(np.abs(scores) / _THIN_TAIL, 10) ** 2
    growth[VALUE] = 1
    return scores * growth


def _combined(parts: Array) -> Array:
    return parts[_deciding(parts), np.arange(parts.shape[1])]


def log_loss(scores: Array, failing: Mask) -> float:
    """Minus the log of the chance that these scores gave to the verdicts."""
    return float(
        np.minimum(-special.log_ndtr(np.where(failing, -scores, scores)), _WORST_LOSS).sum()
    )


class Surface:
    """One reading of the evidence, fitted. `thresholds` is where failure begins at each run.

    Attributes
    ----------
    kriging
        The model of the values, or None if too few runs gave one.
    classifiers
        By part, where the runs leave the surface.
    left_out
        Each run's score, as predicted from the other runs.
    loss
        The log loss of those scores. It can be compared between readings.
    """

    def __init__(
        self,
        inputs: Inputs,
        evidence: Evidence,
        thresholds: Array,
        reading: Reading,
        previous: "Surface | None" = None,
    ) -> None:
        self.evidence, self.reading, self._shift = evidence, reading, evidence.rounding_shift()
        self.compared: int = 0 if previous is None else previous.compared
        self.on, known = evidence.on_surface(reading), evidence.known
        rows, last = np.flatnonzero(self.on), None if previous is None else previous.kriging
        self.kriging: Kriging | None = None
        if last is not None and np.array_equal(rows, last.rows):
            self.kriging = last
        elif len(rows):
            y, levels = evidence.values[rows], evidence.levels()
            self.kriging = Kriging(inputs[rows], y, rows, last, evidence.zero, levels)
        self._floors = self._raised(inputs)
        self.classifiers: dict[int, Classifier] = {}
        for part, off in self._off_surface().items():
            before = None if previous is None else previous.classifiers.get(part)
            self.classifiers[part] = self._classifier(inputs[known], ~off[known], part, before)
        self._always = bool(evidence.failing[known].all())
        self.left_out = self._left_out(inputs, thresholds)
        self.loss = log_loss(self.left_out[known], evidence.failing[known])

    @property
    def size(self) -> int:
        """The runs that it has learnt from."""
        return int(np.count_nonzero(self.evidence.known))

    def _raised(self, inputs: Inputs) -> Floors | None:
        floors, kriging = self.evidence.floors, self.kriging
        if floors is None or kriging is None or not (rows := ~np.isnan(floors)).any():
            return None
        # The warp may mean nothing above the values that it was chosen for.
        floors = np.minimum(floors[rows], max(self.evidence.values[self.on].max(), 0))
        return Floors(kriging, inputs[rows], kriging.warp(floors, inputs.units[rows]))

    def _off_surface(self) -> dict[int, Mask]:
        off, failing = self.evidence.known & ~self.on, self.evidence.failing
        groups = {FAILS_OFF: off & failing, SAFE_OFF: off & ~failing}
        if self.kriging is None:
            return {FAILS_OFF: groups[FAILS_OFF]} if all(map(np.any, groups.values())) else {}
        return {part: group for part, group in groups.items() if group.any()}

    def _classifier(
        self, inputs: Inputs, on: Mask, part: int, last: Classifier | None
    ) -> Classifier:
        """With the values as a feature or without them, whichever makes the labels likelier."""
        if self.kriging is None:
            return Classifier(inputs, on, None, last)
        warped, low = self.kriging.warped, part == FAILS_OFF
        edges = [Edge(self.kriging, float(warped.min() if low else warped.max()), low), None]
        # With many labels the choice is clear, and costly to make again.
        if last is not None and len(on) > _FEW_LABELS:
            edges = [edges[last.edge is None]]
        fitted = (Classifier(inputs, on, edge, last) for edge in edges)
        return max(fitted, key=lambda classifier: classifier.log_evidence)

    def _absent(self, count: int) -> Array:
        """`(parts, count)` numbers, under which a part that is absent never decides."""
        value = -CERTAIN if self._always else CERTAIN
        return np.repeat([[value], [CERTAIN], [-CERTAIN]], count, axis=1)

    def _limit(self, thresholds: Array, inputs: Inputs) -> Array:
        assert self.kriging is not None
        return self.kriging.warp(thresholds + self._shift, inputs.units)

    def _left_out(self, inputs: Inputs, thresholds: Array) -> Array:
        scores, known = self._absent(len(self.on)), self.evidence.known
        moved, variance = np.zeros(len(self.on)), np.zeros(len(self.on))
        if self.kriging is not None:
            mean: Array = np.zeros(len(self.on))
            std: Array = np.ones(len(self.on))
            if not self.on.all():
                at = self.kriging.predict(inputs)
                mean, std = at.mean, at.std
            # A run's label must not be predicted with the help of its own value.
            moved[self.on] = self.kriging.left_out[0] - mean[self.on]
            mean[self.on], std[self.on] = self.kriging.left_out
            variance[self.on] = std[self.on] ** 2
            scores[VALUE] = (mean - self._limit(thresholds, inputs)) / std
        for part, classifier in self.classifiers.items():
            slope = 0.0 if classifier.edge is None else classifier.edge.slope
            mean, std = classifier.left_out
            score = (mean + slope * moved[known]) / np.sqrt(std**2 + slope**2 * variance[known])
            scores[part, known] = score if part == FAILS_OFF else -score
        return _combined(scores)

    def _parts(self, inputs: Inputs, thresholds: Array) -> Array:
        """`(4, parts, n)`: each part's mean, its standard deviation, its noise, and g."""
        count = len(thresholds)
        found = np.stack([self._absent(count), *np.ones((3, 3, count))])
        at = None
        if self.kriging is not None:
            at, spread = self.kriging.predict(inputs), np.std(self.kriging.warped) or 1.0
            mean, std = (at.mean, at.std) if self._floors is None else self._floors.raised(at)
            found[:3, VALUE] = mean - self._limit(thresholds, inputs), std, at.noise
            found[:3, VALUE] /= spread
            found[3] = self.kriging.warp.inverse(mean, inputs.units) - thresholds
        for part, classifier in self.classifiers.items():
            mean, found[1, part] = classifier.predict(inputs, at)
            found[0, part], found[2, part] = mean if part == FAILS_OFF else -mean, classifier.noise
        return found

    def values(self, inputs: Inputs) -> tuple[Array, Array]:
        """The mean and standard deviation of the value at each run, without that run's own."""
        assert self.kriging is not None
        at, rows = self.kriging.predict(inputs), self.kriging.rows
        at.mean[rows], at.std[rows] = self.kriging.left_out
        low, mean, high = (
            self.kriging.warp.inverse(at.mean + side * at.std, inputs.units) for side in (-1, 0, 1)
        )
        return mean, np.minimum(high - mean, mean - low)

    def forecast(self, inputs: Inputs, thresholds: Array, widening: float = 1.0) -> Forecast:
        """`widening` is a factor on the standard deviations."""
        size = max(_BLOCK // max(self.size, 1), 200)
        blocks = [slice(start, start + size) for start in range(0, max(len(thresholds), 1), size)]
        means, stds, noises, g = np.concatenate(
            [self._parts(inputs[block], thresholds[block]) for block in blocks], axis=2
        )
        stds *= widening
        scores, margin = _bounded(means / stds), _combined(means)
        score = _combined(scores)
        size_of_g = np.abs(margin if self.kriging is None else g[VALUE]) + 1e-300
        return Forecast(
            score,
            _combined(_bounded(means / noises)),
            margin,
            _combined(means - CAUTION * stds),
            np.where(score <= 0, -size_of_g, size_of_g),
        )

    def margin(self, inputs: Inputs, thresholds: Array, by_values: bool = False) -> Array:
        """The forecast's margin alone. It is quicker with no classifier, or `by_values` only."""
        if self.kriging is None or self._floors or (self.classifiers and not by_values):
            return self.forecast(inputs, thresholds).margin
        spread = np.std(self.kriging.warped) or 1.0
        return (self.kriging.mean(inputs) - self._limit(thresholds, inputs)) / spread


def fit_surface(
    inputs: Inputs, evidence: Evidence, thresholds: Array, previous: Surface | None
) -> Surface:
    """The reading that best predicts each run's verdict from the other runs."""
    reading = "values" if previous is None else previous.reading
    current = Surface(inputs, evidence, thresholds, reading, previous)
    # While few verdicts are in doubt, they can't tell the readings apart.
    easy = reading == "values" and current.loss <= _CLEARLY_BETTER
    growth = _COMPARED_AGAIN if current.compared < _FEW_LABELS else _COMPARED_AGAIN**2
    if easy or current.size < growth * current.compared:
        return current
    best, tried = current, [current.on]
    for other in READINGS:
        on = evidence.on_surface(other)
        hopeless = _handicapped(best.loss, best.reading) <= _handicapped(0, other)
        # Values that don't even fix a plane can only seem to predict well.
        hopeless |= other != "values" and 0 < on.sum() < _AMPLE * (inputs.dimension + 1)
        # Nor does a reading that drops the safe values, while hardly any run has failed.
        hopeless |= bool(
            not on.any() and np.count_nonzero(evidence.failing[evidence.known]) < _FEW_FAILING
        )
        if hopeless or any(np.array_equal(on, each) for each in tried):
            continue
        tried.append(on)
        rival = Surface(inputs, evidence, thresholds, other)
        best = min(best, rival, key=lambda surface: _handicapped(surface.loss, surface.reading))
    best.compared = current.size
    return best


def _handicapped(loss: float, reading: Reading) -> float:
    """A reading that leaves out a whole side is taken only if its loss is clearly the smaller."""
    return loss if reading in ("values", "flat ends") else _CHANCE_GAIN * loss + _CLEARLY_BETTER
