"""The static and dynamic figures of a DAC or an ADC, from its readings.

INL and DNL are taken against the line through the end points; a best-fit line would give other figures.
A figure that the readings do not determine is None.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dftcore.errors import InputError

LinearityMethod = Literal["all codes", "major carries"]

MAX_BITS = 20
LAST_HARMONIC = 10
_ROUNDING = 1e-9
"""A difference below this share of the values is the solver's rounding."""
_DEAD_SWING = 1e-3
"""An output that moves by less than this many ideal LSB over all codes is taken as flat."""
_GAP_STEPS = 1.5
"""Readings that are more than this many steps apart belong to different stretches of a ramp."""
_COARSEST_FOR_MISSING = 0.6
"""In LSB. With fewer than about two steps a code, a ramp also skips codes that are there."""


@dataclass(frozen=True)
class Linearity:
    """A converter's static figures, in LSB."""

    method: LinearityMethod
    """With `major carries`, a DAC's other codes follow by superposition, and an ADC's are left out."""
    lsb: float | None = None
    """The slope of the end-point line, in the readings' unit. It is negative for an inverting converter."""
    offset: float | None = None
    """The first level or transition less its ideal value, in ideal LSB."""
    gain_error: float | None = None
    """The distance from the first to the last one less its ideal value, in ideal LSB."""
    inl: Mapping[int, float] = field(default_factory=dict)
    """By code: how far its level, or the transition into it, lies from the end-point line."""
    dnl: Mapping[int, float] = field(default_factory=dict)
    """By code k: the step from k to k + 1 of a DAC, or the width of k in an ADC, less one LSB."""
    inl_min: float | None = None
    inl_max: float | None = None
    dnl_min: float | None = None
    dnl_max: float | None = None
    monotonic: bool | None = None
    """Whether it never turns back. None for a converter that does not move at all."""
    superposition_error: float | None = None
    """For a DAC's major carries: by how much, at worst, the measured bits fail to add up."""
    transitions: Mapping[int, float] = field(default_factory=dict)
    """For an ADC, by code k: the input at which it passes from k - 1 to k, where the ramp found it."""
    missing_codes: Sequence[int] | None = None
    """For an ADC: the codes that the ramp passed over without reading them."""
    resolution: float | None = None
    """For an ADC: the ramp's step. INL and DNL can be wrong by as much."""


@dataclass(frozen=True)
class DynamicPerformance:
    """A converter's figures on a sine. The ratios are in dB."""

    amplitude: float | None = None
    """The peak of the fundamental, in the samples' unit."""
    sinad: float | None = None
    """The signal over all else but DC."""
    enob: float | None = None
    """In bits, corrected to a full-scale sine."""
    snr: float | None = None
    """The signal over all else but DC and the harmonics."""
    thd: float | None = None
    """The harmonics up to `LAST_HARMONIC` over the signal, so usually negative."""
    sfdr: float | None = None
    """The signal over the largest spur."""


def major_carries(bits: int) -> list[int]:
    """The codes on both sides of each major carry, with zero and full scale."""
    _check_bits(bits)
    return sorted({code for bit in range(bits) for code in (2**bit - 1, 2**bit)} | {2**bits - 1})


def dac_linearity(
    bits: int, levels: Mapping[int, float | None], ideal: tuple[float, float] | None = None
) -> Linearity:
    """From the output at every code, or at least at `major_carries(bits)`.

    `ideal` is the output that the first and the last code should give. If a level is None or not finite,
    as after a simulation without an answer, nothing is determined.
    """
    carries, last = major_carries(bits), 2**bits - 1
    _check_codes(bits, list(levels))
    if absent := [code for code in carries if code not in levels]:
        raise InputError(f"the DAC's output at code {absent[0]} is not given", hint="Give the major carries.")
    ideal_lsb = _span(ideal) / last if ideal else None
    result = Linearity("all codes" if len(levels) > last else "major carries")
    known = {code: level for code, level in levels.items() if level is not None and math.isfinite(level)}
    if len(known) < len(levels):
        return result
    span = known[last] - known[0]
    if ideal and ideal_lsb:
        result = replace(result, offset=(known[0] - ideal[0]) / ideal_lsb, gain_error=span / ideal_lsb - last)
    curve, mismatch = _superposed(bits, known)
    noise = max(_ROUNDING * float(np.abs(curve).max()), _DEAD_SWING * abs(ideal_lsb or 0))
    if abs(span) <= noise:
        # There is no end-point line. An output that moves in between has to turn back.
        return replace(result, monotonic=False if np.ptp(curve) > noise else None)
    result = _with_extremes(_against_end_points(result, dict(enumerate(curve.tolist())), 0, last))
    return replace(
        result,
        monotonic=min(result.dnl.values()) >= -1 - _ROUNDING * last,
        superposition_error=mismatch * last / abs(span) if result.method == "major carries" else None,
    )


