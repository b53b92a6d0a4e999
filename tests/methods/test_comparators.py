"""The options of the sequential and the classic samplers, and the signs of their breakdown."""

import numpy as np
import pytest
from scipy import special

import surrel as sr
from surrel import catalog
from surrel.methods.registry import make_method
from tests.hard_inputs import HARD_INPUTS, standard


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("subset", {"samples": 50}, "5 seeds"),
        ("subset", {"level_probability": 0.9}, "at most half"),
        ("sis", {"components": 2}, "only with move"),
        ("sis", {"move": "mixtrue"}, "Did you mean 'mixture'"),
        ("sdis", {"magnification": 0.5}, "at least 1"),
        ("sdis", {"directions": 2.5}, "whole number"),
        ("form", {"starts": 0}, "at least 1"),
        ("form", {"target_cov": 0.1}, "no option"),
        ("sorm", {"formula": "tvedt"}, "Unknown formula"),
        ("importance", {"target_cov": 0}, "above 0"),
        ("line", {"spacing": -1}, "above 0"),
        ("directional", {"max_samples": 5}, "at least 100"),
    ],
)
def test_bad_options_are_refused(name, options, message):
    with pytest.raises(sr.InputError, match=message):
        make_method(name, **options)


def test_subset_levels_are_quantiles_and_its_sample_holds_them():
    result = sr.estimate(standard("4 - u1"), sr.SubsetSimulation(samples=20_000), rng=0)
    levels, sample = result.details["levels"], result.sample
    assert levels == pytest.approx([*(4 + special.ndtri(0.1 ** np.arange(1, 5))), 0], abs=0.06)
    assert sample.weights.sum() == pytest.approx(1)
    assert sample.weights[sample.g <= levels[1]].sum() == pytest.approx(0.01, rel=0.01)


@pytest.mark.parametrize("name", ["subset", "sis", "sdis"])
def test_max_levels_is_never_ok(name):
    problem = catalog.get("cheng-plane-100").problem
    result = sr.estimate(problem, make_method(name, max_levels=2), rng=0)
    assert result.status in ("no_failure_found", "not_converged")
    assert len(result.details["levels"]) <= 2
    assert result.interval[1] > special.ndtr(-3.5)


@pytest.mark.parametrize("name", ["subset", "sis", "sdis", "importance", "directional", "line"])
def test_a_budget_that_does_not_bind_changes_nothing(name):
    problem = standard("3 - u1")
    free = sr.estimate(problem, name, rng=0)
    assert sr.estimate(problem, name, rng=0, max_calls=3 * free.calls).pf == free.pf


def test_a_population_of_one_family_is_flagged():
    result = sr.estimate(HARD_INPUTS["far-tail"].problem, sr.SubsetSimulation(samples=200), rng=0)
    assert result.status == "not_converged"
    assert "stems from" in result.warnings[0]


def test_sdis_widens_a_magnification_that_is_too_small():
    case = HARD_INPUTS["far-tail"]
    result = sr.estimate(case.problem, "sdis", rng=0)
    assert result.details["levels"][0] > 3
    assert result.pf == pytest.approx(case.pf, rel=4 * result.cov, abs=0)


def test_sdis_takes_two_calls_a_root_on_a_plane():
    result = sr.estimate(catalog.get("cheng-plane-1000").problem, "sdis", rng=0)
    assert result.status == "ok"
    assert result.calls_by_stage["roots"] <= 200 * (len(result.details["levels"]) - 1)


def test_sdis_follows_rays_that_cross_twice_and_says_so():
    case = HARD_INPUTS["band"]
    results = [sr.estimate(case.problem, "sdis", rng=seed) for seed in range(10)]
    assert np.mean([result.pf for result in results]) == pytest.approx(case.pf, rel=0.12)
    assert {result.status for result in results} == {"not_converged"}


def test_sdis_shrinks_where_failure_surrounds_the_origin():
    entry = catalog.get("RP63")
    result = sr.estimate(entry.problem, "sdis", rng=0)
    assert result.details["levels"][0] < 1
    assert abs(np.log(result.pf / entry.pf)) < 4 * result.cov


def test_radial_sampling_notices_a_nearer_failure():
    problem = HARD_INPUTS["misleading-branch"].problem
    result = sr.estimate(problem, sr.RadialSampling(starts=1), rng=0)
    assert result.status == "not_converged"
    assert "not safe" in result.warnings[0]


def test_directional_sampling_owns_up_in_many_variables():
    problem = catalog.get("cheng-plane-100").problem
    result = sr.estimate(problem, sr.DirectionalSampling(max_samples=1000), rng=0)
    assert result.status in ("not_converged", "no_failure_found")


def test_without_a_target_every_sample_is_drawn():
    method = sr.ImportanceSampling(target_cov=None, max_samples=5000)
    result = sr.estimate(standard("3 - u1"), method, rng=0)
    assert (result.status, result.calls_by_stage["sampling"]) == ("ok", 5000)


@pytest.mark.parametrize("name", ["form", "importance", "line"])
def test_more_regions_than_starts_is_flagged_and_more_starts_mend_it(name):
    problem = sr.Problem({"u": sr.normal(mean=0, std=1, size=12)}, "4 - max(u)")
    result = sr.estimate(problem, name, rng=0)
    assert result.status not in ("ok", "approximate")
    assert "Raise 'starts'" in result.warnings[0]
    result = sr.estimate(problem, make_method(name, starts=20), rng=0)
    assert len(result.regions) == 12
    assert result.pf == pytest.approx(12 * special.ndtr(-4), rel=4 * (result.cov or 0.002))


def test_line_sampling_gives_a_small_region_its_due_of_lines():
    case = HARD_INPUTS["misleading-condition"]
    results = [sr.estimate(case.problem, "line", rng=seed) for seed in range(150)]
    assert max(abs(result.pf / case.pf - 1) / result.cov for result in results) < 3.5
