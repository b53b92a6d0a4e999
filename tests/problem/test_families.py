import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import surrel as sr
from surrel.problem.families import FAMILIES

NODES, WEIGHTS = special.roots_hermitenorm(150)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def exceedance(marginal, x):
    z = optimize.brentq(lambda z: marginal.from_normal(np.array([z]))[0] - x, -30, 30, xtol=1e-13)
    return special.ndtr(-z)


@pytest.mark.parametrize(
    ("marginal", "limit", "pf"),
    [
        (sr.lognormal(mean=500, std=270), 3000, 7.3817e-5),
        (sr.gumbel(loc=10, scale=2), 30, 4.5399e-5),
        (sr.gumbel(mean=10, std=2), 30, 1.5110e-6),
        (sr.exponential(mean=1), 40, 4.2484e-18),
    ],
)
def test_moments_and_native_parameters_mean_what_they_say(marginal, limit, pf):
    assert exceedance(marginal, limit) == pytest.approx(pf, rel=5e-5, abs=0)
    result = sr.estimate(sr.Problem({"X": marginal}, f"{limit} - X"), "ce", rng=1)
    assert abs(result.pf / pf - 1) < 4 * result.cov


def test_nine_sigma_is_finite():
    assert sr.exponential(mean=1).from_normal(np.array([9.0])) == pytest.approx(43.628, abs=5e-4)


# The references go the other way, through distribution functions and not their inverses.
@pytest.mark.parametrize(
    ("marginal", "reference"),
    [
        (sr.normal(loc=3, scale=2), stats.norm(3, 2)),
        (sr.lognormal(mu_log=1, sigma_log=0.7), stats.lognorm(0.7, scale=math.e)),
        (sr.gumbel(loc=3, scale=2), stats.gumbel_r(3, 2)),
        (sr.gumbel_min(loc=3, scale=2), stats.gumbel_l(3, 2)),
        (sr.weibull(shape=2.5, scale=4), stats.weibull_min(2.5, scale=4)),
        (sr.frechet(shape=4, scale=2, loc=1), stats.invweibull(4, 1, 2)),
        (sr.gamma(shape=3, scale=2), stats.gamma(3, scale=2)),
        (sr.exponential(rate=4), stats.expon(scale=0.25)),
    ],
    ids=lambda item: getattr(item, "family", ""),
)
def test_both_tails_hold_to_thirty_sigma(marginal, reference):
    z = np.array([0.1, 1, 5, 8.5, 12, 20, 30])
    assert reference.sf(marginal.from_normal(z)) == pytest.approx(special.ndtr(-z), 1e-8, 0)
    assert reference.cdf(marginal.from_normal(-z)) == pytest.approx(special.ndtr(-z), 1e-8, 0)
    assert (marginal.mean, marginal.std) == pytest.approx((reference.mean(), reference.std()))


def test_bounded_tails_keep_their_distance_from_a_bound_of_zero():
    z = np.array([1.0, 9, 15])
    tail = special.ndtr(-z)
    assert sr.uniform(lower=-2, upper=0).from_normal(z) == pytest.approx(-2 * tail, 1e-12, 0)
    upper = sr.beta(a=2, b=3, lower=-1, upper=0).from_normal(z)
    assert special.betainc(3, 2, -upper) == pytest.approx(tail, 1e-9, 0)
    assert special.betainc(2, 3, sr.beta(a=2, b=3).from_normal(-z)) == pytest.approx(tail, 1e-9, 0)


@pytest.mark.parametrize("shape", [1e4, 1.9e6, 2.1e6, 1e8])
def test_a_narrow_gamma_keeps_its_lower_tail(shape):
    root = math.sqrt(shape)
    t = (sr.gamma(shape=shape, scale=1).from_normal(np.array([-6.0]))[0] - shape) / root

    def mass(low, high):
        def density(t):
            return math.exp((shape - 1) * math.log1p(t / root) - t * root)

        return integrate.quad(density, low, high, epsabs=0)[0]

    assert mass(-15, t) / mass(-15, 15) == pytest.approx(special.ndtr(-6), 1e-4, 0)


