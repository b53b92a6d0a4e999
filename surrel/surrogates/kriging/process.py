"""Kriging: a Gaussian process with a polynomial trend, on a warped scale of the response.

scikit-learn's process can't choose a warp along with the kernel, which costs it much accuracy, and
it refits more slowly as the runs grow. `python -m cases.benchmarks.kriging` measures both.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from surrel._types import Array, Indices
from surrel.surrogates.kriging import kernel
from surrel.surrogates.kriging.features import Inputs
from surrel.surrogates.kriging.likelihood import JITTER, Likelihood
from surrel.surrogates.kriging.screening import FEW, Screen, Screened, screen, significance
from surrel.surrogates.kriging.warps import (
    Candidates,
    Warp,
    candidate_warps,
    neighbours,
    saturating_warps,
)

# The variance at a point is a mean of the overall one and that of the errors nearby. Those count
# this many times as much.
_LOCAL = 3.0
# Between these numbers of runs, a fit is thorough each time that they have grown by this factor.
_FEW_RUNS, _MANY_RUNS = 50, 300
_THOROUGH_AGAIN = 1.5
# Hyperparameters that still predict well are kept until the runs have grown by this factor.
_STALE = 1.25
# They no longer predict well if the second share of the new runs miss by this many standard
# deviations, or if that share of the old runs has been taken away.
_SURPRISE, _MANY = 3.0, 0.2
# The runs, beyond those that a plane needs, from which a warp may have a free parameter.
_SPARE_RUNS = 3
# The hyperparameters besides the length scales: about ten variances.
_VARIANCES = 10


@dataclass(frozen=True)
class Prediction:
    """The process at some points, on the scale of its warp.

    Attributes
    ----------
    std
        The standard deviation of a new run, noise included.
    noise
        The noise's own standard deviation.
    view, whitened, stretch
        What `Kriging.covariance` needs.
    """

    mean: Array
    std: Array
    noise: Array
    view: Screened
    whitened: Array
    stretch: Array


class Kriging:
    """One response, learnt from its values `y` at the runs with the numbers `rows`.

    Parameters
    ----------
    previous
        The last model of this response, whose hyperparameters are the start.
    zero
        Where `y` has its natural zero.
    levels
        Where the response saturates, below and above; 0 where it is not known to.

    Attributes
    ----------
    left_out
        The mean and standard deviation at each run, as predicted from the other runs.
    """

    def __init__(
        self,
        inputs: Inputs,
        y: Array,
        rows: Indices,
        previous: "Kriging | None" = None,
        zero: float = 0.0,
        levels: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        self.rows, self._levels = rows, levels
        surprised = previous is None or previous._surprised_by(inputs, y, rows)
        self._solve(self._choose(inputs, y, previous, zero, surprised))

    def _choose(
        self, inputs: Inputs, y: Array, previous: "Kriging | None", zero: float, surprised: bool
    ) -> Likelihood:
        """Settle the leading variables, the hyperparameters and the warps to choose from."""
        count, units = len(y), inputs.units
        warps = candidate_warps(y, units, zero) + saturating_warps(y, self._levels)
        warps += neighbours(previous.warp, y, units) if previous is not None else []
        self._tuned: Indices = self.rows
        self._searched: int = _FEW_RUNS if previous is None else previous._searched
        # With about as many runs as variables, a plane fits any warp, and nothing can be tuned.
        spare = count - min(inputs.dimension, FEW) - 1
        if spare < _SPARE_RUNS:
            warps = [
                warp
                for warp in warps
                if warp.kind in ("linear", "logit") or (warp.size == -zero and not warp.power)
            ]
            previous, surprised = None, False
        keep = previous is not None and not surprised and not previous._stale(self.rows)
        self.screen: Screen = previous.screen if previous and keep else _screen(inputs, y, previous)
        # Most models are smoothest in the physical values, which are the second block.
        block = min(1, len(inputs.blocks) - 1) if previous is None else previous.screen.block
        self.screen = dataclasses.replace(self.screen, block=block)
        self._view = self.screen.view(inputs)
        likelihood = Likelihood(self._view, Candidates.of(warps, y, units))
        if previous is not None and keep and likelihood.value(previous._theta) < 1e30:
            self._theta: Array = previous._theta
            self._tuned = previous._tuned
        elif spare < 1:
            self._theta = likelihood.starts()[0]
        else:
            # Quick refits can stay at a poor optimum, so now and then a fit searches for longer.
            thorough = _THOROUGH_AGAIN * self._searched <= count <= _MANY_RUNS
            self._searched = count if thorough else self._searched
            start = None if previous is None else previous._start(likelihood, self.screen)
            self._theta = likelihood.optimum(start, thorough)
            if spare >= _SPARE_RUNS:
                self._try_another_block(likelihood, inputs)
                self._place_pole(likelihood, y, units)
        return likelihood

    def _try_another_block(self, likelihood: Likelihood, inputs: Inputs) -> None:
        """Measure distances in another block of features, if that is clearly likelier."""
        others = [block for block in range(len(inputs.blocks)) if block != self.screen.block]
        if not others or likelihood.size > _MANY_RUNS / 2:
            return
        value = likelihood.value(self._theta)
        other = dataclasses.replace(self.screen, block=others[likelihood.size // 4 % len(others)])
        likelihood.u = other.view(inputs).coordinates
        found, theta = likelihood.local_optimum(self._theta, 20, 1e-4)
        if found < value - 1:
            self.screen, self._view, self._theta = other, other.view(inputs), theta
        likelihood.u = self._view.coordinates

    def _place_pole(self, likelihood: Likelihood, y: Array, units: Array) -> None:
        """Move a power's pole off the grid. At just the right place, a plane may fit exactly."""
        for _ in range(2):
            value, _, best, _ = likelihood.solve(self._theta)
            nearby = neighbours(likelihood.candidates.warps[best], y, units)
            if len(nearby) < 2:
                return
            likelihood.candidates = Candidates.of(nearby, y, units)
            if likelihood.value(self._theta) > value - 1:
                return
            self._theta = likelihood.local_optimum(self._theta, 15, 1e-4)[1]

    def _start(self, likelihood: Likelihood, chosen: Screen) -> Array | None:
        """These hyperparameters, carried over to a model whose leading variables may differ."""
        old, new = self.screen.columns, chosen.columns
        start = likelihood.starts()[0]
        if old is None or new is None:
            return self._theta if old is new else None
        count, was = likelihood.count, len(old) + 1
        # The index comes after the leading variables, and has the number -1 here.
        _, source, target = np.intersect1d(np.append(old, -1), np.append(new, -1), False, True)
        start[:count] = self._theta[:count]
        start[count + target] = self._theta[count + source]
        ridges = self._theta[count + was :].reshape(-1, was)
        carried = np.zeros((len(ridges), likelihood.dimension))
        carried[:, target] = ridges[:, source]
        return np.append(start, carried)

    def _solve(self, likelihood: Likelihood) -> None:
        _, self._inverse, best, (whitened, *_) = likelihood.solve(self._theta)
        self.warp: Warp = likelihood.candidates.warps[best]
        self.warped: Array = likelihood.candidates.values[:, best]
        self._variances = np.exp(self._theta[: likelihood.count])
        self._metric = likelihood.metric(self._theta)
        self._scaled = self._view.coordinates @ self._metric
        self._alpha = whitened @ self._inverse
        count, precision = len(whitened), np.sum(self._inverse**2, axis=0)
        scale = whitened @ whitened / count + 1e-200
        # Each point's squared error when it is left out, in units of its predicted variance.
        self._surprise = self._alpha**2 / precision / scale
        # Hyperparameters fitted to few points make the process too sure of itself. So the variance
        # grows by their number, over the runs beyond those that a plane needs.
        dimension = min(likelihood.dimension, FEW)
        self._scale = scale * (1 + (dimension + _VARIANCES) / max(count - dimension - 1, 1))
        self.left_out = self.warped - self._alpha / precision, np.sqrt(self._scale / precision)

    def _stale(self, rows: Indices) -> bool:
        """Whether so many of these runs are new that the hyperparameters are tuned again.

        A variable that does not lead takes a run for its slope, which says nothing of them.
        """
        linear = self._view.blocks[0].shape[1] - self._view.coordinates.shape[1]
        count = len(self._tuned) - linear
        growth = _STALE if len(self._tuned) < _MANY_RUNS / 2 else _STALE**2
        return len(np.setdiff1d(rows, self._tuned)) >= (growth - 1) * count

    def _surprised_by(self, inputs: Inputs, y: Array, rows: Indices) -> bool:
        new = ~np.isin(rows, self.rows)
        if (changed := np.isin(self.rows, rows).mean() < 1 - _MANY) or not new.any():
            return bool(changed)
        at = self.predict(inputs[new])
        misses = np.abs(self.warp(y[new], inputs.units[new]) - at.mean) / at.std
        return bool(np.mean(misses > _SURPRISE) > _MANY)

    def overlooked(self) -> list[int]:
        """The variables, not yet leading, with a low-order term that would explain the errors."""
        u, leading = self._view.blocks[0], self._view.coordinates
        # A variable may have no slope, and yet have a part in the direction that curves most.
        sizes, axes = np.linalg.eigh((leading.T * self._alpha) @ leading)
        terms = np.hstack([u, u**2, u * (leading @ axes[:, [np.argmax(np.abs(sizes))]])])
        spread = np.sum((self._inverse @ terms) ** 2, axis=0) * self._scale + 1e-300
        scores = ((self._alpha @ terms) ** 2 / spread).reshape(3, -1).max(axis=0)
        # The kernel has shrunk these terms already, so a score of half the usual bar counts.
        return [int(j) for j in np.argsort(-scores) if scores[j] > significance(u.shape[1]) / 2]

    def _kernel(self, left: Screened, right: Screened, squares: Array) -> Array:
        total = kernel.matern(self._variances[-4:-1], squares)
        total += kernel.weighted_trend(self._variances[1:-4], left.blocks, right.blocks)
        total += self._variances[0]
        return total

    def mean(self, inputs: Inputs) -> Array:
        """The mean alone, which costs far less than `predict`."""
        view = self.screen.view(inputs)
        squares = kernel.squared_distances(view.coordinates @ self._metric, self._scaled)
        return self._kernel(view, self._view, squares) @ self._alpha

    def predict(self, inputs: Inputs) -> Prediction:
        view = self.screen.view(inputs)
        squares = kernel.squared_distances(view.coordinates @ self._metric, self._scaled)
        cross = self._kernel(view, self._view, squares)
        mean = cross @ self._alpha
        whitened = blas.dtrmm(1.0, self._inverse, cross.T, lower=1, overwrite_b=1).T
        # One variance can't suit both a kink and a flat part, so the errors nearby adjust it.
        squares += 1e-6
        squares *= squares
        nearness = np.reciprocal(squares, out=squares)
        local = nearness @ self._surprise / nearness.sum(axis=1)
        stretch = np.sqrt(self._scale * (1 + _LOCAL * local) / (1 + _LOCAL))
        prior = self._variances[1:-4] @ kernel.trend_diagonal(view.blocks)
        prior += self._variances[0] + self._variances[-4:-1].sum()
        variance = np.maximum(prior - np.einsum("ij,ij->i", whitened, whitened), JITTER * prior)
        noise = np.full(len(prior), np.sqrt(self._scale * self._variances[-1]))
        std = np.sqrt(stretch**2 * variance + noise**2)
        return Prediction(mean, std, noise, view, whitened, stretch)

    def covariance(self, left: Prediction, right: Prediction) -> Array:
        """The posterior covariance between two sets of points, without the noise."""
        scaled = (each.view.coordinates @ self._metric for each in (left, right))
        total = self._kernel(left.view, right.view, kernel.squared_distances(*scaled))
        total -= left.whitened @ right.whitened.T
        total *= np.outer(left.stretch, right.stretch)
        return total


def _screen(inputs: Inputs, y: Array, previous: Kriging | None) -> Screen:
    if previous is None or inputs.dimension <= FEW:
        return screen(inputs.blocks[0], y, [])
    columns = previous.screen.columns
    # Once there are runs enough for all the variables, a model that has taken them keeps them.
    if (
        columns is None
        and len(y) >= 2 * inputs.dimension
        and len(previous.rows) >= 2 * inputs.dimension
    ):
        return Screen()
    known = [] if columns is None else columns.tolist()
    wanted = [*previous.overlooked(), *known]
    warped = previous.warp(y, inputs.units)
    return screen(inputs.blocks[0], warped if np.ptp(warped) < 1e6 else y, wanted)
