"""Which methods can take a problem with a service life or with observations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from surrel.errors import InputError
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Method, Outcome
from surrel.problem.problem import Problem

SUPPORTED = ("adaptive", "subset", "mc")


@dataclass(frozen=True)
class _Assessing(Method):
    """It stands for `method` in the store."""

    method: Any

    @property
    def name(self) -> str:
        return str(self.method.name)

    def options(self) -> dict[str, Any]:
        return dict(self.method.options())

    def run(self, model: Evaluator, rng: np.random.Generator) -> Outcome:
        if self.name == "adaptive":
            from surrel.methods.hybrid.lives.assessment import on_surrogate

            return on_surrogate(self.method, model, rng)
        from surrel.methods.lives.sampled import by_sampling

        return by_sampling(self.method, model, rng)


def suited(method: Method, problem: Problem) -> Method:
    """The method in the form in which it can take this problem."""
    if not problem.assessed:
        return method
    if method.name not in SUPPORTED:
        cause = (
            "a failure at any instant of a life"
            if problem.time
            else "a ratio of two probabilities, given the observations"
        )
        raise InputError(
            f"'{method.name}' estimates the probability of one limit state, and this problem asks "
            f"for {cause}. Use the methods adaptive, mc or subset."
        )
    return _Assessing(method)
