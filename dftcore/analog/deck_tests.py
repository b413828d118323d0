"""The tests that a deck brings along: its analyses, with its `.meas` lines."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from dftcore.analog.deck.cards import Card, split_words
from dftcore.analog.deck.deck import Deck
from dftcore.analog.expressions import PROBE
from dftcore.analog.jobs import Compiler
from dftcore.analog.measures.analysis import FORMS, Analysis
from dftcore.analog.measures.syntax import parse_reading
from dftcore.analog.plan import AnalogTest, Measure
from dftcore.errors import InputError

# After one of these, the analyses in a .control block are no longer those of the deck as written.
_CHANGES_THE_CIRCUIT = ("alter", "option", "source", "foreach", "while", "repeat", "dowhile", "if")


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


def _supplies(deck: Deck) -> list[str]:
    sources = (d for d in deck.devices if d.kind == "vsource" and d.value and not d.parent)
    return [f"i({source.path})" for source in sources if not re.search(r"[(),]", source.path)]


def default_tests(deck: Deck) -> tuple[list[AnalogTest], list[str]]:
    """The tests, and notes on what was left out or made up."""
    commands, compiler = list(_commands(deck)), Compiler(deck)
    analyses: dict[str, tuple[AnalogTest, Analysis]] = {}
    notes: list[str] = []
    for kind, words, card in commands:
        if kind in FORMS and kind not in analyses:
            try:
                test = AnalogTest.model_construct(name=kind, analysis=" ".join([kind, *words]))
                analyses[kind] = test, compiler.analysis(test)
            except InputError as error:
                if card.keyword:
                    raise card.error(error.cause, error.hint) from None
    if not analyses:
        notes.append("the deck has no analysis, so its operating point is the test")
        analyses["op"] = AnalogTest(name="op", analysis="op"), Analysis("op")
    measures: dict[str, list[Measure]] = {kind: [] for kind in analyses}
    taken: list[str] = []
    for command, words, card in commands:
        if not command.startswith("meas") or (
            not card.keyword and any(c.keyword.startswith(".meas") for c in deck.directives)
        ):
            continue
        kind = words.pop(0) if words and words[0] in FORMS else next(iter(analyses))
        try:
            if kind not in analyses or len(words) < 2 or words[0] in taken:
                raise InputError(f"it needs a name of its own, something to measure, and a {kind} analysis")
            parse_reading(text := " ".join(words[1:]))
            measure = Measure(name=words[0], spice=text)
            before = [
                each.name
                for other in list(measures)[: list(measures).index(kind) + 1]
                for each in measures[other]
            ]
            compiler.probing(analyses[kind][0].model_copy(update={"measures": [measure]}), tuple(before))
        except InputError as error:
            if card.keyword:
                raise card.error(f"cannot use this .meas: {error.cause}", error.hint) from None
            continue
        measures[kind].append(measure)
        taken.append(measure.name)
    if not taken:
        notes.append(
            "the deck has no .meas lines, so the test reads what it prints, or else its supply currents"
        )
        for kind, (_, analysis) in analyses.items():
            printed = [
                " ".join(words)
                for command, words, _ in commands
                if command in ("print", "plot") and words[:1] == [kind]
            ]
            signals = [found[0] for found in PROBE.finditer(" ".join(printed))] or _supplies(deck)
            measures[kind] = list({each.name: each for each in _summaries(signals, analysis, kind)}.values())
    tests = [
        test.model_copy(update={"measures": measures[kind]})
        for kind, (test, _) in analyses.items()
        if measures[kind]
    ]
    if not tests:
        raise InputError(
            "the deck has nothing to measure", deck.path, hint="Add a .meas line, or a [[test]] to a plan."
        )
    return tests, notes
