"""A deck under the stimulus of a test, and with its waveforms standing still."""

from __future__ import annotations

import re

from dftcore.analog.deck.cards import split_words
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import Device
from dftcore.analog.deck.render import bare
from dftcore.analog.plan import AnalogTest

_WAVEFORM = re.compile(r"\b(pulse|sine?|pwl|exp|sffm|am|trnoise|trrandom)\b ?(.*)")
_TIME = re.compile(r"(?<![\w.])(?<!\bv\()time\b")
_START = {"pulse": (0, 2), "exp": (0, 2), "pwl": (1, 0)}
"""Which arguments of a waveform are its first value, and the time until which it keeps that."""
_PHASE = 5


def stimulated(deck: Deck, test: AnalogTest) -> Deck:
    """A deck that was written out has lost the parameters that nothing uses."""
    params = {name: value for name, value in test.params.items() if name.lower() in deck.top.definitions}
    temperature = {} if test.temperature is None else {"temp": test.temperature}
    return deck.with_params(params).with_values(test.sources).with_options(test.options | temperature)


def has_waveforms(deck: Deck) -> bool:
    return any(_moves(deck, device) for device in deck.devices)


def held_still(deck: Deck) -> Deck:
    """Each source keeps the value that it has at the operating point, if that can be told from its card.

    A transient that only waits for a level would otherwise have to follow every edge of every waveform.
    """
    levels = {each.path: _level(deck, each) for each in deck.devices if _moves(deck, each)}
    return deck.with_values({path: level for path, level in levels.items() if level is not None})


def _setting(deck: Deck, device: Device) -> str:
    return deck.site(device.path).element.text.split(maxsplit=3)[-1]


def _moves(deck: Deck, device: Device) -> bool:
    pattern = {"vsource": _WAVEFORM, "isource": _WAVEFORM, "behavioural": _TIME}.get(device.kind)
    return bool(pattern and pattern.search(_setting(deck, device)))


def _level(deck: Deck, device: Device) -> float | str | None:
    site, text = deck.site(device.path), _setting(deck, device)
    if device.kind == "behavioural":
        return _TIME.sub("0", text) if site.element.letter == "b" else None
    if device.value is not None:
        return device.value
    waveform = _WAVEFORM.search(text)
    assert waveform is not None
    kind, words = waveform[1], split_words(waveform[2])
    if words and words[0].startswith("("):
        words = split_words(words[0][1:-1].replace(",", " ").strip())
    values = [site.place.scope.value(bare(word)) for word in words]
    if kind in ("sin", "sine", "sffm"):
        has_phase = any(each != 0 for each in values[_PHASE:])
        return None if has_phase or not values else values[0]
    if kind not in _START or len(values) < 2:
        return None
    level, delay = _START[kind]
    starts = values[delay] if delay < len(values) else 0.0
    return values[level] if starts is not None and starts >= 0 else None
