"""The cocotb test that runs a `PathPlan` on the whole chip. It stops at the first step that fails."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import cocotb
from cocotb.triggers import ReadOnly, Timer

from boundary_scan.analog.routing import ON_AB2, TO_CORE, Routing
from boundary_scan.analog.tester import Tester
from boundary_scan.testbench.driver import JtagDriver
from dftbench.evaluation.proof.path_steps import PathPlan, PathStep
from dftbench.evaluation.proof.sequence import StepResult
from dftbench.evaluation.sequences.pins import TopPins, couple_core
from dftcore.analog.deck.deck import Deck
from dftcore.cosim import Bridge, inputs, publish, report_progress
from dftcore.cosim.scan_replay import apply_patterns
from dftcore.digital.circuit.model import X
from dftcore.digital.interface.vector import CoreVector

_QUARTER_CYCLE_NS = 25


@cocotb.test()
async def paths(dut: Any) -> None:
    plan: PathPlan = inputs()
    bench, results = _PathBench(dut, plan), []
    for step in plan.steps:
        results.append(await bench.run(step))
        report_progress("co-simulation", len(results), len(plan.steps))
        if not results[-1].passed:
            break
    publish("steps", results)


class _PathBench:
    def __init__(self, dut: Any, plan: PathPlan) -> None:
        self.dut, self.plan, self.pins = dut, plan, TopPins(dut, plan.signals)
        self._jtag = (
            JtagDriver(dut, plan.bsdl, 1e9 / plan.access.tck_hz) if plan.bsdl and plan.access else None
        )
        self._seen: list[str] = []
        self._wrong: list[str] = []
        self._histories: dict[str, list[str]] = {}

    @property
    def jtag(self) -> JtagDriver:
        assert self._jtag is not None
        return self._jtag

    async def run(self, step: PathStep) -> StepResult:
        self._seen, self._wrong = [], []
        if step.vector:
            self._drive(step.vector.cycles[0], step.vector.clocks)
        if self._jtag:
            await self._jtag.reset()
        if step.scan:
            await self._through_scan_pins(step)
        elif step.vector:
            await self._through_cycles(step, step.vector)
        else:
            self.jtag.chain.set_safe()
            for pin, level in step.boundary.items():
                self.jtag.chain.set_pin(pin, level)
            await self.jtag.apply("EXTEST", capture=False)
            await self._hold(step)
        return StepResult(step.name, not self._wrong, "; ".join(self._wrong or dict.fromkeys(self._seen)))

    def _note(self, is_right: bool, text: str) -> None:
        (self._seen if is_right else self._wrong).append(text)

    def _drive(self, levels: Mapping[str, int], clocks: Mapping[str, int]) -> None:
        pins = self.plan.core_pins
        self.pins.drive({pins[bit]: level for bit, level in {**levels, **clocks}.items() if bit in pins})

    async def _through_scan_pins(self, step: PathStep) -> None:
        test, plan = step.scan, self.plan
        assert test is not None
        # Pins that go both ways are driven by the tester's own drivers, and only while the chip is held.
        padded = {bit for bit, pin in plan.core_pins.items() if pin in plan.signals.tester_drivers}
        places = {bit: plan.signals.pins[pin] for bit, pin in plan.core_pins.items() if bit not in padded}
        self._drive(dict.fromkeys(padded.intersection(test.inputs), X), {})

        async def hold(row: int) -> None:
            self._check_safe_values(after_capture=row > 0)
            levels = dict(zip(test.inputs, test.drive[row, 0].tolist(), strict=True))
            self._drive({bit: levels[bit] for bit in padded & levels.keys()}, {})
            await self._hold(step)
            if step.vector:
                self._compare_output(step, step.vector, 0)

        with self._watching_safe_values():
            pins = {bit: places.get(bit) for bit in (*test.inputs, *test.outputs)}
            wrong = await apply_patterns(self.dut, test, pins=pins, stop_after=1, before_capture=hold)
        if wrong or (test.unload != X).any():
            self._note(not wrong, str(wrong[0]) if wrong else "the chains shift out what is expected")

    async def _through_cycles(self, step: PathStep, vector: CoreVector) -> None:
        if step.tap_load:
            with self._watching_safe_values():
                await self.jtag.run(step.tap_load)
            self._check_safe_values()
        quarter = Timer(_QUARTER_CYCLE_NS, "ns")
        for number, levels in enumerate(vector.cycles):
            self._drive(levels, vector.clocks)
            await quarter
            if number == vector.hold:
                await self._hold(step)
            self._compare_output(step, vector, number)
            self._drive(
                {}, {clock: 1 - off for clock, off in vector.clocks.items() if levels.get(clock) == 1}
            )
            await quarter
            self._drive({}, vector.clocks)
            await quarter
        if step.tap_unload:
            result = await self.jtag.run(step.tap_unload)
            self._note(result.passed, " ".join(result.describe()[:1]) or "TDO shows the captured bit")

    def _compare_output(self, step: PathStep, vector: CoreVector, cycle: int) -> None:
        seen = vector.seen
        if seen and isinstance(seen.place, str) and seen.cycle == cycle and step.captured is not None:
            pin, expected = self.plan.core_pins[seen.place], str(step.captured ^ seen.inverted)
            [level] = self.pins.read([pin])
            self._note(level == expected, f"the pin {pin} is {level}, and should be {expected}")

    async def _hold(self, step: PathStep) -> None:
        """The analog side starts from its operating point for the levels that the core now drives."""
        reading, plan = step.level, self.plan
        await Timer(_QUARTER_CYCLE_NS, "ns")
        bridge = Bridge(Deck.load(Deck.parse(step.netlist), step.compatibility))
        couple_core(bridge, self.dut, step.coupling, plan.signals)
        if step.bus and plan.access and reading and reading.abm:
            step.bus.bind(bridge, self.dut, plan.access, digitisers=False)
            Tester(bridge, plan.tester, step.bus.at1, step.bus.at2)
            await Routing({reading.abm: TO_CORE + ON_AB2}, instruction="PROBE").load(self.jtag)
        async with bridge:
            await Timer(plan.settling_time, "sec", round_mode="round")
            if reading:
                volts, place = bridge.voltage(reading.net), "AT2" if reading.abm else "the pin"
                self._note(
                    reading.limit.passes(volts), f"{place} reads {volts:.5f} V; limits {reading.limit} V"
                )
        await Timer(_QUARTER_CYCLE_NS, "ns")

    @contextmanager
    def _watching_safe_values(self) -> Iterator[None]:
        self._histories = {bit: [] for bit in self.plan.safe_values}
        tasks = [cocotb.start_soon(self._watch(bit)) for bit in self._histories]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()

    async def _watch(self, bit: str) -> None:
        wire = self.dut[self.plan.signals.drivers[bit]]
        while True:
            await ReadOnly()
            if self._histories[bit][-1:] != [level := str(wire.value)]:
                self._histories[bit].append(level)
            await wire.value_change

    def _check_safe_values(self, after_capture: bool = False) -> None:
        """In a load, an output may go from its old value to its safe one, and from there to its new one."""
        for bit, history in self._histories.items():
            safe = str(self.plan.safe_values[bit])
            # A capture may have changed the old value first.
            loads = [history, history[1:]] if after_capture else [history]
            is_held = any(safe in load[:2] and len(load) - load.index(safe) <= 2 for load in loads)
            self._note(
                is_held,
                "safe values hold in shift" if is_held else f"core.{bit} leaves its safe value in shift",
            )
            del history[:-1]
