"""Fits by maximum likelihood, and the uncertainty of their parameters."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from surrel._checks import check_number
from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.distributions.evaluate import MODIFIERS, evaluate
from surrel.problem.distributions.given import Family
from surrel.problem.distributions.measurements import Measurements, read_measurements

# Each family's log density, as a function of its native parameters.
_DENSITIES: dict[str, Callable[..., Array]] = {
    "normal": stats.norm.logpdf,
    "lognormal": lambda x, mu_log, sigma_log, loc: stats.lognorm.logpdf(
        x, sigma_log, loc, np.exp(mu_log)
    ),
    "gumbel": stats.gumbel_r.logpdf,
    "gumbel_min": stats.gumbel_l.logpdf,
    "weibull": lambda x, shape, scale, loc: stats.weibull_min.logpdf(x, shape, loc, scale),
    "frechet": lambda x, shape, scale, loc: stats.invweibull.logpdf(x, shape, loc, scale),
    "gamma": lambda x, shape, scale, loc: stats.gamma.logpdf(x, shape, loc, scale),
    "exponential": stats.expon.logpdf,
    "beta": lambda x, a, b, lower, upper: stats.beta.logpdf(x, a, b, lower, upper - lower),
    # Under a shape of -1 these two likelihoods have no maximum (Smith 1985).
    "gev": lambda x, shape, loc, scale: np.where(
        shape > -1, stats.genextreme.logpdf(x, -shape, loc, scale), -np.inf
    ),
    "gpd": lambda x, shape, loc, scale: np.where(
        shape > -1, stats.genpareto.logpdf(x, shape, loc, scale), -np.inf
    ),
    "poisson": lambda x, mean: stats.poisson.logpmf(x, mean),
}
# The parameters that are not fitted. They have these values, unless the user gives others.
_HELD = {
    **{name: {"loc": 0.0} for name in ("lognormal", "weibull", "frechet", "gamma", "exponential")},
    "beta": {"lower": 0.0, "upper": 1.0},
}
# A drop of this much in the log-likelihood bounds the 95% interval of any one quantity.
_DROP = special.chdtri(1, 0.05) / 2
# With more values than this, the log-likelihood is taken to be quadratic near its maximum. The edge
# of the likelihood region then needs no search.
_QUADRATIC = 5000
# The edge of the likelihood region is looked for out to this many times its distance for a
# quadratic. So many bisections then find it to 0.05% of that distance.
_FARTHEST_EDGE, _BISECTIONS = 8, 14


@dataclass(frozen=True, eq=False)
class Fit:
    """A family's maximum-likelihood parameters for some data.

    Attributes
    ----------
    parameters, free
        The native parameters, and the names of those that were fitted.
    log_likelihood, aic
        At the maximum. Of two families on the same data, the one with the lower AIC fits better.
    """

    family: Family
    data: Measurements
    parameters: Mapping[str, float]
    free: tuple[str, ...]
    log_likelihood: float
    # Maps rows of coordinates, in which the errors are standard normal, to the parameters.
    _around: Callable[[Array], dict[str, Any]] = field(repr=False)

    @property
    def aic(self) -> float:
        return 2 * len(self.free) - 2 * self.log_likelihood

    @property
    def notes(self) -> tuple[str, ...]:
        return self.data.notes + self.data.strays()

    @cached_property
    def plausible(self) -> list[dict[str, float]]:
        """Sets of parameters on the edge of the 95% likelihood region, in all directions.

        The least and the greatest value of a quantity over these sets bound its 95%
        profile-likelihood interval.
        """
        directions = _directions(len(self.free))
        low = np.full(len(directions), math.sqrt(2 * _DROP))
        if len(self.data.values) <= _QUADRATIC:
            low, high = 0 * low, _FARTHEST_EDGE * low
            for _ in range(_BISECTIONS):
                half = (low + high) / 2
                found = _log_likelihood(
                    self.family, self.data, self._around(half[:, None] * directions)
                )
                inside = found > self.log_likelihood - _DROP
                low, high = np.where(inside, half, low), np.where(inside, high, half)
        edge = self._around(low[:, None] * directions)
        rows = np.column_stack(np.broadcast_arrays(*edge.values()))
        return [dict(zip(edge, row, strict=True)) for row in rows.tolist()]


def _directions(count: int) -> Array:
    """Unit vectors, close enough that one is within about 8 degrees of any direction up to 3D."""
    if count == 1:
        return np.array([[-1.0], [1.0]])
    if count == 2:
        angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    points = special.ndtri(stats.qmc.Sobol(count, rng=0).random(256))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _density(family: Family) -> Callable[..., Array]:
    kind = getattr(stats, family.name.removeprefix("scipy."), None)
    if family.name.startswith("scipy.") and isinstance(kind, stats.rv_continuous):
        return kind.logpdf
    if family.name not in _DENSITIES:
        raise InputError(
            f"{family.name} can't be fitted to data. "
            f"These can: {', '.join(_DENSITIES)}, and the continuous families of scipy."
        )
    return _DENSITIES[family.name]


def _log_likelihood(family: Family, data: Measurements, parameters: Mapping[str, Any]) -> Array:
    """For each entry of the parameters; minus infinity where they are not valid."""
    with np.errstate(all="ignore"):
        total = _density(family)(data.values[:, None], **parameters).sum(axis=0)
    return np.where(np.isfinite(total), total, -np.inf)


def _check_support(family: Family, data: Measurements, held: Mapping[str, float]) -> None:
    x, name = data.values, family.name
    if name == "gpd" and "loc" not in held:
        raise InputError("To fit a gpd, give its threshold as 'loc', and only the values above it.")
    outside, needed = np.zeros(len(x), dtype=bool), ""
    if name == "poisson":
        outside, needed = (x < 0) | (x != np.floor(x)), "whole numbers from 0"
    elif name == "beta":
        outside = (x <= held["lower"]) | (x >= held["upper"])
        needed = f"values between 'lower' ({held['lower']:g}) and 'upper' ({held['upper']:g})"
    elif name in (*_HELD, "gpd"):
        outside = x < held["loc"] if name in ("exponential", "gpd") else x <= held["loc"]
        needed = f"values above its 'loc' ({held['loc']:g})"
    if outside.any():
        at = int(np.argmax(outside))
        raise InputError(
            f"{name} needs {needed}, but {data.source} has {x[at]:g} at {data.place(at)}."
        )


def _start(family: Family, x: Array, held: Mapping[str, float]) -> dict[str, float]:
    """Parameters near the maximum, mostly by the method of moments."""
    name = family.name
    if name.startswith("scipy."):
        fixed = {f"f{key}": value for key, value in held.items()}
        try:
            found = getattr(stats, name.removeprefix("scipy.")).fit(
                x[:: len(x) // 5000 + 1], **fixed
            )
        except (ValueError, RuntimeError) as error:
            raise InputError(f"scipy could not fit {name}: {error}") from None
        return dict(zip(family.native, found, strict=True))
    if name == "poisson":
        return {"mean": x.mean()}
    if name in ("exponential", "gpd"):
        return {"scale": x.mean() - held["loc"]} | ({"shape": 0.0} if name == "gpd" else {})
    if name in ("lognormal", "frechet", "weibull"):
        logs, side = np.log(x - held["loc"]), -1 if name == "frechet" else 1
        if name == "lognormal":
            return {"mu_log": logs.mean(), "sigma_log": logs.std()}
        shape = math.pi / math.sqrt(6) / logs.std()
        return {"shape": shape, "scale": math.exp(logs.mean() + side * np.euler_gamma / shape)}
    keys = {key: value for key, value in held.items() if key in family.held}
    keys |= {"shape": 0.0} if name == "gev" else {}
    return dict(evaluate(family, {"mean": x.mean(), "std": x.std()} | keys)[0].parameters)


def _curvature(cost: Callable[[Array], Array], step: float, count: int) -> Array:
    """The Hessian at 0 of a function of rows."""
    axes = step * np.eye(count)
    sums, gaps = ((axes[:, None] + side * axes).reshape(-1, count) for side in (1, -1))
    with np.errstate(invalid="ignore"):
        return (cost(sums) + cost(-sums) - cost(gaps) - cost(-gaps)).reshape(count, -1) / (
            2 * step
        ) ** 2


def _maximise(family: Family, data: Measurements, held: dict[str, float]) -> Fit:
    x = data.values
    start = _start(family, x, held)
    free = tuple(key for key in start if key not in held)
    evaluate(family, start | held)
    if not free:
        raise InputError("Every parameter is given, so nothing is left to fit to the data.")
    signed = {"loc", "mu_log", *(["shape"] * ("shape" in family.held))}
    if family.name.startswith("scipy."):
        signed = set(free) - {"scale"}
    spread = x.std()
    units = {"loc": spread, "mu_log": start.get("sigma_log")}

    def decode(rows: Array) -> dict[str, Any]:
        with np.errstate(over="ignore"):
            return held | {
                key: start[key] + t * (units.get(key) or max(abs(start[key]), 1))
                if key in signed
                else start[key] * np.exp(t)
                for key, t in zip(free, rows.T, strict=True)
            }

    def cost(rows: Array) -> Array:
        return -_log_likelihood(family, data, decode(rows))

    # The search is repeated until it stays in place. Each time the coordinates are scaled by the
    # Hessian that was last found, so that the likelihood falls equally fast in all directions.
    best, frame = np.zeros(len(free)), np.eye(len(free)) / math.sqrt(len(x))
    if "scale" in free:
        # With a fixed shape, the first guess may put some data outside the support. The scale is
        # raised until all are inside.
        widths = np.outer(np.arange(30), np.array(free) == "scale")
        best = next((row for row in widths if np.isfinite(cost(row[None])[0])), best)

    def around(rows: Array) -> dict[str, Any]:
        return decode(best + rows @ frame)

    def near(rows: Array) -> Array:
        return cost(best + rows @ frame)

    cramped = 0
    for _ in range(6 * np.isfinite(cost(best[None])[0])):
        simplex = np.vstack([np.zeros(len(free)), np.eye(len(free))])
        options = {
            "initial_simplex": simplex,
            "xatol": 1e-5,
            "fatol": np.inf,
            "maxfev": 300 * len(free),
        }
        found = optimize.minimize(
            lambda t: near(t[None])[0], simplex[0], method="Nelder-Mead", options=options
        )
        best = best + found.x @ frame
        hessian = _curvature(near, 1e-3, len(free))
        if not np.isfinite(hessian).all():
            # The maximum lies on the edge of the valid parameters, or only near it.
            frame, cramped = frame / 100, cramped + 1
            if cramped > 1:
                break
            continue
        curvatures, axes = np.linalg.eigh(hessian)
        if curvatures[0] <= 0:
            break
        frame = (axes / np.sqrt(curvatures)).T @ frame
        if np.abs(found.x).max() < 1e-2 and np.abs(np.log(curvatures)).max() < 1:
            parameters = {key: float(np.ravel(v)[0]) for key, v in decode(best[None]).items()}
            return Fit(family, data, parameters, free, -found.fun, around)
    raise InputError(
        f"The likelihood of {family.name} has no clear maximum for {data.source}. "
        "Hold one of its parameters fixed, or use a family that has fewer."
    )


def fit_keys(family: Family, keys: Mapping[str, Any]) -> tuple[dict[str, Any], Fit]:
    """The keywords with fitted parameters in place of the data, and the fit."""
    _density(family)
    if "data" not in keys:
        raise InputError("'column', 'sheet' and 'decimal' need 'data', the path of a file.")
    rest = dict(keys)
    data = read_measurements(
        *(rest.pop(key, None) for key in ("data", "column", "sheet", "decimal"))
    )
    changes = {key: rest.pop(key) for key in MODIFIERS if key in rest}
    for key in rest:
        if key not in family.native or key == "rate":
            raise InputError(f"'{key}' can't stand beside 'data', which gives the parameters.")
    held = _HELD.get(family.name, {}) | {key: check_number(key, x) for key, x in rest.items()}
    _check_support(family, data, held)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = _maximise(family, data, held)
    return dict(fit.parameters) | changes, fit
