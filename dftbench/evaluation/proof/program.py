"""The delivered program of the analog tests that go through the core, read from disk."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dftbench.evaluation.analog.core_access import CoreAction
from dftbench.evaluation.analog.tester_access import level_net
from dftbench.evaluation.digital import CoreResult
from dftbench.evaluation.program_file import core_pins
from dftcore.analog.ngspice.protocol import Limit
from dftcore.analog.plan import AnalogTest, Measure
from dftcore.digital.circuit.model import X
from dftcore.digital.interface.vector import CoreVector, SeenBit
from dftcore.digital.scan.description import Scan
from dftcore.digital.scan.patterns import inversions
from dftcore.errors import InputError
from dftcore.files import read_text

_BITS = {"0": 0, "1": 1}
_LEVELS = {**_BITS, "Z": X}


@dataclass(frozen=True)
class ProgramReading:
    """One measure: a level on `net` within `limit`, or else the bit `captured`."""

    stimulus: AnalogTest
    action: CoreAction
    net: str
    abm: str | None
    limit: Limit
    captured: int | None


class DeliveredProgram:
    def __init__(self, path: Path | None, core: CoreResult | None) -> None:
        """Without a file it has no tests."""
        self._path, self._core = path, core
        with self._as_bad_file():
            self._tests: list[Any] = list(json.loads(read_text(path))["tests"]) if path else []

    @contextmanager
    def _as_bad_file(self) -> Iterator[None]:
        try:
            yield
        except json.JSONDecodeError as error:
            raise InputError(f"is not JSON: {error.msg}", self._path, error.lineno) from None
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            cause = f"an entry is missing or wrong: {str(error).splitlines()[0]}"
            raise InputError(cause, self._path) from None

    def reading(self, block: str, name: str) -> ProgramReading:
        with self._as_bad_file():
            for test in (each for each in self._tests if each["block"] == block):
                for measure in (each for each in test["measures"] if each["name"] == name):
                    return self._reading(test, measure)
        raise InputError(f"lacks the measure '{name}' of {block}", self._path)

    def held_for(self, patterns: Path) -> AnalogTest:
        """The stimulus under which a STIL file is run."""
        with self._as_bad_file():
            for test in self._tests:
                if test["scan_patterns"] == patterns.name:
                    return _stimulus(test)
        raise InputError(f"has no test for {patterns.name}", self._path)

    def _reading(self, test: Mapping[str, Any], measure: Mapping[str, Any]) -> ProgramReading:
        if "expected" in measure:
            action = self._action(measure["core"])
            if action.vector is None or action.vector.seen is None:
                raise KeyError("seen")
            return ProgramReading(_stimulus(test), action, "", None, Limit(), int(measure["expected"]))
        net = level_net(Measure(name=measure["name"], spice=measure["spice"]))
        if net is None:
            raise ValueError(f"{measure['spice']} is no level")
        limit = Limit(*(None if measure[key] is None else float(measure[key]) for key in ("min", "max")))
        return ProgramReading(_stimulus(test), self._action(test["core"]), net, test["on_at2"], limit, None)

    def _action(self, entry: Mapping[str, Any]) -> CoreAction:
        core = self._core
        assert core is not None
        if entry["path"] == "boundary cells":
            if strays := entry["levels"].keys() - core.reach.pins.keys():
                raise KeyError(min(strays))
            return CoreAction(entry["path"], entry["levels"])
        inputs, outputs = _bits_by_pin(core)
        scan = core.dft.scan.scan if core.dft else None
        seen = None
        if place := entry.get("seen"):
            where = outputs[place["pin"]] if "pin" in place else _flop(scan, place)
            seen = SeenBit(where, int(place["cycle"]), bool(place["inverted"]))
        cycles = tuple(
            {inputs[pin]: _LEVELS[level] for pin, level in cycle.items()} for cycle in entry["cycles"]
        )
        if not 0 <= entry["hold"] < len(cycles) or (seen and not 0 <= seen.cycle < len(cycles)):
            raise ValueError("there is no such cycle")
        load = _load(scan, entry["load"]) if entry["path"] == "scan" else None
        clocks = {inputs[pin]: int(off) for pin, off in entry["clocks"].items()}
        vector = CoreVector(load, clocks, cycles, entry["hold"], seen)
        return CoreAction(entry["path"], entry["levels"], vector=vector)


def _stimulus(test: Mapping[str, Any]) -> AnalogTest:
    settings = {key: test[key] for key in ("analysis", "sources", "params", "options", "temperature")}
    return AnalogTest(name=test["test"], **settings)


def _bits_by_pin(core: CoreResult) -> tuple[dict[str, str], dict[str, str]]:
    """The core's inputs and its outputs. A bidirectional pin has one of each."""
    pins, pads = core_pins(core), core.reach.pads
    only_inputs = {pad.to_core for pad in pads if pad.to_core != pad.from_core}
    only_outputs = {pad.from_core for pad in pads if pad.to_core != pad.from_core}
    return (
        {pin: bit for bit, pin in pins.items() if bit not in only_outputs},
        {pin: bit for bit, pin in pins.items() if bit not in only_inputs},
    )


def _flop(scan: Scan | None, place: Mapping[str, Any]) -> int:
    if scan is None:
        raise ValueError("the core has no scan chain")
    return scan.cells.index(scan.chains[place["chain"]].cells[place["position"]])


def _load(scan: Scan | None, streams: Mapping[str, str]) -> tuple[int, ...]:
    """What the flops hold once these bits are shifted in, first to last."""
    if scan is None or any(len(streams[chain.scan_in]) != len(chain.cells) for chain in scan.chains):
        raise ValueError("a load does not fit the chains")
    bits = [_BITS[bit] for chain in scan.chains for bit in reversed(streams[chain.scan_in])]
    return tuple((np.array(bits, np.uint8) ^ inversions(scan.chains)).tolist())
