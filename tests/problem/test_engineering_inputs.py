"""Each kind of variable through the methods, the study file, `check` and the sensitivities."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import surrel as sr
from cases.problems.input_problems import PROBLEMS
from tests.cli.running import surrel

# Worked out apart from the package, and from the quadratures of the case script.
EXACT = {
    "student copula": 6.004e-5,
    "gumbel copula": 1.3629e-4,
    "table of values": 7.9897e-6,
    "poisson count": 3.0136e-6,
    "truncated load": 1.8330e-5,
    "truncated strength": 9.2123e-4,
    "largest of 50": 2.2301e-4,
    "fractile": 2.5327e-5,
    "conditional parameter": 4.6304e-6,
    "rank correlation": 7.7323e-5,
    "shifted lognormal": 3.8348e-5,
    "histogram": 1.9121e-5,
}


@pytest.mark.parametrize("name", EXACT)
def test_the_default_is_right_in_150_runs(name):
    result = sr.estimate(PROBLEMS[name][0](), rng=1)
    assert result.status == "ok" and result.pf == pytest.approx(EXACT[name], rel=0.08)
    assert result.calls <= 150


@pytest.mark.parametrize("name", EXACT)
def test_subset_simulation_and_quadrature_agree(name):
    make, quadrature = PROBLEMS[name]
    assert quadrature() == pytest.approx(EXACT[name], rel=1e-4)
    result = sr.estimate(make(), sr.SubsetSimulation(samples=10_000), rng=1)
    assert result.status == "ok" and result.cov < 0.15
    assert abs(math.log(result.pf / EXACT[name])) < 3.5 * result.cov


@pytest.mark.parametrize(
    "method", ["form", "sorm", "importance", "radial", "line", "directional", "sdis", "icered"]
)
def test_a_method_that_needs_slopes_refuses_a_discrete_variable_before_any_run(method):
    problem = sr.Problem(
        {"n": sr.poisson(mean="R"), "R": sr.uniform(lower=1, upper=2)}, lambda n: 1 / 0
    )
    with pytest.raises(sr.InputError, match="discrete variable 'n'"):
        sr.estimate(problem, method)


@pytest.mark.parametrize("method", ["subset", "ce", "sis"])
def test_a_sampler_that_leaves_a_rare_state_to_luck_is_not_ok(method):
    def switch(chance):
        on = sr.discrete(values=[0, 1], probabilities=[1 - chance, chance])
        return sr.Problem({"u": sr.normal(mean=0, std=1), "on": on}, "u + 9 * on >= 4.5")

    result = sr.estimate(switch(1e-6), method, rng=1)
    assert result.status == "not_converged" and "on = 1 has a probability" in result.warnings[-1]
    assert result.interval[0] < special.ndtr(-4.5) + 1e-6 < result.interval[1]
    assert sr.estimate(switch(1e-8), method, rng=1).status == "ok"


STUDY = """\
correlation_kind = "Spearman"
correlation = [["R", "fy", 0.5]]

[variables]
R  = { dist = "normal", mean = 10, std = 3, truncate = [0, inf] }
Q  = { dist = "gumbel", mean = 33, std = 6.4, largest_of = 50 }
fy = { dist = "lognormal", cov = 0.07, fractile = [0.05, 355] }
n  = { dist = "poisson", mean = 2 }
on = { dist = "discrete", values = [0, 1], probabilities = [0.9999, 0.0001] }
S  = { dist = "histogram", edges = [8, 10, 12, 16], counts = [60, 30, 10] }
V  = { dist = "Generalised Pareto", shape = 0.1, scale = 2, truncate = ["-inf", "20"] }
T  = { dist = "lognormal", mu_log = "1.2 + 0.45 * sqrt(V)", sigma_log = 0.12 }
h  = { dist = "scipy.hypergeom", M = 20, n = 7, N = 12 }
fu = { value = "1.5 * fy", unit = "MPa" }

[[copula]]
family = "gumbel"
variables = ["Q", "S"]
theta = 2

