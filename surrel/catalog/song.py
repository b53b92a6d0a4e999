"""The examples of Song's lecture notes on cross-entropy sampling (Seoul National University).

The notes print few of the limit states in full. Each entry's source says what was reconstructed.
"""

from collections.abc import Iterator
from functools import partial

from scipy import special

from surrel.catalog.entry import Entry
from surrel.problem.families import normal
from surrel.problem.problem import Problem

_NOTES = "Song, Topics in Structural Reliability, classes 21 and 22"
_PARABOLA = "5 - u2 - 0.5*(u1 - 0.1)**2"


def in_two_normals(limit_state: str) -> Problem:
    """A formula or a condition in the standard normals u1 and u2."""
    return Problem({name: normal(mean=0, std=1) for name in ("u1", "u2")}, limit_state)


def curved(beta: float, curvature: float, dimension: int = 5) -> Problem:
    """A paraboloid at distance `beta`, with one curvature in every direction."""
    variables = {"u": normal(mean=0, std=1, size=dimension), "b": beta, "kappa": curvature}
    return Problem(variables, "b - u[-1] + kappa/2*sum(u[:-1]**2)")


def two_planes(dimension: int = 300, beta: float = 3.5) -> Problem:
    """Two opposite planes in series; pf is 2 Phi(-beta)."""
    variables = {"u": normal(mean=0, std=1, size=dimension), "b": beta * dimension**0.5}
    return Problem(variables, "b - sum(u) <= 0 or b + sum(u) <= 0")


def _general_system() -> Problem:
    """A cantilever held by a brittle bar, with three ways to fail."""
    variables = {
        "M": normal(mean=1000, std=300),
        "T": normal(mean=110, std=20),
        "X": normal(mean=150, std=30),
        "L": 5,
    }
    return Problem(
        variables,
        "(T <= 5*X/16 and M <= L*X) or (M <= 3*L*X/8 and (M <= L*X/3 or M + 2*L*T <= L*X))",
    )


def entries() -> Iterator[Entry]:
    # name: limit state, checked pf, the notes' most precise Monte Carlo value, origin
    planar = {
        "parabola": (_PARABOLA, 3.01631e-3, 3.06e-3, "after Der Kiureghian and Dakessian 1998"),
        "noisy": (
            f"{_PARABOLA} + 0.001*(sin(100*u1) + sin(100*u2))",
            3.01631e-3,
            3.07e-3,
            "the parabola with noise",
        ),
        "competing": (
            "5 - u2 - 0.1*u1**2",
            8.67099e-7,
            None,
            "competing design points; the parameters are surrel's, as none are printed",
        ),
        "parallel": (
            "u1**2 - 8*u2 + 16 <= 0 and -16*u1 + u2**2 + 32 <= 0",
            6.23979e-6,
            6.29e-6,
            "after Melchers and Ahammed 2001; reconstructed from its pf",
        ),
        "series": (
            "3 + 0.1*(u1 - u2)**2 - (u1 + u2)/sqrt(2) <= 0"
            " or 3 + 0.1*(u1 - u2)**2 + (u1 + u2)/sqrt(2) <= 0"
            " or u1 - u2 + 7/sqrt(2) <= 0 or u2 - u1 + 7/sqrt(2) <= 0",
            2.22280e-3,
            2.16e-3,
            "after Waarts 2000",
        ),
    }
    for name, (formula, pf, published, origin) in planar.items():
        build = partial(in_two_normals, formula)
        yield Entry(f"song-{name}", build, pf, f"{_NOTES}; {origin}", published)
    source = f"{_NOTES}; after Song and Der Kiureghian 2003, reconstructed"
    yield Entry("song-general", _general_system, 7.74855e-3, source, 7.82e-3)
    source = f"{_NOTES}; after Engelund and Rackwitz 1993, with beta inferred"
    for name, beta, curvature, pf, published in (
        ("convex", 2, 1.154, 1.32486e-3, 1.30e-3),
        ("flat", 3, 0, 1.34990e-3, 1.39e-3),
        ("concave", 4, -0.291, 1.31542e-3, 1.31e-3),
    ):
        yield Entry(f"song-{name}", partial(curved, beta, curvature), pf, source, published)
    source = f"{_NOTES}; after Wang and Song 2016"
    yield Entry("song-two-planes", two_planes, 2 * float(special.ndtr(-3.5)), source)
