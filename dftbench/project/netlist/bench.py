"""Writes a bench for a chip that has none: supplies, a source on each analog input, and the blocks."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from dftbench.project.netlist.includes import SpiceFiles
from dftbench.project.netlist.model import BlockPort, ChipWiring, DraftBench, DraftNet, plain_name
from dftcore.analog.deck.deck import Deck
from dftcore.digital.interface.electrical import nominal_voltage
from dftcore.digital.netlist.model import fresh_name
from hdl.description.names import comment_text

GUESSED_VOLTS = 1.8
_THICK_OXIDE_VOLTS = 3.3
_THICK_OXIDE = re.compile(r"g5v0|0[356]v[03]|3p3|_hv_|_hv$")
_VOLTS_IN_NAME = re.compile(r"(\d)[vp](\d)")
_LOW_REFERENCE = re.compile(r"ref_?(gnd|vss|n|l|lo|low)$")
_BIAS_AMPERES = "10u"
_ACTIVE_LOW = re.compile(r"^n_?(en|rst|reset|pd)|(_[nbz]|en[bnz]|rst[bn]|reset[bn]|pd[bn])$")
_ENABLE = re.compile(r"^(n_?)?(en|ena|enable|start|run|go)(_.*|[bnz])?$|_(en|enable)(_[nbz])?$")
_DISABLE = re.compile(r"rst|reset|^pd|disable|sleep")


def running_level(name: str) -> int:
    """The level at which a control of this name most likely lets a circuit work."""
    name = name.lower()
    is_inverted = bool(_ACTIVE_LOW.search(name))
    return int(not is_inverted if _ENABLE.search(name) else is_inverted and bool(_DISABLE.search(name)))


def is_control(port: BlockPort) -> bool:
    """A digital input of a block. An inverter is an amplifier too, so the name has to agree."""
    contacts = port.block.roles.contacts
    is_named = _ENABLE.search(port.node) or _DISABLE.search(port.node)
    is_logic = contacts.is_logic_input(port.own_net) and not re.search("^v?in|^sig", port.node)
    return contacts.is_sensed(port.own_net) and bool(is_named or is_logic)


def write_bench(
    chip: ChipWiring,
    files: SpiceFiles,
    circuit: Sequence[str],
    folder: Path,
    liberty: Sequence[Path],
    core_instances: Sequence[str] = (),
) -> DraftBench:
    """`circuit` has the lines that put the chip into it."""
    writer = _BenchWriter(chip, nominal_voltage(liberty), {each.name for each in files.deck.top.elements})
    own = [*writer.supplies(), *writer.inputs(), "* The chip", *circuit]
    if _has_binned_fingers(files.deck.with_lines(circuit).without(*core_instances)):
        own[:0] = ["* CHECK: models are picked by the width of one finger, as in HSPICE", ".option wnflag=1"]
    deck = files.deck.with_lines(own).without(*core_instances)
    if chip.blocks:
        chip.notes.append(
            f"the sources and the loads in {bench_path(chip, folder).name}, which is a first bench"
        )
    return DraftBench(
        deck, bench_path(chip, folder), bench_text(chip, files, own, folder), writer.volts, core_instances
    )


def _has_binned_fingers(deck: Deck) -> bool:
    """A PDK leaves this option to its start-up file for ngspice, which a new folder does not have."""
    sites = (deck.site(each.path) for each in deck.devices if each.kind == "mosfet")
    fingers = (site.place.scope.value(site.element.parameters.get("nf", "1")) or 1 for site in sites)
    is_binned = any(model.bin_range for model in deck.usage.models)
    return is_binned and "wnflag" not in deck.options and max(fingers, default=1) > 1


def bench_path(chip: ChipWiring, folder: Path) -> Path:
    return folder / f"{plain_name(chip.name)}_bench.cir"


def bench_text(chip: ChipWiring, files: SpiceFiles, own: Sequence[str], folder: Path) -> str:
    title = f"* The bench of {comment_text(chip.name)}, drafted by dftbench init. CHECK marks a guess."
    return "\n".join([title, *files.lines(folder), *own, ".end", ""])


class _BenchWriter:
    def __init__(self, chip: ChipWiring, nominal: float | None, taken: set[str]) -> None:
        self.chip, self.nets, self._nominal, self._taken = chip, chip.nets, nominal, taken
        # A supply inside an instance is made on the chip.
        self._rails = {name: level for name, level in chip.rails.items() if "." not in name}
        self.volts = {name: self._supply_volts(name) for name, level in self._rails.items() if level}

    def _supply_volts(self, name: str) -> float:
        if name == self.chip.core_supply and self._nominal:
            return self._nominal
        net = self.nets.get(name, DraftNet())
        if named := _VOLTS_IN_NAME.search(" ".join([name, *(port.node for port in net.ports)])):
            return float(f"{named[1]}.{named[2]}")
        fed = [each for port in net.ports for each in port.block.roles.contacts.conducting(port.own_net)]
        models = [each.model or "" for each in fed if each.kind == "mosfet"]
        if models and all(map(_THICK_OXIDE.search, models)):
            return max(_THICK_OXIDE_VOLTS, self._nominal or 0)
        return self._nominal or GUESSED_VOLTS

    def _source(self, letter: str, net: str, rest: str) -> str:
        return f"{fresh_name(letter + plain_name(net), self._taken)} {rest}"

    def supplies(self) -> Iterator[str]:
        for name, level in self._rails.items():
            if name in ("0", "gnd!") or not (name in self.nets and self.nets[name].ports):
                continue
            if level and name == self.chip.core_supply and self._nominal:
                yield "* The nominal voltage of the Liberty file"
            elif level:
                yield "* CHECK: the voltage of this supply"
            yield self._source("v", name, f"{name} 0 {self.volts.get(name, 0):g}")

    def inputs(self) -> Iterator[str]:
        for name, net in self.chip.signals.items():
            if not (net.pins and net.is_analog) or net.block_drives:
                continue
            port = net.ports[0]
            supply, volts = self._supply_of(port)
            contacts = port.block.roles.contacts
            if port.guess.kind == "bias":
                is_sunk = contacts.conducting(port.own_net)[0].polarity < 0
                yield "* CHECK: the current into this mirror"
                yield self._source("i", name, f"{f'{name} 0' if is_sunk else f'0 {name}'} {_BIAS_AMPERES}")
            elif all(map(is_control, net.ports)):
                yield "* CHECK: taken for a digital control"
                yield self._source("v", name, f"{name} 0 {volts * running_level(port.node):g}")
            elif _LOW_REFERENCE.search(port.node):
                yield "* CHECK: taken for the low end of a reference"
                yield self._source("v", name, f"{name} 0 0")
            else:
                yield f"* CHECK: an input at half of {supply}"
                yield self._source("v", name, f"{name} 0 {volts / 2:g}")

    def _supply_of(self, port: BlockPort) -> tuple[str, float]:
        own = (net for net in (*port.block.nets.values(), self.chip.core_supply) if net in self.volts)
        supply = next(own, None)
        return (supply, self.volts[supply]) if supply else ("the supply", self._nominal or GUESSED_VOLTS)
