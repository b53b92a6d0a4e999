"""Fits, and what a result says about them."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import surrel as sr
from surrel.methods.running.fitted import with_data_notes
from surrel.problem.distributions.evaluate import evaluate
from surrel.result import Region
from tests.cli.running import surrel

WIND = np.random.default_rng(1).gumbel(24, 3, 40).round(1)
DROP = stats.chi2.ppf(0.95, 1) / 2


@pytest.mark.parametrize(
    ("family", "held", "reference", "fixed"),
    [
        ("normal", {}, stats.norm, {}),
        ("lognormal", {"loc": 10}, stats.lognorm, {"floc": 10}),
        ("gumbel", {}, stats.gumbel_r, {}),
        ("gumbel", {"scale": 2}, stats.gumbel_r, {"fscale": 2}),
        ("gumbel_min", {}, stats.gumbel_l, {}),
        ("weibull", {}, stats.weibull_min, {"floc": 0}),
        ("frechet", {}, stats.invweibull, {"floc": 0}),
        ("gamma", {}, stats.gamma, {"floc": 0}),
        ("exponential", {"loc": 19}, stats.expon, {"floc": 19}),
        ("beta", {"upper": 50}, stats.beta, {"floc": 0, "fscale": 50}),
        ("gev", {}, stats.genextreme, {}),
        ("gev", {"shape": -0.4}, stats.genextreme, {"fc": 0.4}),
        ("gpd", {"loc": 19.5}, stats.genpareto, {"floc": 19.5}),
        ("scipy.logistic", {}, stats.logistic, {}),
    ],
)
def test_the_fit_is_the_maximum_that_scipy_finds(family, held, reference, fixed):
    found, z = sr.fit(WIND, family, **held), np.array([-2.0, 0, 2])
    theirs = reference(*reference.fit(WIND, **fixed))
    assert -1e-9 < found.fit.log_likelihood - theirs.logpdf(WIND).sum() < 1e-4
    assert found.from_normal(z) == pytest.approx(theirs.ppf(special.ndtr(z)), rel=1e-4)


@settings(max_examples=10)
@given(
    st.sampled_from(["lognormal", "gumbel", "weibull", "frechet", "gamma", "gev"]),
    st.floats(-9, 12),
    st.floats(0.002, 0.5),
)
def test_a_fit_finds_the_distribution_that_made_the_data_in_any_units(family, power, cov):
    shape = {"shape": 0.1} if family == "gev" else {}
    true = sr.distribution(family, mean=10**power, cov=cov, **shape)
    found = sr.fit(true.from_normal(special.ndtri((np.arange(400) + 0.5) / 400)), family)
    z = np.array([-2.0, 0, 2])
    assert true.to_normal(found.from_normal(z)) == pytest.approx(z, abs=0.02)


def test_a_count_is_fitted_and_an_extreme_follows_the_fit():
    assert sr.fit([0, 1, 1, 2, 4, 1], "poisson").mean == pytest.approx(1.5)
    annual, fifty = sr.fit(WIND, "gumbel"), sr.gumbel(data=WIND, largest_of=50)
    assert fifty.mean == pytest.approx(annual.mean + annual.parameters["scale"] * math.log(50))


@pytest.mark.parametrize(
    ("values", "family", "keys", "cause"),
    [
        (WIND - 20, "lognormal", {}, r"above its 'loc' \(0\), but the data has -0.1 at entry"),
        (WIND, "poisson", {}, "whole numbers"),
        (WIND, "gpd", {}, "threshold"),
        (WIND, "uniform", {}, "can't be fitted"),
        (WIND, "normal", {"mean": 3}, "'mean' can't stand beside 'data'"),
        (WIND, "normal", {"loc": 3, "scale": 1}, "nothing is left"),
        (WIND, "normal", {"scale": -1}, "'scale' must be above 0"),
        (WIND, "normal", {"column": "speed"}, "need the path"),
        ([*WIND, math.inf], "normal", {}, "entry 40 is not a finite"),
        (WIND.reshape(2, -1), "normal", {}, "one column"),
        ([1, 9.7, 9.8, 9.9, 10, 10], "gev", {}, "no clear maximum"),
        ("nowhere.csv", "normal", {}, "Can't read nowhere.csv"),
    ],
)
def test_what_cannot_be_fitted_is_refused(values, family, keys, cause):
    with pytest.raises(sr.InputError, match=cause):
        sr.fit(values, family, **keys)


def profile_interval(pf):
    """The range of pf(loc, scale) over the likelihood region of a Gumbel, by optimisation."""
    best = stats.gumbel_r.fit(WIND)
    least = stats.gumbel_r.logpdf(WIND, *best).sum() - DROP
    within = {"type": "ineq", "fun": lambda p: stats.gumbel_r.logpdf(WIND, *p).sum() - least}
    return [
        pf(*optimize.minimize(lambda p, s=side: s * np.log(pf(*p)), best, constraints=within).x)
        for side in (1, -1)
    ]


NODES, WEIGHTS = special.roots_hermitenorm(60)


@pytest.mark.parametrize(
    ("method", "rho", "slack"), [("ce", 0, 0.2), ("ce", -0.4, 0.2), ("form", 0, 0.35)]
)
def test_the_fits_uncertainty_is_the_profile_likelihood_interval_of_pf(method, rho, slack):
    variables = {"V": sr.fit(WIND, "gumbel", largest_of=50), "R": sr.normal(mean=70, std=6)}
    options = {"correlation": {("V", "R"): rho}, "correlation_kind": "normal"}
    problem = sr.Problem(variables, "V >= R", **options)

    def pf(loc, scale):
        with np.errstate(over="ignore"):
            beyond = stats.gumbel_r.sf(70 + 6 * NODES, loc + scale * math.log(50), scale)
        given_r = special.ndtr((special.ndtri(beyond) + rho * NODES) / math.sqrt(1 - rho**2))
        return WEIGHTS @ given_r / WEIGHTS.sum()

    result = sr.estimate(problem, method, rng=1)
    found = result.details["data"]
    assert found["interval"] == pytest.approx(profile_interval(pf), rel=slack)
    assert found["variables"]["V"]["beyond_data"] and not found["upper_is_open"]
    assert "far beyond its 40 data (19.9 to 34.7)" in result.warnings[0]
    assert "Their uncertainty alone" in result.warnings[1]
    stated = sr.gumbel(**variables["V"].parameters, largest_of=50)
    plain = sr.estimate(problem.replace(variables=variables | {"V": stated}), method, rng=1)
    assert (plain.pf, plain.calls, plain.warnings) == (result.pf, result.calls, ())


def test_the_uncertainty_of_a_fitted_count():
    count = sr.fit([0, 1, 1, 2, 4, 1, 3, 0, 2, 2] * 3, "poisson")
    result = sr.estimate(sr.Problem({"n": count}, "n >= 5"), "mc", rng=1)
    ends = [stats.poisson.sf(4, each["mean"]) for each in count.fit.plausible]
    assert result.details["data"]["interval"] == pytest.approx(ends, rel=0.2)


def test_a_design_point_among_the_data_gets_no_warning_of_that():
    result = sr.estimate(sr.Problem({"V": sr.fit(WIND, "gumbel")}, "V >= 33"), "mc", rng=1)
    assert len(result.warnings) == 1 and "uncertainty alone" in result.warnings[0]


@pytest.mark.parametrize(("mean", "std", "is_open"), [(42, 0.5, False), (60, 5, True)])
def test_a_bounded_fit_that_may_have_a_heavy_tail(mean, std, is_open):
    wind = sr.fit(WIND, "gev")
    variables = {"V": wind, "R": sr.normal(mean=mean, std=std)}
    result = sr.estimate(sr.Problem(variables, "V >= R"), "ce", rng=1)
    laws = [evaluate(wind.fit.family, each)[0] for each in wind.fit.plausible]
    with np.errstate(all="ignore"):
        most = max(WEIGHTS @ special.ndtr(-law.score(mean + std * NODES)) for law in laws)
    found, most = result.details["data"]["interval"][1], most / WEIGHTS.sum()
    assert found < most if is_open else found == pytest.approx(most, rel=0.2)
    assert (" or more" in result.warnings[-1]) == is_open


def test_a_method_with_no_points_says_that_it_cannot_tell():
    problem = sr.Problem({"V": sr.fit(WIND, "gumbel")}, "V >= 45")
    assert "can't tell how much" in sr.estimate(problem, "directional", rng=1).warnings[-1]


def test_from_a_spreadsheet_to_a_result_with_no_python(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    rows = [f"{1985 + k};{x}".replace(".", ",") for k, x in enumerate(WIND)]
    Path("wind.csv").write_text("\n".join(["Made up", "Jahr;Böe", *rows, "2025;"]), "cp1252")
    ran = surrel(capfd, "fit", "wind.csv", "--column", "Böe", "--plot", "fit.svg")
    assert ran.status == 0 and "left out row 43" in ran.err
    assert "Upper tail" in Path("fit.svg").read_text()
    flags = ("--column", "Böe", "--json", "--families", "normal,Gumbel")
    ranked = json.loads(surrel(capfd, "fit", "wind.csv", *flags).out)["fits"]
    aic = 4 - 2 * stats.gumbel_r.logpdf(WIND, *stats.gumbel_r.fit(WIND)).sum()
    assert ranked[0]["family"] == "gumbel" and ranked[0]["aic"] == pytest.approx(aic)
    distance = stats.goodness_of_fit(stats.gumbel_r, WIND, n_mc_samples=1, rng=1).statistic
    assert ranked[0]["anderson_darling"] == pytest.approx(distance, rel=1e-4)
    assert "Choose a 'column' from: Jahr, Böe" in surrel(capfd, "fit", "wind.csv").err

    line = ran.out.splitlines()[-1].replace(" }", ', largest_of = "years" }')
    study = f'[variables]\nyears = 50\n{line}\n[failure]\nwhen = "X >= 60"\n'
    Path("wind.toml").write_text(study, "utf-8")
    flags = ("--json", "--seed", 1, "--method", "ce")
    result = json.loads(surrel(capfd, "run", "wind.toml", *flags).out)
    loc, scale = stats.gumbel_r.fit(WIND)
    assert result["pf"] == pytest.approx(50 * math.exp((loc - 60) / scale), rel=0.15)
    assert all(any(w in each for each in result["warnings"]) for w in ("row 43", "beyond", "alone"))


def test_a_design_value_beyond_the_data_is_that_of_the_largest_such_region():
    problem = sr.Problem({"V": sr.fit([9.0, 10, 12, 11, 8], "normal")}, "V >= 15")
    result = replace(sr.estimate(problem, "form"), warnings=())

    def warning(*values):
        regions = [Region(share, 3, {"V": x}) for share, x in zip((0.8, 0.2), values, strict=True)]
        return with_data_notes(problem, replace(result, regions=regions)).warnings[0]

    assert warning(15, 17).startswith("At the design point V is 15,")
    assert "a minor region (20% of pf), V is 17," in warning(10, 17)
