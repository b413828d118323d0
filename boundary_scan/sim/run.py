"""Runs a chip's Verilog in Icarus: to check it against its BSDL, to play SVF, or for OpenOCD."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from boundary_scan import bsdl, svf
from boundary_scan.protocol.device import BsdlSource, Device
from boundary_scan.protocol.tdo_check import PlayResult
from boundary_scan.sim.harness import BENCH_MODULE, harness_verilog
from boundary_scan.sim.ports import top_ports
from boundary_scan.sim.results import CheckResult, ServeResult
from dftcore.cosim import run_tests
from dftcore.errors import InputError
from dftcore.files import require_file, write_text
from dftcore.process import LONGEST_RUN_S
from dftcore.progress import Progress, silent
from hdl.description.access import ChipAccess

MAX_SIMULATED_CLOCKS = 100_000_000
_MAX_WAIT_SECONDS = 1e6


@dataclass(frozen=True)
class SimulatedChip:
    """Verilog, and the BSDL that describes it.

    `ties` holds inputs constant; those that it does not name, and that are no pins, are 0. `tdo_enable`
    names the port that turns TDO on, where TDO is not three-state, and `power_on_reset` an active-low input
    that resets the TAP.
    """

    bsdl: BsdlSource
    sources: Sequence[str | os.PathLike[str]] = ()
    top: str | None = None
    verilog: str = ""
    includes: Sequence[Path] = ()
    defines: Mapping[str, str] = field(default_factory=dict)
    ties: Mapping[str, int] = field(default_factory=dict)
    tdo_enable: str | None = None
    power_on_reset: str | None = None
    vcd: Path | None = None
    """Where to write waveforms."""

    @classmethod
    def of(cls, access: ChipAccess) -> SimulatedChip:
        """A chip that we generate, with its core."""
        from hdl.verilog.chip import chip_verilog

        chip, core = chip_verilog(access), access.core
        described = bsdl.parse(bsdl.dumps(access))
        if core is None:
            return cls(described, (), access.top, chip.top + chip.logic)
        text = "\n".join((chip.top, chip.logic, core.verilog))
        return cls(described, core.sources, access.top, text, core.include_dirs, core.defines)

    def check(self, progress: Progress = silent) -> list[CheckResult]:
        """Whether the hardware is what the BSDL says."""
        return self._run("check", progress)

    def play(self, path: str | os.PathLike[str], progress: Progress = silent) -> PlayResult:
        summary = svf.summarize(path, progress)
        if summary.unplayable:
            line, what = summary.unplayable
            raise InputError(f"{what} cannot be played: it needs more than the pins of the TAP", path, line)
        if summary.clocks > MAX_SIMULATED_CLOCKS or summary.wait_seconds > _MAX_WAIT_SECONDS:
            cause = f"it takes {summary.clocks} clocks and waits {summary.wait_seconds:g} s"
            hint = f"A simulation is limited to {MAX_SIMULATED_CLOCKS} clocks and {_MAX_WAIT_SECONDS:g} s."
            raise InputError(cause, path, hint=hint)
        return self._run("play", progress, svf=Path(path).absolute())

    def serve(self, port: int, on_ready: Callable[[int], None], keep_serving: bool = False) -> ServeResult:
        """Serve OpenOCD's remote_bitbang on 127.0.0.1 until a client quits. `on_ready` gets the port."""
        return self._run("serve", lambda _, bound, __: on_ready(bound), port=port, keep_serving=keep_serving)

    def _run(self, test: str, progress: Progress, **arguments: Any) -> Any:
        device = Device(self.bsdl)
        files = [require_file(source) for source in self.sources]
        generation = "2012" if any(file.suffix.lower() == ".sv" for file in files) else "2005"
        with tempfile.TemporaryDirectory(prefix="dftbench-sim-") as scratch:
            if self.verilog:
                files.append(write_text(Path(scratch) / "chip.v", self.verilog))
            top, ports = top_ports(
                files, self.top, device.bsdl.entity, self.includes, self.defines, generation
            )
            run = run_tests(
                "boundary_scan.sim.cocotb_tests",
                files,
                top=BENCH_MODULE,
                verilog=harness_verilog(device, top, ports, self.ties, self.tdo_enable, self.power_on_reset),
                inputs={"bsdl": device.bsdl, **arguments},
                tests=[test],
                defines=self.defines,
                includes=self.includes,
                generation=generation,
                # A server runs for as long as its clients want.
                timeout=None if test == "serve" else LONGEST_RUN_S,
                vcd=self.vcd,
                progress=progress,
            )
        return run.check().outputs["result"]
