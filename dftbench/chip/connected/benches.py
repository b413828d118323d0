"""Joins the benches of connected blocks into one deck, with drivers in place of the core.

The block whose tests are to run keeps all its names. Every other bench becomes an instance beside it, and
sources of 0 V link the connected nets. The parts of a bench that stood for the chip are taken out.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from dftbench.chip.bench_parts import SOURCES, BenchPart, nets_of
from dftbench.chip.block import AnalogBlock
from dftbench.chip.connected.nets import BlockNode, ChipNet
from dftbench.chip.connected.shared_bench import SharedBench
from dftbench.chip.surroundings import StandIn, Surroundings, solid_level
from dftcore.analog.block import INPUT_ROLES
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.editor import DeckEditor
from dftcore.analog.deck.nesting import nested
from dftcore.errors import InputError

DEFAULT_OUTPUT_OHMS = 500.0
_RAIL = "dft_rail"


@dataclass(frozen=True)
class CoreDrive:
    """The core as the analog side feels it."""

    voltage: float
    resistances: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Of each output, pulling up and pulling down."""
    leakage: float | None = None
    """In amperes."""


class BenchJoiner:
    """Builds the deck of `block` with the other blocks of `benches`, which are joined by `nets`."""

    def __init__(
        self,
        block: AnalogBlock,
        benches: Mapping[str, SharedBench],
        nets: Sequence[ChipNet],
        drive: CoreDrive,
    ) -> None:
        self.block, self.benches, self.nets, self.drive = block, benches, nets, drive
        self.own = benches[block.name]
        self._lines: list[str] = []
        self._added: list[str] = []
        self._joined: dict[str, str] = {}
        self._removed: dict[SharedBench, dict[str, StandIn]] = {bench: {} for bench in benches.values()}

    def join(self, coupled: frozenset[str]) -> tuple[Deck, Surroundings]:
        self._check_globals()
        linked = {net: self._link(net) for net in self.nets if net.nodes}
        for net in linked:
            self._take_out_stand_ins(net, linked[net])
        driven = [(net.driver.bit, flat) for net, flat in linked.items() if net.driver]
        supply = next((flat for net, flat in linked.items() if net.feeds_core), None)
        rail = self._add_core_supply(supply) if driven or supply else None
        resting = self._resting_levels([bit for bit, _ in driven])
        sources = {bit: self._add_driver(bit, flat, resting[bit]) for bit, flat in driven}
        others = [block for bench in self._removed for block in bench.blocks if block is not self.block]
        prefixes = {block.name: self._prefix(self.benches[block.name]) for block in others}
        return self._deck(), Surroundings(
            prefixes,
            self._joined,
            (*(prefixes[block.name] + path for block in others for path in block.members), *self._added),
            tuple(prefixes[block.name] + path for block in others for path in block.scope),
            frozenset(
                self._flat(BlockNode(block.name, net, block.name))
                for block in others
                for net in block.always_reached
            ),
            sources,
            resting,
            coupled,
            {flat: net.captures for net, flat in linked.items() if net.captures},
            self._removed[self.own],
            rail,
            self.drive.voltage,
        )

    def _prefix(self, bench: SharedBench) -> str:
        return "" if bench is self.own else f"xdft_{bench.name.lower()}."

    def _flat(self, node: BlockNode) -> str:
        bench = self.benches[node.block]
        is_everywhere = node.net == "0" or node.net in bench.deck.global_nets
        flat = node.net if is_everywhere else self._prefix(bench) + node.net
        return self._joined.get(flat, flat)

    def _check_globals(self) -> None:
        """A global net would join the nets of its name in all the benches."""
        for bench in self._removed:
            for other in (other for other in self._removed if other is not bench):
                for name in sorted(bench.deck.global_nets & bench.deck.nets & other.deck.top_nets):
                    on_net = (
                        {self.benches[each.block] for each in net.nodes if each.net == name}
                        for net in self.nets
                    )
                    if not any({bench, other} <= benches for benches in on_net):
                        cause = f"its global net '{name}' is a net of the block '{other.name}' too"
                        raise bench.blocks[0].error(
                            ["deck"], cause, "Join them in a [[supply]], or rename one."
                        )

    def _add(self, name: str, rest: str) -> None:
        self._lines.append(f"{name} {rest}")
        self._added.append(name)

    def _link(self, net: ChipNet) -> str:
        """Returns the one name of the net, which is the block's own if it is on it."""
        nodes = sorted(
            net.nodes,
            key=lambda node: (node.block != self.block.name, self.benches[node.block] is not self.own),
        )
        first, *others = dict.fromkeys(map(self._flat, nodes))
        for other in others:
            self._add(f"vdft_link{len(self._added)}", f"{first} {other} 0")
            self._joined[other] = first
        return first

    def _take_out_stand_ins(self, net: ChipNet, flat: str) -> None:
        feeding = [node for node in net.nodes if self.benches[node.block].parts_on(node.net)]
        if net.driver:
            kept = None
        elif net.supply or self._is_from_outside(net.nodes[0]):
            # Any of the benches can stand for the tester, and the block's tests name its own sources.
            kept = min(feeding, key=lambda node: self.benches[node.block] is not self.own, default=None)
        else:
            kept = net.nodes[0]
        if net.supply:
            self._check_supply(net, feeding, flat)
        for node in feeding:
            bench = self.benches[node.block]
            if kept == node:
                continue
            for part in bench.parts_on(node.net):
                self._check_stand_in(part, node, net)
                sources = [device for device in part if device.kind in SOURCES]
                is_level = len(sources) == 1 and sources[0].kind == "vsource"
                for device in part:
                    bit = net.driver.bit if net.driver and is_level and device is sources[0] else None
                    self._removed[bench][device.path] = StandIn(str(net.driver or net.nodes[0]), bit)

    def _is_from_outside(self, node: BlockNode) -> bool:
        """The net is an input that several blocks share, and not the output of the first."""
        bench = self.benches[node.block]
        block = next(each for each in bench.blocks if each.name == node.block)
        inputs = {block.placed.nets[port] for role in INPUT_ROLES for port in block.placed.ports(role)}
        sources = [each for part in bench.parts_on(node.net) for each in part if each.kind == "vsource"]
        is_held = any(node.net in source.nets.values() for source in sources)
        return is_held or (bool(sources) and node.net in inputs | block.always_reached)

    def _check_stand_in(self, part: BenchPart, node: BlockNode, net: ChipNet) -> None:
        bench = self.benches[node.block]
        connected = {
            each.net for other in self.nets for each in other.nodes if self.benches[each.block] is bench
        }
        rails = {rail for block in bench.blocks for rail in block.always_reached}
        if beyond := sorted(nets_of(part) & bench.chip_nets - connected - rails):
            cause = (
                f"in the bench, {part[0].path} drives both '{node}' and '{beyond[0]}', which is not connected"
            )
            raise net.origin.error([], cause, "Give each of them a source of its own there.")

    def _check_supply(self, net: ChipNet, feeding: Sequence[BlockNode], flat: str) -> None:
        levels = {
            f"the bench of '{node.block}'": self.benches[node.block].volts_on(node.net) for node in feeding
        }
        known = [(where, volts) for where, volts in {"`voltage`": net.voltage, **levels}.items() if volts]
        for where, volts in known[1:]:
            if not math.isclose(volts, known[0][1], rel_tol=1e-3):
                cause = f"one supply cannot be {known[0][1]:g} V in {known[0][0]} and {volts:g} V in {where}"
                raise net.origin.error([], cause, "Make them the same.")
        if not feeding and net.voltage is None:
            raise net.origin.error([], "no bench has a source for this supply", "Give its `voltage`.")
        if not feeding:
            self._lines.append(f"vdft_supply{len(self._lines)} {flat} 0 {net.voltage!r}")

    def _add_core_supply(self, shared: str | None) -> str:
        """The drivers draw their current from the supply that the core shares, if there is one."""
        if shared is None:
            self._add("vdft_rail", f"{_RAIL} 0 {self.drive.voltage!r}")
            return _RAIL
        self._add("vdft_rail", f"{shared} {_RAIL} 0")
        if self.drive.leakage:
            self._add("rdft_leakage", f"{_RAIL} 0 {self.drive.voltage / self.drive.leakage!r}")
        return shared

    def _resting_levels(self, bits: Sequence[str]) -> dict[str, int]:
        """What the benches had there, the block's own first."""
        levels = dict.fromkeys(bits, 0)
        for bench in sorted(self._removed, key=lambda bench: bench is self.own):
            for path, stand_in in self._removed[bench].items():
                if stand_in.bit:
                    levels[stand_in.bit] = solid_level(bench.deck.device(path).value, self.drive.voltage) or 0
        return levels

    def _add_driver(self, bit: str, net: str, level: int) -> str:
        """Two resistances that the source, at 0 or 1 V, turns on in turn. Returns that source."""
        name = f"dft_core{len(self._added)}"
        up, down = self.drive.resistances.get(bit, (DEFAULT_OUTPUT_OHMS, DEFAULT_OUTPUT_OHMS))
        self._add(f"v{name}", f"{name} 0 {level}")
        # Through a node of our own, since a formula cannot hold every name that a net can.
        self._add(f"v{name}_out", f"{name}_out {net} 0")
        self._add(f"b{name}_up", f"{_RAIL} {name}_out i=v({_RAIL},{name}_out)*v({name})/{up:.6g}")
        self._add(f"b{name}_down", f"{name}_out 0 i=v({name}_out)*(1-v({name}))/{down:.6g}")
        return f"v{name}"

    def _deck(self) -> Deck:
        deck = self.block.deck.without(*self._removed[self.own])
        for bench in (bench for bench in self._removed if bench is not self.own):
            other = _without_ac(bench.deck.without(*self._removed[bench]))
            try:
                deck = nested(deck, other, self._prefix(bench)[1:-1])
            except InputError as error:
                raise bench.blocks[0].error(["deck"], error.cause, error.hint) from None
        return deck.with_lines(self._lines) if self._lines else deck


def _without_ac(deck: Deck) -> Deck:
    """Another bench's small signal would add to that of the block's own test."""
    editor = DeckEditor(deck)
    for device in deck.devices:
        if device.kind in ("vsource", "isource"):
            editor.drop_small_signal(device.path)
    return editor.done()
