"""A first chip.toml for the user's own files. Whatever is guessed is marked CHECK."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import tomlkit
from tomlkit.items import Table

from dftbench.chip.block import AnalogBlock
from dftbench.chip.tables import BlockTable
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck_tests import default_tests
from dftcore.analog.plan import AnalogTest
from dftcore.digital.reading import read_ports
from dftcore.errors import InputError
from dftcore.toml_items import item, table, tables
from hdl.description.names import legal_names

_ROLES = {
    "supply": r"vdd|vcc|vpwr|hsup|vsup|^vp$",
    "ground": r"vss|gnd|vee|lsup|^0$",
    "output": r"out|^vo$|ref|^v?bg",
    "input": r"^v?in$|^input$",
    "noninverting": r"in_?p|inp|plus|ninv",
    "inverting": r"in_?[nm]\b|minus|^inv",
}
_DRAFT_SAMPLES = 50


def draft(
    folder: Path, core: Sequence[Path], decks: Sequence[Path], liberty: Sequence[Path], top: str | None
) -> dict[str, str]:
    """The text of chip.toml, by its file name."""

    def relative(paths: Sequence[Path]) -> list[str]:
        return [Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix() for path in paths]

    chip = tomlkit.document()
    chip.add(tomlkit.comment("Drafted by dftbench init. Lines marked CHECK hold guesses."))
    chip["format"] = 1
    jtag = table({}).add(
        tomlkit.comment("idcode = 0x10001001  # CHECK: your own; without it a placeholder is used")
    )
    goals = table({}, "CHECK: with goals, the cheapest variant that meets them is recommended")
    taken: list[str] = []
    if core:
        module, ports = read_ports(core, liberty=liberty, top=top)
        taken = [port.name for port in ports]
        chip["name"] = module
        chip["core"] = table({"sources": relative(core), "top": module, "liberty": relative(liberty) or None})
        jtag["internal"] = item([], "CHECK: ports of the core that are on no pin; every other one gets a pin")
        goals.add(tomlkit.comment("digital_coverage = 0.98"))
    chip["jtag"] = jtag
    names = legal_names((f"{path.stem}{'_' * number}" for number, path in enumerate(decks)), taken=taken)
    blocks = [_Draft(name.lower(), path) for name, path in zip(names.values(), decks, strict=True)]
    if pins := [pin for block in blocks for pin in block.pin_tables()]:
        chip["pin"] = tables(pins)
    if blocks:
        chip["analog"] = tables(
            block.table(path) for block, path in zip(blocks, relative(decks), strict=True)
        )
        goals.add(tomlkit.comment("analog_coverage = 0.8"))
    chip["goals"] = goals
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
            hint = "Give a deck that has the block in a bench, with its supplies and its stimulus."
            raise InputError("defines subcircuits, but no circuit that uses them", path, hint=hint)
        self.name, self.scope = name, _scope(deck)
        self.block = block = AnalogBlock(BlockTable(name=name, deck=path, scope=self.scope), deck, path, ())
        self.tests = _own_tests(deck)
        self.roles = _roles(block)
        bench = {net for each in deck.devices if not block.holds(each) for net in each.nets.values()}
        read = {deck.net(net) for test in self.tests for measure in test.measures for net in measure.nets}
        rails = {"0", *(block.ports[self.roles[role]] for role in ("supply", "ground") if role in self.roles)}
        named = {block.ports[port] for port in self.roles.values()}
        outer = {
            net: port
            for port, net in block.ports.items()
            if net not in rails and (block.instance or net in bench or net in read or net in named)
        }
        is_rail = re.compile(f"{_ROLES['supply']}|{_ROLES['ground']}|bulk")
        self.direct = [port for net, port in outer.items() if is_rail.search(f"{port} {net}")]
        self.pins = [port for port in outer.values() if port not in self.direct]

    def pin_tables(self) -> Iterator[Table]:
        for port in self.pins:
            pin = {"name": f"{self.name}_{port}", "node": f"{self.name}.{port}"}
            yield table(pin, "CHECK: remove it if this port is on no pin")

    def table(self, deck: str) -> Table:
        block = table({"name": self.name, "deck": deck})
        block["scope"] = item(self.scope, "CHECK: what is on the chip; empty for all but the sources")
        block["ports"] = item(self.roles, "CHECK: ABMs and BIST need the supply")
        if self.direct:
            block["direct"] = item(self.direct, "CHECK: further supplies, which the tester always reaches")
        block["monte_carlo"] = item({"samples": _DRAFT_SAMPLES}, "CHECK: sets the missing limits")
        if self.tests:
            remark = "CHECK: with no [[analog.test]], the deck's own analyses and .meas lines are the tests."
            block.add(tomlkit.comment(remark))
        else:
            block["test"] = tables([self._dc_test()])
        return block

    def _dc_test(self) -> Table:
        nets = (self.block.ports[port] for port in self.pins)
        supply = self.block.ports.get(self.roles.get("supply", ""))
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


def _roles(block: AnalogBlock) -> dict[str, str]:
    roles: dict[str, str] = {}
    for role, pattern in _ROLES.items():
        free = (
            port for port, net in block.ports.items() if port not in roles.values() and "bulk" not in port
        )
        fitting = [port for port in free if re.search(pattern, port) and port != "0"]
        # A subcircuit's own port comes before the global net that it is on.
        own = [port for port in fitting if block.instance and port in block.instance.nets]
        if chosen := own or fitting:
            roles[role] = chosen[0]
    return roles
