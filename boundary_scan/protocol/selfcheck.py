"""Programs that follow from the BSDL alone and need nothing of the pins: chain test and self-check."""

from __future__ import annotations

from collections.abc import Iterator

from boundary_scan.bsdl.model import pattern_value
from boundary_scan.protocol.chain import Chain
from boundary_scan.protocol.device import Device
from boundary_scan.protocol.steps import Comment, JtagScan, RunTest, Step, ones

MARKER, MARKER_LENGTH = 0xB38F08, 24
"""No shifted copy of it agrees with it, so a register of another length cannot pass it on unnoticed."""

_CHECKED_STANDARD = ("SAMPLE", "PRELOAD", "USERCODE", "EXTEST", "CLAMP", "HIGHZ", "INTEST", "PROBE")


def flushed(scan: JtagScan) -> JtagScan:
    """The same scan, with a marker shifted through first that shows the length of the path."""
    return scan._replace(
        length=scan.length + MARKER_LENGTH,
        tdi=scan.tdi << MARKER_LENGTH | MARKER,
        tdo=scan.tdo | MARKER << scan.length,
        mask=scan.mask | ones(MARKER_LENGTH) << scan.length,
    )


def _fixed_capture(device: Device, instruction: str) -> tuple[int, int]:
    """The value and mask of what a register captures after a reset, whatever the pins and the core do."""
    if device.register(instruction) == "BYPASS":
        return 0, 1
    if codes := {"IDCODE": device.bsdl.idcodes, "USERCODE": device.bsdl.usercodes}.get(instruction):
        value, mask = pattern_value(codes[0])
        for other, known in map(pattern_value, codes[1:]):
            mask &= known & ~(value ^ other)
        # A programmable device has whatever user code was programmed; its BSDL gives the blank one.
        return value, 0 if instruction == "USERCODE" and value in (0, ones(32)) else mask
    controls = [(field, low) for field, low in device.fields(instruction) if field.kind == "control"]
    return sum(field.reset << low for field, low in controls), sum(
        ones(field.width) << low for field, low in controls
    )


def checked_scan(chain: Chain) -> JtagScan:
    """A DR scan that leaves what is staged, and checks the path's length and all that is fixed."""
    expect = {
        name: _fixed_capture(device, chain.instructions[name]) for name, device in chain.devices.items()
    }
    return flushed(chain.scan(expect=expect))


def chain_test(chain: Chain) -> Iterator[Step]:
    """Finds a missing, wrong or misplaced device, and a broken path. The pins stay in normal operation."""
    yield Comment("After a reset: each device's IDCODE, or its bypass register if it has none")
    yield from chain.reset()
    yield checked_scan(chain)
    yield Comment("The instruction registers: capture values and length")
    yield flushed(chain.select("BYPASS"))
    yield Comment("BYPASS")
    yield checked_scan(chain)
    if any(device.has("IDCODE") for device in chain.devices.values()):
        yield Comment("IDCODE")
        yield chain.select("IDCODE")
        yield checked_scan(chain)


def self_check(device: Device) -> Iterator[Step]:
    """The chain test, then the register behind each instruction whose effect the BSDL describes."""
    chain = Chain(device)
    yield from chain_test(chain)
    names = [
        name
        for name in device.bsdl.opcodes
        if (name in _CHECKED_STANDARD or device.fields(name))
        and name != "RUNBIST"
        and device.register_length(name)
    ]
    for name in names:
        if device.mode(name) == "normal":
            yield Comment(name)
            yield chain.select(name)
            yield checked_scan(chain)
    if device.has("PRELOAD"):
        yield from _analog_read_back(chain, device)
        yield Comment("From here on the pins leave normal operation, and hold their safe values")
        yield from chain.apply("PRELOAD")
        for name in names:
            if device.mode(name) != "normal":
                yield Comment(name)
                yield chain.select(name)
                yield checked_scan(chain)
    yield from chain.reset()


def _analog_read_back(chain: Chain, device: Device) -> Iterator[Step]:
    cells = [number for c, _, b1, b2 in device.abms.values() for number in (c, b1, b2)]
    mask = sum(1 << number for number in (*cells, *(device.tbic or ())[:2]))
    if mask:
        (name,) = chain.devices
        yield Comment("The update stages of the ABMs and the TBIC read back; under PRELOAD no switch moves")
        yield chain.select("PRELOAD")
        yield chain.scan({name: device.safe | mask})
        yield chain.scan(expect={name: (mask, mask)})
        yield chain.scan(expect={name: (0, mask)})


def run_bist(device: Device) -> Iterator[Step]:
    """RUNBIST as the BSDL describes it, with the pins at their safe values."""
    assert device.bsdl.runbist is not None
    chain, bist = Chain(device), device.bsdl.runbist
    yield from chain.reset()
    yield from chain.apply("RUNBIST")
    yield RunTest(bist.cycles, bist.seconds)
    yield chain.scan(expect=dict.fromkeys(chain.devices, pattern_value(bist.expect)))
    yield from chain.reset()
