"""What the commands `generate` and `sim` share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dftbench.console import note, show_progress
from dftcore.errors import InputError

if TYPE_CHECKING:
    from hdl.description.access import ChipAccess

VariantOption = Annotated[
    str | None, typer.Option("--variant", help="The variant of chip.toml to use.", show_default=False)
]


def read_chip(path: Path, variant: str | None, simulated: bool = False) -> tuple[ChipAccess, list[Path]]:
    """From chip.toml, or from a table of pins alone; with the files that were read."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        from dftbench.chip.design import load_design

        with show_progress() as progress:
            design = load_design(path, variant, progress)
        for warning in design.warnings:
            note(f"warning: {warning}")
        return design.simulated() if simulated else design.access, design.inputs
    if variant is not None:
        raise InputError("a table of pins has no variants", path, hint="Leave out --variant.")
    from boundary_scan import load_pin_list

    return load_pin_list(path), [path]
