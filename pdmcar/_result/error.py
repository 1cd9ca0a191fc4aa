"""The error of a failed check."""

from typing import Any

from pdmcar._result.result import MCARResult


class MCARError(ValueError):
    """A check found evidence against MCAR. ``result`` is the test behind it."""

    __module__ = "pdmcar"

    def __init__(self, message: str, result: MCARResult) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.args[0], self.result)
