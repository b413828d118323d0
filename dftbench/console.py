"""What every command shares: its options, its progress display and its result."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from dftcore.files import plain
from dftcore.logs import log_step, stage_log
from dftcore.progress import Progress

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
OutOption = Annotated[Path, typer.Option("--out", help="Folder for the results.")]
SeedOption = Annotated[int, typer.Option("--seed", min=0, help="Seed of every random choice.")]
WorkersOption = Annotated[
    int | None, typer.Option("--workers", min=1, help="Cores to use; all by default.", show_default=False)
]

BAD_INPUT = 2
INTERRUPTED = 130
_LOG_INTERVAL_S = 10


def finish(as_json: bool, data: Mapping[str, Any], summary: str, passed: bool = True) -> None:
    """Print a command's result; exit with 1 when a check or a goal failed."""
    print(json.dumps(plain(dict(data))) if as_json else summary)
    if not passed:
        raise typer.Exit(1)


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def percent(fraction: float | None) -> str:
    """Rounded down, so that nothing short of full coverage reads as 100 %."""
    return "unknown" if fraction is None else f"{int(fraction * 10_000 + 1e-9) / 100:.2f} %"


def columns(rows: Iterable[Sequence[object]]) -> str:
    """Rows as aligned plain text."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


@contextmanager
def show_progress(out: Path | None = None, stage: str = "") -> Iterator[Progress]:
    """A callback that shows progress. With `out`, the block is a stage that leaves its log there."""
    with stage_log(out, stage), _display() as show:
        latest = ""

        def report(step: str, done: int, total: int) -> None:
            nonlocal latest
            if step != latest:
                log_step(step)
            latest = step
            show(step, done, total)

        yield report


@contextmanager
def _display() -> Iterator[Progress]:
    """Draws a bar on a terminal, and prints a line now and then elsewhere."""
    if not sys.stderr.isatty():
        yield _progress_log()
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
    ) as bar:
        tasks: dict[str, progress.TaskID] = {}

        def draw(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                while tasks:
                    bar.remove_task(tasks.popitem()[1])
                tasks[stage] = bar.add_task(stage, total=total or None)
            bar.update(tasks[stage], completed=done, total=total or None)

        yield draw


def _progress_log() -> Progress:
    logged: dict[str, float] = {}

    def log(stage: str, done: int, total: int) -> None:
        now = time.monotonic()
        if stage not in logged or now - logged[stage] > _LOG_INTERVAL_S:
            note(f"{stage}: {done}/{total}" if total and stage in logged else stage)
            logged[stage] = now

    return log
