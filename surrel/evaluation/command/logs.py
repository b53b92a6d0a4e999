"""What a run printed: words that show a failed or a doubtful run, and limits on its size."""

import contextlib
import os
import re
import socket
from collections.abc import Iterable
from pathlib import Path

from surrel.evaluation.command.readers import STDERR, STDOUT
from surrel.evaluation.command.text import Section, decode, line_of

_LOGS = {STDOUT: "standard output", STDERR: "standard error"}
# What solvers print when they give up, and yet exit with status 0.
_ALARMING = re.compile(
    r"\b(abort(ed|ing)?|errors?|fatal|fail(ed|ure)|diverg\w+|singular|nan|too small|"
    r"no convergence|not converge\w*|non-?converge\w*|segmentation|exception)\b",
    re.IGNORECASE,
)
_HARMLESS = re.compile(
    r"\b(0|no|without) (fatal )?(error|failure)s?\b|\b(error|failure)s?\s*[:=]\s*0(?![.\d])"
    # CalculiX says this after each iteration but the last.
    r"|^no convergence$",
    re.IGNORECASE,
)
# The bytes that are kept from each end of a file that has grown past `max_output_mb`.
_KEPT = 500_000


def line_with(folder: Path, pattern: re.Pattern[str]) -> str | None:
    """The first line of either stream that the pattern matches."""
    lines = (Section(folder / log, title).first_line_with(pattern) for log, title in _LOGS.items())
    return next((line for line in lines if line is not None), None)


def alarming_lines(folder: Path, most: int = 5) -> list[str]:
    """The first different lines that suggest that the solver gave up."""
    found: dict[str, None] = {}
    for log, title in _LOGS.items():
        for block in Section(folder / log, title).search(_ALARMING):
            for line in map(line_of, block.matches):
                if _ALARMING.search(_HARMLESS.sub("", line)):
                    found[line] = None
                if len(found) == most:
                    return list(found)
    return list(found)


def too_large(folder: Path, files: Iterable[str], limit: float) -> str | None:
    """The first of the logs and these files that has more than `limit` bytes."""
    for file in (*_LOGS, *files):
        with contextlib.suppress(OSError):
            if os.path.getsize(folder / file) > limit:
                return file
    return None


def title_of(file: str) -> str:
    return f"its {_LOGS[file]}" if file in _LOGS else file


def shorten(path: Path) -> None:
    """Drop the middle of a file, so that the folders of runaway runs don't fill the disk."""
    with contextlib.suppress(OSError), open(path, "r+b") as file:
        if file.seek(0, os.SEEK_END) > 3 * _KEPT and not path.is_symlink():
            file.seek(-_KEPT, os.SEEK_END)
            tail = file.read(_KEPT)
            file.seek(_KEPT)
            file.write(b"\n[surrel left out the middle of this file]\n" + tail)
            file.truncate()


def evidence(folder: Path) -> str:
    """Where a failed run's files are, and the end of what it printed."""
    lines = [f"The run's folder is kept, on {socket.gethostname()}: {folder}"]
    for file, title in _LOGS.items():
        with contextlib.suppress(OSError), open(folder / file, "rb") as log:
            log.seek(max(log.seek(0, os.SEEK_END) - 2000, 0))
            tail = [line for line in decode(log.read()).split("\n") if line.strip()][-12:]
            if tail:
                lines += [f"The end of its {title}:", *(f"  {line}" for line in tail)]
    return "\n".join(lines)
