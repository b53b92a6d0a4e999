"""A copula as the user states it, on a group of variables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from surrel._checks import check_choice, check_keys, check_number
from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.copulas.archimedean import Archimedean, Clayton, Frank, Gumbel
from surrel.problem.copulas.student import Student
from surrel.problem.distributions.statement import shown
from surrel.problem.variable import FARTHEST

KINDS = {
    "gaussian": ("rho", "tau"),
    "student": ("rho", "tau", "df"),
    **dict.fromkeys(("gumbel", "clayton", "frank"), ("theta", "tau")),
}
_GENERATORS: dict[str, Any] = {"gumbel": Gumbel, "clayton": Clayton, "frank": Frank}
# The most variables in one copula. The coefficients of the generators' derivatives grow as the
# factorial of their number.
MAX_GROUP = 100
# The maps are constant beyond this many standard deviations, a probability of 1e-89. Within it no
# number overflows, as long as Kendall's tau is at most the second number.
_REACH, _MOST_TAU = 20.0, 0.98
# The step of the central differences that give a copula's Jacobian.
_STEP = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Copula:
    """The dependence within a group of variables, as `surrel.copula` makes it.

    Attributes
    ----------
    family, variables, stated
        As they were given.
    parameters
        `theta`, or `rho` with any `df`.
    """

    family: str
    variables: tuple[str, ...]
    stated: Mapping[str, Any]
    parameters: Mapping[str, Any]

    def matrix(self, size: int) -> Array:
        """The `rho` of a Gaussian or Student copula, as a matrix over `size` variables."""
        rho = self.parameters["rho"]
        if np.ndim(rho) and len(rho) != size:
            raise InputError(f"its matrix has {len(rho)} rows, but it joins {size} variables.")
        matrix = np.array(rho) if np.ndim(rho) else rho + (1 - rho) * np.eye(size)
        if np.linalg.eigvalsh(matrix)[0] < 1e-12:
            raise InputError("its correlations are not positive definite. Weaken some of them.")
        return matrix

    def __repr__(self) -> str:
        terms = ", ".join(f"{key}={shown(value)}" for key, value in self.stated.items())
        return f"{self.family}({terms}) on {', '.join(self.variables)}"


class Group:
    """A copula on some columns of standard normal space. Each is drawn given those before it."""

    def __init__(self, copula: Copula, columns: list[int]) -> None:
        self.copula, self.columns = copula, columns
        self._signs = np.ones(len(columns))
        self._map: Student | Archimedean
        if copula.family == "student":
            factor = np.linalg.cholesky(copula.matrix(len(columns)))
            self._map = Student(copula.parameters["df"], factor)
            return
        theta = copula.parameters["theta"]
        if theta < 0:
            if len(columns) > 2:
                raise InputError("negative dependence is possible for two variables only.")
            self._signs[1] = -1
        self._map = _GENERATORS[copula.family](abs(theta))

    def _through(self, function: Any, points: Array, reach: float) -> Array:
        with np.errstate(all="ignore"):
            mapped = function(np.clip(points * self._signs, -reach, reach))
        return np.clip(mapped, -FARTHEST, FARTHEST) * self._signs

    def forward(self, u: Array) -> Array:
        """The normal scores of the group's variables, from its own columns of `u`."""
        return self._through(self._map.forward, u, _REACH)

    def backward(self, z: Array) -> Array:
        return self._through(self._map.backward, z, FARTHEST)

    def jacobian(self, u: Array) -> Array:
        """dz_i/du_j as `(n, i, j)`. It is lower triangular."""
        shifts = _STEP * np.eye(u.shape[1])
        rises = [self.forward(u + shift) - self.forward(u - shift) for shift in shifts]
        return np.stack(rises, axis=2) / (2 * _STEP)

    def log_density(self, z: Array) -> Array:
        """The logarithm of the joint density of the normal scores, up to an added constant."""
        u, shifts = self.backward(z), _STEP * np.eye(z.shape[1])
        rises = [(self.backward(z + h) - self.backward(z - h))[:, k] for k, h in enumerate(shifts)]
        return np.log(np.maximum(rises, 1e-300)).sum(axis=0) - (u**2).sum(axis=1) / 2

    def descent(self, z: Array) -> Array:
        """Minus the gradient of `log_density`, by central differences."""
        shifts = 10 * _STEP * np.eye(z.shape[1])
        drops = [self.log_density(z - shift) - self.log_density(z + shift) for shift in shifts]
        return np.column_stack(drops) / (20 * _STEP)


