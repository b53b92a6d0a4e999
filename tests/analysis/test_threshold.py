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


def test_the_curve_stays_under_the_samples_ceiling():
    result = sr.estimate(PLANE, "ce", rng=1)
    capped = dataclasses.replace(result, sample=dataclasses.replace(result.sample, ceiling=100))
    assert sr.threshold_curve(PLANE, result).thresholds.max() > 500
    assert 0 < sr.threshold_curve(PLANE, capped).thresholds.max() <= 100


def test_a_surrogates_curve_claims_no_interval():
    result = sr.estimate(PLANE, sr.Hybrid("2 * (3000 - 1000 * u[0])"), rng=1)
    curve = sr.threshold_curve(PLANE, result)
    assert curve.low is None and "surrogate's" in curve.warnings[-1]
    assert curve.pf.max() <= 10.01 * result.pf


@pytest.mark.parametrize(
    ("formula", "message"),
    [("u[0] > 2 or u[1] > 2", "no one threshold"), ("where(u[0] > 2, -1, 1)", "too few")],
)
def test_problems_with_no_threshold_are_refused(formula, message):
    problem = sr.Problem(VARIABLES, formula)
    with pytest.raises(sr.InputError, match=message):
        sr.threshold_curve(problem, sr.estimate(problem, "mc", rng=1))
