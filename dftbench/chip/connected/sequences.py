"""A `[[sequence]]`, with its pins checked against the chip."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from dftbench.chip.connected.converters import Converter
from dftbench.chip.connection_tables import SequenceMeasure, SequenceTable
from dftbench.chip.pin_names import PinNames
from dftcore.analog.measures.syntax import parse_reading
from dftcore.config import Origin
from dftcore.errors import InputError, suggest


@dataclass(frozen=True)
class PinSequence:
    table: SequenceTable
    origin: Origin
    converter: Converter | None = None
    """The ADC for which it is repeated, once for each input level."""

    @property
    def name(self) -> str:
        return f"{self.table.name} for {self.converter.name}" if self.converter else self.table.name

    @property
    def readings(self) -> dict[str, str]:
        """The pins behind each. Those of a cocotb test are known only when it has run."""
        return {name: pins for step in self.table.steps for name, pins in step.read.items()}

    @property
    def set_pins(self) -> list[str]:
        ramped = [self.converter.table.input] if self.converter and self.converter.table.input else []
        return [*(pin for step in self.table.steps for pin in step.set), *ramped]


def check_sequence(table: SequenceTable, pins: PinNames, contacts_analog_pins: bool, origin: Origin) -> None:
    with origin.blame("clock"):
        for clock in table.clock:
            pins.digital(clock, to_set=True)
    names: list[str] = []
    for index, step in enumerate(table.steps):
        here = origin.at("steps", index)
        for key, references in (("set", step.set), ("read", step.read.values())):
            for pin in filter(pins.is_analog, references):
                if not contacts_analog_pins:
                    raise here.error([key], f"the tester does not contact the analog pin '{pin}'")
        with here.blame("set"):
            for reference, value in step.set.items():
                if not pins.is_analog(reference) and pins.bits(reference, value).keys() & set(table.clock):
                    raise InputError(
                        f"'{reference}' holds the clock, which runs by itself", hint="Remove it."
                    )
        with here.blame("until"):
            for reference, value in step.until.items():
                pins.bits(reference, value, to_set=False)
        with here.blame("read"):
            for name, reference in step.read.items():
                if not pins.is_analog(reference):
                    pins.digital(reference, to_set=False)
                if name.lower() in names:
                    raise InputError(f"two readings are named '{name}'", hint="Rename one.")
                names.append(name.lower())
    if table.steps and not (names or any(step.until for step in table.steps)):
        raise origin.error(["steps"], "this sequence reads nothing", "Give a step `read` or `until`.")
    if table.steps:
        check_measures(table.measures, names, origin)


def check_measures(measures: Sequence[SequenceMeasure], readings: Sequence[str], origin: Origin) -> None:
    known = [name.lower() for name in readings]
    for index, measure in enumerate(measures):
        with origin.blame("measure", index):
            reading = parse_reading(measure.expr, True) if measure.expr else None
            if reading and (reading.probes or measure.name.lower() in known):
                raise InputError("`expr` makes a new name from the sequence's readings alone")
            for name in reading.names if reading else [measure.name.lower()]:
                if name not in known:
                    raise InputError(f"there is no reading '{name}'", hint=suggest(name, known))
        known.append(measure.name.lower())
