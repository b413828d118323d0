"""A deck's own tests, with stand-ins where it measures nothing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

from dftcore.analog.deck import dialects
from dftcore.analog.deck.commands import script
from dftcore.analog.deck.commands.startup import settings_in
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.render import reachable
from dftcore.analog.deck_tests.interpreter import ControlInterpreter
from dftcore.analog.deck_tests.recorder import Recorder, signal_name
from dftcore.analog.expressions import PROBE
from dftcore.analog.measures.analysis import FORMS, Analysis
from dftcore.analog.plan import AnalogTest, Measure
from dftcore.errors import InputError

_MOST_NETS = 10


def _summaries(signals: Sequence[str], analysis: Analysis, test: str) -> Iterator[Measure]:
    """Stand-ins for a test without `.meas` lines."""
    if analysis.kind == "noise":
        yield Measure(
            name=f"{test}_total", spice="onoise_total" if analysis.points > 1 else "onoise_spectrum"
        )
        return
    for signal in signals:
        name = signal_name(test, signal)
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


def _make_up_measures(found: Recorder) -> None:
    deck, plots = found.deck, found.plots
    shown = [card.text for card in deck.directives if card.keyword in (".print", ".plot")]
    for test in plots.tests:
        analysis = plots.compiler.analysis(test)
        text = " ".join(line for line in shown if line.split()[1:2] == [analysis.kind])
        signals = [each[0] for each in PROBE.finditer(text)] or _likely_signals(deck)
        for measure in _summaries([*signals, *found.printed.get(test.name, ())], analysis, test.name):
            if not any(measure.name == other.name for other in test.measures):
                with suppress(InputError):
                    plots.add_measure(test, measure.name, measure.spice or "")


def _random_lines(deck: Deck) -> list[str]:
    """A note if the deck itself draws random values. A PDK does so behind switches, which are mostly off."""
    blocks = [deck.top, *reachable(deck.top, deck.subcircuits)]
    every = [each.card for block in blocks for each in block.definitions.values()]
    every += (element.card for block in blocks for element in block.elements)
    cards = (card for card in dict.fromkeys(every) if card.path == deck.path)
    cause = "random values rest at their means, where ngspice would draw them"
    drawing = next((card for card in cards if dialects.at_their_means(card.text) != card.text), None)
    return [str(drawing.error(cause, "Monte Carlo samples do draw them."))] if drawing else []


def has_analyses(deck: Deck) -> bool:
    """Whether the deck names an analysis, even one that cannot be a test."""
    kinds = {*FORMS, *script.OTHER_ANALYSES}
    commands = (
        each.command for outer in script.parse_script(deck.control) for each in (outer, *outer.inside())
    )
    return not kinds.isdisjoint([*commands, *(card.keyword[1:] for card in deck.directives)])


def default_tests(deck: Deck) -> tuple[list[AnalogTest], list[str]]:
    """The tests, and notes on what was left out or made up."""
    found = ControlInterpreter(deck)
    found.follow()
    notes = list(found.notes)
    others = [card for card in deck.directives if card.keyword[1:] in (*script.OTHER_ANALYSES, "four")]
    notes += (str(card.error(f"{card.keyword} is not supported, and is left out")) for card in others)
    notes += _random_lines(deck)
    if not found.plots.tests:
        is_lost = found.has_lost_analysis or others
        notes.append(
            "no analysis of the deck can be used, so the test is its operating point as written"
            if is_lost
            else "the deck has no analysis, so its operating point is the test"
        )
        found.plots.tests.append(AnalogTest(name="as_written" if is_lost else "op", analysis="op"))
    if not found.has_measures:
        has_lines = any(
            card.text.lstrip(".").startswith("meas") for card in (*deck.directives, *deck.control)
        )
        lack = "none of the deck's measures can be used" if has_lines else "the deck has no .meas lines"
        notes.append(f"{lack}, so the test reads what it prints, or its supplies and outputs")
        _make_up_measures(found)
    if not (tests := [test for test in found.plots.tests if test.measures]):
        hint = "Add a .meas line, or a [[test]] to a plan."
        raise InputError("the deck has nothing to measure", deck.path, hint=hint)
    return tests, notes


def unapplied_settings(deck: Deck) -> Iterator[str]:
    """Notes for a plan with tests of its own, which take the place of the whole `.control` block."""
    options = dialects.OPTIONS.difference(dialects.MATRIX_SOLVERS)
    for outer in script.parse_script(deck.control):
        for each in (outer, *outer.inside()):
            names = (name for name, _ in settings_in(each.text) if each.command.startswith(("set", "option")))
            if each.command in script.ALTERATIONS or options.intersection(names):
                cause = f"this '{each.command}' belongs to the deck's own tests, and the plan's do not get it"
                yield str(
                    each.card.error(cause, "If they need it, give them `sources`, `params` or `solver`.")
                )