def _superposed(bits: int, levels: Mapping[int, float]) -> tuple[NDArray[np.float64], float]:
    """The level of every code, and the largest amount by which the measured bits do not add up.

    With a bit set, the lower bits repeat their curve. Its far end was measured too, so any difference there
    is spread along it: the curve then passes through every measured level, and gains no false step.
    """
    curve, mismatch = np.array([levels[0], levels[1]], float), 0.0
    for bit in range(1, bits):
        upper = curve - curve[0] + levels[2**bit]
        error = levels[2 ** (bit + 1) - 1] - float(upper[-1])
        curve = np.concatenate([curve, upper + np.linspace(0, error, len(upper))])
        mismatch = max(mismatch, abs(error))
    curve[list(levels)] = list(levels.values())
    return curve, mismatch


def adc_ramp(
    bits: int, low: float, high: float, hits: int = 4, carries_only: bool = False, margin: int = 2
) -> list[float]:
    """The inputs of a stepped ramp with `hits` steps a code, for an ADC whose range is `low` to `high`.

    It reaches `margin` LSB past the first and the last ideal transition. With `carries_only`, it stays
    within `margin` LSB of the ideal transitions into `major_carries(bits)`, and finds only those whose
    error, offset included, is smaller.
    """
    _check_bits(bits)
    if hits < 1 or margin < 1:
        raise InputError(
            f"a ramp needs at least one hit a code and one LSB of margin, not {hits} and {margin}"
        )
    last = 2**bits - 1
    # The two transitions of the code below a carry give its width.
    centres = major_carries(bits)[1:] if carries_only else range(1, last + 1)
    codes = sorted({code for centre in centres for code in range(centre - margin, centre + margin)})
    lsb = _span((low, high)) / 2**bits
    # Half a step off, so that no input lies on an ideal transition.
    return [low + (code + (hit + 0.5) / hits) * lsb for code in codes for hit in range(hits)]


def adc_linearity(
    bits: int, inputs: Sequence[float], codes: Sequence[int | None], ideal: tuple[float, float] | None = None
) -> Linearity:
    """From the code read at each input of a ramp with even steps, which may leave stretches out.

    A code of None is a conversion without an answer. `ideal` is the input range, from the end that gives code
    0: the ideal ADC passes to code k at k / 2**bits of it, so one that rounds has an offset of -0.5 LSB.

    INL and DNL need the first and the last transition. Their extremes also need every code that the method
    promises, since a code that was not found is likely to be the worst.
    """
    _check_bits(bits)
    if len(inputs) != len(codes):
        raise InputError(f"there are {len(codes)} codes for {len(inputs)} inputs")
    steps = np.diff(np.unique(inputs))
    if not len(steps) or not np.isfinite(steps).all():
        raise InputError("a ramp needs at least two different inputs, all of them finite")
    step, last = float(statistics.median_low(steps.tolist())), 2**bits - 1
    is_whole = steps.max() <= _GAP_STEPS * step
    ideal_lsb = _span(ideal) / 2**bits if ideal else None
    result = Linearity("all codes" if is_whole else "major carries")
    readings = sorted((at, code) for at, code in zip(inputs, codes, strict=True) if code is not None)
    read = {code for _, code in readings}
    _check_codes(bits, list(read))
    if len(read) < 2:
        return replace(result, resolution=step / abs(ideal_lsb) if ideal_lsb else None)

    applied, answers = (np.array(column, float) for column in zip(*readings, strict=True))
    sign = 1 if np.dot(applied - applied.mean(), answers) >= 0 else -1
    found = {code: sign * at for code, at in _transitions(sign * applied, answers, step).items()}
    result = _against_end_points(replace(result, transitions=found), found, 1, last)
    if ideal and ideal_lsb and 1 in found:
        result = replace(result, offset=(found[1] - ideal[0]) / ideal_lsb - 1)
        if last in found and last > 1:
            result = replace(result, gain_error=(found[last] - found[1]) / ideal_lsb - (last - 1))

    promised = range(1, last) if is_whole else [2**bit - 1 for bit in range(1, bits)]
    is_complete = bool(result.dnl) and all(code in result.dnl for code in promised)
    width = _mean_width(found) or ideal_lsb
    resolution = step / abs(width) if width else None
    skipped = [code for code in found if code + 1 in found and code not in read]
    is_fine = resolution is not None and resolution <= _COARSEST_FOR_MISSING
    turns_back = _turns_back(sign * applied, answers)
    return replace(
        _with_extremes(result) if is_complete else result,
        missing_codes=skipped if (is_fine if skipped else is_complete) else None,
        monotonic=not turns_back if turns_back or is_complete else None,
        resolution=resolution,
    )


def _transitions(inputs: NDArray[np.float64], codes: NDArray[np.float64], step: float) -> dict[int, float]:
    """Of a rising converter. As in a histogram test, the transition to a code comes after as many readings as
    gave a lower one, which averages noise out. One that may lie where the ramp has a gap is left out."""
    order = np.lexsort((codes, inputs))
    inputs, codes = inputs[order], codes[order]
    stretch = np.concatenate([[0], np.cumsum(np.diff(inputs) > _GAP_STEPS * step)])
    wanted = np.arange(int(codes.min()) + 1, int(codes.max()) + 1)
    first_above = np.searchsorted(np.maximum.accumulate(codes), wanted)
    last_below = np.searchsorted(np.minimum.accumulate(codes[::-1])[::-1], wanted) - 1
    wanted = wanted[stretch[first_above] == stretch[last_below]]
    below = np.searchsorted(np.sort(codes), wanted)
    return dict(zip(wanted.tolist(), ((inputs[below - 1] + inputs[below]) / 2).tolist(), strict=True))


