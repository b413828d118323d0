"""What `alter`, `option` and `reset` have made of the circuit, as the changes of a test."""

from __future__ import annotations

import re
from collections.abc import Callable

from dftcore.analog.deck import dialects
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.editor import Change
from dftcore.analog.deck.hierarchy import Site
from dftcore.analog.plan import AnalogTest
from dftcore.errors import InputError

_WAVEFORM = re.compile(r"\b(?:pulse|sine?|pwl|exp|sffm|am|trnoise|trrandom)\b.*?(?= (?:dc|ac)\b|$)")
_VALUE_NAMES = {
    "r": ("r", "resistance"),
    "c": ("c", "cap", "capacitance"),
    "l": ("l", "inductance"),
    **dict.fromkeys("efgh", ("gain",)),
}
_INSTANCE_PARAMETERS = ("w", "l", "m", "nf", "area", "temp", "dtemp", "ic", "tc1", "tc2")
# ngspice builds these into the circuit as it loads it.
_AT_LOADING = ("scale", "rshunt", "cshunt", "rseries", "defl", "defw", "defm", "defad", "defas")
_ALTER = re.compile(r"(?:@([^\s\[]+)\[(\w+)\]|([^\s=]+)(?: ([a-z]\w*)(?= ?=| [-+.\d]))?) ?[= ] ?(.+)")


class BenchState:
    def __init__(self, deck: Deck) -> None:
        self.deck = deck
        self.sources: dict[str, Change] = {}
        self.params: dict[str, Change] = {}
        self.options: dict[str, bool | float | str] = {}
        self._next_params: dict[str, Change] = {}
        self.doubt = ""
        """The line that was not applied, if the circuit is not known because of it."""
        self.doubt_after_reset = ""

    def test(self, name: str, analysis: str) -> AnalogTest:
        if self.doubt:
            raise InputError(f"it depends on {self.doubt}")
        scope = self.deck.with_params(self.params).top_place.scope if self.deck.branches else None
        for card, (condition, held) in self.deck.branches.items():
            if scope and bool(scope.value(condition)) != held:
                raise InputError(f"a changed parameter decides anew whether line {card.line} counts")
        return AnalogTest.model_construct(
            name=name,
            analysis=analysis,
            measures=[],
            sources=dict(self.sources),
            params=dict(self.params),
            options=dict(self.options),
        )

    def reset(self) -> None:
        """ngspice loads the deck again: only `alterparam` outlasts that, and only now takes effect."""
        self.sources, self.options, self.params = {}, {}, dict(self._next_params)
        self.doubt = self.doubt_after_reset

    def set_option(self, name: str, value: str) -> None:
        if name in _AT_LOADING:
            raise InputError(f"'{name}' cannot be changed in a loaded circuit", hint="Put it in .options.")
        if name not in (*dialects.MATRIX_SOLVERS, "wnflag"):
            self.options[name] = dialects.option_text(name, value) or True

    def alter(self, command: str, text: str, number: Callable[[str], float]) -> None:
        """`number` works out an expression of the control language."""
        found = _ALTER.fullmatch(text)
        if found is None:
            raise InputError("it names no new value")
        target, name, value = found[1] or found[3], found[2] or found[4] or "", found[5]
        if command == "alterparam":
            if name:
                raise InputError("only parameters of the top level can be altered")
            self.deck.parameter(target)
            if (result := self.deck.with_params(self._next_params).top_place.scope.value(value)) is None:
                raise InputError(f"'{value}' has no constant value")
            if re.search(r"(?<![\w.])[a-z_]", value):
                self._next_params[target] = "{" + value.strip("{}'") + "}"
            else:
                self._next_params[target] = result
            return
        if command == "altermod":
            changes = self._model_changes(target, name, number(value))
        else:
            changes = self._device_changes(self._site(target), name, value, number)
        self.deck.with_values(changes)
        self.sources.update(changes)

    def _site(self, name: str) -> Site:
        sites = (site for site in self.deck.sites.values() if site.primitive == name and not site.inside)
        if (site := next(sites, None)) is None:
            raise InputError(f"the deck has no element '{name}' that can be altered")
        return site

    def _model_changes(self, model: str, name: str, value: float) -> dict[str, Change]:
        sites = self.deck.sites.values()
        is_hidden = any(site.inside and site.device.kind != "subcircuit" for site in sites)
        is_shadowed = any(model in block.models for block in self.deck.subcircuits.values())
        family = self.deck.top.models.get(model, ())
        if is_hidden or is_shadowed or len(family) != 1 or not name:
            raise InputError("only one parameter of a plain model at the top level can be altered")
        return {f"{each.path}:model.{name}": value for each in self.deck.devices if each.model == model}

    def _device_changes(
        self, site: Site, name: str, value: str, number: Callable[[str], float]
    ) -> dict[str, Change]:
        path, letter = site.device.path, site.element.letter
        if letter in "vi":
            return {path: self._source(site, name, value, number)}
        if letter in _VALUE_NAMES and name in ("", *_VALUE_NAMES[letter]) and site.device.value is not None:
            return {path: number(value)}
        # Inside an instance, `m` already holds the instance's own.
        if name in _INSTANCE_PARAMETERS and letter in "rcldqjmn" and not (name == "m" and site.place.prefix):
            return {f"{path}:{name}": number(value)}
        raise InputError(f"'{name or 'the value'}' of {path} cannot be altered")

    def _source(self, site: Site, name: str, value: str, number: Callable[[str], float]) -> Change:
        """A source has a level, a small signal and a waveform. Altering one keeps the other two."""
        old = self.sources.get(site.device.path, " ".join(site.element.words[3:]))
        text = re.sub(r"\b(dc|ac)=", r"\1 ", str(old))
        waveform = "".join(_WAVEFORM.findall(text))
        level, has_ac, rest = _WAVEFORM.sub("", text).partition("ac ")
        small, _, late_level = rest.partition("dc ")
        level = late_level.strip() or level.strip().removeprefix("dc").strip()
        parts = small.split()
        if not re.fullmatch(r"[^\s={}']*|\{[^{}]*\}|'[^']*'", level) or level == "ac" or len(parts) > 2:
            raise InputError(f"the form of the source {site.device.path} is not understood")
        if name in ("", "dc"):
            level = repr(number(value))
            if not waveform and not has_ac:
                return float(level)
        elif name in ("ac", "acmag"):
            parts[:1] = [repr(number(value))]
        elif name == "acphase" and parts:
            parts[1:] = [repr(number(value))]
        elif _WAVEFORM.fullmatch(name) and value.startswith("["):
            values = (repr(number(word)) for word in value.strip("[]").split())
            waveform = f"{'sin' if name == 'sine' else name}({' '.join(values)})"
        else:
            raise InputError(f"'{name}' of {site.device.path} cannot be altered")
        words = [f"dc {level}" if level else "", f"ac {' '.join(parts)}" if parts else "", waveform]
        return " ".join(filter(None, words))
