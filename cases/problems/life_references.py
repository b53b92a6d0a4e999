"""Problems of service life and of updating that are drawn at random, and references for all.

The references use nothing of surrel. In each, one variable is integrated in closed form, and the
others are sampled.
"""

import itertools
import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import interpolate, optimize, special, stats
from scipy.stats import qmc

import surrel as sr
from cases.problems.life_problems import Case
from cases.problems.parametric import gumbel_law
from surrel._types import Array


def _normals(count: int, dimension: int) -> Array:
    return special.ndtri(qmc.Sobol(dimension, rng=1).random(count) * (1 - 2e-12) + 1e-12).T


def _lognormal(mean: float, cov: float) -> stats.rv_continuous:
    spread = math.sqrt(math.log1p(cov**2))
    return stats.lognorm(spread, scale=mean * math.exp(-(spread**2) / 2))


def _values(law: stats.rv_continuous, z: Array) -> Array:
    return law.isf(special.ndtr(-z))


def _paths(times: Array, length: float, count: int, rng: np.random.Generator) -> Array:
    """Of a standard normal process with the kernel exp(-r^2 / 2)."""
    sizes, shapes = np.linalg.eigh(np.exp(-(((times[:, None] - times) / length) ** 2) / 2))
    factor = (shapes * np.sqrt(np.abs(sizes)))[:, sizes > 1e-9]
    return rng.standard_normal((count, factor.shape[1])) @ factor.T


def annual(cumulative: Array, first: int = 1) -> dict[float, float]:
    """From the probabilities of a failure until the end of each year."""
    before = np.append(0, cumulative[:-1])
    return dict(enumerate(((cumulative - before) / (1 - before)).tolist(), first))


def _yearly(log_standing: Array, weights: Array, survived: int) -> Array:
    """The cumulative pf after `survived`, from each life's chance of standing in each year."""
    weights = weights * np.exp(log_standing[:, :survived].sum(axis=1))
    return weights @ -np.expm1(np.cumsum(log_standing[:, survived:], axis=1)) / weights.sum()


def beam_curve(survived: int, *, measured: bool) -> Array:
    z, years = _normals(2**18, 3) * 1.3, np.arange(1, 51)
    R, a = _values(_lognormal(110, 0.1), z[0]), _values(_lognormal(0.003, 0.4), z[1])
    weights = np.exp(-np.sum(z**2, axis=0) * (1 - 1.3**-2) / 2)
    weights *= stats.norm.pdf(30 * a, 0.19, 0.02) if measured else 1
    spare = np.maximum(R[:, None] * (1 - a[:, None] * years), 1) - (30 + 3 * z[2])[:, None]
    return _yearly(np.maximum(gumbel_law(20, 4).logcdf(spare), -700), weights, survived)


def _by_running_maximum(
    demand: Callable[[np.random.Generator], tuple[Array, Array]], law: Callable, per_year: int
) -> Array:
    """`demand` gives weighted lives on a grid that starts at 0, and `law` is the strength's CDF."""
    rng, totals = np.random.default_rng(1), []
    for _ in range(40):
        needs, weights = demand(rng)
        totals.append(weights @ law(np.maximum.accumulate(needs, axis=1)[:, per_year::per_year]))
    return np.mean(totals, axis=0) / len(weights)


def sudret_curve() -> Array:
    times = np.linspace(0, 50, 201)

    def demand(rng: np.random.Generator) -> tuple[Array, Array]:
        return 3 + 0.5 * _paths(times, 10 / math.sqrt(2), 50_000, rng) + times / 100, np.ones(
            50_000
        )

    return _by_running_maximum(demand, stats.norm(5, 0.3).cdf, 4)


def corroding_curve() -> Array:
    """The depth is sampled 2.7 standard deviations lower."""
    times = np.linspace(0, 20, 321)

    def demand(rng: np.random.Generator) -> tuple[Array, Array]:
        z = rng.standard_normal((2, 20_000, 1)) - [[[0]], [[2.7]]]
        b, h = _values(_lognormal(0.2, 0.05), z[0]), _values(_lognormal(0.04, 0.1), z[1])
        force = 3500 + 700 * _paths(times, 1 / math.sqrt(2), 20_000, rng)
        modulus = (b - 1e-4 * times) * (h - 1e-4 * times) ** 2 / 4
        return (1.25 * force + 245312.5 * b * h) / modulus, np.exp(2.7 * z[1, :, 0] + 2.7**2 / 2)

    return _by_running_maximum(demand, _lognormal(240e6, 0.1).cdf, 16)


