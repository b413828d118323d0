"""The figures of a DAC or an ADC."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from dftbench.report.model.base import MaybeNumber, ReportPart


class ConverterFigures(ReportPart):
    """A converter of the good chip. INL and DNL are taken against the line through the end points, and a
    figure that the test does not determine is null."""

    name: str
    """The name of the converter's test."""
    kind: Literal["dac", "adc"]
    """Which way it converts."""
    bits: int = Field(ge=1, le=64)
    """Its resolution, in bits."""
    method: Literal["all codes", "major carries", "sine"]
    """With `major carries`, a DAC's other codes follow by superposition, and an ADC's are left out."""
    offset: MaybeNumber = None
    """The first level or transition less its ideal value, in LSB."""
    gain_error: MaybeNumber = None
    """The distance from the first to the last one less its ideal value, in LSB."""
    inl_min: MaybeNumber = None
    """The lowest integral nonlinearity, in LSB."""
    inl_max: MaybeNumber = None
    """The highest integral nonlinearity, in LSB."""
    dnl_min: MaybeNumber = None
    """The lowest differential nonlinearity, in LSB."""
    dnl_max: MaybeNumber = None
    """The highest differential nonlinearity, in LSB."""
    missing_codes: list[int] | None = None
    """The codes that an ADC's ramp passed over without reading them."""
    monotonic: bool | None = None
    """Whether the transfer curve never turns back."""
    resolution: MaybeNumber = None
    """The step of an ADC's ramp, in LSB. INL and DNL can be wrong by as much."""
    superposition_error: MaybeNumber = None
    """For a DAC's major carries, by how much its bits fail to add up at worst, in LSB."""
    sinad: MaybeNumber = None
    """The ratio of a sine to noise and distortion, in dB."""
    enob: MaybeNumber = None
    """The effective number of bits, corrected to a full-scale sine."""
    inl: list[tuple[int, float]] = Field(default_factory=list)
    """Pairs of a code and its INL in LSB. A long curve is thinned, and keeps its extremes."""
    dnl: list[tuple[int, float]] = Field(default_factory=list)
    """The same for DNL. A DAC's DNL at code k is that of the step from k to k + 1."""
