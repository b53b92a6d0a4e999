"""Tensor and sparse grids of standard normal space, counted before they are built.

A grid of `level` L resolves every polynomial of total degree L, and so integrates those of
degree 2 L + 1 exactly. chaospy gives the one-dimensional rules, their tensor products and the index
sets. Smolyak's sum of those products is taken here, because a projection without aliasing needs
each product on its own, and chaospy's sparse grid holds only their sum.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from surrel._checks import check_choice, check_count
from surrel._types import Array, Indices
from surrel.errors import InputError
from surrel.surrogates.chaos.hermite import MAX_ENTRIES, distinct_rows, hermite_table, total_degree

# Twice the highest order, which Galerkin needs for a cubic right-hand side.
MAX_LEVEL = 60
# Each node is a run of the model, so a larger grid is almost surely a mistake.
MAX_NODES = 200_000
# chaospy's Gauss weights come from eigenvectors. Up to this level they are right to 1e-13. Past it
# the small outer weights lose their digits, and at level 60 they have none left.
CHAOSPY_LEVEL = 20

# For each nested rule: its nodes, and the highest degree that it resolves.
_GENZ_KEISTER = ((1, 0), (3, 2), (9, 7), (19, 14), (37, 27))


class _Rule(NamedTuple):
    nodes: Array
    weights: Array
    degree: int


def _step(level: int) -> int:
    """Which of the nested rules is the first to resolve that degree."""
    return next(step for step, (_, degree) in enumerate(_GENZ_KEISTER) if degree >= level)


@cache
def _rule(name: str, level: int) -> _Rule:
    """The smallest one-dimensional rule of that name that resolves degree `level`."""
    import chaospy

    if name == "genz-keister":
        [nodes], weights = chaospy.quadrature.genz_keister_18(_step(level))
        # chaospy's tables give a shared node with other last digits, which would run it twice.
        for shared in _rule(name, _GENZ_KEISTER[_step(level) - 1][1]).nodes if level else ():
            nodes[np.argmin(np.abs(nodes - shared))] = shared
        return _Rule(nodes, weights, _GENZ_KEISTER[_step(level)][1])
    if not level:
        return _Rule(np.zeros(1), np.ones(1), 0)
    recurrence = chaospy.Normal(0, 1).ttr(np.arange(level + 1))
    recurrence[1, 0] = 1
    [nodes], [weights] = chaospy.coefficients_to_quadrature(recurrence)
    nodes = (nodes - nodes[::-1]) / 2
    if level > CHAOSPY_LEVEL:
        # Christoffel's formula, w = 1 / sum_k psi_k(x)^2, keeps all digits of a small weight.
        weights = 1 / np.square(hermite_table(nodes, level)).sum(axis=0)
    return _Rule(nodes, weights, level)


def _combinations(lists: list[Any]) -> Any:
    """One row for each choice of an entry from every list. No lists give one empty row."""
    import chaospy

    return chaospy.quadrature.combine(lists) if lists else np.empty((1, 0))


def _times(first: list[int], second: list[int]) -> list[int]:
    """The product of two power series, to as many terms as the first has."""
    return [sum(first[j] * second[k - j] for j in range(k + 1)) for k in range(len(first))]


def _power(series: list[int], exponent: int) -> list[int]:
    if exponent < 2:
        return series if exponent else [1] + [0] * (len(series) - 1)
    half = _power(_times(series, series), exponent // 2)
    return _times(half, series) if exponent % 2 else half


class _Tensor(NamedTuple):
    """One term of Smolyak's sum: `rules` along `columns`, and the origin along the others."""

    factor: int
    columns: Indices
    rules: list[_Rule]


