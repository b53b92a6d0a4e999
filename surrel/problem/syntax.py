"""The grammar of formulas. Text becomes a tree here; none of it is ever run as Python."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

from surrel.errors import InputError

# Limits that keep parsing quick, and within Python's limit on recursion.
MAX_LENGTH = 200_000
MAX_DEPTH = 50

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?:(?:np|numpy|math)\.(?=pi\b|\w+\s*\())?(?P<name>[^\W\d]\w*)"
    r"|(?P<mark>\*\*|<=|>=|==|!=|&&|\|\||\S))"
)
_SPELLINGS = {
    **{"**": "^", "&": "and", "&&": "and", "|": "or", "||": "or"},
    **{"≤": "<=", "≥": ">=", "−": "-", "×": "*", "·": "*", "≠": "!=", "–": "-"},
    **{"AND": "and", "OR": "or", "NOT": "not"},
}
_HINTS = {
    "=": "Compare with <=, >= or ==.",
    "if": "Write where(condition, a, b).",
    "%": "Write mod(a, b), or a share as a fraction.",
    ",": "Write numbers with a decimal point.",
    "[": "Write a function's arguments without a list, as in min(a, b).",
}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_KEYWORDS = ("and", "or", "not")


@dataclass(frozen=True)
class Node:
    """One step of a formula.

    `kind` is number, name, index, call, negate, power, chain, compare, and, or or not. A chain
    holds a whole run of + and -, or of * and /, so that a long sum makes no deep tree.
    """

    kind: str
    value: Any = None
    parts: tuple["Node", ...] = ()

    @property
    def is_condition(self) -> bool:
        return self.kind in ("compare", *_KEYWORDS)

    def walk(self) -> list["Node"]:
        return [self, *(node for part in self.parts for node in part.walk())]


class _Parser:
    """Recursive descent, from the loosest binding (`or`) to the tightest (an index)."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens: list[tuple[str, str, int]] = []
        for match in _TOKEN.finditer(text):
            kind = str(match.lastgroup)
            word = _SPELLINGS.get(match[kind], match[kind])
            self.tokens.append(("mark" if word in _KEYWORDS else kind, word, match.start(kind)))
        self.tokens.append(("end", "", len(text)))
        self.position = 0
        self.depth = 0

    def refuse(self, cause: str) -> NoReturn:
        at = self.tokens[self.position][2]
        near = " ".join(self.text[max(at - 25, 0) : at + 25].split())
        raise InputError(f'In the formula, at character {at + 1} (near "{near}"): {cause}')

    def unexpected(self, wanted: str) -> NoReturn:
        kind, word, _ = self.tokens[self.position]
        found = "the end" if kind == "end" else f"'{word}'"
        self.refuse(f"expected {wanted}, but found {found}. {_HINTS.get(word, '')}".rstrip())

    def take(self, *marks: str) -> str | None:
        kind, word, _ = self.tokens[self.position]
        if kind != "mark" or word not in marks:
            return None
        self.position += 1
        return word

    def expect(self, mark: str) -> None:
        if not self.take(mark):
            self.unexpected(f"'{mark}'")

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.refuse(f"it is nested more than {MAX_DEPTH} deep.")
        node = rule()
        self.depth -= 1
        return node

    def run(self, rule: Callable[[], Node], *marks: str) -> tuple[list[Node], list[str]]:
        parts, between = [rule()], []
        while mark := self.take(*marks):
            between.append(mark)
            parts.append(rule())
        return parts, between

    def logical(self, word: str, parts: list[Node]) -> Node:
        if len(parts) == 1 and word != "not":
            return parts[0]
        if not all(part.is_condition for part in parts):
            self.refuse(f"'{word}' takes comparisons, such as g1 <= 0, not plain numbers.")
        return Node(word, parts=tuple(parts))

    def either(self) -> Node:
        return self.logical("or", self.run(self.both, "or")[0])

    def both(self) -> Node:
        return self.logical("and", self.run(self.comparison, "and")[0])

    def comparison(self) -> Node:
        if self.take("not"):
            return self.logical("not", [self.nested(self.comparison)])
        sides, marks = self.run(self.sum, *_COMPARISONS)
        links = [Node("compare", mark, (sides[i], sides[i + 1])) for i, mark in enumerate(marks)]
        return self.logical("and", links or sides)

    def sum(self) -> Node:
        parts, marks = self.run(self.product, "+", "-")
        return Node("chain", tuple(marks), tuple(parts)) if marks else parts[0]

    def product(self) -> Node:
        parts, marks = self.run(self.signed, "*", "/")
        return Node("chain", tuple(marks), tuple(parts)) if marks else parts[0]

    def signed(self) -> Node:
        if sign := self.take("-", "+"):
            operand = self.nested(self.signed)
            return Node("negate", parts=(operand,)) if sign == "-" else operand
        base = self.atom()
        if self.take("["):
            base = Node("index", self.subscript(), (base,))
        return Node("power", parts=(base, self.nested(self.signed))) if self.take("^") else base

    def atom(self) -> Node:
        if self.take("("):
            inner = self.nested(self.either)
            self.expect(")")
            return inner
        kind, word, _ = self.tokens[self.position]
        if kind not in ("number", "name"):
            self.unexpected("a number, a name or '('")
        self.position += 1
        if kind == "number":
            return Node("number", float(word))
        if not self.take("("):
            return Node("name", word)
        arguments, _ = self.run(lambda: self.nested(self.either), ",")
        self.expect(")")
        return Node("call", word, tuple(arguments))

    def whole_number(self) -> int | None:
        sign = -1 if self.take("-") else 1
        kind, word, _ = self.tokens[self.position]
        if kind != "number" or not word.isdigit() or len(word) > 9:
            return None if sign > 0 else self.unexpected("a whole number")
        self.position += 1
        return sign * int(word)

    def subscript(self) -> int | tuple[int | None, int | None]:
        start = self.whole_number()
        index = (start, self.whole_number()) if self.take(":") else start
        if index is None:
            self.unexpected("a whole number")
        self.expect("]")
        return index


def parse(text: str) -> Node:
    if len(text) > MAX_LENGTH:
        raise InputError(f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    parser = _Parser(text.strip())
    tree = parser.either()
    if parser.tokens[parser.position][0] != "end":
        parser.unexpected("an operator such as * or +")
    # A chained comparison shares its middle terms, so nesting them doubles the tree each time.
    pending, steps = [tree], 0
    while pending:
        pending += pending.pop().parts
        steps += 1
        if steps > 2 * MAX_LENGTH:
            raise InputError(f"The formula takes more than {2 * MAX_LENGTH:,} steps to work out.")
    return tree
