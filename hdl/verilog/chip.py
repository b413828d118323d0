"""A chip's Verilog: the test logic, and a top level that puts it between the pads and the core."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from hdl.description.access import ChipAccess
from hdl.description.core import CoreBit, Port
from hdl.description.names import comment_text, verilog_name
from hdl.verilog.export import export_all
from hdl.verilog.logic import LogicBuilder
from hdl.verilog.module import VerilogModule, bit_of, concatenation


@dataclass(frozen=True)
class ChipVerilog:
    logic: str
    """The module `<top>_jtag` and those below it."""
    top: str
    ports: Sequence[Port]
    """Of the top level."""
    loose: Sequence[str]
    """The top-level ports that stand for ports of the core which nothing else uses."""


def chip_verilog(access: ChipAccess) -> ChipVerilog:
    logic = LogicBuilder(access)
    exported = export_all(logic.blocks)
    blocks = [f"// {_summary(logic.blocks[name])}\n{text}" for name, text in exported.items()]
    top = _top_level(access, logic)
    text = "\n".join([logic.module.text(), *blocks])
    return ChipVerilog(text, top.text(), tuple(top.ports.values()), tuple(logic.core.loose))


def _summary(component: object) -> str:
    first_line = (type(component).__doc__ or "").strip().partition("\n")[0]
    return comment_text(first_line.replace("`", "").replace(";", ",") or type(component).__name__)


def _top_level(access: ChipAccess, logic: LogicBuilder) -> VerilogModule:
    top = VerilogModule(access.top, "The chip. Replace the assignments under 'Pads' with pad cells.")
    inner = logic.module.ports
    for name in ("tck", "tms", "tdi", *access.reset_ports):
        top.input(name)
    top.comment("Pads")
    _add_pad(top, inner, "tdo", "")
    for pin in access.pins:
        name = access.port_name(pin.name)
        _add_pad(top, inner, name, f"Pin {pin.name}" if pin.name != name else "")
    for port in logic.outer:
        if port.name not in ("tck", "tms", "tdi", *access.reset_ports):
            top.port(port)
    links = {name: top.net(port) if "__" in name else verilog_name(name) for name, port in inner.items()}
    top.comment("Test logic")
    top.instance(logic.module.name, "jtag__0", links)
    if access.core:
        top.comment("The core")
        links = {port.name: logic.core.mirror(port) for port in access.core.ports} | _inouts(
            access, logic, top
        )
        top.instance(access.core.module, "core__0", links, access.core.parameters)
    return top


def _add_pad(top: VerilogModule, inner: dict[str, Port], name: str, note: str) -> None:
    receives, drives, enables = (f"{name}__pad_{signal}" in inner for signal in ("in", "out", "oe"))
    if receives or drives:
        top.port(Port(name, "inout" if receives and drives else "input" if receives else "output"), note)
    if receives:
        top.assign(f"{name}__pad_in", name)
    if drives:
        top.assign(name, f"{name}__pad_oe ? {name}__pad_out : 1'bz" if enables else f"{name}__pad_out")


def _inouts(access: ChipAccess, logic: LogicBuilder, top: VerilogModule) -> dict[str, str]:
    """The core's `inout` ports go straight to the top level."""
    assert access.core is not None
    on_pins: dict[CoreBit, str] = {}
    for pin in access.pins:
        if pin.kind == "passthrough" and (reference := pin.to_core or pin.from_core):
            (bit,) = access.core.bits(reference)
            if bit[0].direction == "inout":
                on_pins[bit] = top.port(Port(access.port_name(pin.name), "inout"))
    links = {}
    for port in access.core.ports:
        if port.direction == "inout":
            bits, loose = (
                [(port, index) for index in range(port.width)],
                f"core_{logic.core.names[port.name]}",
            )
            if any(bit not in on_pins for bit in bits):
                logic.core.loose.append(top.port(replace(port, name=loose)))
            links[port.name] = concatenation([on_pins.get(bit) or bit_of(loose, *bit) for bit in bits])
    return links
