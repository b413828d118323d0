"""A scanned netlist as the test logic sees it: as a core, and as ports to drive and observe."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path

from dftcore.cosim.scan_replay.bench import missing_models, model_defines, simulated_verilog
from dftcore.digital.circuit.model import Circuit, X
from dftcore.digital.netlist.model import Netlist
from dftcore.digital.scan.description import Scan
from dftcore.digital.verilog.writer import verilog_text
from dftcore.errors import InputError
from dftcore.files import require_file
from hdl.description.core import Core, Port
from hdl.description.scan_ports import ChainPorts, ScanPorts

__all__ = ["core_of"]

_DECLARED_FOR_TEST = re.compile(r"test_mode|scan_in_\d+")


def core_of(netlist: Netlist, models: Sequence[str | os.PathLike[str]] = (), simulated: bool = False) -> Core:
    """Cells that the files `models` lack are modelled from their Liberty functions.

    A `simulated` core has a short delay after each flop, so that models without delays do not race.
    """
    ports = [Port(port.name, port.direction, *(port.range or ())) for port in netlist.ports]  # type: ignore[arg-type]
    sources: list[Path] = [require_file(path).absolute() for path in models]
    inputs = {port.name for port in netlist.ports if port.direction == "input"}
    return Core(
        netlist.name,
        ports,
        sources,
        (simulated_verilog if simulated else verilog_text)(netlist) + missing_models(netlist, sources),
        ties={port: level for port, level in netlist.supply_ports().items() if port in inputs},
        defines={name: str(value) for name, value in model_defines(netlist).items()},
    )


def _inouts(netlist: Netlist) -> set[str]:
    return {bit for port in netlist.ports if port.direction == "inout" for bit in port.bits}


def without_inouts(circuit: Circuit, netlist: Netlist) -> Circuit:
    """The circuit to make patterns for that go through the TAP: inouts are neither set nor compared."""
    inouts = _inouts(netlist)
    inputs, outputs = (inouts.intersection(ports) for ports in netlist.signal_ports())
    return circuit.constrained(dict.fromkeys(inputs, X), outputs)


def _test_only(netlist: Netlist, scan: Scan) -> list[str]:
    """The inputs that DFT added, and those that a design declares for scan insertion to take."""
    added = [bit for port in netlist.ports if port.added and port.direction == "input" for bit in port.bits]
    enables = [port for port, active in scan.enables.items() if active]
    used = [*scan.held, *(chain.scan_in for chain in scan.chains)]
    return [*added, *enables, *filter(_DECLARED_FOR_TEST.fullmatch, used)]


def scan_ports(netlist: Netlist, scan: Scan) -> ScanPorts:
    """Inouts pass the test logic by, so they are left out."""
    inputs, outputs = netlist.signal_ports()
    inouts = _inouts(netlist)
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
        [port for port in outputs if port not in inouts],
        _test_only(netlist, scan),
    )
    if needed := [
        port for port in (*ports.driven, *(chain.scan_out for chain in scan.chains)) if port in inouts
    ]:
        cause = f"scan needs the port '{needed[0]}', and test logic cannot reach an inout"
        raise InputError(cause, netlist.path, hint="Declare it as an input or an output.")
    return ports
