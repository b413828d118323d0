"""An analysis as the user wrote it, and as the command that ngspice gets."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from dftcore.analog.deck.cards import Card, split_words
from dftcore.analog.expressions import parse_expression, parse_number
from dftcore.errors import InputError, suggest

MAX_POINTS = 100_000_000
FORMS = {
    "op": "op",
    "dc": "dc SOURCE START STOP STEP",
    "ac": "ac dec|oct|lin POINTS START STOP",
    "tran": "tran STEP STOP [START [MAX_STEP]] [uic]",
    "noise": "noise v(OUT) SOURCE dec|oct|lin POINTS START STOP",
}
_SPACINGS = ("dec", "oct", "lin")
_DEFAULT_STEPS = 1000
PLAIN_NAME = re.compile(r"[\w.#/+-]+", re.ASCII)
"""Names that mean nothing to ngspice's command language."""


@dataclass(frozen=True)
class Analysis:
    kind: str
    numbers: tuple[float, ...] = ()
    sources: tuple[str, ...] = ()
    spacing: str = ""
    output: tuple[str, ...] = ()
    uic: bool = False

    @property
    def command(self) -> str:
        numbers = [f"{number:.15g}" for number in self.numbers]
        if self.kind == "dc":
            sweeps = ([source, *numbers[3 * i : 3 * i + 3]] for i, source in enumerate(self.sources))
            return " ".join(["dc", *(word for sweep in sweeps for word in sweep)])
        output = [f"v({','.join(self.output)})"] if self.output else []
        words = [self.kind, *output, *self.sources, self.spacing, *numbers, "uic" if self.uic else ""]
        return " ".join(filter(None, words))

    @property
    def points(self) -> float:
        """About how many points it takes at least."""
        if self.kind == "tran":
            step, stop, _, longest = (*self.numbers, 0, 0)[:4]
            return stop / (longest or min(step, stop / 50))
        if self.kind == "dc":
            sweeps = zip(self.numbers[::3], self.numbers[1::3], self.numbers[2::3], strict=True)
            return math.prod((stop - start) / step + 1 for start, stop, step in sweeps)
        if self.kind == "op":
            return 1
        count, start, stop = self.numbers
        if self.spacing == "lin":
            return count
        return count * (math.log10 if self.spacing == "dec" else math.log2)(stop / start) + 1

    def finer(self, factor: float) -> Analysis:
        """A transient analysis with its longest step divided by `factor`."""
        step, stop, start = (*self.numbers, 0)[:3]
        return replace(self, numbers=(step / factor, stop, start, stop / self.points / factor))


def analysis_kind(text: str) -> str:
    kind = next(iter(text.lower().split()), "").removeprefix(".")
    if kind not in FORMS:
        raise InputError(f"'{kind[:40]}' is not an analysis", hint=suggest(kind, FORMS))
    return kind


def parse_analysis(text: str, value_of: Callable[[str], float | None] = parse_number) -> Analysis:
    """`value_of` works out the numbers, which may be expressions of the deck's parameters."""
    kind = analysis_kind(text)
    words = split_words(Card(text).text)[1:]

    def wrong(cause: str) -> InputError:
        return InputError(f"cannot read '{text[:80]}': {cause}", hint=f"Write {FORMS[kind]}.")

    def numbers(texts: list[str], *counts: int) -> tuple[float, ...]:
        if len(texts) not in counts:
            raise wrong("it has too few or too many values")
        values = [value_of(each.rpartition("=")[2]) for each in texts]
        for each, value in zip(texts, values, strict=True):
            if value is None or not math.isfinite(value):
                raise wrong(f"'{each}' is not a number or a defined parameter")
        return tuple(value or 0.0 for value in values)

    if kind == "op":
        return Analysis(kind)
    if kind == "tran":
        # LTspice's `startup` ramps the sources from zero, which is nearest to `uic`.
        flags = [word for word in words if word in ("uic", "startup")]
        values = numbers([word for word in words if word not in flags], 1, 2, 3, 4)
        step, stop, *rest = (0, *values) if len(values) == 1 else values
        if stop <= 0 or min(values) < 0 or (rest and rest[0] >= stop):
            raise wrong("the times must be positive, and the start before the stop")
        analysis = Analysis(kind, (step or stop / _DEFAULT_STEPS, stop, *rest), uic=bool(flags))
    elif kind == "dc":
        words = [word for word in words if word != "lin"]
        values = numbers([word for i, word in enumerate(words) if i % 4], 3, 6)
        if len(words) % 4 or any(step == 0 or (b - a) / step < 0 for a, b, step in (values[:3], values[-3:])):
            raise wrong("its step does not lead from the start to the stop")
        analysis = Analysis(kind, values, tuple(words[::4]))
    else:
        analysis = Analysis(kind)
        if kind == "noise":
            output = (
                re.fullmatch(r"v\(([^(),]+)(?:,([^(),]+))?\)", words[0].replace(" ", "")) if words else None
            )
            if output is None:
                raise wrong("it names no output")
            analysis = Analysis(kind, sources=tuple(words[1:2]), output=tuple(filter(None, output.groups())))
            words = words[2:6]
        if not words or words[0] not in _SPACINGS:
            raise wrong("it needs dec, oct or lin")
        count, start, stop = numbers(words[1:], 3)
        if count < 1 or not 0 <= start <= stop or (start == 0 and words[0] != "lin"):
            raise wrong("it needs at least one point, and frequencies that rise from above zero")
        analysis = replace(analysis, numbers=(round(count), start, stop), spacing=words[0])
        # ngspice 39 takes a single point for `lin 2`, and has no step for a narrow logarithmic sweep.
        is_short = analysis.points == 2 if words[0] == "lin" else analysis.points < 2
        if start == stop or is_short:
            analysis = replace(analysis, numbers=(1 if start == stop else 3, start, stop), spacing="lin")
    if not analysis.points <= MAX_POINTS:
        raise wrong(f"it has more than {MAX_POINTS:,} points")
    return analysis


def check_analysis(text: str) -> None:
    """As much as can be checked without the deck's parameters."""
    unknown = []

    def value_of(word: str) -> float | None:
        if (number := parse_number(word)) is None:
            parse_expression(word)
            unknown.append(word)
        return number

    try:
        parse_analysis(text, value_of)
    except InputError:
        if not unknown:
            raise
