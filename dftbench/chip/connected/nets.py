"""The nets inside the chip, from the tables `[[connect]]` and `[[supply]]`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from dftbench.chip.block import AnalogBlock
from dftbench.chip.connected.shared_bench import SharedBench
from dftbench.chip.core import CoreSource
from dftbench.chip.tables import ChipTable
from dftcore.config import Origin
from dftcore.errors import InputError, suggest
from hdl.description.core import split_bus

CORE = "core"


@dataclass(frozen=True)
class BlockNode:
    """Ports of blocks in one deck are the same node if they are on one net there."""

    bench: str
    """The first block of that deck."""
    net: str
    block: str = field(default="", compare=False)
    name: str = field(default="", compare=False)
    """As chip.toml has it."""

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class CoreTerminal:
    bit: str
    is_input: bool

    def __str__(self) -> str:
        return f"{CORE}.{self.bit}"


Terminal = BlockNode | CoreTerminal


@dataclass(frozen=True)
class Wire:
    """One bit of a `[[connect]]`."""

    source: Terminal
    target: Terminal
    table: int
    safe: int | None


@dataclass(frozen=True)
class ChipNet:
    nodes: tuple[BlockNode, ...]
    """If a block drives the net, its node is the first."""
    driver: CoreTerminal | None = None
    """An output of the core, or an input whose pin feeds the net too."""
    captures: tuple[str, ...] = ()
    """The inputs of the core that it feeds."""
    safe: int | None = None
    supply: str | None = None
    """Its name, if it is a supply."""
    feeds_core: bool = False
    voltage: float | None = None
    origin: Origin = field(default=Origin(), repr=False)


@dataclass(frozen=True)
class Connections:
    wires: tuple[Wire, ...] = ()
    nets: tuple[ChipNet, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.wires or self.nets)

    @property
    def outputs(self) -> list[str]:
        """The outputs of the core that drive blocks."""
        return [net.driver.bit for net in self.nets if net.driver and not net.driver.is_input]

    @property
    def captures(self) -> list[str]:
        return [bit for net in self.nets for bit in net.captures]

    @property
    def safe_values(self) -> dict[str, int]:
        return {net.driver.bit: net.safe for net in self.nets if net.driver and net.safe is not None}

    @property
    def core_supply(self) -> ChipNet | None:
        return next((net for net in self.nets if net.feeds_core), None)


class TerminalNames:
    """Reads `core.code[3:0]`, `dac.b1` and `adc.enable[7:0]`."""

    def __init__(self, core: CoreSource | None, benches: Mapping[str, SharedBench]) -> None:
        self.core, self._benches = core, benches
        self.blocks = {block.name: block for bench in benches.values() for block in bench.blocks}

    def bits(self, references: Sequence[str]) -> list[Terminal]:
        """Most significant first."""
        return [terminal for reference in references for terminal in self._expand(reference)]

    def _expand(self, reference: str) -> Sequence[Terminal]:
        part, dot, port = reference.strip().partition(".")
        if not dot:
            raise InputError(f"'{reference}' names no part", hint="Write it as core.PORT or BLOCK.PORT.")
        if part == CORE and self.core:
            return [CoreTerminal(bit, is_input) for bit, is_input in self.core.signal_bits(port)][::-1]
        if part not in self.blocks:
            parts = [CORE, *self.blocks] if self.core else self.blocks
            raise InputError(f"the chip has no part '{part}'", hint=suggest(part, parts))
        block = self.blocks[part]
        bench, names = self._benches[part].name, _node_names(block, port)
        return [BlockNode(bench, block.node_net(name), part, f"{part}.{name}") for name in names]


def _node_names(block: AnalogBlock, reference: str) -> list[str]:
    """A bus of a netlist is written `d[0]`, `d<0>` or `d0`."""
    stem, indices = split_bus(reference.lower())
    if reference.lower() in block.nodes or not indices:
        return [reference]
    forms = ("{}[{}]", "{}<{}>", "{}{}")
    form = next((each for each in forms if each.format(stem, indices[0]) in block.nodes), forms[0])
    return [form.format(stem, index) for index in reversed(indices)]


def read_connections(table: ChipTable, names: TerminalNames, origin: Origin) -> Connections:
    core, blocks, wires = names.core, names.blocks, tuple(_wires(table, names, origin))
    if core and CORE in blocks and (table.connections or table.supplies):
        raise blocks[CORE].error(["name"], "in a connection, this is the digital core's name", "Rename it.")
    into: dict[Terminal, Wire] = {}
    for wire in (
        wire for wire in wires if wire.source != wire.target or isinstance(wire.source, CoreTerminal)
    ):
        with origin.blame("connect", wire.table, "to"):
            _check_target(wire, into, blocks)
        into[wire.target] = wire
    nets = list(_signal_nets(into, blocks, origin))
    return Connections(wires, (*nets, *_supply_nets(table, names, nets, bool(core), origin)))


def _wires(table: ChipTable, names: TerminalNames, origin: Origin) -> Iterator[Wire]:
    for index, connection in enumerate(table.connections):
        here = origin.at("connect", index)
        with here.blame("from"):
            sources = names.bits(connection.source)
        with here.blame("to"):
            targets = names.bits(connection.to)
        safe = connection.safe
        if safe is not None and not all(
            isinstance(each, CoreTerminal) and not each.is_input for each in sources
        ):
            raise here.error(["safe"], "only outputs of the core can be held in shift", "Remove it.")
        if safe is not None and safe >> len(sources):
            raise here.error(["safe"], f"{safe} does not fit {_bits(sources)}")
        if len(sources) not in (1, len(targets)):
            cause = f"`from` has {_bits(sources)} and `to` has {_bits(targets)}"
            raise here.error(["to"], cause, "Give a slice, or one target for each bit.")
        if len(sources) < len(targets) and len(connection.to) < len(targets):
            cause = f"`from` has 1 bit and `to` has {_bits(targets)}"
            raise here.error(["to"], cause, "If one bit drives them all, list each of them.")
        for place, target in enumerate(targets):
            source = sources[place % len(sources)]
            level = None if safe is None else safe >> len(sources) - 1 - sources.index(source) & 1
            grounded = [isinstance(each, BlockNode) and each.net == "0" for each in (source, target)]
            if not any(grounded):
                yield Wire(source, target, index, level)
            elif not all(grounded):
                cause = f"'{source if grounded[0] else target}' is ground in its deck"
                raise here.error([], cause, "Give that port a net of its own there.")


def _bits(terminals: Sequence[Terminal]) -> str:
    return "1 bit" if len(terminals) == 1 else f"{len(terminals)} bits"


def _check_target(wire: Wire, into: Mapping[Terminal, Wire], blocks: Mapping[str, AnalogBlock]) -> None:
    target, hint = wire.target, "A net has one driver: correct or remove one."
    if target in into and into[target].source != wire.source:
        raise InputError(f"'{target}' has two drivers: {into[target].source} and {wire.source}", hint=hint)
    if isinstance(target, CoreTerminal):
        is_output = not target.is_input
    else:
        placed = blocks[target.block].placed
        is_output = target.net in (placed.nets[port] for port in placed.ports("output"))
    if is_output:
        raise InputError(f"'{target}' is an output, so it and {wire.source} are two drivers", hint=hint)
    if _root(wire.source, into) == target:
        raise InputError(f"'{target}' would drive itself", hint="Remove this connection.")


def _root(terminal: Terminal, into: Mapping[Terminal, Wire]) -> Terminal:
    while terminal in into:
        terminal = into[terminal].source
    return terminal


def _signal_nets(
    into: Mapping[Terminal, Wire], blocks: Mapping[str, AnalogBlock], origin: Origin
) -> Iterator[ChipNet]:
    by_root: dict[Terminal, list[Wire]] = {}
    for wire in into.values():
        by_root.setdefault(_root(wire.source, into), []).append(wire)
    for root, wires in by_root.items():
        here = origin.at("connect", wires[0].table)
        terminals = [root, *(wire.target for wire in wires)]
        nodes = tuple(each for each in terminals if isinstance(each, BlockNode))
        if not nodes:
            raise here.error(
                [], "this joins the core to itself alone", "Make that connection in its Verilog."
            )
        levels = {wire.safe for wire in wires if wire.safe is not None}
        if len(levels) > 1:
            raise here.error(["safe"], f"'{root}' is given both 0 and 1 as its safe value")
        is_supply = isinstance(root, BlockNode) and root.net == blocks[root.block].role_net("supply")
        yield ChipNet(
            nodes,
            root if isinstance(root, CoreTerminal) else None,
            tuple(each.bit for each in terminals[1:] if isinstance(each, CoreTerminal)),
            min(levels, default=None),
            supply=str(root) if is_supply else None,
            origin=here,
        )


def _supply_nets(
    table: ChipTable, names: TerminalNames, signals: Sequence[ChipNet], has_core: bool, origin: Origin
) -> Iterator[ChipNet]:
    taken: dict[object, str] = {node: "a [[connect]]" for net in signals for node in net.nodes}
    for index, supply in enumerate(table.supplies):
        here, feeds_core = origin.at("supply", index), has_core and CORE in supply.to
        with here.blame("to"):
            terminals = names.bits([name for name in supply.to if not (has_core and name == CORE)])
            nodes = [each for each in terminals if isinstance(each, BlockNode) and each.net != "0"]
            if wrong := [each for each in terminals if each not in nodes]:
                raise InputError(f"'{wrong[0]}' cannot take a supply", hint='Write "core" or BLOCK.PORT.')
            for fed in dict.fromkeys([*nodes, CORE] if feeds_core else nodes):
                if fed in taken:
                    raise InputError(f"'{fed}' is on {taken[fed]} already", hint="Remove one of them.")
                taken[fed] = f"the supply '{supply.name}'"
        yield ChipNet(
            tuple(dict.fromkeys(nodes)),
            supply=supply.name,
            feeds_core=feeds_core,
            voltage=supply.voltage,
            origin=here,
        )
