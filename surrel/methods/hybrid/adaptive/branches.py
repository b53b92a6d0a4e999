"""A response that is the least of several smooth ones, as when a solver reports its worst member.

One Kriging model learns such a response slowly, since it has a kink where two branches meet. Near
the limit state, though, it is clear which branch a run belongs to. So each branch that has been
found by its tangent plane gets a surrogate of its own, fitted to the runs that are its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surrel._types import Array, Indices, Mask
from surrel.methods.hybrid.boundary import Plane
from surrel.surrogates.kriging.features import Inputs
from surrel.surrogates.kriging.surface import Surface

# A run is near a branch's limit state if its margin there is under this share of a typical one.
# For ten independent members, the one that has come that far is the worst in 98% of runs.
_NEAR = 0.5
# A branch has no runs far on the safe side of its plane, so its error bars mean nothing there. It
# is taken to be safe from this many standard deviations on.
_REACH = 1.5
# Its score then grows by this much with each further standard deviation.
_GROWTH = 4.0
# A branch that has seen only failures may predict them anywhere, so it is held nearer to its plane.
_UNANCHORED = 0.3
# A run lies on a branch that is not yet found if its value is too low by this many standard
# deviations, and by this share of a typical margin.
_FOREIGN, _CLOSE = 4.0, 0.1


@dataclass(frozen=True)
class Tangent(Plane):
    """The tangent plane of one branch.

    Attributes
    ----------
    rows
        The runs that are known to lie on the branch.
    local
        False if the branch was learnt everywhere, before any other turned up.
    minor
        Whether it carries only a few percent of pf.
    anchored
        Whether it has learnt from a safe run.
    """

    rows: Indices
    local: bool = True
    minor: bool = False
    anchored: bool = False

    def guarded(self, values: Array, u: Array, unit: float = 1.0) -> Array:
        """Scores or margins of the branch, raised at the points that lie far short of its plane."""
        short = self.distance(u) - (_REACH if self.anchored else _UNANCHORED)
        return np.where(
            self.local & (short > 0), np.maximum(values, _GROWTH * unit * short), values
        )


def assign(
    tangents: Sequence[Tangent],
    surfaces: Sequence[Surface | None],
    inputs: Inputs,
    u: Array,
    thresholds: Array,
    g: Array,
    typical: float,
) -> Mask:
    """`(branches, runs)`: which runs each branch learns from.

    A branch is judged by its last surface, or by its plane if it has none yet.
    """
    margins = np.array([tangent.slope * tangent.distance(u) for tangent in tangents])
    foreign = np.abs(margins - g) > _CLOSE * typical
    for branch, surface in enumerate(surfaces):
        if surface is not None and (kriging := surface.kriging) is not None:
            forecast = surface.forecast(inputs, thresholds)
            margins[branch], scores = forecast.g, forecast.score
            # A run must not keep its place merely because the surface was fitted to it.
            own = kriging.rows
            margins[branch, own] = kriging.warp.inverse(kriging.left_out[0], inputs.units[own])
            margins[branch, own] -= thresholds[own]
            scores[own] = surface.left_out[own]
            shortfall = margins[branch] - g
            deviations = shortfall * np.abs(scores / margins[branch])
            foreign[branch] = (deviations > _FOREIGN) & (shortfall > _CLOSE * typical)
            margins[branch] = tangents[branch].guarded(margins[branch], u, typical / _GROWTH)
    owned = margins == margins.min(axis=0)
    everywhere = np.array([[not tangent.local] for tangent in tangents])
    owned &= ((margins < _NEAR * typical) | everywhere) & ~foreign
    # A run with no value goes to the lowest branch, wherever it lies.
    owned |= (margins == margins.min(axis=0)) & (g == -np.inf) & (margins < typical)
    for branch, tangent in enumerate(tangents):
        owned[:, tangent.rows] = False
        owned[branch, tangent.rows] = True
    return owned
