"""The Verilog around a chip under test: a net and a tester's driver for each pin of its BSDL."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from boundary_scan.protocol.device import Device
from dftcore.errors import InputError, suggest
from dftcore.wording import first_few
from hdl.description.core import Port
from hdl.description.names import legal_name, legal_names, verilog_name
from hdl.verilog.module import VerilogModule, concatenation

BENCH_MODULE = "dftbench_bench"
_TAP_NETS = {"tck": "tck", "tms": "tms", "tdi": "tdi", "tdo": "tdo", "trst": "trst_n"}


def pin_nets(device: Device) -> dict[str, str]:
    """The bench's net for each port of the BSDL. Its driver is the register `<net>__drive`."""
    bsdl = device.bsdl
    tap = {port: _TAP_NETS[role] for role, port in bsdl.tap.items()}
    if bsdl.extension.power_on_reset:
        tap[bsdl.extension.power_on_reset] = "por_n"
    others = (port for port in bsdl.directions if port not in tap)
    return tap | legal_names(others, taken=(*_TAP_NETS.values(), "por_n"))


def _key(name: str) -> str:
    """The same for `D(3)`, `d[3]` and `D_3`."""
    return legal_name(name).lower()


def _match_ports(
    device: Device, ports: Sequence[Port], nets: Mapping[str, str]
) -> dict[str, list[str | None]]:
    """For each Verilog port that is a pin, the BSDL port of each of its bits."""
    by_key = {_key(name): port for port, name in device.bsdl.extension.names.items()}
    by_key |= {_key(port): port for port in nets}
    matched = {}
    for port in ports:
        bits = [by_key.get(_key(f"{port.name}[{index}]")) for index in port.indices]
        if port.width == 1:
            bits = [port.name if port.name in nets else by_key.get(_key(port.name)) or bits[0]]
        if any(bits):
            matched[port.name] = bits
    found = {bit for bits in matched.values() for bit in bits}
    needed = [*device.bsdl.tap.values(), *(pin.port for pin in device.pins.values() if not pin.analog)]
    if missing := [port for port in needed if port not in found]:
        unmatched = [port.name for port in ports if port.name not in matched]
        hint = suggest(missing[0], unmatched) if unmatched else "Is it the top level, with its pads?"
        raise InputError(
            f"the Verilog has no port for the pin {first_few(missing, 1)}", device.bsdl.path, hint=hint
        )
    return matched


def harness_verilog(
    device: Device,
    top: str,
    ports: Sequence[Port],
    ties: Mapping[str, int] | None = None,
    tdo_enable: str | None = None,
    power_on_reset: str | None = None,
) -> str:
    """Inputs start at 0, at their compliance level or as `ties` says; other pins start undriven."""
    bench = VerilogModule(BENCH_MODULE, f"A tester around {legal_name(top)}. Written by dftbench, format 1.")
    by_name, ties = {port.name: port for port in ports}, ties or {}
    for name in (*ties, *filter(None, (tdo_enable, power_on_reset))):
        if name not in by_name:
            raise InputError(f"{top} has no port '{name}'", hint=suggest(name, by_name))
    nets = pin_nets(device) | ({power_on_reset: "por_n"} if power_on_reset else {})
    matched = _match_ports(device, ports, nets)
    pulled_up = {cell.port for cell in device.bsdl.cells if cell.disable_result in ("WEAK1", "PULL1")}
    bench.net(Port("bench__pulls", "input"), "reg", "1'b0")
    links, watched = {}, []
    for port in ports:
        if port.name not in matched:
            links[port.name] = _add_other(bench, port, ties.get(port.name))
            continue
        bits = []
        for position, pin in enumerate(matched[port.name]):
            net = nets[pin] if pin else f"spare__{len(links)}_{position}"
            if net in (*_TAP_NETS.values(), "por_n"):
                bits.append(_add_tap_net(bench, net, tdo_enable))
                continue
            level = device.bsdl.compliance.get(pin or "", 0 if port.direction == "input" else "z")
            start = ties[port.name] >> position & 1 if port.name in ties else level
            bits.append(bench.wire(net))
            bench.assign(net, bench.net(Port(f"{net}__drive", "input"), "reg", f"1'b{start}"))
            if port.direction != "input":
                bench.statement(
                    f"assign (weak0, weak1) {net} = bench__pulls ? 1'b{int(pin in pulled_up)} : 1'bz;"
                )
                watched.append(net)
        links[port.name] = concatenation(bits)
    bench.net(Port("bench__changes", "input", 31, 0), "reg", "0")
    if watched:
        bench.statement(f"always @({', '.join(watched)}) bench__changes = bench__changes + 1;")
    bench.instance(top, "chip__0", links)
    return bench.text()


def _add_tap_net(bench: VerilogModule, net: str, tdo_enable: str | None) -> str:
    bench.net(Port(net, "input"), "wire" if net == "tdo" else "reg")
    if net != "tdo" or tdo_enable is None:
        return net
    bench.assign("tdo", f"{verilog_name(tdo_enable)} ? {bench.wire('tdo__data')} : 1'bz")
    return "tdo__data"


def _add_other(bench: VerilogModule, port: Port, tie: int | None) -> str:
    """A port that is no pin keeps its name: a register for an input, and else a wire."""
    if tie is not None and (tie >> port.width or port.direction == "output"):
        raise InputError(f"the {port.direction} '{port.name}', of {port.width} bits, cannot be tied to {tie}")
    value = f"{port.width}'h{tie or 0:x}"
    if port.direction == "input":
        return bench.net(port, "reg", value)
    return bench.net(replace(port, direction="output"), "wire", "" if tie is None else value)
