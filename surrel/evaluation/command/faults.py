"""Errors of a command, and advice on their usual causes."""

import errno
from pathlib import PurePath

from surrel.errors import InputError, ModelError


class Unreadable(ModelError):
    """An output could not be read from `file`, which is there. None is standard output."""

    file: str | None = None


def cannot_start(program: str, error: OSError) -> InputError:
    hint = ""
    if error.errno == errno.ENOENT:
        hint = " Is it installed, and on the PATH?"
        if " " in program:
            hint += " Each argument is an item of its own in 'command'."
    elif error.errno in (errno.EACCES, errno.ENOEXEC):
        hint = " Make it executable, or put its interpreter first in 'command'."
    return InputError(f"Can't start '{program}': {error.strerror}.{hint}")


def despite_status(program: str) -> str:
    """Advice for a run whose exit status is bad, although all of its outputs can be read."""
    head = "All outputs can be read, but a run counts only if its status is 0."
    if PurePath(program).stem.lower().startswith("ngspice"):
        return f"{head} ngspice exits with 1 if its .control block does not end in 'quit'."
    return (
        f"{head} If this status is harmless, make the step "
        """["sh", "-c", "solver input || true"], and give 'fail_on' a pattern for real failures."""
    )
