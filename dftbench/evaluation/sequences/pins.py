"""The whole chip in a cocotb test, as a tester sees it from the pins."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, Self

import cocotb
from cocotb.simtime import get_sim_time
from cocotb.task import Task
from cocotb.triggers import Timer

from dftbench.chip.top.signals import TopSignals
from dftbench.evaluation.sequences.setup import SECONDS, CoreCoupling, SequenceSetup
from dftcore.analog.deck.deck import Deck
from dftcore.cosim import Bridge, inputs, publish
from dftcore.cosim.scan_replay.tester import PinDriver
from dftcore.errors import InputError, SimulationError, suggest
from dftcore.quantity import parse_quantity


class TopPins:
    """The digital pins of the top level. The core is powered, and the test logic left in mission mode."""

    def __init__(self, dut: Any, signals: TopSignals) -> None:
        self._dut, self._own = dut, signals.tester_drivers
        self._ports = PinDriver(dut, signals.pins)
        for port, level in signals.resting.items():
            dut[port].value = level

    def drive(self, levels: Mapping[str, int]) -> None:
        """X releases a pin that goes both ways."""
        self._ports.drive({pin: level for pin, level in levels.items() if pin not in self._own})
        for pin in levels.keys() & self._own.keys():
            self._dut[self._own[pin]].value = "01Z"[levels[pin]]

    def read(self, pins: Iterable[str]) -> list[str]:
        return self._ports.read(pins)


def couple_core(bridge: Bridge, dut: Any, coupling: CoreCoupling, signals: TopSignals) -> None:
    for bit, net in coupling.levels.items():
        bridge.drive(dut[signals.drivers[bit]], net, high=1.0, rise=coupling.edge, resistance=0, initial=0)
    for bit, net in coupling.captured.items():
        bridge.sense(net, dut[signals.captures[bit]], threshold=coupling.threshold)


class ChipPins:
    """For the cocotb test of a `[[sequence]]`. Use it as `async with ChipPins(dut) as chip:`.

    Inside that block the analog side runs in ngspice, with the defect under test, and the sequence's clock
    runs if it has one. The ports of `dut` are the chip's pins; its digital inputs start at 0. A failed
    assertion fails the chip, and so does a recorded value outside its limits.
    """

    def __init__(self, dut: Any) -> None:
        self._dut = dut
        self._setup: SequenceSetup = inputs()
        setup = self._setup
        self._pins = TopPins(dut, setup.signals)
        self._starting = dict(setup.pin_sources.values())
        self._bridge: Bridge | None = None
        self._clock: Task[None] | None = None
        self._values: dict[str, float] = {}
        inward = (pin for pin, kind in setup.names.kinds.items() if kind in ("input", "clock"))
        self._pins.drive({pin: 0 for pin in inward if setup.signals.pins[pin] not in setup.signals.resting})

    async def __aenter__(self) -> Self:
        setup = self._setup
        deck = Deck.load(Deck.parse(setup.netlist), setup.compatibility)
        bridge = Bridge(deck, max_step=setup.max_step, timeout=setup.timeout)
        for source, volts in self._starting.items():
            bridge.take_over(source, volts)
        couple_core(bridge, self._dut, setup.coupling, setup.signals)
        # For a reset that is asserted from the start to reach the core's outputs.
        await Timer(1, "ns")
        self._bridge = await bridge.__aenter__()
        self._started = get_sim_time("sec")
        if setup.clocks and setup.period:
            self._clock = cocotb.start_soon(self._tick(setup.period))
        return self

    async def __aexit__(self, *problem: Any) -> None:
        publish("readings", self._values | {SECONDS: get_sim_time("sec") - self._started})
        if self._clock:
            self._clock.cancel()
        if self._bridge:
            await self._bridge.__aexit__(*problem)

    async def _tick(self, period: float) -> None:
        half = Timer(period / 2, "sec", round_mode="round")
        pins = [pin for clock in self._setup.clocks for pin in self._setup.names.digital(clock, to_set=True)]
        while True:
            for level in (1, 0):
                await half
                self._pins.drive(dict.fromkeys(pins, level))

    def set(self, values: Mapping[str, float | str]) -> None:
        """Give digital pins or buses a number and analog pins volts, as in `{"code": 12, "vin": 0.8}`.

        Before the block is entered, this sets what the chip starts with. Raises `InputError` for a pin that
        cannot be set.
        """
        for reference, value in values.items():
            if not self._setup.names.is_analog(reference):
                self._pins.drive(self._setup.names.bits(reference, parse_quantity(value)))
            elif reference not in self._setup.pin_sources:
                hint = "Give it one voltage source in its block's bench."
                raise InputError(f"the tester has no source on the pin '{reference}'", hint=hint)
            elif self._bridge:
                source = self._setup.pin_sources[reference][0]
                self._bridge.set(source, value, ramp=self._setup.coupling.edge)
            else:
                self._starting[self._setup.pin_sources[reference][0]] = parse_quantity(value)

    def read(self, pin: str) -> float:
        """The number on a digital pin or bus, or the volts on an analog pin.

        Raises `SimulationError` if a bit of it is unknown, or an output of the core that drives a block.
        """
        setup = self._setup
        for bit, wire in setup.signals.drivers.items():
            if bit in setup.coupling.levels and str(self._dut[wire].value) not in "01":
                raise SimulationError(
                    f"'{pin}' is read while core.{bit} is unknown", hint="Reset the core first."
                )
        if not setup.names.is_analog(pin):
            if (value := self._number(pin)) is None:
                raise SimulationError(
                    f"'{pin}' is read while it is unknown or floats", hint="Reset the core first."
                )
            return value
        if pin not in setup.pin_nets or self._bridge is None:
            raise InputError(f"the tester cannot read the pin '{pin}'", hint=suggest(pin, setup.pin_nets))
        return self._bridge.voltage(setup.pin_nets[pin])

    def _number(self, reference: str) -> int | None:
        bits = self._pins.read(self._setup.names.digital(reference, to_set=False))
        return int("".join(reversed(bits)), 2) if set(bits) <= {"0", "1"} else None

    def shows(self, values: Mapping[str, int]) -> bool:
        """Whether these digital pins or buses have these values now. An unknown bit has none."""
        return all(self._number(reference) == value for reference, value in values.items())

    def record(self, name: str, value: float) -> None:
        """Keep a reading, for the sequence's `measure` list or for Monte Carlo limits."""
        self._values[name] = value
