"""A command's steps: the programs that run one after another, each with its arguments."""

import os
import re
from pathlib import PurePath
from typing import Any

from surrel.errors import InputError

_JOINS = {"&&", "||", ";", "&"}
_STREAMS = re.compile(r"\|&?|[12&]?>>?|<|[12]>&[12]")
# For these programs, an argument such as | or > is no mistake: they pass it to a shell, or give it
# a meaning of their own.
_TAKE_MARKS = {"ssh", "cmd", "wsl", "powershell", "pwsh", "find", "expr", "test", "tr"}
_NAMES_A_SEPARATOR = re.compile(r"-[dFst]|--?(sep|delim|field-sep)[\w-]*")
# These solvers read 20 characters of a number, and ignore the rest with no warning.
_NARROW_FIELDS = re.compile(r"(ccx|calculix|abaqus|abq)(\b|[\d_])", re.I)


def texts(name: str, items: Any, example: str) -> list[str]:
    if not isinstance(items, list | tuple):
        raise InputError(f"'{name}' must be a list, such as {example}, not {items!r:.80}.")
    for item in items:
        if not isinstance(item, str | os.PathLike) or "\0" in str(item):
            raise InputError(f"Each item of '{name}' must be text in quotes, not {item!r}.")
    return [os.fspath(item) for item in items]


def read_steps(command: Any) -> list[list[str]]:
    """The steps of a list of lists. A flat list is one step."""
    items = command if isinstance(command, list | tuple) else ()
    nested = [isinstance(item, list | tuple) for item in items]
    if any(nested) and not all(nested):
        raise InputError(
            "In 'command', give each step a list of its own, as in "
            '[["gmsh", "-2", "part.geo"], ["ccx", "part"]].'
        )
    steps = [
        texts("command", step, '["ccx", "beam"]') for step in (items if any(nested) else [command])
    ]
    for step in steps:
        if not step or not step[0]:
            raise InputError("'command' must start with the program to run.")
        _refuse_shell_marks(step)
    return steps


def _refuse_shell_marks(step: list[str]) -> None:
    if PurePath(step[0]).stem.lower() in _TAKE_MARKS:
        return
    for at, argument in enumerate(step[1:], start=1):
        word = argument.strip()
        if word in ("|", ";") and _NAMES_A_SEPARATOR.fullmatch(step[at - 1]):
            continue
        if word in _JOINS:
            parts = [part for part in (step[:at], step[at + 1 :]) if part]
            raise InputError(
                f"'command' has no shell, so '{word}' would go to {step[0]} as an argument. "
                f"Write the steps as a list of lists: {parts!r:.200}."
            )
        if _STREAMS.fullmatch(word):
            raise InputError(
                f"'command' has no shell, so '{word}' would go to {step[0]} as an argument. An "
                "output with no 'file' reads what the steps print. For a pipe or a redirection, "
                'make the step ["sh", "-c", "solver < in.txt > out.txt"].'
            )


def has_narrow_fields(steps: list[list[str]]) -> bool:
    return any(_NARROW_FIELDS.match(PurePath(step[0]).name) for step in steps)
