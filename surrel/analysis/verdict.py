"""Whether a design meets its target, as a status and in words."""

import math
from collections.abc import Mapping
from typing import Any

from scipy import special

from surrel._summary import probability
from surrel.methods.hybrid.parametric.designing import TOLERANCE
from surrel.result import Result

_CHECK = "Check the bounds, the units, and that the condition describes failure."


def _met(result: Result, target: float, aim: str) -> str | None:
    """The sentence for a design whose beta is near enough to the target, or else None."""
    gap, (low, high) = result.beta - target, result.interval or (0, 0)
    if abs(gap) <= TOLERANCE:
        why = f"The search accepts a beta within {TOLERANCE:g} of the target."
    elif abs(gap) <= 2 * TOLERANCE and low <= special.ndtr(-target) <= high:
        why = (
            f"The search accepts a beta within {2 * TOLERANCE:g} of the target if, as here, the "
            "target lies in its 95% interval."
        )
    else:
        return None
    if round(gap, 3) >= 0:
        return f"This design meets {aim}: it has beta = {result.beta:.3f}. {why}"
    return (
        f"This design has beta = {result.beta:.3f}, which is {-gap:.3f} below {aim}. {why} "
        f"If beta must not be below {target:.4g}, ask for {target + 2 * TOLERANCE:.4g}."
    )


def verdict_on(
    result: Result, target: float, search: Mapping[str, Any], *, at_bound: bool, cheapest: bool
) -> tuple[str, str]:
    """The design's status, and the sentences that explain it.

    `search` is `Designing.found`. `cheapest` says that a cost was minimised.
    """
    aim = f"the target of beta = {target:.4g} (pf = {probability(special.ndtr(-target))})"
    if search.get("hopeless"):
        return "no_solution", (
            f"No design in the bounds came near {aim}: the structure failed in all "
            f"{result.calls:,} runs, even at the most promising designs with every variable at its "
            f"median. {_CHECK}"
        )
    if result.status == "no_failure_found":
        return result.status, f"No run failed, so no design was found that just meets {aim}."
    if result.status != "ok":
        return result.status, f"It is not confirmed that this design meets {aim}."
    if sentence := _met(result, target, aim):
        return "ok", sentence
    has = f"beta = {result.beta:.3f}" if math.isfinite(result.beta) else f"pf = {result.pf:g}"
    if cheapest and result.beta > target:
        return "ok", f"The cheapest design exceeds {aim}: it has {has}."
    odds = f" (pf = {probability(result.pf)})" * math.isfinite(result.beta)
    nearest = f"The nearest is this one, with {has}{odds}."
    if search.get("cut_short"):
        return "budget_exhausted", f"The calls ran out before a design met {aim}. {nearest}"
    if not (search.get("settled") and (at_bound or search.get("open_ends") == 0)):
        return "not_converged", f"No design was found that meets {aim}. {nearest}"
    how = "falls short of" if result.beta < target else "exceeds"
    cause = f"by the surrogate, every design in them {how} {aim}"
    return "no_solution", f"The bounds hold no answer: {cause}. {nearest}"


def verdict_on_safest(result: Result, search: Mapping[str, Any]) -> tuple[str, str]:
    """As `verdict_on`, for the design with the least pf."""
    if search.get("hopeless"):
        return "no_solution", f"The structure failed in all {result.calls:,} runs. {_CHECK}"
    if result.status == "no_failure_found":
        return result.status, "No run failed at this design, so its pf is not known."
    if result.status != "ok" or not search.get("settled"):
        status = "budget_exhausted" if search.get("cut_short") else "not_converged"
        words = "It is not confirmed that this design is the safest."
        return status if result.status == "ok" else result.status, words
    return "ok", (
        f"By the surrogate, no design in the bounds is safer than this one, which has an audited "
        f"beta of {result.beta:.3f}."
    )
