"""Joins an instrument and its registers to the TAP, the core and the top level."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from amaranth import Value
from amaranth.lib.wiring import In

from dftcore.errors import InputError, suggest
from hdl.description.core import CoreBit, Port
from hdl.description.instrument import (
    Connection,
    Drive,
    Field,
    FromPin,
    Instrument,
    Observe,
    Register,
    Selected,
    SerialOut,
    Tap,
    TopPort,
)
from hdl.description.names import verilog_name
from hdl.jtag.cells import DataRegister
from hdl.verilog.logic_parts import LogicParts
from hdl.verilog.module import bit_of, sized


class InstrumentWiring:
    def __init__(self, logic: LogicParts, instrument: Instrument) -> None:
        self._logic, self._module, self._instrument = logic, logic.module, instrument
        self._ports: dict[str, Port] = {}
        """For each port of the component, the net on it."""
        self._joined: set[str] = set()

    def add(self) -> None:
        instrument, module = self._instrument, self._module
        module.comment(f"Instrument {instrument.name}")
        if instrument.build:
            block = self._logic.block(f"instrument_{instrument.name}", instrument.build)
            component = self._logic.blocks[block]
            for path, member, value in component.signature.flatten(component):
                name, direction = "__".join(map(str, path)), "input" if member.flow == In else "output"
                self._ports[name] = sized(
                    f"{instrument.name}__port__{name}", direction, len(Value.cast(value))
                )
            links = {name: module.net(port) for name, port in self._ports.items()}
            module.instance(block, f"instrument__{instrument.name}", links)
        for name, link in instrument.ports.items():
            self._join(name, link)
        for register in instrument.registers:
            if register.fields:
                self._add_register(register)
            elif SerialOut(register.name) not in instrument.ports.values():
                raise InputError(f"no port is the SerialOut of the serial register '{register.name}'")
        if instrument.runbist and not instrument.build:
            self._start_bist(instrument.runbist.start)
        for name, port in self._ports.items():
            if port.direction == "input" and name not in self._joined:
                raise InputError(
                    f"nothing drives the input '{name}'", hint="Add it to the instrument's ports."
                )

    def _port(self, name: str, direction: str | None = None, width: int | None = None) -> Port:
        if name not in self._ports:
            raise InputError(f"the component has no port '{name}'", hint=suggest(name, self._ports))
        port = self._ports[name]
        if direction not in (None, port.direction) or width not in (None, port.width):
            found = f"an {port.direction} of {port.width} bits"
            raise InputError(f"'{name}' is {found}, where an {direction} of {width} is needed")
        if port.direction == "input" and name in self._joined:
            raise InputError(f"the input '{name}' is driven twice")
        self._joined.add(name)
        return port

    def _core_bits(self, references: str | Sequence[str], direction: str | None = None) -> list[CoreBit]:
        if self._logic.access.core is None:
            raise InputError("it needs ports of the core, but the chip has no core")
        return self._logic.core.bits(references, direction)

    def _join(self, name: str, link: Connection) -> None:
        module, core = self._module, self._logic.core
        match link:
            case Tap(signal):
                source = signal if signal in ("tck", "tdi") else f"tap__{signal}"
                module.assign(self._port(name, "input", 1).name, source)
            case Selected(instruction):
                module.assign(self._port(name, "input", 1).name, f"tap__is_{instruction.lower()}")
            case SerialOut(register):
                module.assign(f"tap__tdo_{register.lower()}", self._port(name, "output", 1).name)
            case FromPin(pin):
                pad = f"{self._logic.access.port_name(pin)}__pad_in"
                if pad not in module.ports:
                    raise InputError(f"'{pin}' is not a digital input pin")
                module.assign(self._port(name, "input", 1).name, pad)
            case TopPort(outer):
                self._to_top(self._port(name), outer)
            case Observe(references):
                bits = self._core_bits(references)
                port = self._port(name, "input", len(bits))
                for position, bit in enumerate(bits):
                    core.observe(bit, bit_of(port.name, port, position))
            case Drive(references, when, mission):
                bits = self._core_bits(references, "input")
                port = self._port(name, "output", len(bits))
                condition = self._port(when, "output", 1).name if when else None
                for position, bit in enumerate(bits):
                    core.override(bit, bit_of(port.name, port, position), condition, mission)

    def _to_top(self, inner: Port, name: str) -> None:
        outer = sized(name, inner.direction, inner.width)
        if "__" in name:
            raise InputError(f"'{name}' cannot be a top-level port", hint="Use single underscores.")
        if inner.direction == "output":
            self._module.assign(self._module.port(outer), inner.name)
            return
        if self._module.ports.get(name) != outer:
            self._module.port(outer)
        self._module.assign(inner.name, verilog_name(name))

    def _add_register(self, register: Register) -> None:
        name = register.name.lower()
        self._logic.strobes(name)
        links = {DataRegister.port_of(field): self._field_net(name, field) for field in register.fields}
        block = self._logic.block(f"register_{name}", partial(DataRegister, register.fields))
        self._logic.stage(block, f"register__{name}", name, ("tdi", f"tap__tdo_{name}"), **links)

    def _field_net(self, register: str, field: Field) -> str:
        control = field.kind == "control"
        if field.name in self._ports and field.name not in self._instrument.ports:
            return self._port(field.name, "input" if control else "output", field.width).name
        net = sized(f"{register}__field__{field.name}", "output" if control else "input", field.width)
        self._module.net(net)
        if field.core is None:
            self._to_top(net, f"{register}_{field.name.lower()}")
            return net.name
        bits = self._core_bits(field.core, "input" if control else None)
        connect = self._logic.core.feed if control else self._logic.core.observe
        for position, bit in enumerate(bits):
            connect(bit, bit_of(net.name, net, position))
        return net.name

    def _start_bist(self, start: str | None) -> None:
        running = self._module.wire("runbist__run") if start else self._module.output("runbist_run")
        self._module.assign(running, "tap__bist_running")
        for bit in self._core_bits(start, "input") if start else ():
            self._logic.core.feed(bit, running)
