from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from dftbench.console import JsonFlag, columns, finish


def run(
    file: Annotated[Path, typer.Argument(help="A BSDL file.")],
    cells: Annotated[bool, typer.Option("--cells", help="List the boundary cells too.")] = False,
    strict: Annotated[bool, typer.Option("--strict", help="Fail on warnings as well as errors.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Read a BSDL file, and check it for inconsistencies."""
    from boundary_scan import bsdl

    part = bsdl.load(file)
    findings = bsdl.check(part)
    passed = not any(strict or finding.severity == "error" for finding in findings)
    data = {
        "entity": part.entity,
        "ir_length": part.ir_length,
        "boundary_length": part.boundary_length,
        "idcode": part.idcode,
        "standard": part.standard,
        "tck_hz": part.tck_hz,
        "instructions": dict(part.opcodes),
        "registers": dict(part.register_lengths),
        "packages": list(part.pin_maps),
        "compliance": dict(part.compliance),
        "abms": dict(part.extension.abms),
        "tbic": part.extension.tbic,
        "renamed": dict(part.extension.names),
        "design_warning": part.design_warning,
        "other_attributes": dict(part.other_attributes),
        "findings": [asdict(finding) for finding in findings],
        "passed": passed,
        **({"cells": [asdict(cell) for cell in part.cells]} if cells else {}),
    }
    served = {cell.port for cell in part.cells if cell.port}
    facts = {
        "entity": part.entity,
        "standard": part.standard,
        "IDCODE": part.idcode,
        "instructions": f"{part.ir_length} bits: {', '.join(part.opcodes)}",
        "boundary": f"{part.boundary_length} cells on {len(served)} pins",
        "ABMs": ", ".join(part.extension.abms),
        "compliance": ", ".join(f"{port} = {level}" for port, level in part.compliance.items()),
        "also has": ", ".join(part.other_attributes),
        "design warning": part.design_warning,
    }
    lines = [columns((title, text) for title, text in facts.items() if text)]
    if cells:
        rows = [[value for key, value in asdict(cell).items() if key != "line"] for cell in part.cells]
        header = ["cell", "type", "port", "function", "safe", "control", "disable", "result"]
        lines.append(columns([header, *(["" if value is None else value for value in row] for row in rows)]))
    for finding in findings:
        lines.append(
            f"{file}{f':{finding.line}' if finding.line else ''}: {finding.severity}: {finding.message}"
        )
    finish(as_json, data, "\n".join(lines if findings else [*lines, "No inconsistency found."]), passed)
