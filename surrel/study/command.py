"""A study's `[model]` table, when the model is an external program."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from surrel.errors import InputError
from surrel.evaluation.command.model import Command
from surrel.evaluation.command.readers import TAKES
from surrel.evaluation.functions import Functions
from surrel.study import values

COMMAND_KEYS = (
    "command",
    "outputs",
    "templates",
    "files",
    "fail_on",
    "timeout",
    "max_output_mb",
    "retries",
    "keep",
    "work_dir",
)


def _pattern(value: Any) -> Any:
    # In double quotes TOML reads the word boundary \b as a backspace.
    return value.replace("\b", "\\b") if isinstance(value, str) else value


def find_function(functions: Functions, key: str, reference: Any) -> Callable[..., Any]:
    """The function of `file.py:function`, whose path may have either kind of slash."""
    values.text(key, reference)
    place, _, name = reference.rpartition(":")
    path = values.path(key, place, Path()) if place.strip() else ""
    return functions.find(key, f"{path}:{name}" if path else reference)


def _output(name: str, entry: Any, functions: Functions) -> Any:
    if not isinstance(entry, dict):
        return _pattern(entry)
    readers: dict[str, Callable[[Any], Any]] = {
        "file": lambda item: str(values.path("file", item, Path())),
        "python": lambda item: find_function(functions, "python", item),
        "take": lambda item: values.spelling(item, TAKES),
        "rows": values.option,
    }
    keys = values.table(entry, f"Output '{name}'")
    return {key: readers.get(key, _pattern)(item) for key, item in keys.items()}


def read_command(keys: dict[str, Any], folder: Path, functions: Functions) -> Command:
    if not isinstance(keys.get("outputs"), dict):
        raise InputError("A model with a 'command' needs a [model.outputs] table.")
    for name in set(keys["outputs"]) & {"fail_on", "on_error"}:
        raise InputError(f"'{name}' belongs under [model], above [model.outputs].")
    outputs = keys["outputs"].items()
    options: dict[str, Any] = {
        "outputs": {name.strip(): _output(name, entry, functions) for name, entry in outputs}
    }
    for key, value in keys.items():
        if key in ("templates", "files"):
            listed = value if isinstance(value, list) else [value]
            options[key] = [str(values.path(key, item, Path())) for item in listed]
        elif key == "work_dir":
            options[key] = str(values.path(key, value, Path()))
        elif key == "fail_on":
            options[key] = _pattern(value)
        elif key in ("timeout", "max_output_mb", "retries", "keep"):
            options[key] = values.option(value)
    return Command(keys["command"], directory=folder, **options)


def concerned(error: InputError, keys: dict[str, Any]) -> tuple[str, ...]:
    """The keys under [model] that lead to the line which an error of `read_command` is about."""
    message, outputs = str(error), keys.get("outputs")
    for name in outputs if isinstance(outputs, dict) else ():
        if message.startswith(f"Output {name.strip()!r}"):
            return "outputs", name
    for key in ("templates", "files"):
        listed = keys.get(key, [])
        for item in listed if isinstance(listed, list) else [listed]:
            if str(item).replace("\\", "/").rpartition("/")[2] in message.partition(" Did you")[0]:
                return (key,)
    return next(((key,) for key in keys if f"'{key}'" in message), ())
