"""The Kriging model's marginal likelihood, and the search for its best hyperparameters."""

import math

import numpy as np
from scipy.linalg import lapack

from surrel._types import Array
from surrel.surrogates.kriging.kernel import AFTER_TREND, squared_distances, trend_parts
from surrel.surrogates.kriging.screening import Screened
from surrel.surrogates.kriging.warps import Candidates

# Added to the kernel's diagonal, for each run, so that its Cholesky factor always exists.
JITTER = 1e-11
# From the level of rounding errors to far above the response's own variance, which is about 1.
_LOG_VARIANCE = (-22.0, 4.0)
# From a twentieth of a standard deviation to a length at which a variable has no effect.
_LOG_LENGTH = (-3.0, 6.0)
# The directions, other than the axes, along which the response may change quickly; and the
# inverse length under which the prior takes such a direction to be absent.
_RIDGES, _RIDGE = 3, 0.1
# What a ridge must gain in log likelihood, for each of its entries: between Akaike's criterion
# and Schwarz's. Free ridges fit a few dozen runs far better than they predict the next.
_RIDGE_PRICE = 1.5
# In up to this many coordinates, the optimiser finds a ridge's direction from any start.
_ANY_START = 12
# The log variance under which a part of the kernel has no effect on any verdict.
_EXACT = -19.0
# From this many runs on, one more batch moves the optimum so little that one start is enough.
_SETTLED = 100
# The prior's length scale, over the root of the dimension. Two typical points lie 1.4 of those
# roots apart, so at this length they are still well correlated.
_USUAL_LENGTH = 1.5
# The evaluations of the likelihood in a thorough search, in a usual one, and once it has settled.
_THOROUGH, _USUAL, _BRIEF = 120, 40, 25
# A part of the kernel starts again from at most this far, in log variance, under the largest one.
_REVIVED = 7.0


