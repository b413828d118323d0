"""The procedures that test a board's analog nets and parts, through JTAG, AT1 and AT2 alone."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from boundary_scan.analog.calibration import BusCharacteristics, characterise_bus, sense_resistance
from boundary_scan.analog.network import AnalogPart, Experiment, Observation, PartCluster, clusters
from boundary_scan.analog.readings import Meter, pause
from boundary_scan.analog.routing import Routing
from boundary_scan.analog.tester import Tester
from boundary_scan.board.analog.design import AnalogDesign
from boundary_scan.board.analog.fitting import Run
from boundary_scan.board.analog.interconnect import NetFault, diagnose_interconnect
from boundary_scan.board.analog.planning import ClusterPlan, plan_cluster
from boundary_scan.board.analog.verdicts import FAILING, PartResult, judge_cluster
from dftcore.progress import Progress, silent

if TYPE_CHECKING:
    from boundary_scan.testbench.driver import JtagDriver

# Stands in for a short that the interconnect test found; any value of it is within tolerance.
_SHORT = AnalogPart("", "resistor", ("", ""), 1.0, 1e6)
_WORTH_ANOTHER_LOOK = ("wrong_value", "suspect", "unknown")


async def find_net_faults(
    jtag: JtagDriver, design: AnalogDesign, progress: Progress = silent
) -> list[NetFault]:
    """Needs the digitisers, and no tester."""
    vectors, captures = design.interconnect(), []
    for number, vector in enumerate(vectors):
        progress("Analog interconnect", number, len(vectors))
        await vector.routing.load(jtag)
        await pause(vector.settle)
        levels = await jtag.capture()
        pins = (pin for net in design.nets.values() for pin in net.pins)
        captures.append({pin: levels[jtag.chain.label(*jtag.chain.locate(pin))] for pin in pins})
    await Routing().load(jtag)
    return diagnose_interconnect(design.nets, vectors, captures)


@dataclass(frozen=True)
class Measurements:
    buses: Mapping[str, BusCharacteristics]
    parts: tuple[PartResult, ...]
    readings: int


async def measure_parts(
    jtag: JtagDriver,
    tester: Tester,
    design: AnalogDesign,
    net_faults: Sequence[NetFault] = (),
    progress: Progress = silent,
) -> Measurements:
    """Calibrates every chip's bus, then measures each part that can be measured."""
    session = _Session(jtag, Meter(tester, design.bus.supply), design)
    devices = [name for name, device in jtag.chain.devices.items() if device.tbic is not None]
    for number, device in enumerate(devices):
        progress("Calibrating the analog bus", number, len(devices))
        session.buses[device] = await characterise_bus(jtag, tester, design.bus.supply, device)
    gains = [bus.gain for bus in session.buses.values() if not bus.fault]
    session.instrument.gain = sum(gains) / len(gains) if gains else 1.0
    results: dict[str, PartResult] = {}
    for cluster in clusters(design.nets, [*design.parts, *_shorts(design, net_faults)]):
        progress("Measuring parts", len(results), len(design.parts))
        cut = [fault for fault in net_faults if fault.kind == "open" and fault.nets[0] in cluster.pins]
        shorted = [part for part in cluster.parts if part not in design.parts]
        for result in await session.measure(cluster):
            if cut and result.status in FAILING:
                result = PartResult(result.part, "unknown", reason=f"the net {cut[0].nets[0]} has an open")
            elif shorted and result.status in ("unknown", "not_measurable"):
                result = PartResult(result.part, "unknown", reason=f"it is hidden by {shorted[0].name}")
            results[result.part.name] = result
    await Routing().load(jtag)
    return Measurements(session.buses, tuple(results[part.name] for part in design.parts), session.readings)


