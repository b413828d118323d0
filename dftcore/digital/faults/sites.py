"""Stuck-at and transition faults: two on every site, numbered `2 * site + value`."""

from __future__ import annotations

import re
from functools import cached_property

import numpy as np

from dftcore.digital.circuit.graph import Frame, GraphBuilder, single_frame, two_frames
from dftcore.digital.circuit.model import CREDIT_BITS, STEM, Array, Circuit
from dftcore.digital.faults.base import FaultList, Problem
from dftcore.digital.faults.lines import dominance_pairs, drivers, equivalents, locate, site_lines
from dftcore.digital.kernels.layout import TRUE
from dftcore.errors import InputError, suggest

MODELS = ("stuck-at", "transition")

_FAULT_NAME = re.compile(r"(.*\S)[\s/:@](?:s-?a-?|stuck-at-)?([01]|str|stf)", re.IGNORECASE)


class SiteFaults(FaultList):
    labels = ("0", "1")

    def __init__(self, circuit: Circuit, model: str, through_gates: bool, credit_bits: list[int]) -> None:
        sites = circuit.sites
        modelled = np.repeat(sites.node >= 0, 2)
        credited = (sites.credit[:, None] & np.array(credit_bits)).ravel() > 0
        self._line_faults = (2 * site_lines(circuit)[:, None] + np.arange(2)).ravel()
        roots = equivalents(circuit, through_gates)[self._line_faults].astype(np.int64)
        # What is equivalent during capture need not be during shift, so credited faults keep apart.
        classes = np.where(modelled, 2 * roots + credited, -1 - np.arange(len(roots)))
        _, first, inverse = np.unique(classes, return_index=True, return_inverse=True)
        super().__init__(circuit, model, first[inverse])
        self.modelled, self.credited = modelled, credited

    def name(self, fault: int) -> str:
        return f"{self.circuit.sites.names[fault >> 1]}/{self.labels[fault & 1]}"

    def note(self, fault: int) -> str:
        return self.circuit.sites.notes.get(fault >> 1, "")

    def find(self, text: str) -> int:
        """The fault named like `u1/A/0`, `u1/A sa0` or `u1/A:0`."""
        match = _FAULT_NAME.fullmatch(text.strip())
        if match is None or match[2].lower() not in self.labels:
            hint = f"Write SITE/{self.labels[0]} or SITE/{self.labels[1]}."
            raise InputError(f"'{text}' is not the name of a {self.model} fault", hint=hint)
        if match[1] not in self._sites_by_name:
            hint = suggest(match[1], self._sites_by_name)
            raise InputError(f"{self.circuit.name} has no fault site '{match[1]}'", hint=hint)
        return 2 * self._sites_by_name[match[1]] + self.labels.index(match[2].lower())

    @cached_property
    def _sites_by_name(self) -> dict[str, int]:
        """A net's name stands for the site that drives it."""
        sites, nets = self.circuit.sites, self.circuit.net_names
        stems = np.flatnonzero((sites.node >= 0) & (sites.pin == STEM)).tolist()
        by_net = {nets[sites.node[site]]: site for site in stems if nets[sites.node[site]]}
        return by_net | {name: site for site, name in enumerate(sites.names)}

    def _problem(self, builder: GraphBuilder, frame: Frame, launch: Frame | None, relaxed: bool) -> Problem:
        circuit = self.circuit
        graph = builder.build(frame.literal[circuit.outputs], circuit.observed | relaxed)
        faults = self.collapsed[self.modelled[self.collapsed]]
        lines, value = self._line_faults[faults] >> 1, faults & 1
        source = drivers(circuit, lines)
        before = TRUE if launch is None else launch.literal[source] ^ value ^ 1
        node, edge = locate(circuit, frame, lines)
        return Problem(graph, graph.targets(faults, node, edge, frame.literal[source] ^ value, before))


class StuckAtFaults(SiteFaults):
    def __init__(self, circuit: Circuit) -> None:
        super().__init__(circuit, "stuck-at", True, [CREDIT_BITS["sa0"], CREDIT_BITS["sa1"]])

    def lower(self, relaxed: bool) -> Problem:
        return self._problem(*single_frame(self.circuit, relaxed), None, relaxed)

    @cached_property
    def dominance_collapsed(self) -> Array:
        root = equivalents(self.circuit, through_gates=True)
        classes = root[self._line_faults]
        targeted = self.modelled & ~self.credited
        listed = set(classes[targeted].tolist())
        implied: set[int] = set()
        at_input, at_output = (root[faults].tolist() for faults in dominance_pairs(self.circuit))
        for dominated, dominating in zip(at_input, at_output, strict=True):
            if dominated in listed or dominated in implied:
                implied.add(dominating)
        dropped = targeted & np.isin(classes, list(implied))
        return self.collapsed[~dropped[self.collapsed]]


class TransitionFaults(SiteFaults):
    """Launch on capture: the first clock makes the transition, the second captures its effect."""

    labels = ("str", "stf")

    def __init__(self, circuit: Circuit, hold_inputs: bool) -> None:
        super().__init__(circuit, "transition", False, [CREDIT_BITS[label] for label in self.labels])
        self.hold_inputs = hold_inputs
        if not hold_inputs:
            self.input_names += tuple(f"{name}@2" for name in circuit.input_names[: circuit.primary_inputs])

    @property
    def has_constraints(self) -> bool:
        return True

    def lower(self, relaxed: bool) -> Problem:
        builder, launch, capture = two_frames(self.circuit, self.hold_inputs, relaxed)
        return self._problem(builder, capture, launch, relaxed)


def fault_list(circuit: Circuit, model: str = "stuck-at", hold_inputs: bool = True) -> FaultList:
    """All faults of a model. Without `hold_inputs`, primary inputs may change between the two clocks."""
    if model not in MODELS:
        raise InputError(f"unknown fault model '{model}'", hint=suggest(model, MODELS))
    return StuckAtFaults(circuit) if model == "stuck-at" else TransitionFaults(circuit, hold_inputs)


def as_faults(subject: Circuit | FaultList) -> FaultList:
    return subject if isinstance(subject, FaultList) else StuckAtFaults(subject)
