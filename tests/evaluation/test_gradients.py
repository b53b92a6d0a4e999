from concurrent.futures import ThreadPoolExecutor

import chaospy
import numpy as np
import pytest
from scipy import stats

import surrel as sr
from surrel.evaluation import differences, gradients
from surrel.evaluation.evaluator import BudgetExhausted, Evaluator
from surrel.evaluation.gradients import gradient
from surrel.problem.families import FAMILIES

STANDARD = sr.normal(mean=0, std=1)
PAIR = {"a": STANDARD, "b": STANDARD}


def points(problem, count=4, spread=1.0):
    return spread * np.random.default_rng(5).standard_normal((count, problem.dimension))


def slopes(problem, u=None, **options):
    u = points(problem) if u is None else np.array(u, dtype=float)
    with Evaluator(problem, **options) as model:
        return gradient(model, u, model(u)), model


def central(problem, u, step=1e-5):
    model = Evaluator(problem)
    shifts = step * np.eye(problem.dimension)
    return np.array([model(row + shifts) - model(row - shifts) for row in u]) / (2 * step)


def assert_chain(problem, spread=1.0):
    u = points(problem, spread=spread)
    found, model = slopes(problem, u)
    np.testing.assert_allclose(found, central(problem, u), rtol=2e-6, atol=1e-8)
    assert (model.calls, model.gradient_calls) == (4, 4)
    assert sr.check_gradient(problem, tolerance=1e-5).ok


def product(variables, **options):
    return sr.Problem(
        variables, "a * b^2", gradient=lambda a, b: {"a": b**2, "b": 2 * a * b}, **options
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_chain_through_each_family(family):
    marginal = FAMILIES[family](mean=0.4, std=0.1)
    assert_chain(product({"a": marginal, "b": marginal}), spread=2)


def test_chain_through_other_libraries():
    assert_chain(product({"a": stats.t(5), "b": chaospy.Logistic(shift=2)}))


def test_chain_in_the_far_tail():
    problem = sr.Problem({"x": sr.exponential(mean=1)}, "40 - x", gradient=lambda: {"x": -1})
    hazard = np.exp(stats.norm.logpdf(9) - stats.norm.logsf(9))
    assert slopes(problem, [[9.0]])[0].item() == pytest.approx(-hazard, rel=1e-9)


def test_chain_through_the_correlation():
    variables = {"a": sr.gumbel(mean=3, std=1), "c": 2.0, "b": sr.lognormal(mean=1, std=0.5)}
    assert_chain(product(variables, correlation={("a", "b"): -0.6}))


def test_chain_through_a_dependent_joint():
    a = chaospy.Uniform(1, 2)
    assert_chain(product({("a", "b"): chaospy.J(a, chaospy.Normal(a, a))}))


@pytest.mark.parametrize("make", [sr.gaussian_field, sr.lognormal_field])
@pytest.mark.parametrize("vectorized", [False, True])
def test_chain_through_a_field_beside_a_correlated_vector(make, vectorized):
    variables = {
        "E": make(mean=2, std=0.4, points=np.linspace(0, 1, 7), length=0.3, terms=5),
        "x": sr.weibull(mean=1, std=0.3, size=2),
    }
    problem = sr.Problem(
        variables,
        "sum(E^3) + sum(x^2)",
        gradient=lambda E, x: {"E": 3 * E**2, "x": 2 * x},
        correlation={("x[0]", "x[1]"): 0.5},
        vectorized=vectorized,
    )
    assert_chain(problem)


@pytest.mark.parametrize("count", [1, 3, 4])
def test_a_vectorized_gradient_may_give_constant_slopes(count):
    vector = sr.normal(mean=0, std=2, size=3)
    problem = sr.Problem(
        {"a": STANDARD, "x": vector, "y": vector, "c": 1.0},
        "a + x[1] + 2 * x[2] - sum(y) + c",
        gradient=lambda: {"a": 1, "x": [0, 1, 2], "y": -1.0, "c": 1},
        vectorized=True,
    )
    found, _ = slopes(problem, points(problem, count))
    np.testing.assert_allclose(found, [[1, 0, 2, 4, -2, -2, -2]] * count)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ({"a": 1}, "nothing for 'b'"),
        ({"a": 1, "B": 1}, "Did you mean 'b'"),
        ({"a": 1, "b": [1, 2]}, r"shape \(2,\) for 'b'"),
        ({"a": 1, "b": "2"}, "numbers for 'b'"),
        ([1, 1], "dict of named values"),
    ],
)
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_malformed_gradient_is_refused(returned, message, vectorized):
    with pytest.raises(sr.InputError, match=message):
        slopes(sr.Problem(PAIR, "a + b", gradient=lambda: returned, vectorized=vectorized))


