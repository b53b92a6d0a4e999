import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from surrel.sampling.polyhedra import Polyhedron, union_parts


@given(st.floats(-0.5, 0.95), st.floats(1, 7))
def test_two_planes_against_quadrature(cosine, beta):
    sine, rng = np.sqrt(1 - cosine**2), np.random.default_rng(0)
    normals = np.array([[1, 0, 0], [cosine, 0, sine]])

    def density(u):
        return stats.norm.pdf(u) * special.ndtr((cosine * u - beta) / sine)

    both = integrate.fixed_quad(density, beta, beta + 6, n=100)[0]
    corner = Polyhedron(normals, np.full(2, beta), 2)
    assert union_parts([corner], rng).sum() == pytest.approx(both, rel=0.01, abs=0)
    planes = [Polyhedron(normal[None], np.array([beta]), 1) for normal in normals]
    either = 2 * special.ndtr(-beta) - both
    assert union_parts(planes, rng).sum() == pytest.approx(either, rel=0.015, abs=0)
