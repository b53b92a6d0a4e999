"""What is particular to the cross-entropy methods."""

import dataclasses

import numpy as np
import pytest
from scipy import special

import surrel as sr
from surrel import catalog
from surrel.catalog.song import in_two_normals, two_planes
from surrel.catalog.uribe import plane
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.cross_entropy import conclude
from surrel.methods.registry import make_method
from surrel.sampling.cross_entropy.final import Final
from surrel.sampling.cross_entropy.levels import Path
from surrel.sampling.densities.spectrum import SpikedGaussian
from surrel.sampling.intervals import binomial

NAMES = ["ce", "ce-gm", "ce-vmfm", "ice", "ice-gm", "ice-vmfnm", "icered"]


def mass(result, where):
    sample = result.sample
    return sample.weights[(sample.g <= 0) & where(sample.points)].sum()


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("name", NAMES)
def test_name_and_options_repeat_the_run(name):
    result = sr.estimate(plane(10, 2), name, rng=1)
    assert result.method == name
    assert sr.estimate(plane(10, 2), make_method(name, **result.options), rng=1) == result
    assert mass(result, lambda u: True) == pytest.approx(result.pf)
    assert result.history[-1] == (result.calls, result.pf)


@pytest.mark.parametrize(
    ("kind", "options", "cause"),
    [
        (sr.CrossEntropy, {"family": "vmf"}, "vmfm"),
        (sr.CrossEntropy, {"components": 2}, "mixture"),
        (sr.CrossEntropy, {"radius": "fixed"}, "vmfm"),
        (sr.CrossEntropy, {"family": "vmfm", "variance_floor": 0.7}, "does not apply"),
        (sr.CrossEntropy, {"max_samples": 5000}, "target_cov"),
        (sr.CrossEntropy, {"target_cov": 0.1, "max_samples": 100}, "final_samples"),
        (sr.CrossEntropy, {"elite_fraction": 1}, "elite_fraction"),
        (sr.ImprovedCrossEntropy, {"family": "vmfm"}, "family"),
        (sr.ImprovedCrossEntropy, {"indicator": "erf"}, "indicator"),
        (sr.ImprovedCrossEntropy, {"elite_fraction": 0.1}, "elite_fraction"),
        (sr.ICEred, {"family": "vmfnm"}, "family"),
        (sr.ICEred, {"samples": 100, "gradient_samples": 101}, "at most"),
        (sr.ICEred, {"tolerance": 0}, "tolerance"),
    ],
)
def test_bad_options_are_refused(kind, options, cause):
    with pytest.raises(sr.InputError, match=cause):
        kind(**options)


@pytest.mark.parametrize("family", ["gaussian", "gm", "vmfm", "vmfnm"])
def test_the_stages_draw_alike_for_any_g_with_the_same_order(family):
    method, rng = sr.CrossEntropy(family=family, samples=500), np.random.default_rng(3)

    def values(u):
        return np.sinh(2.5 - u.sum(axis=1) / np.sqrt(5))

    final = method.final_sample(5, method.find_density(5, values, rng), values, rng)
    assert np.array_equal(final.points, sr.estimate(plane(5, 2.5), method, rng=3).sample.points)


@pytest.mark.parametrize("method", ["ce-gm", "ice-gm", "ice-vmfnm", sr.ICEred(family="gm")])
def test_mixtures_find_the_light_branches(method):
    # Each of the two planes of the series system carries Phi(-3.5), about a tenth of pf.
    for seed in range(5):
        result = sr.estimate(catalog.get("song-series").problem, method, rng=seed)
        for side in (1, -1):
            found = mass(result, lambda u, side=side: side * (u[:, 0] - u[:, 1]) >= 7 / 2**0.5)
            assert found == pytest.approx(special.ndtr(-3.5), rel=0.5)


@pytest.mark.parametrize("method", ["ce-vmfm", "ice-vmfnm", "ce-gm"])
def test_mixtures_find_both_planes_in_many_variables(method):
    for seed in range(4):
        result = sr.estimate(two_planes(60), method, rng=seed)
        assert result.status == "ok"
        for side in (1, -1):
            found = mass(result, lambda u, side=side: side * u.sum(axis=1) > 0)
            assert found == pytest.approx(special.ndtr(-3.5), rel=0.4)


def test_fixed_radius_estimates_the_cap_of_the_sphere_and_says_so():
    method = sr.CrossEntropy(family="vmfm", radius="fixed", target_cov=0.02)
    result = sr.estimate(plane(50), method, rng=0)
    cap = special.betainc(49 / 2, 1 / 2, 1 - 3.5**2 / 50) / 2
    assert result.pf == pytest.approx(cap, rel=0.07)
    assert result.interval[1] < special.ndtr(-3.5)
    assert result.status == "approximate"
    assert warned(result, "biased")


@pytest.mark.parametrize("kind", [sr.CrossEntropy, sr.ImprovedCrossEntropy, sr.ICEred])
def test_sampling_on_stops_at_the_target_or_at_max_samples(kind):
    method = kind(target_cov=0.01)
    result = sr.estimate(plane(2), method, rng=0)
    assert result.status == "ok"
    assert 0.009 < result.cov <= 0.01
    result = sr.estimate(plane(2), dataclasses.replace(method, max_samples=5000), rng=0)
    assert (result.status, len(result.sample.g)) == ("budget_exhausted", 5000)
    assert warned(result, "max_samples")


