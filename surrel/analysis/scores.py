"""How pf changes with a variable's mean or standard deviation: the score function.

Let x = T(z; theta) map a standard normal z to the variable. Raising theta moves x as far as a step
of w = (dT/dtheta) / (dT/dz) in z would. Let R be the correlation of the normals, and y = R^-1 z.
Integration by parts then gives

    dpf/dtheta = E[1{g <= 0} s],    s = w y_i - dw/dz + (y' dR y - trace(R^-1 dR)) / 2,

where dR is the change of R that keeps the Pearson correlations as they are.

This score s is wrong if theta moves a bound of the support, because it misses the probability that
the bound passes over. So in a narrow window beside such a bound, w is multiplied by c(t) = 4t -
3t^2, where t runs from 0 at the bound to 1 at the window's edge. As c(0) = 0, no probability
crosses the bound. As 1 - c integrates to 0, the derivative of pf is unchanged to first order in the
window's width.
"""

import math

import numpy as np
from scipy import special

from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.distributions.build import with_moments
from surrel.problem.marginals import Marginal
from surrel.problem.nataf import normal_correlations
from surrel.problem.space import Space
from surrel.sampling.density import effective_size

# The change of a moment for the central differences, as a share of the standard deviation.
_STEP = 1e-3


class Change:
    """A small change of the `moment`, "mean" or "std", of a variable's parent distribution.

    Raises `InputError` if it can't be made, as when the moments are not finite.
    """

    def __init__(self, marginal: Marginal, moment: str) -> None:
        parent = marginal.parent or marginal
        if not (math.isfinite(parent.mean) and math.isfinite(parent.std)):
            raise InputError("The distribution has no finite moments.")
        self.marginal = marginal
        self.step = _STEP * parent.std
        shift, stretch = (self.step, 0.0) if moment == "mean" else (0.0, self.step)
        self.ends = [
            with_moments(marginal, parent.mean + side * shift, parent.std + side * stretch)
            for side in (-1, 1)
        ]

    def velocity(self, z: Array) -> Array:
        """w at each z. It is NaN where x is so near a bound that rounding hides its slope."""
        before, after = (end.from_normal(z) for end in self.ends)
        slope = self.marginal.slope(z)
        resolved = slope > 1e-11 * np.abs(after)
        with np.errstate(all="ignore"):
            return np.where(resolved, (after - before) / (2 * self.step * slope), np.nan)

    def _moves_bound(self, side: float) -> bool:
        """Whether w grows so fast on this side that the plain score has no finite variance."""
        z = side * np.array([0.5, 1.5, 5.0])
        spread = self.velocity(z) ** 2 * np.exp(-(z**2) / 2)
        return not spread[2] <= 0.1 * spread[:2].max()

    def tapered(self, z: Array, weights: Array) -> tuple[Array, Array]:
        """w c and its derivative by z, at `(n, size)` failing points with weights that sum to 1."""
        # The share of the failing points that each window holds. Like a kernel's bandwidth, it
        # shrinks with the fifth root of their number, which balances bias against variance.
        share = min(0.3, 1.2 * effective_size(weights) ** -0.2)
        windows = {}
        for side in filter(self._moves_bound, (-1.0, 1.0)):
            tails = special.ndtr(-side * z)
            held = np.quantile(tails, share, axis=0, weights=weights, method="inverted_cdf")
            windows[side] = np.clip(held, 1e-300, share)

        def flow(z: Array) -> Array:
            w = self.velocity(z)
            for side, window in windows.items():
                t = np.minimum(special.ndtr(-side * z) / window, 1.0)
                w = w * t * (4 - 3 * t)
            return w

        before, after = flow(z - 0.01), flow(z + 0.01)
        return (before + after) / 2, (after - before) / 0.02

    def correlation_rates(self, space: Space, label: str) -> Array:
        """The derivative of this variable's row of R, over `space.correlated`."""
        position = {space.labels[column]: k for k, column in enumerate(space.correlated)}
        rates = np.zeros(len(position))
        pairs = {pair: value for pair, value in space.correlation.items() if label in pair}
        # Only a change of shape alters the map from a Pearson correlation to the normals'.
        if pairs and space.correlation_kind == "pearson" and not self.marginal.is_normal:
            before, after = (
                normal_correlations(pairs, {**space.marginals, label: end}) for end in self.ends
            )
            partners = [position[b if a == label else a] for a, b in pairs]
            rates[partners] = (after - before) / (2 * self.step)
        return rates
