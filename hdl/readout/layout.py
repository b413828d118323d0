"""What a read-out is made of, and when it does what. The hardware and its model both follow this."""

from __future__ import annotations

from dataclasses import dataclass

from hdl.description.instrument import Field, Register

TAIL = 2
"""Cycles after each gate in which the synchronisers empty."""

LFSR_BITS = 17
LFSR_TAP = 3
"""x^17 + x^14 + 1. Its period is prime, so any number of shifts per word keeps the whole of it."""
LFSR_SEED = 0x1A6C5


@dataclass(frozen=True)
class Timing:
    """Cycles of TCK, written through JTAG. Edge 0 is the first rising edge after `run` is set."""

    settle: int
    gate: int
    tick: int = 1
    """Between changes of the square wave or of the noise."""

    @property
    def stride(self) -> int:
        return self.settle + self.gate + TAIL

    def gate_opens(self, step: int) -> int:
        return step * self.stride + self.settle

    def gate_closes(self, step: int) -> int:
        return self.gate_opens(step) + self.gate


@dataclass(frozen=True)
class Correlation:
    """Noise for a DAC, and the sums of its products with an ADC's Gray-coded samples."""

    dac_bits: int
    adc_bits: int
    lags: tuple[int, ...]
    samples: int

    @property
    def sum_bits(self) -> int:
        return self.dac_bits + self.adc_bits + self.samples.bit_length()

    @property
    def fields(self) -> tuple[str, ...]:
        return ("total", *(f"lag{lag}" for lag in self.lags))


@dataclass(frozen=True)
class Readout:
    """Steps of `settle` and `gate` cycles, and what is recorded in each.

    A channel is a window comparator's two rails, `<name>_a` and `<name>_b`: unequal inside the window.
    """

    steps: int = 1
    on_line: bool = False
    """The first step leaves the block in normal operation; `hold` keeps that step's gate open."""
    square: bool = False
    counter_bits: int = 0
    strobed: tuple[tuple[str, int], ...] = ()
    """Channel and step: both rails are stored as the gate closes."""
    watched: tuple[tuple[str, int], ...] = ()
    """Channel and step: an alarm is stored if the rails are equal at any clock edge in the gate."""
    correlation: Correlation | None = None
    timer_bits: int = 12
    loopback: bool = False
    """A control of this name cuts off the input lines, so that the read-out itself can be tested."""

    @property
    def ticks(self) -> bool:
        return self.square or self.correlation is not None

    @property
    def outputs(self) -> tuple[str, ...]:
        """The lines to the analog side."""
        steps = [f"step{step}" for step in range(self.steps)] if self.steps > 1 else []
        dac = [f"dac{bit}" for bit in range(self.correlation.dac_bits)] if self.correlation else []
        return ("enable", "measure", *steps, *(["square"] if self.square else []), *dac)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The lines from the analog side."""
        channels = dict.fromkeys(channel for channel, _ in (*self.strobed, *self.watched))
        rails = [f"{channel}_{rail}" for channel in channels for rail in "ab"]
        adc = [f"adc{bit}" for bit in range(self.correlation.adc_bits)] if self.correlation else []
        return (*(["pulses"] if self.counter_bits else []), *rails, *adc)

    @property
    def controls(self) -> dict[str, int]:
        """The widths of the fields that a tester writes."""
        widths = {"run": 1, "hold": int(self.on_line), "settle": self.timer_bits, "gate": self.timer_bits}
        widths["tick"] = self.timer_bits if self.ticks else 0
        widths["loopback"] = int(self.loopback)
        return {name: width for name, width in widths.items() if width}

    @property
    def results(self) -> dict[str, int]:
        """The widths of the fields that a tester reads."""
        widths = {"done": 1, "count": self.counter_bits, "overflow": int(self.counter_bits > 0)}
        widths |= {"rails": 2 * len(self.strobed), "alarms": len(self.watched)}
        if self.correlation:
            widths |= dict.fromkeys(self.correlation.fields, self.correlation.sum_bits)
        return {name: width for name, width in widths.items() if width}

    def cycles(self, timing: Timing) -> int:
        """From setting `run` to `done`."""
        return self.steps * timing.stride + 1

    def register(self, name: str) -> Register:
        fields = [Field(field, width, "status") for field, width in self.results.items()]
        return Register(name.upper(), [*fields, *(Field(*entry) for entry in self.controls.items())])


def line_port(name: str, line: str) -> str:
    return f"{name.lower()}_{line}"
