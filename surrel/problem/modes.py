"""The ways of failing that a formula names: each comparison, as it was written."""

import dataclasses
from collections.abc import Iterator

from surrel.problem.formula import Formula, negated
from surrel.problem.syntax import Node, parse
from surrel.problem.system import System

# How tightly each kind of node binds. A part that binds less than its place needs has brackets.
_BINDING = {"or": 0, "and": 1, "not": 2, "compare": 3, "negate": 6, "power": 7}
_SUM, _PRODUCT, _ATOM = 4, 5, 8


def _binding(node: Node) -> int:
    if node.kind == "chain":
        return _SUM if node.value[0] in "+-" else _PRODUCT
    return _BINDING.get(node.kind, _ATOM)


def written(node: Node, least: int = 0) -> str:
    """The node as text that parses to the same node."""
    binding = _binding(node)
    if binding < least:
        return f"({written(node)})"
    if node.kind == "number":
        return repr(node.value).removesuffix(".0").replace("inf", "1e999")
    if node.kind == "name":
        return str(node.value)
    if node.kind == "call":
        return f"{node.value}({', '.join(map(written, node.parts))})"
    if node.kind == "index":
        ends = node.value if isinstance(node.value, tuple) else [node.value]
        index = ":".join("" if end is None else str(end) for end in ends)
        return f"{written(node.parts[0], _ATOM)}[{index}]"
    if node.kind in ("negate", "not"):
        return {"negate": "-", "not": "not "}[node.kind] + written(node.parts[0], binding)
    if node.kind == "power":
        return f"{written(node.parts[0], _ATOM)}^{written(node.parts[1], _BINDING['negate'])}"
    first, *rest = (written(part, binding + 1) for part in node.parts)
    marks = node.value if node.kind == "chain" else [node.value or node.kind] * len(rest)
    return first + "".join(f" {mark} {part}" for mark, part in zip(marks, rest, strict=True))


def _comparisons(node: Node) -> Iterator[Node]:
    if node.kind == "not":
        yield from _comparisons(negated(node.parts[0]))
    elif node.kind == "compare":
        yield node
    else:
        for part in node.parts:
            yield from _comparisons(part)


def _renumbered(system: System, columns: list[int]) -> System:
    parts = (columns[p] if isinstance(p, int) else _renumbered(p, columns) for p in system.parts)
    return dataclasses.replace(system, parts=tuple(parts))


def modes_of(formula: Formula | None) -> dict[str, System]:
    """Each mode by name, as a system of the formula's components.

    `max(a, b) >= c` is one mode of two components. A formula that is a number, such as
    `min(g1, g2)`, has a mode for each component. A limit state that is a function has none.
    """
    if formula is None:
        return {}
    columns = {node: column for column, node in enumerate(formula.comparisons)}
    found = {}
    for node in _comparisons(parse(formula.text)) if formula.is_condition else columns:
        name = written(node)
        if node in columns:
            found[name] = System("or", (columns[node],))
        elif columns.keys() >= set((own := Formula(name)).comparisons):
            found[name] = _renumbered(own.system, [columns[each] for each in own.comparisons])
        else:
            # A very long formula is taken apart only so far, and then its components stand in.
            return {written(each): System("or", (column,)) for each, column in columns.items()}
    return found
