"""The log of one stage of a long run: its steps, and what the tools that it starts print."""

from __future__ import annotations

import os
import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO

from dftcore.errors import DftError, SimulationError

LOG_FOLDER = "logs"
MAX_LOG_CHARACTERS = 16 << 20
_TAIL_LINES = 500


class _StageLog:
    """The file is made only once there is something to keep, so that refused input leaves no folder."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.tool_failed = False
        self.held: deque[str] = deque(maxlen=_TAIL_LINES)
        """The steps before the file is made, and the last lines after it is full."""
        self._file: IO[str] | None = None
        self._size = 0

    def add(self, line: str, *, keep: bool) -> None:
        self.held.append(line)
        if (keep or self._size) and self._size < MAX_LOG_CHARACTERS:
            self._flush()

    def _flush(self) -> None:
        text = "".join(f"{line}\n" for line in self.held)
        self.held.clear()
        self._size += len(text)
        # A log that cannot be written must not cost the result.
        with suppress(OSError):
            if self._file is None:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._file = self.path.open("w", buffering=1, encoding="utf-8", errors="replace")
            self._file.write(text)

    def close(self, last_line: str, *, keep: bool) -> bool:
        """Whether there is a file to read."""
        if keep or self._size:
            lines = [*self.held, last_line]
            if len(self.held) == _TAIL_LINES:
                lines.insert(0, "== lines are left out here")
            self.held = deque(lines)
            self._flush()
        if self._file is not None:
            with suppress(OSError):
                self._file.close()
        return self._file is not None


_current: ContextVar[_StageLog | None] = ContextVar("stage_log", default=None)


@contextmanager
def stage_log(out: str | os.PathLike[str] | None, stage: str) -> Iterator[None]:
    """Keep the block's log in `out/logs/STAGE.log`, and name that file in the error of a tool that fails.

    Without `out` nothing changes. Of nested stages, the innermost gets the lines.
    """
    if out is None:
        yield
        return
    name = re.sub(r"[^A-Za-z0-9_]+", "-", stage).strip("-")[:120] or "stage"
    log = _StageLog(Path(out, LOG_FOLDER, f"{name}.log"))
    token = _current.set(log)
    log_step(stage)
    try:
        yield
    except BaseException as error:
        blames_tool = log.tool_failed or isinstance(error, SimulationError)
        is_written = log.close(f"== stopped: {str(error) or type(error).__name__}", keep=blames_tool)
        if is_written and blames_tool and isinstance(error, DftError):
            error.log = error.log or log.path
        raise
    else:
        log.close("== finished", keep=True)
    finally:
        _current.reset(token)


def log_step(step: str) -> None:
    """A heading in the current stage's log, if there is one."""
    if log := _current.get():
        log.add(f"== {step}", keep=False)


def log_output(line: str) -> None:
    """A line that a tool printed."""
    if log := _current.get():
        log.add(line, keep=True)


def log_ending(tool: str, status: int | None) -> None:
    """How a tool ended; None stands for its deadline."""
    if log := _current.get():
        log.tool_failed = status != 0
        log_step(f"{tool} passed its deadline" if status is None else f"{tool} ended with status {status}")
