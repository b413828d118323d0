"""One clock cycle of a netlist without scan, with the flops that a clock port reaches as its state."""

from __future__ import annotations

from collections.abc import Mapping

from dftcore.digital.cells.expression import FALSE, X
from dftcore.digital.circuit.model import Circuit
from dftcore.digital.netlist.lowering import flop_name
from dftcore.digital.netlist.model import Instance
from dftcore.digital.netlist.wiring import Mode, Wiring, nets_in
from dftcore.digital.scan.controls import (
    CLOCK_NAME,
    ResetCheck,
    async_terms,
    clock_path,
    quiet_resets,
    storage_of,
)
from dftcore.digital.scan.cycle import cycle_circuit
from dftcore.digital.scan.description import Scan, ScanCell, ScanChain


def mission_cycle(wiring: Wiring, held: Mapping[str, int]) -> tuple[Circuit, Scan]:
    """The circuit, and its state, clocks and resets in the form of one chain that cannot shift.

    A flop stays X if other flops make its clock, or if its set or reset can glitch.
    """
    cells = _clocked_flops(wiring, held)
    clocks = {cell.clock: 0 for cell in cells.values()}
    resets = quiet_resets(wiring, held, clocks, cells)
    check = ResetCheck(wiring, held, resets)
    clean = {flop for flop in cells if all(check.is_clean(flop, term) for term in async_terms(flop))}
    synchronisers: set[Instance] = set()
    # With one clock edge, nothing samples a flop while a reset that another flop launched is changing it.
    if len({(cell.clock, cell.trailing) for cell in cells.values()}) == 1:
        sources = {flop: _reset_sources(check, flop, clean) for flop in cells if flop not in clean}
        synchronisers = {source for found in sources.values() for source in found}
        clean |= {flop for flop, found in sources.items() if found}
    state = tuple(cell for flop, cell in cells.items() if flop in clean)
    scan = Scan((ScanChain("", "", state),), {}, clocks, resets, held)
    return cycle_circuit(wiring, scan, held, steady=synchronisers), scan


def _clocked_flops(wiring: Wiring, held: Mapping[str, int]) -> dict[Instance, ScanCell]:
    mode, flops = Mode(wiring, held), wiring.netlist.flops
    ports = {flop: path.origin for flop in flops if (path := clock_path(mode, flop))}
    roots = set(ports.values())
    for flop in flops:
        if flop not in ports:
            cone = mode.live_fan_in(nets_in(flop, storage_of(flop).clock)) - held.keys()
            gated = [net for net in filter(wiring.is_input, cone) if net in roots or CLOCK_NAME.search(net)]
            if len(gated) == 1:
                ports[flop] = gated[0]
    idle = Mode(wiring, {**held, **dict.fromkeys(ports.values(), 0)})
    levels = {flop: idle.evaluate(flop, storage_of(flop).clock) for flop in flops if flop in ports}
    return {
        flop: ScanCell(flop.name, flop_name(flop), ports[flop], bool(level), False)
        for flop, level in levels.items()
        if level != X
    }


def _reset_sources(check: ResetCheck, flop: Instance, clean: set[Instance]) -> list[Instance]:
    """The reset synchronisers behind a flop's set and reset; none unless they and ports are all there is."""
    mode, found = check.free, []
    for term in async_terms(flop):
        if check.is_clean(flop, term):
            continue
        path = mode.trace(flop, term)
        driver = mode.wiring.driver(path.origin) if path else None
        if path is None or driver is None or driver[0] not in clean:
            return []
        source, output = driver
        storage = storage_of(source)
        asserting = int(path.inverted == (output != source.cell.state_output()))
        # If the source's own reset could release this one, a pulse between two cycles would go unseen.
        if (storage.clear if asserting else storage.preset) != FALSE:
            return []
        found.append(source)
    return found