@dataclass(frozen=True)
class Grid:
    dimension: int
    level: int
    kind: str
    rule: str

    @cached_property
    def _fresh(self) -> list[int]:
        """How many new nodes each level adds; 0 where the rule of the level before is enough."""
        if self.rule == "gauss":
            return [1] + [level + level % 2 for level in range(1, self.level + 1)]
        sizes = [_GENZ_KEISTER[_step(level)][0] for level in range(self.level + 1)]
        return np.diff(sizes, prepend=0).tolist()

    @cached_property
    def size(self) -> int:
        """The number of distinct nodes, found without building them."""
        if self.kind == "tensor" or self.dimension == 1:
            return (self.level + 1 if self.rule == "gauss" else sum(self._fresh)) ** self.dimension
        count = sum(_power(self._fresh, self.dimension))
        if self.rule == "gauss":
            # The lowest tensor rules have a factor of 0 in Smolyak's sum. Those of their nodes that
            # have no coordinate of 0 belong to no other rule, and so are not in the grid.
            off_axes = _power([0, *self._fresh[1:]], self.dimension)
            count -= sum(off_axes[: max(self.level - self.dimension + 1, 0)])
        return count

    @property
    def reach(self) -> float:
        """How far out, in standard deviations, any one variable is taken."""
        return float(_rule(self.rule, self.level).nodes.max())

    def _tensors(self) -> Iterator[_Tensor]:
        if self.kind == "tensor":
            rules = [_rule(self.rule, self.level)] * self.dimension
            yield _Tensor(1, np.arange(self.dimension), rules)
            return

        def difference(level: int) -> list[int]:
            step = _rule(self.rule, level).degree + 1 - level
            return [(k == 0) - (k == step) for k in range(self.level + 1)]

        @cache
        def factor(levels: tuple[int, ...]) -> int:
            """The sum of (-1)^|z| over the steps z in {0, 1}^d that stay within the grid."""
            idle = _power(difference(0), self.dimension - len(levels))
            series = reduce(_times, map(difference, levels), idle)
            return sum(series[: self.level - sum(levels) + 1])

        candidates = total_degree(self.dimension, self.level)
        for levels in candidates[np.array(self._fresh, dtype=bool)[candidates].all(axis=1)]:
            columns = np.flatnonzero(levels)
            active = levels[columns].tolist()
            if weight := factor(tuple(sorted(active))):
                yield _Tensor(weight, columns, [_rule(self.rule, level) for level in active])

    @cached_property
    def _layout(self) -> tuple[Array, list[tuple[_Tensor, Indices]]]:
        """The distinct nodes, and for each tensor rule which of them are its own."""
        tensors = list(self._tensors())
        rules = {rule.degree: rule for tensor in tensors for rule in tensor.rules}
        line = np.unique(np.concatenate([[0.0], *(rule.nodes for rule in rules.values())]))
        blocks = []
        for _, columns, own in tensors:
            places = _combinations([np.searchsorted(line, rule.nodes) for rule in own])
            shape = (len(places), self.dimension)
            blocks.append(np.full(shape, np.searchsorted(line, 0), dtype=np.uint16))
            blocks[-1][:, columns] = places
        distinct, inverse = distinct_rows(np.vstack(blocks))
        ends = np.cumsum([len(block) for block in blocks])[:-1]
        return line[distinct], list(zip(tensors, np.split(inverse, ends), strict=True))

    @property
    def nodes(self) -> Array:
        return self._layout[0]

    def weights(self) -> Array:
        total = np.zeros(len(self.nodes))
        for (factor, _, rules), rows in self._layout[1]:
            total[rows] += factor * _combinations([rule.weights for rule in rules]).prod(axis=1)
        return total

    def project(self, values: Array, indices: Indices) -> Array:
        """The `(terms, outputs)` Hermite coefficients of `(nodes, outputs)` values.

        Each tensor rule gives only the coefficients that it resolves. One quadrature over the
        whole sparse grid would let high terms that it cannot integrate spoil the others.
        """
        coefficients = np.zeros((len(indices), values.shape[1]))
        orders = indices.sum(axis=1)
        for (factor, columns, rules), rows in self._layout[1]:
            block = values[rows].T.reshape(-1, *(len(rule.nodes) for rule in rules))
            for nodes, weights, degree in rules:
                block = np.tensordot(block, hermite_table(nodes, degree) * weights, axes=(1, 1))
            own = indices[:, columns]
            resolved = (own.sum(axis=1) == orders) & (own <= [r.degree for r in rules]).all(axis=1)
            coefficients[resolved] += factor * block[(slice(None), *own[resolved].T)].T
        return coefficients


def check_grid(order: int, level: int | None, grid: str, rule: str) -> None:
    check_choice("grid", grid, ("auto", "sparse", "tensor"))
    check_choice("rule", rule, ("auto", "gauss", "genz-keister"))
    if level is not None:
        check_count("level", level, least=order, most=MAX_LEVEL)
    if rule == "genz-keister" and (level or order) > _GENZ_KEISTER[-1][1]:
        raise InputError(
            f"Genz-Keister rules end at level {_GENZ_KEISTER[-1][1]}. Use rule = 'gauss'."
        )


def choose_grid(dimension: int, level: int, grid: str, rule: str) -> Grid:
    """Of the grids that the options allow, the one with the fewest nodes."""
    best = min(
        (
            Grid(dimension, level, kind, name)
            for kind in ("tensor", "sparse")
            for name in ("gauss", "genz-keister")
            if grid in ("auto", kind) and rule in ("auto", name)
            if name == "gauss" or level <= _GENZ_KEISTER[-1][1]
        ),
        key=lambda candidate: candidate.size,
    )
    most = min(MAX_NODES, MAX_ENTRIES // dimension)
    if best.size > most:
        size = f"{best.size:,}" if best.size < 10**15 else f"over 1e{len(str(best.size)) - 1}"
        raise InputError(
            f"A {best.kind} grid of level {level} in {dimension} variables has {size} nodes, and "
            f"the limit is {most:,}. Lower the order or the level, or use a regression."
        )
    return best
