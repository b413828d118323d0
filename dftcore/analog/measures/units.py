"""The unit of a measure, as far as its text tells."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from dftcore.analog.expressions import Expression, Probe
from dftcore.analog.measures.measure import Measure

_SWEEPS = {"tran": "s", "ac": "Hz", "noise": "Hz"}
_LETTERS = {"v": "V", "i": "A", "r": "Ω"}
_VECTORS = {"time": "s", "frequency": "Hz", "onoise_total": "V", "onoise_spectrum": "V/√Hz"}
_SAME_UNIT = ("+", "-", "abs", "min", "max", "mag", "real", "imag")
_DERIVED = {
    ("V", "*", "A"): "W",
    ("A", "*", "V"): "W",
    ("V", "/", "A"): "Ω",
    ("A", "/", "V"): "S",
    ("A", "*", "s"): "C",
    ("W", "*", "s"): "J",
    ("V", "*", "s"): "V·s",
    ("V", "/", "s"): "V/s",
    ("A", "/", "s"): "A/s",
}


def measure_units(tests: Iterable[tuple[str, Iterable[Measure]]]) -> dict[str, str]:
    """By name, from pairs of an analysis and its measures. Empty for a ratio, and where it is not known."""
    known, units = dict(_VECTORS), {}
    for analysis, measures in tests:
        for measure in measures:
            units[measure.name] = known[measure.name.lower()] = _unit(measure, _swept(analysis), known)
    return units


def _swept(analysis: str) -> str:
    kind, source, *_ = [*analysis.lower().lstrip(". ").split(), "", ""]
    if kind == "dc":
        return "°C" if source == "temp" else _LETTERS.get(source[:1], "")
    return _SWEEPS.get(kind, "")


def _unit(measure: Measure, swept: str, known: Mapping[str, str]) -> str:
    function, signal = measure.reading.function, measure.reading.signal
    if function in ("when", "delay", "min_at", "max_at"):
        return swept
    if function == "frequency":
        return "Hz"
    if signal is None or function in ("thd", "phase"):
        return ""
    unit = _unit_of(signal, known)
    if function in ("integ", "deriv"):
        return _DERIVED.get((unit, "*" if function == "integ" else "/", swept), "")
    return unit


def _unit_of(expression: Expression, known: Mapping[str, str]) -> str:
    if isinstance(expression, str):
        return known.get(expression, "")
    if isinstance(expression, Probe):
        letter, part = expression.function[0], expression.function[1:]
        return "dB" if part == "db" else "" if part == "p" else _LETTERS.get(letter, "")
    if isinstance(expression, float | int):
        return ""
    if expression.name == "db":
        return "dB"
    if expression.name in _SAME_UNIT:
        units = {_unit_of(each, known) for each in expression.arguments if not isinstance(each, float)}
        return units.pop() if len(units) == 1 else ""
    if expression.name not in ("*", "/"):
        return ""
    # A constant factor may be a resistance or a change of scale, so the unit is then not known.
    left, right = (_unit_of(each, known) for each in expression.arguments)
    if (expression.arguments[0], expression.name, right) == (1, "/", "s"):
        return "Hz"
    return _DERIVED.get((left, expression.name, right), "")
