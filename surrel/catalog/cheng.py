"""The examples of Cheng, Papaioannou, Lu, Zhang and Wang (SDIS), section 4."""

from collections.abc import Iterator
from functools import partial

from scipy import special

from surrel.catalog.entry import Entry
from surrel.problem.families import normal
from surrel.problem.problem import Problem

_SOURCE = "Cheng, Papaioannou, Lu, Zhang and Wang (SDIS), example"
_DIMENSIONS = (10, 100, 300, 500, 1000)

_FOUR_BRANCHES = (
    "2 + min(3 + 0.1*(u1 - u2)^2 - (u1 + u2)/sqrt(2), 3 + 0.1*(u1 - u2)^2 + (u1 + u2)/sqrt(2), "
    "u1 - u2 + 6/sqrt(2), u2 - u1 + 6/sqrt(2))"
)
_TWO_REGIONS = "3 + min(3.2 + (u1 + u2)/sqrt(2), 2.5 + 0.1*(u1 - u2)^2 - (u1 + u2)/sqrt(2))"


def _in_the_plane(formula: str) -> Problem:
    return Problem({"u1": normal(mean=0, std=1), "u2": normal(mean=0, std=1)}, formula)


def _oscillator() -> Problem:
    moments = {
        "M": (1, 0.05),
        "c1": (1, 0.1),
        "c2": (0.1, 0.01),
        "r": (0.5, 0.05),
        "F1": (0.3, 0.2),
        "t1": (1, 0.2),
    }
    # Magnified inputs reach a stiffness, or a mass, under zero. Both are held just above it,
    # which changes pf by less than 1e-27.
    stiffness, mass = "max(c1 + c2, 1e-6)", "max(M, 1e-6)"
    return Problem(
        {name: normal(mean=mean, std=std) for name, (mean, std) in moments.items()},
        f"3*r - abs(2*F1/{stiffness} * sin(sqrt({stiffness}/{mass}) * t1/2))",
    )


def _standard(dimension: int, formula: str) -> Problem:
    return Problem({"u": normal(mean=0, std=1, size=dimension)}, formula)


def entries() -> Iterator[Entry]:
    for name, build, pf, example, published in (
        ("four-branches", partial(_in_the_plane, _FOUR_BRANCHES), 1.04628e-5, "4.1", 1.058e-5),
        ("two-regions", partial(_in_the_plane, _TWO_REGIONS), 1.07302e-8, "4.2", 1.10e-8),
        ("oscillator", _oscillator, 6.39203e-6, "4.3", 6.43e-6),
    ):
        yield Entry(f"cheng-{name}", build, pf, f"{_SOURCE} {example}", published)
    # The text of example 4.4 has beta = 4, but its table was run at 3.5.
    for name, formula, pf, example, published in (
        ("plane", "3.5 - sum(u)/sqrt({0})", special.ndtr(-3.5), "4.4", 2.326e-4),
        ("two-planes", "4 - abs(sum(u))/sqrt({0})", 2 * special.ndtr(-4), "4.5", 6.334e-5),
    ):
        for size in _DIMENSIONS:
            problem = partial(_standard, size, formula.format(size))
            yield Entry(
                f"cheng-{name}-{size}", problem, float(pf), f"{_SOURCE} {example}", published
            )
