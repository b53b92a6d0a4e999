"""The four examples of Li, Li and Xiu (2011), section 5, at each of their thresholds."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

from surrel._types import Array
from surrel.catalog.entry import Entry
from surrel.problem.families import lognormal, normal
from surrel.problem.problem import Problem

_SOURCE = "Li, Li and Xiu 2011, section 5.{}"

_LOGNORMAL_SUM = (
    "X1 + 2*X2 + 2*X3 + X4 - 5*X5 - 5*X6 + offset + 0.001 * (sin(100*X1) + sin(100*X2) "
    "+ sin(100*X3) + sin(100*X4) + sin(100*X5) + sin(100*X6))"
)


def _ode(limit: float) -> Problem:
    """du/dt = -Z u from u(0) = 1 fails when u(1) passes the limit (eq. 5.2 and 5.3)."""
    return Problem({"Z": normal(mean=0, std=1), "limit": limit}, "limit - exp(-Z)")


def _lognormal_sum(offset: float) -> Problem:
    """Equation 5.4. The paper's parameters are the moments of each X, not those of ln X."""
    moments = [(120, 12)] * 4 + [(50, 5), (40, 6)]
    variables = {f"X{i}": lognormal(mean=m, std=s) for i, (m, s) in enumerate(moments, start=1)}
    return Problem({**variables, "offset": offset}, _LOGNORMAL_SUM)


def _ode_system_margin(
    Z1: Array, Z2: Array, Z3: Array, Z4: Array, Z5: Array, limit: float
) -> Array:
    """limit - y2(1) of equation 5.7, in closed form.

    The four states sum to 1, y1 decays on its own, and it drives (y3, y4) through a symmetric
    matrix whose eigenvalues are `centre` plus and minus `radius`.
    """
    decay, skew = Z1 + Z2, (Z4 - Z5) / 2
    centre, radius = -Z3 - (Z4 + Z5) / 2, np.hypot(skew, Z3)
    split = (decay * Z3 + (Z2 - Z1) * skew) / np.maximum(radius, 1e-300)
    slow = (decay + split) * special.exprel(decay + centre + radius)
    fast = (decay - split) * special.exprel(decay + centre - radius)
    return limit - 1 + np.exp(-decay) * (1 + (slow + fast) / 2)


def _ode_system(limit: float) -> Problem:
    rates = {f"Z{i}": normal(mean=1, std=0.1) for i in range(1, 6)}
    return Problem({**rates, "limit": limit}, _ode_system_margin, vectorized=True)


def _cantilever() -> Problem:
    """Section 5.4. The formula has a pole at E = 0, which is 5.8 deviations under the mean."""
    variables = {"E": normal(mean=29e6, std=5e6), "X": normal(mean=700, std=100)}
    constants = {"Y": 500.0, "w": 2.6535, "t": 3.9792, "L": 100.0, "D0": 6.0}
    return Problem(
        {**variables, **constants}, "D0 - 4 * L^3 / (E * w * t) * hypot(Y / t^2, X / w^2)"
    )


def entries() -> Iterator[Entry]:
    for limit, published in ((100, 2.06059e-6), (400, 1.04149e-9), (1000, 2.45457e-12)):
        exact = float(special.ndtr(-math.log(limit)))
        yield Entry(f"ode-{limit}", partial(_ode, limit), exact, _SOURCE.format(1), published)
    for offset, pf, published in (
        (0, 2.071e-6, 2.0250e-6),
        (80, 4.583e-9, 4.58108e-9),
        (160, 6.273e-12, 6.33919e-12),
    ):
        build = partial(_lognormal_sum, offset)
        yield Entry(f"lognormal-sum-{offset}", build, pf, _SOURCE.format(2), published)
    for share, pf, published in (
        (0.5, 2.975e-6, 2.96944e-6),
        (0.523, 8.734e-9, 8.77715e-9),
        (0.55, 1.427e-12, 1.43037e-12),
    ):
        build = partial(_ode_system, share)
        yield Entry(f"ode-system-{share}", build, pf, _SOURCE.format(3), published)
    yield Entry("cantilever", _cantilever, 4.9939e-6, _SOURCE.format(4), 4.97899e-6)
