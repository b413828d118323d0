"""The interface that every scheme implements."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

from bist.analog.block import BlockUnderTest
from bist.analog.circuitry import Circuitry
from bist.analog.lab import Lab
from bist.analog.plan import BistPlan
from bist.analog.selftest import SelfTest
from bist.analog.signatures import Sense, Setup, Signature
from dftcore.config import Origin, Table
from dftcore.errors import InputError
from hdl.description.instrument import Instrument
from hdl.readout.controller import readout_instrument
from hdl.readout.layout import Readout


class Scheme(ABC):
    """A BIST architecture, applied to one block. Subclass it to add your own."""

    name: ClassVar[str]
    Options: ClassVar[type[Table]] = Table
    roles: ClassVar[tuple[str, ...]] = ()
    """Roles of ports beyond the common ones."""
    solver: ClassVar[Mapping[str, float | str]] = {"method": "gear"}
    """Options of ngspice. The trapezoidal rule would ring at every switch and comparator."""
    square: bool = False
    """Whether the read-out drives the line `square`."""
    on_line: bool = False
    """Whether step 0 leaves the block in normal operation."""
    counter_bits: int = 8

    def __init__(self, plan: BistPlan, block: BlockUnderTest, options: Any, origin: Origin) -> None:
        self.plan, self.block, self.options, self.origin = plan, block, options, origin
        self.check()

    def check(self) -> None:  # noqa: B027
        """Refuse ports and options that do not fit. Nothing is simulated yet."""

    @abstractmethod
    def signatures(self) -> Sequence[Signature]:
        """They decide the digital hardware, so they follow from the plan alone."""

    @abstractmethod
    def search(self, lab: Lab) -> Setup:
        """Find component values and timing by simulating the defect-free block."""

    @abstractmethod
    def build(self, circuitry: Circuitry, setup: Setup) -> Mapping[str, Sense]:
        """Add the stimulus and the converters, and name the node of each `level`, `watch` and `provoke`."""

    def refine(self, lab: Lab, test: SelfTest) -> SelfTest:
        """Change the limits that Monte Carlo has set."""
        return test

    def conforming(self, lab: Lab, samples: Sequence[int]) -> Sequence[bool]:
        """Which Monte Carlo samples are good chips, whose failure is a loss of yield."""
        return [True] * len(samples)

    def characterise(self, lab: Lab, test: SelfTest) -> Mapping[str, object]:
        """Further plain figures for the result."""
        return {}

    @cached_property
    def readout(self) -> Readout:
        return replace(self.layout(), loopback=self.plan.loopback)

    def layout(self) -> Readout:
        signatures = self.signatures()
        compared = [each for each in signatures if each.kind in ("level", "watch", "provoke")]
        if not signatures or len({each.name for each in signatures}) < len(signatures):
            raise self.unfit(f"'{self.name}' has no signatures, or two of one name", "Correct signatures().")
        is_named = all(re.fullmatch("[a-z][a-z0-9]*", each.channel) for each in compared)
        if not is_named or len({(each.channel, each.step) for each in compared}) < len(compared):
            hint = "Give each a lower-case word as its channel, which no other has in the same step."
            raise self.unfit(f"'{self.name}' has a signature without a channel of its own", hint)

        def channels(*kinds: str) -> tuple[tuple[str, int], ...]:
            return tuple((each.channel, each.step) for each in signatures if each.kind in kinds)

        layout = Readout(
            steps=1 + max(each.step for each in signatures),
            on_line=self.on_line,
            square=self.square,
            strobed=channels("level"),
            watched=channels("watch", "provoke"),
            timer_bits=self.plan.timer_bits,
        )
        return replace(layout, counter_bits=self.counter_bits) if channels("count") else layout

    def instrument(self, prefix: str = "bist") -> Instrument:
        """The read-out for a chip's TAP: instruction `PREFIX`, top-level ports `<prefix>_<line>`."""
        return readout_instrument(self.readout, prefix)

    def need(self, role: str, count: int = 1) -> None:
        """Refuse a plan that does not give so many ports for a role."""
        if len(self.block.ports(role)) != count:
            wanted = "one port" if count == 1 else f"{count} ports"
            hint = "Name it under [ports]." if count == 1 else 'List them, as in ["inp", "inn"].'
            raise self.origin.error(["ports", role], f"'{self.name}' needs {wanted} in this role", hint)

    def need_signal_path(self) -> None:
        """Refuse a plan without one output and either one input or an opamp's two."""
        is_opamp = self.block.ports("noninverting") or self.block.ports("inverting")
        for role in ("noninverting", "inverting", "output") if is_opamp else ("input", "output"):
            self.need(role)

    def need_net(self, name: str, *key: str | int) -> str:
        """A port or an inner net that the option at `key` names, in lower case."""
        if name.lower() not in self.block.nets:
            with self.origin.blame("options", *key, unless_line=True):
                self.block.inner_net(name)
        return name.lower()

    def unfit(self, cause: str, hint: str) -> InputError:
        """The error for a block that the scheme cannot be applied to."""
        return self.origin.error(["scheme"], cause, hint)
