"""The steel plate with a hole of Uribe et al., section 5.3: a load and a random modulus field.

The stress is read at a Gauss point in a steep gradient, so pf belongs to the mesh as much as to
the plate. The paper does not give its mesh. The default one here has a first ring chosen to give
the paper's pf, so their agreement confirms nothing.
"""

import math
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import special

from surrel._checks import check_count
from surrel._types import Array
from surrel.catalog.entry import Entry
from surrel.catalog.plate_mesh import SIDE
from surrel.catalog.plate_solver import FIRST_RING, RINGS, SECTORS, Plate
from surrel.errors import InputError
from surrel.problem.families import normal
from surrel.problem.fields import lognormal_field
from surrel.problem.problem import Problem

__all__ = ["Plate", "entries", "problem", "reference"]

# In MPa.
_STRENGTH, _PULL = 320.0, normal(mean=60, std=12)

# The functions below carry only the mesh's three numbers, so they travel cheaply to a worker.
_plate = lru_cache(maxsize=2)(Plate)
_Mesh = tuple[int, int, float]


def _margin(mesh: _Mesh, q: float, E: Array) -> float:
    return _STRENGTH - _plate(*mesh).stress(q, E)


def _gradient(mesh: _Mesh, q: float, E: Array) -> dict[str, Any]:
    by_pull, by_moduli = _plate(*mesh).slopes(q, E)
    return {"q": -by_pull, "E": -by_moduli}


def problem(
    *, terms: int = 868, sectors: int = SECTORS, rings: int = RINGS, first_ring: float = FIRST_RING
) -> Problem:
    """The plate with its adjoint gradient, on any mesh of `Plate`. It needs scikit-fem.

    Parameters
    ----------
    terms
        The number of Karhunen-Loeve terms of the modulus.
    sectors, rings, first_ring
        The mesh, as for `Plate`.

    Returns
    -------
    Problem
        Its variables are the pull `q` and the modulus `E` at the Gauss points, both in MPa.

    Raises
    ------
    InputError
        If an argument is out of its range.
    """
    mesh = (sectors, rings, first_ring)
    modulus = lognormal_field(
        mean=2e5,
        std=3e4,
        points=Plate(*mesh).points,
        length=0.04,
        terms=terms,
        domain=[(0, SIDE), (0, SIDE)],
        nodes=100,
    )
    variables = {"q": _PULL, "E": modulus}
    return Problem(variables, partial(_margin, mesh), gradient=partial(_gradient, mesh))


def reference(plate: Problem, *, pairs: int = 1000, rng: int = 0) -> tuple[float, float]:
    """pf of a plate, computed in a way that none of the methods uses.

    The stress is K q, where the concentration factor K depends on the field alone. So the pull can
    be integrated exactly: pf = E[Phi((60 - 320 / K) / 12)]. This mean over the field is found by
    importance sampling, centred where its integrand is largest.

    Parameters
    ----------
    plate
        A problem from `problem`.
    pairs, rng
        The number of antithetic pairs of points, at two solves each; and their seed.

    Returns
    -------
    pf, cov : float

    Raises
    ------
    InputError
        If the problem is not one from `problem`, or an argument is out of its range.
    """
    from scipy.optimize import minimize

    margin: Any = getattr(plate, "limit_state", None)
    if getattr(margin, "func", None) is not _margin:
        raise InputError("The reference is only for a problem from surrel.catalog.plate.problem.")
    check_count("pairs", pairs, least=2)
    generator = np.random.default_rng(check_count("rng", rng, least=0))
    solver, field = _plate(*margin.args[0]), plate.variables["E"]

    def reserve(concentration: float) -> float:
        return (_STRENGTH / concentration - _PULL.mean) / _PULL.std

    def cost(z: Array) -> tuple[float, Array]:
        concentration, slopes = solver.slopes(1.0, field.from_normal(z[None])[0])
        t = reserve(concentration)
        hazard = math.sqrt(2 / math.pi) / special.erfcx(t / math.sqrt(2))
        by_concentration = -hazard * _STRENGTH / (_PULL.std * concentration**2)
        by_z = by_concentration * field.pull_back(z[None], slopes[None])[0]
        return z @ z / 2 - special.log_ndtr(-t), z + by_z

    peak = minimize(cost, np.zeros(field.terms), jac=True, method="L-BFGS-B").x
    means = np.empty(pairs)
    for pair in range(pairs):
        z = peak + np.outer([1, -1], generator.standard_normal(field.terms))
        t = np.array([reserve(solver.stress(1.0, moduli)) for moduli in field.from_normal(z)])
        means[pair] = np.exp(special.log_ndtr(-t) + peak @ peak / 2 - z @ peak).mean()
    return float(means.mean()), float(means.std(ddof=1) / means.mean() / math.sqrt(pairs))


def entries() -> Iterator[Entry]:
    source = "Uribe, Papaioannou, Marzouk and Straub, section 5.3, on the project's own mesh"
    yield Entry("plate", problem, 3.545e-6, source, 3.6e-6)
