"""A structural Verilog module, put together line by line."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence

from dftcore.errors import InputError
from hdl.description.core import Port
from hdl.description.names import comment_text, verilog_name

_WIDTH = 108


def sized(name: str, direction: str, width: int = 1) -> Port:
    return Port(name, "input" if direction == "input" else "output", width - 1, 0)


def bit_of(net: str, port: Port, position: int) -> str:
    """One bit of a net that is declared like `port`."""
    return net if port.width == 1 else f"{net}[{port.indices[position]}]"


def concatenation(bits: Sequence[str]) -> str:
    """`bits` has the least significant first."""
    return bits[0] if len(bits) == 1 else "{" + ", ".join(reversed(bits)) + "}"


def _range(port: Port) -> str:
    return f"[{port.msb}:{port.lsb}] " if port.width > 1 else ""


class VerilogModule:
    def __init__(self, name: str, purpose: str) -> None:
        self.name, self._purpose = name, purpose
        self.ports: dict[str, Port] = {}
        self._notes: dict[str, str] = {}
        self._names: set[str] = set()
        self._nets: list[str] = []
        self._body: list[str] = []

    def _claim(self, name: str) -> None:
        if name in self._names:
            hint = "Rename the pin, field or instrument that it comes from."
            raise InputError(f"two signals of the module {self.name} would be called '{name}'", hint=hint)
        self._names.add(name)

    def port(self, port: Port, note: str = "") -> str:
        self._claim(port.name)
        self.ports[port.name] = port
        self._notes[port.name] = f"  // {comment_text(note)}" if note else ""
        return verilog_name(port.name)

    def input(self, name: str, width: int = 1) -> str:
        return self.port(sized(name, "input", width))

    def output(self, name: str, width: int = 1) -> str:
        return self.port(sized(name, "output", width))

    def net(self, like: Port, kind: str = "wire", start: str = "") -> str:
        self._claim(like.name)
        self._nets.append(f"  {kind} {_range(like)}{verilog_name(like.name)}{start and ' = ' + start};")
        return verilog_name(like.name)

    def wire(self, name: str, width: int = 1) -> str:
        return self.net(sized(name, "output", width))

    def comment(self, text: str) -> None:
        self._body += ["", f"  // {comment_text(text)}"]

    def statement(self, text: str) -> None:
        if len(text) <= _WIDTH:
            self._body.append(f"  {text}")
            return
        # A line break ends an escaped name as well as the space that it replaces.
        wrapped = textwrap.wrap(
            text, _WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
        )
        self._body += [f"  {line}" for line in wrapped]

    def assign(self, target: str, value: str) -> None:
        self.statement(f"assign {target} = {value};")

    def instance(
        self,
        module: str,
        name: str,
        connections: Mapping[str, str],
        parameters: Mapping[str, int] | None = None,
    ) -> None:
        self._claim(name)
        values = ", ".join(f".{verilog_name(key)}({value})" for key, value in (parameters or {}).items())
        wiring = ", ".join(f".{verilog_name(port)}({net})" for port, net in connections.items())
        self.statement(f"{verilog_name(module)} {values and f'#({values}) '}{name} ({wiring});")

    def text(self, attribute: str = "") -> str:
        last = next(reversed(self.ports), None)
        ports = [
            f"  {port.direction:<6} wire {_range(port)}{verilog_name(name)}{'' if name == last else ','}"
            + self._notes[name]
            for name, port in self.ports.items()
        ]
        header = [f"module {self.name} (", *ports, ");"] if ports else [f"module {self.name};"]
        return "\n".join(
            [
                f"// {self._purpose}",
                *filter(None, [attribute]),
                *header,
                *self._nets,
                *self._body,
                "endmodule",
                "",
            ]
        )
