"""Whether the runs that `on_error = "skip"` left out gather near failure.

Skipping is sound only if a crash is as likely at one point as at another. To test that, a rough
trend of g is fitted to the runs that gave an answer. It ranks all runs by their nearness to
failure, and a rank-sum test (Mann and Whitney 1947) compares the skipped runs with the others.
"""

import numpy as np
from scipy import special

from surrel._types import Array

# The most coordinates that are kept, of the latest points: 8 MB.
_KEPT = 1_000_000
# The level of the test: the share of analyses that are warned although their crashes are random.
_FALSE_ALARMS = 1e-3


def _ranks(values: Array) -> Array:
    """From 0 to 1. Equal values share their mean rank."""
    _, groups, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[groups] / len(values)


class SkippedRuns:
    """The latest runs under `on_error = "skip"`. For a skipped run, g is NaN."""

    def __init__(self) -> None:
        self._batches: list[tuple[Array, Array]] = []

    def add(self, u: Array, g: Array) -> None:
        self._batches.append((u, g))
        while sum(points.size for points, _ in self._batches[1:]) > _KEPT:
            del self._batches[0]

    def gathering(self) -> tuple[int, int] | None:
        """None, unless the skipped runs gather near failure.

        If they do: how many of them are in the half of all runs that is nearer to failure, and how
        many there are in all.
        """
        if not self._batches:
            return None
        u, g = map(np.concatenate, zip(*self._batches, strict=True))
        skipped = np.isnan(g)
        count, others = int(skipped.sum()), int((~skipped).sum())
        if not count or not others:
            return None
        # With squares, the trend can fall towards both tails of a variable. It is fitted by ridge
        # regression, which works even with fewer runs than terms.
        terms = np.hstack([u, u**2 / 4])
        terms -= terms[~skipped].mean(axis=0)
        known, target = terms[~skipped], _ranks(g[~skipped]) - 0.5
        if not target.any():
            ranks = _ranks(-np.sum(u**2, axis=1))
        elif len(known) < known.shape[1]:
            dual = np.linalg.solve(known @ known.T + np.eye(others), target)
            ranks = _ranks(terms @ (known.T @ dual))
        else:
            slopes = np.linalg.solve(known.T @ known + np.eye(known.shape[1]), known.T @ target)
            ranks = _ranks(terms @ slopes)
        spread = np.sqrt(others / (12 * count * len(g)))
        if special.ndtr((ranks[skipped].mean() - 0.5) / spread) > _FALSE_ALARMS:
            return None
        return int(np.sum(ranks[skipped] < 0.5)), count
