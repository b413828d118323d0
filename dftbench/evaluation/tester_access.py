"""Which of a block's tests a tester can run on a variant, and how: on pins, or through AT1 and AT2."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from boundary_scan.analog.routing import ON_AB1, ON_AB2, TO_CORE
from dftbench.chip.block import AnalogBlock
from dftbench.chip.model import Chip
from dftbench.chip.tables import VariantTable
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import Device
from dftcore.analog.expressions import PROBE
from dftcore.analog.plan import AnalogTest, Measure
from dftcore.analog.simulation.jobs import Compiler
from dftcore.analog.test_points import probe_readings

WAVEFORM = re.compile(r"\b(pulse|sine?|pwl|exp|sffm|am|trnoise|trrandom|time)\b")
_AC = re.compile(r"\bac\b")
_RELAY_CLOSED, _RELAY_OPEN = 1e-3, 1e13
_PROBE_ERROR = 1e-3


class OutOfReach(Exception):
    """Says why the tester cannot do something."""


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
        ways = [f"AT1 to {self.drives}"] * bool(self.drives) + [f"{self.reads} to AT2"] * bool(self.reads)
        return ", ".join(ways) or "pins"


@dataclass(frozen=True)
class RoutedTest:
    """One of the user's tests on one route, with the measures taken there."""

    original: AnalogTest
    route: Route
    test: AnalogTest
    """As it is simulated: it sets the switches, and its measures read AT2."""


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

    def __init__(self, chip: Chip, variant: VariantTable, block: AnalogBlock) -> None:
        self.block, self.bus, self._tester = block, chip.bus(variant, block), chip.table.tester
        self._pins = {net: pin for pin, net in chip.pin_nets(block).items()}
        self._abms = {site.net: pin for pin, site in self.bus.sites.items()} if self.bus else {}
        self._contacts = block.always_reached | (
            self._pins.keys() if self._tester.contacts_analog_pins else set()
        )
        self._parts = _bench_parts(block)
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
        program, runnable = TesterProgram(), self._runnable
        for test in self.block.plan.tests:
            try:
                runnable.append((test, self._stimulus(test)))
            except OutOfReach as reason:
                program.skipped |= dict.fromkeys((measure.name for measure in test.measures), str(reason))
                continue
            self._add(program, *runnable[-1])
        read = {setup.route.reads for setup in program.setups}
        for net, pin in self._abms.items():
            if pin not in read and net not in self._contacts:
                for test, drives in runnable or [(AnalogTest(name="operating point", analysis="op"), None)]:
                    self._add(program, _reading_node(test, net), drives)
        return program

    def _add(self, program: TesterProgram, test: AnalogTest, drives: str | None) -> None:
        """A test is repeated for each node that it reads through the bus, since AB2 is one wire."""
        groups: dict[str | None, list[Measure]] = {}
        formulas = []
        output = Compiler(self.block.deck).analysis(test).output
        for measure in test.measures:
            try:
                reads = self._response(measure, output, program.skipped)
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
            route = Route(drives, reads)
            program.setups.append(RoutedTest(test, route, self._routed(test, route, measures)))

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
        for device in self._varied(test):
            if self.block.holds(device):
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

    def _varied(self, test: AnalogTest) -> Iterator[Device]:
        """The elements that the test changes, sweeps or takes a signal from."""
        deck = self.block.deck
        analysis = Compiler(deck).analysis(test)
        changed = deck.with_params(test.params).with_values(test.sources)
        swept = analysis.sources if analysis.kind == "dc" else ()
        signal = {"tran": WAVEFORM, "ac": _AC}.get(analysis.kind)
        for device in deck.devices:
            before, after = deck.site(device.path), changed.site(device.path)
            setting = " ".join(after.element.words[3:]) + " " + " ".join(after.element.parameters)
            is_source = device.kind in ("vsource", "isource", "behavioural") and not self.block.holds(device)
            if (
                device.path in swept
                or _setting(before.device) != _setting(after.device)
                or before.element.text != after.element.text
                or (
                    is_source
                    and signal
                    and signal.search(setting + " ".join(after.element.parameters.values()))
                )
            ):
                yield device

    def _response(self, measure: Measure, output: tuple[str, ...], skipped: Mapping[str, str]) -> str | None:
        """The pin or test point that AT2 has to read, if any."""
        for name in skipped:
            if name.lower() in measure.reading.names:
                raise OutOfReach(f"it needs the measure {name}")
        deck = self.block.deck
        for name in measure.currents:
            if name not in self._parts:
                raise OutOfReach(f"it reads {name}, which is inside the block")
            for net in self._uncontacted(deck.device(name)):
                raise OutOfReach(f"the current of {name} flows at {self._describe(net)}")
        on_bus = set()
        for net in {deck.net(name) for name in (*measure.nets, *output)} - self._contacts:
            if net in self._abms:
                on_bus.add(self._abms[net])
                continue
            beside = next((part[0] for part in self._parts.values() if _touches(part, net)), None)
            for hidden in [net] if net in self.block.nets or not beside else self._uncontacted(beside):
                raise OutOfReach(f"it reads {self._describe(hidden)}")
        if len(on_bus) > 1:
            raise OutOfReach("it reads several nodes at once, and AT2 is one wire")
        return next(iter(on_bus), None)

    def _uncontacted(self, device: Device) -> list[str]:
        """The block's nets, out of the tester's contact, that the device's part of the bench meets."""
        nets = {net for each in self._parts[device.path] for net in each.nets.values()}
        return sorted(nets & self.block.nets - self._contacts)

    def _describe(self, net: str) -> str:
        if net in self._pins:
            return f"the pin {self._pins[net]}, which the tester does not contact"
        return f"{self.block.node_name(net)}, which is on no pin"


def _setting(device: Device) -> tuple[float | None, ...]:
    return device.value, device.width, device.length, device.multiplier


def _touches(part: tuple[Device, ...], net: str) -> bool:
    return any(net in device.nets.values() for device in part)


def _bench_parts(block: AnalogBlock) -> dict[str, tuple[Device, ...]]:
    """For each element of the bench, all those that it is joined to outside the block and ground."""
    bench = [device for device in block.deck.devices if not block.holds(device)]
    index = {device.path: number for number, device in enumerate(bench)}
    first_on: dict[str, int] = {}
    links = [(number, number) for number in index.values()]
    for number, device in enumerate(bench):
        nets = {*device.nets.values(), *device.senses} - block.nets - {"0"}
        links += [(number, first_on.setdefault(net, number)) for net in nets]
        links += [(number, index[device.control])] if device.control in index else []
    if not links:
        return {}
    labels = connected_components(coo_array((np.ones(len(links)), tuple(zip(*links, strict=True)))), False)[1]
    parts = {
        label: tuple(bench[number] for number in np.flatnonzero(labels == label)) for label in set(labels)
    }
    return {device.path: parts[label] for device, label in zip(bench, labels, strict=True)}


def _reading_node(test: AnalogTest, net: str) -> AnalogTest:
    """The test's stimulus, with readings of a node that none of the user's measures reads."""
    measures = [
        Measure(name=f"{test.name}: {reading}", spice=reading, error=_PROBE_ERROR, missing="unknown")
        for reading in probe_readings(test, net)
    ]
    return test.model_copy(update={"measures": measures})
