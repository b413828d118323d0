"""A chip from a Verilog top level whose analog blocks are instances of SPICE subcircuits."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from dftbench.project.circuit.roles import RAIL_KINDS, PortGuess, PortRoles, rail_level
from dftbench.project.netlist.bench import write_bench
from dftbench.project.netlist.cutting import DigitalPart, cut_out, is_plainly_wired, passes_through
from dftbench.project.netlist.drivers import check_digital_drivers, settle_drivers
from dftbench.project.netlist.includes import SpiceFiles
from dftbench.project.netlist.model import (
    RESERVED_NETS,
    ChipWiring,
    DraftBench,
    DraftBlock,
    DraftCore,
    TopPin,
    distinct_names,
    plain_name,
)
from dftbench.project.netlist.verilog_top import VerilogTop
from dftcore.analog.block import PlacedBlock
from dftcore.analog.defects.settings import DefectSettings
from dftcore.analog.defects.universe import list_defects
from dftcore.digital.netlist.model import FLOATING, HIGH, LOW, Instance, fresh_name
from dftcore.digital.reading import as_library
from dftcore.digital.verilog.writer import verilog_text

_PARAMETER = re.compile(r'\. ?(\w+) \( "?([-+ \w.]+)"? \)')


def read_verilog_chip(
    path: Path,
    core: Sequence[Path],
    files: SpiceFiles,
    liberty: Sequence[Path],
    top: str | None,
    folder: Path,
) -> tuple[ChipWiring, DraftBench]:
    verilog = VerilogTop(path, core, as_library(liberty), files.deck.subcircuits, top)
    reader = _VerilogChip(verilog, files)
    chip = reader.wiring(core, liberty)
    settle_drivers(chip)
    return chip, write_bench(chip, files, list(reader.instance_lines()), folder, liberty)


class _VerilogChip:
    """Nets have their Verilog names until `_rename`."""

    def __init__(self, top: VerilogTop, files: SpiceFiles) -> None:
        self.top, self.deck, self.notes = top, files.deck, files.notes
        netlist, place = top.netlist, top.place()
        wired = {bit: net for bit, net in netlist.aliases.items() if net != FLOATING}
        self.pins = [
            TopPin(bit, port.direction, wired.get(bit, bit), place)
            for port in netlist.ports
            for bit in port.bits
        ]
        wires = [(net, net) for each in netlist.instances.values() for net in each.pins.values()]
        wires += [(pin.net, pin.name) for pin in self.pins if pin.direction != "output"]
        self._named_rails = {net: level for net, name in wires if (level := rail_level(name)) is not None}
        self._named_rails |= {LOW: 0, HIGH: 1}
        analog = [each for each in netlist.instances.values() if top.subcircuit(each.cell.name)]
        # Fillers and taps have no signal.
        logic = (each for each in netlist.instances.values() if each.cell.inputs or each.cell.outputs)
        self.parts = [top.digital_part(each) for each in logic if each not in analog]
        check_digital_drivers(link for part in self.parts for link in part.links if link.net != FLOATING)
        self._calls: dict[str, tuple[Sequence[str], str]] = {}
        """The ports of each block's subcircuit, and what follows them on its line."""
        self._globals: dict[str, str] = {}
        names = distinct_names((each.name for each in analog), ["core"])
        self.blocks = [block for each in analog if (block := self._block(each, names[each.name]))]
        self.rails = self._find_rails()

    def _block(self, instance: Instance, name: str) -> DraftBlock | None:
        subcircuit, place = self.top.subcircuit(instance.cell.name), self.top.place(instance)
        assert subcircuit is not None
        call = " ".join([subcircuit.name, *self._parameters(instance)])
        own = [f"port{index}" for index in range(len(subcircuit.ports))]
        alone = self.deck.with_lines([" ".join([f"x{name}", *own, call])])
        if not alone.devices and all(rail_level(port) is not None for port in subcircuit.ports):
            return None
        if not (alone.devices and list_defects(alone, DefectSettings(), []).defects):
            cause = f"the subcircuit {subcircuit.name} has no device that can have a defect"
            raise place.error(cause, "Give its netlist of transistors, resistors and capacitors.")
        placed = PlacedBlock.find(alone, [f"x{name}"], {})
        if not placed.instance:
            placed = replace(placed, nets=dict(zip(subcircuit.ports, own, strict=True)))
        given = self.top.analog_nets(instance, subcircuit)
        nets, places = {}, {}
        for port in placed.nets:
            nets[port], places[port] = given.get(port, ("", place))
            if port in alone.global_nets:
                nets[port] = self._global_net(port, nets[port])
        levels = dict.fromkeys(self._globals, 1) | self._named_rails
        wired = {placed.nets[port]: levels[net] for port, net in nets.items() if net in levels}
        # To ngspice a port of this name is ground, whatever is on it.
        roles = PortRoles(placed, None, {placed.nets["gnd"]: 0} if "gnd" in placed.nets else {}, wired)
        self._calls[name] = subcircuit.ports, call
        return DraftBlock(name, [f"x{name}"], roles, nets, dict(roles.guesses), places)

    def _parameters(self, instance: Instance) -> Iterator[str]:
        if _PARAMETER.sub("", instance.parameters).strip("(), "):
            cause = f"the parameters of {instance.name} cannot be passed on to SPICE"
            raise self.top.place(instance).error(cause, "Give plain numbers by name, as in #(.r(1000)).")
        for name, value in _PARAMETER.findall(instance.parameters):
            yield f"{name}={value.replace(' ', '')}"

    def _global_net(self, name: str, given: str) -> str:
        """A global net of the subcircuits is the top level's net of that name, if there is one."""
        alike = (pin.net for pin in self.pins if pin.name.lower() == name.rstrip("!"))
        known = (net for net, each in self._globals.items() if each == name)
        net = next(known, None) or given or next(alike, name)
        self._globals.setdefault(net, name)
        return net

    def _find_rails(self) -> dict[str, int]:
        links = [link for part in self.parts for link in part.links]
        ports = [(block.nets[node], guess) for block in self.blocks for node, guess in block.guesses.items()]
        driven = {link.net for link in links if link.direction == "output"}
        driven |= {net for net, guess in ports if guess == PortGuess("output")}
        # A wire with the name of a supply may come from a regulator.
        driven -= {pin.net for pin in self.pins if pin.direction == "input" and pin.net in self._named_rails}
        rails = {net: level for net, level in self._named_rails.items() if net not in driven}
        # Where a block's ground port is tied to a supply or its supply port to ground, the other blocks win.
        votes: dict[str, list[int]] = {}
        for net, guess in ports:
            if net and guess.kind in RAIL_KINDS and net not in driven:
                votes.setdefault(net, []).append(RAIL_KINDS.index(guess.kind))
        for link in links:
            if link.net not in driven and (level := rail_level(link.bit)) is not None:
                votes.setdefault(link.net, []).append(level)
        for net, levels in votes.items():
            if rails.get(net) not in levels:
                rails[net] = max(levels, key=levels.count)
        return rails | {LOW: 0, HIGH: 1}

    def _core_supply(self) -> str:
        """The supply on its power port, or else the one that looks most like a digital supply."""
        supplies = [net for net, level in self.rails.items() if level and net != HIGH]
        powered = (link.net for part in self.parts for link in part.links if rail_level(link.bit))
        if supply := next((net for net in powered if net in supplies), None):
            return supply
        if self.parts and supplies:
            self.notes.append("the core has no power port, so its supply is a guess")
        ranked = sorted(supplies, key=lambda net: not re.search(r"(?i)^(vd|dv)(?!d$|da)|d{3}|dig|core", net))
        return next(iter(ranked), HIGH)

    def wiring(self, sources: Sequence[Path], liberty: Sequence[Path]) -> ChipWiring:
        supply = self._core_supply()
        for block in self.blocks:
            for port in [port for port, net in block.nets.items() if not net]:
                block.nets[port] = self._open_port(block, port, supply)
        core = self._core(sources, liberty)
        chip = ChipWiring(self.top.name, self.pins, core, self.blocks, self.rails, supply, self.notes)
        self._rename(chip, supply)
        return chip

    def _open_port(self, block: DraftBlock, port: str, supply: str) -> str:
        """A Verilog top level often leaves the power ports out."""
        kind = block.guesses[port].kind
        if kind not in RAIL_KINDS:
            return f"{block.name}.{port}"
        self.notes.append(f"{block.name}.{port} is not connected, and is taken to be on the {kind}")
        alike = (net for net, level in self.rails.items() if level and net.lower() == port)
        return next(alike, supply) if kind == "supply" else LOW

    def _core(self, sources: Sequence[Path], liberty: Sequence[Path]) -> DraftCore | None:
        top, parts = self.top, self.parts
        through = passes_through(self.pins, self.rails)
        if not (parts or through):
            return None
        if top.holds_digital_modules(parts):
            sources = list(dict.fromkeys([*sources, top.path]))
        analog = {net: net for block in self.blocks for net in block.nets.values()}
        if len(parts) == 1 and self._is_module(parts[0]):
            kind, links = parts[0].instance.cell.name, list(parts[0].links)
            if is_plainly_wired(links, self.pins, analog, self.rails):
                return DraftCore(kind, top.ports(kind), links, sources, liberty)
        named = {pin.net: pin.name for pin in reversed(self.pins) if pin not in through}
        outer = {net: named.get(net, net) for net in (*(pin.net for pin in self.pins), *analog, *self.rails)}
        outer = {net: name for net, name in outer.items() if net not in (LOW, HIGH)}
        self._check_inner_inputs(outer)
        module = f"{plain_name(top.name)}_core"
        netlist, links = cut_out(module, top.library, parts, outer, self.pins, through)
        how = "synthesized" if top.is_synthesized else "copied"
        self.notes.append(
            f"{module}.v is the top level without its analog blocks, {how} from {top.path.name}"
        )
        return DraftCore(module, netlist.ports, links, sources, liberty, verilog_text(netlist))

    @staticmethod
    def _is_module(part: DigitalPart) -> bool:
        cell = part.instance.cell
        return bool(cell.opaque_because) and not cell.usable and not part.instance.parameters

    def _check_inner_inputs(self, outer: dict[str, str]) -> None:
        links = [link for part in self.parts for link in part.links]
        driven = {LOW, HIGH, FLOATING, *outer, *(link.net for link in links if link.direction != "input")}
        for link in links:
            if link.net not in driven:
                hint = "Connect it to a pin, to a constant or to an output."
                raise link.place.error(f"nothing drives the input {link}", hint)

    def _rename(self, chip: ChipWiring, supply: str) -> None:
        """Every net gets its name in the bench."""
        nets = [*chip.nets, *(net for block in chip.blocks for net in block.nets.values()), *chip.rails]
        names = distinct_names(nets, [*RESERVED_NETS, *self.deck.global_nets])
        names |= {net: "0" for net, level in chip.rails.items() if not level} | self._globals
        names[HIGH] = names[supply] if supply != HIGH else fresh_name("vdd", set(names.values()))
        for pin in chip.pins:
            pin.net = names[pin.net]
        for block in chip.blocks:
            block.nets = {port: names[net] for port, net in block.nets.items()}
        if chip.core:
            chip.core.links = [replace(link, net=names[link.net]) for link in chip.core.links]
        chip.rails = {names[net]: level for net, level in chip.rails.items()}
        chip.core_supply = names[supply] if chip.core else None

    def instance_lines(self) -> Iterator[str]:
        for block in self.blocks:
            ports, call = self._calls[block.name]
            # By position if two ports share a name.
            nets = (block.nets.get(port) or block.nets[str(place)] for place, port in enumerate(ports, 1))
            yield " ".join([block.scope[0], *nets, call])
