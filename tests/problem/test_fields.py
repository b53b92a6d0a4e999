import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats
from scipy.spatial.distance import cdist

import surrel as sr
from surrel.problem import karhunen_loeve

LINE = np.linspace(0, 1, 21)
PLANE = np.random.default_rng(0).random((40, 2))
SQUARE = [(0, 1), (0, 1)]
KERNELS = [
    ({"kernel": "exponential"}, lambda r: np.exp(-r)),
    ({"kernel": "Squared_Exponential"}, lambda r: np.exp(-(r**2) / 2)),
    ({"kernel": "Matérn"}, lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)),
    (
        {"kernel": "matern", "smoothness": 1},
        lambda r: 2**0.5 * (r + 1e-12) * special.k1(2**0.5 * (r + 1e-12)),
    ),
]


def field(**options):
    return sr.gaussian_field(**{"mean": 0, "std": 1, "points": LINE, "length": 0.3} | options)


def test_exponential_kernel_has_the_closed_form_modes():
    """Mode k is cos(w x - arctan(c / w)), where w + 2 arctan(w / c) = k pi and c = 1 / length."""
    c, found = 1 / 0.3, field(terms=8)
    for k in range(1, 9):
        w = optimize.brentq(lambda w, k=k: w + 2 * np.arctan(w / c) - k * np.pi, 0, 30)
        value = 2 * c / (w**2 + c**2)
        mode = np.cos(w * (1 - LINE) - np.arctan(c / w)) * np.sqrt(2 * value / (1 + value))
        assert found.shares[k - 1] == pytest.approx(value, rel=1e-3)
        np.testing.assert_allclose(found.modes[:, k - 1], mode, atol=2e-4)


@pytest.mark.parametrize(("kernel", "correlation"), KERNELS)
@pytest.mark.parametrize("length", [(0.5, 0.5), (0.3, 0.8), (0.1, 50)])
def test_the_symmetric_blocks_give_the_plain_eigenproblems_modes(kernel, correlation, length):
    x, weights = special.roots_legendre(16)
    grid = np.stack(np.meshgrid(x, x), axis=-1).reshape(-1, 2) / 2 + 0.5
    roots = np.sqrt(np.outer(weights, weights).ravel() / 4)
    matrix = correlation(cdist(grid / length, grid / length)) * np.outer(roots, roots)
    terms = 12 if kernel["kernel"].startswith("S") else 100
    found = field(points=grid, domain=SQUARE, length=length, nodes=16, terms=terms, **kernel)
    np.testing.assert_allclose(found.shares, np.linalg.eigvalsh(matrix)[::-1][:terms], atol=1e-11)
    vectors = found.modes * roots[:, None]
    np.testing.assert_allclose(vectors.T @ vectors, np.diag(found.shares), atol=1e-10)
    np.testing.assert_allclose(matrix @ vectors, vectors * found.shares, atol=1e-10)


@pytest.mark.parametrize(("kernel", "correlation"), KERNELS)
@pytest.mark.parametrize(("points", "share"), [(LINE[:, None], 0.99), (PLANE, 0.95)])
def test_the_share_decides_the_terms_and_bounds_the_covariance_error(
    kernel, correlation, points, share
):
    found = field(points=points, length=0.6, share=share, **kernel)
    assert found.shares[:-1].sum() < share <= found.share
    missing = correlation(cdist(points, points) / 0.6) - found.modes @ found.modes.T
    assert np.linalg.eigvalsh(missing)[0] > -1e-8
    assert np.diag(missing).mean() < 1.5 * (1 - share)


def test_modes_do_not_depend_on_the_eigensolvers_choices(monkeypatch):
    options = {"points": PLANE, "domain": SQUARE, "terms": 30, "nodes": 20}
    plain, solve, rng = field(**options), karhunen_loeve._largest, np.random.default_rng(1)

    def another_library(matrix, count):
        values, vectors = solve(matrix, count)
        return values * (1 + 1e-13 * rng.normal()), vectors * rng.choice([-1, 1], len(values))

    monkeypatch.setattr(karhunen_loeve, "_largest", another_library)
    assert plain.shares[1] == pytest.approx(plain.shares[2], rel=1e-12)
    for kernel in (None, "squared-exponential"):
        first, second = (field(**options, kernel=kernel).modes for _ in range(2))
        np.testing.assert_allclose(first, second, atol=1e-9)


