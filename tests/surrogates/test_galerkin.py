import math

import numpy as np
import pytest
from scipy import linalg

import surrel as sr
from surrel import catalog
from surrel.evaluation.evaluator import Evaluator

ODE = catalog.get("ode-100").problem


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("unit", [1e-12, 1.0])
def test_the_linear_ode_gives_the_galerkin_system_and_not_the_projection(vectorized, unit):
    coupling = np.diag(np.sqrt(np.arange(1, 6)), 1)
    expected = linalg.expm(-(coupling + coupling.T))[0]
    found = sr.pce.galerkin(ODE, lambda t, y, Z: -Z * y, unit, 1, order=5, vectorized=vectorized)
    assert found.coefficients / unit == pytest.approx(expected, rel=1e-8)
    assert found.calls == 0


def test_a_nonlinear_ode_with_a_random_start_converges_to_its_solution():
    variables = {"r": sr.lognormal(mean=1, std=0.2), "y0": sr.lognormal(mean=0.2, std=0.05)}
    problem = sr.Problem(variables, "1 / (1 + (1 / y0 - 1) * exp(-2 * r))")
    u = np.random.default_rng(0).standard_normal((200, 2))
    g, errors = Evaluator(problem)(u), []
    for order in (1, 3, 9):
        logistic = sr.pce.galerkin(
            problem,
            lambda t, y, r: r * y * (1 - y),
            lambda y0: y0,
            (1, 3),
            order=order,
            vectorized=True,
        )
        best = sr.pce.project(problem, order, level=20)
        errors.append(np.std(logistic(u) - g))
        assert errors[-1] < 2 * np.std(best(u) - g)
    assert errors[-1] < 1e-3 * np.std(g)


def test_a_system_gives_its_states_or_an_output_of_them():
    problem = sr.Problem({"k": sr.normal(mean=4, std=0.2), "limit": 2.0}, "limit - cos(sqrt(k))")
    arguments = (problem, lambda t, y, k: [y[1], -k * y[0]], [1, 0], 1.0)
    states = sr.pce.galerkin(*arguments, order=5)
    margin = sr.pce.galerkin(*arguments, order=5, output=lambda y, limit: limit - y[0])
    u = np.linspace(-4, 4, 9)[:, None]
    assert states.outputs == 2
    assert margin(u) == pytest.approx(Evaluator(problem)(u), abs=1e-8)
    assert (2 - states[0])(u) == pytest.approx(margin(u))


def test_a_stiff_ode_takes_an_implicit_solver():
    found = sr.pce.galerkin(
        ODE, lambda t, y, Z: 1e7 * (Z**2 - y), 0, 1, order=2, solver="BDF", tolerance=1e-7
    )
    assert (found.mean, found.variance) == pytest.approx((1, 2), rel=1e-5)


@pytest.mark.parametrize(
    ("rhs", "options", "error", "message"),
    [
        (lambda t, y, W: y, {}, sr.InputError, "takes 'W'"),
        (lambda y: y, {}, sr.InputError, "first 2"),
        (lambda t, y: [1, 2], {}, sr.InputError, "2 values for 1 states"),
        (lambda t, y: "fast", {}, sr.InputError, "must return a number"),
        (lambda t, y, Z: math.sqrt(Z), {}, sr.ModelError, "Z = -"),
        (lambda t, y: math.nan, {}, sr.ModelError, "not finite at t = 0"),
        (lambda t, y: 9 * y**2, {"tolerance": 1e-3}, sr.ModelError, "could not be integrated"),
        (lambda t, y: y, {"level": 1}, sr.InputError, "'level' must be at least 2"),
        (lambda t, y: y, {"solver": "rk4"}, sr.InputError, "RK45"),
    ],
)
def test_mistakes_are_named(rhs, options, error, message):
    with pytest.raises(error, match=message):
        sr.pce.galerkin(ODE, rhs, 1, 1, order=2, **options)


def test_the_lognormal_series_is_the_projection_even_under_correlation():
    variables = {"n": sr.normal(mean=0, std=1), "x": sr.lognormal(mean=120, std=60, size=2)}
    problem = sr.Problem(variables, "x[1]", correlation={("n", "x[1]"): -0.5})
    series = sr.pce.lognormal(problem, "x[1]", order=4)
    assert (series - sr.pce.project(problem, order=4, level=14)).std < 1e-9
    long = sr.pce.lognormal(problem, "x[0]", order=25)
    assert (long.mean, long.std, long.terms) == pytest.approx((120, 60, 26))
    with pytest.raises(sr.InputError, match=r"'n' must be a surrel\.lognormal"):
        sr.pce.lognormal(problem, "n", order=2)
