"""A method that finds the design points, and then samples with their help."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Outcome
from surrel.methods.design_points.points import DesignPointMethod, DesignPoints, nothing_found
from surrel.methods.shared.averaging import check_target


@dataclass(frozen=True, kw_only=True)
class DesignPointSampler(DesignPointMethod):
    """A method that samples, with the help of the design points, until it reaches a target CoV."""

    target_cov: float | None = 0.05
    max_samples: int = 200_000

    _needs_every_point: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_target(self.target_cov, self.max_samples)

    @abstractmethod
    def sample(self, model: Evaluator, design: DesignPoints, rng: np.random.Generator) -> Outcome:
        """The estimate. There are design points, unless the origin has failed."""

    def run(self, model: Evaluator, rng: np.random.Generator) -> Outcome:
        design = self.find_design(model, rng)
        if not design.points and not design.margins.flipped:
            return nothing_found(design)
        if design.points and not design.converged:
            model.warn(
                "A search did not converge, so the nearest failing points seen guide the sampling. "
                "The interval holds only if no other region matters."
            )
        model.stage = "sampling"
        outcome = self.sample(model, design, rng)
        status = "budget_exhausted" if design.cut_short else outcome.status
        if status == "ok" and design.unfinished and self._needs_every_point:
            status = "not_converged"
        return replace(
            outcome,
            status=status,
            details={**design.details(), **outcome.details},
            regions=() if design.margins.flipped else design.regions(),
        )
