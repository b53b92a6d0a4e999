"""The first-order reliability method (Hasofer and Lind 1974)."""

from dataclasses import dataclass

import numpy as np

from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Outcome
from surrel.methods.design.points import Design, DesignPointMethod, nothing_found
from surrel.result import Status
from surrel.sampling.intervals import Estimate


@dataclass(frozen=True, kw_only=True)
class FORM(DesignPointMethod):
    """Replace the limit state by its tangent planes at the design points.

    It has no error control: curvature can put it off by any factor. A condition's components
    each keep their own plane. The options are those of `DesignPointMethod`.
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


def approximation(design: Design) -> Outcome:
    """The probability that the design points' parts add up to, with the status it has earned."""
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
            "A search did not converge, and the nearest failing point seen stands for its design "
            "point. If g is noisy, widen 'step'. If it has a kink, write it as a condition on its "
            "components. If it has a jump or a plateau, use a sampling method."
        )
    if design.unfinished:
        status = "not_converged"
    model.report(pf := 1 - total if flipped else total)
    status = "budget_exhausted" if design.cut_short else status
    return Outcome(Estimate(pf), status, design.details(), regions=design.regions())
