"""The O-grid of eight-node elements on a square plate with a central hole. Lengths are in m."""

from typing import Any

import numpy as np

from surrel._types import Array

SIDE, RADIUS = 0.32, 0.02
# From the hole to the middle of a side.
LIGAMENT = SIDE / 2 - RADIUS


def _ring_edges(rings: int, first_ring: float) -> Array:
    """From 0 at the hole to 1 at the outer edge, each ring a fixed factor thicker than the last."""
    from scipy.optimize import brentq

    powers = np.arange(rings)
    growth = brentq(lambda r: first_ring * np.sum(r**powers) - LIGAMENT, 0, LIGAMENT / first_ring)
    edges = np.cumsum([0, *growth**powers])
    return np.asarray(edges / edges[-1])


def o_grid(sectors: int, rings: int, first_ring: float) -> Any:
    """A scikit-fem mesh whose nodes stand on rays at equal angles, so the hole's edge is curved."""
    from skfem import MeshQuad2

    edges = _ring_edges(rings, first_ring)
    outward = np.interp(np.arange(2 * rings + 1) / 2, np.arange(rings + 1), edges)
    angles = np.pi * np.arange(2 * sectors) / sectors
    rays = np.array([np.cos(angles), np.sin(angles)])
    hole, rim = RADIUS * rays, SIDE / 2 * rays / np.abs(rays).max(axis=0)
    rim[:, 1::2] = (rim[:, ::2] + np.roll(rim[:, ::2], -1, axis=1)) / 2
    lattice = SIDE / 2 + hole[:, :, None] + (rim - hole)[:, :, None] * outward
    # Each element's four corners, four mid-sides and centre, in half steps around and outward.
    around = np.array([0, 0, 2, 2, 0, 1, 2, 1, 1])[:, None]
    out = np.array([0, 2, 2, 0, 1, 2, 1, 0, 1])[:, None]
    sector, ring = 2 * np.indices((sectors, rings)).reshape(2, -1)
    nodes = (sector + around) % (2 * sectors) * len(outward) + ring + out
    places = lattice.reshape(2, -1)
    # scikit-fem's curved mesh has nine nodes. With the centre here, its map is the eight-node one.
    places[:, nodes[8]] = places[:, nodes[4:8]].sum(axis=1) / 2 - places[:, nodes[:4]].mean(axis=1)
    return MeshQuad2(places, nodes)


def band_order(places: Array) -> np.ndarray:
    """An order of `(2, n)` nodal places with a narrow band.

    It sweeps round the hole both ways at once. A sweep one way would meet its own start.
    """
    x, y = places - SIDE / 2
    rim = SIDE / 2 / np.maximum(np.abs(x), np.abs(y))
    return np.lexsort((y, -rim.round(9), np.abs(np.arctan2(y, x)).round(9)))
