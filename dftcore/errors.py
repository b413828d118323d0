"""The errors that reach users as one message, never as a traceback."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from os import PathLike

__all__ = ["DftError", "InputError", "MissingToolError", "SimulationError"]


class DftError(Exception):
    """Reads as `path:line: cause. hint`; the hint says what to do."""

    def __init__(
        self,
        cause: str,
        path: str | PathLike[str] | None = None,
        line: int | None = None,
        hint: str | None = None,
    ) -> None:
        # All four go to the base class, so that the error survives pickling out of a worker.
        super().__init__(cause, path, line, hint)
        self.cause, self.path, self.line, self.hint = cause, path, line, hint
        self.log: str | PathLike[str] | None = None
        """The log of the stage in which a tool failed."""

    def __str__(self) -> str:
        if self.path is None:
            place = f"line {self.line}: " if self.line else ""
        else:
            place = f"{self.path}:{self.line}: " if self.line else f"{self.path}: "
        advice = " ".join(filter(None, [self.hint, f"The log is {self.log}" if self.log else None]))
        return f"{place}{self.cause.rstrip('.')}. {advice}" if advice else f"{place}{self.cause}"


class InputError(DftError):
    """A file or an argument cannot be used as it is."""


class MissingToolError(DftError):
    """A program, library or optional package is not installed."""


class SimulationError(DftError):
    """A simulator gave no answer."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """A hint that names the valid name nearest to a wrong one."""
    by_folded = {option.casefold(): option for option in valid}
    if not by_folded:
        return "There are none to choose from."
    if close := difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5):
        return f"Did you mean '{by_folded[close[0]]}'?"
    ranked = difflib.get_close_matches(name.casefold(), by_folded, n=8, cutoff=0)
    more = ", ..." if len(by_folded) > len(ranked) else "."
    return "Valid names: " + ", ".join(by_folded[option] for option in ranked) + more
