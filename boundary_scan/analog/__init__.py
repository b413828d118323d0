"""The analog test bus, modelled on IEEE 1149.4: its switches, a virtual tester, and measuring through it."""

from typing import TYPE_CHECKING

from dftcore.lazy import exports

if TYPE_CHECKING:
    from boundary_scan.analog.calibration import BusCharacteristics, characterise_bus
    from boundary_scan.analog.loading import PinLoading, pin_loading
    from boundary_scan.analog.probing import intest, probe, probe_waveform
    from boundary_scan.analog.routing import Routing
    from boundary_scan.analog.subcircuits import spice_library
    from boundary_scan.analog.switches import Switches
    from boundary_scan.analog.tester import Tester, TesterSettings
    from boundary_scan.analog.wiring import AbmSite, AnalogBus

__all__ = [
    "AbmSite",
    "AnalogBus",
    "BusCharacteristics",
    "PinLoading",
    "Routing",
    "Switches",
    "Tester",
    "TesterSettings",
    "characterise_bus",
    "intest",
    "pin_loading",
    "probe",
    "probe_waveform",
    "spice_library",
]

__getattr__ = exports(
    __name__,
    {
        "AbmSite": "wiring",
        "AnalogBus": "wiring",
        "BusCharacteristics": "calibration",
        "PinLoading": "loading",
        "Routing": "routing",
        "Switches": "switches",
        "Tester": "tester",
        "TesterSettings": "tester",
        "characterise_bus": "calibration",
        "intest": "probing",
        "pin_loading": "loading",
        "probe": "probing",
        "probe_waveform": "probing",
        "spice_library": "subcircuits",
    },
)
