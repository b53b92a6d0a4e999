"""The user's Python functions, which a study names as `file.py:function`."""

import re
import sys
import traceback
from collections.abc import Callable
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import ModuleType
from typing import Any

from surrel._checks import suggestion
from surrel.errors import InputError
from surrel.study import values

# Modules that a model's file imported from its own folder. Another study may have its own of the
# same name, or they may have been edited since.
_neighbours: set[str] = set()


def _execute(file: Path) -> ModuleType:
    module = ModuleType("_study_" + re.sub(r"\W", "_", file.stem))
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    if str(file.parent) in sys.path:
        sys.path.remove(str(file.parent))
    sys.path.insert(0, str(file.parent))
    invalidate_caches()
    before, setting = set(sys.modules), sys.dont_write_bytecode
    # Cached bytecode would hide an edit made within the same second.
    sys.dont_write_bytecode = True
    try:
        exec(compile(file.read_bytes(), file, "exec"), vars(module))
    finally:
        sys.dont_write_bytecode = setting
        new = set(sys.modules) - before
        _neighbours.update(name for name in new if (file.parent / f"{name}.py").is_file())
    return module


class Functions:
    """Finds the functions of one study, and runs each of its files once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._modules: dict[Path | str, ModuleType] = {}
        while _neighbours:
            sys.modules.pop(_neighbours.pop(), None)

    def find(self, key: str, reference: Any) -> Callable[..., Any]:
        place, _, name = values.text(key, reference).rpartition(":")
        name = name.strip().removesuffix("()")
        if not place or not name.isidentifier():
            raise InputError(f"'{key}' must be written as \"file.py:function\", not {reference!r}.")
        place = reference.rpartition(":")[0]
        module = self._module(key, place)
        function = getattr(module, name, None)
        if not callable(function):
            known = [word for word, item in vars(module).items() if callable(item)]
            raise InputError(f"{place} has no function '{name}'. {suggestion(name, known)}")
        return function

    def _module(self, key: str, place: str) -> ModuleType:
        file = values.path(key, place, self._folder)
        source: Path | str = place.strip()
        if file.suffix.lower() == ".py":
            source = file
            if not file.is_file():
                raise InputError(f"There is no file {file}. Paths are relative to the study file.")
        elif Path(f"{file}.py").is_file():
            source = Path(f"{file}.py")
        if source not in self._modules:
            try:
                loaded = _execute(source) if isinstance(source, Path) else import_module(source)
            except (Exception, SystemExit) as error:
                frames = traceback.extract_tb(error.__traceback__)
                lines = [frame.lineno for frame in frames if frame.filename == str(source)]
                where = f" at line {lines[-1]}" if lines else ""
                raise InputError(
                    f"Loading {place} failed{where}: {type(error).__name__}: {error}"
                ) from error
            self._modules[source] = loaded
        return self._modules[source]