def _frank_tau(theta: float) -> float:
    if theta < 0.01:
        return theta / 9 - theta**3 / 900
    rest = -math.expm1(-theta)
    debye = (math.pi**2 / 6 + theta * math.log(rest) - special.spence(rest)) / theta
    return 1 - 4 * (1 - debye) / theta


def _theta(family: str, key: str, value: Any) -> float:
    from scipy.optimize import brentq

    def of_tau(tau: float) -> float:
        if family == "frank":
            size = brentq(lambda theta: _frank_tau(theta) - abs(tau), 0, 1e3, xtol=1e-14)
            return math.copysign(size, tau)
        return 1 / (1 - tau) if family == "gumbel" else 2 * tau / (1 - tau)

    value = check_number(key, value)
    low, high = -_MOST_TAU if family == "frank" else 0.0, _MOST_TAU
    if key == "theta":
        low, high = round(of_tau(low)), round(of_tau(high))
    if not low <= value <= high:
        advice = " For negative dependence, use frank, gaussian or student." * (value < low >= 0)
        raise InputError(
            f"'{key}' of a {family} copula must lie between {low:g} and {high:g}, "
            f"not {value:g}.{advice}"
        )
    return value if key == "theta" else of_tau(value)


def _rho(key: str, value: Any) -> Any:
    """One correlation for every pair, or a matrix."""
    if isinstance(value, str) or not np.iterable(value):
        numbers = others = np.array(check_number(key, value))
    else:
        try:
            numbers = np.array(value, dtype=float)
        except (TypeError, ValueError):
            numbers = np.empty(0)
        square = numbers.ndim == 2 and len(numbers) == numbers.shape[1]
        if not (square and np.allclose(numbers, numbers.T) and np.allclose(np.diag(numbers), 1)):
            raise InputError(
                f"'{key}' must be a number, or a symmetric matrix with a diagonal of 1."
            )
        others = numbers[~np.eye(len(numbers), dtype=bool)]
    if (np.abs(others) >= 1).any():
        raise InputError(f"'{key}' must be above -1 and under 1.")
    return (np.sin(np.pi / 2 * numbers) if key == "tau" else numbers).tolist()


def copula(family: str, variables: Sequence[str], **parameters: Any) -> Copula:
    """The dependence within a group of variables, for the `copulas` of a `Problem`.

    The variables keep their own distributions.

    Parameters
    ----------
    family
        "gumbel" makes high values occur together, "clayton" low ones, and "student" both.
        "gaussian" and "frank" have no such dependence in the far tails.
    variables
        Two names or more. A name may be an entry such as "x[0]", or a whole vector.
    theta
        The parameter of a Gumbel (1 or more), Clayton (0 or more) or Frank copula.
    rho
        The correlation of a Gaussian or Student copula: one for all pairs, or a matrix.
    tau
        Kendall's rank correlation, in place of `theta` or `rho`.
    **parameters
        These three, and `df`: the degrees of freedom of a Student copula, 1 or more.

    Returns
    -------
    Copula

    Raises
    ------
    InputError
        If a parameter is missing, unknown or out of its range.

    Examples
    --------
    >>> sr.copula("gumbel", ["Q", "S"], tau=0.5).parameters
    {'theta': 2.0}
    """
    check_choice("copula", family, KINDS)
    given = {key: value for key, value in parameters.items() if value is not None}
    check_keys(given, KINDS[family], f"A {family} copula", "parameter")
    names = tuple(variables) if np.iterable(variables) and not isinstance(variables, str) else ()
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError('A copula\'s \'variables\' must be a list of names, as in ["Q", "S"].')
    own = KINDS[family][0]
    if (own in given) == ("tau" in given):
        raise InputError(f"A {family} copula needs one of '{own}' and Kendall's 'tau'.")
    key = own if own in given else "tau"
    found = {own: _rho(key, given[key]) if own == "rho" else _theta(family, key, given[key])}
    if family == "student":
        if "df" not in given:
            raise InputError("A student copula needs 'df', its degrees of freedom.")
        found["df"] = check_number("df", given["df"], least=1)
    return Copula(family, names, given, found)
