"""A distribution of any family, from its parameters or from measured values."""

from typing import Any

from surrel._checks import check_choice
from surrel.errors import InputError
from surrel.problem.distributions.build import NAMED, adopt, build, library_of
from surrel.problem.distributions.libraries import scipy_family
from surrel.problem.marginals import Marginal


def distribution(dist: Any, /, **parameters: Any) -> Marginal:
    """A distribution by its name or from another library, with the keywords that all families take.

    The parameters describe the parent distribution. It is then truncated, and then the largest or
    the smallest is taken. In place of a number, a keyword may hold a formula of other variables.

    Parameters
    ----------
    dist
        A name such as "gumbel" or "scipy.triang", or a distribution of scipy.stats or chaospy.
    mean, std, cov
        The parent's mean, with its standard deviation or its coefficient of variation. Or give the
        family's native parameters, which is the only way for scipy's families and for tables.
    fractile, median
        In place of the mean: `[p, x]`, so that P(X <= x) = p; or that x for p = 0.5.
    truncate
        `[lower, upper]`. Either may be infinite. A discrete variable may take both bounds.
    largest_of, smallest_of
        The variable is the largest, or the smallest, of this many independent copies.
    size
        Makes a vector of this many independent variables.
    renewed_every, correlation_time, kernel
        In a problem with a `Time`: a new, independent value in each period of this length; or a
        stationary process, with a kernel as for `gaussian_field` that is by default the smooth one.
    **parameters
        The native parameters; or `data`, with the keywords of `fit`.

    Returns
    -------
    Marginal
        With `mean` and `std` of the variable itself. With a formula among the keywords it has
        neither, since only a `Problem` can work that out.

    Raises
    ------
    InputError
        If a keyword is unknown, missing or not valid.

    Examples
    --------
    >>> from scipy import stats
    >>> round(sr.distribution(stats.logistic(10, 2), truncate=[0, 20]).std, 3)
    3.366
    >>> sr.distribution("scipy.binom", n=4, p="1 / wear")
    scipy.binom(n=4, p="1 / wear")
    """
    if library_of(dist):
        return adopt(dist, **parameters)
    if isinstance(dist, str) and dist.startswith("scipy."):
        return build(scipy_family(dist.rpartition(".")[2]), parameters)
    check_choice("distribution", dist, NAMED)
    return build(NAMED[dist], parameters)


def fit(values: Any, family: str, **parameters: Any) -> Marginal:
    """A family fitted to measured values, by maximum likelihood.

    A result that rests on it says how much the uncertainty of the fit moves pf.

    Parameters
    ----------
    values
        The numbers, or the path of a CSV or xlsx file that holds them.
    family
        A name such as "gumbel" or "scipy.logistic".
    column, sheet
        The heading of the file's column, and the name of the sheet, where there are several.
    decimal
        The file's decimal mark, "." or ",", where the file itself does not show it.
    missing
        The numbers or words that stand for a missing value, such as `[99, -999]`. They are left
        out, and so are NaN and NA.
    censored_above, censored_below
        A value at or beyond this limit is only known to be so, as a runout in a fatigue test is.
    **parameters
        Native parameters to hold fixed. `truncate`, `largest_of` and `smallest_of` act on the
        fitted distribution.

    Returns
    -------
    Marginal
        Its `fit` holds the data, the `log_likelihood` and the `aic`.

    Raises
    ------
    InputError
        If the file can't be read, or the family can't describe these values, or a value
        looks like a code or a summary.

    Examples
    --------
    >>> sr.fit([9.0, 10.0, 12.0, 11.0, 8.0], "normal")
    normal(loc=10, scale=1.41421)
    """
    if values is None:
        raise InputError("fit needs values, or the path of a file.")
    return distribution(family, data=values, **parameters)
