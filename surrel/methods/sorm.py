"""The second-order reliability method (Breitung 1984; Hohenbichler and Rackwitz's form of it)."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import linalg, special

from surrel._checks import check_choice, check_positive
from surrel._types import Array
from surrel.evaluation.evaluator import BudgetExhausted, Evaluator
from surrel.methods.base import Outcome
from surrel.methods.design_points.margins import Margins
from surrel.methods.design_points.points import MINOR_SHARE, DesignPointMethod
from surrel.methods.design_points.search import DesignPoint
from surrel.methods.form import approximation

# The formula divides by the root of 1 + beta kappa, and is not valid when that is near 0.
_LEAST_TERM = 0.1


def curvatures(margins: Margins, point: DesignPoint, width: float) -> Array:
    """The principal curvatures at a smooth design point; positive where the domain is convex."""
    model, column = margins.model, point.component
    tangents = linalg.null_space(point.direction[None]).T
    count = len(tangents)
    hessian = np.zeros((count, count))
    if not count:
        return np.empty(0)
    if model.problem.gradient is not None:
        for row, shift in enumerate(width * tangents):
            # The user's gradient needs no value of g, only to know that it is finite.
            ahead, behind = (
                margins.slopes(point.u + s, np.ones(1), width) for s in (shift, -shift)
            )
            hessian[row] = tangents @ (ahead - behind)[0] / (2 * width)
        return np.linalg.eigvalsh(hessian + hessian.T) / (2 * point.slope)
    if count * (count + 1) + 1 > model.remaining:
        raise BudgetExhausted
    at_point = margins(point.u[None])[0, column]
    for row in range(count):
        # Second differences along each tangent, and along its sum with each earlier one.
        shifts = width * np.vstack([tangents[row] + tangents[:row], tangents[row]])
        values = margins(point.u + np.vstack([shifts, -shifts]))[:, column]
        with np.errstate(invalid="ignore"):
            bends = (values[: row + 1] + values[row + 1 :] - 2 * at_point) / point.slope / width**2
            hessian[row, row] = bends[row]
            hessian[row, :row] = (bends[:row] - bends[row] - np.diag(hessian)[:row]) / 2
    return np.linalg.eigvalsh(hessian) if np.isfinite(hessian).all() else np.full(count, np.nan)


@dataclass(frozen=True, kw_only=True)
class SORM(DesignPointMethod):
    """FORM, with each design point's probability corrected for the curvatures there.

    It has no error control. Each point costs d (d - 1) more calls, or 2 (d - 1) gradients.

    Parameters
    ----------
    formula
        Each curvature kappa divides the probability by the root of 1 + c kappa. "breitung" has
        c = beta. "hohenbichler" has c = phi(beta) / Phi(-beta), and is closer at a small beta.
    curvature_step
        The width of the second differences, in standard deviations.
    starts, step, max_iterations
        The options of the search for design points, as for `FORM`.

    Raises
    ------
    InputError
        If an option is unknown or out of its range.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "S >= R")  # pf is 0.00135
    >>> result = sr.estimate(problem, sr.SORM(formula="breitung"), rng=1)
    >>> print(f"{result.pf:.5f}", result.status)
    0.00135 approximate
    """

    formula: Literal["hohenbichler", "breitung"] = "hohenbichler"
    curvature_step: float = 0.2

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("formula", self.formula, ("hohenbichler", "breitung"))
        check_positive("curvature_step", self.curvature_step)

    @property
    def name(self) -> str:
        return "sorm"

    def _factor(self, beta: float, kappas: Array) -> float | None:
        """The ratio to the first-order probability; None where the formula breaks down."""
        hazard = math.sqrt(2 / math.pi) / special.erfcx(beta / math.sqrt(2))
        terms = 1 + (beta if self.formula == "breitung" else hazard) * kappas
        if not np.all(terms >= _LEAST_TERM):
            return None
        log_factor = -0.5 * float(np.log(terms).sum())
        return math.exp(log_factor) if log_factor + special.log_ndtr(-beta) < 0 else None

    def run(self, model: Evaluator, rng: np.random.Generator) -> Outcome:
        design = self.find_design(model, rng)
        first_order, broken = min(float(design.parts.sum()), 1.0), np.zeros(len(design.points))
        found: list[list[float]] = [[] for _ in design.points]
        model.stage = "curvatures"
        for index, point in enumerate(design.points):
            if point.component is None:
                if point.converged:
                    model.warn("Where components meet in a corner, the result is of first order.")
                continue
            try:
                kappas = curvatures(design.margins, point, self.curvature_step)
            except BudgetExhausted:
                design.cut_short = True
                model.warn("max_calls left too few calls for curvatures. FORM's value stands.")
                break
            found[index] = kappas.tolist()
            factor = self._factor(point.beta, kappas)
            broken[index] = factor is None
            design.parts[index] *= 1.0 if factor is None else factor
        outcome = approximation(design)
        status = outcome.status
        if status == "approximate" and design.shares @ broken > MINOR_SHARE:
            status = "not_converged"
            model.warn(
                "The limit state bends towards the origin too sharply for SORM's formula, so "
                "FORM's value stands, and may be far too low. Use a sampling method."
            )
        details = {
            **outcome.details,
            "first_order": 1 - first_order if design.margins.flipped else first_order,
            "curvatures": [found[index] for index in design.ranking()],
        }
        return dataclasses.replace(outcome, status=status, details=details)
