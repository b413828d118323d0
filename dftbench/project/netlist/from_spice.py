"""A chip from one SPICE netlist, with or without its bench."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from dftbench.project.circuit.comments import declared_directions, top_directions
from dftbench.project.circuit.roles import PortGuess, PortRoles, rail_level
from dftbench.project.circuit.stimuli import INDEPENDENT, BenchStimuli
from dftbench.project.netlist.bench import bench_path, bench_text, write_bench
from dftbench.project.netlist.cutting import cut_out, is_plainly_wired
from dftbench.project.netlist.drivers import check_digital_drivers, settle_drivers
from dftbench.project.netlist.includes import SpiceFiles
from dftbench.project.netlist.model import (
    RESERVED_NETS,
    ChipWiring,
    DigitalLink,
    DraftBench,
    DraftBlock,
    DraftCore,
    SourceLine,
    TopPin,
    bracketed,
    distinct_names,
    plain_name,
)
from dftbench.project.netlist.spice_cells import CellFinder, CellLogic
from dftbench.project.netlist.spice_pins import likely_pins, outermost_port, pins_of_ports
from dftcore.analog.block import PlacedBlock
from dftcore.analog.deck.blocks import Subcircuit
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import PASSIVES, TRANSISTORS
from dftcore.digital.cells.library import Library
from dftcore.digital.reading import as_library
from dftcore.digital.verilog.writer import verilog_text
from dftcore.errors import InputError, suggest

_CIRCUIT = (*PASSIVES, *TRANSISTORS, "diode")
# No net of a deck has a space in its name.
_STRAPPED = "pin "


def read_spice_chip(
    path: Path, files: SpiceFiles, liberty: Sequence[Path], top: str | None, folder: Path
) -> tuple[ChipWiring, DraftBench]:
    reader = _SpiceChip(path, files, as_library(liberty), top)
    chip = reader.wiring(liberty)
    settle_drivers(chip)
    cores = list(reader.cores)
    if reader.bench is None:
        return chip, write_bench(chip, files, reader.added, folder, liberty, cores)
    levels = {net: reader.bench.level_on(net) for net, level in chip.rails.items() if level}
    volts = {net: level for net, level in levels.items() if level}
    if not (reader.added or files.models or len(files.own) > 1):
        return chip, DraftBench(reader.deck, path, "", volts, cores, is_users=True)
    text = bench_text(chip, files, reader.added, folder)
    return chip, DraftBench(reader.deck, bench_path(chip, folder), text, volts, cores, is_users=True)


def _top_subcircuit(deck: Deck, path: Path, top: str | None) -> Subcircuit:
    """Of those that nothing uses, the one with most in it."""
    subcircuits = deck.subcircuits
    if top is not None:
        if top.lower() not in subcircuits:
            raise InputError(f"there is no subcircuit '{top}'", path, hint=suggest(top, subcircuits))
        return subcircuits[top.lower()]
    own = [each for each in subcircuits.values() if each.card.path == path]
    used = {kind for each in own for kind in each.calls}
    sizes: dict[str, int] = {}

    def size(subcircuit: Subcircuit) -> int:
        if subcircuit.name not in sizes:
            sizes[subcircuit.name] = 0
            inner = (subcircuits[kind] for kind in subcircuit.calls if kind in subcircuits)
            sizes[subcircuit.name] = len(subcircuit.elements) + sum(map(size, inner))
        return sizes[subcircuit.name]

    if not (roots := [each for each in own if each.name not in used]):
        raise InputError(
            "holds no circuit", path, hint="Give the netlist of the chip, or name it with --top."
        )
    return max(roots, key=size)


class _SpiceChip:
    def __init__(self, path: Path, files: SpiceFiles, library: Library, top: str | None) -> None:
        self.path, self.library, self.notes = path, library, files.notes
        self.added: list[str] = []
        """The lines that the netlist lacks."""
        self._strapped: dict[str, int] = {}
        deck = files.deck
        if not deck.top.elements:
            deck = deck.with_lines([self._instantiated(deck, top)])
        finder = CellFinder(deck, library)
        self.cores = self._without_loops(deck, dict(finder.cores(deck.top)))
        self.notes += [
            f"{kind} is made of cells, but stays analog: {why}" for kind, why in finder.notes.items()
        ]
        self.whole = deck.with_lines(self._stubs())
        self.deck = self.whole.without(*self.cores)
        self._refuse_stubs_in_blocks()
        self.scopes = list(self._scopes(top))
        on_chip = tuple(f"{member}." for scope in self.scopes for member in scope)
        bench = BenchStimuli(self.deck, lambda device: f"{device.path}.".startswith(on_chip))
        self.bench = bench if bench.sources else None
        holders = {path.partition(".")[0] for path in self.cores}.union(*self.scopes)
        single = self.whole.device(holders.pop()) if len(holders) == 1 else None
        self.single = single if single and single.kind == "subcircuit" else None
        """The instance that is the whole chip, if there is one."""
        self.name = (self.single and self.single.model) or path.name.partition(".")[0] or "chip"
        self._strapped = self._find_straps()
        if not self.cores:
            why = (
                "without --liberty no subcircuit is known to be digital"
                if library.generic
                else "no subcircuit is made only of the library's cells"
            )
            self.notes.append(f"there is no core: {why}")

    def _instantiated(self, deck: Deck, top: str | None) -> str:
        subcircuit = _top_subcircuit(deck, self.path, top)
        names = distinct_names(subcircuit.ports, [*RESERVED_NETS, *deck.global_nets])
        kept = {port: port for port in (*deck.global_nets, "gnd", "0")}
        nets = (kept.get(port) or names[port] for port in subcircuit.ports)
        self.added.append(" ".join(["xchip", *nets, subcircuit.name]))
        if top is None:
            self.notes.append(
                f"the chip is taken to be the subcircuit {subcircuit.name}; --top names another"
            )
        return self.added[0]

    def _place(self, path: str) -> SourceLine:
        card = self.whole.site(path).element.card
        if card.path is None:
            card = self.whole.subcircuit(self.whole.device(path).model or "").card
        return SourceLine(card.path, card.line)

    def _without_loops(self, deck: Deck, cores: dict[str, CellLogic]) -> dict[str, CellLogic]:
        """Two subcircuits can close a loop between them. The smaller one then stays analog."""
        if len(cores) < 2:
            return cores
        self.cores = cores
        self.whole = deck.with_lines(self._stub_lines())
        kept: dict[str, CellLogic] = {}
        for path in sorted(cores, key=lambda path: -len(cores[path].parts)):
            if self._joined({**kept, path: cores[path]}).has_loop:
                self.notes.append(
                    f"{path} is made of cells, but stays analog: it closes a combinational loop"
                )
            else:
                kept[path] = cores[path]
        return {path: logic for path, logic in cores.items() if path in kept}

    def _stub_lines(self) -> list[str]:
        undefined = {kind: count for logic in self.cores.values() for kind, count in logic.undefined.items()}
        heads = ([kind, *(f"p{index}" for index in range(count))] for kind, count in undefined.items())
        return [f".subckt {' '.join(head)}\n.ends" for head in heads]

    def _stubs(self) -> list[str]:
        if lines := self._stub_lines():
            self.added += [
                "* Cells of the core that the netlist does not define. They are never simulated.",
                *lines,
            ]
        for order in dict.fromkeys(logic.convention for logic in self.cores.values() if logic.convention):
            self.notes.append(
                f"cells whose .subckt does not name their pins have them as: {', '.join(order)}"
            )
        return lines

    def _refuse_stubs_in_blocks(self) -> None:
        undefined = {kind for logic in self.cores.values() for kind in logic.undefined}
        for instance in self.deck.instances:
            cell = next((name for name in self.library.cells if name.lower() == instance.model), None)
            if instance.model in undefined and cell and self.library.cells[cell].outputs:
                cause = f"the subcircuit '{instance.model}' of {instance.path} is not defined"
                raise self._place(instance.path).error(cause, "Give the cells' netlists with --spice-models.")

    def _scopes(self, top: str | None) -> Iterator[list[str]]:
        """An instance at the top level is a block. So are the devices there, unless they are a bench."""
        deck, found = self.deck, False
        for instance in (each for each in deck.instances if not each.parent):
            kinds = {each.kind for each in deck.in_scope([instance.path])}
            is_stimulus = not kinds.isdisjoint(INDEPENDENT) and kinds.isdisjoint((*TRANSISTORS, "diode"))
            is_chosen = top is None or instance.model == top.lower()
            if is_chosen and not is_stimulus and not kinds.isdisjoint(_CIRCUIT):
                found = True
                yield [instance.path]
        if top is not None and not any(each.model == top.lower() for each in self.whole.instances):
            used = (each.model or "" for each in self.whole.instances if not each.parent)
            raise InputError(f"its top level has no instance of '{top}'", self.path, hint=suggest(top, used))
        loose = [each for each in deck.devices if not each.parent and each.kind not in INDEPENDENT]
        is_bench = any(not each.parent and each.kind in INDEPENDENT for each in deck.devices)
        is_active = any(each.kind in TRANSISTORS for each in loose)
        has_circuit = any(each.kind in _CIRCUIT for each in loose)
        if top is None and has_circuit and (is_active or not found or not is_bench):
            self.notes.append(
                "the devices at the top level, but for the sources, are taken to be on the chip"
            )
            yield [each.path for each in loose]

    def _outer_nets(self, path: str) -> dict[str, str]:
        """The flat net on each port of an instance, and on each global net."""
        inside = self.whole.site(path).inside
        assert inside is not None
        nets = {net: net for net in ("0", *sorted(self.whole.global_nets))} | dict(inside.ports)
        for port in inside.ports if self._strapped else ():
            if (outer := outermost_port(self.whole, path, port)) in self._strapped:
                nets[port] = f"{_STRAPPED}{outer}"
        return nets

    def _joined(self, cores: dict[str, CellLogic]) -> CellLogic:
        joined = CellLogic()
        for path, logic in cores.items():
            joined.add(logic, f"{path}/", self._outer_nets(path))
        return joined

    def wiring(self, liberty: Sequence[Path]) -> ChipWiring:
        logic = self._joined(self.cores).with_constants()
        links = [link for part in logic.parts for link in part.links]
        check_digital_drivers(links)
        rails = {"0": 0} | {net: level for net, level in logic.supplies.items() if level is not None}
        supply = next((net for net, level in rails.items() if level), None)
        blocks = self._blocks(rails, links)
        for block in blocks:
            rails |= {net: level for net, level in block.roles.rails.items() if net not in rails}
        # What is a supply to one block may be the output of another.
        for block in blocks:
            for node in (node for node, guess in block.guesses.items() if guess == PortGuess("output")):
                rails.pop(block.nets[node], None)
        chip = ChipWiring(self.name, [], None, blocks, rails, supply, self.notes)
        if self.cores:
            # For now with a port on every net, to tell which nets are pins.
            chip.core = DraftCore("", [], links, [], liberty)
            chip.core_supply = supply or next((net for net, level in rails.items() if level), None)
        chip.pins = self._pins(chip)
        chip.core = self._core(chip, logic, liberty) if self.cores else None
        if not (chip.core or chip.blocks):
            raise InputError(
                "holds no circuit that can have a defect", self.path, hint="Is it the right file?"
            )
        return chip

    def _blocks(self, rails: dict[str, int], links: Sequence[DigitalLink]) -> list[DraftBlock]:
        digital = {link.net for link in links}
        driven = {link.net for link in links if link.direction == "output"}
        placed = [PlacedBlock.find(self.deck, scope, {}) for scope in self.scopes]
        kinds = [self.whole.device(each.instance).model if each.instance else "analog" for each in placed]
        wanted = [
            kind if kind and kinds.count(kind) == 1 else f"{kind}_{scope[0]}"
            for kind, scope in zip(kinds, self.scopes, strict=True)
        ]
        blocks = []
        for name, scope, block in zip(
            distinct_names(wanted, ["core"]).values(), self.scopes, placed, strict=True
        ):
            roles = PortRoles(block, self.bench, rails, driven=driven)
            places = dict.fromkeys(block.nodes, self._place(scope[0]))
            inner = self._inner_places(roles)
            nets = dict(block.nets)
            for node, net in block.nodes.items():
                is_floating = net in inner and roles.guess(node, net) == PortGuess("input")
                if node not in nets and (net in digital or is_floating):
                    nets[node], places[node] = net, inner.get(net, places[node])
            guesses = {node: roles.guesses.get(node) or roles.guess(node, net) for node, net in nets.items()}
            blocks.append(DraftBlock(name, scope, roles, nets, guesses, places))
        return blocks

    def _inner_places(self, roles: PortRoles) -> dict[str, SourceLine]:
        """For each net between the instances inside a whole chip, the one that may drive it."""
        places: dict[str, SourceLine] = {}
        for part in self.deck.instances:
            if self.single and part.parent == self.single.path == roles.block.instance:
                for net in part.nets.values():
                    stages = (each for each in roles.contacts.conducting(net) if each.kind in TRANSISTORS)
                    if net not in places or any(each.path.startswith(f"{part.path}.") for each in stages):
                        places[net] = self._place(part.path)
        return places

    def _pins(self, chip: ChipWiring) -> list[TopPin]:
        if self.single is None:
            declared = top_directions(self.path)
            nets = [*likely_pins(chip, self.whole, self.bench), *filter(chip.nets.__contains__, declared)]
            self.notes.append("the top level has no list of ports, so the pins are guesses")
            ports = {net: net for net in nets}
            return list(pins_of_ports(chip, ports, declared, self.bench, SourceLine(self.path, None)))
        declared = declared_directions(self.whole.subcircuit(self.single.model or ""))
        ports = dict(self.single.nets) | {port: _STRAPPED + port for port in self._strapped}
        ports |= {net: net for net in sorted(self.whole.global_nets) if net in chip.rails}
        pins = pins_of_ports(chip, ports, declared, self.bench, self._place(self.single.path))
        return [
            replace(pin, strapped=self._strapped.get(port)) for port, pin in zip(ports, pins, strict=True)
        ]

    def _find_straps(self) -> dict[str, int]:
        """The ports of the chip that are inputs of the core, and that the bench puts on a rail."""
        rails = {"0": 0, **self._joined(self.cores).with_constants().supplies}
        signals, supplies = {}, set()
        for path, logic in self.cores.items() if self.single and self.bench else ():
            for port, net in self._outer_nets(path).items():
                outer, level = outermost_port(self.whole, path, port), rails.get(net)
                if port in logic.supplies:
                    supplies.add(outer)
                elif outer and level is not None and rail_level(outer) is None:
                    signals[outer] = level
        return {port: level for port, level in signals.items() if port not in supplies}

    def _core(self, chip: ChipWiring, joined: CellLogic, liberty: Sequence[Path]) -> DraftCore:
        analog = {
            net
            for block in chip.blocks
            for node, net in block.nets.items()
            if block.guesses[node].kind != "unused"
        }
        module = f"{plain_name(chip.name)}_core"
        if len(self.cores) == 1:
            [(path, logic)] = self.cores.items()
            nets, kind = self._outer_nets(path), plain_name(self.whole.device(path).model or "")
            kind = module if kind == plain_name(chip.name) else kind
            outer = {port: bracketed(port) for port in nets}
            netlist, links = cut_out(kind, self.library, logic.with_constants().parts, outer)
            links = [replace(link, net=nets[link.net], place=self._place(path)) for link in links]
            if is_plainly_wired(links, chip.pins, analog, chip.rails):
                self.notes.append(f"the core {kind}.v is written from the instance {path}")
                return DraftCore(kind, netlist.ports, links, [], liberty, verilog_text(netlist))
        outer = {pin.net: pin.name for pin in reversed(chip.pins)}
        outer |= {
            net: bracketed(net.rpartition(".")[2]) for net in sorted({*analog, *chip.rails} - outer.keys())
        }
        netlist, links = cut_out(module, self.library, joined.parts, outer)
        self.notes.append(f"the core {module}.v is written from the instances {', '.join(self.cores)}")
        return DraftCore(module, netlist.ports, links, [], liberty, verilog_text(netlist))
