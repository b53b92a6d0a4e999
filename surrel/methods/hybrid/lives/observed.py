"""What the runs say of an observation at any point. It is exact if it reads no output."""

import numpy as np

from surrel._types import Array, Indices
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.surrogate import Surrogate
from surrel.problem.observations import Observation
from surrel.surrogates.kriging.evidence import Evidence
from surrel.surrogates.kriging.surface import CERTAIN, Forecast, Surface, fit_surface

# The rows of a term: the numbers of a `Forecast`, for a condition that holds at <= 0.
SCORE, NOISE_SCORE, MARGIN, CAUTIOUS = range(4)


def term(forecast: Forecast) -> Array:
    return np.array([forecast.score, forecast.noise_score, forecast.margin, forecast.cautious])


def opposite(found: Array) -> Array:
    """The term for the condition that does not hold."""
    return np.vstack([-found[:CAUTIOUS], found[CAUTIOUS] - 2 * found[MARGIN]])


class Observed:
    """One observation. A surrogate of its own learns from the runs of the limit state's."""

    def __init__(self, observation: Observation, surrogate: Surrogate) -> None:
        self.observation, self._surrogate = observation, surrogate
        self._space = space = surrogate.log.model.problem.space
        assert observation.formula is not None
        self._system, self._surfaces, self._fitted = observation.formula.system, list[Surface](), 0
        self.exact = not observation.outputs(space)
        # Values are taken from the measured one, as those of a limit state are from its limit.
        self._centre, self._unit = observation.value or 0.0, 1.0
        if self.exact:
            u = np.random.default_rng(0).standard_normal((200, space.dimension))
            values = self._system.margin(observation.components(space, u, {}))
            self._unit = float(np.std(values[np.isfinite(values)].tolist() or 0)) or 1.0

    def true(self, rows: Indices, v: Array) -> Array:
        """Its margin at these runs."""
        return self.observation.margin(self._components()[rows], v)

    def _components(self) -> Array:
        log = self._surrogate.log
        return self.observation.components(self._space, log.points, log.runs().outputs)

    def fit(self) -> None:
        log = self._surrogate.log
        if self.exact or self._fitted == log.taught:
            return
        self._fitted, inputs = log.taught, self._surrogate.features(log.points)
        rows = log.teaches & (np.cumsum(log.teaches[::-1])[::-1] <= settings.MOST_RUNS)
        last, self._surfaces = self._surfaces, []
        for column, y in enumerate((self._components() - self._centre).T):
            evidence = Evidence(np.where(rows, y, np.nan), y <= 0, -self._centre, fixed=False)
            before, zeros = last[column] if last else None, np.zeros(len(y))
            if self.observation.of is None:
                self._surfaces.append(fit_surface(inputs, evidence, zeros, before))
            else:
                self._surfaces.append(Surface(inputs, evidence, zeros, "values", before))

    def term(self, u: Array, v: Array) -> Array:
        """`v` is the coordinate of a measurement's error."""
        if self.exact:
            components = self.observation.components(self._space, u, {})
            margin = np.clip(self.observation.margin(components, v) / self._unit, -CERTAIN, CERTAIN)
            score = np.where(margin <= 0, -CERTAIN, CERTAIN)
            return np.array([score, score, margin, margin])
        inputs, widening = self._surrogate.features(u), self._surrogate.widening
        if self.observation.of is None:
            zeros = np.zeros(len(u))
            terms = np.array([term(s.forecast(inputs, zeros, widening)) for s in self._surfaces])
            return np.array([self._system.margin(each.T) for each in terms.transpose(1, 0, 2)])
        under_low, under_high = (
            term(self._surfaces[0].forecast(inputs, limit - self._centre, widening))
            for limit in self.observation.limits(v)
        )
        return np.maximum(opposite(under_low), under_high)
