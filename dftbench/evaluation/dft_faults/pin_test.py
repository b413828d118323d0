"""The self-check on all pins, with the responses that simulation predicts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dftbench.evaluation.dft_faults.cycles import STEPS, TesterCycles, stream
from dftbench.evaluation.dft_faults.model import GLITCHING
from dftcore.digital.circuit.model import Array, X
from dftcore.digital.sequential.machine import SequentialMachine
from dftcore.digital.sequential.simulator import SequentialSimulation
from dftcore.digital.stil.vectors import PinVectors
from hdl.description.access import ChipAccess

_DRIVES = np.frombuffer(b"01ZP", np.uint8)
# By whether the chip drives the pin high, and low.
_EXPECTS = np.frombuffer(b"TLXHXXXXX", np.uint8).reshape(3, 3)


@dataclass(frozen=True, eq=False)
class PinTest:
    drive: Array
    compare: Array
    vectors: PinVectors


def pin_test(
    access: ChipAccess, machine: SequentialMachine, cycles: TesterCycles, digitisers: Mapping[str, str]
) -> PinTest:
    """The tester drives a bidirectional pin only while the chip is known not to."""
    (drive, compare), inputs, outputs = cycles.arrays(), cycles.inputs, cycles.outputs
    names = [*access.test_pins, *(access.port_name(pin.name) for pin in access.pins)]

    def responses() -> Array:
        good = SequentialSimulation(machine, cautious=True)
        return np.vstack([good.apply(steps) for steps in stream(drive, compare)])

    good = responses()
    if turning := [name for name in names if f"{name}:drive" in inputs]:
        for name in turning:
            off = (good[:, [outputs[f"{name}:high"], outputs[f"{name}:low"]]] == 0).all(axis=1)
            # The steps on both sides of the cycle count too, so that the two drivers never overlap.
            windows = np.lib.stride_tricks.sliding_window_view(np.pad(off, 1), STEPS + 2)[::STEPS]
            drive[:, inputs[f"{name}:drive"]] = windows.all(axis=1) & (drive[:, inputs[name]] != X)
        good = responses()
    # Glitches only limit what may be expected. The faults are graded without them, as without delays.
    drive[:, inputs[GLITCHING]] = 0
    pins, columns = {}, []
    for name in names:
        source = inputs.get(digitisers.get(name, name))
        if f"{name}:high" in outputs:
            pair = [outputs[f"{name}:high"], outputs[f"{name}:low"]]
            letters = _EXPECTS[tuple(good[::STEPS, pair].T)]
            if name in turning:
                letters = np.where(letters == ord("X"), ord("Z"), letters)
                letters = np.where(drive[:, inputs[f"{name}:drive"]], _DRIVES[drive[:, source]], letters)
            compare[:, pair] = np.isin(letters, list(b"LHT"))[:, None]
            pins[name] = "InOut" if name in turning else "Out"
            columns.append(letters)
        elif source is not None:
            pins[name] = "In"
            columns.append(_DRIVES[drive[:, source]])
    rows = [row.tobytes().decode() for row in np.column_stack(columns).astype(np.uint8)]
    return PinTest(drive, compare, PinVectors(pins, rows))
