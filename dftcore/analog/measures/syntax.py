"""The text of a measure: SPICE's `.meas` language, with a few functions more."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from dftcore.analog.deck.cards import Card, split_words
from dftcore.analog.expressions import (
    SCALAR_FUNCTIONS,
    Call,
    Expression,
    Probe,
    called_functions,
    parameter_dialect,
    parse_expression,
    walk,
)
from dftcore.errors import InputError, suggest

REDUCTIONS = ("vecmax", "vecmin", "mean", "length", "element")
"""Functions that make one value of a whole waveform."""
FUNCTIONS = (
    *SCALAR_FUNCTIONS,
    *REDUCTIONS,
    "mag",
    "ph",
    "phase",
    "cph",
    "real",
    "imag",
    "deg",
    "deriv",
    "unwrap",
    "integral",
    "j",
)
OF_POINTS = ("avg", "min", "max", "pp", "min_at", "max_at")
"""The measures that ngspice takes from the simulated points alone."""
INTEGRALS = ("rms", "integ")
SWEEP = "dc_sweep"
PLOT_VECTORS = {
    "dc": (SWEEP,),
    "tran": ("time",),
    "ac": ("frequency",),
    "noise": ("frequency", "onoise_spectrum", "inoise_spectrum", "onoise_total", "inoise_total"),
}
"""The signals that each kind of analysis gives besides the circuit's."""

_WINDOW = ("from", "to")
_EDGES = ("rise", "fall", "cross")
# These need their `=`, so that a measure or a parameter may have such a name.
_SWITCHES = ("initial", "simpson", "interpolate")
_EVENT_KEYS = (*_EDGES, "td", "val", "at", "initial", *_WINDOW)
_KEYS = {
    "supply": _WINDOW,
    **dict.fromkeys(INTEGRALS, (*_WINDOW, "simpson")),
    **dict.fromkeys(OF_POINTS, (*_WINDOW, "interpolate")),
    "frequency": (*_WINDOW, "val", "hysteresis"),
    "thd": ("freq", "harmonics", "periods", "to"),
    "amplitude": ("freq", "periods", "to"),
    "phase": ("freq", "periods", "to"),
}
_ALIASES = {"integral": "integ", "derivative": "deriv", "mean": "avg"}
SETTING_KEYS = {*_EVENT_KEYS, *(key for keys in _KEYS.values() for key in keys)}
KEYWORDS = {"find", "when", "trig", "targ", "deriv", *_KEYS, *_ALIASES} - {"frequency", "phase", "amplitude"}
"""The words of a `.meas` line that are never signals."""
Settings = tuple[tuple[str, Expression], ...]


@dataclass(frozen=True)
class Event:
    """A place on the sweep: given by `at`, or where `signal` crosses zero."""

    signal: Expression | None
    settings: Settings


@dataclass(frozen=True)
class Reading:
    """A function of a signal. `value` is a plain expression, and `delay` is `trig ... targ`."""

    function: str
    signal: Expression | None = None
    settings: Settings = ()
    events: tuple[Event, ...] = ()

    def trees(self) -> Iterator[Expression]:
        for part in (self, *self.events):
            assert isinstance(part, Reading | Event)
            if part.signal is not None:
                yield part.signal
            yield from (value for _, value in part.settings)

    @functools.cached_property
    def probes(self) -> tuple[Probe, ...]:
        found = (node for tree in self.trees() for node in walk(tree) if isinstance(node, Probe))
        return tuple(dict.fromkeys(found))

    @functools.cached_property
    def needs_whole_sweep(self) -> bool:
        """It would change if the run were cut short, wherever it reads."""
        return any(called_functions(tree).intersection((*REDUCTIONS, "deriv")) for tree in self.trees())

    @functools.cached_property
    def is_waveform(self) -> bool:
        """Outside any reduction, its signal reads the sweep."""
        return self.signal is not None and _reads_the_sweep(self.signal)

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(node for tree in self.trees() for node in walk(tree) if isinstance(node, str))
        )


