"""A first chip.toml for a core and for blocks in their own benches, with no connections between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import tomlkit
from tomlkit.items import Table

from dftbench.project import document
from dftbench.project.circuit.roles import RAIL_KINDS, PortRoles
from dftbench.project.circuit.stimuli import BenchStimuli
from dftcore.analog.block import PlacedBlock
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck_tests import default_tests
from dftcore.analog.plan import AnalogTest
from dftcore.digital.reading import read_ports
from dftcore.errors import InputError
from dftcore.toml_items import item, table, tables
from hdl.description.names import legal_names


def draft(
    folder: Path, core: Sequence[Path], decks: Sequence[Path], liberty: Sequence[Path], top: str | None
) -> dict[str, str]:
    """The text of chip.toml, by its file name."""
    chip, jtag = document.new_document(), document.jtag_table()
    taken: list[str] = []
    if core:
        module, ports = read_ports(core, liberty=liberty, top=top)
        taken = [port.name for port in ports]
        chip["name"] = module
        chip["core"] = document.core_table(core, module, liberty, folder)
        jtag["internal"] = item([], "CHECK: ports of the core that are on no pin; every other one gets a pin")
    chip["jtag"] = jtag
    names = legal_names((f"{path.stem}{'_' * number}" for number, path in enumerate(decks)), taken=taken)
    blocks = [_Draft(name.lower(), path) for name, path in zip(names.values(), decks, strict=True)]
    if pins := [pin for block in blocks for pin in block.pin_tables()]:
        chip["pin"] = tables(pins)
    if blocks:
        chip["analog"] = tables(
            block.table(document.relative(path, folder)) for block, path in zip(blocks, decks, strict=True)
        )
    chip["goals"] = document.goals_table(bool(core), bool(blocks))
    with_bus = bool(pins) and all("supply" in block.roles for block in blocks)
    chip["variant"] = tables(_variants(bool(core), with_bus))
    return {"chip.toml": chip.as_string()}


def _variants(with_core: bool, with_bus: bool) -> Iterator[Table]:
    yield table({"name": "no DFT"})
    if with_core:
        yield table({"name": "scan", "chains": 1})
    if with_core and with_bus:
        yield table({"name": "scan, 1149.4", "chains": 1, "abms": True})
    elif with_core:
        yield table({"name": "scan, 1149.1", "chains": 1, "jtag": True})
    elif with_bus:
        yield table({"name": "1149.4", "abms": True})


class _Draft:
    def __init__(self, name: str, path: Path) -> None:
        deck = Deck.load(path)
        if not deck.devices:
            hint = "Give a deck that has the block in a bench, or the chip's top level with --netlist."
            raise InputError("defines subcircuits, but no circuit that uses them", path, hint=hint)
        self.name, self.scope = name, _scope(deck)
        self.block = block = PlacedBlock.find(deck, self.scope, {})
        self.tests = _own_tests(deck)
        bench = BenchStimuli(deck, block.holds)
        ports = PortRoles(block, bench)
        self.roles = ports.table(ports.guesses)
        read = {deck.net(net) for test in self.tests for measure in test.measures for net in measure.nets}
        rails = {"0", *(block.nets[self.roles[role]] for role in RAIL_KINDS if role in self.roles)}
        named = {block.nets[port] for port in self.roles.values()}
        outer = {
            net: port
            for port, net in block.nets.items()
            if net not in rails and (block.instance or bench.touches(net) or net in read or net in named)
        }
        self.direct = [port for net, port in outer.items() if net in ports.rails]
        self.pins = [port for port in outer.values() if port not in self.direct]

    def pin_tables(self) -> Iterator[Table]:
        for port in self.pins:
            pin = {"name": f"{self.name}_{port}", "node": f"{self.name}.{port}"}
            yield table(pin, "CHECK: remove it if this port is on no pin")

    def table(self, deck: str) -> Table:
        block = table({"name": self.name, "deck": deck})
        block["scope"] = item(self.scope, "CHECK: what is on the chip; empty for all but the sources")
        document.add_ports(block, self.roles, self.direct)
        block["monte_carlo"] = item({"samples": document.DRAFT_SAMPLES}, "CHECK: sets the missing limits")
        if self.tests:
            remark = "CHECK: with no [[analog.test]], the deck's own analyses and .meas lines are the tests."
            block.add(tomlkit.comment(remark))
        else:
            block["test"] = tables([self._dc_test()])
        return block

    def _dc_test(self) -> Table:
        nets = (self.block.nets[port] for port in self.pins)
        supply = self.block.nets.get(self.roles.get("supply", ""))
        sources = (
            each
            for each in self.block.deck.devices
            if each.kind == "vsource" and supply in each.nets.values()
        )
        readings = [*(f"v({net})" for net in nets), *(f"i({source.path})" for source in sources)]
        measures = [{"name": reading, "spice": reading} for reading in readings]
        test = {"name": "dc", "analysis": "op", "measure": measures}
        return table(test, "CHECK: the deck has no test of its own")


def _scope(deck: Deck) -> list[str]:
    """The top-level subcircuit with most devices, unless most of the circuit lies outside it."""
    sizes = {each.path: len(deck.in_scope([each.path])) for each in deck.instances if not each.parent}
    largest = max(sizes, key=sizes.__getitem__, default=None)
    circuit = sum(each.kind not in ("vsource", "isource") for each in deck.devices)
    return [largest] if largest and 2 * sizes[largest] > circuit else []


def _own_tests(deck: Deck) -> list[AnalogTest]:
    try:
        return default_tests(deck)[0]
    except InputError:
        return []
