"""A core's supply voltage, leakage and output resistances, from its Liberty files.

Liberty has no on-resistance, so it is worked out from how the timing tables grow with the load. The output
stage is taken as a MOS transistor after Shichman and Hodges: a constant current I while more than the
saturation voltage Vd lies across it, and a parabola below that, whose slope at the rail is 2 I / Vd. The
delay per farad and the transition time per farad are two equations for I and Vd.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from statistics import fmean

from dftcore.digital.cells.liberty import MAX_LIBERTY_BYTES
from dftcore.digital.cells.liberty_syntax import LibertyGroup, parse_groups
from dftcore.digital.netlist.model import Netlist
from dftcore.files import read_text, require_file

Resistances = tuple[float, float]
"""Pull-up and pull-down, in ohms."""

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_UNIT = re.compile(rf'\s*({_NUMBER})[\s,"]*([munpf]?)[svwf][\s"]*', re.IGNORECASE)
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_TIMING_GROUPS = ("timing", "cell_rise", "cell_fall", "rise_transition", "fall_transition")
_RESISTOR = 1e3
"""A saturation voltage, in supplies, so high that the transistor is a plain resistor."""


@dataclass(frozen=True)
class CoreElectrics:
    voltage: float | None
    """The library's nominal supply."""
    leakage: float | None
    """In amperes, of all the cells that the library has; None if it leaves one without a figure."""
    drive: Mapping[str, Resistances]
    """Of the cell that drives each output, where the library tells."""


def nominal_voltage(liberty: Sequence[Path]) -> float | None:
    """Of the first library that names one."""
    return next((library.voltage for library in _libraries(liberty) if library.voltage), None)


def core_electrics(netlist: Netlist, liberty: Sequence[Path], outputs: Iterable[str]) -> CoreElectrics:
    libraries, drivers = _libraries(liberty), netlist.drivers()
    currents = [
        (library.leakage(cell), count)
        for cell, count in Counter(instance.cell.name for instance in netlist.instances.values()).items()
        if (library := _owner(libraries, cell))
    ]
    known = [current * count for current, count in currents if current is not None]
    drive = {}
    for output in outputs:
        terminals = drivers.get(netlist.source(output), [])
        if len(terminals) == 1:
            instance, pin = terminals[0]
            if resistances := cell_drive(liberty, instance.cell.name, pin):
                drive[output] = resistances
    leakage = sum(known) if known and len(known) == len(currents) else None
    return CoreElectrics(nominal_voltage(liberty), leakage, drive)


def cell_drive(liberty: Sequence[Path], cell: str, pin: str) -> Resistances | None:
    """The on-resistances behind an output pin. Where they depend on the inputs, the highest."""
    library = _owner(_libraries(liberty), cell)
    return library.drive(cell, pin) if library else None


def _owner(libraries: Sequence[_LibraryFigures], cell: str) -> _LibraryFigures | None:
    return next((library for library in libraries if cell in library.cells), None)


def _libraries(liberty: Sequence[Path]) -> list[_LibraryFigures]:
    files = map(require_file, liberty)
    return [each for file in files for each in _read(file.resolve(), file.stat().st_mtime_ns)]


@lru_cache(maxsize=4)
def _read(path: Path, modified: int) -> list[_LibraryFigures]:
    text = read_text(path, MAX_LIBERTY_BYTES)
    groups = parse_groups(text, path, ("leakage_power", "lu_table_template", "operating_conditions"))
    return [_LibraryFigures(text, group) for group in groups.each("library")]


def _numbers(group: LibertyGroup, name: str) -> list[float]:
    return [float(text) for text in re.findall(_NUMBER, group.attributes.get(name, ""))]


def _figure(group: LibertyGroup, name: str) -> float | None:
    return next(filter(math.isfinite, _numbers(group, name)), None)


