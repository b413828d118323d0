"""The tests that a deck brings along: its analyses, with its `.meas` lines."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from dftcore.analog.deck.cards import Card, split_words
from dftcore.analog.deck.deck import Deck
from dftcore.analog.expressions import PROBE
from dftcore.analog.measures.analysis import FORMS, Analysis
from dftcore.analog.measures.syntax import parse_reading
from dftcore.analog.plan import AnalogTest, Measure
from dftcore.analog.simulation.jobs import Compiler
from dftcore.errors import InputError

# After one of these, the analyses in a .control block are no longer those of the deck as written.
_CHANGES_THE_CIRCUIT = ("alter", "option", "source", "foreach", "while", "repeat", "dowhile", "if")
_MOST_NETS = 10


def _commands(deck: Deck) -> Iterator[tuple[str, list[str], Card]]:
    """The deck's dot cards; then the plain analyses and measures that its `.control` block spells out."""
    for card in deck.directives:
        yield card.keyword[1:], split_words(card.text)[1:], card
    for card in deck.control:
        first, *words = split_words(card.text) or [""]
        if first.startswith(_CHANGES_THE_CIRCUIT):
            return
        if first in (*FORMS, "meas") and "$" not in card.text:
            yield first, words, card


def _summaries(signals: Sequence[str], analysis: Analysis, test: str) -> Iterator[Measure]:
    """Stand-ins for a test without `.meas` lines."""
    if analysis.kind == "noise":
        yield Measure(
            name=f"{test}_total", spice="onoise_total" if analysis.points > 1 else "onoise_spectrum"
        )
        return
    for signal in signals:
        name = f"{test}_" + re.sub(r"\W+", "_", signal).strip("_")
        if analysis.points == 1:
            yield Measure(name=name, spice=signal)
        else:
            yield from (Measure(name=f"{name}_{how}", spice=f"{how} {signal}") for how in ("min", "max"))


def _likely_signals(deck: Deck) -> list[str]:
    """The supply currents and the nets named like outputs; failing these, the first few nets."""
    sources = [d.path for d in deck.devices if d.kind == "vsource" and d.value and not d.parent]
    nets = sorted(deck.top_nets & deck.nets - {"0"})
    outputs = [net for net in nets if "out" in net] or ([] if sources else nets)
    signals = [f"i({path})" for path in sources] + [f"v({net})" for net in outputs[:_MOST_NETS]]
    return [signal for signal in signals if PROBE.fullmatch(signal)]


@contextmanager
def _placed(card: Card) -> Iterator[None]:
    """A dot card that cannot be used is an error; a line of a `.control` block is passed over."""
    try:
        yield
    except InputError as error:
        if card.keyword:
            raise card.error(f"cannot use this {card.keyword}: {error.cause}", error.hint) from None


class _DeckTests:
    """One test for each kind of analysis, named after it."""

    def __init__(self, deck: Deck) -> None:
        self.deck, self.compiler = deck, Compiler(deck)
        self.commands = list(_commands(deck))
        self.tests: dict[str, AnalogTest] = {}
        self.notes: list[str] = []

    def read_analyses(self) -> None:
        for kind, words, card in self.commands:
            if kind in FORMS and kind not in self.tests:
                with _placed(card):
                    test = AnalogTest.model_construct(
                        name=kind, analysis=" ".join([kind, *words]), measures=[]
                    )
                    self.compiler.analysis(test)
                    self.tests[kind] = test
            elif kind in FORMS and card.keyword:
                self.notes.append(str(card.error(f"only the first .{kind} is a test")))
        if not self.tests:
            self.notes.append("the deck has no analysis, so its operating point is the test")
            self.tests["op"] = AnalogTest(name="op", analysis="op")

    def read_measures(self) -> None:
        lines = [(words, card) for command, words, card in self.commands if command.startswith("meas")]
        for words, card in [line for line in lines if line[1].keyword] or lines:
            with _placed(card):
                kind, *rest = words if words and words[0] in FORMS else [next(iter(self.tests)), *words]
                self._add_measure(kind, rest)

    def _add_measure(self, kind: str, words: list[str]) -> None:
        if kind not in self.tests:
            raise InputError(f"the deck has no {kind} analysis")
        names = {each.name: test.name for test in self.tests.values() for each in test.measures}
        if len(words) < 2 or words[0] in names:
            raise InputError("it needs a name of its own, and something to measure")
        parse_reading(text := " ".join(words[1:]))
        measure, order = Measure(name=words[0], spice=text), list(self.tests)
        earlier = tuple(name for name, test in names.items() if order.index(test) <= order.index(kind))
        self.compiler.probing(self.tests[kind].model_copy(update={"measures": [measure]}), earlier)
        self.tests[kind].measures.append(measure)

    def make_up_measures(self) -> None:
        self.notes.append(
            "the deck has no .meas lines, so the test reads what it prints, or its supplies and outputs"
        )
        for kind, test in self.tests.items():
            shown = (words for command, words, _ in self.commands if command in ("print", "plot"))
            text = " ".join(word for words in shown if words[:1] == [kind] for word in words)
            signals = [found[0] for found in PROBE.finditer(text)] or _likely_signals(self.deck)
            for measure in _summaries(signals, self.compiler.analysis(test), kind):
                with suppress(InputError):
                    self._add_measure(kind, [measure.name, measure.spice or ""])


def default_tests(deck: Deck) -> tuple[list[AnalogTest], list[str]]:
    """The tests, and notes on what was left out or made up."""
    found = _DeckTests(deck)
    found.read_analyses()
    found.read_measures()
    if not any(test.measures for test in found.tests.values()):
        found.make_up_measures()
    if not (tests := [test for test in found.tests.values() if test.measures]):
        hint = "Add a .meas line, or a [[test]] to a plan."
        raise InputError("the deck has nothing to measure", deck.path, hint=hint)
    return tests, found.notes
