"""From independent standard normals u to the variables' normal scores z, and back."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg

from surrel._checks import check_choice, suggestion
from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.copulas.copula import MAX_GROUP, Copula, Group
from surrel.problem.marginals import Marginal
from surrel.problem.nataf import KINDS, cholesky, normal_pairs, read_correlation

# A copula this near to independence is left out; its generator would divide by 0.
_INDEPENDENT = 1e-12


class Dependence:
    """The correlations and the copulas of a problem.

    Attributes
    ----------
    correlation, correlation_kind, copulas
        The correlations by pair of labels, what kind they are, and the copulas, all as stated.
    members
        The labels that each copula joins.
    correlated, factor
        The columns that correlations and Gaussian copulas join, and their Cholesky factor.
    groups
        The other copulas, each with its columns.
    """

    labels: list[str]
    marginals: Mapping[str, Marginal]

    def _join(self, correlation: Any, kind: str, copulas: Any) -> None:
        check_choice("correlation_kind", kind, KINDS)
        copulas = () if copulas is None else [copulas] if isinstance(copulas, Copula) else copulas
        if not isinstance(copulas, Sequence) or not all(isinstance(c, Copula) for c in copulas):
            raise InputError("'copulas' must be a list of what surrel.copula returns.")
        self.correlation_kind, self.copulas = kind, tuple(copulas)
        self.correlation = read_correlation(correlation, list(self.marginals))
        pairs = normal_pairs(self.correlation, self.marginals, kind)
        taken = {label for pair in pairs for label in pair}
        column = {label: i for i, label in enumerate(self.labels)}
        self.groups: list[Group] = []
        self.members: list[list[str]] = []
        for copula in self.copulas:
            try:
                members = self._members(copula, taken)
                self.members.append(members)
                unlike = copula.parameters.get("theta", np.inf) - (copula.family == "gumbel")
                if copula.family == "gaussian":
                    matrix = copula.matrix(len(members))
                    places = combinations(range(len(members)), 2)
                    pairs |= {(members[i], members[j]): matrix[i, j] for i, j in places}
                elif abs(unlike) > _INDEPENDENT:
                    self.groups.append(Group(copula, [column[label] for label in members]))
            except InputError as error:
                raise InputError(f"The copula on {', '.join(copula.variables)}: {error}") from None
        self.correlated = sorted({column[label] for pair in pairs for label in pair})
        self.factor = cholesky(pairs, [self.labels[i] for i in self.correlated])

    def _members(self, copula: Copula, taken: set[str]) -> list[str]:
        """The labels that a copula joins. They are added to `taken`."""
        members = []
        for name in copula.variables:
            entries = [label for label in self.marginals if label.startswith(f"{name}[")]
            if name not in self.marginals and not entries:
                raise InputError(
                    f"'{name}' is not a random variable with a distribution of its own. "
                    f"{suggestion(name, self.marginals)}"
                )
            members += entries or [name]
        if not 2 <= len(members) <= MAX_GROUP:
            raise InputError(f"it must join from 2 to {MAX_GROUP} variables.")
        for label in members:
            if label in taken:
                raise InputError(
                    f"'{label}' is named twice. A variable takes its dependence from one copula, "
                    "or else from 'correlation'."
                )
            taken.add(label)
        return members

    def correlate(self, u: Array) -> Array:
        """The normal scores `z` that the variables' own maps take, after all dependence."""
        if not self.correlated and not self.groups:
            return u
        z = np.array(u, dtype=float)
        z[:, self.correlated] = u[:, self.correlated] @ self.factor.T
        for group in self.groups:
            z[:, group.columns] = group.forward(z[:, group.columns])
        return z

    def decorrelate(self, z: Array) -> Array:
        """The inverse of `correlate`."""
        u = np.array(z, dtype=float)
        u[:, self.correlated] = self._solve(z[:, self.correlated], "N")
        for group in self.groups:
            u[:, group.columns] = group.backward(u[:, group.columns])
        return u

    def _solve(self, rows: Array, transposed: Any) -> Array:
        options: Any = {"trans": transposed, "lower": True, "check_finite": False}
        return linalg.solve_triangular(self.factor, rows.T, **options).T if rows.size else rows

    def by_independent(self, u: Array, gradient: Array) -> Array:
        """Turn derivatives with respect to `z` into derivatives with respect to `u`."""
        result = np.array(gradient, dtype=float)
        result[:, self.correlated] = result[:, self.correlated] @ self.factor
        for group in self.groups:
            jacobian = group.jacobian(u[:, group.columns])
            result[:, group.columns] = np.einsum("ni,nij->nj", result[:, group.columns], jacobian)
        return result

    def by_scores(self, u: Array, gradient: Array) -> Array:
        """Turn derivatives with respect to `u` into derivatives with respect to `z`.

        Unlike a column of `u`, each column of `z` belongs to one variable alone.
        """
        result = np.array(gradient, dtype=float)
        result[:, self.correlated] = self._solve(result[:, self.correlated], "T")
        for group in self.groups:
            inverse = np.linalg.pinv(group.jacobian(u[:, group.columns]))
            result[:, group.columns] = np.einsum("nj,nji->ni", result[:, group.columns], inverse)
        return result

    def log_density(self, z: Array) -> Array:
        """The logarithm of the joint density of the normal scores, up to an added constant."""
        squares = np.array(z, dtype=float) ** 2
        squares[:, self.correlated] = self._solve(z[:, self.correlated], "N") ** 2
        for group in self.groups:
            squares[:, group.columns] = 0
        parts = (group.log_density(z[:, group.columns]) for group in self.groups)
        return sum(parts, -squares.sum(axis=1) / 2)
