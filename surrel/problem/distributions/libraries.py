"""Distributions of scipy and chaospy, with a measure of how far their tails can be trusted."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from surrel._checks import check_choice, check_number
from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.distributions.given import Family, Given
from surrel.problem.distributions.law import Law, by_tails, by_tails_with, from_tails
from surrel.problem.distributions.tables import MAX_VALUES, TABLES, counted, tabulated
from surrel.problem.variable import measure_tail

Pair = tuple[Callable[[Array], Any], Callable[[Array], Any]]
# Under this, 1 - p keeps fewer than nine digits of p.
_ROUNDED = 1e-7


def _measured(name: str, inverses: Pair, tails: Pair, moments: Callable[[], Any]) -> Law:
    """A distribution from a library's functions, limited to where its tails are accurate."""

    def score(x: Array) -> Array:
        return from_tails(tails[0](x), tails[1](x))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (low, whole_low), (high, whole_high) = (
            measure_tail(lambda z: by_tails(*inverses, z), score, side) for side in (-1.0, 1.0)
        )
    if min(-low, high) < 1:
        raise InputError(
            f"the {name} distribution has no usable quantile function. "
            "It must have valid scalar parameters."
        )

    def quantile(z: Array) -> Array:
        with np.errstate(all="ignore"):
            return by_tails(*inverses, np.clip(z, low, high))

    reach = (-math.inf if whole_low else low, math.inf if whole_high else high)
    return Law(quantile, score, moments, reach=reach)


def _searched(dist: Any, side: int) -> Callable[[Array], Array]:
    """The inverse of one tail of a frozen distribution, for all points at once."""
    from scipy.optimize.elementwise import bracket_root, find_root

    tail, (lower, upper) = dist.sf if side > 0 else dist.cdf, dist.support()
    start = dist.ppf([0.4, 0.6])

    def miss(x: Array, log_p: Array) -> Array:
        return np.log(np.maximum(tail(x), 1e-305)) - log_p

    def inverse(p: Array) -> Array:
        args = (np.log(p),)
        found = bracket_root(miss, *start, xmin=lower, xmax=upper, factor=4, args=args, maxiter=260)
        return find_root(miss, found.bracket, args=args, tolerances={"fatol": 1e-13}).x

    return inverse


def _continuous(dist: Any) -> Law:
    """A continuous distribution of scipy.

    If the family has no inverse of its own, scipy searches point by point, which is slow, or uses 1
    - p, which loses the upper tail. In both cases `_searched` takes its place.
    """
    from scipy import stats

    kind = type(getattr(dist, "dist", dist))
    has = {
        name: getattr(kind, f"_{name}") is not getattr(stats.rv_continuous, f"_{name}")
        for name in ("cdf", "sf", "ppf", "isf")
    }
    inverses = [dist.ppf, dist.isf]
    if has["cdf"] and np.shape(median := dist.median()) == () and np.isfinite(median):
        if not has["ppf"]:
            inverses = [_searched(dist, -1), dist.isf if has["isf"] else _searched(dist, 1)]
        elif has["sf"] and not has["isf"]:
            far = _searched(dist, 1)
            inverses[1] = lambda p: np.piecewise(p, [p < _ROUNDED], [far, dist.isf])
    name, moments = getattr(dist, "dist", dist).name, lambda: (dist.mean(), dist.std())
    return _measured(name, (inverses[0], inverses[1]), (dist.cdf, dist.sf), moments)


def _listed(values: Any, probabilities: Any) -> Law:
    keys = {"values": np.ravel(values).tolist(), "probabilities": np.ravel(probabilities).tolist()}
    return TABLES[0].law(Given(TABLES[0], keys))


def _whole_numbers(dist: Any) -> Law:
    with np.errstate(all="ignore"):
        median = dist.median()
        if np.ndim(median) or not np.isfinite(median):
            raise InputError("the distribution must have valid scalar parameters.")
        return tabulated(counted(dist.cdf, dist.sf, median), dist)


def _scipy_law(kind: Any, given: Given) -> Law:
    for shape in _shapes(kind):
        if shape not in given.keys:
            raise InputError(f"scipy's {kind.name} needs '{shape}'.")
    keys = {key: given.keys[key] for key in given.family.native if key in given.keys}
    for key, value in keys.items():
        # An infinite bound, as of a truncated normal, is a valid shape.
        if not isinstance(value, float | np.ndarray) or (np.ndim(value) and not given.many):
            check_number(key, value)
    discrete = not hasattr(kind, "pdf")
    if discrete:
        loc = keys.get("loc", 0)
        given.require(np.floor(loc) == loc, "'loc' of a count must be a whole number.")
    if not given.many:
        dist = kind(**keys)
        return _whole_numbers(dist) if discrete else _continuous(dist)
    cdf, sf = partial(kind.cdf, **keys), partial(kind.sf, **keys)
    if discrete:
        return counted(cdf, sf, kind.median(**keys))

    def inverse(function: Any) -> Callable[..., Array]:
        return lambda p, *values: function(p, **dict(zip(keys, values, strict=True)))

    return Law(
        lambda z: by_tails_with(inverse(kind.ppf), inverse(kind.isf), z, *keys.values()),
        lambda x: from_tails(cdf(x), sf(x)),
        lambda: (math.nan, math.nan),
    )


def _shapes(kind: Any) -> list[str]:
    return (kind.shapes or "").replace(",", " ").split()


def _scipy_family(kind: Any) -> Family:
    placing = ("loc", "scale") if hasattr(kind, "pdf") else ("loc",)
    return Family(f"scipy.{kind.name}", partial(_scipy_law, kind), (*_shapes(kind), *placing))


