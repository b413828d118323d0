"""A scan chain of devices. It keeps what each holds, and gives the steps that change it; it runs nothing."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress

from boundary_scan.bsdl.model import Bsdl, pattern_value
from boundary_scan.protocol.device import BsdlSource, Device, with_bit, with_code
from boundary_scan.protocol.steps import Goto, JtagScan, Response, Step, ones
from dftcore.errors import InputError, suggest
from hdl.description.tap_states import State

ChainSource = BsdlSource | Device | Sequence[BsdlSource | Device] | Mapping[str, BsdlSource | Device]
Instructions = str | Mapping[str, str]


def _named(sources: ChainSource) -> dict[str, Device]:
    def device(source: BsdlSource | Device) -> Device:
        return source if isinstance(source, Device) else Device(source)

    if isinstance(sources, Mapping):
        return {name: device(source) for name, source in sources.items()}
    if isinstance(sources, str | os.PathLike | Bsdl | Device):
        sources = [sources]
    devices = [device(source) for source in sources]
    uses = Counter(entry.bsdl.entity for entry in devices)
    return {
        entry.bsdl.entity + (f"_{position}" if uses[entry.bsdl.entity] > 1 else ""): entry
        for position, entry in enumerate(devices, 1)
    }


class Chain:
    """Devices are listed from TDI to TDO. Unnamed ones take their entity's name, and if need be their place.

    Where there are several, a pin is written `device.pin`.
    """

    def __init__(self, sources: ChainSource) -> None:
        self.devices = _named(sources)
        if not self.devices:
            raise InputError("a chain needs at least one device")
        self.instructions: dict[str, str] = {}
        """What each device holds, once the steps that were handed out have been run."""
        self._staged: dict[tuple[str, str | None], int] = {}
        self.reset()

    def name_of(self, device: str | None) -> str:
        if device is None and len(self.devices) == 1:
            return next(iter(self.devices))
        if device not in self.devices:
            cause = (
                f"the chain has no device '{device}'" if device else "say which device of the chain is meant"
            )
            raise InputError(cause, hint=suggest(device or "", self.devices))
        return device

    def locate(self, pin: str) -> tuple[str, str]:
        """The device and the name of a pin."""
        owner = next((name for name in self.devices if pin.startswith(f"{name}.")), None)
        if owner is None and len(self.devices) > 1:
            hint = f"Write it as DEVICE.{pin}, with one of: {', '.join(self.devices)}."
            raise InputError(f"the pin '{pin}' names no device of the chain", hint=hint)
        name = self.name_of(owner)
        if len(self.devices) == 1:
            # A lone device's pins go by their own names, and one of those may start with the device's.
            with suppress(InputError):
                return name, self.devices[name].pin_name(pin)
        return name, self.devices[name].pin_name(pin[len(owner) + 1 :] if owner else pin)

    def label(self, device: str, pin: str) -> str:
        return f"{device}.{pin}" if len(self.devices) > 1 else pin

    # Staging: values for the next scan of the boundary or a user register.

    def boundary(self, device: str | None = None) -> int:
        name = self.name_of(device)
        return self._staged.get((name, "BOUNDARY"), self.devices[name].safe)

    def set_boundary(self, vector: int, device: str | None = None) -> None:
        self._staged[self.name_of(device), "BOUNDARY"] = vector

    def set_safe(self) -> None:
        for name, device in self.devices.items():
            self.set_boundary(device.safe, name)

    def set_pin(self, pin: str, level: int | None) -> None:
        """Drive 0 or 1 under EXTEST, or with None, let go. A shared control cell affects its other pins."""
        owner, name = self.locate(pin)
        device = self.devices[owner]
        self.set_boundary(device.with_pin(self.boundary(owner), device.pin(name), level), owner)

    def set_input(self, pin: str, level: int) -> None:
        """What the core receives from this pin under INTEST."""
        owner, name = self.locate(pin)
        cell = self.devices[owner].pin(name).sense
        if cell is None or level not in (0, 1):
            raise InputError(
                f"the pin '{pin}' is not an input" if cell is None else f"{level!r} is not 0 or 1"
            )
        self.set_boundary(with_bit(self.boundary(owner), cell, level), owner)

    def set_abm(self, pin: str, code: int) -> None:
        """`code` is C D B1 B2; under EXTEST that is the number of the pattern."""
        owner, name = self.locate(pin)
        self.set_boundary(with_code(self.boundary(owner), self.devices[owner].abm(name), code), owner)

    def set_pair(self, pin: str, positive: int, negative: int) -> None:
        """The codes of both ABMs of a differential pair, which is named by its positive leg."""
        owner, name = self.locate(pin)
        pairs = self.devices[owner].pairs
        if name not in pairs:
            raise InputError(f"'{pin}' is not the positive leg of a pair", hint=suggest(name, pairs))
        self.set_abm(pin, positive)
        self.set_abm(self.label(owner, pairs[name]), negative)

    def set_tbic(self, code: int, device: str | None = None) -> None:
        """`code` is Ca Co D1 D2."""
        name = self.name_of(device)
        if (cells := self.devices[name].tbic) is None:
            raise InputError(f"{name} has no TBIC")
        self.set_boundary(with_code(self.boundary(name), cells, code), name)

    def set_fields(self, instruction: str, values: Mapping[str, int], device: str | None = None) -> None:
        name = self.name_of(device)
        instruction = self.devices[name].instruction(instruction)
        placed = self.devices[name].fields(instruction)
        controls = {field.name: (field, low) for field, low in placed if field.kind == "control"}
        vector = self._data(name, instruction)
        for key, value in values.items():
            if key not in controls:
                raise InputError(f"{instruction} has no control field '{key}'", hint=suggest(key, controls))
            field, low = controls[key]
            if value >> field.width:
                raise InputError(f"{value} does not fit in the {field.width} bits of '{key}'")
            vector = vector & ~(ones(field.width) << low) | value << low
        self._staged[name, self.devices[name].register(instruction)] = vector

    def _data(self, name: str, instruction: str) -> int:
        device = self.devices[name]
        if (register := device.register(instruction)) == "BOUNDARY":
            return self.boundary(name)
        at_reset = sum(field.reset << low for field, low in device.fields(instruction))
        return self._staged.get((name, register), at_reset)

    # Steps.

    def reset(self) -> list[Step]:
        """Through Test-Logic-Reset to Run-Test/Idle. Staged values are forgotten."""
        self.instructions = {name: device.instruction_at_reset for name, device in self.devices.items()}
        self._staged.clear()
        return [Goto((State.RESET,)), Goto((State.IDLE,))]

    def _targets(self, instructions: Instructions, device: str | None) -> dict[str, str]:
        if not isinstance(instructions, str):
            wanted = {self.name_of(name): text for name, text in instructions.items()}
        elif device is not None or not any(entry.has(instructions) for entry in self.devices.values()):
            wanted = {self.name_of(device or next(iter(self.devices))): instructions}
        else:
            wanted = {
                name: instructions if entry.has(instructions) else "BYPASS"
                for name, entry in self.devices.items()
            }
        return {name: self.devices[name].instruction(text) for name, text in wanted.items()}

    def select(self, instructions: Instructions, device: str | None = None) -> JtagScan:
        """An IR scan that expects each device's capture value.

        One name, and no `device`, goes to every device that has it, and BYPASS to the others. Otherwise the
        devices that are not named keep their instruction.
        """
        self.instructions |= self._targets(instructions, device)
        length = tdi = tdo = mask = 0
        for name, entry in reversed(self.devices.items()):
            value, known = pattern_value(entry.bsdl.ir_capture)
            tdi |= entry.opcode(self.instructions[name]) << length
            tdo, mask = tdo | value << length, mask | known << length
            length += entry.bsdl.ir_length
        return JtagScan("IR", length, tdi, tdo, mask)

    def spans(self, lengths: Mapping[str, int] | None = None) -> dict[str, tuple[int, int]]:
        """The first bit and the length of each device's part of a DR scan, from TDO up."""
        spans, position = {}, 0
        for name, device in reversed(self.devices.items()):
            length = (lengths or {}).get(name, device.register_length(self.instructions[name]))
            if length is None:
                raise InputError(f"the BSDL of {name} gives no register for {self.instructions[name]}")
            spans[name] = (position, length)
            position += length
        return spans

    def scan(
        self,
        data: Mapping[str, int] | None = None,
        expect: Mapping[str, tuple[int, int]] | None = None,
        lengths: Mapping[str, int] | None = None,
    ) -> JtagScan:
        """A DR scan of `data`, or else of what is staged. `expect` has a value and a mask per device."""
        total = tdi = tdo = mask = 0
        for name, (low, length) in self.spans(lengths).items():
            value = (data or {}).get(name)
            if value is None:
                value = self._data(name, self.instructions[name])
            elif value >> length:
                raise InputError(f"{value:#x} does not fit in a scan of {length} bits")
            expected, known = (expect or {}).get(name, (0, 0))
            tdi, tdo, mask = tdi | value << low, tdo | (expected & known) << low, mask | known << low
            total += length
        return JtagScan("DR", total, tdi, tdo, mask)

    def apply(self, instructions: Instructions, device: str | None = None) -> list[Step]:
        """Make the staged boundary values take effect under an instruction, preloading if it is a new one."""
        targets = self._targets(instructions, device)
        changing = [name for name, wanted in targets.items() if wanted != self.instructions[name]]
        boundary = [
            name for name in changing if targets[name] != "BYPASS" and self.devices[name].has("PRELOAD")
        ]
        if not changing:
            return [self.scan()]
        steps: list[Step] = [self.select(dict.fromkeys(boundary, "PRELOAD")), self.scan()]
        if any(wanted != self.instructions[name] for name, wanted in targets.items()):
            steps.append(self.select(targets))
        return steps

    # Responses to the last `scan`.

    def split(self, response: Response, lengths: Mapping[str, int] | None = None) -> dict[str, Response]:
        return {
            name: Response(response.value >> low & ones(length), response.unknown >> low & ones(length))
            for name, (low, length) in self.spans(lengths).items()
        }

    def levels(self, response: Response, outputs: bool = False) -> dict[str, int | None]:
        """What each pin's cell captured, None for X. Of two cells, `outputs` takes the one that drives."""
        levels: dict[str, int | None] = {}
        for name, part in self.split(response).items():
            device = self.devices[name]
            if device.register(self.instructions[name]) != "BOUNDARY":
                continue
            cells = {pin: numbers[1] for pin, numbers in device.abms.items()}
            for pin in device.pins.values():
                use_driver = pin.driver and (outputs or pin.sense is None)
                cells[pin.name] = pin.driver.number if pin.driver and use_driver else pin.sense or 0
            for pin_name, cell in cells.items():
                levels[self.label(name, pin_name)] = (
                    None if part.unknown >> cell & 1 else part.value >> cell & 1
                )
        return levels
