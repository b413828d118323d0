"""A `[[converter]]` as the readings to take, and the figures that follow from them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from dftbench.chip.connected.nets import BlockNode, Connections, CoreTerminal, TerminalNames
from dftbench.chip.connection_tables import ConverterTable
from dftcore.analog import converters
from dftcore.analog.converters import DynamicPerformance, Linearity
from dftcore.analog.ngspice.protocol import Limit
from dftcore.config import Origin
from dftcore.errors import InputError

Values = Mapping[str, float | None]
MAX_READINGS = 1 << 16
# An ADC's sine stays this far inside its range, so that a small offset does not clip it.
_SINE_SHARE = 0.95
_CODE_HINT = "Write it as core.PORT, and add a [[connect]] for it."


@dataclass(frozen=True)
class Converter:
    table: ConverterTable
    block: str
    bits: int
    code: tuple[str, ...] = ()
    """A DAC's bits of the core, least significant first."""
    output: str = ""
    """A DAC's net in its block's deck."""

    @property
    def name(self) -> str:
        return self.table.name

    @cached_property
    def readings(self) -> dict[str, float]:
        """The name of each reading, with the code that a DAC gets for it or the volts that an ADC does."""
        table = self.table
        if table.is_dac:
            last = 2**self.bits - 1
            codes = {
                "all codes": lambda: range(last + 1),
                "major carries": lambda: converters.major_carries(self.bits),
                "sine": lambda: sorted({0, last, *self._sine_codes}),
            }[table.method]()
            return {f"{self.name}_{code}": code for code in codes}
        assert table.range is not None
        low, high = table.range
        if table.method == "sine":
            sine = converters.coherent_sine(table.points, table.periods)
            levels = ((low + high) / 2 + _SINE_SHARE * (high - low) / 2 * sine).tolist()
        else:
            levels = converters.adc_ramp(self.bits, low, high, table.hits, table.method == "major carries")
        return {f"{self.name}_{index}": volts for index, volts in enumerate(levels)}

    @property
    def _sine_codes(self) -> list[int]:
        sine = converters.coherent_sine(self.table.points, self.table.periods)
        return [round((1 + each) / 2 * (2**self.bits - 1)) for each in sine.tolist()]

    @property
    def limits(self) -> dict[str, Limit]:
        """Those that the table gives, by the names of `checked`."""
        table = self.table
        bounds = {key: getattr(table, key) for key in ("offset", "gain_error", "inl", "dnl")}
        limits = {key: Limit(-bound, bound) for key, bound in bounds.items() if bound is not None}
        if table.enob is not None:
            limits["enob"] = Limit(low=table.enob)
        return {f"{self.name} {key}": limit for key, limit in limits.items()}

    def checked(self, values: Values) -> dict[str, float | None]:
        """The figures that have limits; none until all the readings are there. INL and DNL are the worst."""
        if not (self.limits and (figures := self.figures(values))):
            return {}
        if isinstance(figures, DynamicPerformance):
            found = {"enob": figures.enob}
        else:
            found = {"offset": figures.offset, "gain_error": figures.gain_error}
            found |= {
                "inl": _worst(figures.inl_min, figures.inl_max),
                "dnl": _worst(figures.dnl_min, figures.dnl_max),
            }
        return {name: found[name.rpartition(" ")[2]] for name in self.limits}

    def figures(self, values: Values) -> Linearity | DynamicPerformance | None:
        if not self.readings.keys() <= values.keys():
            return None
        return self._of_dac(values) if self.table.is_dac else self._of_adc(values)

    def _of_dac(self, values: Values) -> Linearity | DynamicPerformance:
        levels, ends = {int(code): values[name] for name, code in self.readings.items()}, self.table.range
        share = 1 - 2.0**-self.bits
        if self.table.method != "sine":
            ideal = ends and (ends[0], ends[0] + share * (ends[1] - ends[0]))
            return converters.dac_linearity(self.bits, levels, ideal)
        known = {code: level for code, level in levels.items() if level is not None}
        if len(known) < len(levels):
            return DynamicPerformance()
        whole = abs(ends[1] - ends[0]) if ends else abs(known[max(known)] - known[0]) / share
        samples = [known[code] for code in self._sine_codes]
        return (
            converters.dynamic_figures(samples, self.table.periods, whole) if whole else DynamicPerformance()
        )

    def _of_adc(self, values: Values) -> Linearity | DynamicPerformance:
        read = (values[name] for name in self.readings)
        codes = [
            round(each) if each is not None and 0 <= round(each) < 2**self.bits else None for each in read
        ]
        if self.table.method == "sine":
            samples = [math.nan if code is None else code for code in codes]
            return converters.dynamic_figures(samples, self.table.periods, 2**self.bits)
        return converters.adc_linearity(self.bits, list(self.readings.values()), codes, self.table.range)


def _worst(low: float | None, high: float | None) -> float | None:
    return None if low is None or high is None else max(low, high, key=abs)


def read_dac(
    table: ConverterTable, names: TerminalNames, connections: Connections, origin: Origin
) -> Converter:
    with origin.blame("code"):
        terminals = names.bits(table.code)[::-1]
        code = tuple(each.bit for each in terminals if isinstance(each, CoreTerminal))
        drivers = [net.driver for net in connections.nets]
        for terminal in terminals:
            if terminal not in drivers:
                raise InputError(f"'{terminal}' is no bit of the core that drives a block", hint=_CODE_HINT)
        if len(set(code)) < len(code) or len(code) > converters.MAX_BITS:
            raise InputError(f"a code has up to {converters.MAX_BITS} bits, all different")
    with origin.blame("output"):
        output, *others = names.bits([table.output or ""])
        if others or not isinstance(output, BlockNode):
            raise InputError("this is not one node of a block", hint="Write it as BLOCK.PORT.")
    return _bounded(Converter(table, output.block, len(code), code, output.net), origin)


def read_adc(table: ConverterTable, block: str, origin: Origin) -> Converter:
    return _bounded(Converter(table, block, table.bits or 0), origin)


def _bounded(converter: Converter, origin: Origin) -> Converter:
    table = converter.table
    if table.method == "all codes" and 2**converter.bits * (1 if table.is_dac else table.hits) > MAX_READINGS:
        cause = f"all the codes would take more than {MAX_READINGS:,} readings"
        raise origin.error(["method"], cause, 'Use "major carries".')
    return converter