[failure]
when = "3 * Q + 4 * S + T + 10 * n + 20 * on + h >= fu + R"
"""


def test_a_study_file_and_python_state_the_same(tmp_path):
    (tmp_path / "s.toml").write_text(STUDY)
    variables = {
        "R": sr.normal(mean=10, std=3, truncate=[0, np.inf]),
        "Q": sr.gumbel(mean=33, std=6.4, largest_of=50),
        "fy": sr.lognormal(cov=0.07, fractile=[0.05, 355]),
        "n": stats.poisson(2),
        "on": sr.discrete(values=[0, 1], probabilities=[0.9999, 0.0001]),
        "S": sr.histogram(edges=[8, 10, 12, 16], counts=[60, 30, 10]),
        "V": sr.distribution(stats.genpareto(0.1, scale=2), truncate=[0, 20]),
        "T": sr.lognormal(mu_log="1.2 + 0.45 * sqrt(V)", sigma_log=0.12),
        "h": stats.hypergeom(20, 7, 12),
        "fu": "1.5 * fy",
    }
    dependence = {"correlation": {("R", "fy"): 0.5}, "correlation_kind": "spearman"}
    copulas = [sr.copula("gumbel", ["Q", "S"], tau=0.5)]
    python = sr.Problem(variables, "Q - R", copulas=copulas, **dependence)
    u = 2 * np.random.default_rng(0).standard_normal((50, 9))
    found = sr.load_study(tmp_path / "s.toml").problem.space.to_physical(u)
    for name, x in python.space.to_physical(u).items():
        assert found[name] == pytest.approx(x, rel=1e-9)


def test_check_shows_each_variable_as_stated_and_draws_it(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(STUDY)
    ran = surrel(capfd, "check", "s.toml", "--plot", "inputs.svg")
    rows = {line.split()[0]: " ".join(line.split()) for line in ran.out.splitlines() if line}
    cut = stats.truncnorm(-10 / 3, np.inf, 10, 3)
    assert (
        f"normal(mean=10, std=3, truncate=[0, inf]) {cut.mean():.5g} {cut.std():.5g}" in rows["R"]
    )
    assert "lognormal(cov=0.07, fractile=[0.05, 355]) 399.24" in rows["fy"]
    assert "scipy.hypergeom(M=20, n=7, N=12) 4.2" in rows["h"]
    assert rows["fu"].startswith("fu (MPa) = 1.5 * fy ≈599 ≈41.9")
    assert (
        rows["copula"] == "copula gumbel(theta=2) on Q, S" and "R and fy: 0.5" in rows["Spearman"]
    )
    # Ten variables, and the pairs of the copula, the correlation and the two formulas.
    assert ran.status == 0 and Path("inputs.svg").read_text().count('id="axes_') == 14


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Spearman", "rank", "line 1: Unknown correlation_kind"),
        ("sqrt(V)", "sqrt(T)", "line 12: Variable 'T': it depends on itself"),
        ("1.5 * fy", "1.5 * fk", "line 14: Variable 'fu': it uses 'fk'"),
        ("mean = 33", 'mean = "33 kN"', "line 6: .*'mean' is neither a number nor a formula"),
        ("Generalised Pareto", "pareto", 'line 11: .*Write "gpd"'),
        ("theta = 2", "theta = 0.2", "line 16: 'theta' of a gumbel copula"),
        ('["Q", "S"]', '["Q", "R"]', "line 16: The copula on Q, R: 'R' is named twice"),
        ('family = "gumbel"', "", "needs 'family'"),
    ],
)
def test_mistakes_in_a_study_are_named_with_their_line(tmp_path, old, new, message):
    (tmp_path / "s.toml").write_text(STUDY.replace(old, new))
    with pytest.raises(sr.InputError, match=message):
        sr.load_study(tmp_path / "s.toml")


def changed_pf(problem, name, key, step):
    """dpf by a stated parameter, from the trapezoidal rule on a fine grid of two normals."""
    line = np.linspace(-6, 6, 241)
    u = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    weights = np.exp(-(u**2).sum(axis=1) / 2) * (line[1] - line[0]) ** 2 / (2 * math.pi)
    found = []
    for side in (-1, 1):
        variable = problem.variables[name]
        variable = variable.with_parameter(key, variable.stated.keys[key] + side * step)
        moved = problem.replace(variables=problem.variables | {name: variable})
        g = moved.components(moved.space.to_physical(u), {})[:, 0]
        found.append(weights @ special.ndtr(-g / 0.1))
    return (found[1] - found[0]) / (2 * step)


LOAD = sr.gumbel(mean=5, std=1, largest_of=10)
STRENGTH = sr.normal(mean=14, std=3, truncate=[9, np.inf])


@pytest.mark.parametrize(
    ("other", "options"),
    [
        (STRENGTH, {}),
        (STRENGTH, {"correlation": {("S", "R"): 0.4}, "correlation_kind": "kendall"}),
        (sr.normal(mean=14, std=2), {"copulas": [sr.copula("gumbel", ["S", "R"], theta=1.3)]}),
        (sr.normal(mean=14, std="0.2 * S"), {}),
    ],
    ids=["truncated", "kendall", "gumbel", "conditional"],
)
def test_derivatives_of_pf_under_the_new_kinds(other, options):
    problem = sr.Problem({"S": LOAD, "R": other}, "S >= R", **options)
    found = sr.sensitivity(problem, sr.estimate(problem, sr.CrossEntropy(target_cov=0.02), rng=1))
    for name in problem.space.marginals:
        for key in ("mean", "std"):
            value, error = (getattr(found, f"by_{key}{end}")[name] for end in ("", "_error"))
            expected = changed_pf(problem, name, key, 0.02)
            assert value == pytest.approx(expected, rel=0.03, abs=4 * error)
    assert any("by the moments of the parent" in each for each in found.warnings)
    assert ("R" in found.by_mean) != any("No derivatives for R" in each for each in found.warnings)


def test_a_variable_that_only_shares_a_copula_has_no_importance():
    variables = {"a": LOAD, "idle": LOAD, "n": sr.poisson(mean=2), "sum": "a + n"}
    copulas = [sr.copula("gumbel", ["idle", "a"], theta=2)]
    problem = sr.Problem(variables, "sum >= 17", copulas=copulas)
    found = sr.sensitivity(problem, sr.estimate(problem, "ce", rng=1))
    assert found.importance["idle"] < 0.02 < found.importance["n"] < found.importance["a"]
    assert all(word in " ".join(found.warnings) for word in ("for n: hist", "derived sum"))
