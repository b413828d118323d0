"""Makes a `Circuit` from gates given in any order."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from dftcore.digital.circuit.model import CREDIT_BITS, STEM, Circuit, Gate, Sites
from dftcore.errors import InputError

_NAMES_SHOWN = 8


class CircuitBuilder:
    """Nets are numbers from `net`; they may be read before they are driven. Undriven nets become X.

    Faults sit only where `site` or `pin` puts them.
    """

    def __init__(self, name: str, path: str | os.PathLike[str] | None = None) -> None:
        self.name, self.path = name, path
        self.warnings: list[str] = []
        self._by_name: dict[str, int] = {}
        self._names: list[str] = []
        self._kinds: list[Gate | None] = []
        self._fanins: list[Sequence[int]] = []
        self._lines: list[int | None] = []
        self._inputs: list[tuple[str, int, int]] = []
        self._outputs: list[tuple[str, int, bool]] = []
        self._flop_inputs: list[tuple[str, int, int]] = []
        self._flop_outputs: list[tuple[str, int, bool]] = []
        self._sites: list[tuple[str, int, int, int]] = []
        self._notes: dict[int, str] = {}

    def net(self, name: str = "") -> int:
        """The net of that name, made on first use; without a name, a new net."""
        net = self._by_name.get(name)
        if net is None:
            net = len(self._names)
            if name:
                self._by_name[name] = net
            self._names.append(name)
            self._kinds.append(None)
            self._fanins.append(())
            self._lines.append(None)
        return net

    def gate(
        self, kind: Gate, inputs: Sequence[int] = (), out: int | None = None, line: int | None = None
    ) -> int:
        """Drive `out`, or a new net. ZERO, ONE and UNKNOWN take no inputs."""
        out = self.net() if out is None else out
        if self._kinds[out] is not None:
            first = f" (first on line {self._lines[out]})" if self._lines[out] else ""
            cause = f"net '{self._names[out]}' has two drivers{first}"
            raise InputError(cause, self.path, line, "Remove or rename one of them.")
        count = len(inputs)
        if (count > 0) != (kind >= Gate.BUF) or (count > 1 and kind <= Gate.NOT):
            cause = f"the {kind.name} gate that drives '{self._names[out]}' cannot have {count} inputs"
            raise InputError(cause, self.path, line)
        self._kinds[out], self._fanins[out], self._lines[out] = kind, inputs, line
        return out

    def input(
        self, name: str, net: int | None = None, held: int | None = None, line: int | None = None
    ) -> int:
        """A primary input that drives `net` (by default the net of its name)."""
        net = self.gate(Gate.INPUT, (), self.net(name) if net is None else net, line)
        self._inputs.append((name, net, -1 if held is None else held))
        return net

    def output(self, name: str, net: int, observed: bool = True) -> int:
        """A primary output; returns its own branch of `net`, where a site may go.

        Give the inputs of black boxes and of flops without scan as outputs that are not observed:
        faults seen only there are then untestable, not redundant.
        """
        branch = self.gate(Gate.BUF, (net,))
        self._outputs.append((name, branch, observed))
        return branch

    def flop(
        self,
        name: str,
        state: int,
        next_state: int,
        held: int | None = None,
        observed: bool = True,
        line: int | None = None,
    ) -> int:
        """A scan flop that drives `state` and captures `next_state`; returns its own branch of that."""
        self.gate(Gate.INPUT, (), state, line)
        branch = self.gate(Gate.BUF, (next_state,))
        self._flop_inputs.append((name, state, -1 if held is None else held))
        self._flop_outputs.append((name, branch, observed))
        return branch

    def site(
        self, name: str, net: int | None, pin: int = STEM, credited: Iterable[str] = (), note: str = ""
    ) -> None:
        """A fault site on `net` as a whole, or on input number `pin` of the gate that drives it.

        `credited` names the faults (sa0, sa1, str, stf) that the chain test detects. With no net,
        the other faults are listed as untestable, and `note` says why.
        """
        if note:
            self._notes[len(self._sites)] = note
        credit = sum(CREDIT_BITS[fault] for fault in set(credited)) if credited else 0
        self._sites.append((name, -1 if net is None else net, pin, credit))

    def pin(self, name: str, net: int, credited: Iterable[str] = (), note: str = "") -> int:
        """A new branch of `net` with a site on it: a cell's input pin, which may fan out inside."""
        branch = self.gate(Gate.BUF, (net,))
        self.site(name, branch, STEM, credited, note)
        return branch

    def sites_on_all_lines(self) -> None:
        """The classic list: each net, and each branch `net->reader` of a net that has several readers."""
        ends = {net: "(output)" for _, net, _ in self._outputs}
        ends |= {net: name for name, net, _ in self._flop_outputs}
        names = [name or f"({net})" for net, name in enumerate(self._names)]
        readers = Counter(chain.from_iterable(self._fanins))
        for net, name in enumerate(names):
            if net not in ends:
                self.site(name, net)
        for net, sources in enumerate(self._fanins):
            repeats = len(set(sources)) < len(sources)
            for pin, source in enumerate(sources):
                if readers[source] > 1:
                    reader = ends.get(net) or (f"{names[net]}({pin + 1})" if repeats else names[net])
                    self.site(f"{names[source]}->{reader}", net, pin)

    def build(self) -> Circuit:
        order = self._topological_order()
        # The extra last entry sends the -1 of a site without a net to -1.
        node_of = np.full(len(order) + 1, -1, np.int32)
        node_of[order] = np.arange(len(order))
        fanins = [self._fanins[net] for net in order]
        inputs, outputs = self._inputs + self._flop_inputs, self._outputs + self._flop_outputs

        def column(rows: Sequence[tuple], index: int, dtype: type = np.int32) -> np.ndarray:
            return np.array([row[index] for row in rows], dtype)

        kinds = (self._kinds[net] for net in order)
        return Circuit(
            name=self.name,
            kind=np.array([Gate.UNKNOWN if kind is None else kind for kind in kinds], np.uint8),
            fanin_start=np.cumsum([0, *map(len, fanins)], dtype=np.int32),
            fanin=node_of[np.fromiter(chain.from_iterable(fanins), np.int32)],
            net_names=[self._names[net] for net in order],
            inputs=node_of[column(inputs, 1)],
            input_names=tuple(row[0] for row in inputs),
            held=column(inputs, 2, np.int8),
            outputs=node_of[column(outputs, 1)],
            output_names=tuple(row[0] for row in outputs),
            observed=column(outputs, 2, bool),
            flops=len(self._flop_inputs),
            sites=Sites(
                [row[0] for row in self._sites],
                node_of[column(self._sites, 1)],
                column(self._sites, 2),
                column(self._sites, 3, np.uint8),
                dict(self._notes),
            ),
            warnings=(*self.warnings, *self._undriven_warning()),
        )

    def _undriven_warning(self) -> list[str]:
        undriven = [net for net, kind in enumerate(self._kinds) if kind is None and self._names[net]]
        if not undriven:
            return []
        read = set(chain.from_iterable(self._fanins))
        names = [self._names[net] for net in undriven if net in read]
        return [f"nets with no driver are taken as X: {_shorten(names, ', ')}"] if names else []

    def _topological_order(self) -> list[int]:
        """Depth first, so that a gate lies near the gates it reads."""
        fanins = self._fanins
        new, on_path, placed = 0, 1, 2
        state = bytearray(len(fanins))
        order: list[int] = []
        ends = [row[1] for row in self._outputs + self._flop_outputs]
        for root in chain(ends, range(len(fanins))):
            if state[root] != new:
                continue
            state[root] = on_path
            path = [(root, iter(fanins[root]))]
            while path:
                net, pending = path[-1]
                for source in pending:
                    if state[source] == new:
                        state[source] = on_path
                        path.append((source, iter(fanins[source])))
                        break
                    if state[source] == on_path:
                        nets = [step[0] for step in path]
                        raise self._loop_error(nets[nets.index(source) :][::-1])
                else:
                    state[net] = placed
                    order.append(net)
                    path.pop()
        return order

    def _loop_error(self, loop: list[int]) -> InputError:
        names = [self._names[net] for net in loop if self._names[net]]
        line = next((self._lines[net] for net in loop if self._lines[net]), None)
        cause = f"combinational loop through {_shorten(names + names[:1], ' -> ')}"
        return InputError(cause, self.path, line, "Break it with a flop.")


def _shorten(names: list[str], separator: str) -> str:
    more = f"{separator}... ({len(names)} in all)" if len(names) > _NAMES_SHOWN else ""
    return separator.join(names[:_NAMES_SHOWN]) + more
