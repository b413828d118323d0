"""A JTAG driver for cocotb tests: by instruction, register field and pin name, on any TAP."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

from cocotb.clock import Clock
from cocotb.triggers import Timer
from cocotb.utils import get_sim_steps

from boundary_scan import svf
from boundary_scan.protocol.chain import Chain, ChainSource, Instructions
from boundary_scan.protocol.steps import (
    Frequency,
    JtagScan,
    Navigator,
    Response,
    RunTest,
    Step,
    Trst,
    Walk,
    ones,
)
from boundary_scan.protocol.tdo_check import PlayResult, TdoChecker
from dftcore.errors import InputError, SimulationError
from dftcore.progress import Progress, silent
from hdl.description.tap_states import NEXT_STATE, State

_USUAL_NAMES = {"trst": ("trst_n", "trstn", "ntrst", "trst"), "por": ("por_n",)}
_FREE_RUNNING_FROM = 16
_AS_VALUE = str.maketrans("XZUWLH-", "0000010")
_AS_UNKNOWN = str.maketrans("01XZUWLH-", "001111001")


def find_signals(dut: Any, named: Mapping[str, str], given: Mapping[str, Any] | None) -> dict[str, Any]:
    """The handles of the TAP's pins and resets: as given, as named, or by their usual names."""
    handles = dict(given or {})
    for role in ("tck", "tms", "tdi", "tdo", "trst", "por"):
        names = [*filter(None, [named.get(role)]), *_USUAL_NAMES.get(role, (role,))]
        spellings = [spelling for name in names for spelling in (name, name.lower(), name.upper())]
        if role not in handles:
            handles[role] = next((getattr(dut, name) for name in spellings if hasattr(dut, name)), None)
        if handles[role] is None and role not in _USUAL_NAMES:
            hint = f"Pass signals={{'{role}': dut.NAME}}."
            raise InputError(f"the design has no signal called {names[0]}", hint=hint)
    return handles


