"""Which of a block's tests a tester can run, and how: on pins, by AT1 and AT2, or by the core."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import cast

from boundary_scan.analog.routing import ON_AB1, ON_AB2, TO_CORE
from dftbench.chip.bench_parts import bench_parts, varied
from dftbench.chip.block import AnalogBlock
from dftbench.chip.model import Chip
from dftbench.chip.tables import VariantTable
from dftbench.evaluation.analog.core_access import CoreAccess, CoreAction, OutOfReach
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import Device
from dftcore.analog.expressions import PROBE, Probe
from dftcore.analog.plan import AnalogTest, Measure
from dftcore.analog.simulation.jobs import Compiler
from dftcore.analog.test_points import probe_readings

_RELAY_CLOSED, _RELAY_OPEN = 1e-3, 1e13
_PROBE_ERROR = 1e-3


@dataclass(frozen=True)
class Route:
    """The ABMs that AT1 drives and that AT2 reads."""

    drives: str | None = None
    reads: str | None = None

    def __bool__(self) -> bool:
        return bool(self.drives or self.reads)

    @property
    def patterns(self) -> dict[str, int]:
        pins = {pin: TO_CORE for pin in (self.drives, self.reads) if pin}
        return {
            pin: base + ON_AB1 * (pin == self.drives) + ON_AB2 * (pin == self.reads)
            for pin, base in pins.items()
        }

    @property
    def tbic(self) -> int:
        return ON_AB1 * bool(self.drives) + ON_AB2 * bool(self.reads)

    def __str__(self) -> str:
        ways = (self.drives and f"AT1 to {self.drives}", self.reads and f"{self.reads} to AT2")
        return ", ".join(filter(None, ways)) or "pins"


@dataclass(frozen=True)
class RoutedTest:
    """One of the user's tests on one route, with the measures taken there."""

    original: AnalogTest
    route: Route
    test: AnalogTest
    """As it is simulated: it sets the switches, and its measures read AT2."""
    action: CoreAction | None = None
    """What makes the core drive the test's levels, for the measures that an instrument takes."""
    captures: Mapping[str, CoreAction] = field(default_factory=dict)
    """The same for each of the others, which the core captures as one bit."""

    @property
    def is_steady(self) -> bool:
        return self.test.analysis.split()[0].lower().lstrip(".") == "op"

    def way(self, measure: str) -> str:
        """In words, how the tester takes one of its measures."""
        if capture := self.captures.get(measure):
            return (
                f"{self.route}, captured through {capture.path}"
                if self.route
                else f"captured through {capture.path}"
            )
        return f"{self.route}, set through {self.action.path}" if self.action else str(self.route)


@dataclass
class TesterProgram:
    """What the tester runs on one block."""

    setups: list[RoutedTest] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    """The measures that it cannot take, with the reason."""

    @property
    def tests(self) -> list[AnalogTest]:
        return [setup.test for setup in self.setups]


