"""From keywords to a distribution: the parent first, then its truncation, then its extreme."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.distributions.given import Family, Given
from surrel.problem.distributions.law import Law, extreme, truncated

FRACTILES = ("median", "fractile")
MODIFIERS = ("truncate", "largest_of", "smallest_of")
DATA_KEYS = ("data", "column", "sheet", "decimal", "missing", "censored_above", "censored_below")


def read_fractile(given: Given) -> tuple[Any, Any] | None:
    """The probability and the value that `fractile` or `median` states."""
    if "median" in given.keys:
        return 0.5, given.number("median")
    if "fractile" not in given.keys:
        return None
    pair = given.entries("fractile", "[probability, value], as in [0.05, 355]", 2)
    chance, value = (given.checked("fractile", entry) for entry in pair)
    given.require(
        (chance > 0) & (chance < 1),
        "'fractile' starts with a probability between 0 and 1, as in [0.05, 355], not {:g}.",
        chance,
    )
    return chance, value


def _solve(miss: Callable[[Array], Array], guesses: list[Any], unit: Any) -> Array:
    """A root of `miss` at each point, or NaN, by Newton's method from the first valid guess.

    `miss` is NaN where its argument is not valid. A step is halved until it makes the miss smaller.
    `unit` is the typical size of the unknown.
    """
    x, error = np.asarray(np.nan), np.asarray(np.nan)
    for guess in guesses:
        x = np.where(np.isfinite(error), x, guess)
        if np.isfinite(error := miss(x)).all():
            break
    for _ in range(100):
        h = 1e-6 * unit + 1e-9 * np.abs(x)
        step = np.where(np.abs(error) > 1e-14, -error * h / (miss(x + h) - error), 0.0)
        pending, before = np.abs(step) > 1e-15 * np.abs(x), x
        for _ in range(30):
            if not pending.any():
                break
            trial = miss(x + step)
            better = pending & (np.abs(trial) < np.abs(error))
            x, error = np.where(better, x + step, x), np.where(better, trial, error)
            step = step / 2
            pending &= ~better & (np.abs(error) > 1e-10)
        if np.array_equal(x, before, equal_nan=True):
            break
    return np.where(np.abs(error) < 1e-9, x, np.nan)


def _meeting_fractile(given: Given, chance: Any, value: Any) -> dict[str, Any]:
    """The keywords, with the mean or the native parameter that gives the fractile."""
    family = given.family
    stated = [key for key in ("mean", *FRACTILES) if key in given.keys]
    keys = {key: item for key, item in given.keys.items() if key not in FRACTILES}
    spreads = [key for key in ("std", "cov") if key in keys]
    free = "mean" if spreads else str(family.anchor)
    if len(stated) > 1 or free in keys:
        other = stated[0] if len(stated) > 1 else free
        raise InputError(f"'{stated[-1]}' stands in place of '{other}'. Give only one of them.")
    sizes = {key: given.positive(key) for key in (*spreads, "scale", "sigma_log") if key in keys}
    if not spreads and given.uses_moments() and family.needs_spread:
        raise InputError(f"Beside '{stated[0]}', {family.name} needs 'std' or 'cov'.")
    z = special.ndtri(chance)
    size = np.abs(value) + sizes.get("std", sizes.get("scale", 0.0))

    def miss(x: Array) -> Array:
        trial = Given(family, keys | {free: np.asarray(x)}, many=True)
        found = family.law(trial).quantile(z + np.zeros(np.shape(x)))
        return np.where(trial.valid, (found - value) / size, np.nan)

    with np.errstate(all="ignore"):
        lower = given.number("lower", given.number("loc", 0.0) if free != "loc" else 0.0)
        centre = (lower + given.number("upper", 1.0)) / 2
        guesses = {"mu_log": [np.log(value - lower)], "scale": [value - lower]}.get(
            free, [value, value + size, centre]
        )
        found = _solve(miss, guesses, 1.0 if free == "mu_log" else size)
    given.require(
        np.isfinite(found),
        "No {name} distribution has this '{}' with the other parameters.",
        *stated,
    )
    return keys | {free: found if given.many else float(found)}


def _truncate(given: Given, law: Law) -> Law:
    bounds = given.entries("truncate", "[lower, upper], as in [0, inf]", 2)
    lower, upper = (
        bound
        if isinstance(bound, float) and math.isinf(bound)
        else given.checked("truncate", bound)
        for bound in (
            side * math.inf if bound is None else bound
            for side, bound in zip((-1, 1), bounds, strict=True)
        )
    )
    given.require(
        lower < upper, "In 'truncate', the lower bound {:g} must be under {:g}.", lower, upper
    )
    cut, possible = truncated(law, lower, upper)
    given.require(
        possible,
        "The distribution has no probability between {:g} and {:g}.",
        lower,
        upper,
    )
    return cut or law


def evaluate(family: Family, keys: Mapping[str, Any], *, many: bool = False) -> tuple[Law, Law]:
    """The parent distribution, and the variable's own.

    With `many`, the keywords may hold arrays, and the maps give NaN where those are not valid.
    """
    given = Given(family, keys, many=many)
    if "largest_of" in keys and "smallest_of" in keys:
        raise InputError("Give 'largest_of' or 'smallest_of', not both.")
    if (fractile := read_fractile(given)) is not None:
        given.keys = _meeting_fractile(given, *fractile)
    try:
        trouble: Any = "ignore" if many else "raise"
        with np.errstate(over=trouble, invalid=trouble, divide=trouble):
            parent = law = family.law(given)
    except ArithmeticError:
        raise InputError(f"The parameters of {family.name} are too extreme to work with.") from None
    with np.errstate(all="ignore"):
        if "truncate" in keys:
            law = _truncate(given, law)
        for key, side in (("largest_of", 1.0), ("smallest_of", -1.0)):
            if key in keys:
                count = given.number(key)
                given.require(count > 0, "'{}' must be above 0, not {:g}.", key, count)
                law = extreme(law, count, side)
    if many:
        whole = law
        law = replace(law, quantile=lambda z: np.where(given.valid, whole.quantile(z), np.nan))
    elif law is not parent and not (law.reach[0] < -1 and law.reach[1] > 1):
        raise InputError(f"{family.name} is not exact so far out in its tail.")
    return parent, law
