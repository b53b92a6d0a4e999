"""Sees which files a Python model reads and writes, through Python's audit hooks (PEP 578).

Files that compiled code or another process opens are not seen. A change in those is left for the
spot checks to find.
"""

import contextlib
import functools
import hashlib
import importlib.util
import os
import re
import shlex
import shutil
import site
import stat
import sys
import sysconfig
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

Stamp = tuple[int, int] | None

# The stamp of Python code that was loaded into memory. Editing its file does not change it.
FROZEN = (-1, -1)
# A larger file is taken to be data, in which no comments are looked for.
_LARGEST_TEXT = 2**23
# A file that changed within these nanoseconds may change again, and keep its time stamp.
_RECENT = 50_000_000
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/", str(Path(__file__).parents[1]) + "/")
# The usual comments of scripts, CalculiX, SPICE, Nastran, Fortran and Matlab.
_COMMENT = re.compile(
    rb"^[ \t]*(?:#(?!!|include|define|undef|if|else|endif)|\*\*|\*(?=\s)|//|[$%!;](?=\s)).*"
    rb"|[ \t]+(?:#|!)[ \t].*",
    re.MULTILINE,
)


class Reading(NamedTuple):
    """The state of a file at one moment.

    `stamp` is its time and size, and `digest` is the hash of its content. `substance` is the hash
    without what looks like comments and blank lines. A missing file has no stamp, and empty
    digests.
    """

    stamp: Stamp
    digest: str = ""
    substance: str = ""


def stamp_of(path: str) -> Stamp:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return (status.st_mtime_ns, status.st_size) if stat.S_ISREG(status.st_mode) else None


def digests_of(data: bytes) -> tuple[str, str]:
    """The `digest` and the `substance` of a file's content, as in `Reading`."""
    digest = hashlib.sha256(data).hexdigest()
    if len(data) > _LARGEST_TEXT or b"\0" in data:
        return digest, digest
    lines = filter(None, map(bytes.rstrip, _COMMENT.sub(b"", data).splitlines()))
    return digest, hashlib.sha256(b"\n".join(lines)).hexdigest()


def _read(path: str, stamp: tuple[int, int], *_: object) -> Reading:
    try:
        with _aside(), open(path, "rb") as file:
            if stamp[1] <= _LARGEST_TEXT:
                return Reading(stamp, *digests_of(file.read()))
            digest = hashlib.file_digest(file, "sha256").hexdigest()
            return Reading(stamp, digest, digest)
    except OSError:
        return Reading(None)


_read_once = functools.lru_cache(maxsize=4096)(_read)


def reading_of(path: str) -> Reading:
    if (stamp := stamp_of(path)) is None:
        return Reading(None)
    try:
        # Unlike the time stamp, this changes when an old file is copied over a newer one.
        changed = os.stat(path).st_ctime_ns
    except OSError:
        return Reading(None)
    return (_read if time.time_ns() - changed < _RECENT else _read_once)(path, stamp, changed)


@functools.lru_cache(maxsize=4096)
def is_installed(file: str) -> bool:
    """Whether a path is in Python's own library, or in an installed package."""
    roots = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    path = Path(file).resolve()
    if {"site-packages", "dist-packages"} & set(path.parts):
        return True
    return any(path.is_relative_to(Path(root).resolve()) for root in roots)


class Seen(NamedTuple):
    """The files that one call read, as they were then; and those that it wrote."""

    read: dict[str, Reading]
    written: set[str]


