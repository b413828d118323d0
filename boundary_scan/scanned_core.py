"""A scanned netlist as the test logic sees it: as a core, and as ports to drive and observe."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from dftcore.cosim.scan_replay.bench import missing_models, model_defines
from dftcore.digital.netlist import Netlist
from dftcore.digital.scan.description import Scan
from dftcore.digital.verilog.writer import verilog_text
from dftcore.errors import InputError
from dftcore.files import require_file
from hdl.core import Core, Port
from hdl.scan_ports import ChainPorts, ScanPorts


def core_of(netlist: Netlist, models: Sequence[str | os.PathLike[str]] = ()) -> Core:
    """Cells that the files `models` lack are modelled from their Liberty functions."""
    ports = [Port(port.name, port.direction, *(port.range or ())) for port in netlist.ports]  # type: ignore[arg-type]
    sources: list[Path] = [require_file(path).absolute() for path in models]
    inputs = {port.name for port in netlist.ports if port.direction == "input"}
    return Core(
        netlist.name,
        ports,
        sources,
        verilog_text(netlist) + missing_models(netlist, sources),
        ties={port: level for port, level in netlist.supply_ports().items() if port in inputs},
        defines={name: str(value) for name, value in model_defines(netlist).items()},
    )


def scan_ports(netlist: Netlist, scan: Scan) -> ScanPorts:
    """Inouts that the core only reads cannot be taken over, and are left out."""
    inputs, outputs = netlist.signal_ports()
    inouts = {bit for port in netlist.ports if port.direction == "inout" for bit in port.bits}
    in_shift, in_capture = (
        {port: value for port, value in values.items() if value in (0, 1)}
        for values in (scan.in_shift, scan.in_capture)
    )
    ports = ScanPorts(
        [
            ChainPorts(chain.scan_in, chain.scan_out, len(chain.cells), chain.cells[0].trailing)
            for chain in scan.chains
        ],
        dict(scan.clocks),
        in_shift,
        in_capture,
        [port for port in inputs if not (port in scan.clocks or port in in_capture or port in inouts)],
        outputs,
    )
    if needed := [port for port in ports.driven if port in inouts]:
        cause = f"scan needs the port '{needed[0]}', and test logic cannot drive an inout"
        raise InputError(cause, netlist.path, hint="Declare it as an input.")
    return ports
