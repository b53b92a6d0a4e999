"""The ranges of one parameter in which a target is met. A two-sided specification has a window.

A design is a point x from 0 to 1. The surrogate's beta is scanned over all of that. Wherever it
passes the target, and no audited design lies there yet, there is another end of a range to find.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from surrel.methods.hybrid.parametric.optimiser import Optimiser, beta_of

# The designs of a scan.
_SCANNED = 9
# The sides of an end are taken to lie this far from it. No scanned design counts that is nearer to
# it than the second number.
_BESIDE, _TOO_NEAR = 1e-6, 0.03


@dataclass(frozen=True)
class End:
    """An audited design that just meets the target, and whether beta rises with x there."""

    x: float
    rising: bool


class Scan:
    """`curve` has the surrogate's `(x, beta)`."""

    def __init__(self, best: Optimiser) -> None:
        self._target, self.curve = best.target, list[tuple[float, float]]()
        shared, density = best.shared, best.case.density
        for x in np.linspace(0, 1, _SCANNED).tolist():
            case = shared.case(best.values(np.array([x])).tolist())
            case.density, case.horizon = density, best.case.horizon
            case.assess(shared.rng)
            # Where the surrogate merely has doubts, it has no reason to see an end.
            likely = float(case.pool.weights @ (case.pool.belief.score <= 1))
            self.curve.append((x, beta_of(min(case.pool.pf, likely))))

    def _marks(self, ends: list[End]) -> list[tuple[float, bool]]:
        """Designs in order, and whether each meets the target."""
        marks = [
            (x, beta >= self._target)
            for x, beta in self.curve
            if all(abs(x - end.x) > _TOO_NEAR for end in ends)
        ]
        for end in ends:
            marks += [(end.x - _BESIDE, not end.rising), (end.x + _BESIDE, end.rising)]
        return sorted(marks)

    def open_brackets(self, ends: list[End]) -> list[tuple[float, float]]:
        """The spans of x in which beta passes the target, at no end that is known."""
        return [
            (a, b)
            for (a, before), (b, after) in pairwise(self._marks(ends))
            if before != after and b - a > 3 * _BESIDE
        ]

    def feasible(self, ends: list[End]) -> list[tuple[float, float]]:
        """Each range that meets the target. Where its end is not known, it is cut short."""
        marks, found, start = self._marks(ends), [], None
        marks = [(0.0, marks[0][1]), *marks, (1.0, marks[-1][1]), (1.0, False)]
        for (last, _), (x, meets) in pairwise([marks[0], *marks]):
            if meets and start is None:
                start = x
            elif not meets and start is not None:
                found.append((start, last))
                start = None
        return [(low, high) for low, high in found if high - low > 3 * _BESIDE]
