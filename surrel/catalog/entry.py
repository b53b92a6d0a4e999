"""One problem of the catalogue."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.problem import Problem


@dataclass(frozen=True)
class Entry:
    """A benchmark: `pf` is its checked value, and `published` the one that `source` prints."""

    name: str
    build: Callable[[], Problem] = field(repr=False)
    pf: float
    source: str
    published: float | None = None

    @cached_property
    def problem(self) -> Problem:
        return self.build()

    def black_box(self) -> Problem:
        """The problem as one opaque function, with no components and no gradient to look at."""
        problem = self.problem
        if problem.model is not None:
            raise InputError(f"'{self.name}' has a model of its own, and no black-box form.")
        if problem.formula is None:
            function: Any = problem.limit_state
        else:

            def function(**values: Any) -> Array:
                x = {name: values[name] for name in values if name not in problem.space.constants}
                return np.asarray(problem.system.margin(problem.components(x, {})))

        vectorized = problem.vectorized or problem.formula is not None
        return Problem(
            problem.variables, function, correlation=problem.correlation, vectorized=vectorized
        )
