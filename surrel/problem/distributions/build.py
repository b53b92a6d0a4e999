"""Makes a variable from what the user stated, and makes it again with a parameter changed."""

import math
from collections.abc import Mapping
from typing import Any

from surrel._checks import check_count, check_keys
from surrel.errors import InputError
from surrel.problem.conditional import Conditional, has_formula
from surrel.problem.distributions.continuous import CONTINUOUS
from surrel.problem.distributions.evaluate import (
    DATA_KEYS,
    FRACTILES,
    MODIFIERS,
    evaluate,
    read_fractile,
)
from surrel.problem.distributions.given import MOMENTS, Family, Given
from surrel.problem.distributions.law import Law
from surrel.problem.distributions.libraries import from_chaospy, from_scipy
from surrel.problem.distributions.statement import Statement
from surrel.problem.distributions.tables import TABLES
from surrel.problem.marginals import Discrete, Marginal
from surrel.problem.timing import TIMING_KEYS, read_timing

# With this many variables, a sample of 1,000 points already takes 800 MB.
MAX_VARIABLES = 100_000
NAMED = {family.name: family for family in (*CONTINUOUS, *TABLES)}
# The keywords that hold however the distribution itself is stated.
_KEPT = (*MODIFIERS, "size", *TIMING_KEYS)
# Other programs' names for parameters, and what they probably mean here. The nearest spelling would
# be poor advice for these.
_MEANT = {
    **dict.fromkeys(("mu", "μ", "µ"), ("mean", "mu_log")),
    **dict.fromkeys(
        ("sigma", "σ", "sd", "stdev", "stddev", "var", "variance"), ("std", "sigma_log")
    ),
    **dict.fromkeys(("min", "low", "a"), ("lower",)),
    **dict.fromkeys(("max", "high", "b"), ("upper",)),
    **dict.fromkeys(("lambda", "lam", "λ"), ("rate", "mean")),
    **dict.fromkeys(("xi", "ξ"), ("shape",)),
    **dict.fromkeys(("shift", "threshold"), ("loc",)),
    **dict.fromkeys(("quantile", "percentile", "characteristic"), ("fractile",)),
    **dict.fromkeys(("bounds", "lower", "upper"), ("truncate",)),
    **dict.fromkeys(("p", "weights"), ("probabilities", "counts")),
}


def known_keys(family: Family) -> tuple[str, ...]:
    moments = (*MOMENTS, *FRACTILES) if family.anchor else ()
    return (*moments, *family.native, *MODIFIERS, "size", *DATA_KEYS, *TIMING_KEYS)


def _check_keys(family: Family, keys: Mapping[str, Any]) -> None:
    known = known_keys(family)
    for key in sorted(keys.keys() - known):
        if meant := [f"'{word}'" for word in _MEANT.get(key, ()) if word in known]:
            logs = " The first describes X itself, and the second ln X." * ("_log" in meant[-1])
            raise InputError(
                f"{family.name} has no parameter '{key}'. Did you mean {' or '.join(meant)}?{logs}"
            )
    check_keys(keys, known, family.name, "parameter")


def _marginal(family: Family, law: Law, **others: Any) -> Marginal:
    return (Marginal if law.values is None else Discrete)(family.name, law, **others)


def build(family: Family, keys: Mapping[str, Any], stated: Statement | None = None) -> Any:
    """A `Marginal`, or a `Conditional` if a parameter is a formula.

    `stated` is what the user wrote, if `keys` have been worked out from it.
    """
    _check_keys(family, keys)
    keys = {key: value for key, value in keys.items() if value is not None}
    stated = stated or Statement(family, dict(keys), _with_parameter)
    size = check_count("size", keys.pop("size"), most=MAX_VARIABLES) if "size" in keys else None
    # These stay in what was stated, where a problem with a service life reads them.
    read_timing({key: keys.pop(key, None) for key in TIMING_KEYS})
    fit = None
    if any(key in keys for key in DATA_KEYS):
        from surrel.problem.distributions.fitting import fit_keys

        keys, fit = fit_keys(family, keys)
    if any(map(has_formula, keys.values())):
        return Conditional(stated, keys, size, fit)
    parent, law = evaluate(family, keys)
    return _marginal(
        family,
        law,
        size=size,
        stated=stated,
        parent=None if law is parent else _marginal(family, parent),
        fractile=read_fractile(Given(family, keys)),
        fit=fit,
        keys=keys,
    )


