"""Circuits with trial test points, or with outputs folded as the MISR sees them. Faults keep their ids."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dftcore.digital.circuit.model import Array, Circuit, Gate


class _Extension:
    """New nodes are numbered on from the old ones, and sorted into place at the end."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.replacement = np.arange(len(circuit))
        self._kinds: list[Gate] = []
        self._fanins: list[Sequence[int]] = []
        self._after: list[int] = []

    def add(self, kind: Gate, inputs: Sequence[int] = (), after: int | None = None) -> int:
        self._kinds.append(kind)
        self._fanins.append(inputs)
        self._after.append(len(self.circuit) if after is None else after)
        return len(self.circuit) + len(self._kinds) - 1

    def build(self, inputs: Sequence[int], outputs: Sequence[int], kept: Array) -> Circuit:
        """New columns go last, so the result no longer tells flops from ports."""
        old = self.circuit
        order = np.argsort(np.append(np.arange(len(old)), self._after), kind="stable")
        number = np.append(np.argsort(order), -1).astype(np.int32)
        widths = np.append(np.diff(old.fanin_start), [len(fanin) for fanin in self._fanins]).astype(int)
        sources = np.append(self.replacement[old.fanin], [n for fanin in self._fanins for n in fanin])
        by_owner = np.argsort(np.repeat(number[:-1], widths), kind="stable")
        names = [*old.net_names, *[""] * len(self._kinds)]
        return replace(
            old,
            kind=np.append(old.kind, self._kinds).astype(np.uint8)[order],
            fanin_start=np.append(0, np.cumsum(widths[order])).astype(np.int32),
            fanin=number[sources.astype(int)][by_owner],
            net_names=[names[node] for node in order.tolist()],
            inputs=number[[*old.inputs, *inputs]],
            input_names=(*old.input_names, *[""] * len(inputs)),
            held=np.append(old.held, [-1] * len(inputs)).astype(np.int8),
            outputs=number[[*old.outputs[kept], *outputs]],
            output_names=(
                *(old.output_names[column] for column in np.flatnonzero(kept)),
                *[""] * len(outputs),
            ),
            observed=np.append(old.observed[kept], [True] * len(outputs)).astype(bool),
            flops=0,
            sites=replace(old.sites, node=number[old.sites.node]),
        )


def with_points(circuit: Circuit, controls: Sequence[tuple[int, int]], observed: Sequence[int]) -> Circuit:
    """Each control, a node and a value, gets one more input column, which forces that value when it is 1."""
    extension = _Extension(circuit)
    inputs = []
    for node, value in controls:
        inputs.append(extension.add(Gate.INPUT, after=node))
        side = inputs[-1] if value else extension.add(Gate.NOT, [inputs[-1]], node)
        extension.replacement[node] = extension.add(Gate.OR if value else Gate.AND, [node, side], node)
    outputs = [extension.add(Gate.BUF, [node]) for node in observed]
    return extension.build(inputs, outputs, np.ones(len(circuit.outputs), bool))


def with_folded_outputs(circuit: Circuit, groups: Sequence[Sequence[int]]) -> Circuit:
    """Each group of output columns becomes their XOR, so that errors which cancel there do not count."""
    extension = _Extension(circuit)
    kept = np.ones(len(circuit.outputs), bool)
    outputs = []
    for group in (list(group) for group in groups if len(group) > 1):
        kept[group] = False
        outputs.append(extension.add(Gate.BUF, [extension.add(Gate.XOR, circuit.outputs[group].tolist())]))
    return extension.build([], outputs, kept)
