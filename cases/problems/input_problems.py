"""Small problems for each kind of variable, with their exact pf by quadrature."""

import math
from collections.abc import Callable

import numpy as np
from scipy import integrate, special, stats

import surrel as sr

UNIT = sr.normal(mean=0, std=1)


def _integral(function: Callable[[float], float], low: float, high: float) -> float:
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-9, limit=200)[0]


def _both_high(family: str, **parameters: float) -> sr.Problem:
    copulas = [sr.copula(family, ["a", "b"], **parameters)]
    return sr.Problem({"a": UNIT, "b": UNIT}, "a >= 3.5 and b >= 3.5", copulas=copulas)


def _student() -> float:
    level = stats.t.isf(special.ndtr(-3.5), 4)

    def both(t: float) -> float:
        spread = math.sqrt(0.75 * (4 + t**2) / 5)
        return stats.t.pdf(t, 4) * stats.t.sf((level - t / 2) / spread, 5)

    return _integral(both, level, np.inf)


def _count(dist: object, strength: float) -> float:
    n = np.arange(60)
    return float(dist.pmf(n) @ special.ndtr(n - strength))  # type: ignore[attr-defined]


def _sea(h: float) -> float:
    period = stats.lognorm.sf(300 / h, 0.12, scale=math.exp(1.2 + 0.45 * math.sqrt(h)))
    return stats.weibull_min.pdf(h, 1.5, scale=2.8) * period


def _lognormal(mean: float, cov: float) -> tuple[float, float]:
    """scipy's shape and scale."""
    return math.sqrt(math.log1p(cov**2)), mean / math.sqrt(1 + cov**2)


def _ranked(z: float) -> float:
    r, (sigma, median) = 2 * math.sin(math.pi * 0.6 / 6), _lognormal(2, 0.5)
    needed = stats.genpareto.sf(40 - median * math.exp(sigma * z), 0.55, 1, 0.1)
    return stats.norm.pdf(z) * special.ndtr((r * z + special.ndtri(needed)) / math.sqrt(1 - r**2))


def _fifty_years(z: float) -> float:
    sigma, median = _lognormal(100, 0.1)
    return stats.norm.pdf(z) * stats.gumbel_r.sf(
        median * math.exp(sigma * z), 30 + 5 * math.log(50), 5
    )


def _histogram() -> float:
    bins = ((8, 10, 0.6), (10, 12, 0.3), (12, 16, 0.1))
    return sum(p / (b - a) * _integral(stats.norm(22, 2).cdf, a, b) for a, b, p in bins)


# name: (makes the problem, works out its pf)
PROBLEMS: dict[str, tuple[Callable[[], sr.Problem], Callable[[], float]]] = {
    "student copula": (lambda: _both_high("student", rho=0.5, df=4), _student),
    "gumbel copula": (
        lambda: _both_high("gumbel", theta=2),
        lambda: 1 - 2 * special.ndtr(3.5) + special.ndtr(3.5) ** math.sqrt(2),
    ),
    "table of values": (
        lambda: sr.Problem(
            {"n": sr.discrete(values=[1, 2, 3, 4]), "R": sr.normal(mean=8, std=1)}, "n >= R"
        ),
        lambda: _count(stats.randint(1, 5), 8),
    ),
    "poisson count": (
        lambda: sr.Problem({"n": sr.poisson(mean=2), "R": sr.normal(mean=12, std=1)}, "n >= R"),
        lambda: _count(stats.poisson(2), 12),
    ),
    "truncated load": (
        lambda: sr.Problem(
            {"Q": sr.gumbel(loc=1000, scale=550, truncate=[0, np.inf])}, "Q^0.6 >= 7000^0.6"
        ),
        lambda: stats.gumbel_r.sf(7000, 1000, 550) / stats.gumbel_r.sf(0, 1000, 550),
    ),
    "truncated strength": (
        lambda: sr.Problem({"R": sr.normal(mean=10, std=3, truncate=[0, np.inf])}, "R <= 1"),
        lambda: stats.truncnorm.cdf(1, -10 / 3, np.inf, 10, 3),
    ),
    "largest of 50": (
        lambda: sr.Problem(
            {"Q": sr.gumbel(loc=30, scale=5, largest_of=50), "R": sr.lognormal(mean=100, cov=0.1)},
            "Q >= R",
        ),
        lambda: _integral(_fifty_years, -10, 10),
    ),
    "fractile": (
        lambda: sr.Problem({"fy": sr.lognormal(cov=0.07, fractile=[0.05, 355])}, "fy <= 300"),
        lambda: special.ndtr(special.ndtri(0.05) + math.log(300 / 355) / _lognormal(1, 0.07)[0]),
    ),
    "conditional parameter": (
        lambda: sr.Problem(
            {
                "H": sr.weibull(shape=1.5, scale=2.8),
                "T": sr.lognormal(mu_log="1.2 + 0.45 * sqrt(H)", sigma_log=0.12),
            },
            "H * T >= 300",
        ),
        lambda: _integral(_sea, 1, 60),
    ),
    "rank correlation": (
        lambda: sr.Problem(
            {"a": sr.gpd(shape=0.55, loc=1, scale=0.1), "b": sr.lognormal(mean=2, cov=0.5)},
            "a + b >= 40",
            correlation={("a", "b"): 0.6},
            correlation_kind="spearman",
        ),
        lambda: _integral(_ranked, -8, 9),
    ),
    "shifted lognormal": (
        lambda: sr.Problem({"R": sr.lognormal(mean=30, std=3, loc=20)}, "R <= 23"),
        lambda: stats.lognorm.cdf(23, _lognormal(10, 0.3)[0], 20, _lognormal(10, 0.3)[1]),
    ),
    "histogram": (
        lambda: sr.Problem(
            {
                "S": sr.histogram(edges=[8, 10, 12, 16], counts=[60, 30, 10]),
                "R": sr.normal(mean=22, std=2),
            },
            "S >= R",
        ),
        _histogram,
    ),
}


def black_box(problem: sr.Problem) -> sr.Problem:
    """The same limit state as a function, so that no method can read the formula."""

    def g(**x: np.ndarray) -> np.ndarray:
        return problem.system.margin(problem.components(x, {}))

    return problem.replace(limit_state=g, vectorized=True)
