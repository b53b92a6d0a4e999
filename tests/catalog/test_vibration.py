import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import surrel as sr
from surrel.catalog import vibration

ENTRIES = list(vibration.entries())


def test_the_ground_motion_has_the_spectrums_variance():
    variance = 2 * quad(vibration.spectrum, 0, 50)[0]
    waves = vibration.waves(np.array([0, vibration.PEAK_TIME]))
    assert waves.shape == (2, 200)
    assert (waves**2).sum(axis=1) == pytest.approx([0, variance], rel=1e-3)


def floor_equations(time, state, u):
    """The same frame in the floors' displacements, with yielding as a rate equation."""
    floors, speeds, elastic = np.split(state, 3)
    drifts, rates = np.diff(floors, prepend=0), np.diff(speeds, prepend=0)
    hardening = vibration.HARDENING
    shears = vibration.STIFFNESS * (hardening * drifts + (1 - hardening) * elastic)
    ground = vibration.waves(np.array([time]))[0] @ u
    yielding = (np.abs(elastic) >= vibration.YIELD_DRIFT) & (elastic * rates > 0)
    pulls = np.diff(shears, append=0) - vibration.DAMPING * speeds - ground
    return np.concatenate([speeds, pulls, np.where(yielding, 0, rates)])


def test_the_time_steps_follow_an_adaptive_solver_far_into_yielding():
    u = 3 * np.random.default_rng(3).standard_normal(200)
    times = np.linspace(0, vibration.DURATION, 501)
    solution = solve_ivp(
        floor_equations, times[[0, -1]], np.zeros(12), t_eval=times, args=(u,), rtol=1e-6, atol=1e-9
    )
    drifts = np.diff(solution.y[:4], axis=0, prepend=0)
    instant, largest = vibration.response(u[None])
    assert largest > 2 * vibration.YIELD_DRIFT
    assert largest == pytest.approx(np.abs(drifts).max(), rel=0.02)
    assert instant == pytest.approx(
        np.interp(vibration.INSTANT, times, drifts[0]), abs=0.02 * largest[0]
    )


def test_a_point_does_not_depend_on_its_batch():
    u = np.random.default_rng(4).standard_normal((1030, 200))
    together = np.array(vibration.response(u))
    np.testing.assert_allclose(together[:, 1020:], vibration.response(u[1020:]), atol=1e-12)


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
def test_the_vmf_mixture_finds_the_monte_carlo_reference(entry):
    result = sr.estimate(entry.problem, "ce-vmfm", rng=1)
    assert result.cov < 0.2
    assert result.pf == pytest.approx(entry.pf, rel=3 * np.hypot(result.cov, 0.03))