class JtagDriver:
    """Drives the TAP of `dut`, as described by one BSDL file or by those of a chain, from TDI to TDO.

    `signals` gives the handles of `tck`, `tms`, `tdi`, `tdo`, `trst` or `por` where their names differ from
    the BSDL's; both resets are active low. Between calls TCK rests low, in Run-Test/Idle.
    """

    def __init__(
        self,
        dut: Any,
        bsdl: ChainSource | Chain,
        period_ns: float = 100,
        signals: Mapping[str, Any] | None = None,
    ) -> None:
        self.chain = chain = bsdl if isinstance(bsdl, Chain) else Chain(bsdl)
        first = next(iter(chain.devices.values())).bsdl
        named = {**first.tap, "por": first.extension.power_on_reset or ""}
        self.signals = find_signals(dut, named, signals)
        self._tck, self._tms, self._tdi, self._tdo = (
            self.signals[role] for role in ("tck", "tms", "tdi", "tdo")
        )
        self._navigator = Navigator()
        self._powered = False
        self.period_ns = period_ns
        """May be changed between calls."""
        self.cycles = 0
        """Of TCK, so far."""
        self.set_pin, self.set_input, self.set_safe = chain.set_pin, chain.set_input, chain.set_safe
        self.set_abm, self.set_pair, self.set_tbic = chain.set_abm, chain.set_pair, chain.set_tbic

    # By name.

    async def reset(self, hard: bool = True) -> None:
        """Pulse TRST, and the first time the power-on reset; then, or only, five clocks with TMS high."""
        if not self._powered:
            await self.power_up()
        elif hard and self.signals["trst"] is not None:
            await self.pulse_reset("trst")
        await self.run(self.chain.reset())

    async def power_up(self) -> None:
        """Give the TAP's pins their first levels, and pulse its resets. The first step does so unasked."""
        self._tck.value, self._tms.value, self._tdi.value = 0, 1, 1
        self._powered = True
        handles = [self.signals[role] for role in ("trst", "por") if self.signals[role] is not None]
        # Low first, as at power-up; the second pulse has an edge even in a design that missed time zero.
        for level in (0, 1, 0, 1):
            for handle in handles:
                handle.value = level
            await self._half_period()
        self._navigator.state = None

    async def pulse_reset(self, role: str) -> None:
        """Pulse `trst` or `por`, with no clock."""
        for level in (0, 1):
            await self._half_period()
            self.signals[role].value = level
        await self._half_period()
        self._navigator.state = State.RESET

    async def instruction(self, instructions: Instructions, device: str | None = None) -> None:
        """Load an instruction, or one per device; see `Chain.select`. A wrong capture value is an error."""
        await self._checked([self.chain.select(instructions, device)])

    async def read_idcode(self, device: str | None = None) -> int:
        await self._ensure("IDCODE", device)
        return await self.scan_dr(0, device=device)

    async def scan_dr(self, value: int, length: int | None = None, device: str | None = None) -> int:
        """Shift `value` through the selected register of one device, and return what came out."""
        name = self.chain.name_of(device)
        lengths = {} if length is None else {name: length}
        response = self.chain.split(
            await self.scan(self.chain.scan({name: value}, lengths=lengths)), lengths
        )[name]
        if response.unknown:
            bit = (response.unknown & -response.unknown).bit_length() - 1
            where = self.chain.devices[name].describe_bit(self.chain.instructions[name], bit)
            raise SimulationError(f"TDO was X or Z in {response.unknown.bit_count()} bits, first for {where}")
        return response.value

    async def write(self, instruction: str, /, device: str | None = None, **fields: int) -> dict[str, int]:
        """Set control fields; the others keep their values. Returns the captured fields that hold no X."""
        name = self.chain.name_of(device)
        self.chain.set_fields(instruction, fields, name)
        await self._ensure(instruction, name)
        value, unknown = self.chain.split(await self.scan(self.chain.scan()))[name]
        placed = self.chain.devices[name].fields(self.chain.instructions[name])
        return {
            field.name: value >> low & ones(field.width)
            for field, low in placed
            if not unknown >> low & ones(field.width)
        }

    async def read(self, instruction: str, device: str | None = None) -> dict[str, int]:
        """Every field of a user register. One that holds an X is an error."""
        name = self.chain.name_of(device)
        values = await self.write(instruction, name)
        placed = self.chain.devices[name].fields(self.chain.instructions[name])
        if not placed:
            raise InputError(f"the BSDL names no fields for {instruction}", hint="Use scan_dr.")
        if unknown := [field.name for field, _ in placed if field.name not in values]:
            raise SimulationError(f"{instruction} has X or Z in the field {', '.join(unknown)}")
        return values

    async def apply(
        self, instructions: Instructions = "EXTEST", device: str | None = None, capture: bool = True
    ) -> dict[str, int | None]:
        """Put the values staged with `set_pin` and its like into effect, then `capture`."""
        await self._checked(self.chain.apply(instructions, device))
        return await self.capture() if capture else {}

    async def capture(self) -> dict[str, int | None]:
        """The level in each pin's cell, or None for X. Under INTEST, outputs give what the core drives."""
        response = await self.scan(self.chain.scan())
        return self.chain.levels(response, outputs="INTEST" in self.chain.instructions.values())

    async def idle(self, cycles: int) -> None:
        await self.step(RunTest(cycles))

    async def _ensure(self, instruction: str, device: str | None) -> None:
        name = self.chain.name_of(device)
        if self.chain.instructions[name] != self.chain.devices[name].instruction(instruction):
            await self.instruction(instruction, name)

    async def _checked(self, steps: Iterable[Step]) -> None:
        result = await self.run(steps)
        if not result.passed:
            raise SimulationError(f"the scan chain does not answer as its BSDL says: {result.describe()[0]}")

    # By step.

    async def play(self, path: str | os.PathLike[str], progress: Progress = silent) -> PlayResult:
        """Play an SVF file. Call `reset` before going on by name: the file's instructions are not tracked."""
        period = self.period_ns
        try:
            return await self.run(svf.load(path), progress)
        finally:
            self.period_ns = period

    async def run(self, steps: Iterable[Step], progress: Progress = silent) -> PlayResult:
        """Run steps to their end, and compare TDO wherever they say."""
        judge, start, reported = TdoChecker(self.chain), self.cycles, self.cycles
        for step in steps:
            judge.observe(step, await self.step(step))
            if self.cycles - reported > 5000:
                reported = self.cycles
                progress("Playing", self.cycles - start, 0)
        return judge.result

    async def scan(self, scan: JtagScan) -> Response:
        """One scan of the whole chain. Nothing is compared."""
        return await self.step(scan) or Response(0)

    async def step(self, step: Step) -> Response | None:
        if not self._powered:
            await self.power_up()
        response = None
        for move in self._navigator.moves(step):
            if isinstance(move, JtagScan):
                response = await self._shift(move)
            else:
                await self._walk(move)
        match step:
            case RunTest():
                if (rest := step.seconds * 1e9 - step.cycles * self.period_ns) > 0:
                    await Timer(rest, "ns", round_mode="ceil")
                for move in self._navigator.leave(step):
                    await self._walk(move)
            case Trst(asserted) if self.signals["trst"] is not None:
                self.signals["trst"].value = int(not asserted)
                await self._half_period()
            case Trst(True):
                await self._walk(Walk(1, 5))
            case Frequency(hz) if hz:
                self.period_ns = 1e9 / min(max(hz, 1.0), 1e9)
        return response

    # By clock.

    async def clock(self, tms: int, tdi: int = 1) -> str:
        """One cycle. Returns TDO from before the rising edge; the falling edge comes at the next await."""
        if self._navigator.state is not None:
            self._navigator.state = NEXT_STATE[self._navigator.state][tms]
        self._tms.value, self._tdi.value = tms, tdi
        return await self._cycle(self._half_period())

    def _half_steps(self) -> int:
        return max(2, get_sim_steps(self.period_ns / 2, "ns", round_mode="round"))

    def _half_period(self) -> Timer:
        return Timer(self._half_steps())

    async def _cycle(self, half: Timer) -> str:
        await half
        level = str(self._tdo.value)
        self._tck.value = 1
        await half
        self._tck.value = 0
        self.cycles += 1
        return level

    async def _walk(self, walk: Walk) -> None:
        self._tms.value = walk.tms
        half, steps = self._half_period(), self._half_steps()
        if walk.cycles < _FREE_RUNNING_FROM:
            for _ in range(walk.cycles):
                await self._cycle(half)
            return
        # The simulator makes these edges without calling Python. It is stopped in the last high phase.
        await half
        clock = Clock(self._tck, 2 * steps, impl="gpi")
        clock.start()
        await Timer(2 * steps * (walk.cycles - 1) + steps - 1)
        clock.stop()
        await Timer(1)
        self._tck.value = 0
        self.cycles += walk.cycles

    async def _shift(self, scan: JtagScan) -> Response:
        half, seen, previous = self._half_period(), [], None
        for index, bit in enumerate(reversed(f"{scan.tdi:0{scan.length}b}"), 1):
            if bit != previous:
                self._tdi.value, previous = int(bit), bit
            if index == scan.length:
                self._tms.value = 1
            seen.append(await self._cycle(half))
        text = "".join(reversed(seen)).upper()
        return Response(int(text.translate(_AS_VALUE), 2), int(text.translate(_AS_UNKNOWN), 2))
