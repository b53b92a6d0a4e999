"""The user's gradient function, with checks of what it returns."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from surrel._checks import suggestion
from surrel._types import Array
from surrel.errors import InputError, ModelError
from surrel.problem.model import Function, Outputs
from surrel.problem.space import Space

# A slope that already included the effect through a derived variable would be counted twice.
_CHAIN_RULE = (
    " surrel applies the chain rule for derived variables. So give the slope by each of them, and "
    "hold them fixed in the slopes by the variables that they read."
)


class GradientFunction(Function):
    """Returns a finite slope for each random variable, in the shape of that variable's values."""

    def __init__(self, function: Callable[..., Any], space: Space, *, vectorized: bool) -> None:
        super().__init__(
            function, space.shapes, role="gradient", vectorized=vectorized, whole=space.whole
        )
        self._shapes = space.shapes
        self._derived = list(space.derived)
        self._random = [name for name in space.shapes if name not in space.constants]

    def run(self, values: Mapping[str, Any], count: int | None = None) -> Outputs:
        slopes = super().run(values, count)
        for name in self._random:
            if name not in slopes:
                raise InputError(
                    f"The gradient returned nothing for '{name}'. Give 0 where g has no slope."
                    + _CHAIN_RULE * bool(self._derived)
                )
            if not np.isfinite(slopes[name]).all():
                raise ModelError(f"The gradient's slope for '{name}' is not a finite number.")
        return {name: slopes[name] for name in self._random}

    def _output(self, name: str, value: Any, count: int | None) -> Array:
        if name not in self._shapes:
            raise InputError(
                f"The gradient returned a slope for {name!r}, which is no variable. It must give "
                "the total derivative of g by each variable, through the model's outputs. "
                f"{suggestion(name, self._random)}"
            )
        slope = self._numbers(value, f"numbers for '{name}'", "fiu")
        if name not in self._random:
            return slope
        own = self._shapes[name]
        full = own if count is None else (count, *own)
        if not own and slope.shape == (*full, 1):
            return slope.reshape(full)
        # A constant slope may leave out the axis of the points, or that of the entries too.
        if slope.shape not in (full, own, ()):
            expected = f"shape {full}" if full else "one number"
            raise InputError(
                f"The gradient returned shape {slope.shape} for '{name}'; expected {expected}."
            )
        return np.broadcast_to(slope, full).copy()
