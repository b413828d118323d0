"""One analysis after another in this process's ngspice, judged by the data that comes back."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dftcore.analog.expressions import Probe
from dftcore.analog.measures.analysis import Analysis
from dftcore.analog.measures.syntax import PLOT_VECTORS, SWEEP, Reading
from dftcore.analog.measures.waveforms import Array, Waveforms
from dftcore.analog.ngspice.library import Ngspice
from dftcore.analog.ngspice.protocol import Reply, Request, SpiceCircuit

_SCALES = {"tran": "time", "ac": "frequency", "noise": "frequency"}
_SWEEPS = ("v-sweep", "i-sweep", "temp-sweep", "res-sweep")
_ABORTED = re.compile(r"simulation\(s\) aborted|timestep too small", re.IGNORECASE)
_REFUSED = re.compile(r"circuit not parsed|aren't any circuits|no circuits? loaded", re.IGNORECASE)
_CHATTER = re.compile(
    r"stderr (?:Note|Trying|Supplies|Warning: (?:Dynamic|True|Further|Last|source))|.*: has no value"
)
_RANDOM = re.compile(r"gauss|unif|limit\(|trrandom|trnoise")
# These keep a state from one analysis to the next: XSPICE's parts, PSpice's gates, and random sources.
_STATEFUL = re.compile(r"^[au]|trrandom|trnoise", re.MULTILINE)


def _complaints(messages: list[str]) -> str:
    lines = [line[7:].strip() for line in messages if line.startswith("stderr ") and not _CHATTER.match(line)]
    lines = [line[:200] for line in dict.fromkeys(lines) if line]
    return " ".join(lines if len(lines) < 8 else [*lines[:4], "...", *lines[-3:]])


class _NoData(Exception):
    """A run did not leave what it should have."""


class NgspiceSession:
    def __init__(self) -> None:
        self.ngspice = Ngspice()
        self._loaded: SpiceCircuit | None = None
        self._is_random = self._is_stateful = False
        self._load_messages: list[str] = []

    def run(self, request: Request) -> Reply:
        started = time.process_time()
        reply = self._attempt(request, may_stop=True) or self._attempt(request, may_stop=False)
        assert reply
        if reply.status != "done":
            # A failed run leaves the solver's settings wherever it had pushed them.
            self._loaded = None
        # A random source draws its numbers in pairs, and no seed clears the one that is left over.
        retire = self.ngspice.dead or reply.status == "refused" or "trrandom" in request.circuit.text
        return replace(reply, cpu_s=time.process_time() - started, retire=retire)

    def _load(self, circuit: SpiceCircuit) -> None:
        loaded, command = self._loaded, self.ngspice.command
        is_reusable = (
            loaded is not None
            and not self._is_stateful
            and replace(loaded, alterations=circuit.alterations) == circuit
            and dict(loaded.alterations).keys() <= dict(circuit.alterations).keys()
        )
        if not is_reusable:
            self._is_random = bool(_RANDOM.search(circuit.text))
            self._is_stateful = bool(_STATEFUL.search(circuit.text))
            options = (f"{name}={value}" if value else name for name, value in circuit.options.items())
            command(f"setseed {circuit.seed}")
            text = f"{circuit.text}\n.options noinit {' '.join(options)}"
            self._load_messages = self.ngspice.load(text, circuit.mode)
        self._loaded = circuit
        if not self.ngspice.dead:
            for name, value in circuit.alterations:
                command(f"alter {name} = {value!r}")
            if self._is_random:
                command(f"setseed {circuit.seed}")

    def _attempt(self, request: Request, may_stop: bool) -> Reply | None:
        """None if a run was stopped for a limit that then turned out to hold."""
        analysis, command = request.probing.analysis, self.ngspice.command
        self._load(request.circuit)
        if self.ngspice.dead:
            return Reply("refused", _complaints(self._load_messages))
        # A condition met at a run's very last point pauses the next analysis instead, once.
        for _ in range(2):
            for line in ("destroy all", "delete all", *self._saves(request), *self._stops(request, may_stop)):
                command(line)
            messages = command(analysis.command)
            is_stopped = any("condition met" in line for line in messages)
            if is_stopped or self.ngspice.dead or not any("interrupted" in line for line in messages):
                break
        if self.ngspice.dead:
            return Reply("failed", _complaints(messages))
        if any(map(_REFUSED.search, messages)):
            return Reply("refused", _complaints(self._load_messages + messages))
        try:
            if any(map(_ABORTED.search, messages)):
                raise _NoData("the analysis was aborted")
            waveforms = self._read(request)
            if not is_stopped and not _is_complete(analysis, waveforms.x):
                raise _NoData("the analysis ended early")
        except _NoData as lack:
            return Reply("failed", _complaints(messages) or str(lack))
        x, readings = waveforms.x, request.probing.readings
        values: dict[str, float | None] = {}
        for name, reading in readings if _is_complete(analysis, x) else _settled(readings, x[-1]):
            values[name] = waveforms.measure(reading)
            waveforms.names = {**waveforms.names, name: values[name]}
        has_all = _is_complete(analysis, x) or (
            len(values) == len(readings) and not request.probing.waveforms
        )
        if not has_all and all(
            limit.passes(values[name]) for name, limit in request.stop_on.items() if name in values
        ):
            if len(x) < (request.max_points or math.inf):
                return None
            return Reply(
                "overran", f"the solver stalls at {x[-1]:.4g} s", points=_projected(x, analysis.numbers[1])
            )
        wanted = {text: np.array(waveforms.raw(tree)) for text, tree in request.probing.waveforms}
        ramped = any("Transient op" in line for line in messages)
        return Reply("done", "", values, {"x": x, **wanted} if wanted else {}, len(x), ramped=ramped)

    @staticmethod
    def _saves(request: Request) -> Iterator[str]:
        """Keeping only what is read saves time and memory in long runs."""
        names = {name for names in request.probing.vectors.values() for name in names if name}
        if request.probing.analysis.kind in ("op", "noise"):
            return
        inner = sorted(name for name in names if name.startswith("@"))
        outer = sorted(names.difference(inner))
        is_plain = outer and all(re.fullmatch(r"[a-z][\w.#]*|\d+", name, re.ASCII) for name in outer)
        yield " ".join(["save", *(outer if is_plain else ["all"]), *inner])

    @staticmethod
    def _stops(request: Request, may_stop: bool) -> Iterator[str]:
        """Conditions that end a transient run, which is never resumed: that would change its steps.

        So would a condition on `time`, where ngspice sets a breakpoint; `v(time)` is the same vector.
        """
        probing = request.probing
        if probing.analysis.kind != "tran":
            return
        if request.max_points:
            yield f"stop after {request.max_points}"
        if not may_stop or probing.waveforms or probing.analysis.numbers[2:3] > (0,):
            return
        ends = {name: _end(reading) for name, reading in probing.readings}
        if max(ends.values(), default=math.inf) < probing.analysis.numbers[1]:
            yield f"stop when v(time) > {max(ends.values())!r}"
        step = probing.analysis.numbers[1] / probing.analysis.points
        for name, reading in probing.readings:
            signal, limit = reading.signal, request.stop_on.get(name)
            if not (
                limit and reading.function == "find" and ends[name] < math.inf and isinstance(signal, Probe)
            ):
                continue
            vector, *others = probing.vectors[signal]
            if signal.function == "v" and not others and re.fullmatch(r"[a-z]\w*", vector, re.ASCII):
                moment = f"stop when v(time) > {ends[name]!r} when v(time) < {ends[name] + 1.01 * step!r}"
                bounds = (("lt", limit.low), ("gt", limit.high))
                yield from (
                    f"{moment} when {vector} {op} {bound!r}" for op, bound in bounds if bound is not None
                )

    def _read(self, request: Request) -> Waveforms:
        ngspice, probing = self.ngspice, request.probing
        kind = probing.analysis.kind
        if not ngspice.plot().startswith(kind):
            raise _NoData("the analysis did not run")
        names: dict[str, Any] = {"pi": math.pi, **probing.constants, **request.known}
        if kind == "noise" and "onoise_total" in ngspice.vector_names():
            names |= {name: ngspice.vector(name) for name in ("onoise_total", "inoise_total")}
            ngspice.command("setplot previous")
        listed = ngspice.vector_names() if kind in ("dc", "noise") else [_SCALES.get(kind, "")]
        names |= {name: _real(ngspice.vector(name)) for name in PLOT_VECTORS.get(kind, ()) if name in listed}
        scale = _SCALES.get(kind) or next((name for name in _SWEEPS if name in listed), "")
        x = _real(ngspice.vector(scale)) if kind != "op" else np.zeros(1)
        if x is None or not len(x):
            raise _NoData("the analysis gave no points")
        probes: dict[Probe, Array] = {}
        for probe, vectors in probing.vectors.items():
            first, second = (self._vector(name, len(x)) for name in (*vectors, "")[:2])
            probes[probe] = first - second
        if kind == "dc":
            names.setdefault(SWEEP, x)
        return Waveforms(x, probes, names, falls_from_level=ngspice.build.major >= 40)

    def _vector(self, name: str, length: int) -> Array:
        if not name:
            return np.zeros(length)
        # Without its plot in front, the `c` of a net `c.1` would be taken for one.
        vector = self.ngspice.vector(name if name[0] == "@" else f"{self.ngspice.plot()}.{name}")
        if vector is None or len(vector) != length or not np.isfinite(vector).all():
            raise _NoData(f"ngspice gave no values for {name}")
        return vector


def _is_complete(analysis: Analysis, x: Array) -> bool:
    if analysis.kind == "dc":
        return bool(abs(x[-1] - analysis.numbers[1]) <= 1.001 * abs(analysis.numbers[2]))
    return analysis.kind != "tran" or bool(x[-1] >= analysis.numbers[1] * (1 - 1e-9))


def _real(vector: Array | None) -> Array | None:
    return None if vector is None else vector.real


def _end(reading: Reading) -> float:
    """The time after which nothing can change a measure."""
    if reading.needs_whole_sweep:
        return math.inf
    if not reading.probes and "time" not in reading.names and not reading.events:
        return 0.0
    if reading.function == "find" and reading.events[0].signal is None:
        end = dict(reading.events[0].settings)["at"]
    else:
        end = dict(reading.settings).get("to") or math.inf
    return end if isinstance(end, float) else math.inf


def _settled(readings: tuple[tuple[str, Reading], ...], now: float) -> Iterator[tuple[str, Reading]]:
    unsettled: set[str] = set()
    for name, reading in readings:
        if _end(reading) > now or unsettled.intersection(reading.names):
            unsettled.add(name)
        else:
            yield name, reading


def _projected(x: Array, stop: float) -> int:
    recent = x[-max(len(x) // 4, 2) :]
    return int(min(len(x) + (stop - x[-1]) * len(recent) / max(recent[-1] - recent[0], 1e-300), 1e18))
