"""A first chip.toml for the user's own files. Whatever is guessed is marked CHECK."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from dftbench.chip.block import AnalogBlock
from dftbench.chip.tables import BlockTable
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck_tests import default_tests
from dftcore.analog.plan import AnalogTest
from dftcore.digital.reading import read_ports
from dftcore.errors import InputError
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


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def draft(
    folder: Path, core: Sequence[Path], decks: Sequence[Path], liberty: Sequence[Path], top: str | None
) -> dict[str, str]:
    """The text of chip.toml, by its file name."""

    def relative(paths: Sequence[Path]) -> list[str]:
        return [Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix() for path in paths]

    lines = ["# Drafted by dftbench init. Lines marked CHECK hold guesses.", "format = 1"]
    taken: list[str] = []
    if core:
        module, ports = read_ports(core, liberty=liberty, top=top)
        taken = [port.name for port in ports]
        lines += [f"name = {_toml(module)}", "", "[core]", f"sources = {_toml(relative(core))}"]
        lines += [f"top = {_toml(module)}", *([f"liberty = {_toml(relative(liberty))}"] if liberty else [])]
    lines += ["", "[jtag]", "# idcode = 0x10001001  # CHECK: your own; without it a placeholder is used"]
    if core:
        lines.append(
            "internal = []  # CHECK: ports of the core that are on no pin; every other one gets a pin"
        )
    names = legal_names((f"{path.stem}{'_' * number}" for number, path in enumerate(decks)), taken=taken)
    blocks = [_Draft(name.lower(), path) for name, path in zip(names.values(), decks, strict=True)]
    for block, path in zip(blocks, relative(decks), strict=True):
        lines += block.lines(path)
    lines += ["", "[goals]  # CHECK: with goals, the cheapest variant that meets them is recommended"]
    lines += ["# digital_coverage = 0.98"] * bool(core) + ["# analog_coverage = 0.8"] * bool(decks)
    lines += ["", "[[variant]]", 'name = "no DFT"']
    lines += ["", "[[variant]]", 'name = "scan"', "chains = 1"] if core else []
    if core or any(block.pins for block in blocks):
        with_bus = any(block.pins for block in blocks) and all("supply" in block.roles for block in blocks)
        title = ", ".join(["scan"] * bool(core) + ["1149.4" if with_bus else "1149.1"])
        if core or with_bus:
            lines += ["", "[[variant]]", f"name = {_toml(title)}", *["chains = 1"] * bool(core)]
            lines += ["abms = true" if with_bus else "jtag = true"]
    return {"chip.toml": "\n".join(lines) + "\n"}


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

    def lines(self, deck: str) -> Iterator[str]:
        for port in self.pins:
            yield from ("", "[[pin]]  # CHECK: remove it if this port is on no pin")
            yield from (f"name = {_toml(f'{self.name}_{port}')}", f"node = {_toml(f'{self.name}.{port}')}")
        yield from ("", "[[analog]]", f"name = {_toml(self.name)}", f"deck = {_toml(deck)}")
        yield f"scope = {_toml(self.scope)}  # CHECK: what is on the chip; empty for all but the sources"
        yield f"ports = {_toml(self.roles) if self.roles else '{}'}  # CHECK: ABMs and BIST need the supply"
        if self.direct:
            yield f"direct = {_toml(self.direct)}  # CHECK: further supplies, which the tester always reaches"
        yield f"monte_carlo = {_toml({'samples': _DRAFT_SAMPLES})}  # CHECK: sets the missing limits"
        if self.tests:
            yield "# CHECK: with no [[analog.test]], the deck's own analyses and .meas lines are the tests."
            return
        nets = (self.block.ports[port] for port in self.pins)
        supply = self.block.ports.get(self.roles.get("supply", ""))
        sources = (
            each
            for each in self.block.deck.devices
            if each.kind == "vsource" and supply in each.nets.values()
        )
        readings = [*(f"v({net})" for net in nets), *(f"i({source.path})" for source in sources)]
        yield from (
            "",
            "[[analog.test]]  # CHECK: the deck has no test of its own",
            'name = "dc"',
            'analysis = "op"',
        )
        yield "measure = ["
        yield from (f"  {_toml({'name': reading, 'spice': reading})}," for reading in readings)
        yield "]"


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
