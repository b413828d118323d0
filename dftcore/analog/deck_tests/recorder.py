"""Analyses, `meas` and `print` lines as tests and measures."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager

from dftcore.analog.deck.cards import Card, split_words
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck_tests.bench_state import BenchState
from dftcore.analog.deck_tests.plots import PlotTable, PlotVector, fresh_name
from dftcore.analog.expressions import PROBE, parse_number
from dftcore.analog.measures.analysis import FORMS
from dftcore.analog.measures.syntax import INTEGRALS, KEYWORDS, OF_POINTS, SETTING_KEYS
from dftcore.analog.plan import AnalogTest
from dftcore.errors import InputError

MAX_TESTS = 500


def place_of(card: Card) -> str:
    return f"line {card.line}" + (f" of {card.path.name}" if card.path else "")


def signal_name(test: str, signal: str) -> str:
    return f"{test}_" + re.sub(r"\W+", "_", signal).strip("_")


class DotCardError(InputError):
    """A dot card cannot be used. That ends the reading, where a command would only be left out."""


@contextmanager
def _placed(card: Card) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        cause = f"cannot use this {card.keyword}: {error.cause}"
        raise DotCardError(cause, card.path, card.line, error.hint) from None


def _short_parts(word: str) -> str:
    """In a measure ngspice reads only the letter after the `v`, so that `vmag(a)` is `vm(a)`."""
    return re.sub(r"(?<![^=])v(?:(m)ag|(p)h(?:ase)?|(r)e(?:al)?|(i)m(?:ag)?)\(", r"v\1\2\3\4(", word)


def _window_end(word: str) -> str:
    """With the last bit that ngspice's arithmetic gives it, which decides on a point at the very end."""
    found = re.fullmatch(r"(from=|to=)(-?)(\d{0,20})\.?(\d{0,20})(e-?\d+)?([a-z]*)", word)
    value = parse_number(word.partition("=")[2]) if found else None
    scale = parse_number(f"1{found[5] or ''}{found[6]}") if found else None
    if not (found and value and scale and math.isfinite(value)):
        return word
    digits = int(found[3] or 0) + int(found[4] or 0) * 10.0 ** -len(found[4])
    return word if digits * scale == abs(value) else f"{found[1]}{found[2]}{digits * scale!r}"


def _in_ngspices_way(words: list[str]) -> str:
    """A measure with the switches that make it count edges, integrate and take windows as ngspice does."""
    words = [_window_end(word) for word in words]
    if words[0] in (*INTEGRALS, "integral"):
        return " ".join([*words, "simpson=1"])
    words = [
        f"{word} initial=1" if re.fullmatch(r"(?:rise|fall|cross)=\d+", word) else word for word in words
    ]
    # ngspice does not interpolate at a window's ends. Without a window, that leaves an extreme as it is.
    differs = words[0] not in ("min", "max", "pp") or any(
        word.startswith(("from", "to")) for word in words[2:]
    )
    return " ".join([*words, "interpolate=0"] if words[0] in OF_POINTS and differs else words)


def _in_order(lines: list[tuple[list[str], Card]]) -> list[tuple[list[str], Card]]:
    """ngspice works the `param` measures out after the others, so one may read a measure below it."""
    is_formula = {card: "".join(words[1:]).startswith("param") for words, card in lines}
    for index, (words, card) in enumerate(lines):
        below = {each[0] for each, _ in lines[index + 1 :] if each}
        if is_formula[card] and below.intersection(re.findall(r"\w+", " ".join(words[1:]))):
            return sorted(lines, key=lambda line: is_formula[line[1]])
    return lines


