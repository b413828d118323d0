"""The JTAG steps that load a core's chains through the TAP and hand it back to its pins undisturbed."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

from boundary_scan import bsdl
from boundary_scan.protocol.chain import Chain
from boundary_scan.protocol.device import Device
from boundary_scan.protocol.steps import JtagScan, Step
from hdl.description.access import ChipAccess
from hdl.jtag.scan_access import INSTRUCTION


def chain_of(access: ChipAccess) -> Chain:
    return Chain(device_of(access))


def device_of(access: ChipAccess) -> Device:
    return _device(bsdl.dumps(access))


@lru_cache(maxsize=1)
def _device(description: str) -> Device:
    return Device(bsdl.parse(description))


def around_mission_mode(
    access: ChipAccess,
    load: JtagScan,
    unload: JtagScan,
    inputs: Mapping[str, int],
    outputs: Mapping[str, int],
) -> tuple[list[Step], list[Step]]:
    """The steps before and after a time in mission mode. The input pins have the levels `inputs` all along,
    and the output pins hold `outputs` under SCAN.

    As the instruction changes, each input of the core passes from the scan register over its boundary cell to
    its pin. A cell that held another level would make a glitch, which on a reset clears what was loaded. So
    the cells are preloaded with the pins' levels. SCAN is left by BYPASS, as a reset of the TAP empties them.
    """
    chain = chain_of(access)
    cells = {pin.name for pin in access.pins if pin.kind in ("input", "bidir")}
    for pin in (pin for pin in inputs if pin in cells and inputs[pin] in (0, 1)):
        chain.set_input(pin, inputs[pin])
    for pin, level in outputs.items():
        chain.set_pin(pin, level)
    before = [*chain.apply(INSTRUCTION), load, chain.select("BYPASS")]
    return before, [*chain.apply(INSTRUCTION), unload, *chain.reset()]
