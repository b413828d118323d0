"""The one description of a logic BIST, from which both its hardware and its predicted signature follow."""

from __future__ import annotations

import random
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from hdl.description.scan_ports import ScanPorts
from hdl.logic_bist.polynomials import Taps, spread_taps

CAPTURE_CYCLES = 3
"""One for scan enable to fall, one to capture, one for it to rise."""


@dataclass(frozen=True)
class BistLayout:
    core: ScanPorts
    """Its `outputs` are those that enter the signature, observe points included."""
    patterns: int
    clock_groups: Sequence[Sequence[str]] = ((),)
    """The clocks that pulse in capture; patterns take the groups in turn."""
    controls: Sequence[str] = ()
    """Inputs of control points: random in capture, and 0 at all other times."""
    mode: str | None = None
    """An input that is 1 under RUNBIST and 0 otherwise."""
    resets: Sequence[str] = ()
    """Of the core's `inputs`. The nth acts in the captures in which the LFSR's low `reset_bits` are n."""
    lfsr_width: int = 32
    misr_width: int = 32
    seed: int = 0

    @property
    def shifts(self) -> int:
        """Per pattern. The LFSR steps once in each."""
        return max((chain.length for chain in self.core.chains), default=1)

    @property
    def cycles(self) -> int:
        """Of TCK in Run-Test/Idle, up to the end of the last unload."""
        return self.patterns * (self.shifts + CAPTURE_CYCLES) + self.shifts

    @property
    def reset_bits(self) -> int:
        """A reset wipes out its pattern, so together they get at most one pattern in 16."""
        return min(4 + len(self.resets).bit_length(), self.lfsr_width)

    @property
    def lfsr_start(self) -> int:
        return random.Random(self.seed).getrandbits(self.lfsr_width) | 1

    @cached_property
    def channels(self) -> dict[str, Taps]:
        """The phase shifter: for each port that it drives, the LFSR bits whose XOR that is."""
        ports = dict.fromkeys(
            [*(chain.scan_in for chain in self.core.chains), *self.core.inputs, *self.controls]
        )
        return dict(zip(ports, spread_taps(self.lfsr_width, self.seed), strict=False))

    @cached_property
    def chain_taps(self) -> list[Taps]:
        """The MISR bits that each chain enters."""
        return list(islice(spread_taps(self.misr_width, self.seed), len(self.core.chains)))

    @cached_property
    def output_groups(self) -> list[list[int]]:
        """Per MISR bit, the outputs whose XOR enters it in capture."""
        # Shuffled, since the same bit of two buses often carries the same error.
        order = random.Random(self.seed).sample(range(len(self.core.outputs)), len(self.core.outputs))
        return [sorted(order[bit :: self.misr_width]) for bit in range(self.misr_width)]
