from pathlib import Path
from typing import Annotated

import typer

from dftbench.console import JsonFlag, OutOption, columns, finish, note
from dftbench.options.jtag import VariantOption, read_chip


def run(
    chip: Annotated[Path, typer.Argument(help="chip.toml, or a CSV file of pins.")],
    out: OutOption = Path("generated"),
    variant: VariantOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a chip's boundary scan: Verilog, BSDL, SVF, SDC and a testbench."""
    from boundary_scan import generate

    access, inputs = read_chip(chip, variant)
    made = generate(access, out, inputs)
    for warning in made.warnings:
        note(f"warning: {warning}")
    files = {
        "verilog": made.verilog,
        "bsdl": made.bsdl,
        "svf": made.svf,
        "runbist_svf": made.runbist_svf,
        "sdc": made.sdc,
        "testbench": made.testbench,
        "pin_map": made.pin_map,
    }
    idcode = None if access.idcode is None else f"{access.idcode:#010x}"
    opcodes = {name: f"{entry.opcode:0{access.ir_length}b}" for name, entry in access.instructions.items()}
    data = {
        "top": made.top,
        "ir_length": access.ir_length,
        "idcode": idcode,
        "boundary_length": len(access.cells),
        "pins": len(access.pins),
        "instructions": opcodes,
        "renamed": {name: port for name, port in access.port_names.items() if name != port},
        "sources": made.sources,
        "warnings": made.warnings,
        **files,
    }
    summary = [
        f"{made.top}: {len(access.pins)} pins, {len(access.cells)} boundary cells, IDCODE {idcode or 'none'}",
        f"{access.ir_length}-bit instructions: {', '.join(opcodes)}",
        columns(
            (f"  {kind.replace('_', ' ')}", out / path.relative_to(out.absolute()))
            for kind, path in files.items()
            if path
        ),
    ]
    finish(as_json, data, "\n".join(summary))
