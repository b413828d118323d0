"""Looking into a running chip through AT1 and AT2: PROBE and INTEST."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from cocotb.simtime import get_sim_time

from boundary_scan.analog.readings import pause, settled
from boundary_scan.analog.routing import ON_AB1, ON_AB2, TO_CORE, Routing
from boundary_scan.analog.tester import Tester
from dftcore.cosim import Waveform
from dftcore.errors import InputError

if TYPE_CHECKING:
    from boundary_scan.testbench.driver import JtagDriver


async def _read(tester: Tester, settle: float) -> float:
    (volts,), _ = await settled(tester, [tester.at2], settle, longest=0.0)
    return float(volts)


async def probe(jtag: JtagDriver, tester: Tester, pin: str, settle: float = 1e-4) -> float:
    """The voltage of a pin or test point, read on AT2 under PROBE, `settle` seconds after it is connected.

    The pin stays connected; `jtag.reset()` returns the chip to normal operation.
    """
    await Routing({pin: TO_CORE + ON_AB2}, instruction="PROBE").load(jtag)
    return await _read(tester, settle)


async def probe_waveform(
    jtag: JtagDriver, tester: Tester, pin: str, samples: int, interval: float, settle: float = 1e-5
) -> Waveform:
    """Samples of a pin or test point while the circuit runs, through the bus's resistance and capacitance."""
    await Routing({pin: TO_CORE + ON_AB2}, instruction="PROBE").load(jtag)
    points = []
    for index in range(samples):
        await pause(interval if index else settle)
        points.append((get_sim_time("sec"), tester.at2.voltage()))
    return Waveform(*np.array(points).reshape(-1, 2).T)


async def intest(
    jtag: JtagDriver,
    tester: Tester,
    stimulus: str,
    response: str,
    levels: Iterable[float],
    settle: float = 1e-4,
) -> list[tuple[float, float]]:
    """Points of an analog core's transfer curve under INTEST: the volts at `stimulus` and at `response`.

    AT1 drives the stimulus pin towards each level. That pin is read back too, since the switches and
    anything else on the pin take their share.
    """
    if stimulus == response:
        raise InputError(f"'{stimulus}' cannot be both the stimulus and the response")
    drive = TO_CORE + ON_AB1
    routes = ({stimulus: drive + ON_AB2}, {stimulus: drive, response: TO_CORE + ON_AB2})
    points = []
    for level in levels:
        tester.at1.force_voltage(level)
        volts = []
        for abms in routes:
            await Routing(abms, instruction="INTEST").load(jtag)
            volts.append(await _read(tester, settle))
        points.append((volts[0], volts[1]))
    tester.at1.release()
    return points