def drawn_life(seed: int) -> Case:
    """A strength that decays, under a load that is renewed or is a process. pf is 1e-4 to 1e-2."""
    rng = np.random.default_rng([seed, 1])
    end, count, renewed = int(rng.integers(15, 60)), int(rng.integers(1, 6)), rng.random() < 0.5
    decay, power, bend = rng.uniform(0.05, 0.4), rng.uniform(0.5, 2), rng.uniform(0.8, 1.5)
    slopes, cov = rng.normal(0, 0.05, count), rng.uniform(0.1, 0.18)
    length, spread, pf = rng.uniform(1.5, 10), rng.uniform(0.1, 0.2), 10 ** rng.uniform(-4, -2)

    width = math.sqrt(math.log1p(cov**2))

    def factor(x: Array, t: Array) -> Array:
        ageing = decay * np.exp(0.25 * x[..., 0]) * (t / end) ** power
        return np.exp(ageing + x @ slopes + 0.01 * x[..., -1] ** 2)

    def effect(Q: Array) -> Array:
        return 0.5 + np.maximum(Q, 0) ** bend

    def under_renewals(centre: float, size: int) -> Array:
        z = _normals(size, count + 1).T * np.append(np.ones(count), 1.5)
        spare = np.exp(centre + width * z[:, -1:]) / factor(z[:, None, :-1], np.arange(1, end + 1))
        standing = gumbel_law(1, spread).logcdf(np.maximum(spare - 0.5, 0) ** (1 / bend))
        return _yearly(np.maximum(standing, -700), np.exp(-(z[:, -1] ** 2) * (1 - 1.5**-2) / 2), 0)

    @cache
    def peaks(batch: int) -> Array:
        times, lives = np.linspace(0, end, 6 * end + 1), np.random.default_rng(batch)
        Q = 1 + spread * _paths(times, length, 2**13, lives)
        needs = effect(Q) * factor(lives.standard_normal((2**13, 1, count)), times)
        return np.log(np.maximum.accumulate(needs, axis=1)[:, 6::6])

    def under_process(centre: float, size: int) -> Array:
        logs = np.vstack([peaks(batch) for batch in range(size // 2**11)])
        return special.ndtr((logs - centre) / width).mean(axis=0)

    curve = under_renewals if renewed else under_process
    centre = optimize.brentq(lambda c: curve(c, 2**12)[-1] - pf, 0, 4, rtol=1e-3)
    variables = {
        "x": sr.normal(mean=0, std=1, size=count),
        "R": sr.lognormal(mean=math.exp(centre + width**2 / 2), cov=cov),
        "Q": sr.gumbel(mean=1, std=spread, renewed_every=1)
        if renewed
        else sr.normal(mean=1, std=spread, correlation_time=length),
    }

    def model(x: Array, R: Array, Q: Array, t: Array) -> dict[str, Array]:
        return {"use": effect(Q) * factor(x.reshape(len(R), -1), t) / R}

    problem = sr.Problem(variables, "use >= 1", model=model, vectorized=True, time=sr.Time(end))
    cumulative = curve(centre, 2**17)
    return Case(problem, cumulative[-1], None, annual(cumulative))


def drawn_peaks(seed: int) -> Case:
    """A response with one to three peaks within the life, whose heights and times are random."""
    rng = np.random.default_rng([seed, 3])
    count, peaks, end = int(rng.integers(1, 5)), int(rng.integers(1, 4)), 20
    places = end * (np.arange(peaks) + rng.uniform(0.2, 0.8, peaks)) / peaks
    widths, heights = end * rng.uniform(0.06, 0.14, peaks), rng.uniform(0.8, 1.2, peaks)
    rises, shifts = (v / np.linalg.norm(v, axis=0) for v in rng.standard_normal((2, count, peaks)))
    rises, shifts = rises * rng.uniform(0.15, 0.3, peaks), shifts * rng.uniform(0, 0.3, peaks)
    cov, pf = rng.uniform(0.04, 0.1), 10 ** rng.uniform(-5, -3)
    width = math.sqrt(math.log1p(cov**2))

    def response(x: Array, t: Array) -> Array:
        off = (np.asarray(t)[..., None] - places) / widths - x @ shifts
        return 0.5 + np.sum(heights * np.exp(x @ rises - off**2 / 2), axis=-1)

    z = _normals(2**16, count).T * 1.8
    weights = np.exp(-np.sum(z**2, axis=1) * (1 - 1.8**-2) / 2)
    steps = (response(z, t) for t in np.linspace(0, end, 20 * end + 1))
    logs = np.log([y for i, y in enumerate(itertools.accumulate(steps, np.maximum)) if i % 20 == 0])

    def curve(centre: float) -> Array:
        return special.ndtr((logs[1:] - centre) / width) @ weights / weights.sum()

    centre = optimize.brentq(lambda c: curve(c)[-1] - pf, 0, 4, rtol=1e-4)
    variables = {
        "x": sr.normal(mean=0, std=1, size=count),
        "R": sr.lognormal(mean=math.exp(centre + width**2 / 2), cov=cov),
    }

    def model(x: Array, R: Array, t: Array) -> dict[str, Array]:
        return {"use": response(x.reshape(len(R), -1), t) / R}

    problem = sr.Problem(variables, "use >= 1", model=model, vectorized=True, time=sr.Time(end))
    return Case(problem, curve(centre)[-1], None, annual(curve(centre)))


def drawn_update(seed: int) -> Case:
    """A capacity of 2 to 8 variables, with a measurement, a test that was passed, or both."""
    rng = np.random.default_rng([seed, 2])
    count, kind, pf = int(rng.integers(2, 9)), int(rng.integers(3)), 10 ** rng.uniform(-5, -2.5)
    a, b, c = (v / np.linalg.norm(v) for v in rng.standard_normal((3, count)))
    b = rng.uniform(0.3, 0.9) * a + 0.5 * b
    size, bend, error = rng.uniform(0.1, 0.25), rng.uniform(-0.02, 0.02), rng.uniform(0.2, 0.8)

    def outputs(x: Array) -> dict[str, Array]:
        reading = 10 + x @ b + 0.1 * (x @ c) ** 2
        return {"capacity": np.exp(size * (x @ a) + bend * (x @ c) ** 2), "reading": reading}

    z = _normals(2**20, count).T * 1.3
    y, before = outputs(z), np.exp(-np.sum(z**2, axis=1) * (1 - 1.3**-2) / 2)
    value, proof = (
        round(10 + rng.uniform(-1.5, 1.5), 2),
        round(math.exp(size * rng.uniform(-2, 0)), 3),
    )
    seen, after = [], before.copy()
    if kind != 0:
        seen.append(sr.observation(of="reading", value=value, std=error))
        after *= stats.norm.pdf(y["reading"], value, error)
    if kind != 1:
        seen.append(sr.observation(when=f"capacity >= {proof}"))
        after *= y["capacity"] >= proof

    def chance(mean: float, weights: Array) -> float:
        return float(np.average(gumbel_law(mean, 0.2 * mean).sf(y["capacity"]), weights=weights))

    mean = optimize.brentq(lambda m: math.log(chance(m, after) / pf), 0.05, 2, rtol=1e-4)
    variables = {"x": sr.normal(mean=0, std=1, size=count), "S": sr.gumbel(mean=mean, cov=0.2)}
    problem = sr.Problem(variables, "S >= capacity", model=outputs, vectorized=True)
    return Case(problem.replace(observations=seen), chance(mean, after), chance(mean, before))


def frame_curves(problem: sr.Problem) -> tuple[list[Array], float]:
    """The cumulative pf of the frame in existing/, at each stage of its assessment.

    A quintic gives the wind at which a stress is reached. The second value is its largest relative
    error on further runs of the solver.
    """
    powers = [p for p in itertools.product(range(6), repeat=3) if sum(p) <= 5]

    def terms(loss: Array, weight: Array, stress: Array) -> list[Array]:
        x = loss / 7.5 - 1, np.clip(weight / 80e3 - 2.5, -1, 1), np.clip(stress / 170 - 2, -1, 1)
        return [x[0] ** i * x[1] ** j * x[2] ** k for i, j, k in powers]

    box = qmc.scale(qmc.Sobol(3, rng=1).random(512), [0, 120e3, 3e3], [15, 280e3, 65e3])
    fixed = {"jack": problem.variables["jack"]}
    # Past this, the frame has failed by far.
    box = box[box[:, 2] < 70e3 - 3e3 * box[:, 0]]
    given = [{"width": 80 - 2 * x, "depth": 120 - 2 * x, "weight": w, "wind": q} for x, w, q in box]
    stress = np.array([problem.model.run(each | fixed)["stress"] for each in given])
    rows = np.flatnonzero((stress > 170) & (stress < 510))
    matrix, wind = np.array(terms(*box[rows, :2].T, stress[rows])).T, box[rows, 2]
    fitted = np.linalg.lstsq(matrix[30:] / wind[30:, None], np.ones(len(wind) - 30))[0]
    z = _normals(2**17, 3) * 1.3
    share, variance = 0.09 / 0.25, (0.04 / 0.25) ** 2
    total = share * (1 - share) / variance - 1
    rate = _values(stats.beta(share * total, (1 - share) * total, scale=0.25), z[0])
    strength, weight = _values(_lognormal(340, 0.1), z[1]), 200e3 + 20e3 * z[2]
    # In t the limit is a quintic too, so six times give it.
    knots = np.linspace(0, 60, 6)
    limits = [fitted @ terms(rate * t, weight, strength) for t in knots]
    limits = interpolate.barycentric_interpolate(knots, limits, np.arange(1, 61)).T
    standing = np.maximum(gumbel_law(12e3, 2400).logcdf(limits), -700)
    prior = np.exp(-np.sum(z**2, axis=0) * (1 - 1.3**-2) / 2)
    measured = prior * stats.norm.pdf(30 * rate, 5, 0.5)
    stages = (prior, 0), (measured, 30), (measured * (limits[:, 29] > fixed["jack"]), 30)
    error = np.abs(matrix[:30] @ fitted / wind[:30] - 1).max()
    return [_yearly(standing, *stage) for stage in stages], float(error)
