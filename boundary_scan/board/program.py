"""A board's digital test as a whole: its SVF files, its coverage, and the meaning of its responses."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from random import Random

from boundary_scan.board.coverage import InterconnectCoverage
from boundary_scan.board.diagnosis import Diagnosis, diagnose_nets
from boundary_scan.board.faults import Fault
from boundary_scan.board.model import Board
from boundary_scan.board.plan import InterconnectPlan
from boundary_scan.board.responses import read_responses
from boundary_scan.board.signals import label
from boundary_scan.board.simulator import BoardSimulator, Physics
from boundary_scan.protocol.steps import Comment, JtagScan, Response, Step
from boundary_scan.protocol.tdo_check import TdoChecker
from boundary_scan.svf import SvfWriter
from dftcore.errors import InputError, SimulationError, suggest
from dftcore.files import refuse_overwrite
from dftcore.progress import Progress, silent
from dftcore.tables import write_table
from dftcore.wording import first_few

# Bounds the time of a campaign to a minute or two.
_INJECTED_VECTORS, _MIN_INJECTED = 100_000, 20
_BEHAVIOURS = {
    "open": [Physics(floating=0), Physics(floating=1)],
    "short": [Physics(0, "and"), Physics(1, "or"), Physics(0, "first"), Physics(1, "second")],
}


@dataclass
class InjectionTally:
    """Each fault is tried with each of its behaviours."""

    faults: int = 0
    of: int = 0
    """How many the test claims; `faults` is a sample if they are too many."""
    runs: int = 0
    candidates: int = 0
    missed: list[Fault] = field(default_factory=list)
    misdiagnosed: list[Fault] = field(default_factory=list)


class BoardTest:
    """Making one plans the test, and runs it on a model of the good board to see that no drivers fight."""

    def __init__(self, board: Board, walking: bool = True) -> None:
        self.board, self.plan = board, InterconnectPlan(board, walking)
        self._svf = self._writer("Chain and interconnect test")
        self._program: list[tuple[Step, int | None]] = []
        for step, vector in self.plan.steps():
            self._svf.add(step)
            self._program.append((self._svf.scans[-1] if isinstance(step, JtagScan) else step, vector))
        model = BoardSimulator(board, self.plan.signals)
        if self._run(model) or model.fights:
            problem = (
                f"would make drivers fight on {min(model.fights)}"
                if model.fights
                else "fails on a good board"
            )
            raise SimulationError(
                f"the test {problem}, and is not written", board.path, hint="Check the BSDL files."
            )

    def _writer(self, title: str) -> SvfWriter:
        writer = SvfWriter(
            f"{title} of {self.board.path.name}: TDI, {', '.join(self.board.chain.devices)}, TDO"
        )
        writer.extend(map(Comment, self.cautions))
        return writer

    @cached_property
    def coverage(self) -> InterconnectCoverage:
        return InterconnectCoverage(self.plan)

    @cached_property
    def cautions(self) -> list[str]:
        """What the person at the board must see to."""
        found, devices = [], self.board.chain.devices
        if limits := [device.bsdl.tck_hz for device in devices.values() if device.bsdl.tck_hz]:
            found.append(f"Keep TCK at or below {min(limits) / 1e6:g} MHz.")
        listed = {pin for net in self.board.nets.values() for pin in net.pins}
        driving = {pin for session in self.plan.sessions for pin in session.values()}
        for name, device in devices.items():
            found += [f"Hold {name}.{port} at {level}." for port, level in device.bsdl.compliance.items()]
            on = {
                cell.control for owner, pin in driving if owner == name and (cell := device.pins[pin].driver)
            }
            stray = [
                label((name, pin.name))
                for pin in device.pins.values()
                if pin.driver
                and (pin.always_on or pin.driver.control in on)
                and (name, pin.name) not in listed
            ]
            if stray and name not in self.board.bypassed:
                found.append(f"These pins are on no net, and will be driven: {first_few(stray, 6)}.")
            if device.bsdl.design_warning:
                found.append(f"The BSDL of {name} warns: {device.bsdl.design_warning}")
        return found

    def write(self, out: str | os.PathLike[str], inputs: Iterable[Path] = ()) -> dict[str, Path]:
        """chain.svf, interconnect.svf and coverage.csv. The second starts with the first, line for line."""
        paths = {name: Path(out) / name for name in ("chain.svf", "interconnect.svf", "coverage.csv")}
        for path in paths.values():
            refuse_overwrite(path, self.board.path, *self.board.bsdl_paths.values(), *inputs)
        chain = self._writer("Chain test")
        chain.extend(self.plan.chain_steps())
        chain.write(paths["chain.svf"])
        self._svf.write(paths["interconnect.svf"])
        header = ("net", "status", "stuck_0", "stuck_1", "opens_detected", "opens", "shorts_detected", "gaps")
        rows = [
            (
                net.name,
                net.status,
                *map(int, net.stuck),
                sum(net.opens.values()),
                len(net.opens),
                net.shorts,
                "; ".join(net.gaps),
            )
            for net in self.coverage.nets
        ]
        write_table(paths["coverage.csv"], header, rows)
        return paths

    def diagnose(self, responses: Mapping[int, int]) -> Diagnosis:
        """`responses` has the TDO of scans by their lines in interconnect.svf; others count as passed."""
        judge, by_vector = TdoChecker(self.board.chain), {}
        for step, vector in self._program:
            if not isinstance(step, JtagScan):
                judge.observe(step)
            elif vector is None:
                judge.observe(step, Response(responses.get(step.line, step.tdo)))
            elif step.line in responses:
                by_vector[vector] = responses[step.line]
        if not judge.result.passed:
            return Diagnosis(chain=judge.result.describe()[:4])
        return diagnose_nets(self.plan, by_vector)

    def diagnose_file(self, path: str | os.PathLike[str]) -> Diagnosis:
        responses, finished = read_responses(path, self._svf.scans)
        diagnosis = self.diagnose(responses)
        if not finished and not diagnosis.chain:
            hint = "Play it again with `svf -ignore_error interconnect.svf`; the chain itself is good."
            raise InputError("OpenOCD stopped at the first failing scan", path, hint=hint)
        return diagnosis

    def _run(self, model: BoardSimulator) -> dict[int, int]:
        failed = {}
        for step, _ in self._program:
            response = model.step(step)
            if response and isinstance(step, JtagScan) and (response.value ^ step.tdo) & step.mask:
                failed[step.line] = response.value
        return failed

    def simulate(self, faults: Iterable[Fault] = (), physics: Physics | None = None) -> dict[int, int]:
        """The responses of the failing scans on a model of the board with these faults."""
        return self._run(BoardSimulator(self.board, self.plan.signals, faults, physics))

    def fault(self, text: str) -> Fault:
        """From `stuck-0:NET`, `stuck-1:NET`, `open:U1.PIN` or `short:NET,NET`."""
        kind, _, subject = text.partition(":")
        signals = {
            name: signal
            for signal in self.plan.signals
            for name in (signal.name, *(net.name for net in signal.nets))
        }
        places = {place: signal.name for signal in self.plan.signals for place in signal.cuts}
        names = subject.split(",", 1) if kind == "short" else [subject]
        if kind not in ("stuck-0", "stuck-1", "open", "short") or len(names) != 1 + (kind == "short"):
            raise InputError(
                f"'{text}' is not a fault", hint="Write stuck-0:NET, open:U1.PIN or short:NET,NET."
            )
        valid = places if kind == "open" else signals
        for name in names:
            if name not in valid:
                raise InputError(f"there is no '{name}' to give the fault {kind}", hint=suggest(name, valid))
        if kind == "open":
            return Fault("open", (places[subject],), subject)
        nets = [signals[name].name for name in names]
        return Fault.short(*nets) if kind == "short" else Fault.stuck(nets[0], int(kind[-1]))

    def inject_all(self, seed: int = 0, progress: Progress = silent) -> InjectionTally:
        """Give the model each fault that the coverage claims, and see that it is detected and named."""
        claimed = list(self.coverage.faults())
        most = max(_MIN_INJECTED, _INJECTED_VECTORS // len(self.plan.vectors))
        faults = claimed if len(claimed) <= most else Random(seed).sample(claimed, most)
        campaign = InjectionTally(len(faults), len(claimed))
        for done, fault in enumerate(faults):
            progress("Injecting faults", done, len(faults))
            results = [
                self.diagnose(self.simulate([fault], physics))
                for physics in _BEHAVIOURS.get(fault.kind, [Physics()])
            ]
            campaign.runs += len(results)
            campaign.candidates += sum(len(result.candidates) for result in results)
            if any(result.passed for result in results):
                campaign.missed.append(fault)
            elif any(fault not in result.candidates for result in results):
                campaign.misdiagnosed.append(fault)
        return campaign
