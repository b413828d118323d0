"""The ISCAS `.bench` netlist format."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from pathlib import Path

from dftcore.digital.circuit.builder import CircuitBuilder
from dftcore.digital.circuit.model import Circuit, Gate
from dftcore.errors import InputError, suggest
from dftcore.files import read_text

_GATES = {gate.name: gate for gate in Gate if gate >= Gate.BUF} | {
    "BUFF": Gate.BUF,
    "INV": Gate.NOT,
    "GND": Gate.ZERO,
    "VDD": Gate.ONE,
    "CONST0": Gate.ZERO,
    "CONST1": Gate.ONE,
}
_NAME = r"[^\s=(),]++"
_STATEMENT = re.compile(
    rf"(?>(?:({_NAME})\s*+=\s*+)?)(\w++)\s*+(?>(?:\(\s*+((?>(?:{_NAME}(?>(?:\s*+,\s*+{_NAME})*))?))\s*+\))?)[\s;]*+"
)
_COMMENT = re.compile(r"#.*")
_FORMS = "Write INPUT(a), OUTPUT(y) or y = AND(a, b)."


def is_bench(path: str | os.PathLike[str]) -> bool:
    return Path(path).name.lower().removesuffix(".gz").endswith(".bench")


def load(path: str | os.PathLike[str]) -> Circuit:
    name = re.sub(r"(?i)(\.bench)?(\.gz)?$", "", Path(path).name)
    return parse(read_text(path), name, path)


def parse(text: str, name: str = "circuit", path: str | os.PathLike[str] | None = None) -> Circuit:
    builder = CircuitBuilder(name, path)
    net = builder.net
    outputs: set[str] = set()
    has_flops = False
    for line, target, keyword, arguments in _statements(text, path):
        if target is None:
            if keyword not in ("INPUT", "OUTPUT") or not arguments:
                raise InputError(f"'{keyword[:40]}' is not a statement", path, line, _FORMS)
            for port in arguments:
                if keyword == "INPUT":
                    builder.input(port, line=line)
                elif port not in outputs:
                    outputs.add(port)
                    builder.output(port, net(port))
            continue
        if keyword == "DFF":
            if len(arguments) != 1:
                raise InputError(f"flop '{target}' must have one input", path, line, "Write q = DFF(d).")
            builder.flop(target, net(target), net(arguments[0]), line=line)
            has_flops = True
        elif keyword in _GATES:
            builder.gate(_GATES[keyword], tuple(map(net, arguments)), net(target), line)
        else:
            hint = suggest(keyword[:40], [*_GATES, "DFF"])
            raise InputError(f"unknown gate '{keyword[:40]}'", path, line, hint)
    if not (outputs or has_flops):
        raise InputError("the circuit has no outputs and no flops", path, hint=_FORMS)
    builder.sites_on_all_lines()
    return builder.build()


def _statements(
    text: str, path: str | os.PathLike[str] | None
) -> Iterator[tuple[int, str | None, str, list[str]]]:
    """Line number, driven net, keyword and arguments. A statement runs on while its bracket is open."""
    pieces: list[str] = []
    for number, line in enumerate(_COMMENT.sub("", text).split("\n"), 1):
        if pieces or ("(" in line and ")" not in line):
            pieces.append(line)
            if ")" not in line:
                continue
            number, line, pieces = number - len(pieces) + 1, " ".join(pieces), []
        line, position = line.strip(), 0
        while position < len(line):
            match = _STATEMENT.match(line, position)
            if match is None or (match[3] is None and match.end() < len(line)):
                raise InputError(f"cannot read {line[position : position + 60]!r}", path, number, _FORMS)
            yield number, match[1], match[2].upper(), (match[3] or "").replace(",", " ").split()
            position = match.end()
    if pieces:
        first = text.count("\n") + 2 - len(pieces)
        raise InputError("this bracket is never closed", path, first, "Is the file cut short?")


def dumps(circuit: Circuit) -> str:
    """A circuit as `.bench` text. Unnamed nets get numbers; X sources stay undriven."""
    names = unique_names(circuit)
    lines = [f"# {circuit.name}, written by dftbench, format 1"]
    lines += [f"INPUT({names[node]})" for node in circuit.inputs[: circuit.primary_inputs]]
    ends = circuit.outputs.tolist()
    sources = [names[circuit.fanins(node)[0]] for node in ends]
    taken = set(names)
    for column in range(circuit.primary_outputs):
        port = _legal(circuit.output_names[column])
        if port != sources[column]:
            port = _fresh(port, taken)
            lines.append(f"{port} = BUFF({sources[column]})")
        lines.append(f"OUTPUT({port})")
    states = circuit.inputs[circuit.primary_inputs :]
    captures = sources[circuit.primary_outputs :]
    lines += [f"{names[state]} = DFF({source})" for state, source in zip(states, captures, strict=True)]
    spelling = {Gate.BUF: "BUFF", Gate.ZERO: "gnd", Gate.ONE: "vdd"}
    skipped = set(ends)
    for node, kind in enumerate(map(Gate, circuit.kind.tolist())):
        if node not in skipped and kind not in (Gate.INPUT, Gate.UNKNOWN):
            arguments = ", ".join(names[source] for source in circuit.fanins(node))
            call = f"({arguments})" if arguments else ""
            lines.append(f"{names[node]} = {spelling.get(kind, kind.name)}{call}")
    return "\n".join(lines) + "\n"


def _legal(name: str) -> str:
    return re.sub(r"[\s=(),#]", "_", name)


def _fresh(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def unique_names(circuit: Circuit) -> list[str]:
    """A name of its own for every node, which the format can hold."""
    wanted = list(circuit.net_names)
    for node, name in zip(circuit.inputs.tolist(), circuit.input_names, strict=True):
        wanted[node] = name
    taken: set[str] = set()
    names = [""] * len(wanted)
    # Inputs choose first and unnamed nets last, so that a clash never renames a port.
    for node in sorted(range(len(wanted)), key=lambda n: (circuit.kind[n] != Gate.INPUT, not wanted[n])):
        names[node] = _fresh(_legal(wanted[node]) or f"_n{node}", taken)
    return names