def test_a_gradient_with_an_unknown_argument_is_refused():
    with pytest.raises(sr.InputError, match="gradient takes 'c'"):
        sr.Problem(PAIR, "a + b", gradient=lambda a, c: {})


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_slope_that_is_not_finite_names_its_point(bad, vectorized):
    problem = sr.Problem(
        PAIR,
        "a + b",
        gradient=lambda a: {"a": 1, "b": np.where(a > 1, bad, 1)},
        vectorized=vectorized,
    )
    with pytest.raises(sr.ModelError, match="slope for 'b'") as caught:
        slopes(problem, [[0, 0], [2, 5]])
    assert caught.value.point == {"a": 2, "b": 5}


def test_the_gradient_reads_outputs_without_a_second_run():
    runs = []

    def model(a, b):
        runs.append(a)
        return {"y": np.exp(a + 2 * b)}

    problem = sr.Problem(PAIR, "9 - y", model=model, gradient=lambda y: {"a": -y, "b": -2 * y})
    found, counted = slopes(problem)
    assert len(runs) == counted.calls == 4
    np.testing.assert_allclose(found, central(problem, points(problem)), rtol=1e-7)


def test_a_slope_by_an_output_is_refused():
    problem = sr.Problem(PAIR, "y", model=lambda a, b: {"y": a + b}, gradient=lambda: {"y": 1})
    with pytest.raises(sr.InputError, match="total derivative"):
        slopes(problem)


@pytest.mark.parametrize("given", [False, True])
def test_a_condition_has_the_slope_of_the_margin_that_methods_see(given):
    def by_hand(a, b):
        return {"a": -100.0, "b": 0.0} if 100 - 100 * a < 1 - b else {"a": 0.0, "b": -1.0}

    problem = sr.Problem(PAIR, "100 * a >= 100 or b >= 1", gradient=by_hand if given else None)
    model, u = Evaluator(problem), points(problem, 30)
    g = model(u)
    expected = np.column_stack([(model(u + shift) - g) / 1e-7 for shift in 1e-7 * np.eye(2)])
    assert expected[:, 0].any() and expected[:, 1].any()
    np.testing.assert_allclose(gradient(model, u, g, step=1e-6), expected, atol=1e-5)


def test_slices_an_executor_and_a_store_change_nothing(tmp_path, monkeypatch):
    log = tmp_path / "log"

    def logged(a, b):
        with open(log, "a") as file:
            file.write(".")
        return {"a": b, "b": a}

    problem = sr.Problem(PAIR, "a * b", gradient=logged)
    monkeypatch.setattr(gradients, "_NUMBERS_AT_ONCE", 6)
    with ThreadPoolExecutor(2) as pool:
        for _ in range(2):
            found, model = slopes(problem, executor=pool, store=tmp_path / "store")
            np.testing.assert_allclose(found, points(problem)[:, ::-1])
            assert model.gradient_calls == 4
    assert (len(log.read_text()), model.spot_checks) == (4 + 2, 2)


def test_differences_are_counted_batched_and_warned_of(monkeypatch):
    batches = []

    def margin(x):
        batches.append(len(x))
        return x @ np.arange(30)

    monkeypatch.setattr(differences, "_BATCH", 30 * 50)
    problem = sr.Problem({"x": sr.normal(mean=0, std=1, size=30)}, margin, vectorized=True)
    found, model = slopes(problem)
    np.testing.assert_allclose(found, [np.arange(30)] * 4, atol=1e-9)
    assert max(batches) == 50
    assert model.calls_by_stage == {"model": 4, "finite differences": 120}
    assert (model.stage, model.gradient_calls) == ("model", 0)
    assert "30 calls of finite differences" in model.warnings[0]


def test_differences_over_the_budget_spend_nothing():
    problem = sr.Problem(PAIR, "a + b")
    model, u = Evaluator(problem, max_calls=11), points(problem)
    with pytest.raises(BudgetExhausted):
        gradient(model, u, model(u))
    assert (model.calls, model.stage) == (4, "model")


