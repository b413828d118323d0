"""Pseudo-random words for a DAC, and their cross-correlation with what an ADC returns."""

from __future__ import annotations

from typing import Any

from amaranth import Cat, Module, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hdl.readout.counter import from_gray
from hdl.readout.layout import LFSR_BITS, LFSR_SEED, LFSR_TAP, Correlation


class Correlator(wiring.Component):
    """At each `tick` samples the ADC and changes the word; sums the samples taken while `gate` is high.

    Words count as -(2**bits - 1) to 2**bits - 1 in steps of two, and samples from mid-scale.
    Lag 0 pairs a sample with the word that the DAC held until that tick.
    """

    def __init__(self, layout: Correlation) -> None:
        self.layout = layout
        ports = {"tick": In(1), "gate": In(1), "adc": In(layout.adc_bits), "dac": Out(layout.dac_bits)}
        super().__init__(ports | {name: Out(signed(layout.sum_bits)) for name in layout.fields})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        layout = self.layout
        lfsr = Signal(LFSR_BITS, init=LFSR_SEED)
        shifted = lfsr
        for _ in range(layout.dac_bits):
            shifted = Cat(shifted[1:], shifted[0] ^ shifted[LFSR_TAP])
        m.d.comb += self.dac.eq(lfsr)

        words = [Signal(layout.dac_bits, name=f"word{age}") for age in range(max(layout.lags) + 1)]
        sample, fresh = Signal(layout.adc_bits), Signal()
        m.d.sync += fresh.eq(self.tick & self.gate)
        with m.If(self.tick):
            m.d.sync += [lfsr.eq(shifted), sample.eq(self.adc), Cat(words).eq(Cat(self.dac, *words))]

        response = Signal(signed(layout.adc_bits))
        m.d.comb += response.eq(from_gray(sample) - (1 << layout.adc_bits - 1))
        with m.If(fresh):
            m.d.sync += self.total.eq(self.total + response)
            for lag in layout.lags:
                stimulus = Cat(1, words[lag][:-1], ~words[lag][-1]).as_signed()
                total = getattr(self, f"lag{lag}")
                m.d.sync += total.eq(total + stimulus * response)
        return m
