"""FORM and SORM, and the search for design points behind them."""

import math

import numpy as np
import pytest
from scipy import optimize, special

import surrel as sr
from surrel import catalog
from surrel.methods.design_points.margins import cut_sets
from surrel.problem.system import System
from tests.hard_inputs import HARD_INPUTS, resistance_and_load, standard


def betas(result):
    return sorted(region.beta for region in result.regions)


def test_a_plane_takes_two_gradients():
    result = sr.estimate(resistance_and_load("c*R - S"), sr.FORM(starts=1), rng=0)
    assert result.beta == pytest.approx(5 / math.sqrt(2))
    assert (result.status, result.cov, result.interval) == ("approximate", None, None)
    assert result.details["importance"] == pytest.approx({"R": 0.5, "S": 0.5})
    assert result.regions[0].point == pytest.approx({"R": 7.5, "S": 7.5})
    assert result.calls <= 8


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("four-branch-7", [3, 3, 3.5, 3.5]),
        ("RP111", [5, 5, 5, 5]),
        ("RP75", [6**0.5] * 2),
        ("RP110", [4, 5]),
        ("cheng-two-planes-100", [4, 4]),
    ],
)
def test_every_design_point_of_a_black_box(name, expected, seed):
    result = sr.estimate(catalog.get(name).black_box(), "form", rng=seed)
    assert betas(result) == pytest.approx(expected, abs=0.005)
    assert np.linalg.norm(result.details["design_points"][0]) == result.regions[0].beta


def test_zero_gradient_at_the_mean():
    result = sr.estimate(HARD_INPUTS["zero-gradient"].problem, "form", rng=0)
    points = sorted([region.point["u1"], region.point["u2"]] for region in result.regions)
    assert np.array(points) == pytest.approx(np.array([[-3, -3], [3, 3]]), abs=0.05)
    assert betas(result) == pytest.approx([4.2426] * 2, abs=1e-3)


def test_curvature_that_defeats_the_plain_iteration():
    def distance(v):
        return math.hypot(v, 3 + 2 * (v - 0.5) ** 2)

    result = sr.estimate(standard("3 - u1 + 2*(u2 - 0.5)^2"), "form", rng=0)
    assert result.status == "approximate"
    assert result.beta == pytest.approx(optimize.minimize_scalar(distance).fun, abs=2e-3)


@pytest.mark.parametrize("limit_state", ["round(100*(R - S))/100", "R - S + 3e-3*sin(1e5*R*S)"])
def test_output_too_coarse_for_the_step(limit_state):
    result = sr.estimate(resistance_and_load(limit_state), "form", rng=0)
    assert result.beta == pytest.approx(5 / math.sqrt(2), abs=0.03)


def test_a_failed_mean_in_a_system():
    result = sr.estimate(standard("u1 <= 1 or u2 <= 0.5"), "form", rng=0)
    assert result.pf == pytest.approx(1 - special.ndtr(-1) * special.ndtr(-0.5), rel=1e-3)


def test_importance_does_not_depend_on_the_order_of_correlated_variables():
    variables = {"a": sr.normal(mean=0, std=1), "b": sr.normal(mean=0, std=2)}
    for order in ("ab", "ba"):
        problem = sr.Problem(
            {name: variables[name] for name in order}, "8 - a - b", correlation={("a", "b"): 0.6}
        )
        importance = sr.estimate(problem, "form", rng=0).details["importance"]
        assert importance == pytest.approx({"a": 0.2, "b": 0.8})


def test_a_corner_converges_as_a_condition_and_is_flagged_as_a_black_box():
    entry = catalog.get("RP25")
    assert sr.estimate(entry.problem, "form", rng=0).pf == pytest.approx(entry.pf, rel=0.06)
    result = sr.estimate(entry.black_box(), "form", rng=0)
    assert result.status == "not_converged"
    assert "kink" in " ".join(result.warnings)


def test_a_strongly_curved_limit_state_earns_a_warning():
    assert "far from flat" in sr.estimate(catalog.get("RP31").problem, "form", rng=0).warnings[0]


def test_cut_sets():
    system = System("and", (System("or", (0, 1)), System("or", (0, 2))))
    assert cut_sets(system) == [(0,), (1, 2)]
    assert cut_sets(system, dual=True) == [(0, 1), (0, 2)]
    assert cut_sets(System("and", tuple(System("or", (i, i + 9)) for i in range(9)))) is None


@pytest.mark.parametrize("sign", [1, -1], ids=["safe mean", "failed mean"])
@pytest.mark.parametrize("exact", [False, True], ids=["differences", "gradient"])
def test_sorm_finds_the_principal_curvatures(exact, sign):
    def g(u1, u2, u3):
        return sign * (3 - u1 + 0.1 * (u2 + u3) ** 2 - 0.025 * (u2 - u3) ** 2)

    def slopes(u1, u2, u3):
        a, b = 0.2 * (u2 + u3), 0.05 * (u2 - u3)
        return {"u1": -sign, "u2": sign * (a - b), "u3": sign * (a + b)}

    problem = standard(g, 3, gradient=slopes if exact else None)
    result = sr.estimate(problem, sr.SORM(formula="breitung", starts=1), rng=0)
    assert result.details["curvatures"][0] == pytest.approx([-0.1, 0.4], abs=1e-3)
    tail = special.ndtr(-3) / math.sqrt((1 + 3 * 0.4) * (1 - 3 * 0.1))
    assert (result.pf if sign > 0 else 1 - result.pf) == pytest.approx(tail, rel=2e-3)
    assert (result.gradient_calls > 0) == exact


@pytest.mark.parametrize("name", ["RP8", "RP22", "RP111", "four-branch-7", "cheng-two-regions"])
def test_sorm_is_close_on_smooth_problems(name):
    entry = catalog.get(name)
    assert sr.estimate(entry.problem, "sorm", rng=0).pf == pytest.approx(entry.pf, rel=0.03)


def test_sorm_owns_up_where_its_formula_breaks_down():
    result = sr.estimate(standard("5 - u2 - 0.1*u1^2"), "sorm", rng=0)
    assert result.status == "not_converged"
    assert result.pf == result.details["first_order"]
