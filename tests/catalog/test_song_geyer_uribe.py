"""The catalogue's values against quadrature that uses no sampler of surrel."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import surrel as sr
from surrel import catalog
from surrel.catalog.uribe import plane, quadratic
from surrel.evaluation.evaluator import Evaluator

PLANAR = [
    name
    for group in ("song", "geyer", "uribe")
    for name in catalog.names(group)
    if catalog.get(name).problem.dimension == 2
]


@pytest.mark.parametrize("name", [*PLANAR, "song-general", "song-convex", "song-concave"])
def test_value_by_quasi_monte_carlo(name):
    entry = catalog.get(name)
    d = entry.problem.dimension
    scale = 2.0 if d == 2 else 1.4
    u = scale * special.ndtri(stats.qmc.Sobol(d, rng=0).random_base2(19) + 2.0**-32)
    ratios = scale**d * np.exp((u**2).sum(axis=1) * (scale**-2 - 1) / 2)
    assert np.mean(ratios * (Evaluator(entry.problem)(u) <= 0)) == pytest.approx(entry.pf, rel=0.03)


@pytest.mark.parametrize("curvature", [5, 10])
def test_quadratic_value_by_quadrature(curvature):
    def integrand(v):
        return stats.norm.pdf(v) * special.ndtr(-4 - curvature * v**2 / 2)

    pf = catalog.get(f"uribe-quadratic-{curvature}-1000").pf
    assert pf == pytest.approx(integrate.quad(integrand, -3, 3, epsabs=0)[0], rel=1e-5)


@pytest.mark.parametrize("problem", [plane(1), plane(358), quadratic(2), quadratic(334, 10)])
def test_gradients_are_right(problem):
    assert sr.check_gradient(problem, tolerance=1e-6)