class Recorder:
    def __init__(self, deck: Deck) -> None:
        self.deck, self.state, self.plots = deck, BenchState(deck), PlotTable(deck)
        self.notes: dict[str, None] = {}
        self.printed: dict[str, list[str]] = {}
        """The waveforms that each test prints."""
        self.has_measures = self.has_lost_analysis = self.is_interpolated = self.stops_itself = False
        self.analysis_cards: dict[str, Card] = {}
        self._measure_cards: dict[str, list[tuple[list[str], Card]]] = {}
        for card in deck.directives:
            if (kind := card.keyword[1:]) in FORMS and self.analysis_cards.setdefault(kind, card) is not card:
                self.note(card, f"only the first .{kind} is a test")
        for card in deck.directives:
            if card.keyword.startswith(".meas"):
                words = split_words(card.text)[1:]
                kind = words.pop(0) if words and words[0] in FORMS else next(iter(self.analysis_cards), "")
                self._measure_cards.setdefault(kind, []).append((words, card))

    def note(self, card: Card, cause: str, hint: str | None = None) -> None:
        self.notes[str(card.error(cause, hint))] = None

    def lose_analysis(self, kind: str, card: Card) -> None:
        self.has_lost_analysis = True
        self.plots.open(kind, doubt=self.state.doubt or place_of(card))

    def analyse(self, kind: str, text: str, again: bool = True) -> None:
        """Without `again`, an analysis that has been made of the same circuit is the same test."""
        tests = self.plots.tests
        test = self.state.test(fresh_name(kind, {each.name for each in tests}), f"{kind} {text}".strip())
        self.plots.compiler.analysis(test)
        if kind == "tran" and self.is_interpolated:
            raise InputError(
                "the option interp is not supported", hint="Take it out: it only thins the output."
            )
        bare = {"name": test.name, "measures": []}
        same = None if again else next((each for each in tests if each.model_copy(update=bare) == test), None)
        if same is None and len(tests) == MAX_TESTS:
            raise InputError(f"a deck can bring at most {MAX_TESTS} tests")
        # The spectra and the totals of a noise analysis are two plots.
        for _ in range(2 if kind == "noise" else 1):
            self.plots.open(kind, same or test)
        if same is None:
            tests.append(test)

    def apply_measure_cards(self) -> None:
        """ngspice works the `.meas` cards out after every analysis of their kind."""
        test, kind = self.plots.current.test, self.plots.current.kind
        if test is None or test.measures:
            return
        names: dict[str, str] = {}
        lost: set[str] = set()
        for words, card in _in_order([*self._measure_cards.get(kind, ()), *self._measure_cards.get("", ())]):
            used = set(re.findall(r"\w+", " ".join(words[1:])))
            if used & lost or (self.stops_itself and kind == "tran" and "last" in used):
                self.note(card, ".meas is left out: it depends on the option autostop, which is not applied")
                lost.add(words[0])
                continue
            with _placed(card):
                if len(words) < 2 or words[0] in names:
                    raise InputError("it needs a name of its own, and something to measure")
                rest = [self._card_word(word, kind, names, card) for word in words[1:]]
                if self.deck.mode and re.match(r"param\b.*(?:\^|\*\*)", " ".join(rest)):
                    rest.append(f"mode={self.deck.mode}")
                names[words[0]] = self.plots.add_measure(test, words[0], _in_ngspices_way(rest))
                self.has_measures = True

    def _card_word(self, word: str, kind: str, names: dict[str, str], card: Card) -> str:
        if word not in KEYWORDS:
            pattern = rf"{PROBE.pattern}|(?<![\w.])[a-z_]\w*\b(?![(=])"
            word = re.sub(pattern, lambda found: names.get(found[0], found[0]), word)
        sides = _short_parts(word).split("=")
        for index, side in enumerate(sides):
            found = PROBE.fullmatch(side) if kind == "ac" else None
            if found and found[1] in ("v", "i"):
                sides[index] = self._real_part(side, card)
            elif found and found[1] in ("vp", "ip") and self.plots.in_degrees:
                sides[index] = f"deg({side})"
        return "=".join(sides)

    def _real_part(self, text: str, card: Card) -> str:
        self.note(card, "like ngspice, this measures the real part", "For the magnitude, use vm() or mag().")
        return f"real({text})"

    def run_cards(self, again: bool = True) -> None:
        """The deck's dot analyses, which ngspice runs by kind in an order of its own."""
        opened = len(self.plots.plots)
        for kind, card in self.analysis_cards.items():
            if doubt := self.state.doubt or (kind == "tran" and self.is_interpolated and "the option interp"):
                self.note(card, f".{kind} is left out: it depends on {doubt}")
                self.lose_analysis(kind, card)
                continue
            with _placed(card):
                self.analyse(kind, card.text[len(card.keyword) :].strip(), again)
            self.apply_measure_cards()
        order = ("ac", "dc", "op", "tran", "noise")
        latest = reversed(self.plots.plots[opened:])
        self.plots.current = max(latest, key=lambda plot: order.index(plot.kind), default=self.plots.current)

    def check_measure_cards(self) -> None:
        """Name those that no test has taken up."""
        kinds = {test.analysis.split()[0] for test in self.plots.tests}
        for kind, lines in self._measure_cards.items():
            for _, card in lines if kind not in kinds and (kind or not kinds) else ():
                if not self.has_lost_analysis:
                    with _placed(card):
                        raise InputError(f"the deck has no {kind or 'such'} analysis")
                self.note(card, ".meas is left out, as its analysis is")

    def measure(self, text: str, card: Card) -> None:
        """The command `meas`, which reads the current plot and leaves its result there as a vector."""
        kind, name, *words = [*split_words(re.sub(" ?= ?", "=", text)), "", ""]
        plot = self.plots.current
        if not any(words):
            raise InputError("it needs a name, and something to measure")
        if plot.test is None or plot.kind != kind:
            raise InputError(
                f"it depends on {plot.doubt}" if plot.doubt else f"the current plot is no {kind}"
            )
        rest = [self._command_word(word, plot.test, card) for word in words if word]
        self.plots.assign(name, PlotVector(self.plots.add_measure(plot.test, name, _in_ngspices_way(rest))))
        self.has_measures = True

    def _command_word(self, word: str, test: AnalogTest, card: Card) -> str:
        def text_of(vector: PlotVector) -> str:
            text = self.plots.text_in(vector, test)
            return self._real_part(text, card) if vector.is_complex else text

        left, equals, right = _short_parts(word).partition("=")
        if not (left in SETTING_KEYS if equals else left in KEYWORDS):
            left = text_of(self.plots.signal(left))
        if right not in ("", "last") and parse_number(right) is None:
            right = text_of(self.plots.signal(right))
        return left + equals + right

    def show(self, word: str) -> None:
        """A single value that `print` or `echo` shows is a measure."""
        vector = self.plots.vector(word) if parse_number(word) is not None else self.plots.signal(word)
        for each in vector.items or [vector]:
            self._report(word, each)

    def _report(self, word: str, vector: PlotVector) -> None:
        tests = self.plots.tests
        if vector.constant is not None or not tests:
            return
        test = vector.test or tests[-1]
        if vector.is_swept:
            self.printed.setdefault(test.name, []).extend(found[0] for found in PROBE.finditer(vector.text))
            raise InputError(f"'{word[:40]}' is a whole waveform")
        if vector.is_complex:
            raise InputError(f"'{word[:40]}' is complex", hint="Print its mag() or ph().")
        if any(vector.text == measure.name for each in tests for measure in each.measures):
            return
        if PROBE.fullmatch(vector.text) and (word == vector.text or word in self.deck.nets or "#" in word):
            stem = signal_name(test.name, vector.text)
        else:
            stem = word if re.fullmatch(r"[a-z_]\w*", word) else signal_name(test.name, word)
        if not any((each.name, each.spice) == (stem, vector.text) for each in test.measures):
            self.plots.add_measure(test, stem, vector.text)