class TesterAccess:
    """The bench stands partly for the tester and partly for the rest of the chip. A connected part of it is
    the tester's only if it meets the block at nothing but nets that the tester has contact with."""

    __test__ = False

    def __init__(
        self, chip: Chip, variant: VariantTable, block: AnalogBlock, core: CoreAccess | None = None
    ) -> None:
        around = block.surroundings
        self._core = core or CoreAccess(chip, variant, None)
        self._captured = {net: bits[0] for net, bits in around.captured.items() if bits[0] in around.coupled}
        self._added_readings: set[str] = set()
        # Where there is a sequence, it gives a block without tests its stimulus.
        self._reads_at_rest = bool(self._captured) and not chip.sequences
        self.own_abms = list(chip.abm_nets(variant, block))
        self.block, self.bus, self._tester = block, chip.bus(variant, block), chip.table.tester
        self._pins = {net: pin for pin, net in chip.pin_nets(block, neighbours=True).items()}
        self._abms = {site.net: pin for pin, site in self.bus.sites.items()} if self.bus else {}
        self._contacts = (
            block.always_reached
            | around.contacts
            | (self._pins.keys() if self._tester.contacts_analog_pins else set())
        )
        self._parts = bench_parts(block.deck, block.on_chip, block.chip_nets)
        self._relays: dict[str, tuple[Device, ...]] = {}
        self._runnable: list[tuple[AnalogTest, str | None]] = []
        self.program = self._plan()

    @property
    def readable(self) -> set[str]:
        return {*self._contacts, *self._abms}

    @property
    def direct_stimuli(self) -> list[AnalogTest]:
        """The tests whose stimulus needs no bus."""
        return [test for test, drives in self._runnable if drives is None]

    def with_tester(self, deck: Deck) -> Deck:
        """`deck`, which has the variant's DFT, with the instruments on AT1 and AT2."""
        if self.bus is None:
            return deck
        lines = [
            f"{letter}{net}_line {net} 0 {value!r}"
            for net in (self.bus.at1, self.bus.at2)
            for letter, value in (("r", self._tester.meter_resistance), ("c", self._tester.capacitance))
        ]
        for number, (net, part) in enumerate(self._relays.items()):
            source = f"dft_source{number}"
            for device in part:
                for terminal in (terminal for terminal, at in device.nets.items() if at == net):
                    deck = deck.rewired(device.path, terminal, source)
            lines.append(f"r{source}_pin {source} {net} {_RELAY_CLOSED}")
            lines.append(f"r{source}_at1 {source} {self.bus.at1} {_RELAY_OPEN}")
        return deck.with_lines(lines)

    def _plan(self) -> TesterProgram:
        program, runnable = TesterProgram(skipped=dict(self.block.unusable)), self._runnable
        for test in self.block.plan.tests:
            try:
                drives = self._stimulus(test)
                self._core_action(test, ())
            except OutOfReach as reason:
                program.skipped |= dict.fromkeys((measure.name for measure in test.measures), str(reason))
                continue
            runnable.append((test, drives))
            self._add(program, self._with_captures(test), drives)
        resting = AnalogTest(name="operating point", analysis="op")
        if not runnable and self._reads_at_rest:
            self._add(program, self._with_captures(resting), None)
        read = {setup.route.reads for setup in program.setups}
        for net, pin in self._abms.items():
            if pin in self.own_abms and pin not in read and net not in self._contacts:
                for test, drives in runnable or [(resting, None)]:
                    self._add(program, _reading_node(test, net), drives)
        return program

    def _with_captures(self, test: AnalogTest) -> AnalogTest:
        """The test, with a one-bit reading of each captured net that none of its measures gives."""
        analysis, deck = Compiler(self.block.deck).analysis(test), self.block.deck
        ends = analysis.numbers[:2] if analysis.kind == "dc" and len(analysis.sources) == 1 else ()
        given = {self._captured_net(measure) for measure in test.measures}
        measures = []
        for net in (net for net in self._captured if net not in given and deck.find_net(net)):
            texts = [*probe_readings(test, net), *(f"find v({net}) at={end!r}" for end in ends)]
            names = (text.replace(f"v({net})", f"core.{self._captured[net]}") for text in texts)
            found = (
                Measure(name=f"{test.name}: {name}", spice=text)
                for name, text in zip(names, texts, strict=True)
            )
            measures += [measure for measure in found if level_net(measure)]
        self._added_readings.update(measure.name for measure in measures)
        return test.model_copy(update={"measures": [*test.measures, *measures]})

    def _captured_net(self, measure: Measure) -> str | None:
        """The net, if the core's capturing it is how the tester takes this measure."""
        net = self.block.deck.find_net(level_net(measure) or "")
        is_only_way = net not in self.readable or measure.name in self._added_readings
        return net if net in self._captured and is_only_way else None

    def _core_action(
        self, test: AnalogTest, measures: Sequence[Measure], capture: str | None = None
    ) -> CoreAction | None:
        """A current on a shared supply also depends on outputs of the core that only the supply brings in."""
        around = self.block.surroundings
        every = any(measure.currents for measure in measures)
        levels = {
            bit: int(test.sources.get(source, around.resting[bit]))
            for bit, source in around.level_sources.items()
            if every or bit in around.coupled
        }
        return self._core.action(levels, capture) if levels or capture else None

    def _add(self, program: TesterProgram, test: AnalogTest, drives: str | None) -> None:
        """A test is repeated for each node that it reads through the bus, since AB2 is one wire."""
        groups: dict[str | None, list[Measure]] = {}
        captures: dict[str, CoreAction] = {}
        formulas = []
        output = Compiler(self.block.deck).analysis(test).output
        for measure in test.measures:
            try:
                if net := self._captured_net(measure):
                    captures[measure.name] = self._capture(test, net)
                    groups.setdefault(None, []).append(_one_bit(measure))
                    continue
                one_bit = [name for setup in program.setups for name in setup.captures]
                reads = self._response(measure, output, [*program.skipped, *one_bit, *captures])
                self._core_action(test, [measure])
            except OutOfReach as reason:
                program.skipped[measure.name] = str(reason)
                continue
            uses_others = set(measure.reading.names) & {each.name.lower() for each in test.measures}
            if uses_others and not reads:
                formulas.append(measure)
            else:
                groups.setdefault(reads, []).append(measure)
        if formulas:
            groups.setdefault(next(reversed(groups), None), []).extend(formulas)
        for reads, measures in groups.items():
            route, bits = Route(drives, reads), {} if reads else captures
            analog = [measure for measure in measures if measure.name not in bits]
            action = self._core_action(test, analog) if analog else None
            program.setups.append(RoutedTest(test, route, self._routed(test, route, measures), action, bits))

    def _capture(self, test: AnalogTest, net: str) -> CoreAction:
        """By the first input on the net whose value can be brought out."""
        *others, last = self.block.surroundings.captured[net]
        for bit in others:
            with suppress(OutOfReach):
                return cast(CoreAction, self._core_action(test, (), bit))
        return cast(CoreAction, self._core_action(test, (), last))

    def _routed(self, test: AnalogTest, route: Route, measures: list[Measure]) -> AnalogTest:
        if not (route and self.bus):
            return test.model_copy(update={"measures": measures})
        bus, deck = self.bus, self.block.deck
        target = bus.sites[route.reads].net if route.reads else None

        def moved(probe: re.Match[str]) -> str:
            if not (probe[1] or "").startswith("v"):
                return probe[0]
            nets = (
                bus.at2 if deck.find_net(name.strip()) == target else name for name in probe[2].split(",")
            )
            return f"{probe[1]}({','.join(nets)})"

        def at_at2(text: str | None) -> str | None:
            return text and PROBE.sub(moved, text.lower())

        switches = {name: 1.0 for name, level in bus.settings(route.tbic, route.patterns).items() if level}
        switches |= {name: 0.0 for name, level in bus.settings().items() if level and name not in switches}
        if route.drives:
            relay = f"rdft_source{list(self._relays).index(bus.sites[route.drives].net)}"
            switches |= {f"{relay}_pin": _RELAY_OPEN, f"{relay}_at1": _RELAY_CLOSED}
        changes = {
            "name": f"{test.name} ({route})",
            "analysis": at_at2(test.analysis),
            "sources": {**test.sources, **switches},
            "measures": [
                each.model_copy(update={"spice": at_at2(each.spice), "expr": at_at2(each.expr)})
                for each in measures
            ],
        }
        return test.model_copy(update=changes)

    def _stimulus(self, test: AnalogTest) -> str | None:
        """The pin that AT1 has to drive, if any."""
        needed: dict[str, tuple[Device, ...]] = {}
        for device in varied(self.block.deck, test, self.block.on_chip):
            if device.path in self.block.surroundings.level_sources.values():
                continue
            if self.block.on_chip(device):
                raise OutOfReach(f"the test changes {device.path}, which is inside the block")
            for net in self._uncontacted(device):
                if net not in self._abms or net not in self._pins:
                    raise OutOfReach(f"{device.path} drives {self._describe(net)}")
                needed[net] = self._parts[device.path]
        if len(needed) > 1:
            raise OutOfReach("it drives several pins at once, and AT1 is one wire")
        for net, part in needed.items():
            self._relays[net] = tuple(
                {each.path: each for each in (*self._relays.get(net, ()), *part)}.values()
            )
        return next((self._abms[net] for net in needed), None)

    def _response(self, measure: Measure, output: tuple[str, ...], unknown: Sequence[str]) -> str | None:
        """The pin or test point that AT2 has to read, if any."""
        for name in unknown:
            if name.lower() in measure.reading.names:
                raise OutOfReach(f"it needs the measure {name}")
        deck = self.block.deck
        for name in measure.currents:
            if name not in self._parts:
                raise OutOfReach(f"it reads {name}, which is inside the block")
            if hidden := self._uncontacted(deck.device(name)):
                raise OutOfReach(f"the current of {name} flows at {self._describe(hidden[0])}")
        on_bus = set()
        for net in {deck.net(name) for name in (*measure.nets, *output)} - self._contacts:
            if net in self._abms:
                on_bus.add(self._abms[net])
                continue
            beside = next((part[0] for part in self._parts.values() if _touches(part, net)), None)
            if hidden := [net] if net in self.block.chip_nets or not beside else self._uncontacted(beside):
                raise OutOfReach(f"it reads {self._describe(hidden[0])}")
        if len(on_bus) > 1:
            raise OutOfReach("it reads several nodes at once, and AT2 is one wire")
        return next(iter(on_bus), None)

    def _uncontacted(self, device: Device) -> list[str]:
        """The block's nets, out of the tester's contact, that the device's part of the bench meets."""
        nets = {net for each in self._parts[device.path] for net in each.nets.values()}
        return sorted(nets & self.block.chip_nets - self._contacts)

    def _describe(self, net: str) -> str:
        if net in self._pins:
            return f"the pin {self._pins[net]}, which the tester does not contact"
        if net in self._captured:
            return f"{self.block.node_name(net)}, of which the core captures only the logic level"
        return f"{self.block.node_name(net)}, which is on no pin"


def _touches(part: tuple[Device, ...], net: str) -> bool:
    return any(net in device.nets.values() for device in part)


def _reading_node(test: AnalogTest, net: str) -> AnalogTest:
    """The test's stimulus, with readings of a node that none of the user's measures reads."""
    measures = [
        Measure(name=f"{test.name}: {reading}", spice=reading, error=_PROBE_ERROR, missing="unknown")
        for reading in probe_readings(test, net)
    ]
    return test.model_copy(update={"measures": measures})


def level_net(measure: Measure) -> str | None:
    """The net, if the measure is just its voltage at the operating point or at one stated place."""
    reading = measure.reading
    signal = reading.signal
    if not (isinstance(signal, Probe) and signal.function == "v" and len(signal.arguments) == 1):
        return None
    is_found = reading.function == "find" and "at" in dict(reading.events[0].settings)
    return signal.arguments[0] if is_found or reading.function == "value" else None


def _one_bit(measure: Measure) -> Measure:
    """Its limits will be the core's logic levels."""
    return Measure(name=measure.name, spice=measure.spice, check=False, missing="unknown")
