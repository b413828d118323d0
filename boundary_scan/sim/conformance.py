"""Checks, through its pins alone, that a chip in simulation is what its BSDL says."""

from __future__ import annotations

from collections.abc import AsyncIterator, Callable

from boundary_scan.sim import pin_checks, tap_checks
from boundary_scan.sim.bench import Bench
from boundary_scan.sim.results import CheckResult
from boundary_scan.testbench.monitor import JtagMonitor
from dftcore.progress import Progress, silent
from dftcore.wording import shortened

MAX_PROBLEMS = 8
Check = Callable[[Bench], AsyncIterator[str]]


def _plan(bench: Bench) -> list[tuple[str, Check, str | None]]:
    """Each check, and the reason if it does not apply."""
    device = bench.device
    digital = [pin for pin in device.pins.values() if not pin.analog]
    drivers = [pin for pin in digital if pin.driver]

    def unless(condition: object, reason: str) -> str | None:
        if not (device.has("EXTEST") and device.has("SAMPLE")):
            return "no EXTEST or SAMPLE"
        return None if condition else reason

    analog = unless(pin_checks.has_switches(bench), "no ABM switch controls")
    optional = drivers and (device.has("CLAMP") or device.has("HIGHZ"))
    return [
        ("registers", tap_checks.registers, None),
        ("opcodes", tap_checks.opcodes, None),
        ("resets", tap_checks.resets, None),
        ("pauses", tap_checks.pauses, None),
        ("inputs", pin_checks.inputs, unless(any(pin.sense is not None for pin in digital), "no inputs")),
        ("outputs", pin_checks.outputs, unless(drivers, "no outputs")),
        (
            "enables",
            pin_checks.enables,
            unless(any(not pin.always_on for pin in drivers), "no control cells"),
        ),
        (
            "update timing",
            pin_checks.update_timing,
            unless(any(not pin.open_drain for pin in drivers), "no outputs"),
        ),
        (
            "clamp and highz",
            pin_checks.clamp_and_highz,
            unless(optional, "no outputs, or neither instruction"),
        ),
        ("release", pin_checks.release, unless(drivers, "no outputs")),
        ("analog switches", pin_checks.analog_switches, analog),
        ("digitisers", pin_checks.digitisers, analog),
    ]


async def check_chip(bench: Bench, progress: Progress = silent) -> list[CheckResult]:
    """Run every check that applies, with a protocol monitor watching them all."""
    await bench.jtag.reset()
    monitor = JtagMonitor(bench.dut, bench.jtag.signals)
    results, plan = [], _plan(bench)
    for done, (name, check, skipped) in enumerate(plan):
        progress("Checking against the BSDL", done, len(plan))
        problems: list[str] = []
        if not skipped:
            bench.pull(False)
            await bench.jtag.reset()
            problems = [problem async for problem in check(bench)]
        results.append(CheckResult(name, tuple(shortened(problems, MAX_PROBLEMS)), skipped))
    monitor.stop()
    bench.pull(False)
    await bench.jtag.reset()
    return [CheckResult("protocol", tuple(map(str, monitor.violations))), *results]
