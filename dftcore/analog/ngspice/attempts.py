"""All the tests of one circuit, each tried with other solver settings if it gives no answer."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from dftcore.analog.expressions import parse_number
from dftcore.analog.ngspice.pool import Worker, lease
from dftcore.analog.ngspice.protocol import Limit, Probing, Reply, Request, SpiceCircuit

DEFAULT_TIMEOUT_S = 120.0
MAX_TIMEOUTS = 2
_KEPT_REFERENCES = 256
# In multiples of the defect-free run's points: when a transient run is looked at, and the most that it may
# then be on course for.
_LOOK_AFTER, _GIVE_UP_AT, _FEWEST_HOPELESS = 1.6, 100, 50_000

_PATIENT = {"itl1": "500", "itl2": "200", "itl4": "200", "gminfactor": "3", "method": "gear"}
_LOOSE = {**_PATIENT, "abstol": "1e-10", "vntol": "1e-5", "gminsteps": "0", "srcsteps": "100"}
SETTINGS: Mapping[str, Mapping[str, str]] = {
    "more iterations": _PATIENT,
    "looser tolerances": _LOOSE,
    "damping": {"method": "gear", "maxord": "1", "trtol": "1e6"},
}
# At ngspice's default reltol, Newton's method now and then stops far from the solution, and a transient can
# slip into another stable state. Either would pass for a detection.
_STRICT = "tighter tolerances"
_DEFAULT_RELTOL = 1e-3


@dataclass(frozen=True)
class Step:
    test: str
    circuit: SpiceCircuit
    defect_free: SpiceCircuit | None
    probing: Probing
    usual_points: int = 0
    """Those of the defect-free run, if known."""
    timeout: float = field(default=DEFAULT_TIMEOUT_S, repr=False)


@dataclass(frozen=True)
class Task:
    """Self-contained: it can be sent to another machine."""

    steps: tuple[Step, ...]
    limits: Mapping[str, Limit] = field(default_factory=dict)
    stop_on: frozenset[str] = frozenset()
    """The measures whose failure ends the task."""
    confirm: bool = False
    strict: bool = False
    """Make a single attempt at each step, with tighter tolerances."""

    @property
    def key(self) -> str:
        """The same for two tasks that must give the same outcome."""
        text = repr((self.steps, self.limits, sorted(self.stop_on), self.confirm))
        if self.strict:
            text += _STRICT
        # Stores of format 1 know the class by this name, and their campaigns must resume.
        return hashlib.sha256(text.replace("=SpiceCircuit(", "=Circuit(").encode()).hexdigest()

    def run(self, owner: str = "") -> Outcome:
        return execute(self, owner)


@dataclass(frozen=True)
class TestRun:
    """How one test's simulation went."""

    __test__ = False

    error: str = ""
    retried_with: str = ""
    points: int = 0
    cpu_s: float = 0.0
    ramped: bool = False
    timeout: float = 0.0
    """The deadline, if an attempt met it."""


@dataclass(frozen=True)
class Outcome:
    """What a job gave. A measure is absent if it was not simulated, and None if its event did not happen."""

    values: Mapping[str, float | None]
    runs: Mapping[str, TestRun]
    waveforms: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        return not self.error

    @property
    def error(self) -> str:
        return "; ".join(f"{test}: {run.error}" for test, run in self.runs.items() if run.error)

    @property
    def cpu_s(self) -> float:
        return sum(run.cpu_s for run in self.runs.values())


_references: dict[bytes, Reply] = {}


def _insist(worker: Worker, request: Request) -> Reply:
    reply = worker.ask(request)
    # It may have been killed from outside, which must not change the result.
    return worker.ask(request) if reply.status == "died" else reply


