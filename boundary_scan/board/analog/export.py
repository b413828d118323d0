"""The plan for a real tester: an SVF file that sets the switches, and a side file of what to do between."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from boundary_scan.analog import calibration
from boundary_scan.analog.routing import Routing
from boundary_scan.board.analog.design import AnalogDesign
from boundary_scan.board.analog.interconnect import LevelVector
from boundary_scan.board.analog.planning import ClusterPlan
from boundary_scan.protocol.chain import Chain
from boundary_scan.protocol.device import with_bit
from boundary_scan.protocol.steps import Comment, RunTest
from boundary_scan.svf.writer import SvfWriter
from dftcore.files import write_json

SVF_FILE, STEPS_FILE = "analog.svf", "analog_steps.json"


def export_plan(
    design: AnalogDesign, plans: Sequence[ClusterPlan], chain: Chain, chips: Sequence[str], out: Path
) -> tuple[Path, Path]:
    """`chips` are the devices whose analog bus is used; the others stay in BYPASS."""
    program = _Program(design, Chain(chain.devices), chips)
    for vector in design.interconnect():
        program.check(vector)
    for device in chips:
        program.calibrate(device)
    for plan in plans:
        program.measure(plan)
    program.load(Routing())
    program.svf.extend(program.chain.reset())
    parts = [
        {
            "name": part.name,
            "kind": part.kind,
            "nets": part.nets,
            "value": part.value,
            "tolerance": part.tolerance,
            "obstacle": plan.obstacles.get(part.name),
        }
        for plan in plans
        for part in plan.cluster.parts
    ]
    side = {"format": 1, "svf": SVF_FILE, "steps": program.steps, "parts": parts}
    return program.svf.write(out / SVF_FILE), write_json(out / STEPS_FILE, side)


class _Program:
    def __init__(self, design: AnalogDesign, chain: Chain, chips: Sequence[str]) -> None:
        self._instructions = {name: "EXTEST" if name in chips else "BYPASS" for name in chain.devices}
        self.bus, self.chain = design.bus, chain
        self.svf = SvfWriter(f"Analog board test. At each ANALOG STEP, do that step of {STEPS_FILE}.")
        self.svf.extend(chain.reset())
        self.steps: list[dict[str, Any]] = []

    def load(self, routing: Routing) -> None:
        routing.stage(self.chain)
        self.svf.extend(self.chain.apply(self._instructions))

    def wait(self, seconds: float) -> None:
        self.svf.add(RunTest(1, seconds))

    def check(self, vector: LevelVector) -> None:
        high = [net for net, level in vector.levels.items() if level]
        self.svf.add(Comment(f"Interconnect: VH on {', '.join(high) or 'no net'}, VL on the rest"))
        self.load(vector.routing)
        self.wait(vector.settle)
        expect: dict[str, tuple[int, int]] = {}
        for pin, level in vector.expected.items():
            device, name = self.chain.locate(pin)
            cell = self.chain.devices[device].abm(name)[1]
            value, mask = expect.get(device, (0, 0))
            expect[device] = with_bit(value, cell, level), with_bit(mask, cell, 1)
        self.svf.add(self.chain.scan(expect=expect))

    def step(self, purpose: str, routing: Routing, **what: Any) -> None:
        self.load(routing)
        number = len(self.steps) + 1
        patterns = {"abm": dict(routing.abms), "tbic": routing.tbic_patterns(self.chain)}
        self.steps.append(
            {"step": number, "line": self.svf.next_line, "purpose": purpose, **patterns, **what}
        )
        self.svf.add(Comment(f"ANALOG STEP {number}: {purpose}"))

    def source(self, line: str, frequency: float = 0.0, amplitude: float = 0.0) -> dict[str, Any]:
        supply = self.bus.supply
        wave = {"amplitude": amplitude, "offset": supply / 2} if frequency else {"levels": [supply, 0.0]}
        return {"line": line, "frequency": frequency, **wave, "current_limit": self.bus.tester.max_current}

    def calibrate(self, device: str) -> None:
        self.step("loop gain", Routing(tbics={device: calibration.LOOPS[0]}), source=self.source("AT1"))
        for pattern in calibration.LOOPS:
            hold = {"line": "AT2", "level": self.bus.supply / 2}
            source = self.source("AT1")
            source["current_limit"] *= calibration.LOOP_CURRENT
            self.step("loop resistance", Routing(tbics={device: pattern}), source=source, hold=hold)
        for line, pattern in zip(("AT1", "AT2"), calibration.LINES, strict=True):
            routing = Routing(tbics={device: pattern})
            self.step("line conductance", routing, source=self.source(line))
            sine = self.source(line, calibration.FREQUENCY, self.bus.supply / 4)
            self.step("line capacitance", routing, source=sine)

    def measure(self, plan: ClusterPlan) -> None:
        cluster = plan.cluster
        for net in dict.fromkeys(net for each in plan.experiments if each.frequency for net in each.reads):
            routing = Routing({cluster.pins[net]: calibration.PIN_LOOP})
            self.step("sense resistance", routing, source=self.source("AT2"))
        for experiment, transfers in zip(plan.experiments, plan.expected, strict=True):
            if precharge := self.bus.precharge(cluster, experiment):
                self.load(precharge[0])
                self.wait(precharge[1])
            for net, transfer in zip(experiment.reads, transfers, strict=True):
                self.step(
                    "measure",
                    cluster.routing(experiment, net),
                    source=self.source("AT1", experiment.frequency, experiment.amplitude),
                    settle=experiment.settle,
                    force=experiment.force,
                    returns=experiment.returns,
                    read=net,
                    parts=[part.name for part in cluster.parts],
                    typical={"admittance": _polar(transfer.admittance), "gain": _polar(transfer.gain)},
                )


def _polar(value: complex) -> dict[str, float]:
    return {"magnitude": abs(value), "degrees": math.degrees(math.atan2(value.imag, value.real))}
