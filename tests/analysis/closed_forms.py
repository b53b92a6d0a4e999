"""Problems whose pf is known as a function of each variable's mean and standard deviation."""

import math

from scipy import integrate, special, stats

import surrel as sr


def _plane(r, s, rho=0.0):
    return special.ndtr((s[0] - r[0]) / math.sqrt(r[1] ** 2 + s[1] ** 2 - 2 * rho * r[1] * s[1]))


def _logs(mean, std):
    variance = math.log1p((std / mean) ** 2)
    return math.log(mean) - variance / 2, math.sqrt(variance)


def _lognormals(r, s, rho):
    a, b = _logs(*r), _logs(*s)
    return _plane(a, b, math.log1p(rho * r[1] / r[0] * s[1] / s[0]) / (a[1] * b[1]))


def _bounds(mean, std):
    return mean - math.sqrt(3) * std, mean + math.sqrt(3) * std


def _uniform_load(r, s, rho=0.0):
    # For a normal and a uniform, the normals' correlation is sqrt(pi / 3) times Pearson's.
    low, high = _bounds(*s)
    link = rho * math.sqrt(math.pi / 3)

    def given(z):
        load = low + (high - low) * special.ndtr(z)
        failing = special.ndtr(((load - r[0]) / r[1] - link * z) / math.sqrt(1 - link**2))
        return failing * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    return integrate.quad(given, -9, 9, epsabs=0, epsrel=1e-11)[0]


def _corner(r, s):
    (low, _), (_, high) = _bounds(*r), _bounds(*s)
    return (high - low) ** 2 / 2 / (12 * r[1] * s[1])


def _exponential_strength(r, s):
    return stats.exponnorm.cdf(s[0] - r[0] + r[1], r[1] / s[1], scale=s[1])


def _gumbel_load(r, s):
    scale = s[1] * math.sqrt(6) / math.pi
    load = stats.gumbel_r(s[0] - 0.5772156649015329 * scale, scale)
    shape = (r[0] / r[1]) ** 2
    nodes, weights = special.roots_genlaguerre(80, shape - 1)
    return weights @ load.sf(nodes * r[0] / shape) / weights.sum()


def _from_scipy(mean, std):
    low, high = _bounds(mean, std)
    return stats.uniform(low, high - low)


# name: (R's family, its moments, S's family, its moments, their correlation, pf of R - S)
CASES = {
    "normals": (sr.normal, (10, 1), sr.normal, (5, 1), 0, _plane),
    "correlated": (sr.normal, (10, 1), sr.normal, (4, 2), 0.6, _plane),
    "lognormals": (sr.lognormal, (10, 2), sr.lognormal, (2, 1.2), 0.5, _lognormals),
    "gumbel": (sr.gamma, (10, 2), sr.gumbel, (2, 0.6), 0, _gumbel_load),
    "uniform": (sr.normal, (10, 1), sr.uniform, (5, 1), 0, _uniform_load),
    "scipy": (sr.normal, (10, 1), _from_scipy, (5, 1), 0, _uniform_load),
    "correlated uniform": (sr.normal, (10, 1), sr.uniform, (5, 1), -0.4, _uniform_load),
    "two uniforms": (sr.uniform, (8.4, 1), sr.uniform, (5, 1), 0, _corner),
    "exponential": (sr.exponential, (10, 2), sr.normal, (5, 1), 0, _exponential_strength),
}


def case(name):
    """The problem, its pf, and dpf by (variable, moment)."""
    make_r, r, make_s, s, rho, exact = CASES[name]
    variables = {"R": make_r(mean=r[0], std=r[1]), "S": make_s(mean=s[0], std=s[1])}
    problem = sr.Problem(variables, "R - S", correlation={("R", "S"): rho})

    def pf(index=0, step=0.0):
        moments = [*r, *s]
        moments[index] += step
        return exact(moments[:2], moments[2:], *([rho] if rho else []))

    keys = [(variable, moment) for variable in "RS" for moment in ("mean", "std")]
    return problem, pf(), {key: (pf(k, 1e-5) - pf(k, -1e-5)) / 2e-5 for k, key in enumerate(keys)}