class _Call:
    """Collects the files that one call of the model opens."""

    def __init__(self) -> None:
        self.seen = Seen({}, set())
        self._own_folders: tuple[str, ...] = ()

    def _path(self, given: Any, folder: Any = None) -> str | None:
        if not isinstance(given, str | bytes | os.PathLike):
            return None
        path = os.path.abspath(os.path.join(os.fsdecode(folder or ""), os.fsdecode(given)))
        foreign = path.startswith(_SYSTEM + self._own_folders) or "__pycache__" in path
        return None if foreign or is_installed(os.path.dirname(path)) else path

    def _reads(self, path: str | None, *, if_missing: bool) -> None:
        if path is None or path in self.seen.read or path in self.seen.written or path in _WRITTEN:
            return
        reading = reading_of(path)
        if reading.stamp is not None or (if_missing and not os.path.exists(path)):
            self.seen.read[path] = reading

    def _writes(self, path: str | None) -> None:
        if path is not None:
            self.seen.written.add(path)

    def _starts(self, arguments: Any, folder: Any = None) -> None:
        """Another program may read whatever file its command line names."""
        listed = [arguments] if isinstance(arguments, str | bytes | os.PathLike) else arguments
        words = [os.fsdecode(argument) for argument in listed]
        for argument in list(words):
            with contextlib.suppress(ValueError):
                words += shlex.split(argument) if " " in argument else []
        for word in [*words, shutil.which(words[0])]:
            self._reads(self._path(word, folder), if_missing=False)

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
            self._writes(self._path(arguments[0]))
        elif event == "open":
            file = arguments[0]
            if isinstance(file, str) and file.endswith(".pyc"):
                file = importlib.util.source_from_cache(file)
            self._reads(self._path(file), if_missing=arguments[1] is not None)
        elif event == "os.rename":
            self._writes(self._path(arguments[1]))
        elif event == "os.mkdir":
            if (path := self._path(arguments[0])) and not os.path.exists(path):
                self._own_folders += (path + os.sep,)
        elif event == "os.system":
            self._starts(arguments[0])
        else:
            self._starts(arguments[1], arguments[2])


_EVENTS = frozenset({"open", "os.rename", "os.mkdir", "os.system", "subprocess.Popen"})
_LOCAL = threading.local()
# Python files that a study's own code has written in this process.
_WRITTEN: set[str] = set()


def _hook(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _EVENTS:
        return
    if event == "open" and getattr(_LOCAL, "codes", None):
        with contextlib.suppress(TypeError):
            path = os.path.abspath(os.fsdecode(arguments[0]))
            if path.endswith(".py") and arguments[2] & (os.O_WRONLY | os.O_RDWR):
                _WRITTEN.add(path)
    if (call := getattr(_LOCAL, "call", None)) is not None:
        # An error here would be raised in the model.
        with _aside(), contextlib.suppress(Exception):
            call.hear(event, arguments)


@functools.cache
def listen() -> None:
    """Install the audit hook. It can't be removed again, so this waits until it is needed."""
    sys.addaudithook(_hook)


@contextlib.contextmanager
def _aside() -> Iterator[None]:
    """Inside this block, the files that this thread opens are not counted as the model's."""
    call, _LOCAL.call = getattr(_LOCAL, "call", None), None
    try:
        yield
    finally:
        _LOCAL.call = call


@contextlib.contextmanager
def observing() -> Iterator[Seen]:
    """Collect the files that this thread opens inside the block.

    Temporary files, which are gone when the block ends, are left out.
    """
    listen()
    with _aside():
        _LOCAL.call = call = _Call()
        try:
            yield call.seen
        finally:
            read, written = call.seen
            written -= {path for path in written if not os.path.isfile(path)}
            for path, reading in list(read.items()):
                if reading.stamp not in (None, FROZEN) and not os.path.exists(path):
                    del read[path]


def note(readings: dict[str, Reading]) -> None:
    """Add Python files that were loaded earlier to what the present call has read."""
    if readings and (call := getattr(_LOCAL, "call", None)) is not None:
        call.seen.read.update(readings)


def running_codes() -> list[Any]:
    """The `UserCode` objects that are active in this thread, the innermost last."""
    return vars(_LOCAL).setdefault("codes", [])


def is_generated(path: str) -> bool:
    return path in _WRITTEN
