"""A deck as one text for ngspice, with only the definitions that it uses."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import starmap

from dftcore.analog.deck.blocks import Definition, Subcircuit
from dftcore.analog.deck.cards import names_in
from dftcore.analog.deck.dialects import without_parasitics
from dftcore.analog.deck.elements import Element
from dftcore.analog.deck.hierarchy import Usage
from dftcore.analog.expressions import parse_number
from dftcore.analog.toolchain.versions import Habit, has_habit

TITLE = "* dftbench netlist, format 1"
# The letters that `m` on an X line does not reach in ngspice.
_NOT_MULTIPLIED = "bvehaknopstuwy"
N_FACTOR = "dft_m"
"""On an X line, it multiplies the N elements inside as `m` does the others."""


def braced(expression: str) -> str:
    """A value that ngspice reads as one word."""
    if parse_number(expression) is not None or expression.startswith('"'):
        return expression
    return "{" + bare(expression) + "}"


def bare(expression: str) -> str:
    """An expression without its braces or quotes, for use inside another."""
    if re.fullmatch(r"\{[^{}]*\}|'[^']*'", expression):
        return expression[1:-1]
    return re.sub(r"'([^']*)'", r"(\1)", expression).replace("{", "(").replace("}", ")")


def options_line(options: Mapping[str, str]) -> str:
    return " ".join([".options", *(f"{name}={value}" if value else name for name, value in options.items())])


@functools.lru_cache(maxsize=4096)
def _definition_line(name: str, definition: Definition) -> str:
    if definition.arguments is not None:
        return f".func {name}{','.join(definition.arguments)}) {{{bare(definition.expression)}}}"
    # HSPICE's `dev/gauss=` describes a spread, and defines nothing.
    return "" if "/" in name else f".param {name}={braced(definition.expression)}"


def _times_m(element: Element) -> Element:
    own = element.parameters.get("m", "1")
    is_current = element.letter == "b" and "i" in element.parameters
    is_reached = (
        has_habit(Habit.MULTIPLIES_B_SOURCES) if is_current else element.letter not in _NOT_MULTIPLIED
    )
    if not is_reached or "m" in names_in(own):
        return element
    return element.with_parameter("m", f"{{m*({bare(own)})}}")


@functools.lru_cache(maxsize=128)
def _body(block: Subcircuit, multiplied: bool = False) -> str:
    lines: list[str] = []
    for item in block.items:
        parts = without_parasitics(item) if isinstance(item, Element) else []
        lines += [(_times_m(part) if multiplied else part).text for part in parts] or [item.text]
    return "\n".join(lines)


@functools.lru_cache(maxsize=128)
def _head(block: Subcircuit, multiplied: bool) -> str:
    defaults = (f"{name}={braced(default.expression)}" for name, default in block.defaults.items())
    header = " ".join([".subckt", block.name, *block.ports, *defaults, *(["m=1"] if multiplied else [])])
    return "\n".join([header, *filter(None, starmap(_definition_line, block.definitions.items()))])


def multiplied_blocks(top: Subcircuit, blocks: list[Subcircuit]) -> set[str]:
    """The subcircuits whose `m` we hand down ourselves, so that an edit inside them can have its own."""
    named = {block.name: block for block in blocks}
    pending = [name for block in (top, *blocks) for name in block.multiplied_calls]
    found: set[str] = set()
    while pending:
        block = named.get(pending.pop())
        if block is None or block.name in found or "m" in block.defaults or "m" in block.definitions:
            continue
        if any(element.letter == "x" or "m" in element.parameters for element in block.elements):
            found.add(block.name)
            pending += block.calls
    return found


@functools.lru_cache(maxsize=128)
def _with_n_factor(block: Subcircuit) -> Subcircuit:
    if N_FACTOR in block.defaults:
        return block
    body = tuple(
        item.with_parameter("m", f"{{{N_FACTOR}*({bare(item.parameters.get('m', '1'))})}}")
        if isinstance(item, Element) and item.letter == "n"
        else item
        for item in block.items
    )
    return replace(block, defaults={**block.defaults, N_FACTOR: Definition("1", block.card)}, body=body)


def _model_lines(block: Subcircuit, usage: Usage) -> Iterator[str]:
    for family in block.models.values():
        yield from (model.card.text for model in family if model in usage.models and not model.conditional)


def reachable(top: Subcircuit, subcircuits: Mapping[str, Subcircuit]) -> list[Subcircuit]:
    found = [top]
    seen: set[str] = set()
    for block in found:
        fresh = [name for name in block.calls if name not in seen and name in subcircuits]
        seen.update(fresh)
        found += [subcircuits[name] for name in fresh]
    return found[1:]


def render_circuit(
    top: Subcircuit, subcircuits: Mapping[str, Subcircuit], global_nets: Iterable[str], usage: Usage
) -> str:
    """Everything but the options and `.end`, with the top-level elements last."""
    lines = [TITLE, *(f".global {net}" for net in sorted(global_nets))]
    lines += (_definition_line(name, top.definitions[name]) for name in sorted(usage.names))
    lines += _model_lines(top, usage)
    blocks = reachable(top, subcircuits)
    if usage.modules:
        elements = (element for block in (top, *blocks) for element in block.elements)
        scaled = {each.positional[-1] for each in elements if N_FACTOR in each.parameters}
        blocks = [_with_n_factor(block) if block.name in scaled else block for block in blocks]
    multiplied = multiplied_blocks(top, blocks)
    for block in blocks:
        has_m = block.name in multiplied
        lines += [_head(block, has_m), *_model_lines(block, usage), _body(block, has_m), ".ends"]
    return "\n".join([*filter(None, lines), _body(top)])
