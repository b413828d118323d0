"""The cocotb test that runs a `TestSequence` on a chip's pins. It stops at the first step that fails."""

from __future__ import annotations

from collections.abc import AsyncIterator, Mapping
from contextlib import aclosing
from typing import Any

import cocotb
import numpy as np
from cocotb.simtime import get_sim_time
from cocotb.triggers import Timer

from bist.analog.cosim.jtag import bind, run_self_test
from boundary_scan.analog.routing import ON_AB2, TO_CORE, Routing
from boundary_scan.analog.tester import Tester
from boundary_scan.protocol.tdo_check import PlayResult
from boundary_scan.testbench.driver import JtagDriver
from dftbench.evaluation.proof.sequence import (
    BlockSteps,
    ProbeStep,
    StepResult,
    TestSequence,
    Trace,
    scan_step,
)
from dftcore.analog.deck.deck import Deck
from dftcore.analog.defects.defect import inject
from dftcore.cosim import Bridge, inputs, publish, report_progress
from dftcore.cosim.scan_replay import apply_patterns
from dftcore.quantity import format_quantity

_TRACE_BINS = 400


@cocotb.test()
async def sequence(dut: Any) -> None:
    bench, results = _Bench(dut, inputs()), []
    async with aclosing(bench.steps()) as steps:  # type: ignore[type-var]
        async for result in steps:
            results.append(result)
            report_progress("co-simulation", len(results), 0)
            if not result.passed:
                break
    publish("steps", results)
    publish("traces", bench.traces)


class _Bench:
    def __init__(self, dut: Any, plan: TestSequence) -> None:
        self.dut, self.plan = dut, plan
        self.jtag = JtagDriver(dut, plan.bsdl, 1e9 / plan.access.tck_hz)
        self.traces: list[Trace] = []

    async def steps(self) -> AsyncIterator[StepResult]:
        plan, jtag = self.plan, self.jtag
        for port in plan.inputs:
            self.dut[port].value = 0
        await jtag.reset()
        if plan.access.idcode is not None:
            idcode = await jtag.read_idcode()
            yield StepResult("IDCODE", idcode == plan.access.idcode, f"read {idcode:#010x}")
        yield _played("self-check SVF", await jtag.play(plan.self_check))
        if plan.scan:
            await jtag.reset()
            wrong = await apply_patterns(self.dut, plan.scan, pins=plan.scan_pins, stop_after=1)
            yield scan_step(plan.scan, wrong)
        for name, program in plan.programs.items():
            await jtag.reset()
            yield _played(name, await jtag.run(program))
        for block in plan.blocks:
            if block.self_test:
                yield await self._self_test(block)
            for probe in block.probes:
                yield await self._probe(block, probe)

    async def _bridge(self, block: BlockSteps, deck: Deck, max_step: float | None = None) -> Bridge:
        await self.jtag.reset()
        defect = self.plan.defects.get(block.name)
        bridge = Bridge(inject(deck, defect) if defect else deck, max_step=max_step)
        if block.bus:
            block.bus.bind(bridge, self.dut, self.plan.access, digitisers=False)
        if block.self_test:
            bind(bridge, self.dut, block.self_test, block.prefix)
        return bridge

    async def _self_test(self, block: BlockSteps) -> StepResult:
        test = block.self_test
        assert test is not None
        name, bridge = block.self_test_name, await self._bridge(block, block.deck)
        bridge.record(*block.shown.values())
        async with bridge:
            verdict = await run_self_test(self.jtag, test, block.prefix, bridge)
        self._keep(name, bridge, block.shown)
        fields = ", ".join(f"{field} = {value}" for field, value in verdict.fields.items())
        outside = f"; out of its window: {', '.join(verdict.failed)}" if verdict.failed else ""
        return StepResult(name, verdict.passed, f"shifted out {fields}{outside}")

    async def _probe(self, block: BlockSteps, probe: ProbeStep) -> StepResult:
        assert block.bus is not None
        name, bus = probe.name, block.bus
        bridge = await self._bridge(block, probe.deck, probe.max_step)
        tester = Tester(bridge, self.plan.tester, bus.at1, bus.at2)
        shown = {probe.pin: bus.sites[probe.pin].net, "AT2": bus.at2}
        bridge.record(*shown.values())
        routing = Routing({probe.pin: TO_CORE + ON_AB2}, instruction="PROBE")
        if not probe.is_steady:
            await routing.load(self.jtag)
        async with bridge:
            if probe.is_steady:
                await routing.load(self.jtag)
            started = get_sim_time("sec")
            await Timer(probe.time, "sec", round_mode="round")
            volts, waited = tester.at2.voltage(), get_sim_time("sec") - started
        self._keep(name, bridge, shown)
        detail = f"AT2 reads {volts:.5f} V after {format_quantity(waited, 's')}; limits {probe.limit} V"
        return StepResult(name, probe.limit.passes(volts), detail)

    def _keep(self, step: str, bridge: Bridge, nets: Mapping[str, str]) -> None:
        for signal, net in nets.items():
            time, volts = bridge.waveform(net)
            kept = _outline(time, volts)
            self.traces.append(Trace(step, signal, time[kept].tolist(), volts[kept].tolist()))


def _played(name: str, result: PlayResult) -> StepResult:
    return StepResult(name, result.passed, " ".join(result.describe()[:1]) or "TDO is as expected")


def _outline(time: np.ndarray, values: np.ndarray) -> list[int]:
    """The lowest and the highest sample of each stretch, which draw the same picture as all of them."""
    starts = np.searchsorted(time, np.linspace(time[0], time[-1], _TRACE_BINS, endpoint=False))
    stretches = (each for each in np.split(np.arange(len(time)), starts[1:]) if len(each))
    extremes = {int(each[pick(values[each])]) for each in stretches for pick in (np.argmin, np.argmax)}
    return sorted(extremes | {0, len(time) - 1})
