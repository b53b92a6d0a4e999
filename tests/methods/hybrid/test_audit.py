import numpy as np
import pytest
from scipy import special, stats

from surrel.methods.hybrid.fixed.audit import Audit, AuditPool


def truth(u):
    return 3 - u[:, 0]


def pool_of(shift, spread, size=4000):
    """A plane's pool, from a surrogate that is off by `shift` and admits to `spread`."""
    u = 3 + np.random.default_rng(0).standard_normal((size, 1))
    g = truth(u) + shift
    return AuditPool(u, np.exp(4.5 - 3 * u[:, 0]) / size, g, special.ndtr(-np.abs(g) / spread))


def audited(pool, seed, count=40):
    audit = Audit(pool)
    audit.extend(truth, count, np.random.default_rng(seed))
    return audit


@pytest.mark.parametrize(("shift", "spread"), [(0.1, 0.1), (-0.3, 0.3), (0.3, 1e-3), (-0.3, 1e-3)])
def test_one_audit_is_unbiased_for_any_surrogate_and_error_model(shift, spread):
    pool = pool_of(shift, spread)
    exact = pool.weights @ (truth(pool.points) <= 0)
    found = [pool.pf + audited(pool, seed).correction for seed in range(300)]
    assert abs(pool.pf / exact - 1) > 0.2
    assert np.mean(found) == pytest.approx(exact, abs=3.5 * stats.sem(found))


@pytest.mark.parametrize("shift", [0.02, 0.1, -0.2])
def test_the_interval_covers_where_the_error_model_is_right(shift):
    pool = pool_of(shift, abs(shift))
    exact = pool.weights @ (truth(pool.points) <= 0)
    intervals = np.array([audited(pool, seed).estimate().interval for seed in range(200)])
    assert np.mean((intervals[:, 0] <= exact) & (exact <= intervals[:, 1])) >= 0.92


def test_a_surrogate_that_is_sure_and_wrong_is_contradicted():
    assert all(audited(pool_of(-0.3, 1e-3), seed).contradicted for seed in range(10))
    assert not any(audited(pool_of(0, 0.05), seed).contradicted for seed in range(10))


def test_no_disagreement_does_not_mean_no_error():
    pool = pool_of(0, 1e-9, size=200_000)
    small, large = (audited(pool, 1, count).estimate().cov for count in (4, 400))
    assert small > 0.05 > 10 * large > 0


def test_no_point_is_run_twice():
    audit, seen, rng = Audit(pool_of(0, 0.01, size=200)), [], np.random.default_rng(1)
    for _ in range(3):
        audit.extend(lambda u: seen.extend(u[:, 0]) or truth(u), 100, rng)
    assert len(set(seen)) == len(seen) < len(audit.drawn)
