"""The named distributions. Each takes its moments or its native parameters, as keywords.

`mean` with `std` or `cov` always describes the variable itself, and `size=n` makes a vector of
n independent copies.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from surrel._checks import check_count, check_keys, check_number, check_positive
from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.marginals import Marginal, by_tails
from surrel.problem.variable import FARTHEST

MAX_VARIABLES = 100_000
_MOMENTS = ("mean", "std", "cov")
# Other tools' words, for which the nearest spelling would be poor advice.
_MEANT = {
    **dict.fromkeys(("mu", "μ", "µ"), ("mean", "mu_log")),
    **dict.fromkeys(
        ("sigma", "σ", "sd", "stdev", "stddev", "var", "variance"), ("std", "sigma_log")
    ),
    **dict.fromkeys(("min", "low", "a"), ("lower",)),
    **dict.fromkeys(("max", "high", "b"), ("upper",)),
}

FAMILIES: dict[str, Callable[..., Marginal]] = {}


def _family(make: Callable[..., Marginal]) -> Callable[..., Marginal]:
    @functools.wraps(make)
    def checked(*unnamed: Any, **parameters: Any) -> Marginal:
        name = make.__name__
        if unnamed:
            raise InputError(f"{name} takes its parameters by name, as in {name}(mean=10, std=1).")
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                return make(**parameters)
        except ArithmeticError:
            raise InputError(f"The parameters of {name} are too extreme to work with.") from None

    FAMILIES[make.__name__] = checked
    return checked


class _Given:
    """The keywords of one call, checked as they are read."""

    def __init__(self, family: str, keys: dict[str, Any], native: tuple[str, ...]) -> None:
        known = (*_MOMENTS, *native, "size")
        for key in sorted(keys.keys() - known):
            if meant := [f"'{word}'" for word in _MEANT.get(key, ()) if word in known]:
                logs = " The first describes X itself, and the second ln X." * (len(meant) > 1)
                raise InputError(
                    f"{family} has no parameter '{key}'. Did you mean {' or '.join(meant)}?{logs}"
                )
        check_keys(keys, known, family, "parameter")
        self.family = family
        self.keys = {key: value for key, value in keys.items() if value is not None}
        size = self.keys.pop("size", None)
        self.size = None if size is None else check_count("size", size, most=MAX_VARIABLES)
        self.native = native

    def uses_moments(self, shared: tuple[str, ...] = ()) -> bool:
        """Whether moments were given; `shared` parameters may stand beside them."""
        moments = [key for key in _MOMENTS if key in self.keys]
        native = [key for key in self.native if key in self.keys and key not in shared]
        if moments and native:
            raise InputError(
                f"{self.family} takes moments or native parameters, "
                f"not both '{moments[0]}' and '{native[0]}'."
            )
        return not native

    def number(self, key: str, default: float | None = None) -> float:
        if key not in self.keys and default is None:
            raise InputError(
                f"{self.family} needs '{key}'. Give 'mean' with 'std' or 'cov', "
                f"or the native parameters ({', '.join(self.native)})."
            )
        return check_number(key, self.keys.get(key, default))

    def positive(self, key: str) -> float:
        return check_positive(key, self.number(key))

    def moments(self, above: float = -math.inf) -> tuple[float, float]:
        mean = self.number("mean")
        if mean <= above:
            raise InputError(f"'mean' of {self.family} must be above {above:g}, not {mean:g}.")
        if "cov" not in self.keys:
            return mean, self.positive("std")
        if "std" in self.keys:
            raise InputError(f"{self.family} takes 'std' or 'cov', not both.")
        if mean == 0:
            raise InputError("'cov' says nothing when 'mean' is 0. Give 'std'.")
        return mean, abs(mean) * self.positive("cov")

    def bounds(self) -> tuple[float, float]:
        lower, upper = self.number("lower"), self.number("upper")
        if lower >= upper:
            raise InputError(f"'lower' ({lower:g}) must be under 'upper' ({upper:g}).")
        return lower, upper

    def build(
        self, quantile: Callable[[Array], Array], mean: float, std: float, **native: float
    ) -> Marginal:
        if not (std > 0 and all(not x or 1e-300 < abs(x) < math.inf for x in native.values())):
            raise OverflowError
        return Marginal(self.family, native, quantile, lambda: (mean, std), self.size)


def _unit_exponential(z: Array) -> Array:
    return -special.log_ndtr(-np.maximum(z, -FARTHEST))


@_family
def normal(**parameters: Any) -> Marginal:
    """Normal: `mean` with `std` or `cov`; or `loc`, `scale`."""
    given = _Given("normal", parameters, ("loc", "scale"))
    if given.uses_moments():
        loc, scale = given.moments()
    else:
        loc, scale = given.number("loc"), given.positive("scale")
    return given.build(lambda z: loc + scale * z, loc, scale, loc=loc, scale=scale)


@_family
def lognormal(**parameters: Any) -> Marginal:
    """Lognormal: `mean` with `std` or `cov`, of X itself; or `mu_log`, `sigma_log`, of ln X."""
    given = _Given("lognormal", parameters, ("mu_log", "sigma_log"))
    if given.uses_moments():
        mean, std = given.moments(above=0)
        sigma = math.sqrt(math.log1p((std / mean) ** 2))
        mu = math.log(mean) - sigma**2 / 2
    else:
        mu, sigma = given.number("mu_log"), given.positive("sigma_log")
        if mu + sigma**2 > 700 or sigma > 26:
            raise InputError("'mu_log' and 'sigma_log' describe ln X, and these overflow X.")
        mean = math.exp(mu + sigma**2 / 2)
        std = mean * math.sqrt(math.expm1(sigma**2))
    return given.build(lambda z: np.exp(mu + sigma * z), mean, std, mu_log=mu, sigma_log=sigma)


def _gumbel(family: str, side: float, parameters: dict[str, Any]) -> Marginal:
    given = _Given(family, parameters, ("loc", "scale"))
    spread = math.pi / math.sqrt(6)
    if given.uses_moments():
        mean, std = given.moments()
        scale = std / spread
        loc = mean - side * np.euler_gamma * scale
    else:
        loc, scale = given.number("loc"), given.positive("scale")
    return given.build(
        lambda z: loc - side * scale * np.log(_unit_exponential(-side * z)),
        loc + side * np.euler_gamma * scale,
        spread * scale,
        loc=loc,
        scale=scale,
    )


@_family
def gumbel(**parameters: Any) -> Marginal:
    """Gumbel of the largest value: `mean` with `std` or `cov`; or `loc`, `scale`."""
    return _gumbel("gumbel", 1.0, parameters)


@_family
def gumbel_min(**parameters: Any) -> Marginal:
    """Gumbel of the smallest value: `mean` with `std` or `cov`; or `loc`, `scale`."""
    return _gumbel("gumbel_min", -1.0, parameters)


def _power_of_exponential(family: str, side: float, parameters: dict[str, Any]) -> Marginal:
    """Weibull (side 1) and Frechet (side -1) are both loc + scale E^(side / shape)."""
    from scipy.optimize import brentq

    def cov(shape: float) -> float:
        if 1 + 2 * side / shape <= 0:
            return math.inf
        logs = special.gammaln([1 + 2 * side / shape, 1 + side / shape])
        return math.sqrt(max(special.expm1(logs[0] - 2 * logs[1]), 0))

    given = _Given(family, parameters, ("shape", "scale", "loc"))
    loc = given.number("loc", 0.0)
    if given.uses_moments(shared=("loc",)):
        mean, std = given.moments(above=loc)
        low, high, wanted = (0.05 if side > 0 else 2.00001), 1e5, std / (mean - loc)
        if not cov(high) < wanted < cov(low):
            raise InputError(f"No {family} distribution has this 'mean' and a 'std' of {std:g}.")
        shape = brentq(lambda k: cov(k) - wanted, low, high, xtol=1e-13)
        scale = (mean - loc) / special.gamma(1 + side / shape)
    else:
        shape, scale = given.positive("shape"), given.positive("scale")
    excess = scale * special.gamma(1 + side / shape) if side / shape > -1 else math.inf
    return given.build(
        lambda z: loc + scale * _unit_exponential(side * z) ** (side / shape),
        loc + excess,
        excess * cov(shape),
        shape=shape,
        scale=scale,
        loc=loc,
    )


@_family
def weibull(**parameters: Any) -> Marginal:
    """Weibull: `mean` with `std` or `cov`; or `shape`, `scale`. `loc` is its lower bound (0)."""
    return _power_of_exponential("weibull", 1.0, parameters)


@_family
def frechet(**parameters: Any) -> Marginal:
    """Frechet: `mean` with `std` or `cov`; or `shape`, `scale`. `loc` is its lower bound (0)."""
    return _power_of_exponential("frechet", -1.0, parameters)


@_family
def gamma(**parameters: Any) -> Marginal:
    """Gamma: `mean` with `std` or `cov`; or `shape`, `scale`. `loc` is its lower bound (0)."""
    given = _Given("gamma", parameters, ("shape", "scale", "loc"))
    loc = given.number("loc", 0.0)
    if given.uses_moments(shared=("loc",)):
        mean, std = given.moments(above=loc)
        shape, scale = ((mean - loc) / std) ** 2, std**2 / (mean - loc)
    else:
        shape, scale = given.positive("shape"), given.positive("scale")

    def standard(z: Array) -> Array:
        # scipy's lower tail is lost at such shapes, where Wilson and Hilferty's cube is exact.
        if shape > 2e6:
            return shape * np.maximum(1 - 1 / (9 * shape) + z / (3 * math.sqrt(shape)), 0) ** 3
        return by_tails(
            lambda p: special.gammaincinv(shape, p), lambda p: special.gammainccinv(shape, p), z
        )

    return given.build(
        lambda z: loc + scale * standard(z),
        loc + shape * scale,
        math.sqrt(shape) * scale,
        shape=shape,
        scale=scale,
        loc=loc,
    )


@_family
def exponential(**parameters: Any) -> Marginal:
    """Exponential: `mean` alone; `scale` or `rate`, with `loc` (0); or `mean` with `std` or
    `cov`, which puts the lower bound at mean - std."""
    given = _Given("exponential", parameters, ("scale", "rate", "loc"))
    loc = given.number("loc", 0.0)
    if "std" in given.keys or "cov" in given.keys:
        given.uses_moments()
        mean, scale = given.moments()
        loc = mean - scale
    elif given.uses_moments(shared=("loc",)):
        scale = given.number("mean") - loc
        if scale <= 0:
            raise InputError(f"'mean' of exponential must be above {loc:g}.")
    elif "scale" in given.keys and "rate" in given.keys:
        raise InputError("exponential takes 'scale' or 'rate', not both.")
    else:
        scale = 1 / given.positive("rate") if "rate" in given.keys else given.positive("scale")
    return given.build(
        lambda z: loc + scale * _unit_exponential(z), loc + scale, scale, scale=scale, loc=loc
    )


@_family
def uniform(**parameters: Any) -> Marginal:
    """Uniform: `lower`, `upper`; or `mean` with `std` or `cov`."""
    given = _Given("uniform", parameters, ("lower", "upper"))
    if given.uses_moments():
        mean, std = given.moments()
        lower, upper = mean - math.sqrt(3) * std, mean + math.sqrt(3) * std
    else:
        lower, upper = given.bounds()
    width = upper - lower
    return given.build(
        lambda z: by_tails(lambda p: lower + width * p, lambda p: upper - width * p, z),
        (lower + upper) / 2,
        width / math.sqrt(12),
        lower=lower,
        upper=upper,
    )


@_family
def beta(**parameters: Any) -> Marginal:
    """Beta on `lower` (0) to `upper` (1): `mean` with `std` or `cov`; or the shapes `a`, `b`."""
    given = _Given("beta", {"lower": 0, "upper": 1} | parameters, ("a", "b", "lower", "upper"))
    lower, upper = given.bounds()
    width = upper - lower
    if given.uses_moments(shared=("lower", "upper")):
        mean, std = given.moments(above=lower)
        total = (mean - lower) * (upper - mean) / std**2 - 1
        if total <= 0:
            raise InputError("No beta distribution within these bounds has this 'mean' and 'std'.")
        a, b = total * (mean - lower) / width, total * (upper - mean) / width
    else:
        a, b = given.positive("a"), given.positive("b")

    def inset(near: float, far: float, p: Array) -> Array:
        # scipy's inverse gives NaN for some shapes below 1e-100, far past any stated pf.
        return width * special.betaincinv(near, far, np.maximum(p, 1e-100))

    return given.build(
        lambda z: by_tails(lambda p: lower + inset(a, b, p), lambda p: upper - inset(b, a, p), z),
        lower + width * a / (a + b),
        width * math.sqrt(a * b / (a + b + 1)) / (a + b),
        a=a,
        b=b,
        lower=lower,
        upper=upper,
    )


def with_moments(marginal: Marginal, mean: float, std: float) -> Marginal:
    """A scalar of the same family with other moments. Bounds that a family takes beside its
    moments stay fixed; a distribution from another library is shifted and stretched."""
    if marginal.parameters:
        held = {"beta": ("lower", "upper")} | dict.fromkeys(
            ("weibull", "frechet", "gamma"), ("loc",)
        )
        bounds = {key: marginal.parameters[key] for key in held.get(marginal.family, ())}
        return FAMILIES[marginal.family](mean=mean, std=std, **bounds)
    stretch = std / marginal.std

    def quantile(z: Array) -> Array:
        return mean + stretch * (marginal.from_normal(z) - marginal.mean)

    return Marginal(marginal.family, {}, quantile, lambda: (mean, std))
