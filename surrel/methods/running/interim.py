"""Lets a caller see the result of an analysis while it is still running."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

from surrel.result import Result

# It is offered a function that makes the result so far. That takes time, so it may decline.
Listener = Callable[[Callable[[], Result]], None]

listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextlib.contextmanager
def heard_by(wanted: Listener | None) -> Iterator[None]:
    """Give the analyses that start inside the block this listener."""
    token = listener.set(wanted)
    try:
        yield
    finally:
        listener.reset(token)
