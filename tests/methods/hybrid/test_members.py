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
        chosen = leading_members(u, margins, margins <= 0, [], rng)
        assert len(chosen) < len(t)
        covered.append(chances[:, chosen].max(axis=1).mean() / chances.max(axis=1).mean())
    assert np.mean(covered) > 0.99