@pytest.mark.parametrize("name", ["ce", "ice", "icered"])
def test_levels_shrink_to_fit_a_small_budget(name):
    results = [sr.estimate(plane(2, 4.5), name, rng=seed, max_calls=800) for seed in range(20)]
    assert all(r.calls <= 800 and r.status == "budget_exhausted" for r in results)
    assert np.median([r.pf for r in results]) == pytest.approx(special.ndtr(-4.5), rel=0.2)


@pytest.mark.parametrize("kind", [sr.CrossEntropy, sr.ImprovedCrossEntropy])
@pytest.mark.parametrize("d", [1, 50])
def test_the_textbook_gaussian_is_never_called_ok_on_a_plane(kind, d):
    for seed in range(5):
        result = sr.estimate(plane(d), kind(variance_floor=0, samples=1000), rng=seed)
        assert result.status != "ok"
        assert warned(result, "collapsed")


def test_degenerate_weights_are_reported():
    result = sr.estimate(plane(200), sr.CrossEntropy(samples=300), rng=0)
    assert result.status == "not_converged"
    assert warned(result, "degenerate")


def test_one_gaussian_on_separate_regions_advises_a_mixture():
    problem = catalog.get("song-parabola").problem
    assert warned(sr.estimate(problem, "ce", rng=0), "family='gm'")
    assert not sr.estimate(problem, "ce-gm", rng=0).warnings


def test_a_failure_that_an_earlier_level_saw_elsewhere_spoils_the_status():
    model = Evaluator(in_two_normals("3 - abs(u1) + 0*u2"))
    density = SpikedGaussian(np.array([3.0, 0]), np.ones(2), np.eye(2))
    u = density.sample(4000, np.random.default_rng(0))
    final = Final(u, model(u), density.log_weights(u))
    for side, status in ((1, "ok"), (-1, "not_converged")):
        path = Path(density, 1000, "reached", [1.3, 0])
        path.failures_seen.append((np.array([[3.1 * side, 0]]), np.array([1e-3])))
        assert conclude(model, path, final).status == status


@pytest.mark.parametrize("name", ["ce", "ice", "icered"])
def test_a_g_that_is_nearly_constant_until_failure_is_no_stall(name):
    problem = in_two_normals("exp(30) - exp(5*u1) + 0*u2")
    results = [sr.estimate(problem, name, rng=seed) for seed in range(10)]
    assert all(r.status == "ok" for r in results)
    assert np.mean([r.pf for r in results]) == pytest.approx(special.ndtr(-6), rel=0.06)


@pytest.mark.parametrize("name", ["ce", "ice", "icered"])
@pytest.mark.parametrize("g", ["1 + u1**2 + 0*u2", "5000 - u1 - u2", "1 + 0*u1*u2"])
def test_without_failure_the_levels_end_early_with_the_first_levels_bound(name, g):
    method = make_method(name, max_levels=100, samples=500)
    result = sr.estimate(in_two_normals(g), method, rng=0)
    assert (result.status, result.pf) == ("no_failure_found", 0)
    assert result.interval == pytest.approx((0, 1 - 0.025 ** (1 / 500)))
    assert len(result.details["levels"]) < 30


@pytest.mark.parametrize("indicator", ["logistic", "normal"])
def test_without_a_target_the_last_level_is_the_estimate(indicator):
    method = sr.ImprovedCrossEntropy(indicator=indicator, target_cov=None)
    results = [sr.estimate(plane(5), method, rng=seed) for seed in range(30)]
    assert all(r.calls == 1000 * len(r.details["levels"]) for r in results)
    assert np.mean([r.pf for r in results]) == pytest.approx(special.ndtr(-3.5), rel=0.04)


def test_the_first_level_replaces_a_broken_estimate_that_it_rules_out():
    model = Evaluator(in_two_normals("2 - u1 + 0*u2"))
    density = SpikedGaussian(np.array([12.0, 0]), np.ones(2), np.eye(2))
    u = density.sample(1000, np.random.default_rng(0))
    path = Path(density, 1000, "reached", [0.7, 0], crude=binomial(23, 1000))
    outcome = conclude(model, path, Final(u, model(u), density.log_weights(u)))
    assert (outcome.estimate, outcome.status) == (path.crude, "not_converged")


@pytest.mark.parametrize(("name", "rank"), [("ce-vmfm", 2), ("ce-gm", 4)])
def test_mixtures_follow_a_ring_of_modes_among_many_variables(name, rank):
    variables = {"u": sr.normal(mean=0, std=1, size=100)}
    problem = sr.Problem(variables, f"4.5 - sqrt(sum(u[:{rank}]**2))")
    results = [sr.estimate(problem, name, rng=seed) for seed in range(3)]
    assert [r.status for r in results] == ["ok"] * 3
    assert np.mean([r.pf for r in results]) == pytest.approx(special.chdtrc(rank, 4.5**2), rel=0.15)
