import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surrel as sr
from surrel.surrogates.kriging.features import Features, Inputs
from surrel.surrogates.kriging.likelihood import Likelihood
from surrel.surrogates.kriging.process import Kriging
from surrel.surrogates.kriging.screening import Screen
from surrel.surrogates.kriging.warps import Candidates, candidate_warps, neighbours


def points(count, dimension, seed=0):
    return 1.5 * np.random.default_rng(seed).standard_normal((count, dimension))


def fitted(inputs, y, previous=None):
    return Kriging(inputs, y, np.arange(len(y)), previous)


def predicted(process, inputs):
    return process.warp.inverse(process.mean(inputs), inputs.units)


def test_the_likelihoods_gradient_is_that_of_its_value():
    u = points(25, 3)
    inputs, y = Inputs.plain(u), np.sin(u[:, 0]) + u[:, 1] * u[:, 2]
    candidates = Candidates.of(candidate_warps(y, inputs.units, 0.0), y, inputs.units)
    likelihood = Likelihood(Screen().view(inputs), candidates)
    theta = np.append(likelihood.starts()[0], np.ones(2 * 3))
    theta += 0.3 * np.random.default_rng(1).standard_normal(len(theta))
    steps = 1e-5 * np.eye(len(theta))
    central = [(likelihood(theta + h)[0] - likelihood(theta - h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(likelihood(theta)[1], central, atol=1e-4)


@pytest.mark.parametrize(
    "model",
    [lambda a, b, c: 3 * a - b + c / 7, lambda a, b, c: 40 - a * b**2 / c],
    ids=["linear in physical units", "a limit minus a product"],
)
def test_simple_physics_is_learnt_from_few_runs(model):
    variables = {name: sr.lognormal(mean=2, cov=0.3) for name in "ab"}
    space = sr.Problem(variables | {"c": sr.weibull(mean=5, cov=0.1)}, "a + b + c").space
    features, known, new = Features(space), points(20, 3), points(200, 3, seed=1)
    process = fitted(features(known), model(**space.to_physical(known)))
    true = model(**space.to_physical(new))
    assert np.median(np.abs(predicted(process, features(new)) - true)) < 0.01 * true.std()


@pytest.mark.parametrize("noise", [0, 0.1])
def test_errors_at_new_points_are_about_as_predicted(noise):
    def model(u):
        rough = np.random.default_rng(len(u)).standard_normal(len(u))
        return np.sin(u[:, 0] + u[:, 1]) + 0.3 * u[:, 1] + noise * rough

    known, new = points(50, 2), Inputs.plain(points(500, 2, seed=1))
    process = fitted(Inputs.plain(known), model(known))
    at = process.predict(new)
    scores = np.abs(process.warp(model(new.blocks[0]), new.units) - at.mean) / at.std
    assert np.mean(scores < 3) > 0.95
    assert np.median(scores) > 0.05


def test_errors_at_new_runs_retune_a_process_that_was_too_sure():
    u = points(40, 2)
    y = u[:, 0] + 0.01 * points(40, 1, seed=2)[:, 0] * (np.arange(40) >= 30)
    first = fitted(Inputs.plain(u[:30]), y[:30])
    warned = fitted(Inputs.plain(u), y, first)
    new = Inputs.plain(points(50, 2, seed=3))
    assert np.median(warned.predict(new).std / first.predict(new).std) > 100


@given(st.integers(0, 10_000), st.floats(-12, 12), st.floats(-3, 3))
def test_every_warp_keeps_signs_and_order_and_is_undone_by_its_inverse(seed, log_scale, shift):
    rng = np.random.default_rng(seed)
    y, units = 10**log_scale * np.sort(shift + rng.standard_normal(12)), rng.uniform(1, 2, (12, 1))
    warps = candidate_warps(y, units, 0.0) + candidate_warps(y, units, 2 * np.abs(y).max())
    found = Candidates.of(warps + neighbours(warps[-1], y, units), y, units)
    assert np.isfinite(found.handicaps).all()
    for warp, warped in zip(found.warps, found.values.T, strict=True):
        step = 1e-6 * np.abs(y) + 1e-9 * np.abs(y).max()
        slopes = (warp(y + step, units) - warp(y - step, units)) / (2 * step)
        np.testing.assert_allclose(np.exp(warp.log_slope(y, units)), slopes, rtol=0.02)
        assert np.array_equal(warped > 0, y > 0)
        assert warp.unit is not None or np.all(np.diff(warped) > 0)
        np.testing.assert_allclose(warp.inverse(warped, units), y, rtol=1e-9)


def test_a_pole_is_placed_off_the_grid():
    def model(u):
        return 3.7 - 1 / (0.9 + 0.11 * u @ [0.6, -0.8])

    known, new = points(20, 2), Inputs.plain(points(200, 2, seed=1))
    errors = predicted(fitted(Inputs.plain(known), model(known)), new) - model(new.blocks[0])
    assert np.median(np.abs(errors)) < 2e-4


def test_the_leading_variables_of_many_are_found():
    u = points(70, 40)
    y = 2 * u[:, 3] - u[:, 17] + 0.3 * u[:, 29] ** 2 + 0.01 * u.sum(axis=1)
    assert {3, 17, 29} <= set(fitted(Inputs.plain(u), y).screen.columns)
    assert fitted(Inputs.plain(u), u @ points(40, 1, seed=1)[:, 0]).screen.columns is None


@pytest.mark.parametrize(("dimension", "tuned_again"), [(3, False), (150, True)])
def test_the_runs_for_slopes_do_not_put_off_the_next_tuning(dimension, tuned_again):
    u = points(190, dimension)
    y = u[:, 0] + np.sin(u[:, 1]) + 0.02 * np.random.default_rng(1).standard_normal(len(u))
    first = fitted(Inputs.plain(u[:160]), y[:160])
    assert first._stale(np.arange(190)) == tuned_again
    assert not first._stale(np.arange(163))
    # A full surface swaps runs, and does not grow.
    assert first._stale(np.arange(100, 260))
