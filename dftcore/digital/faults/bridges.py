"""Bridging faults: two nets shorted together."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from functools import cached_property, partial, reduce

import numpy as np

from dftcore.digital.circuit.graph import SHAPES, GraphBuilder, single_frame
from dftcore.digital.circuit.model import Array, Circuit, Gate
from dftcore.digital.faults.base import FaultList, Problem
from dftcore.digital.faults.lines import locate
from dftcore.digital.kernels.layout import AND, NONE
from dftcore.errors import InputError, suggest
from dftcore.files import MIB, read_text

# Per kind, the cases in which it shows: the two nets' good values, and which of them flips.
_CASES: dict[str, tuple[tuple[int, int, int | None], ...]] = {
    "wired-and": ((1, 0, 0), (0, 1, 1)),
    "wired-or": ((0, 1, 0), (1, 0, 1)),
    "dominant": ((0, 1, 1), (1, 0, 1)),
    "iddq": ((0, 1, None), (1, 0, None)),
}
BRIDGE_KINDS = tuple(_CASES)
MAX_BRIDGES = 2_000_000

_PAIRS_AT_ONCE = 4096
_TITLE_LINES = 10
_SECOND_NET = re.compile(r"(?i)^(victim|second|to)|[b2]$")
_HEADER_WORD = re.compile(r"(?i)(net|node|name|aggressor|victim|first|second|from|to)?_?[ab12]?")


class BridgeFaults(FaultList):
    """Where one net feeds the other, a test counts only if the loop has one stable state under it."""

    def __init__(self, circuit: Circuit, nodes: Array, kind: str) -> None:
        self.nodes, self.kind = nodes, kind
        ordered = nodes if kind == "dominant" else np.sort(nodes, axis=1)
        _, first, inverse = np.unique(ordered @ [len(circuit), 1], return_index=True, return_inverse=True)
        super().__init__(circuit, f"bridging ({kind})", first[inverse])
        self.exact[list(self._loops)] = False

    def name(self, fault: int) -> str:
        return " ~ ".join(self.circuit.net_names[node] for node in self.nodes[fault])

    def note(self, fault: int) -> str:
        return "" if self.exact[fault] else "closes a loop, which may oscillate or hold a value"

    @cached_property
    def _loops(self) -> dict[int, list[int]]:
        """By fault, the gates on the paths from the net that it can flip to the other net."""
        if self.kind == "iddq":
            return {}
        pairs = self.nodes.tolist()
        chosen = [i for i, (first, second) in enumerate(pairs) if self.kind != "dominant" or second < first]
        paths = _paths_between(self.circuit, [sorted(pairs[fault]) for fault in chosen])
        return {fault: gates for fault, gates in zip(chosen, paths, strict=True) if gates}

    def _after_flip(self, builder: GraphBuilder, literal: list[int], start: int, gates: list[int]) -> int:
        """The literal of the last of `gates` when `start` is flipped."""
        copy = {start: literal[start] ^ 1}
        for gate in gates:
            kind, flip_in, flip_out = SHAPES[self.circuit.kind[gate]]
            operands = [copy.get(source, literal[source]) ^ flip_in for source in self.circuit.fanins(gate)]
            copy[gate] = reduce(partial(builder.node, kind), operands) ^ flip_out
        return copy[gates[-1]]

    def lower(self, relaxed: bool) -> Problem:
        circuit = self.circuit
        builder, frame = single_frame(circuit, relaxed)
        literal, rows = frame.literal.tolist(), []
        for fault, pair in zip(self.collapsed.tolist(), self.nodes[self.collapsed].tolist(), strict=True):
            loop = self._loops.get(fault)
            looped = self._after_flip(builder, literal, min(pair), loop) if loop else None
            for *values, flipped in _CASES[self.kind]:
                needs = [literal[node] ^ value ^ 1 for node, value in zip(pair, values, strict=True)]
                if looped is not None and flipped is not None and pair[flipped] == min(pair):
                    other = flipped ^ 1
                    needs[other] = builder.node(AND, needs[other], looped ^ values[other] ^ 1)
                rows.append((fault, 0 if flipped is None else pair[flipped], *needs))
        graph = builder.build(frame.literal[circuit.outputs], circuit.observed | relaxed)
        faults, lines, when, also = np.array(rows, np.int64).reshape(-1, 4).T
        if self.kind == "iddq":
            node, edge = np.zeros_like(lines), np.full_like(lines, NONE)
        else:
            node, edge = locate(circuit, frame, lines)
        return Problem(graph, graph.targets(faults, node, edge, when, also))


def _paths_between(circuit: Circuit, pairs: list[list[int]]) -> Iterator[list[int]]:
    """For each (earlier, later) pair of nodes, the gates on the paths between them, the later one last."""
    fanins = [circuit.fanins(node) for node in range(len(circuit))] if pairs else []
    for offset in range(0, len(pairs), _PAIRS_AT_ONCE):
        batch = pairs[offset : offset + _PAIRS_AT_ONCE]
        # Bit i of a node: the earlier node of pair i reaches it.
        reached = [0] * len(circuit)
        for bit, (earlier, _) in enumerate(batch):
            reached[earlier] |= 1 << bit
        for node, sources in enumerate(fanins):
            for source in sources:
                reached[node] |= reached[source]
        for bit, (earlier, later) in enumerate(batch):
            gates, pending = set(), [later]
            while pending:
                node = pending.pop()
                if node != earlier and node not in gates and reached[node] >> bit & 1:
                    gates.add(node)
                    pending += fanins[node]
            yield sorted(gates)


def bridge_list(circuit: Circuit, pairs: Iterable[tuple[str, str]], kind: str = "wired-and") -> FaultList:
    """A bridge for each pair of net names. In a dominant bridge the first net wins."""
    if kind not in _CASES:
        raise InputError(f"unknown kind of bridge '{kind}'", hint=suggest(kind, _CASES))
    nodes = np.array([_pair_nodes(circuit, *pair) for pair in pairs], np.int64).reshape(-1, 2)
    return BridgeFaults(circuit, nodes, kind)


def _pair_nodes(circuit: Circuit, first: str, second: str) -> tuple[int, int]:
    nodes = circuit.node(first), circuit.node(second)
    if nodes[0] == nodes[1]:
        raise InputError(f"net '{first}' cannot be bridged to itself")
    return nodes


def sample_pairs(circuit: Circuit, count: int, seed: int = 0) -> list[tuple[str, str]]:
    """Different pairs of driven nets, all equally likely; all pairs if there are fewer."""
    if not 0 <= count <= MAX_BRIDGES:
        raise InputError(f"a sample holds 0 to {MAX_BRIDGES} bridges, not {count}")
    kinds = zip(circuit.net_names, circuit.kind.tolist(), strict=True)
    names = [name for name, kind in kinds if name and kind != Gate.UNKNOWN]
    random, total = np.random.default_rng(seed), len(names) * (len(names) - 1) // 2
    picks = random.choice(total, min(count, total), replace=False)
    # Pair number k joins net k mod n to the net 1 + k div n places further round the circle.
    distance, first = np.divmod(picks, max(1, len(names)))
    pairs = random.permuted(np.stack([first, (first + 1 + distance) % max(1, len(names))], axis=1), axis=1)
    return [(names[a], names[b]) for a, b in pairs.tolist()]


def read_pairs(path: str | os.PathLike[str], circuit: Circuit) -> list[tuple[str, str]]:
    """Two net names per line, apart by spaces, commas or semicolons.

    A header may follow title lines, allows further columns, and may put the second net first.
    """
    known, rows = set(circuit.net_names), []
    for number, line in enumerate(read_text(path, 64 * MIB).split("\n"), 1):
        words = line.split()
        if not known.issuperset(words):
            words = [word.strip('"') for word in re.split(r"[\s,;]+", line) if word.strip('"')]
        if words and not words[0].startswith(("#", "//", "sep=", "```")):
            rows.append((number, words))
    width, swapped = 2, False
    for position, (_, words) in enumerate(rows[:_TITLE_LINES]):
        if known.issuperset(words[:2]):
            break
        if len(words) > 1 and all(map(_HEADER_WORD.fullmatch, words[:2])):
            rows, width, swapped = rows[position + 1 :], len(words), bool(_SECOND_NET.search(words[0]))
            break
    pairs = []
    for number, words in rows:
        if not 2 <= len(words) <= width:
            raise InputError(f"a bridge joins two nets, and this line has {len(words)}", path, number)
        try:
            _pair_nodes(circuit, words[0], words[1])
        except InputError as error:
            raise InputError(error.cause, path, number, error.hint) from None
        pairs.append((words[1], words[0]) if swapped else (words[0], words[1]))
    if not pairs:
        raise InputError("lists no pair of nets", path, hint="Give two net names on each line.")
    return pairs
