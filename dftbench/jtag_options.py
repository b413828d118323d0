"""What the commands `generate` and `sim` share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dftbench.console import note
from dftcore.errors import InputError

if TYPE_CHECKING:
    from hdl.access import ChipAccess

VariantOption = Annotated[
    str | None, typer.Option("--variant", help="The variant of chip.toml to use.", show_default=False)
]


def load_access(path: Path, variant: str | None) -> tuple[ChipAccess, list[Path]]:
    """From chip.toml, or from a table of pins alone; with the files that were read."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        from dftbench.chip import load_design

        design = load_design(path, variant)
        for warning in design.warnings:
            note(f"warning: {warning}")
        return design.access, [path, *design.inputs]
    if variant is not None:
        raise InputError("a table of pins has no variants", path, hint="Leave out --variant.")
    from boundary_scan import load_pin_list

    return load_pin_list(path), [path]
