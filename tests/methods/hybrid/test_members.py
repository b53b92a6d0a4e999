import numpy as np
from scipy import special

from surrel.methods.hybrid.adaptive.members import leading_members


def test_members_that_each_add_little_are_covered_together():
    """Sudret (2008) at 51 instants. Given the load's history, the resistance is one variable."""
    t = np.linspace(0, 50, 51)
    sizes, shapes = np.linalg.eigh(np.exp(-(((t[:, None] - t) / 10) ** 2)))
    modes = 0.5 * shapes[:, -12:] * np.sqrt(sizes[-12:])
    loads = np.random.default_rng(0).standard_normal((50_000, 12)) @ modes.T
    chances = special.ndtr((loads + 0.01 * t - 2) / 0.3)
    covered = []
    for rng in map(np.random.default_rng, range(8)):
        u = rng.standard_normal((30, 13))
        margins = 2 + 0.3 * u[:, :1] - 0.01 * t - u[:, 1:] @ modes.T
        chosen = leading_members(u, margins[None], margins <= 0, [], rng)
        assert len(chosen) < len(t)
        covered.append(chances[:, chosen].max(axis=1).mean() / chances.max(axis=1).mean())
    assert np.mean(covered) > 0.99


def test_the_scale_that_a_plane_fits_best_finds_the_hot_spot():
    """The stresses are lognormal, so planes through their plain values pick a neighbour."""
    place = np.linspace(-1, 1, 41)
    normals = np.array([np.cos(place / 4), np.sin(place / 4)])
    firsts = {1: [], 2: []}
    for rng in map(np.random.default_rng, range(10)):
        u = 2 * rng.standard_normal((12, 2))
        logs = 4.5 + place**2 - u @ normals
        margins = np.array([-np.expm1(-0.5 * logs), logs])
        for scales, found in firsts.items():
            found.append(leading_members(u, margins[:scales], logs <= 0, [], rng)[0])
    assert np.abs(np.subtract(firsts[2], 20)).max() <= 1 < np.abs(np.subtract(firsts[1], 20)).max()
