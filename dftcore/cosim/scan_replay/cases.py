"""The cocotb test that `replay` runs."""

from typing import Any

import cocotb

from dftcore.cosim.exchange import inputs, publish, report_progress
from dftcore.cosim.scan_replay.tester import apply_patterns


@cocotb.test()
async def replay_runs(dut: Any) -> None:
    pins, runs = inputs()
    results = []
    for number, (fault, test, stop_after) in enumerate(runs):

        def progress(stage: str, done: int, total: int, number: int = number) -> None:
            report_progress(stage, *((done, total) if len(runs) == 1 else (number, len(runs))))

        dut.fault.value = fault
        own = {port: pins[port] for port in test.inputs + test.outputs}
        results.append(await apply_patterns(dut, test, pins=own, stop_after=stop_after, progress=progress))
    publish("mismatches", results)
