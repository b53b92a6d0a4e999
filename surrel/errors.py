"""The errors that surrel raises on purpose."""

from collections.abc import Mapping
from typing import Any


class InputError(ValueError):
    """A problem, option or file is not valid. The message names the cause."""


class ModelError(RuntimeError):
    """The true model failed. `point` holds its inputs in physical units, where they are known."""

    def __init__(self, message: str, point: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.point = None if point is None else dict(point)