def _turns_back(inputs: NDArray[np.float64], codes: NDArray[np.float64]) -> bool:
    """Readings at the same input are averaged first."""
    _, place, counts = np.unique(inputs, return_inverse=True, return_counts=True)
    return bool((np.diff(np.bincount(place, codes) / counts) < 0).any())


def _mean_width(transitions: Mapping[int, float]) -> float | None:
    if len(transitions) < 2:
        return None
    first, last = min(transitions), max(transitions)
    return (transitions[last] - transitions[first]) / (last - first)


def _against_end_points(result: Linearity, values: Mapping[int, float], first: int, last: int) -> Linearity:
    if first not in values or last not in values or values[first] == values[last]:
        return result
    lsb = (values[last] - values[first]) / (last - first)
    inl = {code: (value - values[first]) / lsb - (code - first) for code, value in values.items()}
    dnl = {code: (values[code + 1] - value) / lsb - 1 for code, value in values.items() if code + 1 in values}
    return replace(result, lsb=lsb, inl=inl, dnl=dnl)


def _with_extremes(result: Linearity) -> Linearity:
    inl, dnl = result.inl.values(), result.dnl.values()
    return replace(result, inl_min=min(inl), inl_max=max(inl), dnl_min=min(dnl), dnl_max=max(dnl))


def coherent_sine(points: int, periods: int) -> NDArray[np.float64]:
    """A sine from -1 to 1 whose samples all differ in phase, and whose spectrum needs no window."""
    _check_coherent(points, periods)
    return np.sin(2 * np.pi * (periods * np.arange(points) % points) / points)


def dynamic_figures(samples: ArrayLike, periods: int, full_scale: float) -> DynamicPerformance:
    """From a converter's answer to `coherent_sine(len(samples), periods)`.

    `full_scale` is its whole range, peak to peak, in the samples' unit: 2**bits for an ADC's codes.
    """
    values = np.asarray(samples, float)
    points = len(values)
    _check_coherent(points, periods)
    if not full_scale > 0:
        raise InputError(f"the full scale has to be above 0, not {full_scale:g}")
    if not np.isfinite(values).all():
        return DynamicPerformance()
    power = 2 * np.abs(np.fft.rfft(values) / points) ** 2
    if points % 2 == 0:
        # The bin at half the sampling rate has no mirror image.
        power[-1] /= 2
    tone = _folded(periods, points)
    signal = float(power[tone])
    amplitude = math.sqrt(2 * signal)
    if amplitude <= _ROUNDING * np.abs(values).max():
        return DynamicPerformance(amplitude=0.0)
    power[[0, tone]] = 0
    harmonics = sorted({_folded(order * periods, points) for order in range(2, LAST_HARMONIC + 1)})
    sinad = _decibels(signal, power.sum())
    below_full_scale = 20 * math.log10(full_scale / (2 * amplitude))
    return DynamicPerformance(
        amplitude=amplitude,
        sinad=sinad,
        enob=None if sinad is None else (sinad + below_full_scale - 1.76) / 6.02,
        snr=_decibels(signal, np.delete(power, harmonics).sum()),
        thd=_decibels(power[harmonics].sum(), signal),
        sfdr=_decibels(signal, power.max()),
    )


def _folded(periods: int, points: int) -> int:
    """The bin in the first Nyquist zone at which a tone appears."""
    return min(periods % points, -periods % points)


def _decibels(power: float, reference: float) -> float | None:
    return 10 * math.log10(power / reference) if power > 0 and reference > 0 else None


def _check_coherent(points: int, periods: int) -> None:
    if points < 4 or periods < 1:
        raise InputError(f"a sine test needs at least 4 points and 1 period, not {points} and {periods}")
    if (factor := math.gcd(points, periods)) > 1:
        other = next(each for each in range(periods, periods + points) if math.gcd(points, each) == 1)
        cause = f"{periods} periods and {points} points share the factor {factor}, so samples would repeat"
        raise InputError(cause, hint=f"Take {other} periods.")


def _check_bits(bits: int) -> None:
    if not 1 <= bits <= MAX_BITS:
        raise InputError(f"a converter can have 1 to {MAX_BITS} bits, not {bits}")


def _check_codes(bits: int, codes: Sequence[int]) -> None:
    if wrong := [code for code in codes if not 0 <= code < 2**bits]:
        raise InputError(f"{wrong[0]} is not a code of {bits} bits")


def _span(ends: tuple[float, float]) -> float:
    span = ends[1] - ends[0]
    if span == 0 or not math.isfinite(span):
        raise InputError(f"a converter's range needs two different ends, not {ends[0]:g} and {ends[1]:g}")
    return span
