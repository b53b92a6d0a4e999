"""Where chaospy is exact and quick enough, and the memory of a 1e-12 case at the paper's sizes."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import chaospy
import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

import surrel as sr
from cases.papers import li_li_xiu
from cases.shared import common
from cases.shared.parts import run_parts
from cases.shared.repeats import Rows
from surrel import catalog
from surrel.surrogates.chaos.grids import Grid
from surrel.surrogates.chaos.hermite import Basis, total_degree


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    values = work()
    return time.process_time() - start, values


def working_megabytes(expansion: sr.pce.Expansion, u: np.ndarray) -> float:
    """The most memory in use during a call, but for the points and the values."""
    tracemalloc.start()
    size = expansion(u).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - size) / 1e6


def peak_megabytes(samples: int) -> float:
    """The whole process's peak after the audited hybrid on the 1e-12 case with most variables."""
    name = "lognormal-sum-160"
    method = sr.Hybrid(
        li_li_xiu.surrogate(name, 7),
        samples=samples,
        final_samples=2 * samples,
        elite_fraction=li_li_xiu.ELITE_FRACTION,
    )
    sr.estimate(catalog.get(name).problem, method, rng=1)
    return common.peak_megabytes()


def kernel(quick: bool) -> dict[str, float]:
    count = 100_000 if quick else 1_000_000
    found = {"points": count, "peak MB at 1e-12": peak_megabytes(count // 2)}
    expansion = sr.pce.project(catalog.get("ode-system-0.5").problem, order=5)
    polynomial, u = expansion.to_chaospy(), np.random.default_rng(0).standard_normal((count, 5))
    columns, ours, theirs = np.ascontiguousarray(u.T), [], []
    with threadpool_limits(1):
        for _ in range(3):
            ours.append(timed(lambda: expansion(u)))
            theirs.append(timed(lambda: polynomial(*columns)))
    seconds = [min(seconds for seconds, _ in runs) for runs in (ours, theirs)]
    found |= {
        "surrel seconds": seconds[0],
        "chaospy seconds": seconds[1],
        "speed-up": seconds[1] / seconds[0],
        "largest difference": float(np.abs(ours[0][1] - theirs[0][1]).max()),
        "working MB, a hundredth of the points": working_megabytes(expansion, u[: count // 100]),
        "working MB, all points": working_megabytes(expansion, u),
    }
    common.show("Five variables at order 5", ["figure", "value"], list(found.items()))
    return found


def _normals(dimension: int) -> Any:
    return chaospy.Iid(chaospy.Normal(0, 1), dimension)


def _chaospy_basis(dimension: int, order: int) -> Any:
    options = {"normed": True, "graded": True, "reverse": True}
    return chaospy.generate_expansion(order, _normals(dimension), **options)


def _chaospy_sparse(dimension: int, level: int, rule: str = "gaussian") -> Any:
    return chaospy.generate_quadrature(level, _normals(dimension), rule=rule, sparse=True)


def outer_weights(quick: bool) -> Rows:
    """The largest relative error of a Gauss weight, against scipy's."""
    rows = []
    for level in (20, 30) if quick else (20, 25, 30, 40, 60):
        exact = special.roots_hermitenorm(level + 1)[1] / np.sqrt(2 * np.pi)
        found = {
            "chaospy": chaospy.generate_quadrature(level, _normals(1), rule="gaussian")[1],
            "surrel": Grid(1, level, "tensor", "gauss").weights(),
        }
        rows.append({"level": level} | {k: np.abs(w / exact - 1).max() for k, w in found.items()})
    return rows


def sparse_grids(quick: bool) -> Rows:
    """Nodes and seconds of sparse grids. chaospy's Genz-Keister grids end at level 4."""
    rows = []
    for dimension, level in ((5, 4),) if quick else ((5, 4), (5, 5), (5, 8)):
        gauss, nested = (Grid(dimension, level, "sparse", r) for r in ("gauss", "genz-keister"))
        seconds, (_, weights) = timed(partial(_chaospy_sparse, dimension, level))
        theirs = _chaospy_sparse(dimension, level, "genz_keister_18")[1] if level <= 4 else ()
        rows.append(
            {"dimension": dimension, "level": level, "gauss nodes": gauss.size}
            | {"chaospy's": len(weights), "seconds": timed(gauss.weights)[0]}
            | {"chaospy's seconds": seconds, "nested nodes": nested.size}
            | {"chaospy's nested": len(theirs) or None}
        )
    return rows


def aliasing(quick: bool) -> Rows:
    """The RMS error of a projection of 1 / (1 + |u|^2 / 8), on the same sparse Gauss grid."""

    def g(u: np.ndarray) -> np.ndarray:
        return 1 / (1 + np.square(u).sum(axis=1) / 8)

    u, rows = np.random.default_rng(0).standard_normal((20_000, 2)), []
    for order in (4,) if quick else (4, 8, 12):
        grid, indices = Grid(2, order, "sparse", "gauss"), total_degree(2, order)
        nodes, weights = _chaospy_sparse(2, order)
        theirs = chaospy.fit_quadrature(_chaospy_basis(2, order), nodes, weights, g(nodes.T))
        ours = grid.project(g(grid.nodes)[:, None], indices)[:, 0] @ Basis(indices)(u)
        errors = (np.sqrt(np.mean((fit - g(u)) ** 2)) for fit in (theirs(*u.T), ours))
        rows.append({"order": order} | dict(zip(("chaospy", "surrel"), errors, strict=True)))
    return rows


def basis(quick: bool) -> Rows:
    """The basis at 2,000 points: the largest error, against scipy's polynomials, and seconds."""
    rows = []
    for dimension, order in ((1, 10), (1, 20), (1, 30), (5, 5), (5, 8))[: 1 if quick else None]:
        u = 2 * np.random.default_rng(0).standard_normal((2000, dimension))
        degrees = (indices := total_degree(dimension, order)).astype(int)[:, None, :]
        exact = (special.eval_hermitenorm(degrees, u) / special.factorial(degrees) ** 0.5).prod(2)
        row = {"dimension": dimension, "order": order, "terms": len(indices)}
        for name, work in (
            ("chaospy", partial(_chaospy_basis(dimension, order), *u.T)),
            ("surrel", partial(Basis(indices), u)),
        ):
            seconds, values = timed(work)
            error = (np.abs(values - exact) / np.maximum(np.abs(exact), 1)).max()
            row |= {f"{name} error": error, f"{name} seconds": seconds}
        rows.append(row)
    return rows


if __name__ == "__main__":
    parts = (kernel, outer_weights, sparse_grids, aliasing, basis)
    run_parts("hermite_kernel", __doc__, parts, draw=lambda: None)