@given(st.sampled_from(sorted(FAMILIES)), st.floats(1e-6, 1e9), st.floats(0.005, 0.6))
def test_every_family_has_the_moments_that_it_was_given(family, mean, cov):
    bounds = {"upper": 5 * mean} if family == "beta" else {}
    marginal = FAMILIES[family](mean=mean, cov=cov, **bounds)
    x = marginal.from_normal(NODES)
    assert WEIGHTS @ x == pytest.approx(mean, 1e-7, 0)
    assert math.sqrt(WEIGHTS @ (x - mean) ** 2) == pytest.approx(mean * cov, 1e-5, 0)
    assert (marginal.mean, marginal.std) == pytest.approx((mean, mean * cov), 1e-6, 0)
    far = marginal.from_normal(np.linspace(-60, 60, 241))
    assert np.all(np.diff(far) >= 0) and np.isfinite(far).all()
    z = np.array([-2.0, 0.3, 3.0])
    rise = (marginal.from_normal(z + 1e-4) - marginal.from_normal(z - 1e-4)) / 2e-4
    assert marginal.slope(z) == pytest.approx(rise, 1e-5, 0)


@pytest.mark.parametrize("family", FAMILIES)
def test_extreme_numbers_give_a_distribution_or_a_refusal(family):
    sizes = (1e-320, 1e-200, 1e-9, 0.3, 1e9, 1e200, 1e308)
    keys = (("mean", "std"), ("shape", "scale"), ("mu_log", "sigma_log"), ("lower", "upper"))
    made = 0
    for first, second in keys:
        for a in sizes:
            for b in sizes:
                try:
                    marginal = FAMILIES[family](**{first: a, second: b})
                except sr.InputError:
                    continue
                made += 1
                assert not np.isnan(marginal.from_normal(np.array([-5.0, 0, 5]))).any(), marginal
    assert made


@pytest.mark.parametrize(
    ("family", "keys", "cause"),
    [
        ("normal", {"mean": 1, "std": -1}, "'std' must be above 0"),
        ("normal", {"mean": 1, "std": math.nan}, "'std' must be a finite"),
        ("lognormal", {"mean": 0, "std": 1}, "'mean' of lognormal must be above 0"),
        ("normal", {"mean": 1, "std": 1, "cov": 1}, "'std' or 'cov', not both"),
        ("normal", {"mean": 0, "cov": 0.1}, "'cov' says nothing"),
        ("normal", {"mean": 1, "sdt": 1}, "'sdt'. Did you mean 'std'"),
        ("normal", {"mean": 1, "sigma": 1}, "Did you mean 'std'"),
        ("lognormal", {"mu": 1, "sigma": 1}, "'mean' or 'mu_log'"),
        ("uniform", {"min": 0, "upper": 1}, "Did you mean 'lower'"),
        ("uniform", {"lower": 2, "upper": 1}, "must be under"),
        ("gumbel", {"mean": 1, "scale": 1}, "not both 'mean' and 'scale'"),
        ("weibull", {"shape": 2}, "needs 'scale'"),
        ("beta", {"mean": 0.5, "std": 0.6}, "No beta"),
        ("exponential", {"rate": 1, "scale": 1}, "not both"),
        ("normal", {"mean": 1, "std": 1, "size": 0}, "'size'"),
    ],
)
def test_bad_parameters_are_named(family, keys, cause):
    with pytest.raises(sr.InputError, match=cause):
        FAMILIES[family](**keys)


def test_parameters_need_their_names():
    with pytest.raises(sr.InputError, match="by name"):
        sr.normal(0, 1)


def test_cov_uses_the_size_of_a_negative_mean():
    assert sr.normal(mean=-20, cov=0.1).std == 2