def test_fewer_terms_are_the_leading_ones():
    few, many = (field(points=PLANE, domain=SQUARE, terms=terms) for terms in (2, 40))
    np.testing.assert_allclose(few.modes, many.modes[:, :2], atol=1e-10)


@given(st.floats(-6, 6), st.floats(-100, 100))
def test_the_unit_and_the_origin_do_not_matter(power, shift):
    unit, options = 10**power, {"terms": 10, "nodes": 12}
    domain = unit * (np.array(SQUARE) + shift)
    moved = field(points=unit * (PLANE + shift), domain=domain, length=0.3 * unit, **options)
    expected = field(points=PLANE, domain=SQUARE, **options)
    np.testing.assert_allclose(moved.modes, expected.modes, atol=1e-8)


def test_a_lognormal_field_has_its_own_moments():
    modulus = sr.lognormal_field(
        mean=200, cov=0.3, points=LINE, length=0.3, kernel="matern", terms=40
    )
    values = modulus.from_normal(np.random.default_rng(2).standard_normal((40_000, 40)))
    np.testing.assert_allclose(values.mean(axis=0), 200, rtol=0.006)
    np.testing.assert_allclose(values.std(axis=0), 60, rtol=0.02)
    assert repr(modulus).startswith("lognormal_field(mean=200, std=60, 21 points, 40 terms")


def test_the_mean_of_a_field_fails_as_its_normal_law_says():
    strength = field(mean=10, std=2, share=0.99)
    exact = stats.norm.cdf(-4 / (2 * np.sqrt(np.exp(-np.abs(LINE - LINE[:, None]) / 0.3).mean())))
    problem = sr.Problem({"R": strength}, lambda R: R.mean(axis=1) - 6, vectorized=True)
    result = sr.estimate(problem, sr.MonteCarlo(target_cov=0.04), rng=1)
    assert problem.dimension == strength.terms
    assert result.pf == pytest.approx(exact, rel=4 * result.cov)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": None}, "one of 'terms' and 'share'"),
        ({"share": 0.9}, "one of 'terms' and 'share'"),
        ({"terms": None, "share": 95}, "between 0 and 1"),
        ({"terms": None, "share": 1 - 1e-15, "kernel": "squared-exponential"}, "smaller 'share'"),
        ({"terms": 10**6}, "over the limit|at most"),
        ({"terms": 1000, "points": np.linspace(0, 1, 60_000)}, "over the limit"),
        ({"terms": 60, "kernel": "squared-exponential"}, "above rounding error"),
        ({"length": None}, "needs 'length'"),
        ({"length": -1}, "'length' must be above 0"),
        ({"length": [1, 2]}, "one an axis"),
        ({"length": 1e-5}, "unit of 'length'"),
        ({"length": 1e-300, "points": PLANE}, "unit of 'length'"),
        ({"lenght": 1}, "Did you mean 'length'"),
        ({"size": 3}, "no parameter 'size'"),
        ({"std": -1}, "'std' must be above 0"),
        ({"kernel": "exponentiel"}, "Did you mean 'exponential'"),
        ({"smoothness": 2}, "belongs to the matern"),
        ({"kernel": "matern", "smoothness": 50}, "between 0.5 and 10"),
        ({"points": PLANE.T}, r"shape \(2, 40\)"),
        ({"points": [0, np.nan]}, "finite numbers"),
        ({"points": [[0, 1], [2]]}, "finite numbers"),
        ({"points": []}, "finite numbers"),
        ({"points": [0.5]}, "Give the 'domain'"),
        ({"domain": (0, 0.5)}, "outside the 'domain'"),
        ({"domain": (1, 0)}, r"must be \(low, high\)"),
        ({"nodes": 11}, "must be even"),
        ({"nodes": 10**6}, "at most"),
        ({"nodes": 4}, "a correlation length apart"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(sr.InputError, match=message):
        field(**{"terms": 5} | options)


def test_a_field_takes_no_correlation():
    variables = {"E": field(terms=3), "q": sr.normal(mean=0, std=1)}
    with pytest.raises(sr.InputError, match="distribution of its own"):
        sr.Problem(variables, "q + E[0]", correlation={("E[0]", "q"): 0.5})
