"""What every fault model gives the simulator and the test generator."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dftcore.digital.circuit.graph import Graph
from dftcore.digital.circuit.model import Array, Circuit, Gate
from dftcore.errors import InputError, suggest


@dataclass(frozen=True, eq=False)
class Problem:
    """A graph with the targets of the collapsed faults, sorted by stem. A fault may have several."""

    graph: Graph
    targets: Array

    def targets_of(self, faults: Array) -> Array:
        return np.flatnonzero(np.isin(self.targets["fault"], faults)).astype(np.int32)


class FaultList(ABC):
    """Faults numbered from 0. Each stands in a class of equivalent faults, under its lowest number."""

    def __init__(self, circuit: Circuit, model: str, representative: Array) -> None:
        self.circuit, self.model, self.representative = circuit, model, representative
        self.input_names = circuit.input_names
        """The columns of a pattern."""
        self.credited = np.zeros(len(representative), bool)
        """Per fault: the chain test detects it."""
        self.modelled = np.ones(len(representative), bool)
        self.exact = np.ones(len(representative), bool)
        """Per fault: its targets cover all that it can do, so that having no test makes it harmless."""

    def __len__(self) -> int:
        return len(self.representative)

    @cached_property
    def collapsed(self) -> Array:
        """One fault of each equivalence class."""
        return np.flatnonzero(self.representative == np.arange(len(self)))

    @cached_property
    def dominance_collapsed(self) -> Array:
        """The collapsed faults without those that every test of another one detects."""
        return self.collapsed

    @abstractmethod
    def name(self, fault: int) -> str: ...

    @abstractmethod
    def lower(self, relaxed: bool) -> Problem:
        """Relaxed, the problem has no constraint: a fault with no test there is redundant."""

    @cached_property
    def problem(self) -> Problem:
        return self.lower(relaxed=False)

    @property
    def has_constraints(self) -> bool:
        circuit = self.circuit
        return bool((circuit.held >= 0).any() or not circuit.observed.all() or Gate.UNKNOWN in circuit.kind)

    def note(self, fault: int) -> str:
        return ""

    def find(self, text: str) -> int:
        """The fault of that name."""
        names = [self.name(fault) for fault in range(len(self))]
        if text not in names:
            raise InputError(f"{self.circuit.name} has no fault '{text}'", hint=suggest(text, names))
        return names.index(text)

    def checked(self, faults: Iterable[int]) -> Array:
        """Fault numbers from a caller, as an array."""
        numbers = np.asarray(faults if isinstance(faults, np.ndarray) else list(faults))
        if numbers.size and (
            numbers.dtype.kind not in "iu" or numbers.min() < 0 or numbers.max() >= len(self)
        ):
            raise InputError(f"faults must be numbers from 0 to {len(self) - 1}")
        return numbers.astype(np.int64)
