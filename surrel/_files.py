"""Writing users' files, so that a failure says why and spoils nothing."""

import os
import secrets
from os import PathLike
from pathlib import Path

from surrel.errors import InputError


def check_writable(path: str | PathLike[str]) -> None:
    """Refuse a place that can't be written, before any model run is spent on filling it."""
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"Can't write {file}: it is a folder.")
        if not file.parent.is_dir():
            raise InputError(f"Can't write {file}: there is no folder {file.parent}.")
        if not os.access(file if file.exists() else file.parent, os.W_OK):
            raise InputError(f"Can't write {file}: permission denied.")
    except OSError as error:
        raise InputError(f"Can't write {file}: {error.strerror}.") from None


def write_text(path: str | PathLike[str], text: str) -> None:
    """Write UTF-8. A file that is already there stays whole if the writing fails."""
    check_writable(path)
    file = Path(path)
    # A device or a pipe is written to, never replaced.
    direct = file.exists() and not file.is_file()
    target = file if direct else file.resolve()
    draft = target if direct else target.with_name(f".surrel-{secrets.token_hex(6)}")
    try:
        draft.write_bytes(text.encode(errors="replace"))
        if not direct:
            draft.replace(target)
    except OSError as error:
        raise InputError(f"Can't write {file}: {error.strerror}.") from None
    finally:
        if not direct and draft.exists():
            draft.unlink()
