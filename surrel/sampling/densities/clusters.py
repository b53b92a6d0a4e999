"""Starting clusters for a mixture, as one label for each weighted point."""

import math

import numpy as np

from surrel._types import Array, Indices
from surrel.sampling.densities.spectrum import noise_ceiling, principal_axes, truncated
from surrel.sampling.density import effective_size
from surrel.sampling.informed import choose

# With this many variables or more, the radius of `by_density` is at least the mean distance
# between the points, so DBSCAN always finds one cluster.
DBSCAN_DIMENSIONS = 8
# A level has a few hundred elite points. More clusters than this would have too few points each.
MOST_CLUSTERS = 12

# DBSCAN needs all pairwise distances, so a larger sample is thinned.
_DBSCAN_POINTS = 400

# A cluster is split if its largest variance is this many times what sampling noise can explain.
# The noise limit holds for large samples, and a small sample can exceed it a little by chance.
_MARGIN = 1.25
# A cluster is split only if each half can have two effective points, the least for a variance.
_LEAST_TO_SPLIT = 4
# Weights are cut at this many times the typical weight, so that one point can't cause a split.
_MOST_WEIGHT = 2


def by_density(u: Array, weights: Array, rng: np.random.Generator) -> Indices:
    """The weighted DBSCAN of Geyer, Papaioannou and Straub 2019.

    With weights of mean 1, the radius is d/8 of the mean pairwise distance, and a core point has
    a weight of 8/d within it. Every point then goes with the nearest point of a cluster.
    """
    from scipy.spatial.distance import cdist
    from sklearn.cluster import dbscan

    chosen, chances = choose(weights, _DBSCAN_POINTS, rng)
    masses = weights[chosen] / chances
    distances = cdist(u[chosen], u[chosen])
    share = u.shape[1] / DBSCAN_DIMENSIONS
    if not distances.any():
        return np.zeros(len(u), dtype=int)
    # DBSCAN takes a whole number as the least weight, so the weights are scaled instead.
    _, labels = dbscan(
        distances,
        eps=share * distances.sum() / (len(chosen) * (len(chosen) - 1)),
        min_samples=1,
        metric="precomputed",
        sample_weight=share * masses / masses.mean(),
    )
    totals = np.bincount(labels + 1, masses)[1:]
    member = np.isin(labels, np.argsort(-totals)[:MOST_CLUSTERS])
    if len(totals) < 2:
        return np.zeros(len(u), dtype=int)
    return labels[member][cdist(u, u[chosen[member]], "sqeuclidean").argmin(axis=1)]


def _widest_cut(u: Array, weights: Array) -> tuple[float, Array]:
    """The largest variance as a multiple of the noise, and the points' positions along its axis."""
    if effective_size(weights) < _LEAST_TO_SPLIT:
        return 0.0, np.zeros(len(u))
    weights = truncated(weights, _MOST_WEIGHT)
    mean, variances, axes = principal_axes(u, weights)
    axis = axes[:, -1]
    return variances[-1] / noise_ceiling(weights, u.shape[1]), u @ axis - mean @ axis


def by_splitting(u: Array, weights: Array, count: int | None = None) -> Indices:
    """Halve the widest cluster across its longest axis, until there are `count`.

    Without a count, stop when none is wider than the standard normal. Restricted to a convex
    region, that density has no variance above 1, so a larger one means separate regions or a
    concave one. The test looks along one axis only, and so holds in any dimension.
    """
    labels = np.zeros(len(u), dtype=int)
    cuts = [_widest_cut(u, weights)]
    while len(cuts) < (count or MOST_CLUSTERS):
        widest = int(np.argmax([width for width, _ in cuts]))
        width, places = cuts[widest]
        if width <= (0 if count else _MARGIN):
            break
        labels[np.flatnonzero(labels == widest)[places > 0]] = len(cuts)
        cuts.append((math.nan, places))
        for label in (widest, len(cuts) - 1):
            cuts[label] = _widest_cut(u[labels == label], weights[labels == label])
    return labels
