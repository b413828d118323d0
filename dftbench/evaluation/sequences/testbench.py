"""The cocotb test that runs the `steps` of a `[[sequence]]`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import cocotb
from cocotb.triggers import Timer

from dftbench.evaluation.sequences.pins import ChipPins
from dftbench.evaluation.sequences.setup import PinStep, SequenceSetup, pass_reading
from dftcore.cosim import inputs

# How often an `until` is looked at in a sequence without a period.
_LOOKS = 200


@cocotb.test()
async def steps(dut: Any) -> None:
    setup: SequenceSetup = inputs()
    passes = setup.passes or {"": {}}
    chip = ChipPins(dut)
    chip.set({**setup.steps[0].set, **next(iter(passes.values()))})
    async with chip:
        for name, held in passes.items():
            for number, step in enumerate(setup.steps, 1):
                chip.set({**step.set, **held})
                await _wait(chip, step, setup.period)
                if any(chip.read(pin) != value for pin, value in step.until.items()):
                    raise AssertionError(f"step {number} waits in vain for {_described(step.until)}")
                values = {pass_reading(name, reading): chip.read(pin) for reading, pin in step.read.items()}
                for reading, value in values.items():
                    chip.record(reading, value)
                if any(
                    not setup.stop_on[each].passes(values[each]) for each in values.keys() & setup.stop_on
                ):
                    return


async def _wait(chip: ChipPins, step: PinStep, period: float | None) -> None:
    seconds = step.wait or (step.cycles or 0) * (period or 0)
    if not seconds:
        return
    if not step.until:
        await _timer(seconds, period if step.cycles else None)
        return
    interval = period or seconds / _LOOKS
    for _ in range(max(1, round(seconds / interval))):
        await _timer(interval, period)
        if chip.shows(step.until):
            return


async def _timer(seconds: float, period: float | None) -> None:
    """Whole periods are counted in the clock's own rounded halves, so that the two do not drift apart."""
    if period is None:
        await Timer(seconds, "sec", round_mode="round")
        return
    half = Timer(period / 2, "sec", round_mode="round")
    for _ in range(2 * round(seconds / period)):
        await half


def _described(values: Mapping[str, int]) -> str:
    return ", ".join(f"{pin} = {value}" for pin, value in values.items())
