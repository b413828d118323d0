"""Checks of the TAP and its registers. Each yields the ways in which the hardware differs from its BSDL."""

from __future__ import annotations

from collections.abc import AsyncIterator, Iterable
from itertools import islice

from boundary_scan.bsdl.model import pattern_value
from boundary_scan.protocol.selfcheck import checked_scan, flushed, self_check
from boundary_scan.protocol.steps import JtagScan, Step, route
from boundary_scan.sim.bench import Bench
from hdl.description.tap_states import State

_MAX_OPCODES_TRIED = 64
_MAX_FLUSHED_LENGTH = 20_000


async def _problems(bench: Bench, context: str, steps: Iterable[Step]) -> list[str]:
    return [f"{context}: {line}" for line in (await bench.jtag.run(steps)).describe()[:2]]


async def registers(bench: Bench) -> AsyncIterator[str]:
    """The self-check program: capture values, identification codes, and the length of each register."""
    for line in (await bench.jtag.run(self_check(bench.device))).describe():
        yield line


async def opcodes(bench: Bench) -> AsyncIterator[str]:
    """Every public opcode selects a register of the right length, and unused ones select BYPASS."""
    device, chain = bench.device, bench.jtag.chain
    bsdl = device.bsdl
    public = [
        (instruction, pattern_value(pattern)[0])
        for instruction, patterns in bsdl.opcodes.items()
        for pattern in patterns
        if instruction not in bsdl.private
        and 0 < (device.register_length(instruction) or 0) <= _MAX_FLUSHED_LENGTH
    ]
    unused = (code for code in range(1 << min(bsdl.ir_length, 12)) if device.decode(code) is None)
    for instruction, code in (*public, *(("BYPASS", code) for code in islice(unused, _MAX_OPCODES_TRIED))):
        steps = [*chain.reset(), chain.select(instruction)._replace(tdi=code)]
        steps.append(checked_scan(chain) if instruction == "BYPASS" else flushed(chain.scan()))
        label = device.decode(code) or "unused"
        for problem in await _problems(bench, f"opcode {code:0{bsdl.ir_length}b} ({label})", steps):
            yield problem


async def resets(bench: Bench) -> AsyncIterator[str]:
    """Five clocks with TMS high reset the TAP from every state, and each reset pin does with no clock."""
    jtag, chain = bench.jtag, bench.jtag.chain
    other = "BYPASS" if bench.device.has("IDCODE") or not bench.device.has("SAMPLE") else "SAMPLE"
    ways: list[State | str] = [state for state in State if state != State.RESET]
    for way in ways + [role for role in ("trst", "por") if jtag.signals[role] is not None]:
        await jtag.run([*chain.reset(), chain.select(other)])
        if isinstance(way, State):
            for tms in (*route(State.IDLE, way), 1, 1, 1, 1, 1):
                await jtag.clock(tms)
        else:
            await jtag.pulse_reset(way)
        chain.reset()
        context = f"after a reset from {way.name}" if isinstance(way, State) else f"after {way.upper()}"
        for problem in await _problems(bench, context, [checked_scan(chain)]):
            yield problem


async def pauses(bench: Bench) -> AsyncIterator[str]:
    """A scan that rests in a Pause state goes on where it stopped."""
    jtag, chain = bench.jtag, bench.jtag.chain
    for scan in (checked_scan(chain), flushed(chain.select("BYPASS"))):
        seen = await _shift_with_pauses(bench, scan)
        wrong = [
            bit
            for bit, level in enumerate(seen)
            if scan.mask >> bit & 1 and level != str(scan.tdo >> bit & 1)
        ]
        if wrong:
            yield f"with pauses in the {scan.kind} scan, bit {wrong[0]} came out as {seen[wrong[0]]}"
        await jtag.idle(1)


async def _shift_with_pauses(bench: Bench, scan: JtagScan) -> list[str]:
    jtag, seen = bench.jtag, []
    for tms in route(State.IDLE, State[f"{scan.kind}SHIFT"]):
        await jtag.clock(tms)
    for bit in range(scan.length):
        last = bit == scan.length - 1
        leaves = last or bit % 5 == 2
        seen.append(await jtag.clock(int(leaves), scan.tdi >> bit & 1))
        if leaves:
            for tms in (0, 0, 0, 1, int(last)):
                await jtag.clock(tms, bit & 1)
    return seen
