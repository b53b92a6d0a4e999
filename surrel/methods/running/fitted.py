"""How far a result depends on the distributions that were fitted to data.

Whether a point fails does not depend on the distributions. So pf under other parameters is the sum
over the same failing points, each weighted by the ratio of its new density to its old. The range of
that sum over a fit's likelihood region is a profile-likelihood interval for pf.
"""

import dataclasses
import math
from typing import Any

import numpy as np
from scipy import special

from surrel._summary import percent, probability
from surrel._types import Array, Mask
from surrel.errors import InputError
from surrel.problem.distributions import law as laws
from surrel.problem.distributions.evaluate import evaluate
from surrel.problem.marginals import Marginal
from surrel.problem.problem import Problem
from surrel.problem.space import Space
from surrel.problem.variable import FARTHEST
from surrel.result import Result
from surrel.sampling.density import effective_size

# A value is far beyond the data if the fit gives it once in this many times as many values.
_FAR = 10
# The failing points that are weighted again, and the effective number of them that a bound needs.
_POINTS, _LEAST_EFFECTIVE = 4000, 10
# The share of the failing points, at each end of a variable, that stands for its whole tail.
_OUTERMOST = 0.03
# The design point of a failure region is compared with the data if it has this share of pf.
_LEAST_SHARE = 0.1
_PLACE, _MINOR_PLACE = "the design point", "the design point of a minor region ({} of pf),"


class _Reweighted:
    """A result's failing points of about equal weight, or its design points."""

    def __init__(self, space: Space, result: Result) -> None:
        self.space, self.pf, sample = space, result.pf, result.sample
        self.sampled = sample is not None and bool((sample.weights[sample.g <= 0] > 0).any())
        if sample is not None and self.sampled:
            total = np.cumsum(sample.weights * (sample.g <= 0))
            drawn = np.searchsorted(total, (np.arange(_POINTS) + 0.5) / _POINTS * total[-1])
            rows, counts = np.unique(drawn, return_counts=True)
            self.u, self.weights = sample.points[rows], counts / _POINTS
        else:
            points = np.asarray(result.details.get("design_points", ()), dtype=float)
            self.u = points.reshape(-1, space.dimension)
        self.z = space.correlate(self.u)
        self.distances = np.linalg.norm(self.u, axis=1)
        self._before = self._log_copula(self.z)

    def _log_ratios(self, name: str, new: laws.Law) -> tuple[Array, Array, Mask]:
        """A variable's new scores and the log ratios of its densities, at each point.

        The third array marks the points whose weight may fall short.
        """
        old: Any = self.space.random[name]
        z = self.z[:, self.space.columns[name]]
        x, short = old.from_normal(z), np.zeros(z.shape, dtype=bool)
        if new.below is not None:
            before = laws.between(old.law.below(x), old.law.score(x))
            moved, ratios = z, np.log(laws.between(new.below(x), new.score(x)) / before)
        else:
            moved = np.clip(new.score(x), -FARTHEST, FARTHEST)
            stretch = old.slope(z) / laws.slope(new.quantile, moved)
            ratios = np.log(np.where(np.abs(moved) < FARTHEST, stretch, 0)) + (z**2 - moved**2) / 2
        # The new distribution may have a far heavier tail, which the points don't reach. So the
        # outermost points stand for all of that tail, and it fails as often as they did.
        for side in (-1, 1) if self.sampled and new.below is None else ():
            options: Any = {"weights": self.weights, "method": "inverted_cdf"}
            edge = np.quantile(side * z, 1 - _OUTERMOST, axis=0, **options)
            outer = (side * z >= edge) & (edge > 1)
            now = special.log_ndtr(-side * new.score(old.from_normal(side * edge)))
            ratios = np.where(outer, now - special.log_ndtr(-edge), ratios)
            short |= outer & (self.pf * (self.weights @ outer) < 0.5 * special.ndtr(-edge))
        return moved, ratios.sum(axis=1), np.asarray(short.any(axis=1))

    def under(self, changed: dict[str, laws.Law]) -> tuple[float, bool]:
        """pf with these distributions, and whether the points can tell all of it."""
        z, log_ratio = self.z.copy(), np.zeros(len(self.z))
        short = np.zeros(len(z), dtype=bool)
        for name, new in changed.items():
            z[:, self.space.columns[name]], ratios, doubtful = self._log_ratios(name, new)
            log_ratio, short = log_ratio + ratios, short | doubtful
        if not self.sampled:
            along = (self.space.decorrelate(z) * self.u).sum(axis=1) / self.distances
            ratio = special.ndtr(-along).sum() / special.ndtr(-self.distances).sum()
            return min(self.pf * ratio, 1.0), True
        log_ratio += self._log_copula(z) - self._before
        weights = self.weights * np.nan_to_num(np.exp(log_ratio), posinf=0.0)
        if not weights.any():
            return 0.0, True
        whole = effective_size(weights) >= _LEAST_EFFECTIVE and weights @ short < weights.sum() / 3
        return min(self.pf * weights.sum(), 1.0), whole

    def _log_copula(self, z: Array) -> Array:
        return self.space.log_density(z) + (z**2).sum(axis=1) / 2

    def interval(self, names: list[str]) -> tuple[float, float, bool]:
        """The range of pf over one fit, and whether the upper end is more than a lower bound."""
        variables: dict[str, Any] = {name: self.space.random[name] for name in names}
        fit, found = variables[names[0]].fit, [(self.pf, True)]
        for parameters in fit.plausible:
            try:
                changed = {
                    name: evaluate(fit.family, {**variable.keys, **parameters})[1]
                    for name, variable in variables.items()
                }
            except InputError:
                continue
            with np.errstate(all="ignore"):
                found.append(self.under(changed))
        found = [each for each in found if not math.isnan(each[0])]
        high = max(pf for pf, _ in found)
        return (
            float(min(found)[0]),
            float(high),
            all(whole for pf, whole in found if pf > 0.5 * high),
        )


