"""The chip's pins by the names that a sequence uses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from dftcore.errors import InputError, suggest
from hdl.description.core import split_bus

DRIVEN_KINDS = ("input", "clock", "bidir", "open_drain", "passthrough")
_READ_KINDS = ("output", "tristate", "bidir", "open_drain", "passthrough")


@dataclass(frozen=True)
class PinNames:
    """Reads `start`, `data` and `data[3:0]` as pins of the chip."""

    kinds: Mapping[str, str]
    """Of each signal pin."""

    def is_analog(self, reference: str) -> bool:
        return self.kinds.get(reference) == "analog"

    def digital(self, reference: str, to_set: bool) -> list[str]:
        """Least significant first."""
        stem, indices = split_bus(reference)
        if reference in self.kinds:
            pins = [reference]
        elif indices:
            pins = [f"{stem}[{index}]" for index in indices]
        else:
            members = (split_bus(name) for name in self.kinds)
            pins = [f"{stem}[{index}]" for index in sorted(i[0] for bus, i in members if bus == stem and i)]
        for pin in pins or [reference]:
            if pin not in self.kinds:
                raise InputError(f"the chip has no pin '{pin}'", hint=suggest(pin, self.kinds))
            if self.kinds[pin] not in (DRIVEN_KINDS if to_set else _READ_KINDS):
                action = "set to a number" if to_set else "read as a number"
                raise InputError(f"the {self.kinds[pin]} pin '{pin}' cannot be {action}")
        return pins

    def bits(self, reference: str, value: float, to_set: bool = True) -> dict[str, int]:
        pins = self.digital(reference, to_set)
        if value != int(value) or not 0 <= value < 1 << len(pins):
            raise InputError(
                f"'{reference}' takes a whole number from 0 to {(1 << len(pins)) - 1}, not {value:g}"
            )
        return {pin: int(value) >> place & 1 for place, pin in enumerate(pins)}
