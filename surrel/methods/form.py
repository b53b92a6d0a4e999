"""The first-order reliability method (Hasofer and Lind 1974)."""

from dataclasses import dataclass

import numpy as np

from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Outcome
from surrel.methods.design_points.points import DesignPointMethod, DesignPoints, nothing_found
from surrel.result import Status
from surrel.sampling.intervals import Estimate


@dataclass(frozen=True, kw_only=True)
class FORM(DesignPointMethod):
    """Replace the limit state by its tangent planes at the design points.

    It has no error control: a curved limit state can make it wrong by any factor. Each component
    of a condition gets a plane of its own. The result's details hold the `design_points` in
    standard normal space, and each variable's `importance` factor.

    Parameters
    ----------
    starts
        The most searches. The first starts at the origin, for each cut set. Each further one adds 8
        probes: points far from the origin. If one of those fails where the design points found so
        far say it is safe, a search starts there. 1 is the classic single search.
    step
        The width of finite differences, in standard deviations.
    max_iterations
        The most gradients in one search.

    Raises
    ------
    InputError
        If an option is unknown or out of its range.

    References
    ----------
    Hasofer and Lind 1974.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "S >= R")  # pf is 0.00135
    >>> result = sr.estimate(problem, sr.FORM(), rng=1)
    >>> print(f"{result.pf:.5f}", result.status)
    0.00135 approximate
    """

    @property
    def name(self) -> str:
        return "form"

    def run(self, model: Evaluator, rng: np.random.Generator) -> Outcome:
        design = self.find_design(model, rng)
        if design.curved:
            model.warn(
                "The limit state is far from flat: its tangent planes misjudged most probes near "
                "it. Check the estimate with a sampling method."
            )
        return approximation(design)


def approximation(design: DesignPoints) -> Outcome:
    """The sum of the design points' probabilities, with its status and warnings."""
    model, flipped = design.margins.model, design.margins.flipped
    if not design.points and (design.cut_short or not flipped):
        return nothing_found(design)
    total = min(float(design.parts.sum()), 1.0)
    status: Status = "approximate"
    if not design.points:
        model.warn("The search found no safe point, so pf is taken as 1.")
    elif not design.converged:
        status = "not_converged"
        model.warn(
            "A search did not converge, and the nearest failing point seen replaces its design "
            "point. If g is noisy, widen 'step'. If it has a kink, write it as a condition on its "
            "components. If it has a jump or a plateau, use a sampling method."
        )
    if design.unfinished:
        status = "not_converged"
    model.report(pf := 1 - total if flipped else total)
    status = "budget_exhausted" if design.cut_short else status
    return Outcome(Estimate(pf), status, design.details(), regions=design.regions())
