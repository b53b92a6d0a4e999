import dataclasses

import numpy as np
import pytest
from scipy import special

import surrel as sr

VARIABLES = {"u": sr.normal(mean=0, std=1, size=2)}
PLANE = sr.Problem(VARIABLES, "1000 * u[0] >= 3000")


def exact(curve):
    return special.ndtr(curve.thresholds / 1000 - 3)


@pytest.mark.parametrize("method", ["ce", "subset", "sis", sr.MonteCarlo(target_cov=0.12)], ids=str)
def test_the_band_covers_the_truth_to_its_very_ends(method):
    inside, spans = [], []
    for seed in range(25):
        curve = sr.threshold_curve(PLANE, sr.estimate(PLANE, method, rng=seed))
        covered = (curve.low <= exact(curve)) & (exact(curve) <= curve.high)
        inside.append([covered[0], covered.mean(), covered[-1]])
        spans.append(curve.pf[-1] / curve.pf[0])
        assert 0 in curve.thresholds and np.all(np.diff(curve.pf) >= 0)
    assert np.all(np.mean(inside, axis=0) >= 0.8) and np.median(spans) > 3


@pytest.mark.parametrize(("method", "reach"), [("ce", 2.5), ("subset", 1000)])
def test_the_curve_stops_before_an_unsampled_way_of_failing_takes_over(method, reach):
    problem = sr.Problem(VARIABLES, "min(4 - u[0], (5 - u[1]) / 2)")
    result = sr.estimate(problem, method, rng=1)
    curve = sr.threshold_curve(problem, result)
    t = curve.thresholds
    top = 1 - special.ndtr(4 - t[-1]) * special.ndtr(5 - 2 * t[-1])
    assert curve.pf[-1] == pytest.approx(top, rel=0.2) and curve.pf[-1] > reach * result.pf


def test_the_curve_stays_under_the_samples_ceiling():
    result = sr.estimate(PLANE, "ce", rng=1)
    capped = dataclasses.replace(result, sample=dataclasses.replace(result.sample, ceiling=100))
    assert sr.threshold_curve(PLANE, result).thresholds.max() > 200
    assert 0 < sr.threshold_curve(PLANE, capped).thresholds.max() <= 100


def test_a_surrogates_curve_claims_no_interval():
    result = sr.estimate(PLANE, sr.Hybrid("2 * (3000 - 1000 * u[0])"), rng=1)
    curve = sr.threshold_curve(PLANE, result)
    assert curve.low is None and "surrogate's" in curve.warnings[-1]
    assert 0.099 < curve.pf.min() / result.pf < curve.pf.max() / result.pf < 3.01


@pytest.mark.parametrize(
    ("formula", "message"),
    [("u[0] > 2 or u[1] > 2", "no one threshold"), ("where(u[0] > 2, -1, 1)", "too few")],
)
def test_problems_with_no_threshold_are_refused(formula, message):
    problem = sr.Problem(VARIABLES, formula)
    with pytest.raises(sr.InputError, match=message):
        sr.threshold_curve(problem, sr.estimate(problem, "mc", rng=1))
