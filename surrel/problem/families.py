"""One function for each family. `distribution` describes the keywords that they all take."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from surrel.errors import InputError
from surrel.problem.distributions.build import MAX_VARIABLES, NAMED
from surrel.problem.distributions.by_name import distribution, fit
from surrel.problem.marginals import Marginal

__all__ = ["FAMILIES", "MAX_VARIABLES", "distribution", "fit"]

# The families that `mean` with `std` or `cov` is enough to state.
FAMILIES: dict[str, Callable[..., Marginal]] = {}

_MOMENTS = """\
mean, std, cov, median, fractile
    In place of the native parameters: `mean`, `median` or `fractile=[p, x]`, with `std` or `cov`.
"""
_SHARED = """\
**parameters
    `truncate`, `largest_of`, `smallest_of`, `size` and `data`, as for `distribution`. Any number
    may be a formula of other variables.

Returns
-------
Marginal

Raises
------
InputError
    If a keyword is unknown, missing or not valid.
"""


def _family(make: Callable[..., Marginal]) -> Callable[..., Marginal]:
    """Refuses parameters that have no name, and adds the end that the docstrings share."""
    name = make.__name__

    @functools.wraps(make)
    def checked(*unnamed: Any, **parameters: Any) -> Marginal:
        if unnamed:
            keys = ("mean", "std") if name in FAMILIES else NAMED[name].native
            form = ", ".join(f"{key}=..." for key in keys)
            raise InputError(f"{name} takes its parameters by name, as in {name}({form}).")
        return make(**parameters)

    shared = _MOMENTS * bool(NAMED[name].anchor) + _SHARED
    own, _, examples = inspect.cleandoc(make.__doc__ or "").partition("\nExamples\n")
    checked.__doc__ = f"{own}{shared}\nExamples\n{examples}"
    if NAMED[name].anchor and "shape" not in NAMED[name].held:
        FAMILIES[name] = checked
    return checked


@_family
def normal(**parameters: Any) -> Marginal:
    """The normal distribution.

    Parameters
    ----------
    loc, scale
        Its mean and standard deviation, under scipy's names.

    Examples
    --------
    >>> sr.normal(mean=10, cov=0.2).std
    2.0
    >>> round(sr.normal(mean=10, std=3, truncate=[0, np.inf]).mean, 4)
    10.0046
    """
    return distribution("normal", **parameters)


@_family
def lognormal(**parameters: Any) -> Marginal:
    """The lognormal distribution: ln(X - loc) is normal.

    Parameters
    ----------
    mu_log, sigma_log
        The mean and the standard deviation of ln(X - loc).
    loc
        Its lower bound, 0 by default. It may stand beside the moments.

    Examples
    --------
    >>> round(sr.lognormal(cov=0.07, fractile=[0.05, 355]).mean, 1)
    399.2
    """
    return distribution("lognormal", **parameters)


@_family
def gumbel(**parameters: Any) -> Marginal:
    """The Gumbel distribution of the largest value.

    Parameters
    ----------
    loc, scale
        P(X <= x) is exp(-exp(-(x - loc) / scale)).

    Examples
    --------
    >>> round(sr.gumbel(loc=30, scale=5, largest_of=50).mean, 2)
    52.45
    """
    return distribution("gumbel", **parameters)


@_family
def gumbel_min(**parameters: Any) -> Marginal:
    """The Gumbel distribution of the smallest value.

    Parameters
    ----------
    loc, scale
        P(X > x) is exp(-exp((x - loc) / scale)).

    Examples
    --------
    >>> round(sr.gumbel_min(loc=30, scale=5).mean, 2)
    27.11
    """
    return distribution("gumbel_min", **parameters)


@_family
def weibull(**parameters: Any) -> Marginal:
    """The Weibull distribution.

    Parameters
    ----------
    shape, scale
        P(X > x) is exp(-((x - loc) / scale)^shape).
    loc
        Its lower bound, 0 by default. It may stand beside the moments.

    Examples
    --------
    >>> round(sr.weibull(shape=1.5, scale=2.8).mean, 3)
    2.528
    """
    return distribution("weibull", **parameters)


@_family
def frechet(**parameters: Any) -> Marginal:
    """The Frechet distribution.

    Parameters
    ----------
    shape, scale
        P(X <= x) is exp(-((x - loc) / scale)^-shape).
    loc
        Its lower bound, 0 by default. It may stand beside the moments.

    Examples
    --------
    >>> sr.frechet(shape=2, scale=1).std
    inf
    """
    return distribution("frechet", **parameters)


@_family
def gamma(**parameters: Any) -> Marginal:
    """The gamma distribution.

    Parameters
    ----------
    shape, scale
        Its mean is loc + shape * scale.
    loc
        Its lower bound, 0 by default. It may stand beside the moments.

    Examples
    --------
    >>> sr.gamma(mean=6, std=3)
    gamma(shape=4, scale=1.5, loc=0)
    """
    return distribution("gamma", **parameters)


@_family
def exponential(**parameters: Any) -> Marginal:
    """The exponential distribution. `mean` alone is enough.

    With `std` or `cov` as well, the lower bound is mean - std.

    Parameters
    ----------
    scale, rate
        Give one: the mean less `loc`, or 1 over that.
    loc
        Its lower bound, 0 by default.

    Examples
    --------
    >>> sr.exponential(rate=4).mean
    0.25
    """
    return distribution("exponential", **parameters)


@_family
def uniform(**parameters: Any) -> Marginal:
    """The uniform distribution.

    Parameters
    ----------
    lower, upper
        Its bounds.

    Examples
    --------
    >>> sr.uniform(lower=1, upper=3).mean
    2.0
    """
    return distribution("uniform", **parameters)


@_family
def beta(**parameters: Any) -> Marginal:
    """The beta distribution.

    Parameters
    ----------
    a, b
        Its shapes.
    lower, upper
        Its bounds, 0 and 1 by default. They may stand beside the moments.

    Examples
    --------
    >>> sr.beta(a=2, b=3, upper=10).mean
    4.0
    """
    return distribution("beta", **parameters)


@_family
def gev(**parameters: Any) -> Marginal:
    """The generalised extreme-value distribution of the largest value.

    Parameters
    ----------
    shape
        Above 0 for a heavy upper tail, 0 for Gumbel's, and below 0 for a bounded one. scipy's
        `genextreme` has the opposite sign. It is needed beside the moments too.
    loc, scale
        P(X <= x) is exp(-(1 + shape (x - loc) / scale)^(-1 / shape)).

    Examples
    --------
    >>> round(sr.gev(shape=0.1, loc=30, scale=5).mean, 2)
    33.43
    """
    return distribution("gev", **parameters)


@_family
def gpd(**parameters: Any) -> Marginal:
    """The generalised Pareto distribution, of values above a threshold.

    Parameters
    ----------
    shape
        Above 0 for a heavy tail, 0 for an exponential one, and below 0 for a bounded one. It is
        needed beside the moments too.
    loc, scale
        P(X > x) is (1 + shape (x - loc) / scale)^(-1 / shape). The threshold `loc` is 0 by default.

    Examples
    --------
    >>> sr.gpd(shape=0.5, loc=1, scale=2).mean
    5.0
    """
    return distribution("gpd", **parameters)


@_family
def discrete(**parameters: Any) -> Marginal:
    """A table of separate values, such as the states of a switch or the sizes in stock.

    Parameters
    ----------
    values
        The values, in any order.
    probabilities
        One for each value, with a sum of 1. By default they are equal.

    Examples
    --------
    >>> round(sr.discrete(values=[0, 10], probabilities=[0.75, 0.25]).mean, 6)
    2.5
    """
    return distribution("discrete", **parameters)


@_family
def poisson(**parameters: Any) -> Marginal:
    """The Poisson distribution of a count.

    Parameters
    ----------
    mean
        The expected count.

    Examples
    --------
    >>> sr.poisson(mean=2).from_normal(np.array([0.0, 3.0]))
    array([2., 7.])
    """
    return distribution("poisson", **parameters)


@_family
def histogram(**parameters: Any) -> Marginal:
    """A continuous distribution that is uniform within each bin, and has no tail past the last.

    Parameters
    ----------
    edges
        The edges of the bins, rising.
    counts
        The count or the share in each bin, and not its density.

    Examples
    --------
    >>> round(sr.histogram(edges=[8, 10, 12, 16], counts=[60, 30, 10]).mean, 6)
    10.1
    """
    return distribution("histogram", **parameters)