def _extrapolation(name: str, variable: Any, values: Array, place: str) -> str | None:
    data, fit = variable.fit.data.values, variable.fit
    z = evaluate(fit.family, fit.parameters)[0].score(values)
    outside = (values < data.min()) | (values > data.max())
    far = int(np.argmax(np.where(outside, np.abs(z), 0)))
    chance = float(special.ndtr(-min(abs(z[far]), FARTHEST)))
    if not outside[far] or chance * len(data) * _FAR > 1:
        return None
    return (
        f"At {place} {name} is {values[far]:.4g}, far beyond its {len(data):,} data "
        f"({data.min():.4g} to {data.max():.4g}). The fitted {fit.family.name} gives that once in "
        f"{float(f'{1 / chance:.2g}'):,.10g} values, so pf rests on the choice of family. "
        "Try another that fits about as well."
    )


def _combined(pf: float, ends: list[float]) -> float:
    """Separate fits err independently, so their shifts of beta add in squares."""
    shifts = special.ndtri(np.clip(ends, 1e-300, 1 - 1e-16)) - special.ndtri(min(pf, 1 - 1e-16))
    shift = math.copysign(math.hypot(*shifts), shifts.sum())
    return ends[0] if len(ends) == 1 else float(special.ndtr(special.ndtri(pf) + shift))


def with_data_notes(problem: Problem, result: Result) -> Result:
    """The result with sentences on its fitted variables, and their figures in `details["data"]`."""
    space = problem.space
    fitted: dict[str, Any] = {
        str(key): variable
        for key, variable in space.random.items()
        if getattr(variable, "fit", None)
    }
    notes = list(dict.fromkeys(note for variable in fitted.values() for note in variable.fit.notes))
    failures = _Reweighted(space, result)
    details: dict[str, dict[str, Any]] = {}
    # Where most points fail, the noise of their weights would hide the change.
    known = 0 < result.pf < 0.5 and len(failures.u) > 0 and failures.distances.min() > 0
    points = [
        (_MINOR_PLACE.format(percent(region.share)) if rank else _PLACE, region.point)
        for rank, region in enumerate(result.regions)
        if region.share >= _LEAST_SHARE
    ]
    if known and not points:
        points = [(_PLACE, space.point(failures.u[np.argmin(failures.distances)]))]
    # Variables that were fitted alike share one error.
    groups: dict[Any, list[str]] = {}
    for name, variable in fitted.items():
        found = (_extrapolation(name, variable, np.ravel(x[name]), place) for place, x in points)
        sentence = next(filter(None, found), None)
        notes += [sentence] if sentence else []
        details[name] = {"values": len(variable.fit.data.values), "beyond_data": bool(sentence)}
        if known and isinstance(variable, Marginal) and variable.fit:
            groups.setdefault((variable.family, *variable.fit.parameters.values()), []).append(name)
    ranges = [failures.interval(names) for names in groups.values()]
    for names, (low, high, _) in zip(groups.values(), ranges, strict=True):
        for name in names:
            details[name]["interval"] = (low, high)
    summary: dict[str, Any] = {"variables": details}
    if ranges:
        lows, highs, wholes = zip(*ranges, strict=True)
        low, high = (_combined(result.pf, list(ends)) for ends in (lows, highs))
        summary |= {"interval": (low, high), "upper_is_open": not all(wholes)}
        listed = ", ".join(name for names in groups.values() for name in names)
        more, order = " or more" * (not all(wholes)), ", to first order" * (not failures.sampled)
        notes.append(
            f"The parameters of {listed} are fitted to data. Their uncertainty alone puts pf "
            f"between {probability(low)} and {probability(high)}{more} (95%{order}). "
            "The result's own interval leaves this out."
        )
    if result.pf > 0 and (rest := [name for name in fitted if "interval" not in details[name]]):
        notes.append(
            f"The parameters of {', '.join(rest)} are fitted to data, and this result can't tell "
            "how much their uncertainty moves pf."
        )
    return dataclasses.replace(
        result, warnings=(*result.warnings, *notes), details={**result.details, "data": summary}
    )