class Likelihood:
    """Minus the log posterior of the hyperparameters, at the best warp and overall scale.

    They are the log variances of the constant, the trend, the three Matern kernels and the noise,
    followed by the log length scales and the ridges' directions.
    """

    def __init__(self, view: Screened, candidates: Candidates) -> None:
        self.u, self.candidates = view.coordinates, candidates
        self.size, self.dimension = self.u.shape
        trend = [np.ones((self.size, self.size)), *trend_parts(view.blocks, view.blocks)]
        self.trend = np.array(trend).reshape(len(trend), -1)
        self.count = len(trend) + AFTER_TREND
        self.lengths = slice(self.count, self.count + self.dimension)
        self.usual_length = math.log(_USUAL_LENGTH * math.sqrt(self.dimension))

    def starts(self) -> list[Array]:
        """Starts for the optimiser, each a typical kind of response.

        They are a rough process, a smooth one about a trend, a plane in each block of features, and
        a quadratic. A log variance near 0 turns a part on, and one under -10 turns it off.
        """
        trend = len(self.trend) - 1
        variances = [[-3.0] * trend + [-8, -1, -2, -10], [-1.0] * trend + [-14, -10, -3, -14]]
        for part in range(2, trend, 2):
            alone = [-16.0] * trend + [-18, -16, -12, -18]
            alone[part] = 0
            variances.append(alone)
        variances.append([0.0] * trend + [-18, -16, -14, -18])
        metric = [self.usual_length] * self.dimension
        return [np.array([0.0, *logs, *metric]) for logs in variances]

    def metric(self, theta: Array) -> Array:
        """The map to the space where distance is measured: scaled axes, then the ridges."""
        return np.hstack([np.diag(np.exp(-theta[self.lengths])), _RIDGE * self.ridges(theta).T])

    def solve(self, theta: Array) -> tuple[float, Array, int, tuple[Array, ...]]:
        """The value, the inverse Cholesky factor, the best warp, and terms for the gradient."""
        size, variances = self.size, np.exp(theta[: self.count])
        scaled = self.u @ self.metric(theta)
        s = np.sqrt(squared_distances(scaled, scaled))
        np.fill_diagonal(s, 0)
        decay = np.exp(-s)
        matern = np.array([decay, decay * (1 + s), decay * (1 + s * (1 + s * (0.4 + s / 15)))])
        matern = matern.reshape(3, -1)
        kernel = variances[:-4] @ self.trend + variances[-4:-1] @ matern
        kernel[:: size + 1] = kernel[:: size + 1] * (1 + JITTER * size) + variances[-1]
        factor, failed = lapack.dpotrf(kernel.reshape(size, size).T, lower=1, overwrite_a=1)
        if failed:
            return 1e30, factor, 0, ()
        log_determinant = np.log(np.diag(factor)).sum()
        inverse, _ = lapack.dtrtri(factor, lower=1, overwrite_c=1)
        whitened = inverse @ self.candidates.values
        scales = np.einsum("ij,ij->j", whitened, whitened) / size + 1e-200
        values = 0.5 * size * np.log(scales) + self.candidates.handicaps
        best = int(np.argmin(values))
        value = values[best] + log_determinant + self._prior(theta)[0]
        return float(value), inverse, best, (whitened[:, best], scaled, s, decay, matern)

    def value(self, theta: Array) -> float:
        return self.solve(theta)[0]

    def _prior(self, theta: Array) -> tuple[float, Array]:
        """Length scales vary about a common one, so that few points can't fit them all freely."""
        lengths, ridges = theta[self.lengths], theta[self.lengths.stop :]
        mean = lengths.mean()
        apart, common = lengths - mean, mean - self.usual_length
        value = 0.5 * (apart @ apart + common**2) + np.sum(np.log1p(ridges**2) + _RIDGE_PRICE)
        slope = 2 * ridges / (1 + ridges**2)
        return value, np.concatenate([apart + common / len(lengths), slope])

    def __call__(self, theta: Array) -> tuple[float, Array]:
        value, inverse, _, terms = self.solve(theta)
        if not terms:
            return value, np.zeros(len(theta))
        whitened, scaled, s, decay, matern = terms
        variances = np.exp(theta[: self.count])
        alpha = whitened @ inverse / math.sqrt(whitened @ whitened / self.size + 1e-200)
        pull = 0.5 * (inverse.T @ inverse - np.outer(alpha, alpha))
        pull.flat[:: self.size + 1] *= 1 + JITTER * self.size
        flat = pull.ravel()
        by_variance = variances * np.concatenate([self.trend @ flat, matern @ flat, [pull.trace()]])
        rough, middle, smooth = variances[-4:-1]
        pull *= decay * (rough / np.maximum(s, 1e-9) + middle + smooth / 15 * (3 + s * (3 + s)))
        np.fill_diagonal(pull, 0)
        by_metric = 2 * self.u.T @ (pull @ scaled - pull.sum(axis=1)[:, None] * scaled)
        by_length = -by_metric.diagonal() * np.exp(-theta[self.lengths])
        by_shape = np.concatenate([by_length, _RIDGE * by_metric[:, self.dimension :].T.ravel()])
        return value, np.concatenate([by_variance, by_shape + self._prior(theta)[1]])

    def local_optimum(
        self, start: Array, evaluations: int, tolerance: float
    ) -> tuple[float, Array]:
        """The local optimum near `start`, with its value."""
        from scipy.optimize import minimize

        bounds = [_LOG_VARIANCE] * self.count + [_LOG_LENGTH] * self.dimension
        bounds += [(-100, 100)] * (len(start) - len(bounds))
        options = {"maxfun": evaluations, "ftol": tolerance}
        fit = minimize(self, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return fit.fun, fit.x

    def ridges(self, theta: Array) -> Array:
        """One row for each."""
        return theta[self.lengths.stop :].reshape(-1, self.dimension)

    def _with_ridge(self, theta: Array) -> Array:
        """One more, short but not 0, since a ridge of length 0 has no gradient."""
        _, inverse, _, terms = self.solve(theta)
        if self.dimension <= _ANY_START or not terms:
            return np.append(theta, 0.3 * np.sin(np.arange(self.dimension) ** 2 + self.size))
        # The fit's own weights give its quadratic form, whose main axis is where it curves most.
        sizes, axes = np.linalg.eigh((self.u.T * (terms[0] @ inverse)) @ self.u)
        start = np.append(theta, 2 * axes[:, np.argmax(np.abs(sizes))])
        # A smooth Matern part, slow along the axes, must be there to take that curvature over.
        start[self.count - 2] = max(start[self.count - 2], -3.0)
        start[self.lengths] = self.usual_length + 2
        return start

    def _without_ridge(self, theta: Array) -> Array:
        ridges = self.ridges(theta)
        kept = np.delete(ridges, np.argmin(np.linalg.norm(ridges, axis=1)), axis=0)
        return np.append(theta[: self.lengths.stop], kept)

    def optimum(self, previous: Array | None, thorough: bool) -> Array:
        """The best hyperparameters, from the previous ones and the best of `starts`."""
        starts = sorted(self.starts(), key=self.value)[: 2 if previous is None else 1]
        if previous is not None:
            # A part that has shrunk to nothing has no gradient left to bring it back.
            revived = previous.copy()
            residual = slice(self.count - AFTER_TREND, self.count - 1)
            revived[residual] = np.maximum(revived[residual], revived[residual].max() - _REVIVED)
            settled = self.size > _SETTLED and self.value(revived) < self.value(starts[0])
            if len(self.ridges(revived)) and settled:
                starts = [self._without_ridge(revived)]
            elif settled and not thorough:
                starts = []
            starts.append(revived)
        effort = (
            (_THOROUGH, 1e-6) if thorough else (_USUAL if self.size < _SETTLED else _BRIEF, 1e-4)
        )
        value, theta = min(
            (self.local_optimum(start, *effort) for start in starts), key=lambda fit: fit[0]
        )
        # A ridge needs a Matern part to act on, and there is none where the trend fits exactly.
        exact = theta[self.count - AFTER_TREND : self.count].max() < _EXACT
        if (
            len(self.ridges(theta)) < min(self.dimension - 1, _RIDGES)
            and not exact
            and (thorough or self.size < 2 * _SETTLED)
        ):
            richer = self.local_optimum(self._with_ridge(theta), *effort)
            theta = richer[1] if richer[0] < value else theta
        return theta