def scipy_family(name: str) -> Family:
    """The family of that name in scipy.stats."""
    from scipy import stats

    kinds = (stats.rv_continuous, stats.rv_discrete)
    known = {key: item for key, item in vars(stats).items() if isinstance(item, kinds)}
    check_choice("distribution of scipy.stats", name, known)
    return _scipy_family(known[name])


def _fixed(name: str, law: Law) -> tuple[Family, dict[str, Any]]:
    return Family(name, lambda given: law, ()), {}


class _Classic:
    """A discrete distribution of the kind of `scipy.stats.Binomial`, under the classic names."""

    def __init__(self, dist: Any) -> None:
        self.cdf, self.sf, self.pmf, self.std = (
            dist.cdf,
            dist.ccdf,
            dist.pmf,
            dist.standard_deviation,
        )
        self.mean, self.median, self.support = dist.mean, dist.median, dist.support


def from_scipy(dist: Any) -> tuple[Family, dict[str, Any]]:
    """The family and keywords of a frozen distribution, or one like `scipy.stats.Normal`."""
    from scipy import stats

    kind = getattr(dist, "dist", dist)
    if isinstance(kind, stats.rv_discrete) and hasattr(kind, "xk"):
        shift = dist.support()[0] - kind.xk.min()
        return TABLES[0], {"values": (kind.xk + shift).tolist(), "probabilities": kind.pk.tolist()}
    if isinstance(kind, stats.rv_continuous | stats.rv_discrete):
        if dist is kind and kind.numargs:
            raise InputError(
                f"scipy's {kind.name} needs its parameters: {kind.name}({kind.shapes})."
            )
        family = _scipy_family(kind)
        keys = dict(zip(family.native, getattr(dist, "args", ()), strict=False))
        keys |= getattr(dist, "kwds", {})
        if all(isinstance(value, Real) for value in keys.values()):
            return family, keys
        discrete = isinstance(kind, stats.rv_discrete)
        return _fixed(family.name, _whole_numbers(dist) if discrete else _continuous(dist))
    name = type(dist).__name__
    if not hasattr(dist, "iccdf"):
        raise InputError("only one-dimensional scipy.stats distributions can be used.")
    if any("Discrete" in each.__name__ for each in type(dist).__mro__):
        return _fixed(name, _whole_numbers(_Classic(dist)))
    pairs = (dist.icdf, dist.iccdf), (dist.cdf, dist.ccdf)
    return _fixed(name, _measured(name, *pairs, lambda: (dist.mean(), dist.standard_deviation())))


def _uncut(dist: Any, name: str) -> Law:
    """chaospy's normal or lognormal, rebuilt from three quantiles, since chaospy cuts its tails."""
    below, median, above = (float(x) for x in dist.inv(special.ndtr(np.array([-1.0, 0.0, 1.0]))))
    if name == "Normal":
        std = (above - below) / 2
        return Law(lambda z: median + std * z, lambda x: (x - median) / std, lambda: (median, std))
    sigma = math.log((above - median) / (median - below))
    scale = (above - median) / math.expm1(sigma)
    shift = 0.0 if math.isclose(median, scale, rel_tol=1e-9) else median - scale
    excess = scale * math.exp(sigma**2 / 2)
    return Law(
        lambda z: shift + scale * np.exp(sigma * z),
        lambda x: np.log(np.maximum(x - shift, 0) / scale) / sigma,
        lambda: (shift + excess, excess * math.sqrt(math.expm1(sigma**2))),
    )


def chaospy_parts(dist: Any) -> list[Any]:
    """The distribution, and all those that it is built on."""
    import chaospy

    parts = [dist]
    for item in dist._parameters.values():
        if isinstance(item, chaospy.Distribution):
            parts += chaospy_parts(item)
    return parts


def is_count(dist: Any) -> bool:
    """Whether a chaospy distribution is discrete, or is built on one that is."""
    return any(part.interpret_as_integer for part in chaospy_parts(dist))


def _chaospy_count(dist: Any) -> Law:
    """chaospy spreads each whole number k evenly from k - 1/2 to k + 1/2."""
    import chaospy

    low, high = float(dist.lower[0]), float(dist.upper[0])
    if type(dist) not in (chaospy.DiscreteUniform, chaospy.Binomial) or high - low > MAX_VALUES:
        raise InputError(
            "chaospy would give values between those of this discrete distribution. "
            "Use surrel.discrete, or a derived variable."
        )
    values = np.arange(math.ceil(low), math.floor(high) + 1.0)
    weights = dist.pdf(values)
    return _listed(values, weights / weights.sum())


def from_chaospy(dist: Any) -> tuple[Family, dict[str, Any]]:
    """The family of a one-dimensional distribution, whose upper tail goes through 1 - p."""
    import chaospy

    if dist.stochastic_dependent:
        raise InputError(
            "it depends on another chaospy distribution. "
            'Give them together, as {("a", "b"): chaospy.J(a, b)}.'
        )
    name = type(dist).__name__
    if is_count(dist):
        return _fixed(name, _chaospy_count(dist))
    law = _measured(
        name,
        (dist.inv, lambda p: dist.inv(1 - p)),
        (dist.fwd, lambda x: 1 - dist.fwd(x)),
        lambda: (chaospy.E(dist).item(), chaospy.Std(dist).item()),
    )
    if type(dist) in (chaospy.Normal, chaospy.LogNormal):
        return _fixed(name, _uncut(dist, name))
    # chaospy reads the first axis of an array as that of a joint distribution's entries.
    flat = law.score
    return _fixed(name, replace(law, score=lambda x: flat(np.ravel(x)).reshape(np.shape(x))))
