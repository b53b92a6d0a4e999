import numpy as np
import pytest
from scipy.integrate import solve_ivp

import surrel as sr
from surrel import catalog
from surrel.evaluation.evaluator import Evaluator


@pytest.mark.parametrize("name", catalog.names("li_li_xiu"))
def test_sampling_agrees_with_the_checked_value(name):
    entry = catalog.get(name)
    result = sr.estimate(entry.problem, sr.CrossEntropy(final_samples=100_000), rng=1)
    assert result.pf == pytest.approx(entry.pf, rel=4 * result.cov)


def test_the_ode_system_closed_form_matches_an_integrator():
    def rates(t, y, z1, z2, z3, z4, z5):
        exchange = z3 * (y[3] - y[2])
        return [
            -(z1 + z2) * y[0],
            z4 * y[2] + z5 * y[3],
            z1 * y[0] + exchange - z4 * y[2],
            z2 * y[0] - exchange - z5 * y[3],
        ]

    u = np.vstack([np.zeros(5), 5 * np.random.default_rng(0).standard_normal((5, 5))])
    solved = [
        solve_ivp(rates, (0, 1), [1, 0, 0, 0], args=tuple(z), rtol=1e-11, atol=1e-13).y[1, -1]
        for z in 1 + 0.1 * u
    ]
    model = Evaluator(catalog.get("ode-system-0.5").problem)
    assert model(u) == pytest.approx(0.5 - np.array(solved), abs=1e-9)