@pytest.mark.parametrize(("max_calls", "expected"), [(None, [2, 3]), (4, [0, 3])])
def test_differences_step_back_from_infinite_g(max_calls, expected):
    problem = sr.Problem(PAIR, lambda a, b: -np.inf if a > 1 else 2 * a + 3 * b)
    found, model = slopes(problem, [[0.995, 0.3], [2, 0]], max_calls=max_calls)
    np.testing.assert_allclose(found, [expected, [0, 0]])
    assert model.calls == (max_calls or 5)


def test_the_users_gradient_is_not_asked_where_g_is_infinite():
    problem = sr.Problem(PAIR, lambda a, b: np.inf, gradient=lambda: 1 / 0)
    found, model = slopes(problem)
    assert not found.any() and model.gradient_calls == 0


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize(("digits", "error"), [(6, 2e-3), (3, 0.1)])
def test_differences_on_rounded_output(scale, digits, error):
    problem = sr.Problem(PAIR, lambda a, b: float(f"{scale * (5 + 0.7 * a - 0.2 * b):.{digits}g}"))
    found, _ = slopes(problem, points(problem, 20))
    np.testing.assert_allclose(found / scale, [[0.7, -0.2]] * 20, atol=error * 1.001)


@pytest.mark.parametrize(("margin", "expected"), [("4 - a", [-1, 0]), ("min(1, 3 - a)", [0, 0])])
def test_a_round_plane_and_a_plateau_cost_one_call_more(margin, expected):
    found, model = slopes(sr.Problem(PAIR, margin), [[0, 0]])
    np.testing.assert_allclose(found, [expected])
    assert model.calls == 4


def test_the_check_blames_the_wrong_variable_alone():
    problem = sr.Problem(
        PAIR, "a + 0.02 * b", gradient=lambda: {"a": 1, "b": 0.01}, correlation={("a", "b"): 0.8}
    )
    check = sr.check_gradient(problem, points=2)
    assert not check and check.calls == 2 * (1 + 4 + 4)
    assert check.errors == pytest.approx({"a": 0, "b": 0.5}, abs=1e-9)
    assert str(check) == "The slope for 'b' is off by 50.0%."


@pytest.mark.parametrize(
    "wrong", [lambda x: 1.05 * x, lambda x: x * (np.arange(500) >= 5), np.flip]
)
def test_the_check_finds_faults_in_a_long_vector(wrong):
    variables = {"x": sr.normal(mean=0, std=1, size=500)}
    problem = sr.Problem(variables, "sum(x^2) / 2", gradient=lambda x: {"x": wrong(x)})
    check = sr.check_gradient(problem)
    assert check.errors["x"] > 0.01 and check.calls == 3 * 9


def test_the_check_passes_kinks_and_six_digits():
    problem = sr.Problem(
        PAIR,
        lambda a, b: float(f"{5 + min(a, b):.6g}"),
        gradient=lambda a, b: {"a": float(a < b), "b": float(a >= b)},
    )
    assert sr.check_gradient(problem, points=300).ok


def test_the_check_confirms_nothing_that_it_could_not_measure():
    check = sr.check_gradient(sr.Problem(PAIR, lambda a, b: np.inf, gradient=lambda: {}))
    assert not check.ok and "can't be judged" in str(check)


def test_the_check_refuses_bad_input():
    with pytest.raises(sr.InputError, match="no 'gradient'"):
        sr.check_gradient(sr.Problem(PAIR, "a + b"))
    for option in ("points", "step", "tolerance"):
        with pytest.raises(sr.InputError, match=option):
            sr.check_gradient(product(PAIR), **{option: 0})


def test_a_gradient_gets_a_count_as_the_limit_state_does():
    variables = {"a": STANDARD, "n": sr.poisson(mean=2)}
    problem = sr.Problem(
        variables,
        lambda a, n: 9 - sum(a for _ in range(n + 1)),
        gradient=lambda n: {"a": -len(range(n + 1)), "n": 0},
    )
    assert sr.check_gradient(problem).errors["a"] < 1e-9


def test_a_derived_variable_has_a_slope_of_its_own():
    problem = sr.Problem({"a": STANDARD, "d": "2 * a"}, "3 - d", gradient=lambda: {"a": -2})
    with pytest.raises(sr.InputError, match="chain rule"):
        sr.check_gradient(problem)
    assert sr.check_gradient(problem.replace(gradient=lambda: {"a": 0, "d": -1})).ok