def settled(variable: Conditional, constants: Mapping[str, Any]) -> Marginal:
    """A variable whose formulas read scalar constants only, as a plain distribution."""
    made = build(variable.stated.family, variable.at(constants), variable.stated)
    return made.with_fields(size=variable.size, fit=variable.fit, constants=tuple(variable.names))


def library_of(value: Any) -> str | None:
    """The library of a distribution from scipy or chaospy."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    if "chaospy" in libraries and hasattr(value, "inv"):
        return "chaospy"
    return "scipy" if "scipy" in libraries else None


def adopt(dist: Any, **changes: Any) -> Any:
    """A one-dimensional distribution of scipy or chaospy as a variable."""
    family, keys = (from_chaospy if library_of(dist) == "chaospy" else from_scipy)(dist)
    return build(family, keys | changes)


def _restated(variable: Marginal | Conditional, key: str) -> dict[str, Any]:
    """Keywords for the same distribution, chosen so that `key` can be added to them.

    For example, a Gumbel that was stated by `loc` and `scale` is restated by `std` for a new
    `mean`.
    """
    assert variable.stated is not None
    family, keys = variable.stated.family, dict(variable.stated.keys)
    if key in keys or key not in known_keys(family) or key in (*_KEPT, *DATA_KEYS):
        return keys
    places, spreads = ("mean", *FRACTILES), ("std", "cov")
    if any(spread in keys for spread in spreads):
        for group in (places, spreads, (key,) if key in family.held else ()):
            if key in group:
                return {name: value for name, value in keys.items() if name not in group}
    if isinstance(variable, Conditional) or not variable.parameters:
        return keys
    kept = {name: keys[name] for name in _KEPT if name in keys}
    if key in family.native:
        native = dict(variable.parameters)
        return {name: x for name, x in native.items() if (name, key) != ("scale", "rate")} | kept
    parent = variable.parent or variable
    kept = {name: x for name, x in variable.parameters.items() if name in family.held} | kept
    if family.name == "exponential" and key in places:
        return {"loc": variable.parameters["loc"]} | kept
    return ({"std": parent.std} if key in places else {"mean": parent.mean}) | kept


def _with_parameter(variable: Marginal | Conditional, key: str, value: Any) -> Any:
    """The variable with one keyword changed or added, and all else as it was stated."""
    assert variable.stated is not None
    return build(variable.stated.family, _restated(variable, key) | {key: value})


def with_moments(marginal: Marginal, mean: float, std: float) -> Marginal:
    """A scalar of the same family, whose parent distribution has other moments.

    A truncation stays as it is. So do the parameters that can be given together with the moments,
    such as a lower bound. A distribution from another library is shifted and stretched.
    """
    parent = marginal.parent or marginal
    keys = {key: marginal.keys[key] for key in MODIFIERS if key in marginal.keys}
    family = NAMED.get(marginal.family)
    if family is not None and family.anchor:
        held = {key: x for key, x in parent.parameters.items() if key in family.held}
        return build(family, {"mean": mean, "std": std} | held | keys)
    stretch = std / parent.std
    if not math.isfinite(stretch):
        raise InputError("The distribution has no finite moments.")
    law = Law(
        lambda z: mean + stretch * (parent.from_normal(z) - parent.mean),
        lambda x: parent.law.score(parent.mean + (x - mean) / stretch),
        lambda: (mean, std),
    )
    return build(Family(marginal.family, lambda given: law, ()), keys)
