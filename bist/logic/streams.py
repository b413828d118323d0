"""What a logic BIST's hardware does, computed without simulating it: its patterns and its signature."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dftcore.digital.circuit.model import Array
from dftcore.digital.scan.description import Scan
from hdl.logic_bist.layout import BistLayout
from hdl.logic_bist.polynomials import FEEDBACK


def lfsr_sequence(width: int, start: int, length: int) -> Array:
    """The bits that an `Lfsr` shifts out; after t steps, its bit i is entry t + i."""
    taps = FEEDBACK[width]
    bits = np.zeros(max(length, width), np.uint8)
    bits[:width] = [start >> place & 1 for place in range(width)]
    known = width
    while known < length:
        # Squaring a polynomial over GF(2) doubles its exponents, which gives ever longer runs at once.
        stretch = 1 << (known // width).bit_length() - 1
        count = min((width - max(taps)) * stretch, length - known)
        for tap in taps:
            source = known - (width - tap) * stretch
            bits[known : known + count] ^= bits[source : source + count]
        known += count
    return bits[:length]


def misr_signature(width: int, words: Array) -> int:
    """The state of a `Misr` after taking `words`, column after column."""
    feedback = sum(1 << tap for tap in FEEDBACK[width])

    def step(states: Array) -> Array:
        shifted = (states << np.uint64(1)) & np.uint64((1 << width) - 1)
        return shifted ^ (states >> np.uint64(width - 1)) * np.uint64(feedback)

    # The register is linear: all columns are compacted side by side, and then joined.
    partial = np.zeros(words.shape[1], np.uint64)
    moved = np.uint64(1) << np.arange(width, dtype=np.uint64)
    for row in words:
        partial, moved = step(partial) ^ row, step(moved)
    images, signature = moved.tolist(), 0
    for value in partial.tolist():
        for place, image in enumerate(images):
            value ^= image * (signature >> place & 1)
        signature = value
    return signature


class Streams:
    """`scan` has the chains of `layout`, cell by cell."""

    def __init__(self, layout: BistLayout, scan: Scan) -> None:
        self.layout, self.scan = layout, scan
        length = (layout.patterns + 1) * layout.shifts + 1 + layout.lfsr_width
        self._sequence = lfsr_sequence(layout.lfsr_width, layout.lfsr_start, length)

    def _channel(self, port: str, first: int, count: int, stride: int = 1) -> Array:
        a, b, c = (self._sequence[first + tap :: stride][:count] for tap in self.layout.channels[port])
        return a ^ b ^ c

    def in_capture(self, port: str) -> Array:
        """Per pattern, the value of an input or a control."""
        layout, shifts = self.layout, self.layout.shifts
        if port not in layout.resets:
            return self._channel(port, shifts, layout.patterns, shifts)
        number = layout.resets.index(port)
        matches = [
            self._sequence[shifts + bit :: shifts][: layout.patterns] == number >> bit & 1
            for bit in range(layout.reset_bits)
        ]
        return np.all(matches, axis=0).astype(np.uint8) ^ layout.core.in_shift[port]

    @cached_property
    def _shifted_in(self) -> list[Array]:
        """Per chain, a row for each load, the last of which only unloads."""
        loads, shifts = self.layout.patterns + 1, self.layout.shifts
        # A cell on the trailing edge sees the LFSR after its step.
        return [
            self._channel(chain.scan_in, int(chain.trailing), loads * shifts).reshape(loads, shifts)
            for chain in self.layout.core.chains
        ]

    def loads(self) -> Array:
        """Per pattern, what each scan cell holds before capture."""
        blocks = [
            bits[:-1, ::-1][:, : len(chain.cells)]
            ^ np.array([cell.inverted for cell in chain.cells], np.uint8)
            for chain, bits in zip(self.scan.chains, self._shifted_in, strict=True)
        ]
        return np.hstack([np.zeros((self.layout.patterns, 0), np.uint8), *blocks])

    def signature(self, outputs: Array, captured: Array) -> int:
        """From each pattern's values at `layout.core.outputs` and in the scan cells after capture."""
        layout = self.layout
        words = np.zeros((1 + layout.shifts, layout.patterns), np.uint64)
        for bit, group in enumerate(layout.output_groups):
            words[0] |= np.bitwise_xor.reduce(outputs[:, group], axis=1).astype(np.uint64) << np.uint64(bit)
        start = 0
        for chain, bits, taps in zip(self.scan.chains, self._shifted_in, layout.chain_taps, strict=True):
            length = len(chain.cells)
            cells = captured[:, start : start + length] ^ np.array(
                [c.inverted for c in chain.cells], np.uint8
            )
            # A short chain runs on into the first bits of the next load.
            leaving = np.hstack([cells[:, ::-1], bits[1:, : layout.shifts - length]]) ^ chain.inverted
            spread = np.uint64(sum(1 << tap for tap in taps))
            np.bitwise_xor(words[1:], spread, out=words[1:], where=leaving.T.astype(bool))
            start += length
        return misr_signature(layout.misr_width, words)
