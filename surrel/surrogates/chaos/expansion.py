"""A Hermite chaos expansion: its values, moments and Sobol indices, and its file."""

import dataclasses
import hashlib
import json
import math
from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surrel._checks import check_count, check_flag, check_number
from surrel._types import Array, Indices
from surrel.errors import InputError
from surrel.surrogates.chaos.hermite import MAX_ORDER, Kernel, distinct_rows
from surrel.surrogates.chaos.inputs import Signature

_FORMAT, _VERSION = "surrel expansion", 1
_MAX_FILE_BYTES = 2**28


class Expansion:
    """A polynomial sum_k c_k psi_k(u) in a problem's independent standard normal variables.

    The functions of `surrel.pce` build one. Expansions on the same variables can be added,
    subtracted and scaled. One of several outputs (the components of a condition, or the states
    of an ODE system) gives arrays with an entry for each, and `expansion[i]` picks one.

    Attributes
    ----------
    indices
        `(terms, dimension)` degrees of the orthonormal Hermite polynomials psi_k.
    coefficients
        `(terms,)`, or `(terms, outputs)`.
    loo_error
        For a regression, the mean squared leave-one-out residual over the variance of the
        values; the largest, where there are several outputs. Otherwise None.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "R - S")
    >>> expansion = sr.pce.project(problem, order=1)
    >>> (expansion - 5)([[0, 0], [1, 0]]).round(6)
    array([10., 13.])
    >>> {name: round(share, 2) for name, share in expansion.sobol().items()}
    {'R': 0.36, 'S': 0.64}
    >>> round(float(expansion.to_chaospy()(1, 0)), 6)
    18.0
    >>> expansion.save("margin.json")
    """

    # Makes `numpy.float64(2) * expansion` come to `__rmul__`.
    __array_ufunc__ = None

    def __init__(
        self,
        inputs: Signature,
        indices: Indices,
        coefficients: Array,
        *,
        calls: int | Mapping[bytes, int] = 0,
        loo_error: float | None = None,
    ) -> None:
        self._inputs, self.loo_error = inputs, loo_error
        self.indices: Indices = np.array(indices, dtype=np.uint8)
        self._table = np.array(coefficients, dtype=float).reshape(len(indices), -1)
        self.indices.flags.writeable = self._table.flags.writeable = False
        self.coefficients = self._table[:, 0] if self.outputs == 1 else self._table
        # Calls are kept for each build, so that a sum of two outputs of one build counts them once.
        if not isinstance(calls, Mapping):
            calls = {hashlib.sha256(self._table.tobytes()).digest(): calls}
        self._builds = dict(calls)

    @property
    def calls(self) -> int:
        """The calls of the true model that built it."""
        return sum(self._builds.values())

    @property
    def labels(self) -> tuple[str, ...]:
        """The name of each standard normal variable."""
        return self._inputs.labels

    @property
    def order(self) -> int:
        """The highest total degree of a term."""
        return int(self.indices.sum(axis=1).max())

    @property
    def terms(self) -> int:
        """The number of terms."""
        return len(self.indices)

    @property
    def outputs(self) -> int:
        """The number of outputs."""
        return self._table.shape[1]

    def _by_output(self, values: Array) -> Any:
        return float(values[0]) if self.outputs == 1 else values

    @property
    def mean(self) -> Any:
        """The mean of each output, from the coefficients."""
        return self._by_output(self._table[~self.indices.any(axis=1)].sum(axis=0))

    @property
    def variance(self) -> Any:
        """The variance of each output, from the coefficients."""
        return self._by_output(np.square(self._table[self.indices.any(axis=1)]).sum(axis=0))

    @property
    def std(self) -> Any:
        """The standard deviation of each output."""
        return self.variance**0.5

    def sobol(self, *, total: bool = False) -> dict[str, Any]:
        """The Sobol indices: each variable's share of the variance.

        Under correlation the shares belong to the independent normals, so a variable's share is
        what it adds to those before it.

        Parameters
        ----------
        total
            Whether a share includes the variable's interactions with the others.

        Returns
        -------
        dict
            The share by the variable's name; an array, where there are several outputs.

        Raises
        ------
        InputError
            If `total` is not True or False.
        """
        check_flag("total", total)
        counted = self.indices > 0
        if not total:
            counted &= counted.sum(axis=1, keepdims=True) == 1
        variance = np.atleast_1d(self.variance)
        shares = counted.T @ np.square(self._table) / np.where(variance > 0, variance, 1)
        return {label: self._by_output(row) for label, row in zip(self.labels, shares, strict=True)}

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel(self.indices, self._table)

    def __call__(self, u: ArrayLike) -> Array:
        """The values at `(n, dimension)` points of standard normal space."""
        points = np.asarray(u)
        if points.dtype.kind not in "fiu" or points.shape[1:] != (len(self.labels),):
            raise InputError(
                f"An expansion takes standard normal points of shape (n, {len(self.labels)}), "
                f"not {points.dtype} of shape {points.shape}."
            )
        values = self._kernel(points)
        return values[:, 0] if self.outputs == 1 else values

    def __getitem__(self, output: int) -> "Expansion":
        column = self._table[:, range(self.outputs)[output]]
        return Expansion(self._inputs, self.indices, column, calls=self._builds)

    def __add__(self, other: "Expansion | float") -> "Expansion":
        if isinstance(other, Real):
            constant = np.full((1, self.outputs), check_number("constant", other))
            other = Expansion(self._inputs, np.zeros_like(self.indices[:1]), constant)
        if not isinstance(other, Expansion):
            return NotImplemented
        self._inputs.check_same(other._inputs)
        if other.outputs != self.outputs:
            raise InputError(
                f"Expansions of {self.outputs} and {other.outputs} outputs cannot be added."
            )
        merged = _merge(
            np.vstack([self.indices, other.indices]), np.vstack([self._table, other._table])
        )
        return Expansion(self._inputs, *merged, calls=self._builds | other._builds)

    def __mul__(self, factor: float) -> "Expansion":
        if not isinstance(factor, Real):
            return NotImplemented
        table = self._table * check_number("factor", factor)
        return Expansion(self._inputs, self.indices, table, calls=self._builds)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Expansion":
        return self * -1

    def __sub__(self, other: "Expansion | float") -> "Expansion":
        return self + -other

    def __rsub__(self, other: float) -> "Expansion":
        return -self + other

    def __truediv__(self, divisor: float) -> "Expansion":
        return self * (1 / divisor)

    def __repr__(self) -> str:
        outputs = f", outputs={self.outputs}" if self.outputs > 1 else ""
        return f"Expansion(order={self.order}, terms={self.terms}{outputs}, calls={self.calls})"

    def to_chaospy(self) -> Any:
        """The same polynomial for chaospy.

        Returns
        -------
        chaospy.ndpoly
            A polynomial in q0, q1, ..., which follow `Iid(Normal(0, 1), dimension)`.
        """
        import chaospy

        size = int(self.indices.max()) + 1
        powers = np.zeros((size, size))
        for degree in range(size):
            scaled = np.eye(degree + 1)[degree] / math.sqrt(math.factorial(degree))
            powers[degree, : degree + 1] = np.polynomial.hermite_e.herme2poly(scaled)
        exponents, table = self.indices, self._table
        for column in np.flatnonzero(self.indices.max(axis=0) > 1):
            factors = powers[exponents[:, column]]
            term, power = np.nonzero(factors)
            exponents = exponents[term]
            exponents[:, column] = power
            exponents, table = _merge(exponents, table[term] * factors[term, power, None])
        return chaospy.ndpoly.from_attributes(
            exponents.astype(int),
            list(table[:, 0] if self.outputs == 1 else table),
            names=tuple(f"q{column}" for column in range(len(self.labels))),
            retain_names=True,
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write a JSON file that `surrel.pce.load` reads back exactly.

        Parameters
        ----------
        path
            The file to write. An existing one is replaced.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        record = {
            "format": _FORMAT,
            "format_version": _VERSION,
            "calls": self.calls,
            "loo_error": self.loo_error,
            **dataclasses.asdict(self._inputs),
            "indices": self.indices.tolist(),
            "coefficients": self._table.tolist(),
        }
        try:
            Path(path).write_text(json.dumps(record, separators=(",", ":")), encoding="utf-8")
        except OSError as error:
            raise InputError(f"The expansion can't be saved to '{path}': {error}") from None


def _merge(indices: Indices, table: Array) -> tuple[Indices, Array]:
    """Add up the coefficients of equal terms."""
    distinct, inverse = distinct_rows(indices)
    total = np.zeros((len(distinct), table.shape[1]))
    np.add.at(total, inverse, table)
    return distinct, total


def load(path: str | PathLike[str]) -> Expansion:
    """Read a file that `Expansion.save` wrote. It is plain data: nothing in it is run.

    Parameters
    ----------
    path
        The JSON file.

    Returns
    -------
    Expansion
        The same expansion, to the last digit.

    Raises
    ------
    InputError
        If the file is missing or damaged, or has a newer format.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "R - S")
    >>> sr.pce.project(problem, order=2).save("margin.json")
    >>> sr.pce.load("margin.json")
    Expansion(order=2, terms=6, calls=9)
    """
    try:
        if Path(path).stat().st_size > _MAX_FILE_BYTES:
            raise ValueError(f"it is larger than {_MAX_FILE_BYTES >> 20} MB")
        record = json.loads(Path(path).read_bytes())
        if not isinstance(record, dict) or record.get("format") != _FORMAT:
            raise ValueError("it was not written by Expansion.save")
        if record["format_version"] != _VERSION:
            raise ValueError(
                f"it has format version {record['format_version']}, and this surrel reads "
                f"version {_VERSION}"
            )
        return _from_record(record)
    except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"'{path}' can't be read as an expansion: {cause.rstrip('.')}.") from None


def _from_record(record: dict[str, Any]) -> Expansion:
    values, constants = (
        {name: [float(x) for x in numbers] for name, numbers in record[key].items()}
        for key in ("values", "constants")
    )
    inputs = Signature(tuple(map(str, record["labels"])), values, constants)
    indices, table = np.array(record["indices"]), np.array(record["coefficients"], dtype=float)
    if table.ndim != 2 or not table.size or indices.shape != (len(table), len(inputs.labels)):
        raise ValueError("its indices, coefficients and labels differ in size")
    if indices.dtype.kind != "i" or indices.min() < 0 or indices.max() > MAX_ORDER:
        raise ValueError(f"its degrees must be whole numbers from 0 to {MAX_ORDER}")
    if len(distinct_rows(indices)[0]) < len(indices):
        raise ValueError("it holds a term twice")
    if not np.isfinite(table).all() or not values or not all(values.values()):
        raise ValueError("it holds an empty value, or one that is not finite")
    error = record["loo_error"]
    return Expansion(
        inputs,
        indices,
        table,
        calls=check_count("calls", record["calls"], least=0),
        loo_error=None if error is None else check_number("loo_error", error, least=0),
    )
