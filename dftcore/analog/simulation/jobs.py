"""Jobs, and the self-contained tasks that they become."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.dialects import merged_options
from dftcore.analog.deck.editor import Change, DeckEditor, changed
from dftcore.analog.defects.defect import Defect
from dftcore.analog.expressions import Probe, parse_number
from dftcore.analog.measures.analysis import PLAIN_NAME, Analysis, parse_analysis
from dftcore.analog.measures.syntax import PLOT_VECTORS, Reading, parse_reading
from dftcore.analog.ngspice.attempts import DEFAULT_TIMEOUT_S, Outcome, Step, Task
from dftcore.analog.ngspice.protocol import Limit, Probing, SpiceCircuit
from dftcore.analog.plan import AnalogTest, Measure
from dftcore.analog.variation import Sample
from dftcore.errors import InputError, suggest

_SHORTEST_TIMEOUT_S, _TIMEOUT_FACTOR = 10.0, 50
_KEPT = 256
# With fewer elements than this, KLU is no faster than ngspice's own solver.
_KLU_FROM = 200


class Runnable(Protocol):
    @property
    def key(self) -> str:
        """The same for two that must give the same outcome."""

    def run(self, owner: str = "") -> Outcome:
        """On a thread here, or on a cluster's worker. `pool.cancel(owner)` stops it."""


@dataclass(frozen=True)
class Job:
    """Tests of one circuit: the deck with these values, as this sample, with this defect."""

    tests: Sequence[AnalogTest]
    defect: Defect | None = None
    sample: Sample | None = None
    values: Mapping[str, Change] = field(default_factory=dict)
    waveforms: Sequence[str] = ()
    """Signals to return whole, such as `v(out)` or `@x1.m1[gm]`."""
    limits: Mapping[str, Limit] = field(default_factory=dict)
    stop_early: bool = False
    """End at the first failed limit."""
    confirm: bool = False
    """Check a transient's failed limit with tighter tolerances."""
    reference: Outcome | None = None
    """The defect-free outcome of the same tests. With it, a hopeless run is given up much sooner."""
    timeout: float | None = None
    """CPU seconds for each attempt."""

    def compiled(self, compiler: Compiler) -> Runnable:
        """What a worker runs. A job that is no plain analysis, such as a co-simulation, has its own."""
        return compiler.task(self)


class StrictJob(Job):
    """A job that gets one attempt, with the tighter tolerances that check a detection."""

    @classmethod
    def of(cls, job: Job) -> StrictJob:
        return cls(**vars(job))


def _alteration(deck: Deck, target: str, change: Change, letters: str) -> tuple[str, float] | None:
    """The `alter` that makes this change, for an element that is nothing but nodes and a number."""
    site = deck.sites.get(target.lower())
    if (
        site is None
        or site.element.letter not in letters
        or not re.fullmatch(r"[\w.]+", site.primitive, re.ASCII)
    ):
        return None
    old = [word for word in site.element.words[3:] if word != "dc"]
    if len(old) != 1 or (
        not parse_number(old[0]) and (site.element.letter in "rc" or parse_number(old[0]) is None)
    ):
        return None
    value = parse_number(changed(old[0], change, target).removeprefix("dc "))
    return None if value is None or (value <= 0 and site.element.letter in "rc") else (site.primitive, value)


def _vectors(deck: Deck, probe: Probe, kind: str) -> tuple[str, ...]:
    if kind == "noise":
        raise InputError("a noise analysis has no node voltages", hint="Use onoise_spectrum or onoise_total.")
    if probe.function[0] == "v":
        return tuple("" if (net := deck.net(name)) == "0" else net for name in probe.arguments)
    name = probe.arguments[0]
    site = (
        next((each for each in deck.sites.values() if each.primitive == name), None)
        if name not in deck.sites
        else None
    )
    site = site or deck.site(name)
    if probe.function != "@" and site.element.letter in "vleh":
        return (f"{site.primitive}#branch",)
    parameter = (
        probe.arguments[1]
        if probe.function == "@"
        else {"i": "current", "d": "id"}.get(site.element.letter, "i")
    )
    if probe.function != "@" and (kind == "ac" or site.element.letter not in "rcidbgf"):
        hint = "Put a 0 V source in series with it, and measure that."
        raise InputError(f"the current of '{name}' cannot be read in this analysis", hint=hint)
    return (f"@{_plain(site.primitive)}[{parameter}]",)


def _plain(name: str) -> str:
    if not PLAIN_NAME.fullmatch(name):
        raise InputError(
            f"ngspice cannot take the name '{name}' here", hint="Use letters, digits and _ only."
        )
    return name


