"""Characterises a chip's test bus from the AT pins, through the TBIC's loop-back."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from boundary_scan.analog.readings import Meter, settled
from boundary_scan.analog.routing import LOOP_THROUGH_AB1, LOOP_THROUGH_AB2, ON_AB1, ON_AB2, TO_VG, Routing
from boundary_scan.analog.tester import Tester

if TYPE_CHECKING:
    from boundary_scan.testbench.driver import JtagDriver

FREQUENCY = 10e3
MAX_LOOP_OHMS = 100e3
LOOPS = (LOOP_THROUGH_AB1, LOOP_THROUGH_AB2)
LOOP_CURRENT = 0.8
"""Of the tester's limit. With both sources at their limits, nothing would hold the loop's voltage."""
LINES = (ON_AB1, ON_AB2)
PIN_LOOP = TO_VG + ON_AB1 + ON_AB2
"""The pattern in which a pin's own switches are measured, whatever is on the board."""


@dataclass(frozen=True)
class BusCharacteristics:
    """Pairs are for the first line or bus, then the second. All include the tester and its cables."""

    loop_resistance: tuple[float, float]
    """From AT1 to AT2 through AB1, and through AB2."""
    gain: float
    """Of the voltage read on AT2 against that on AT1."""
    offset: float
    conductance: tuple[float, float]
    """Of each line with its bus, to ground."""
    capacitance: tuple[float, float]

    @property
    def fault(self) -> str | None:
        for bus, ohms in enumerate(self.loop_resistance, 1):
            if not 1 < ohms < MAX_LOOP_OHMS:
                return (
                    f"the loop from AT1 through AB{bus} to AT2 is {'shorted' if abs(ohms) <= 1 else 'open'}"
                )
        if max(self.conductance) > 1 / MAX_LOOP_OHMS:
            return f"AT{1 + self.conductance.index(max(self.conductance))} or its bus leaks heavily"
        return None if 0.5 < self.gain < 1.5 else f"the loop from AT1 to AT2 has a gain of {self.gain:.3g}"

    def corrected(self, volts: float) -> float:
        """A reading on AT2, as AT1's voltmeter would have given it."""
        return (volts - self.offset) / self.gain

    def shunt(self, line: int, frequency: float) -> complex:
        return self.conductance[line] + 1j * math.tau * frequency * self.capacitance[line]


async def characterise_bus(
    jtag: JtagDriver, tester: Tester, supply: float, device: str | None = None
) -> BusCharacteristics:
    """Measures one chip's buses under EXTEST."""
    device, instrument = jtag.chain.name_of(device), Meter(tester, supply)
    await Routing(tbics={device: LOOPS[0]}).load(jtag)
    through = await instrument.dc()
    (driven, looped), _ = await settled(tester, (tester.at1, tester.at2), 0.0, longest=0.0)
    gain = through.gain.real
    instrument.gain = gain if gain > 0.5 else 1.0

    tester.at2.force_voltage(instrument.supply / 2)
    loops = []
    for pattern in LOOPS:
        await Routing(tbics={device: pattern}).load(jtag)
        loop = await instrument.dc(limit=LOOP_CURRENT * tester.settings.max_current)
        loops.append(loop.resistance if abs(loop.admittance) > 10 * loop.admittance_error else math.inf)
    tester.at2.release()

    conductances, capacitances = [], []
    for pattern, channel in zip(LINES, (tester.at1, tester.at2), strict=True):
        reverse = channel is tester.at2
        await Routing(tbics={device: pattern}).load(jtag)
        conductances.append((await instrument.dc(reverse=reverse, alone=True)).admittance.real)
        level, room = await instrument.bias(reverse=reverse)
        sine, _ = await instrument.ac(level, room / 2, FREQUENCY, reverse)
        capacitances.append(sine.admittance.imag / (math.tau * FREQUENCY))
        channel.release()
    if 0 < loops[0] < MAX_LOOP_OHMS and gain > 0.5:
        # Part of the loss was the loop's own, into AT2's conductance.
        gain *= 1 + loops[0] * conductances[1]
    return BusCharacteristics(
        (loops[0], loops[1]),
        gain,
        float(looped - gain * driven),
        (conductances[0], conductances[1]),
        (capacitances[0], capacitances[1]),
    )


async def sense_resistance(jtag: JtagDriver, instrument: Meter, pin: str, wait: float = 0.0) -> float:
    """Of the path from a pin to AT2: driven from AT2, while AT1 reads the pin."""
    instrument.tester.at1.release()
    await Routing({pin: PIN_LOOP}).load(jtag)
    transfer = await instrument.dc(wait, reverse=True)
    instrument.tester.at2.release()
    return min(max(transfer.resistance, 0.0), MAX_LOOP_OHMS)
