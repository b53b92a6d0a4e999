"""Parameters that are formulas, derived variables, and all kinds of variable together."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import surrel as sr
from surrel.problem.space import Space

H = sr.uniform(lower=1, upper=2)
INF = math.inf
# Keywords in which {} stands for a number between 1 and 2.
KEYWORDS = [
    ("normal", {"mean": "{}", "cov": 0.5, "truncate": [0, INF]}),
    ("normal", {"mean": 1, "std": 1, "truncate": ["-{}", "2 * {}"]}),
    ("lognormal", {"mu_log": "sqrt({})", "sigma_log": 0.12}),
    ("lognormal", {"fractile": [0.05, "{}"], "std": 0.3}),
    ("lognormal", {"median": "{}", "sigma_log": 0.3, "loc": 0.5}),
    ("gumbel", {"mean": 3, "std": 1, "largest_of": "10 * {}"}),
    ("gumbel_min", {"mean": "{}", "std": "{}", "smallest_of": 4}),
    ("weibull", {"mean": 2, "cov": "0.2 * {}"}),
    ("frechet", {"shape": "3 * {}", "scale": 1}),
    ("gamma", {"mean": "{}", "std": 0.5}),
    ("exponential", {"rate": "{}"}),
    ("uniform", {"lower": 0, "upper": "{}"}),
    ("beta", {"a": "{}", "b": 3, "upper": "{}"}),
    ("gev", {"shape": "0.2 * ({} - 1.5)", "mean": 3, "std": 1}),
    ("gpd", {"shape": 0.3, "scale": "{}"}),
    ("poisson", {"mean": "20 * {}"}),
    ("poisson", {"mean": "{}", "truncate": [1, 4], "largest_of": 2}),
    ("poisson", {"mean": 3, "truncate": ["{}", INF]}),
    ("discrete", {"values": [5, 0], "probabilities": ["0.1 * {}", "1 - 0.1 * {}"]}),
    ("histogram", {"edges": [0, 1, 3], "counts": [2, 1], "truncate": [0.5, "{}"]}),
    ("scipy.binom", {"n": "round(5 * {})", "p": 0.3}),
    ("scipy.t", {"df": "3 * {}", "loc": 1}),
]


def filled(family, keys, word):
    def fill(value):
        if isinstance(value, list):
            return [fill(entry) for entry in value]
        return value.replace("{}", word) if isinstance(value, str) else value

    return sr.distribution(family, **{key: fill(value) for key, value in keys.items()})


@pytest.mark.parametrize(("family", "keys"), KEYWORDS, ids=[family for family, _ in KEYWORDS])
def test_at_each_point_it_is_the_distribution_with_those_parameters(family, keys):
    space = Space({"X": filled(family, keys, "H"), "H": H})
    u = np.array([[-6.0, -1], [-0.7, 0.3], [1.2, 2], [6, 0.9]])
    x = space.to_physical(u)
    for z, h, found in zip(u[:, 0], x["H"], x["X"], strict=True):
        fixed = Space({"X": filled(family, keys, "H"), "H": h}).random["X"]
        assert found == pytest.approx(fixed.from_normal(np.array([z]))[0], rel=1e-7, abs=0)
    assert (space.discrete == ["X"]) == fixed.discrete and space.conditional == ["X"]
    assert space.to_physical(space.to_normal(x))["X"] == pytest.approx(x["X"], rel=1e-7, abs=0)
    assert space.to_physical(u[:0])["X"].shape == (0,)


def mixture(kind="spearman", family="gumbel", tau=0.5):
    variables = {
        "T": sr.lognormal(mu_log="1.2 + 0.45 * sqrt(wave)", sigma_log=0.12),
        "wave": "H * k",
        "H": sr.weibull(shape=1.5, scale=2.8),
        "k": "2 * half",
        "half": 0.5,
        "Q": sr.gev(shape=0.1, loc=3, scale=1, largest_of=50),
        "R": sr.normal(mean=10, std=3, truncate=[0, INF]),
        "x": sr.normal(mean="loads", std="0.1 * T", size=2),
        "loads": [1, 2],
        "y": "x * R",
        "fy": sr.lognormal(cov=0.07, fractile=[0.05, 355]),
    }
    copula = sr.copula(family, ["Q", "H"], tau=tau, df=5 if family == "student" else None)
    return Space(variables, {("R", "fy"): 0.4}, kind, [copula])


@given(
    st.sampled_from(["pearson", "spearman", "kendall", "normal"]),
    st.sampled_from(["gaussian", "student", "gumbel", "clayton", "frank"]),
    st.floats(0.05, 0.8),
    st.lists(st.floats(-5, 5), min_size=7, max_size=7),
)
def test_all_kinds_together_invert(kind, family, tau, point):
    space, u = mixture(kind, family, tau), np.array([point])
    assert space.to_normal(space.to_physical(u)) == pytest.approx(u, abs=1e-5)


def test_all_kinds_together_keep_their_margins_and_ranks():
    space = mixture()
    x = space.to_physical(special.ndtri(stats.qmc.Sobol(7, rng=1).random(2**12)))
    assert space.constants["k"] == 1 and space.shapes["y"] == (2,)
    assert stats.kstest(x["H"], stats.weibull_min(1.5, scale=2.8).cdf).statistic < 0.005
    assert stats.kendalltau(x["Q"], x["H"]).statistic == pytest.approx(0.5, abs=0.005)
    assert stats.spearmanr(x["R"], x["fy"]).statistic == pytest.approx(0.4, abs=0.005)
    assert np.std(np.log(x["T"]) - 0.45 * np.sqrt(x["H"])) == pytest.approx(0.12, rel=0.005)
    assert np.array_equal(x["y"], x["x"] * x["R"][:, None])


def test_a_gradient_is_carried_through_formulas_and_a_copula():
    space, u = mixture(), np.random.default_rng(0).standard_normal((3, 7))

    def g(u):
        return sum((x**2).reshape(3, -1).sum(axis=1) for x in space.to_physical(u).values())

    slopes = {name: 2 * x for name, x in space.to_physical(u).items()}
    expected = np.column_stack([(g(u + h) - g(u - h)) / 2e-5 for h in 1e-5 * np.eye(7)])
    assert space.pull_back(u, slopes) == pytest.approx(expected, rel=1e-5)


def test_a_value_that_cannot_occur_spoils_only_its_own_columns():
    space = Space({"a": H, "n": sr.poisson(mean=1), "b": sr.uniform(lower=0, upper="a")})
    u = space.to_normal({"a": [1.5, 3, 1.5], "n": [0, 1, -1], "b": [0.75, 1, 2]})
    assert u[0] == pytest.approx([0, special.ndtri(0.5 / math.e), 0])
    assert np.isnan(u).tolist() == [[0, 0, 0], [1, 0, 0], [0, 1, 1]]


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"a": "b + H", "b": "2 * c", "c": sr.normal(mean="a", std=1)}, "a uses b uses c uses a"),
        ({"a": "a + H"}, "'a': it depends on itself"),
        ({"a": "2 * h"}, "'a': it uses 'h', which is no variable. Did you mean 'H'"),
        ({"a": "1 / 0"}, "not a finite number"),
        ({"a": "sqrt(H - 1.1)"}, "'a': it has no value at H = 1.0"),
        ({"a": sr.normal(mean=0, std="H - 1.1")}, "at H = 1.0.*'std' must be above 0"),
        ({"a": sr.normal(mean="H", std=-1)}, "'a': at the medians.*'std' must be above 0"),
        ({"a": sr.normal(mean="v", std="H"), "v": [1, 2]}, "size = 2"),
        ({"a": sr.discrete(values=[0, "H"])}, "constants only"),
        ({"a": sr.normal(mean=0, std="n"), "n": sr.poisson(mean=3)}, "at n = 0"),
    ],
)
def test_mistakes_in_formulas_are_refused_by_name(variables, cause):
    with pytest.raises(sr.InputError, match=cause):
        Space({"H": H} | variables)


def test_a_conditional_variable_takes_no_correlation():
    with pytest.raises(sr.InputError, match="'a', which is not a random variable with a dist"):
        Space({"H": H, "a": sr.normal(mean="H", std=1)}, {("a", "H"): 0.3})


def test_a_formula_that_fails_only_far_out_is_held_there_and_owned_up_to():
    load = sr.normal(mean=13, std=2)
    space = Space({"F": load, "a": sr.normal(mean=0, std="0.1 * F"), "root": "sqrt(F)"})
    x = space.to_physical(np.array([[-9.0, 1], [-30, 1]]))
    assert list(x["F"]) == [-5, -47] and np.isfinite([x["a"], x["root"]]).all()
    assert special.ndtr(-6.5) <= space.unreached()["a"] <= special.ndtr(-6.2)


def test_a_variable_counts_as_used_through_those_that_read_it():
    variables = {"H": H, "k": 2, "a": "k * H", "T": sr.normal(mean="a", std=1), "G": H, "b": "G"}
    assert sr.Problem(variables, "T >= 9").unused() == ["G", "b"]


def test_a_changed_problem_keeps_all_the_rest():
    copulas = [sr.copula("frank", ["c", "d"], theta=2)]
    matrix = np.eye(4) + np.diag([0.3, 0, 0], 1) + np.diag([0.3, 0, 0], -1)
    options = {"correlation_kind": "kendall", "copulas": copulas, "on_error": "safe"}
    problem = sr.Problem(dict.fromkeys("abcd", H), lambda a: a, correlation=matrix, **options)
    changed = problem.replace(variables={"e": H} | problem.variables)
    u = np.random.default_rng(0).standard_normal((3, 5))
    assert changed.space.correlate(u)[:, 1:] == pytest.approx(problem.space.correlate(u[:, 1:]))
    assert changed.on_error == "safe" and changed.limit_state is problem.limit_state
    assert problem.with_limit_state("a - 1").space.groups


def test_a_constant_that_is_derived_from_counts_is_a_count():
    formulas = {"m": "2 * n", "half": "n / 2", "area": "n * h", "cells": "ceil(n / h)"}
    constants = Space({"x": H, "n": 10, "h": 4.0, **formulas}).constants
    assert [repr(constants[name]) for name in formulas] == ["20", "5.0", "40.0", "3"]