class Compiler:
    """Turns jobs on one deck into tasks, and checks their names against it."""

    def __init__(self, deck: Deck) -> None:
        self.deck = deck
        self._circuits: dict[str, SpiceCircuit] = {}
        self._probings: dict[object, Probing] = {}

    def task(self, job: Job) -> Task:
        steps: list[Step] = []
        earlier: list[str] = []
        for test in job.tests:
            probing = self.probing(test, tuple(earlier), tuple(job.waveforms))
            earlier += (name for name, _ in probing.readings)
            usual = job.reference.runs.get(test.name) if job.reference else None
            timeout = max(_SHORTEST_TIMEOUT_S, _TIMEOUT_FACTOR * usual.cpu_s) if usual else DEFAULT_TIMEOUT_S
            good = self.circuit(test, Job((), values=job.values)) if job.defect or job.sample else None
            points = usual.points if usual else 0
            steps.append(
                Step(test.name, self.circuit(test, job), good, probing, points, job.timeout or timeout)
            )
        limits = {name.lower(): limit for name, limit in job.limits.items()}
        decisive = (
            each.name.lower() for test in job.tests for each in test.measures if each.missing == "fail"
        )
        stop_on = frozenset(limits).intersection(decisive if job.stop_early else ())
        return Task(tuple(steps), limits, stop_on, job.confirm, isinstance(job, StrictJob))

    def circuit(self, test: AnalogTest, job: Job) -> SpiceCircuit:
        key = repr(
            (test.sources, test.params, test.options, test.temperature, job.values, job.defect, job.sample)
        )
        if key not in self._circuits:
            if len(self._circuits) >= _KEPT:
                self._circuits.clear()
            self._circuits[key] = self._circuit(test, job)
        return self._circuits[key]

    def _changes(self, test: AnalogTest, job: Job) -> Iterator[tuple[str, Change]]:
        yield from ((f":{name}", value) for name, value in test.params.items())
        yield from test.sources.items()
        yield from job.values.items()

    def _circuit(self, test: AnalogTest, job: Job) -> SpiceCircuit:
        defect, sample = job.defect, job.sample
        pdk = sample.settings.pdk(self.deck) if sample else None
        editor = DeckEditor(pdk.deck if pdk else self.deck)
        changes = list(self._changes(test, job))
        if defect and defect.kind in ("parametric", "mutant") and not sample:
            changes, defect = [*changes, *defect.changes], None
        # A value that a later edit builds on must be in the text.
        targets = [
            target.lower().partition(":")[0] for target, _ in (*changes, *(defect.changes if defect else ()))
        ]
        targets += [name.lower() for name in sample.settings.vary] if sample else []
        letters = "vi" if sample or defect else "virc"
        alterations = []
        for target, change in changes:
            is_alone = targets.count(target.lower()) == 1
            if alteration := is_alone and _alteration(self.deck, target, change, letters):
                alterations.append(alteration)
            else:
                editor.change(target, change)
        if sample:
            sample.apply(editor, pdk)
        if defect:
            defect.apply(editor)
        deck = editor.done()
        # A test at a stated temperature stays at it.
        temperature = sample.temperature if sample and test.temperature is None else test.temperature
        options = merged_options(deck.solver_options, test.options)
        if len(self.deck.sites) >= _KLU_FROM and "sparse" not in options:
            options["klu"] = ""
        if temperature is not None:
            options["temp"] = repr(temperature)
        seed = sample.seed if sample else 1
        text = deck.statistical_text if sample else deck.circuit_text
        return SpiceCircuit(text, options, self.deck.compatibility, tuple(alterations), seed)

    def analysis(self, test: AnalogTest) -> Analysis:
        deck = self.deck
        analysis = parse_analysis(test.analysis, deck.with_params(test.params).top_place.scope.value)
        sources = []
        for name in analysis.sources:
            site = None if name == "temp" and analysis.kind == "dc" else deck.site(name)
            if site and site.element.letter not in ("vir" if analysis.kind == "dc" else "vi"):
                raise InputError(f"'{name}' is not a source")
            sources.append(_plain(site.primitive) if site else name)
        return replace(
            analysis, sources=tuple(sources), output=tuple(_plain(deck.net(net)) for net in analysis.output)
        )

    def probing(self, test: AnalogTest, earlier: tuple[str, ...], waveforms: tuple[str, ...] = ()) -> Probing:
        texts = tuple((measure.name, measure.spice, measure.expr) for measure in test.measures)
        key = (test.analysis, repr(test.params), texts, earlier, waveforms)
        if key not in self._probings:
            if len(self._probings) >= _KEPT:
                self._probings.clear()
            self._probings[key] = self._probing(test, list(earlier), waveforms)
        return self._probings[key]

    def _probing(self, test: AnalogTest, earlier: list[str], waveforms: tuple[str, ...]) -> Probing:
        analysis = self.analysis(test)
        vectors: dict[Probe, tuple[str, ...]] = {}
        constants: dict[str, float] = {}
        signals = [(text, parse_reading(text, True)) for text in waveforms]
        for measure in test.measures:
            self.check_measure(measure, analysis)
            self._bind(measure.reading, test, analysis, earlier, vectors, constants)
            earlier.append(measure.name.lower())
        for _, reading in signals:
            self._bind(reading, test, analysis, earlier, vectors, constants)
        return Probing(
            analysis,
            tuple((measure.name.lower(), measure.reading) for measure in test.measures),
            tuple((text, next(reading.trees())) for text, reading in signals),
            vectors,
            constants,
        )

    @staticmethod
    def check_measure(measure: Measure, analysis: Analysis) -> None:
        reading = measure.reading
        if reading.function == "value" and reading.is_waveform and analysis.points > 1:
            hint = "Say where, as in 'find v(out) at=1m', or how, as in 'max v(out)'."
            raise InputError(f"'{measure.name}' is a whole waveform, not one value", hint=hint)
        if reading.function in ("thd", "amplitude", "phase", "frequency") and analysis.kind != "tran":
            raise InputError(f"{reading.function} needs a transient analysis")

    def _bind(
        self,
        reading: Reading,
        test: AnalogTest,
        analysis: Analysis,
        earlier: list[str],
        vectors: dict[Probe, tuple[str, ...]],
        constants: dict[str, float],
    ) -> None:
        vectors.update((probe, _vectors(self.deck, probe, analysis.kind)) for probe in reading.probes)
        known = [*earlier, *PLOT_VECTORS.get(analysis.kind, ()), "pi"]
        for name in reading.names:
            if name in known:
                continue
            if name not in self.deck.top.definitions:
                hint = f"Write v({name})." if name in self.deck.nets else suggest(name, known)
                raise InputError(f"'{name}' is not an earlier measure or a parameter", hint=hint)
            constants[name] = self.deck.with_params(test.params).parameter(name)
