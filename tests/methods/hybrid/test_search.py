"""The search for failure regions that both hybrids share."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from surrel.methods.design_points.boundary import find_crossing, tangent_plane
from surrel.methods.hybrid import probes


@pytest.mark.parametrize("dimension", [6, 50])
def test_the_stated_thoroughness_is_that_on_new_planes(dimension):
    rng, known = np.random.default_rng(dimension), 4.5 * np.eye(1, dimension)
    reach, stated, real = probes.horizon(special.ndtr(-4.5)), [], []
    for _ in range(4):
        planes = probes.draw_planes(known, rng)
        search = probes.Search(lambda u: 4.5 - u[:, 0], known, 0 * known, planes, reach, rng)
        search.safe = search.at_corners(search.needed(4.5, 0.97, 24), 4.5)
        stated.append(search.thoroughness(4.5))
        search.planes = probes.draw_planes(known, rng)
        real.append(search.thoroughness(4.5))
    assert np.mean(stated) == pytest.approx(np.mean(real), abs=0.012)
    assert np.mean(real) > 0.955


def test_more_branches_bring_a_closer_search_for_one_like_them():
    """All branches share a load. Four are known, and each of the others is a hidden plane."""
    missed, reach = {1: [], 4: []}, probes.horizon(special.ndtr(-4.5))
    for rng in map(np.random.default_rng, range(6)):
        normals = probes.directions(
            probes.directions(rng.standard_normal((2000, 8))) + np.eye(1, 8)
        )
        known = 4.5 * normals[:4]

        def scores(u, known=known):
            return 4.5 - np.max(u @ known.T, axis=1) / 4.5

        for branches, shares in missed.items():
            planes = probes.draw_planes(known, rng, branches)
            search = probes.Search(scores, known, 0 * known, planes, reach, rng)
            u = search.at_corners(search.needed(4.8, 0.97, 24, branches), 4.8)
            shares.append(np.mean(np.max(normals[4:] @ u.T, axis=1) < 4.8))
    assert np.mean(missed[4]) < np.mean(missed[1]) / 2


@given(st.floats(0.2, 7.9), st.integers(1, 7))
def test_a_crossing_brackets_the_limit_state(beta, width):
    found = find_crossing(
        lambda u: beta - u[:, 0], np.array([8.0, 3]), beta - 8, lambda _: 6, width
    )
    assert found.g == pytest.approx(beta - found.failing[0])
    assert found.safe[0] < beta <= found.failing[0] <= found.safe[0] + 8 / 2**6


@given(st.floats(-200, 200), st.integers(0, 100))
def test_a_plane_is_its_own_tangent_in_any_unit(exponent, seed):
    rng, unit = np.random.default_rng(seed), 10**exponent
    normal, point = probes.directions(rng.standard_normal((2, 4)))
    axes = np.linalg.qr(rng.standard_normal((4, 4)))[0]
    g = unit * (3 - np.vstack([point, point + 0.1 * axes]) @ normal)
    plane = tangent_plane(point, g[0], axes, 0.1, g[1:])
    assert plane.normal == pytest.approx(normal)
    assert (plane.beta, plane.slope / unit) == pytest.approx((3, 1))


@pytest.mark.parametrize("values", [[1.0, 1.0], [np.nan, 0.9], [-np.inf, 0.9]])
def test_there_is_no_tangent_without_a_slope(values):
    assert tangent_plane(np.ones(2), 1.0, np.eye(2), 0.1, np.array(values)) is None
