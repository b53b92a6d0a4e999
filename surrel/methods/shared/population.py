"""What subset simulation, SIS and SDIS share: the choice of move, and the status of a run."""

from typing import Literal

import numpy as np

from surrel._checks import check_choice, check_count
from surrel._types import Array
from surrel.errors import InputError
from surrel.evaluation.evaluator import Evaluator
from surrel.result import Status
from surrel.sampling.cross_entropy.levels import NEGLIGIBLE_LOG_WEIGHT
from surrel.sampling.densities.families import NamedFamily
from surrel.sampling.intervals import Estimate, binomial
from surrel.sampling.sequential.lineage import Lineage
from surrel.sampling.sequential.moves import IndependentMove

Ending = Literal["reached", "stalled", "max_levels", "budget"]

# The variance cannot be estimated if the last level has fewer ancestors in the first level
# than this, or if the chains accept a smaller share of their candidates.
_LEAST_ANCESTORS = 3.0
_LEAST_ACCEPTANCE = 0.05
# With fewer chains than this, a level's variance cannot be estimated.
LEAST_SEEDS = 10
# Steps that halve at each level add up to twice the first. So once such a step is under this share
# of the quantile, the quantile will not reach zero.
_NEGLIGIBLE_STEP = 1e-3


def check_move(move: str, components: int | None) -> None:
    check_choice("move", move, ("conditional", "mixture"))
    if components is not None:
        check_count("components", components)
        if move != "mixture":
            raise InputError("'components' applies only with move = 'mixture'.")


def mixture_move(
    u: Array, log_weights: Array, components: int | None, rng: np.random.Generator
) -> IndependentMove:
    """Independent candidates from a Gaussian mixture that is fitted to the weighted points."""
    kept = log_weights > log_weights.max() - NEGLIGIBLE_LOG_WEIGHT
    # Candidates from the narrow half of the mixture are often accepted. The wide half lets a chain
    # leave a point in the tail, where the narrow half alone would reject nearly every move.
    family = NamedFamily("gm", components=components, narrow_share=0.5)
    return IndependentMove(family.fit(u[kept], log_weights[kept], rng))


def stalled(lows: list[float]) -> bool:
    """Whether a low quantile of g, level after level, is converging to a value above zero."""
    if len(lows) < 4 or not 0 < lows[-1] <= lows[-4] < 1e300:
        return False
    first, second, third = -np.diff(lows[-4:])
    return bool(third <= 0.5 * second <= 0.25 * first and third <= _NEGLIGIBLE_STEP * lows[-1])


def conclude(
    model: Evaluator,
    lineage: Lineage,
    log_weights: Array,
    ending: Ending,
    acceptances: list[float],
    *,
    most_weight: float = 1.0,
) -> tuple[Estimate, Status]:
    """The estimate from the last population's weights for failure, with its status and warnings.

    `most_weight` is the largest weight that a failing point could have had.
    """
    failures, size = int(np.isfinite(log_weights).sum()), len(log_weights)
    status: Status = "ok"
    if lineage.is_monte_carlo:
        found = binomial(failures, size)
    elif failures:
        found = lineage.estimate(log_weights)
        if ending != "budget" and lineage.ancestors(log_weights) < _LEAST_ANCESTORS:
            status = "not_converged"
            model.warn(
                "Nearly all of the last level stems from one or two points of the first, so the "
                "interval may be too narrow. Use a larger sample."
            )
    elif ending == "stalled":
        # The chains are in a local minimum of g, so they give no bound for the rest of the space.
        found = Estimate(0.0)
    else:
        # pf is at most the last level's probability times a binomial bound within that level.
        # Points with the same ancestor count as one trial.
        level = lineage.estimate(np.zeros(size)).interval or (0.0, 1.0)
        within = binomial(0, round(lineage.ancestors(np.zeros(size)))).interval or (0.0, 1.0)
        found = Estimate(0.0, None, (0.0, min(most_weight * level[1] * within[1], 1.0)))
    if failures and min(acceptances, default=1.0) < _LEAST_ACCEPTANCE:
        status = "not_converged"
        model.warn(
            f"At one level the chains accepted only {min(acceptances):.1%} of their candidates, so "
            "the estimate may be biased. In many dimensions, use conditional sampling."
        )
    if ending == "budget":
        status = "budget_exhausted"
        model.warn("max_calls cut the levels short. Raise it, or use fewer points per level.")
    elif not failures:
        status = "no_failure_found"
        why = "max_levels ran out" if ending == "max_levels" else "g stopped falling"
        model.warn(f"No point failed before {why}. There is no estimate.")
    elif ending != "reached":
        status = "not_converged"
        model.warn("The levels stopped short of failure. The interval may be too narrow.")
    model.report(found.pf)
    return found, status
