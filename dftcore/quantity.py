"""Values as engineers type them: `4k7`, `10 µF`, `1meg`, `2.5 MHz`, `5 %`.

Not for SPICE decks, where `M` is milli and any letters may follow a number.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence

from dftcore.errors import InputError

_EXPONENTS = {"f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "k": 3, "meg": 6, "g": 9, "t": 12}
_VALUE = re.compile(
    r"(?P<number>[+-]?(?:\d+\.?\d*|\.\d+))(?:e(?P<exponent>[+-]?\d{1,3}))?\s*"
    r"(?:(?P<prefix>meg|[fpnuμmkgtr])(?P<fraction>\d*))?\s*(?P<unit>ohms?|Ω|hz|sec|[vafhsw%]|db|°c)?",
    re.IGNORECASE | re.ASCII,
)
_PREFIXES = {-15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T"}


def parse_quantity(value: str | float) -> float:
    """The value in base units. A bare `M` or `F` is refused: SPICE and SI read them differently."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise InputError(f"{value!r} is not a number")
    try:
        number = _parse_text(value) if isinstance(value, str) else float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{value!r} is not a finite number")
    return number


def _parse_text(value: str) -> float:
    match = _VALUE.fullmatch(unicodedata.normalize("NFKC", value).replace("−", "-").strip())
    if match is None or (match["fraction"] and ("." in match["number"] or match["exponent"])):
        hint = "Write it like 4.7e3, 4k7, 10 uF or 1meg, with a point for decimals."
        raise InputError(f"'{value}' is not a value", hint=hint)
    number, prefix, unit = match["number"], match["prefix"] or "", (match["unit"] or "").lower()
    if match["fraction"]:
        number += "." + match["fraction"]
    if prefix == "M" and not unit and not match["fraction"]:
        raise InputError(f"'{value}' could be mega or milli", hint=f"Write {number}meg or {number}m.")
    if prefix == "F" and not unit:
        raise InputError(f"'{value}' could be farads or femto", hint=f"Write {number} or {number}f.")
    if prefix == "M" and unit in ("s", "sec", "v", "a", "f", "h", "w"):
        hint = f"Write {number}meg or {number}m."
        raise InputError(f"'{value}' could be mega or milli", hint=hint)
    if prefix == "m" and match["unit"] == "hz":
        raise InputError(f"'{value}' could be mega or milli", hint=f"Write {number} MHz or {number} mHz.")
    exponent = 6 if prefix == "M" else _EXPONENTS.get(prefix.lower(), 0)
    # Through text, so that `4k7` and `4700` are the same float.
    return float(f"{number}e{exponent + int(match['exponent'] or 0) - 2 * (unit == '%')}")


def format_quantity(value: float, unit: str = "", digits: int = 3) -> str:
    """`4700.0` as `4.7 kΩ`."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g} {unit}".strip()
    value = float(f"{value:.{digits}g}")
    exponent = min(max(3 * math.floor(math.log10(abs(value)) / 3), -15), 12)
    return f"{value / 10**exponent:.{max(digits, 3)}g} {_PREFIXES[exponent]}{unit}".strip()


def format_readings(values: Sequence[float | None], unit: str = "", digits: int = 4) -> list[str]:
    """Values that are read side by side, each with the digits that it takes to tell them apart.

    Decibels, degrees and plain numbers of an ordinary size get no prefix. None is empty.
    """

    def written(value: float | None, digits: int) -> str:
        if value is None:
            return ""
        if unit in ("dB", "°C", "LSB", "bit") or (not unit and 1e-3 <= abs(value) < 1e4):
            return f"{value:.{digits}g} {unit}".strip()
        return format_quantity(value, unit, digits)

    for more in range(digits, digits + 4):
        texts = [written(value, more) for value in values]
        if len(set(texts)) == len(set(values)):
            return texts
    return [written(value, digits) for value in values]


def format_limits(low: str, high: str) -> str:
    """From two readings, of which an empty one is an open end."""
    return f"{low} to {high}" if low and high else f"at least {low}" if low else f"at most {high}"
