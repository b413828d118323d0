"""Small-signal values of the semiconductors, from ngspice's operating point."""

from __future__ import annotations

from collections.abc import Sequence

from dftcore.analog.deck.devices import Device
from dftcore.analog.measures.analysis import PLAIN_NAME
from dftcore.analog.plan import AnalogTest
from dftcore.analog.simulation.jobs import Job
from dftcore.analog.study import Study
from dftcore.analog.testability.devices import SMALL_SIGNAL

_TEST = AnalogTest(name="op", analysis="op")


def small_signal_values(study: Study) -> dict[str, dict[str, float]]:
    """By device path and parameter. What a device's model does not report is left out."""
    wanted = [
        (device, name)
        for device in study.deck.devices
        if PLAIN_NAME.fullmatch(study.deck.site(device.path).primitive)
        for name in SMALL_SIGNAL.get(device.kind, ())
    ]
    values: dict[str, dict[str, float]] = {}

    def read(batches: Sequence[Sequence[tuple[Device, str]]]) -> bool:
        signals = [[f"@{device.path}[{name}]" for device, name in batch] for batch in batches]
        outcomes = study.run([Job([_TEST], waveforms=texts) for texts in signals], "operating point")
        for batch, texts, outcome in zip(batches, signals, outcomes, strict=True):
            for (device, name), text in zip(batch, texts, strict=True) if outcome.ok else ():
                values.setdefault(device.path, {})[name] = float(outcome.waveforms[_TEST.name][text][0].real)
        return all(outcome.ok for outcome in outcomes)

    if wanted and not read([wanted]):
        # One name that a model lacks fails a whole run: make sure of the circuit, then ask model by model.
        study.good([_TEST])
        by_model: dict[tuple[str | None, str], list[tuple[Device, str]]] = {}
        for device, name in wanted:
            by_model.setdefault((device.model, name), []).append((device, name))
        read(list(by_model.values()))
    return values
