"""What an ABM does to its pin in normal operation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from boundary_scan.analog.switches import Switches
from boundary_scan.analog.wiring import AbmSite, AnalogBus
from dftcore.analog import AnalogTest, Deck, Job, Measure, Simulator
from dftcore.errors import SimulationError
from dftcore.quantity import format_quantity

_LEVELS = (0.1, 0.3, 0.4, 0.5, 0.6, 0.7, 0.9)
_PROBE_AMPERES = 1e-6
_PROBE_HZ = 1e4


@dataclass(frozen=True)
class PinLoading:
    """Each figure is the worst over pin voltages from 10 % to 90 % of the supply, with the weakest switch."""

    resistance: float
    """Between the core and the pin."""
    capacitance: float
    leakage: float
    offset: float
    """Volts lost: the load's current in the switch, and the leakage in the switch and the source."""
    bandwidth: float
    """The -3 dB frequency from the core's source to the loaded pin."""
    bandwidth_without: float
    """The same with no ABM."""

    def __str__(self) -> str:
        return (
            f"{format_quantity(self.resistance, 'Ω')} in series, {format_quantity(self.capacitance, 'F')}, "
            f"leakage {format_quantity(self.leakage, 'A')}, offset {format_quantity(self.offset, 'V')}, "
            f"bandwidth {format_quantity(self.bandwidth, 'Hz')} "
            f"against {format_quantity(self.bandwidth_without, 'Hz')}"
        )


def pin_loading(
    switches: Switches,
    supply: float,
    models: Deck | None = None,
    *,
    source_resistance: float = 1e3,
    load_capacitance: float = 1e-12,
    load_current: float = 0.0,
) -> PinLoading:
    """Simulates one ABM in pattern P16 between a core that drives through `source_resistance` and a load."""
    bench = [
        f"vdft_supply dft_supply 0 {supply!r}",
        "vdft_core dft_source 0 dc 0 ac 1",
        "rdft_core dft_source dft_pin 1m",
        "idft_load dft_pin 0 0",
        "cdft_load dft_pin 0 0",
    ]
    switches = switches.model_copy(update={"resistance": switches.resistance[1:] * 2})
    bus = AnalogBus({"pin": AbmSite("dft_pin", ["rdft_core"])}, switches, vdd="dft_supply")
    base = models.definitions() if models else Deck.parse("")
    deck = bus.insert(base.with_lines(bench)).with_options({"gmin": 1e-15, "abstol": 1e-15, "reltol": 1e-6})
    loaded = {"rdft_core": source_resistance, "cdft_load": load_capacitance, "idft_load": load_current}
    drop = "v(dft_source,dft_pin)"

    def test(name: str, analysis: str, spice: str, sources: Mapping[str, float]) -> AnalogTest:
        return AnalogTest(
            name=name, analysis=analysis, measure=[Measure(name=name, spice=spice)], sources={**sources}
        )

    tests = [
        # Through a resistance large enough for picoamperes to show in double precision.
        test("leakage", "op", "i(vdft_core)", {"rdft_core": 1e3}),
        test("sourcing", "op", drop, {"idft_load": _PROBE_AMPERES}),
        test("sinking", "op", drop, {"idft_load": -_PROBE_AMPERES}),
        test("offset", "op", drop, loaded),
        test(
            "capacitance",
            f"ac lin 3 {_PROBE_HZ / 2} {_PROBE_HZ * 1.5}",
            f"find vi(dft_pin) at={_PROBE_HZ}",
            {"rdft_core": 1e6},
        ),
        test("bandwidth", "ac dec 40 1 1e12", "when vdb(dft_pin)=-3.0103", loaded),
    ]
    with Simulator(workers=1) as simulator:
        jobs = [Job(tests, values={"vdft_core": f"dc {level * supply!r} ac 1"}) for level in _LEVELS]
        outcomes = simulator.run(deck, jobs)
    for outcome in outcomes:
        if not outcome.ok or None in outcome.values.values():
            raise SimulationError(f"the ABM could not be simulated: {outcome.error or outcome.values}")
    figures = {each.name: [abs(outcome.values[each.name] or 0.0) for outcome in outcomes] for each in tests}
    return PinLoading(
        max(map(sum, zip(figures["sourcing"], figures["sinking"], strict=True))) / (2 * _PROBE_AMPERES),
        max(figures["capacitance"]) / (math.tau * _PROBE_HZ * 1e6),
        max(figures["leakage"]),
        max(figures["offset"]),
        min(figures["bandwidth"]),
        1 / (math.tau * source_resistance * load_capacitance) if load_capacitance else math.inf,
    )
