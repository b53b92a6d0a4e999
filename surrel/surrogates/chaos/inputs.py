"""Which variables a surrogate was built on, in a form that can be saved and compared."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from surrel.errors import InputError
from surrel.problem.space import Space

# Saved files hold the variables' values at points made from these, so they must never change.
_PHASES = (0.7, 1.9, 3.7, 5.3)


@dataclass(frozen=True)
class Signature:
    """A problem's variables, known by their values at a few fixed points.

    Those values change with any family, parameter or correlation, whichever library defines it.
    """

    labels: tuple[str, ...]
    values: dict[str, list[float]]
    constants: dict[str, list[float]]

    @classmethod
    def of(cls, space: Space) -> Self:
        u = 3 * np.sin(np.outer(_PHASES, np.arange(1, space.dimension + 1)))
        return cls(
            tuple(space.labels),
            {name: x.ravel().tolist() for name, x in space.to_physical(u).items()},
            {name: np.ravel(x).astype(float).tolist() for name, x in space.constants.items()},
        )

    def check_same(self, other: "Signature") -> None:
        """Refuse `other` unless its random variables are these, in this order."""
        if self.labels != other.labels:
            raise InputError(
                f"The surrogate was built on the variables {_listed(self.labels)}, and cannot be "
                f"used with {_listed(other.labels)}. Names and order must be the same."
            )
        for name, values in self.values.items():
            ours, theirs = np.array(values), np.array(other.values.get(name, ()))
            slack = 1e-7 * np.ptp(ours)
            if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-13, atol=slack):
                raise InputError(
                    f"The surrogate was built with another distribution or correlation of "
                    f"'{name}'. Build it again for this problem."
                )

    def changed_constants(self, other: "Signature") -> list[str]:
        return [name for name, x in self.constants.items() if other.constants.get(name, x) != x]


def _listed(labels: tuple[str, ...]) -> str:
    more = f", ... ({len(labels):,} in all)" if len(labels) > 12 else ""
    return f"({', '.join(labels[:12])}{more})"