def _reads_the_sweep(tree: Expression) -> bool:
    if isinstance(tree, Call):
        return tree.name not in REDUCTIONS and any(map(_reads_the_sweep, tree.arguments))
    return isinstance(tree, Probe) or (isinstance(tree, str) and (tree.endswith("spectrum") or tree == SWEEP))


def _clause(words: list[str], allowed: tuple[str, ...]) -> tuple[str, Settings]:
    """The text before the first key, and the keys; LTspice leaves out their `=`."""
    pairs: list[list[str]] = [["", ""]]
    for word in words:
        key, _, value = word.partition("=")
        if (key in SETTING_KEYS and (value or key not in _SWITCHES)) or (
            len(pairs) > 1 and re.fullmatch(r"\w+=.*", word)
        ):
            if key not in allowed:
                raise InputError(f"'{key}' does not belong here", hint=suggest(key, allowed))
            pairs.append([key, value])
        else:
            pairs[-1][1] += " " + word
    settings = tuple(
        (key, -1.0 if key in _EDGES and value.strip() == "last" else parse_expression(value.strip()))
        for key, value in pairs[1:]
    )
    return pairs[0][1].strip(), settings


def _event(words: list[str]) -> Event:
    text, settings = _clause(words, _EVENT_KEYS)
    given = dict(settings)
    if "at" in given and not text:
        return Event(None, settings)
    left, *right = re.split(r"(?<![<>=!])=(?!=)", text, maxsplit=1)
    if not right and "val" not in given:
        raise InputError("it does not say when", hint="Write at=1m, or when v(out)=0.5 rise=1.")
    level = parse_expression(right[0]) if right else given["val"]
    return Event(Call("-", (parse_expression(left), level)), settings)


def _reading(text: str) -> Reading:
    first, *words = split_words(Card(text).text) or [""]
    first = _ALIASES.get(first, first)
    if first in _KEYS and words:
        signal, settings = _clause(words, _KEYS[first])
        if "freq" in _KEYS[first] and "freq" not in dict(settings):
            raise InputError(f"{first} needs freq=, the frequency of the stimulus")
        if first == "supply":
            return Reading("avg", Call("-", (0.0, Probe("i", (signal,)))), settings)
        return Reading(first, parse_expression(signal), settings)
    if first == "when":
        return Reading("when", events=(_event(words),))
    if first == "trig":
        if "targ" not in words:
            raise InputError("trig needs a targ")
        target = words.index("targ")
        return Reading("delay", events=(_event(words[:target]), _event(words[target + 1 :])))
    if first in ("find", "deriv"):
        cut = next((i for i, word in enumerate(words) if word.partition("=")[0] in ("when", "at")), None)
        if cut is None:
            return Reading("value" if first == "find" else first, parse_expression(" ".join(words)))
        event = _event(words[cut + (words[cut] == "when") :])
        return Reading(first, parse_expression(" ".join(words[:cut])), events=(event,))
    if first.partition("=")[0] == "param":
        formula, _, mode = " ".join([first[6:], *words]).partition(" mode=")
        return Reading("value", parse_expression(formula, parameter_dialect(mode)))
    if words and first.isalpha() and words[0][0].isalpha():
        known = ("find", "when", "trig", "deriv", "param", *_KEYS)
        raise InputError(f"'{first}' is not a kind of measure", hint=suggest(first, known))
    return Reading("value", parse_expression(text))


@functools.lru_cache(maxsize=4096)
def parse_reading(text: str, is_expression: bool = False) -> Reading:
    reading = Reading("value", parse_expression(text)) if is_expression else _reading(text)
    for name in sorted(name for tree in reading.trees() for name in called_functions(tree)):
        if name not in FUNCTIONS:
            raise InputError(f"there is no function '{name}'", hint=suggest(name, FUNCTIONS))
    for probe in reading.probes:
        if not all(probe.arguments) or len(probe.arguments) > (1 if probe.function[0] == "i" else 2):
            raise InputError(f"{probe.function}({','.join(probe.arguments)}) is not a signal")
    if reading.function == "deriv" and not reading.events:
        raise InputError("deriv does not say where", hint="Add at= or when.")
    return reading
