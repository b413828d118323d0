"""What a reader of one variant's figures should know."""

from __future__ import annotations

from collections.abc import Iterator

from boundary_scan.generation.deliverables import LOOSE_PORTS
from dftbench.chip.design import VariantDesign
from dftbench.evaluation.analog.study import AnalogFindings
from dftbench.evaluation.deliverables import Deliverables
from dftbench.evaluation.digital import CoreResult
from dftcore.wording import first_few

_SHOWN_PORTS = 8
_TAP_HINT = 'scan_access = "tap" reaches every port'


def variant_warnings(
    design: VariantDesign, files: Deliverables, core: CoreResult | None, findings: AnalogFindings
) -> Iterator[str]:
    yield from design.warnings
    for text in files.generated.warnings if files.generated else ():
        # Those that go to blocks are joined to them in the whole chip's top level.
        if files.has_loose_ports or not text.startswith(LOOSE_PORTS):
            yield text
    if core and core.dft and core.dft.through == "pins":
        connections = design.chip.connections
        connected = {*connections.outputs, *connections.captures}
        if ports := [port for port in core.reach.left_out if port not in connected]:
            yield f"Scan through pins leaves out {first_few(ports, _SHOWN_PORTS)}; {_TAP_HINT}."
        if ports := [port for port in core.reach.left_out if port in connected]:
            shown = first_few(ports, _SHOWN_PORTS)
            yield f"Scan through pins tests {shown} only as far as the blocks' own tests allow; {_TAP_HINT}."
    for name, block in findings.blocks.items():
        notes = (*block.self_test.test.notes, *block.self_test.warnings) if block.self_test else ()
        yield from (f"{name}: {text}" for text in findings.chip.blocks[name].defects.notes)
        yield from (f"{name}: {text}" for text in dict.fromkeys((*block.tester.warnings, *notes)))
    for sequence in (each for each in findings.sequences if each.failure):
        yield f"The sequence '{sequence.name}' earns nothing: with this DFT, {sequence.failure}."
