"""The continuous families. Any parameter may be an array, with an entry for each point."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.distributions.given import Family, Given
from surrel.problem.distributions.law import Law, by_tails_with, from_tails
from surrel.problem.variable import FARTHEST

# Above this shape, scipy's lower tail of the gamma is not accurate. The cube-root formula of Wilson
# and Hilferty is used there, and is very accurate for so large a shape.
_NARROW_GAMMA = 2e6
# For a shape nearer to 0 than this, the formulas for a GEV's moments lose their digits. A Gumbel's
# moments are used instead.
_NEARLY_GUMBEL = 1e-5


def _unit_exponential(z: Array) -> Array:
    return -special.log_ndtr(-np.maximum(z, -FARTHEST))


def _exponential_score(e: Array) -> Array:
    """The inverse of `_unit_exponential`."""
    return -special.ndtri_exp(-np.maximum(e, 0))


def _normal(given: Given) -> Law:
    if given.uses_moments():
        loc, scale = given.moments()
    else:
        loc, scale = given.number("loc"), given.positive("scale")
    maps = (lambda z: loc + scale * z, lambda x: (x - loc) / scale)
    return given.law(*maps, loc, scale, loc=loc, scale=scale)


def _lognormal(given: Given) -> Law:
    loc, f = given.number("loc", 0.0), given.math
    if given.uses_moments():
        mean, std = given.moments(above=loc)
        sigma = f.sqrt(f.log1p((std / (mean - loc)) ** 2))
        mu = f.log(mean - loc) - sigma**2 / 2
    else:
        mu, sigma = given.number("mu_log"), given.positive("sigma_log")
        given.require(
            (mu + sigma**2 <= 700) & (sigma <= 26),
            "'mu_log' and 'sigma_log' describe ln X, and these overflow X.",
        )
        excess = f.exp(mu + sigma**2 / 2)
        mean, std = loc + excess, excess * f.sqrt(f.expm1(sigma**2))
    return given.law(
        lambda z: loc + np.exp(mu + sigma * z),
        lambda x: (np.log(np.maximum(x - loc, 0)) - mu) / sigma,
        mean,
        std,
        mu_log=mu,
        sigma_log=sigma,
        **({"loc": loc} if np.any(loc) else {}),
    )


def _gumbel(side: float, given: Given) -> Law:
    spread = math.pi / math.sqrt(6)
    if given.uses_moments():
        mean, std = given.moments()
        scale = std / spread
        loc = mean - side * np.euler_gamma * scale
    else:
        loc, scale = given.number("loc"), given.positive("scale")
    return given.law(
        lambda z: loc - side * scale * np.log(_unit_exponential(-side * z)),
        lambda x: -side * _exponential_score(np.exp(side * (loc - x) / scale)),
        loc + side * np.euler_gamma * scale,
        spread * scale,
        loc=loc,
        scale=scale,
    )


def _power_cov(power: Any) -> Any:
    """The coefficient of variation of E^power, for a unit exponential E."""
    with np.errstate(all="ignore"):
        square = special.expm1(special.gammaln(1 + 2 * power) - 2 * special.gammaln(1 + power))
        return np.where(1 + 2 * power > 0, np.sqrt(np.maximum(square, 0)), np.inf)[()]


def _power_of_exponential(side: float, given: Given) -> Law:
    """Weibull (side 1) and Frechet (side -1) are both loc + scale E^(side / shape)."""
    from scipy.optimize import brentq
    from scipy.optimize.elementwise import find_root

    loc = given.number("loc", 0.0)
    if given.uses_moments():
        mean, std = given.moments(above=loc)
        low, high, wanted = (0.05 if side > 0 else 2.00001), 1e5, std / (mean - loc)
        given.require(
            (_power_cov(side / high) < wanted) & (wanted < _power_cov(side / low)),
            "No {name} distribution has this 'mean' and a 'std' of {:g}.",
            std,
        )
        if given.many:
            logs = find_root(
                lambda t, target: np.log(_power_cov(side * np.exp(-t)) / target),
                (math.log(low), math.log(high)),
                args=(wanted,),
                tolerances={"xatol": 1e-12},
            )
            shape = np.exp(logs.x)
        else:
            shape = brentq(lambda k: _power_cov(side / k) - wanted, low, high, xtol=1e-13)
        scale = (mean - loc) / special.gamma(1 + side / shape)
    else:
        shape, scale = given.positive("shape"), given.positive("scale")
    power = side / shape
    excess = scale * np.where(power > -1, special.gamma(1 + power), np.inf)[()]
    return given.law(
        lambda z: loc + scale * _unit_exponential(side * z) ** power,
        lambda x: side * _exponential_score((np.maximum(x - loc, 0) / scale) ** (1 / power)),
        loc + excess,
        excess * _power_cov(power),
        shape=shape,
        scale=scale,
        loc=loc,
    )


def _gamma(given: Given) -> Law:
    loc = given.number("loc", 0.0)
    if given.uses_moments():
        mean, std = given.moments(above=loc)
        shape, scale = ((mean - loc) / std) ** 2, std**2 / (mean - loc)
    else:
        shape, scale = given.positive("shape"), given.positive("scale")
    narrow, root = shape > _NARROW_GAMMA, given.math.sqrt(shape)

    def standard(z: Array) -> Array:
        inverses = (lambda p, k: special.gammaincinv(k, p), lambda p, k: special.gammainccinv(k, p))
        if not np.any(narrow):
            return by_tails_with(*inverses, z, shape)
        cube = shape * np.maximum(1 - 1 / (9 * shape) + z / (3 * root), 0) ** 3
        return np.where(narrow, cube, by_tails_with(*inverses, z, np.where(narrow, 1.0, shape)))

    def score(x: Array) -> Array:
        t = np.maximum(x - loc, 0) / scale
        exact = from_tails(special.gammainc(shape, t), special.gammaincc(shape, t))
        return np.where(narrow, 3 * root * (np.cbrt(t / shape) - 1 + 1 / (9 * shape)), exact)

    return given.law(
        lambda z: loc + scale * standard(z),
        score,
        loc + shape * scale,
        root * scale,
        shape=shape,
        scale=scale,
        loc=loc,
    )


def _exponential(given: Given) -> Law:
    loc = given.number("loc", 0.0)
    if "std" in given.keys or "cov" in given.keys:
        given.uses_moments()
        mean, scale = given.moments()
        loc = mean - scale
    elif given.uses_moments(held=("loc",)):
        scale = given.number("mean") - loc
        given.require(scale > 0, "'mean' of exponential must be above {:g}.", loc)
    elif "scale" in given.keys and "rate" in given.keys:
        raise InputError("exponential takes 'scale' or 'rate', not both.")
    else:
        scale = 1 / given.positive("rate") if "rate" in given.keys else given.positive("scale")
    return given.law(
        lambda z: loc + scale * _unit_exponential(z),
        lambda x: _exponential_score((x - loc) / scale),
        loc + scale,
        scale,
        scale=scale,
        loc=loc,
    )


def _uniform(given: Given) -> Law:
    if given.uses_moments():
        mean, std = given.moments()
        lower, upper = mean - math.sqrt(3) * std, mean + math.sqrt(3) * std
    else:
        lower, upper = given.bounds()
    width = upper - lower

    def quantile(z: Array) -> Array:
        inset = width * special.ndtr(-np.minimum(np.abs(z), FARTHEST))
        return np.where(z <= 0, lower + inset, upper - inset)

    return given.law(
        quantile,
        lambda x: from_tails((x - lower) / width, (upper - x) / width),
        (lower + upper) / 2,
        width / math.sqrt(12),
        lower=lower,
        upper=upper,
    )


def _beta(given: Given) -> Law:
    lower, upper = given.bounds(0.0, 1.0)
    width = upper - lower
    if given.uses_moments():
        mean, std = given.moments(above=lower)
        total = (mean - lower) * (upper - mean) / std**2 - 1
        given.require(
            total > 0, "No beta distribution within these bounds has this 'mean' and 'std'."
        )
        a, b = total * (mean - lower) / width, total * (upper - mean) / width
    else:
        a, b = given.positive("a"), given.positive("b")

    def quantile(z: Array) -> Array:
        # scipy's inverse gives NaN for some shapes below 1e-100, far past any stated pf.
        p, low = np.maximum(special.ndtr(-np.abs(z)), 1e-100), z <= 0
        inset = width * special.betaincinv(np.where(low, a, b), np.where(low, b, a), p)
        return np.where(low, lower + inset, upper - inset)

    def score(x: Array) -> Array:
        near, far = np.clip((x - lower) / width, 0, 1), np.clip((upper - x) / width, 0, 1)
        return from_tails(special.betainc(a, b, near), special.betainc(b, a, far))

    return given.law(
        quantile,
        score,
        lower + width * a / (a + b),
        width * given.math.sqrt(a * b / (a + b + 1)) / (a + b),
        a=a,
        b=b,
        lower=lower,
        upper=upper,
    )


def _gev_moments(shape: Any) -> tuple[Any, Any]:
    small, height = np.abs(shape) < _NEARLY_GUMBEL, special.gamma(1 - shape)
    mean = np.where(small, np.euler_gamma, np.divide(height - 1, shape))
    std = np.where(small, math.pi / math.sqrt(6), height * _power_cov(-shape) / np.abs(shape))
    return mean, std


def _gpd_moments(shape: Any) -> tuple[Any, Any]:
    return np.divide(1, 1 - shape), 1 / ((1 - shape) * np.sqrt(1 - 2 * shape))


def _with_tail_shape(of_maxima: bool, given: Given) -> Law:
    """loc + scale (exp(shape Y) - 1) / shape: Y is Gumbel for a GEV, and exponential for a GPD."""
    if "shape" not in given.keys:
        raise InputError(f"{given.family.name} needs 'shape', which is above 0 for a heavy tail.")
    shape = given.number("shape")
    with np.errstate(all="ignore"):
        unit_mean, unit_std = (_gev_moments if of_maxima else _gpd_moments)(shape)
    unit_mean = np.where(shape < 1, unit_mean, np.inf)[()]
    unit_std = np.where(shape < 0.5, unit_std, np.inf)[()]
    if given.uses_moments():
        mean, std = given.moments()
        given.require(
            shape < 0.5, "With a 'shape' of 0.5 or more there is no 'std'. Give 'loc' and 'scale'."
        )
        scale = std / unit_std
        loc = mean - scale * unit_mean
    else:
        loc, scale = given.number("loc", None if of_maxima else 0.0), given.positive("scale")

    def quantile(z: Array) -> Array:
        y = -np.log(_unit_exponential(-z)) if of_maxima else _unit_exponential(z)
        return loc + scale * y * special.exprel(shape * y)

    def score(x: Array) -> Array:
        t = (x - loc) / scale
        y = np.where(shape == 0, t, np.log1p(np.maximum(shape * t, -1)) / shape)
        return -_exponential_score(np.exp(-y)) if of_maxima else _exponential_score(y)

    moments = (loc + scale * unit_mean, scale * unit_std)
    return given.law(quantile, score, *moments, shape=shape, loc=loc, scale=scale)


_PLACED, _SHAPED, _TAILED = ("loc", "scale"), ("shape", "scale", "loc"), ("shape", "loc", "scale")

CONTINUOUS = (
    Family("normal", _normal, _PLACED, (), "loc"),
    Family("lognormal", _lognormal, ("mu_log", "sigma_log", "loc"), ("loc",), "mu_log"),
    Family("gumbel", partial(_gumbel, 1.0), _PLACED, (), "loc"),
    Family("gumbel_min", partial(_gumbel, -1.0), _PLACED, (), "loc"),
    Family("weibull", partial(_power_of_exponential, 1.0), _SHAPED, ("loc",), "scale"),
    Family("frechet", partial(_power_of_exponential, -1.0), _SHAPED, ("loc",), "scale"),
    Family("gamma", _gamma, _SHAPED, ("loc",), "scale"),
    Family("exponential", _exponential, ("scale", "rate", "loc"), (), "scale", needs_spread=False),
    Family("uniform", _uniform, ("lower", "upper"), (), "mean"),
    Family("beta", _beta, ("a", "b", "lower", "upper"), ("lower", "upper"), "mean"),
    Family("gev", partial(_with_tail_shape, True), _TAILED, ("shape",), "loc"),
    Family(
        "gpd", partial(_with_tail_shape, False), _TAILED, ("shape",), "scale", needs_spread=False
    ),
)
