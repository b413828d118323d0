"""Options and output that the analog test generation and diagnosis commands share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

import typer

from dftbench import console
from dftcore.wording import first_few

_MOST_NAMES = 12


class Plots(StrEnum):
    SVG = "svg"
    PNG = "png"

    @property
    def suffix(self) -> Literal["svg", "png"]:
        return "png" if self is Plots.PNG else "svg"


PlotsOption = Annotated[Plots, typer.Option("--plots", help="File format of the plots.")]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler.")
]


def some(names: Sequence[str]) -> str:
    return first_few(names, _MOST_NAMES) or "none"


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        console.note(f"warning: {warning}")


def wrote(paths: Sequence[Path]) -> str:
    return f"wrote {some([path.name for path in paths])} in {paths[0].parent}"
