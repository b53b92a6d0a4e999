"""The user's Python functions, which a study names as `file.py:function`."""

import functools
import os
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from surrel._checks import suggestion
from surrel._files import similar_file
from surrel.errors import InputError
from surrel.evaluation import observation
from surrel.evaluation.user_code import UserCode


class OwnFunction:
    """A function of a study, which runs among that study's modules."""

    def __init__(self, code: UserCode, source: Path | str, name: str, function: Any) -> None:
        functools.update_wrapper(self, function, updated=())
        self.__qualname__ = getattr(function, "__qualname__", type(function).__qualname__)
        self.origin, self.code, self.function = (code, source, name), code, function

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        with self.code.active():
            try:
                return self.function(*arguments, **keywords)
            finally:
                observation.note(self.code.late)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or "function" not in vars(self):
            raise AttributeError(name)
        return getattr(self.function, name)

    def __repr__(self) -> str:
        return repr(self.function)

    def __reduce__(self) -> Any:
        return _loaded_again, self.origin

    def __deepcopy__(self, _: Any) -> "OwnFunction":
        return self


def _loaded_again(code: UserCode, source: Path | str, name: str) -> OwnFunction:
    return OwnFunction(code, source, name, getattr(code.load(source), name))


class Functions:
    """Finds functions that are named as `file.py:function`, and runs each file once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._code: UserCode | None = None

    def find(self, key: str, reference: str) -> Callable[..., Any]:
        place, _, name = reference.strip().rpartition(":")
        place, name = place.strip(), name.strip().removesuffix("()")
        if not place or not name.isidentifier() or "\0" in place:
            raise InputError(f"'{key}' must be written as \"file.py:function\", not {reference!r}.")
        file = Path(os.path.abspath(self._folder / place))
        source: Path | str = place
        if file.suffix.lower() == ".py":
            source = file
            if not os.path.isfile(file):
                raise InputError(
                    f"There is no file {file}. Paths are relative to the study file."
                    + similar_file(file)
                )
        elif os.path.isfile(f"{file}.py"):
            source = Path(f"{file}.py")
        self._code = code = self._code or UserCode()
        try:
            module = code.load(source)
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(source)]
            where = f" at line {lines[-1]}" if lines else ""
            raise InputError(
                f"Loading {place} failed{where}: {type(error).__name__}: {error}"
            ) from error
        function = getattr(module, name, None)
        if not callable(function):
            known = [word for word, item in vars(module).items() if callable(item)]
            raise InputError(f"{place} has no function '{name}'. {suggestion(name, known)}")
        return OwnFunction(code, source, name, function)
