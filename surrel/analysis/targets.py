"""The arguments that a design and a quantile share."""

from typing import Any

from scipy import special

from surrel._checks import check_number
from surrel.errors import InputError
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.method import AdaptiveHybrid
from surrel.problem.problem import Problem

# The range of target betas for which a sample of the surrogate can estimate pf.
_LEAST_BETA, _MOST_BETA = -4.0, 8.5


def target_beta(beta: float | None, pf: float | None) -> float:
    if (beta is None) == (pf is None):
        raise InputError("Give the target as 'beta' or as 'pf': one of the two.")
    if beta is None and not 0 < check_number("pf", pf) < 1:
        raise InputError(f"The target pf must lie between 0 and 1, not {pf!r}.")
    target = float(-special.ndtri(pf)) if beta is None else float(check_number("beta", beta))
    if not _LEAST_BETA <= target <= _MOST_BETA:
        raise InputError(
            f"The target beta must be between {_LEAST_BETA:g} and {_MOST_BETA:g}, not {target:.4g}."
        )
    return target


def default_method(method: Any, problem: Problem, question: str) -> AdaptiveHybrid:
    if method is None or method == "adaptive":
        method = AdaptiveHybrid()
    if not isinstance(method, AdaptiveHybrid):
        raise InputError(
            f"A {question} needs the default method, AdaptiveHybrid, not {method!r:.60}."
        )
    if problem.dimension > settings.MOST_VARIABLES:
        raise InputError(
            f"A {question} takes at most {settings.MOST_VARIABLES:,} random variables."
        )
    return method
