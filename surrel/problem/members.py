"""The limit state, split into the smoothest pieces that its formula shows.

`max(abs(stress)) >= fy` fails when any entry of the vector does, in tension or in compression. Each
of these ways of failing is a member, with the margin `response - threshold`. The response needs a
run of the model. The threshold, which here comes from fy, can be computed at any point without a
run.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from surrel._types import Array, Indices, Mask
from surrel.problem.entries import sole_entries
from surrel.problem.formula import CONSTANTS, Formula, Values, value_of
from surrel.problem.problem import Problem
from surrel.problem.syntax import Node

_LEAST, _GREATEST, _PLAIN = -1, 1, 0
_EXTREMES = {"min": _LEAST, "minimum": _LEAST, "max": _GREATEST, "maximum": _GREATEST}
_RISING: dict[str, Callable[[Array], Array]] = {
    "sqrt": lambda x: np.sqrt(np.maximum(x, 0)),
    "exp": np.exp,
}

Terms = list[tuple[float, Node]]
# A value that is the minimum or the maximum of several pieces: which of the two it is (or
# `_PLAIN`), and the pieces as a `(pieces, n, size)` array.
Pieces = tuple[int, Array]


def _terms(node: Node, sign: float) -> Terms:
    """The node as a sum of terms, each with its sign."""
    if node.kind == "negate":
        return _terms(node.parts[0], -sign)
    if node.kind != "chain" or node.value[0] not in "+-":
        return [(sign, node)]
    signs = [sign, *(sign if mark == "+" else -sign for mark in node.value)]
    return [term for each in zip(node.parts, signs, strict=True) for term in _terms(*each)]


def _whole(pieces: Pieces) -> Array:
    """The value itself, as one piece."""
    kind, values = pieces
    return (np.min if kind == _LEAST else np.max)(values, axis=0, keepdims=True)


def _sum(terms: Terms, values: Values) -> Pieces:
    """The pieces of a sum.

    Only the term with the most pieces is split. To split two terms would need a piece for each
    pair.
    """
    parts = [(int(sign) * k, sign * x) for sign, node in terms for k, x in [_pieces(node, values)]]
    parts.sort(key=lambda part: -len(part[1]))
    return parts[0][0], sum(map(_whole, parts[1:]), parts[0][1])


def _product(node: Node, values: Values) -> Pieces | None:
    """The pieces of a product, or None if it can't be split.

    One factor is split, provided that the product of the others does not change its sign.
    """
    parts = [_pieces(part, values) for part in node.parts]
    marks = ["*", *node.value]
    split = [i for i, part in enumerate(parts) if part[0] and marks[i] == "*"]
    if not split:
        return None
    factor = np.ones((1, 1, 1))
    for i, part in enumerate(parts):
        if i != split[0]:
            factor = factor * _whole(part) if marks[i] == "*" else factor / _whole(part)
    # The median ignores rare points of the other sign, as where a normal resistance is negative.
    signs = np.sign(np.median(np.nan_to_num(factor), axis=1))
    if np.ptp(signs) or not signs.any():
        return None
    return int(signs.flat[0]) * parts[split[0]][0], parts[split[0]][1] * factor


def _call(node: Node, values: Values) -> Pieces | None:
    if node.value not in (*_EXTREMES, *_RISING, "abs", "fabs"):
        return None
    parts = [_pieces(part, values) for part in node.parts]
    if node.value in _RISING:
        return (parts[0][0], _RISING[node.value](parts[0][1])) if parts[0][0] else None
    if node.value not in _EXTREMES:
        return _GREATEST, np.concatenate([_whole(parts[0]), -_whole(parts[0])])
    kind = _EXTREMES[node.value]
    arrays = [_whole(part) if part[0] == -kind else part[1] for part in parts]
    if len(arrays) == 1:
        return kind, arrays[0].transpose(0, 2, 1).reshape(-1, arrays[0].shape[1], 1)
    shape = np.broadcast_shapes(*(array.shape[1:] for array in arrays))
    return kind, np.concatenate([np.broadcast_to(x, (len(x), *shape)) for x in arrays])


def _pieces(node: Node, values: Values) -> Pieces:
    found = None
    if node.kind == "negate" or (node.kind == "chain" and node.value[0] in "+-"):
        found = _sum(_terms(node, 1.0), values)
    elif node.kind in ("chain", "call"):
        found = (_product if node.kind == "chain" else _call)(node, values)
    return found or (_PLAIN, value_of(node, values)[None])


@dataclass(frozen=True)
class MemberValues:
    """All members at some runs. The arrays are `(n, members)`, and NaN where a run gave nothing.

    Attributes
    ----------
    components
        For each member, the component of the limit state that fails when it does.
    """

    responses: Array
    failing: Mask
    components: Indices


class Members:
    """The members of a problem. With `whole`, each component is one, with a threshold of 0.

    `given` names variables that stand for constants, as the parameter of a sweep does.
    """

    def __init__(
        self, problem: Problem, *, whole: bool = False, given: Collection[str] = ()
    ) -> None:
        self._problem, space = problem, problem.space
        self._formula: Formula | None = None if whole else problem.formula
        # The names that need no run. With no model, the formula itself counts as the model, so only
        # its constants are free.
        free = set(space.shapes if problem.model is not None else space.constants) | {*given}
        self._sides: list[tuple[Terms, Terms] | None] = []
        for node in self._formula.comparisons if self._formula else ():
            sign = -1.0 if node.value in (">", ">=") else 1.0
            terms = [*_terms(node.parts[0], sign), *_terms(node.parts[1], -sign)]
            known = [term for term in terms if _names(term[1]) <= free]
            rest = [term for term in terms if not _names(term[1]) <= free]
            self._sides.append((rest, known) if rest and node.value not in ("==", "!=") else None)
        self.varying = [
            column
            for column, sides in enumerate(self._sides)
            if sides and any(not _names(node) <= set(space.constants) for _, node in sides[1])
        ]
        self._median = self._thresholds(np.zeros((1, space.dimension)), range(len(self._sides)))[0]

    def responds_to(self, names: set[str]) -> bool:
        """Whether the formula reads any of these names other than in a threshold."""
        if self._formula is None:
            return True
        both = zip(self._formula.comparisons, self._sides, strict=True)
        terms = (sides[0] if sides else [(1.0, whole)] for whole, sides in both)
        return any(names & _names(node) for each in terms for _, node in each)

    def _values(self, x: Mapping[str, Array], count: int) -> Values:
        assert self._formula is not None
        return self._formula.values(x, self._problem.space.constants, count)

    def _thresholds(self, u: Array, columns: Sequence[int]) -> Array:
        found = np.zeros((len(u), self._problem.component_count))
        values = self._values(self._problem.space.to_physical(u), len(u)) if columns else {}
        for column in columns:
            sides = self._sides[column]
            for sign, node in sides[1] if sides else ():
                with np.errstate(all="ignore"):
                    found[:, column] -= sign * value_of(node, values)[:, 0]
        return np.nan_to_num(found, posinf=1e300, neginf=-1e300)

    @property
    def zeros(self) -> Array:
        """For each component, the response at which the model's own quantity is 0.

        That is not 0, because the threshold at the medians is subtracted from all responses and
        thresholds.
        """
        return -self._median

    def thresholds(self, u: Array) -> Array:
        """`(n, components)`: the response at which each component's members fail."""
        found = self._thresholds(u, self.varying)
        found[:, self.varying] -= self._median[self.varying]
        return found

    def describe(self, component: int, response: float) -> str:
        """Words for a value of a component's response, such as "The output 'flow' is 0"."""
        sides = self._sides[component] if self._sides else None
        value = response + self._median[component]
        if sides is None or self._problem.model is None or len(sides[0]) > 1:
            return "The limit state has one and the same value"
        sign, node = sides[0][0]
        names = ", ".join(sorted(_names(node) - set(self._problem.space.shapes)))
        if node.kind != "name":
            return f"The response from '{names}' has one and the same value"
        return f"The output '{names}' is {sign * value + 0:.6g}"

    def place(self, column: int, score: float) -> str:
        """Words for where one variable has this normal score, such as "v passes 0.0001"."""
        space = self._problem.space
        label = space.labels[column]
        if label not in space.marginals:
            return f"{label} passes {score:.3g} standard deviations"
        return f"{label} passes {space.marginals[label].from_normal(np.array([score]))[0]:.4g}"

    def entries(self, u: Array, outputs: Mapping[str, Array]) -> list[str | None]:
        """For each member, the entry of a vector output that it is, from one run with values."""
        whole = np.ones((1, self._problem.component_count))
        owners = self.table(u, whole, outputs).components
        names: list[str | None] = [None] * len(owners)
        for name in self._formula.names if self._formula else ():
            if name not in outputs or outputs[name].size < 2:
                continue

            def responses(y: Array, name: str = name) -> Array:
                same = {key: np.repeat(x, len(y), axis=0) for key, x in outputs.items()}
                at = np.repeat(u, len(y), axis=0)
                return self.table(at, np.repeat(whole, len(y), axis=0), same | {name: y}).responses

            found = sole_entries(responses, outputs[name].ravel())
            for member in np.flatnonzero(found >= 0) if len(found) == len(owners) else ():
                # All members of one component share an entry only through an extreme of its vector.
                alike = found[owners == owners[member]]
                if len(alike) <= 2 or np.ptp(alike):
                    names[member] = names[member] or f"{name}[{found[member]}]"
        return names

    def table(self, u: Array, components: Array, outputs: Mapping[str, Array]) -> MemberValues:
        """The members at runs that gave these components and outputs."""
        columns = [components[:, [column]] for column in range(components.shape[1])]
        failing, thresholds = [each <= 0 for each in columns], self.thresholds(u)
        values = (
            self._values(self._problem.space.to_physical(u) | dict(outputs), len(u))
            if self._sides
            else {}
        )
        for column, sides in enumerate(self._sides):
            if sides is None or not all(_names(node) <= {*values} for _, node in sides[0]):
                continue
            with np.errstate(all="ignore"):
                pieces = _sum(sides[0], values)
                responses = pieces[1] if pieces[0] == _LEAST else _whole(pieces)
                responses = responses[:, :, 0].T - self._median[column]
                # The member with the least response fails just when its component does, even if
                # rounding says otherwise.
                worst = responses == responses.min(axis=1, keepdims=True)
                failing[column] = failing[column] & (worst | (responses < thresholds[:, [column]]))
            answered = np.isfinite(columns[column])
            failing[column] = np.where(answered, failing[column], columns[column] <= 0)
            columns[column] = np.where(answered, responses, columns[column])
        owners = np.repeat(np.arange(len(columns)), [each.shape[1] for each in columns])
        return MemberValues(np.hstack(columns), np.hstack(failing), owners)


def _names(node: Node) -> set[str]:
    return {part.value for part in node.walk() if part.kind == "name"} - CONSTANTS.keys()