class _LibraryFigures:
    def __init__(self, text: str, group: LibertyGroup) -> None:
        self._text, self._group = text, group
        self.cells = self._named("cell")
        self._templates = self._named("lu_table_template")
        usual = self._named("operating_conditions").get(
            group.attributes.get("default_operating_conditions", "")
        )
        volts = _figure(group, "nom_voltage") or (_figure(usual, "voltage") if usual else None)
        self.voltage = volts * (self._unit("voltage_unit") or 1) if volts else None

    def _named(self, kind: str) -> dict[str, LibertyGroup]:
        return {name: group for group in self._group.each(kind) for name in group.arguments[:1]}

    def _unit(self, name: str) -> float | None:
        match = _UNIT.fullmatch(self._group.attributes.get(name, ""))
        return float(match[1]) * _PREFIXES[match[2].lower()] if match else None

    def leakage(self, name: str) -> float | None:
        power, unit = _figure(self.cells[name], "cell_leakage_power"), self._unit("leakage_power_unit")
        if power is None:
            power = _mean_leakage(self.cells[name])
        if power is None:
            power = _figure(self._group, "default_cell_leakage_power")
        return power * unit / self.voltage if power is not None and unit and self.voltage else None

    def drive(self, name: str, pin: str) -> Resistances | None:
        place, farads = self.cells[name], self._unit("capacitive_load_unit")
        (cell,) = parse_groups(self._text[place.offset : place.end], also=_TIMING_GROUPS).groups
        arcs = [
            arc
            for entry in cell.each("pin")
            if pin in entry.arguments
            for arc in entry.each("timing")
            if not arc.attributes.get("timing_type", "").startswith("three_state")
        ]
        up, down = (
            max(filter(None, (self._resistance(arc, edge) for arc in arcs)), default=None)
            for edge in ("rise", "fall")
        )
        if not (up and down and farads):
            return None
        ohms = (self._unit("time_unit") or 1e-9) / farads
        return up * ohms, down * ohms

    def _resistance(self, arc: LibertyGroup, edge: str) -> float | None:
        delay, transition = (self._slope(arc, table) for table in (f"cell_{edge}", f"{edge}_transition"))
        if delay is None:
            return None

        def left(threshold: str, default: float) -> float:
            """The share of the supply that still lies across the transistor at a threshold."""
            share = (_figure(self._group, f"{threshold}_threshold_pct_{edge}") or default) / 100
            return 1 - share if edge == "rise" else share

        middle = left("output", 50)
        end, start = sorted((left("slew_lower", 20), left("slew_upper", 80)))
        if not (0 < end < start < 1 and 0 < middle < 1):
            return None
        derate = _figure(self._group, "slew_derate_from_library") or 1
        saturation = _saturation((transition or 0) * derate / delay, middle, start, end)
        return saturation / 2 * delay / _time_to(middle, saturation)

    def _slope(self, arc: LibertyGroup, kind: str) -> float | None:
        """Time per load at the largest loads and the fastest input, where the stage is fully on."""
        table = next(arc.each(kind), None)
        template = self._templates.get("".join(table.arguments[:1])) if table else None
        if table is None or template is None:
            return None
        for axis in (1, 2):
            if template.attributes.get(f"variable_{axis}") == "total_output_net_capacitance":
                loads = _numbers(table, f"index_{axis}") or _numbers(template, f"index_{axis}")
                values = _numbers(table, "values")
                if len(loads) < 2 or not values or len(values) % len(loads) or loads[-1] <= loads[-2]:
                    return None
                times = values[:: len(values) // len(loads)] if axis == 1 else values[: len(loads)]
                slope = (times[-1] - times[-2]) / (loads[-1] - loads[-2])
                return slope if slope > 0 else None
        return None


def _mean_leakage(cell: LibertyGroup) -> float | None:
    """Summed over the supplies: each one's figure without a condition, or else the mean of its states."""
    by_supply: dict[str, dict[bool, list[float]]] = {}
    for group in cell.each("leakage_power"):
        if (value := _figure(group, "value")) is not None:
            values = by_supply.setdefault(group.attributes.get("related_pg_pin", ""), {})
            values.setdefault("when" in group.attributes, []).append(value)
    return sum(fmean(each.get(False) or each[True]) for each in by_supply.values()) if by_supply else None


def _time_to(left: float, saturation: float) -> float:
    """From the whole supply across the transistor to the share `left`, in units of C * supply / I."""
    knee = max(min(saturation, 1), left)
    if knee == left:
        return 1 - left
    return (
        1 - knee + saturation / 2 * math.log((2 * saturation - left) / left * knee / (2 * saturation - knee))
    )


def _saturation(ratio: float, middle: float, start: float, end: float) -> float:
    """The saturation voltage, in supplies, at which a transition takes `ratio` times the delay.

    Tables that show no slower tail than a constant current would give say nothing about it. The stage then
    counts as a resistor, which is the upper bound.
    """

    def ratio_at(saturation: float) -> float:
        return (_time_to(end, saturation) - _time_to(start, saturation)) / _time_to(middle, saturation)

    low, high = end, _RESISTOR
    while ratio > ratio_at(end) and high > low * (1 + 1e-6):
        trial = math.sqrt(low * high)
        low, high = (trial, high) if ratio_at(trial) < ratio else (low, trial)
    return high
