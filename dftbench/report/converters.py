"""Turns a converter's measured figures into their entry in the report."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Literal

from dftbench.report.model.converter import ConverterFigures
from dftcore.analog.converters import DynamicPerformance, Linearity

MAX_CURVE_POINTS = 1000


def converter_figures(
    name: str,
    kind: Literal["dac", "adc"],
    bits: int,
    linearity: Linearity | None = None,
    dynamic: DynamicPerformance | None = None,
) -> ConverterFigures:
    """From a static test, a sine test or both."""
    static, sine = linearity or Linearity("all codes"), dynamic or DynamicPerformance()
    return ConverterFigures(
        name=name,
        kind=kind,
        bits=bits,
        method=linearity.method if linearity else "sine",
        offset=static.offset,
        gain_error=static.gain_error,
        inl_min=static.inl_min,
        inl_max=static.inl_max,
        dnl_min=static.dnl_min,
        dnl_max=static.dnl_max,
        missing_codes=None if static.missing_codes is None else list(static.missing_codes),
        monotonic=static.monotonic,
        resolution=static.resolution,
        superposition_error=static.superposition_error,
        sinad=sine.sinad,
        enob=sine.enob,
        inl=_thinned(static.inl),
        dnl=_thinned(static.dnl),
    )


def _thinned(curve: Mapping[int, float]) -> list[tuple[int, float]]:
    """Keeps the ends, and the lowest and highest point of each run of codes, so that no spike is lost."""
    codes = sorted(curve)
    if len(codes) > MAX_CURVE_POINTS:
        length = math.ceil(len(codes) / (MAX_CURVE_POINTS // 2 - 1))
        runs = [codes[start : start + length] for start in range(0, len(codes), length)]
        extremes = {pick(run, key=curve.__getitem__) for run in runs for pick in (min, max)}
        codes = sorted({codes[0], codes[-1], *extremes})
    return [(code, curve[code]) for code in codes]
