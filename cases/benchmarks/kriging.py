"""The time of one Kriging fit and of its predictions, beside scikit-learn's Gaussian process.

Both refit after a batch of four runs, from the previous hyperparameters, and then predict 4,000
points with their standard deviations. That is what the default method does in each round.
"""

import time
import warnings

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from cases.shared.parts import run_parts
from cases.shared.repeats import Rows
from surrel.surrogates.kriging.features import Inputs
from surrel.surrogates.kriging.process import Kriging


def _response(u: np.ndarray) -> np.ndarray:
    along = u.sum(axis=1) / np.sqrt(u.shape[1])
    return 25 - 25 * np.exp(-0.15 * (4.5 + 0.06 * (u[:, 0] - u[:, 1]) ** 2 - along))


def refits(quick: bool) -> Rows:
    """Seconds for each round, over eight rounds, and the error at new points."""
    rows, rng = [], np.random.default_rng(0)
    for dimension, count in ((8, 60), (20, 200))[: 1 if quick else None]:
        u, new = (1.5 * rng.standard_normal((size, dimension)) for size in (count, 4000))
        y, sizes = _response(u), range(count - 28, count + 1, 4)
        ours, start = None, time.process_time()
        for n in sizes:
            ours = Kriging(Inputs.plain(u[:n]), y[:n], np.arange(n), ours)
            mean = ours.warp.inverse(ours.predict(Inputs.plain(new)).mean, new[:, :0])
        row = {"d": dimension, "runs": count, "seconds": (time.process_time() - start) / len(sizes)}
        row["error"] = np.std(mean - _response(new))
        kernel = (
            1.0 * kernels.Matern(np.full(dimension, 5.0), nu=2.5) + 1.0 * kernels.DotProduct() ** 2
        )
        kernel, start = kernel + kernels.WhiteKernel(1e-4, (1e-10, 1)), time.process_time()
        with warnings.catch_warnings(action="ignore"):
            for n in sizes:
                theirs = GaussianProcessRegressor(kernel, normalize_y=True).fit(u[:n], y[:n])
                kernel, mean = theirs.kernel_, theirs.predict(new, return_std=True)[0]
        row["their_seconds"] = (time.process_time() - start) / len(sizes)
        rows.append(row | {"their_error": np.std(mean - _response(new))})
    return rows


if __name__ == "__main__":
    run_parts("kriging", __doc__, (refits,), lambda: None)