class _Attempts:
    """The attempts at one step."""

    def __init__(self, worker: Worker, task: Task, step: Step, known: Mapping[str, float | None]) -> None:
        self.worker, self.task, self.step, self.known = worker, task, step, known
        self.cpu_s, self.timeouts = 0.0, 0
        self.is_transient = step.probing.analysis.kind == "tran"

    def _ask(self, request: Request) -> Reply:
        reply = _insist(self.worker, request)
        self.cpu_s += reply.cpu_s
        self.timeouts += reply.status == "timed out"
        return reply

    def _request(self, circuit: SpiceCircuit, settings: str) -> Request:
        options = {**circuit.options, **SETTINGS.get(settings, {})}
        # KLU has no noise analysis, and gives up on some matrices that the usual solver can take.
        if settings in SETTINGS or self.step.probing.analysis.kind == "noise":
            options.pop("klu", None)
        if settings == _STRICT:
            reltol = parse_number(options.get("reltol", "")) or _DEFAULT_RELTOL
            options["reltol"] = f"{reltol / (10 if self.is_transient else 100):.3g}"
        return Request(replace(circuit, options=options), self.step.probing, self.step.timeout, self.known)

    def _reference(self, settings: str = "") -> Reply:
        """The defect-free circuit, without the measures that need this circuit's earlier ones."""
        assert self.step.defect_free
        probing = _computable(self.step.probing, set(self.known))
        request = replace(self._request(self.step.defect_free, settings), probing=probing, known={})
        key = hashlib.sha256(repr(request).encode()).digest()
        if (reply := _references.get(key)) is None:
            if len(_references) >= _KEPT_REFERENCES:
                _references.clear()
            reply = _references[key] = replace(_insist(self.worker, request), waveforms={})
        return reply

    def _attempt(self, settings: str) -> Reply:
        reply = self._simulate(settings)
        # Such a point need not have settled. It is the best there is only if the good circuit needs it too.
        if reply.ramped and self.step.defect_free and not self._reference().ramped:
            return Reply("failed", "no operating point was found")
        return reply

    def _simulate(self, settings: str) -> Reply:
        step = self.step
        stop_on = {name: self.task.limits[name] for name in self.task.stop_on}
        request = replace(self._request(step.circuit, settings), stop_on=stop_on)
        if step.defect_free is None or not self.is_transient:
            return self._ask(request)
        usual = self._reference(settings).points if settings == _STRICT else step.usual_points
        first_look = math.ceil(_LOOK_AFTER * (usual or 10 * step.probing.analysis.points))
        reply = self._ask(replace(request, max_points=first_look))
        if reply.status != "overran":
            return reply
        usual = usual or self._reference().points
        allowed = max(_GIVE_UP_AT * usual, _FEWEST_HOPELESS)
        is_hopeless = reply.points > allowed or reply.cpu_s * reply.points / first_look > 2 * step.timeout
        is_fair = first_look >= _LOOK_AFTER * usual
        return reply if is_hopeless and is_fair else self._ask(replace(request, max_points=allowed))

    def _is_sound(self, settings: str) -> bool:
        """Other settings count only if the defect-free circuit reads the same with them."""
        if self.step.defect_free is None:
            return settings != "damping"
        changed = self._reference(settings)
        limits = {name: limit for name, limit in self.task.limits.items() if name in changed.values}
        if changed.status != "done" or (self.step.probing.waveforms and settings == "damping"):
            return False
        if limits:
            return all(limit.passes(changed.values[name]) for name, limit in limits.items())
        usual = self._reference().values
        return all(_is_near(value, usual.get(name)) for name, value in changed.values.items())

    def _ladder(self, first: Reply) -> Iterable[str]:
        if first.status == "refused":
            return ()
        if self.is_transient and first.status in ("overran", "timed out"):
            # More iterations do not help a run that crawls.
            return islice(filter(self._is_sound, ("damping", "looser tolerances")), 1)
        return filter(self._is_sound, (name for name in SETTINGS if self.is_transient or name != "damping"))

    def _first_attempt(self) -> Reply:
        step = self.step
        if step.defect_free and not self.is_transient and "reltol" not in step.circuit.options:
            reply = self._attempt(_STRICT)
            if reply.status in ("done", "refused"):
                return reply
        return self._attempt("")

    def _fails(self, reply: Reply) -> bool:
        limits = self.task.limits
        return any(name in limits and not limits[name].passes(value) for name, value in reply.values.items())

    def _second_opinion(self, reply: Reply) -> Reply | None:
        """A transient run with tighter tolerances, if it overturns a detection."""
        if not (self.task.confirm and self.is_transient and self._fails(reply) and self._is_sound(_STRICT)):
            return None
        other = self._attempt(_STRICT)
        return other if other.status == "done" and not self._fails(other) else None

    def run(self) -> tuple[Reply, TestRun]:
        first = reply = self._attempt(_STRICT) if self.task.strict else self._first_attempt()
        used = ""
        if self.task.strict:
            used = _STRICT
        elif other := self._second_opinion(reply):
            reply, used = other, _STRICT
        elif reply.status != "done":
            for used in self._ladder(first):
                reply = self._attempt(used)
                if reply.status == "done" or self.timeouts >= MAX_TIMEOUTS:
                    break
        timeout = self.step.timeout if self.timeouts else 0.0
        if reply.status != "done":
            return reply, TestRun(first.message, cpu_s=self.cpu_s, timeout=timeout)
        return reply, TestRun("", used, reply.points, self.cpu_s, reply.ramped, timeout)


def _is_near(value: float | None, other: float | None) -> bool:
    return (
        value == other
        if value is None or other is None
        else math.isclose(value, other, rel_tol=0.01, abs_tol=1e-9)
    )


def _computable(probing: Probing, lost: set[str]) -> Probing:
    """Without the measures that need one whose test gave no answer; these are added to `lost`."""
    for name, reading in probing.readings:
        if lost.intersection(reading.names):
            lost.add(name)
    return replace(probing, readings=tuple(pair for pair in probing.readings if pair[0] not in lost))


def execute(task: Task, owner: str = "") -> Outcome:
    """Runs on a thread here, or on a cluster's worker."""
    values: dict[str, float | None] = {}
    runs, waveforms = {}, {}
    lost: set[str] = set()
    with lease(owner) as worker:
        for step in task.steps:
            step = replace(step, probing=_computable(step.probing, lost)) if lost else step
            reply, runs[step.test] = _Attempts(worker, task, step, dict(values)).run()
            values.update(reply.values)
            lost.update(name for name, _ in step.probing.readings if name not in values)
            if reply.waveforms:
                waveforms[step.test] = reply.waveforms
            if any(name in values and not task.limits[name].passes(values[name]) for name in task.stop_on):
                break
    return Outcome(values, runs, waveforms)
