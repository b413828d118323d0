"""A first chip.toml from the chip's own top level."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from dftbench.project.netlist.from_spice import read_spice_chip
from dftbench.project.netlist.from_verilog import read_verilog_chip
from dftbench.project.netlist.includes import ModelFile, SpiceFiles
from dftbench.project.tables.chip import chip_files
from dftcore.errors import InputError
from dftcore.files import AnyPath, read_text

_VERILOG_SUFFIXES = (".v", ".sv", ".vh", ".svh", ".vg")


def draft_connected(
    folder: Path,
    netlist: Path,
    core: Sequence[Path],
    analog: Sequence[Path],
    liberty: Sequence[Path],
    spice_models: Sequence[AnyPath],
    top: str | None,
) -> dict[str, str]:
    """The text of chip.toml and of the files written for it, by their names."""
    models = [ModelFile.parse(each) for each in spice_models]
    if _is_verilog(netlist):
        chip, bench = read_verilog_chip(netlist, core, SpiceFiles(None, analog, models), liberty, top, folder)
    elif core:
        hint = "Leave out --core: its subcircuits of cells from --liberty become the core."
        raise InputError("a SPICE netlist brings its own core", netlist, hint=hint)
    else:
        chip, bench = read_spice_chip(netlist, SpiceFiles(netlist, analog, models), liberty, top, folder)
    return chip_files(chip, bench, folder)


def _is_verilog(path: Path) -> bool:
    by_name = any(suffix.lower() in _VERILOG_SUFFIXES for suffix in path.suffixes)
    return by_name or bool(re.search(r"(?m)^\s*endmodule\b", read_text(path)))
