"""One run of a sequence as a job of the `Simulator`, which stores its outcome like any other."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from dftbench.evaluation.sequences.setup import FINISHED, SequenceSetup
from dftcore import process
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.editor import DeckEditor
from dftcore.analog.expressions import parse_number
from dftcore.analog.ngspice.attempts import SETTINGS, Outcome, TestRun
from dftcore.analog.ngspice.pool import lease
from dftcore.analog.pdk.statistics import PdkStatistics
from dftcore.analog.simulation.jobs import Compiler, Job
from dftcore.analog.variation import MonteCarlo
from dftcore.cosim.runner import run_tests
from dftcore.errors import InputError, SimulationError

STEPS_MODULE = "dftbench.evaluation.sequences.testbench"
_FAILS_THE_CHIP = ("AssertionError", "SimTimeoutError")
_SECOND_TRY = "more iterations"
_DEFAULT_RELTOL = 1e-3


@dataclass(frozen=True)
class SimulatedTop:
    """The Verilog of a whole chip, for Icarus."""

    module: str
    verilog: str
    sources: Sequence[Path] = field(repr=False)
    defines: Mapping[str, object]
    includes: Sequence[Path] = field(repr=False)
    digest: str
    """Of the files that it reads."""


@dataclass(frozen=True)
class SequenceTask:
    name: str
    top: SimulatedTop
    setup: SequenceSetup
    module: str = field(repr=False)
    """The cocotb tests: a dotted name or a file."""
    script: str
    """A digest of that file, and of the modules beside it that it imports."""
    test: str | None
    second_netlist: str = field(default="", repr=False)
    """With other solver settings, for when ngspice gives up."""

    @property
    def key(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()

    def run(self, owner: str = "") -> Outcome:
        with lease(owner) as worker, process.stopped_when(lambda: worker.cancelled):
            first = self._attempt(self.setup)
            if first.ok or first.runs[self.name].timeout or not self.second_netlist:
                return first
            second = self._attempt(replace(self.setup, netlist=self.second_netlist))
        run = replace(second.runs[self.name], retried_with=_SECOND_TRY)
        return replace(second, runs={self.name: run}) if second.ok else first

    def _attempt(self, setup: SequenceSetup) -> Outcome:
        started, top = time.monotonic(), self.top

        def outcome(values: Mapping[str, float], error: str = "") -> Outcome:
            deadline = (setup.timeout or 0.0) if "did not finish" in error else 0.0
            return Outcome(
                values, {self.name: TestRun(error, cpu_s=time.monotonic() - started, timeout=deadline)}
            )

        try:
            result = run_tests(
                self.module,
                top.sources,
                top=top.module,
                verilog=top.verilog,
                inputs=setup,
                tests=[self.test] if self.test else None,
                defines=top.defines,
                includes=top.includes,
                timeout=setup.timeout,
            )
        except SimulationError as error:
            return outcome({}, error.cause)
        case, *others = result.tests.values()
        if others:
            raise InputError(
                f"it has {len(others) + 1} cocotb tests", self.module, hint="Name one with `test`."
            )
        if case.passed and "readings" not in result.outputs:
            hint = "Run it inside `async with dftbench.ChipPins(dut) as chip:`."
            raise InputError(f"the test {case.name} never starts the analog side", self.module, hint=hint)
        if not case.passed and case.error_type not in _FAILS_THE_CHIP:
            return outcome({}, case.message or f"the test was {case.status}")
        return outcome({**result.outputs.get("readings", {}), FINISHED: float(case.passed)})


def sequence_statistics(settings: MonteCarlo, deck: Deck) -> PdkStatistics | None:
    """The bridge gives ngspice no seed, so a PDK's mismatch cannot be drawn. The spreads stand in for it."""
    pdk = settings.pdk(deck)
    return pdk and pdk.without_mismatch


@dataclass(frozen=True)
class SequenceJob(Job):
    """The deck that the simulator is given, as a sample or with a defect, in the `template`'s sequence."""

    template: SequenceTask | None = None
    threshold: float = 0.0
    strict: bool = False

    def compiled(self, compiler: Compiler) -> SequenceTask:
        assert self.template is not None
        pdk = sequence_statistics(self.sample.settings, compiler.deck) if self.sample else None
        editor = DeckEditor(pdk.deck if pdk else compiler.deck)
        if self.sample:
            self.sample.apply(editor, pdk)
        if self.defect:
            self.defect.apply(editor)
        deck: Deck = editor.done()
        if self.sample and self.sample.temperature is not None:
            deck = deck.with_options({"temp": self.sample.temperature})
        if self.strict:
            reltol = parse_number(deck.solver_options.get("reltol", "")) or _DEFAULT_RELTOL
            deck = deck.with_options({"reltol": reltol / 10})
        setup = self.template.setup
        coupling = replace(setup.coupling, threshold=self.threshold)
        setup = replace(
            setup, netlist=deck.render(), coupling=coupling, stop_on=self.limits, timeout=self.timeout
        )
        second = deck.with_options(SETTINGS[_SECOND_TRY]).render() if self.defect else ""
        return replace(self.template, setup=setup, second_netlist=second)
