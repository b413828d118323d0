"""Giving one flop a scan input: the library's scan equivalent, or else a mux in front."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations, product

from dftcore.digital.cells.expression import (
    CONSTANTS,
    FALSE,
    Expr,
    equivalent,
    factor,
    literal,
    pin,
    substitute,
    support,
)
from dftcore.digital.cells.library import STATE, Cell, Library, with_supply
from dftcore.digital.netlist.editing import NetlistEditor
from dftcore.digital.netlist.model import Instance

_MAX_DATA_PINS = 5
# Libraries put the drive strength last among the numbers of a cell's name.
_STRENGTH = re.compile(r"\d+(?=\D*$)")


@dataclass(frozen=True)
class Replacement:
    cell: Cell
    pins: dict[str, str]
    """The new name of each old pin."""
    ties: dict[str, int]


def _data_pins(term: Expr) -> list[str]:
    return [name for name in support(term) if name != STATE]


def _match(old: Cell, outputs: tuple[str, ...], new: Cell) -> Replacement | None:
    """`new` with scan off must do exactly what `old` does; a spare set or reset is tied off."""
    if old.storage is None or new.storage is None or new.scan is None or old.three_state or new.three_state:
        return None
    off = {new.scan.enable: CONSTANTS[1 - new.scan.active]}
    pins, ties = {}, {}
    for role in ("clock", "clear", "preset"):
        have, offered = old.storage.functions[role], new.storage.functions[role]
        source, target = literal(have), literal(offered)
        if source and target and source[1] == target[1]:
            pins[source[0]] = target[0]
        elif have == FALSE and target:
            ties[target[0]] = 1 - target[1]
        elif not have == offered == FALSE:
            return None
    for name in outputs:
        same = (other for other, function in new.outputs.items() if function == old.outputs[name])
        pins[name] = min((other for other in same if other not in pins.values()), key=name.__ne__, default="")
    functional = factor(substitute(new.storage.data, off))
    sources, targets = _data_pins(old.storage.data), _data_pins(functional)
    if not all(pins.values()) or len(sources) != len(targets) or len(sources) > _MAX_DATA_PINS:
        return None
    for order in permutations(targets):
        renamed = dict(zip(sources, order, strict=True))
        covered = {*pins.values(), *order, *ties, new.scan.data, new.scan.enable} >= set(new.inputs)
        data = substitute(old.storage.data, {name: pin(other) for name, other in renamed.items()})
        if covered and equivalent(data, functional):
            return Replacement(new, pins | renamed, ties)
    return None


@lru_cache(maxsize=1024)
def scan_equivalent(library: Library, cell: Cell, outputs: tuple[str, ...]) -> Replacement | None:
    """The scan flop for one whose `outputs` are used: the simplest kind, at the same drive strength."""
    matches = [match for choice in library.choices if (match := _match(cell, outputs, choice))]

    def rank(match: Replacement) -> tuple[int, int, int, float]:
        other_strength = _STRENGTH.findall(cell.name) != _STRENGTH.findall(match.cell.name)
        return len(match.ties), len(match.cell.outputs), other_strength, match.cell.area

    return min(matches, key=rank, default=None)


@lru_cache(maxsize=1024)
def mux_plan(cell: Cell) -> tuple[str, dict[str, int]] | None:
    """A data pin for the mux, and the values of the other data pins that let it through."""
    assert cell.storage is not None
    names = _data_pins(cell.storage.data)
    others_roles = {
        name for role, term in cell.storage.functions.items() if role != "data" for name in support(term)
    }
    if len(names) > _MAX_DATA_PINS or others_roles & set(names):
        return None
    plans = []
    for name in names:
        others = [other for other in names if other != name]
        for levels in product((0, 1, None), repeat=len(others)):
            forced = {other: level for other, level in zip(others, levels, strict=True) if level is not None}
            rest = substitute(cell.storage.data, {other: CONSTANTS[level] for other, level in forced.items()})
            if (found := literal(factor(rest))) and found[0] == name:
                plans.append((name, forced))
    return min(plans, key=lambda plan: len(plan[1]), default=None)


def _used_outputs(flop: Instance) -> tuple[str, ...]:
    return tuple(name for name, _ in flop.driven())


def can_scan(library: Library, flop: Instance) -> bool:
    readable = flop.cell.state_output() or flop.cell.state_output(inverted=True)
    return bool(
        readable and (mux_plan(flop.cell) or scan_equivalent(library, flop.cell, _used_outputs(flop)))
    )


def add_scan_input(
    editor: NetlistEditor, flop: Instance, source: str, enable: str, has_free_scan_pins: bool
) -> str:
    """Make a flop take `source` while `enable` is 1. Returns the net that carries its bit onward."""
    if not has_free_scan_pins and (new := scan_equivalent(editor.library, flop.cell, _used_outputs(flop))):
        supplies = {name: net for name, net in flop.pins.items() if name in flop.cell.supplies}
        flop.pins = {new.pins[name]: net for name, net in flop.pins.items() if name in new.pins}
        flop.pins |= {name: editor.constant(level) for name, level in new.ties.items()}
        old, flop.cell, has_free_scan_pins = flop.cell, new.cell, True
        for name, net in supplies.items():
            flop.cell, flop.pins[name] = with_supply(flop.cell, name, old.supplies[name]), net
    if has_free_scan_pins and (scan := flop.cell.scan):
        flop.pins |= {scan.data: source, scan.enable: editor.level((enable, 1), scan.active)}
    else:
        plan = mux_plan(flop.cell)
        assert plan is not None
        flop.pins[plan[0]] = editor.mux(enable, flop.net(plan[0]), source)
        flop.pins |= {name: editor.force(flop.net(name), level, enable) for name, level in plan[1].items()}
    outputs = [found for inverted in (False, True) if (found := flop.cell.state_output(inverted))]
    output = min(outputs, key=lambda name: name not in flop.pins)
    if output not in flop.pins:
        flop.pins[output] = editor.name()
    return flop.pins[output]
