"""Problems with many members, a rare switch, a narrow feature or a hidden branch."""

import numpy as np
from scipy import special, stats

import surrel as sr
from surrel._types import Array
from surrel.catalog import Entry


def _entry(name: str, problem: sr.Problem, pf: float) -> Entry:
    return Entry(name, lambda: problem, float(pf), "closed form or quadrature")


def _normals(size: int) -> dict:
    return {"u": sr.normal(mean=0, std=1, size=size)}


def members(*, as_vector: bool, count: int = 10) -> Entry:
    """Members with three variables each. The model returns them all, or only their maximum."""

    def model(u: Array) -> dict[str, Array]:
        y = np.exp(0.1 * u.reshape(len(u), count, 3).sum(axis=2) / np.sqrt(3))
        return {"y": y if as_vector else y.max(axis=1)}

    condition = "max(y) >= exp(0.45)" if as_vector else "y >= exp(0.45)"
    problem = sr.Problem(_normals(3 * count), condition, model=model, vectorized=True)
    return _entry("members", problem, -np.expm1(count * special.log_ndtr(4.5)))


def mesh(seed: int, size: int = 10_000) -> Entry:
    """The stresses of a mesh in ten variables, with five hot spots that fail in unlike ways.

    Each stress is a lognormal load effect, and both its level and its direction vary smoothly along
    the mesh. The reference samples the half-spaces of all members that carry any probability.
    """
    rng = np.random.default_rng(seed)
    place = np.linspace(0, 1, size)[:, None]
    spots = (np.arange(5) + rng.uniform(0.3, 0.7, 5)) / 5
    nearness = np.exp(-(((place - spots) / 0.004) ** 2))
    normals = np.exp(-(((place - spots) / 0.1) ** 2)) @ rng.standard_normal((5, 10))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    betas = (
        9
        + np.sin(40 * place[:, 0]) * (1 - nearness.sum(axis=1))
        - nearness @ rng.uniform(4.3, 4.7, 5)
    )

    def model(u: Array) -> dict[str, Array]:
        return {"stress": 300 * np.exp(0.08 * (u @ normals.T - betas))}

    near = betas < 7
    each = special.ndtr(-betas[near])
    owners = rng.choice(len(each), 100_000, p=each / each.sum())
    along, normal = -special.ndtri(each[owners] * rng.random(len(owners))), normals[near][owners]
    z = rng.standard_normal(normal.shape)
    u = z + normal * (along + 1e-9 - np.sum(z * normal, axis=1))[:, None]
    holding = np.concatenate(
        [np.sum(part @ normals[near].T >= betas[near], axis=1) for part in np.split(u, 50)]
    )
    problem = sr.Problem(_normals(10), "max(stress) >= 300", model=model, vectorized=True)
    return _entry("mesh", problem, each.sum() * np.mean(1 / holding))


def accident(chance: float, form: str) -> Entry:
    """An accidental load that acts with this chance. Its form is formula, box or discrete."""
    variables = {
        "R": sr.normal(mean=100, std=8),
        "G": sr.normal(mean=50, std=6),
        "A": sr.normal(mean=45, std=10),
        "v": sr.uniform(lower=0, upper=1),
    }
    if form == "discrete":
        variables["v"] = sr.discrete(values=[0, 1], probabilities=[chance, 1 - chance])

    def box(R: Array, G: Array, A: Array, v: Array) -> Array:
        return R - G - np.where(v < chance, A, 0)

    limit_state = f"G + where(v < {chance}, A, 0) >= R" if form == "formula" else box
    pf = (1 - chance) * special.ndtr(-5) + chance * special.ndtr(-5 / np.sqrt(200))
    return _entry("accident", sr.Problem(variables, limit_state, vectorized=form != "formula"), pf)


def narrow(height: float, width: float) -> Entry:
    """A plane with a ridge or a groove that is far too narrow for a few dozen runs to meet."""
    formula = f"3 - u[0] + {height} * exp(-((u[1] - 0.7) / {width})^2)"
    v = np.linspace(-8, 8, 160_001)
    chances = special.ndtr(-3 - height * np.exp(-(((v - 0.7) / width) ** 2)))
    return _entry(
        "narrow", sr.Problem(_normals(2), formula), np.average(chances, weights=stats.norm.pdf(v))
    )


def hidden(dimension: int, *, as_condition: bool = False) -> Entry:
    """A second branch that carries half of pf, and is so steep that g gives no hint of it."""
    steep = f"20 * (4.5 + sum(u[1:]) / sqrt({dimension - 1}))"
    each = special.ndtr(-4.5)
    entry = _entry(
        "hidden",
        sr.Problem(_normals(dimension), f"4.5 - u[0] <= 0 or {steep} <= 0"),
        2 * each - each**2,
    )
    return entry if as_condition else _entry("hidden", entry.black_box(), entry.pf)