def _shorts(design: AnalogDesign, faults: Sequence[NetFault]) -> Iterator[AnalogPart]:
    """The shorts that no listed part can account for, so that their neighbours are not blamed for them."""
    rail = next((net.name for net in design.nets.values() if net.level is not None), None)

    def end(name: str) -> str | None:
        return name if design.nets[name].level is None else rail

    for fault in faults:
        first, *others = fault.nets
        for other in [rail] if fault.kind == "stuck" else others:
            if other and not any({*map(end, part.nets)} == {first, other} for part in design.parts):
                yield replace(_SHORT, name=f"the short from {first} to {other}", nets=(first, other))


class _Session:
    def __init__(self, jtag: JtagDriver, instrument: Meter, design: AnalogDesign) -> None:
        self.jtag, self.instrument, self.bus = jtag, instrument, design.bus
        self.buses: dict[str, BusCharacteristics] = {}
        self.readings = 0
        self._listed = design.parts
        self._sense_resistances: dict[str, float] = {}

    def _device(self, pin: str) -> str:
        return self.jtag.chain.locate(pin)[0]

    async def measure(self, cluster: PartCluster) -> list[PartResult]:
        for device in map(self._device, cluster.pins.values()):
            if fault := self.buses[device].fault:
                return [PartResult(part, "unknown", reason=f"in {device}, {fault}") for part in cluster.parts]
        plan = plan_cluster(cluster, self.bus)
        runs = [await self._run(cluster, experiment) for experiment in plan.experiments]
        results = self._judge(plan, runs)
        if any(result.status in _WORTH_ANOTHER_LOOK for result in results if result.part in self._listed):
            # The plan was made for the listed values. Range again for those that were found.
            found = replace(cluster, parts=tuple(map(_as_found, results)))
            if more := plan_cluster(found, self.bus, plan.experiments).experiments:
                results = self._judge(
                    plan, runs + [await self._run(cluster, experiment) for experiment in more]
                )
        return results

    def _judge(self, plan: ClusterPlan, runs: Sequence[Run]) -> list[PartResult]:
        parts = plan.cluster.parts
        results = (
            judge_cluster(plan.cluster, runs, self.bus) if runs else [PartResult(p, "unknown") for p in parts]
        )
        return [
            replace(result, status="not_measurable", reason=plan.obstacles[result.part.name])
            if result.status == "unknown" and result.part.name in plan.obstacles
            else result
            for result in results
        ]

    async def _run(self, cluster: PartCluster, experiment: Experiment) -> Run:
        instrument, frequency, pins = self.instrument, experiment.frequency, cluster.pins
        for pin in (pins[net] for net in experiment.reads if frequency):
            if pin not in self._sense_resistances:
                self._sense_resistances[pin] = await sense_resistance(self.jtag, instrument, pin)
        if precharge := self.bus.precharge(cluster, experiment):
            await precharge[0].load(self.jtag)
            await pause(precharge[1])
        observations: list[Observation] = []
        amplitude = experiment.amplitude
        for net in experiment.reads:
            await cluster.routing(experiment, net).load(self.jtag)
            if frequency:
                level, room = await instrument.bias(experiment.settle if not observations else 0.0)
                transfer, amplitude = await instrument.ac(level, min(amplitude, 0.8 * room), frequency)
            else:
                transfer = await instrument.dc(experiment.settle)
            force, sense = (self.buses[self._device(pins[name])] for name in (experiment.force, net))
            resistance = self._sense_resistances.get(pins[net], sense.loop_resistance[1])
            shunts = force.shunt(0, frequency), sense.shunt(1, frequency)
            leakage = abs(sum(shunts).real - 2 / self.bus.tester.meter_resistance)
            observations.append(Observation(net, transfer, *shunts, resistance, leakage))
        instrument.tester.at1.release()
        self.readings += len(observations)
        return experiment, observations


def _as_found(result: PartResult) -> AnalogPart:
    if result.status in ("missing", "shorted"):
        return replace(result.part, kind="resistor", value=1e12 if result.status == "missing" else 1.0)
    return replace(result.part, value=result.value or result.part.value)
