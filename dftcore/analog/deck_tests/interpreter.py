"""Following a `.control` block without running it.

What can be known before any simulation is worked out as ngspice would: variables, counters, loops and changes
to the circuit. A line that cannot be followed is named, and whatever it could have changed becomes unknown,
so that the lines which depend on it are named in their turn.
"""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import count

from dftcore.analog.deck import dialects
from dftcore.analog.deck.cards import Card, assignments, command_text, split_words
from dftcore.analog.deck.commands import script
from dftcore.analog.deck.commands.script import ControlStatement
from dftcore.analog.deck.commands.startup import CHANGES_THE_CIRCUIT, list_words, settings_in
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck_tests.plots import PlotVector
from dftcore.analog.deck_tests.recorder import DotCardError, Recorder, place_of
from dftcore.analog.expressions import parse_expression, parse_number
from dftcore.analog.measures.analysis import FORMS
from dftcore.errors import InputError
from dftcore.wording import first_few

MAX_STEPS = 50_000
_LONGEST_LINE = 100_000
_REFERENCE = re.compile(
    r"\{\$([&?#]?)([\w.]+)\}|\$\{(\w+)\}|\$(&[\w.#]+(?:\([^()]*\))?|[?#]?\w+)(?:\[(\d+)\])?"
)
_REDIRECTION = re.compile(r" >>?&? ?\S+$")
_JUMPS = ("break", "continue", "quit", "exit", "goto")
_TO_STARTUP = "Set it in a .spiceinit beside the deck."
_DECISIVE = (*dialects.OPTIONS, "units", "sqrnoise", "interp", "ngbehavior", "dpolydegree", "csnumprec")
_HELD = "dft_held"
# What ngspice itself sets. A run that fails gives no results here, so `sim_status` is always 0.
_BUILT_IN = {"batchmode": "", "sim_status": "0", "oscompiled": "7" if sys.platform == "darwin" else "6"}
_RELOADS = ("reset", "mc_source")
_SETS = ("set", "setcs", "option", "options")


class _Jump(Exception):
    """`break`, `continue` or `quit`, on its way to the loop that it ends."""

    def __init__(self, command: str, loops: int = 1) -> None:
        self.command, self.loops = command, loops


class ControlInterpreter(Recorder):
    def __init__(self, deck: Deck) -> None:
        super().__init__(deck)
        self.variables: dict[str, str] = {**_BUILT_IN, **deck.startup.variables}
        self._unknown: dict[str, str] = {}
        """Variables without a known value, each with the line that made it so."""
        self._outputs: dict[Card, str] = {}
        self._steps = 0
        for card in deck.directives:
            if card.keyword.startswith(".opt"):
                words = card.text.split()
                self.variables.update(
                    (name, "") for name in ("interp", "sqrnoise", "autostop") if name in words
                )
        self._take_up_settings()

    def follow(self) -> None:
        """The block, and then the dot analyses, as `ngspice -b` has it."""
        self._read_csparams()
        statements, has_quit = script.parse_script(self.deck.control), False
        try:
            self._block(statements)
        except _Jump:
            has_quit = True
        # A block that only quits, or has its own analyses, leaves the dot cards unrun.
        if not has_quit or not self.plots.tests:
            self.run_cards(again=False)
        elif unrun := [card for kind, card in self.analysis_cards.items() if not self.plots.named(kind)]:
            self.has_lost_analysis = True
            for card in unrun:
                self.note(card, f"{card.keyword} is left out: the .control block ends the run before it")
        self.check_measure_cards()
        if self._outputs:
            lines = [f"{command} (line {card.line})" for card, command in self._outputs.items()]
            cause = f"commands that only show or store results are not run: {first_few(lines, 8)}"
            self.note(next(iter(self._outputs)), cause)

    def _read_csparams(self) -> None:
        scope = self.deck.with_params(self.state.params).top_place.scope
        for card in self.deck.directives:
            for name, text in assignments(card.text).items() if card.keyword == ".csparam" else ():
                value = None if self.state.doubt else scope.value(text)
                self.plots.constants.vectors[name] = place_of(card) if value is None else PlotVector.of(value)

    def _take_up_settings(self) -> None:
        self.plots.in_degrees = self.variables.get("units", "").strip('"').lower().startswith("d")
        self.stops_itself = "autostop" in self.variables
        self.is_interpolated = "interp" in self.variables
        self.plots.has_squared_noise = "sqrnoise" in self.variables
        self.plots.has_other_slopes = self.variables.get("dpolydegree", "2") != "2"

    def _block(self, statements: list[ControlStatement]) -> None:
        for statement in statements:
            self._spend(statement)
            try:
                self._statement(statement)
            except DotCardError:
                raise
            except InputError as error:
                self.note(
                    statement.card, f"'{statement.command[:40]}' is left out: {error.cause}", error.hint
                )
                self._forget(statement)

    def _spend(self, statement: ControlStatement) -> None:
        self._steps += 1
        if self._steps > MAX_STEPS:
            self._give_up(statement, f"it takes more than {MAX_STEPS:,} steps")

    def _give_up(self, statement: ControlStatement, cause: str) -> None:
        self.note(statement.card, f"the rest of the .control block is left out: {cause}")
        self.state.doubt, self.has_lost_analysis = place_of(statement.card), True
        raise _Jump("quit")

    def _forget(self, statement: ControlStatement) -> None:
        """Make unknown all that a statement which was left out could have changed."""
        place, state = place_of(statement.card), self.state
        for each in (statement, *statement.inside()):
            command, names = each.command, re.findall(r"[\w.]+", each.text)
            if command in _JUMPS:
                self._give_up(each, "it is not known whether this line is reached")
            elif command in ("let", "unlet", "compose", "meas", "reshape"):
                for name in names[command == "meas" :][:1]:
                    self.plots.assign(name, place)
            elif command in (*_SETS, "unset", "foreach"):
                for name, _ in list(settings_in(each.text))[: 1 if command == "foreach" else None]:
                    self._unknown[name] = place
                    if name in _DECISIVE or "$" in name or CHANGES_THE_CIRCUIT.fullmatch(name):
                        state.doubt = state.doubt_after_reset = place
                    if name in ("curplot", "units"):
                        self.plots.open("unknown", doubt=place)
            elif command in (*FORMS, "run", *script.OTHER_ANALYSES):
                self.lose_analysis(command, each.card)
            elif command in (*script.TRANSFORMS, "setplot", "destroy", "load"):
                self.plots.open(self.plots.current.kind if command == "linearize" else "unknown", doubt=place)
            elif command == "setscale":
                self.plots.current.test, self.plots.current.doubt = None, place
            elif command == "define":
                # Without arguments it fits no call, so that each of them is left out.
                for name in names[:1]:
                    self.plots.functions[name] = [], 0.0
            elif command in ("alter", "altermod", "remcirc", *_RELOADS):
                state.doubt = place
            elif command == "alterparam":
                state.doubt_after_reset = place
                if each is not statement:
                    state.doubt = place
            elif command not in (
                *script.LOOPS,
                *script.OUTPUTS,
                *script.WITHOUT_EFFECT,
                "if",
                "print",
                "echo",
                "save",
            ):
                state.doubt = state.doubt_after_reset = place

    def _expanded(self, text: str) -> str:
        if "`" in text:
            raise InputError("backquotes would call the shell")
        text = _REFERENCE.sub(self._reference, text)
        if len(text) > _LONGEST_LINE:
            raise InputError("it grows too long")
        return text

    def _reference(self, found: re.Match[str]) -> str:
        reference = found[3] or found[4] or found[1] + found[2]
        name = reference.lstrip("&?#")
        if reference[0] == "&":
            vector = self.plots.vector(name + (f"[{found[5]}]" if found[5] else ""))
            return " ".join(map(self._as_word, vector.items or [vector]))
        if name in self._unknown:
            raise InputError(f"it depends on {self._unknown[name]}")
        value = self.plots.current.name if name == "curplot" else self.variables.get(name)
        if reference[0] == "?":
            return str(int(value is not None))
        if value is None:
            raise InputError(f"the variable '{name}' is not set")
        words = list_words(value) if value.startswith("(") else [value.strip('"')]
        if found[5]:
            words = words[int(found[5]) - 1 : int(found[5])]
        return str(len(words)) if reference[0] == "#" else " ".join(words)

    def _as_word(self, vector: PlotVector) -> str:
        """ngspice keeps six digits of a number that becomes text. What is not known yet goes by a name."""
        if "csnumprec" in self.variables:
            raise InputError("the variable csnumprec, which sets its digits, is not supported")
        if vector.constant is not None:
            return f"{vector.constant:g}"
        held = f"{_HELD}{len(self.plots.constants.vectors)}"
        self.plots.constants.vectors[held] = vector
        return held

    def _statement(self, statement: ControlStatement) -> None:
        command, card = statement.command, statement.card
        if command in script.OUTPUTS:
            self._outputs[card] = command
        elif command in script.LOOPS:
            self._loop(statement)
        elif command == "if":
            self._block(statement.body if self._holds(statement) else statement.otherwise)
        elif command in ("print", "echo"):
            self._print(statement)
        elif command == "save":
            with suppress(InputError):
                self.plots.saves += " " + self._expanded(statement.text)
        elif command not in script.WITHOUT_EFFECT:
            self._command(command, self._expanded(statement.text), card)

    def _command(self, command: str, text: str, card: Card) -> None:
        if command in FORMS:
            if _HELD in text:
                raise InputError("one of its values is known only after a simulation")
            self.analyse(command, text)
            self.apply_measure_cards()
        elif command == "run":
            self.run_cards()
        elif command == "meas":
            self.measure(text, card)
        elif command == "let":
            self._let(*map(str.strip, text.partition("=")[::2]))
        elif command == "compose":
            self._compose(text)
        elif command == "define" and (found := re.fullmatch(r"(\w+) ?\(([\w, ]*)\) ?(.+)", text)):
            self.plots.functions[found[1]] = (
                re.findall(r"\w+", found[2]),
                parse_expression(found[3], "control"),
            )
        elif command in _SETS:
            for name, value in settings_in(text):
                if self._changes_loading(name, value):
                    self.state.doubt_after_reset = place_of(card)
                    if command_text(card).lower().startswith("pre_"):
                        raise InputError(f"'{name}' would change how the deck is loaded", hint=_TO_STARTUP)
                self._set(name, value)
        elif command == "unset" and not dialects.OPTIONS.intersection(text.split()):
            self.variables = {name: x for name, x in self.variables.items() if name not in text.split()}
            self._take_up_settings()
        elif command == "unlet":
            for name in text.split():
                (
                    self.plots.current if name in self.plots.current.vectors else self.plots.constants
                ).vectors.pop(name, None)
        elif command in script.ALTERATIONS:
            self.plots.is_altered = True
            self.state.alter(command, text, self.plots.number)
        elif command in _RELOADS:
            self.plots.is_altered = True
            self.state.reset()
            self._read_csparams()
        elif command == "remcirc":
            self.state.doubt = place_of(card)
        elif command == "setplot":
            self._set_plot(text)
        elif command == "destroy":
            self.plots.destroy(text.split() or [self.plots.current.name])
        elif command in _JUMPS and command != "goto":
            raise _Jump(command, int(text) if text.isdecimal() and len(text) < 9 else 1)
        else:
            raise InputError("it is not supported")

    def _let(self, target: str, expression: str) -> None:
        found = re.fullmatch(r"([\w.]+) ?(?:\[([^\[\]]+)\])?", target)
        if found is None:
            raise InputError(f"'{target[:40]}' is not a vector or one of its values")
        value = self.plots.vector(expression)
        if found[2]:
            self.plots.assign_item(found[1], self.plots.number(found[2]), value)
        else:
            self.plots.assign(found[1], value)

    def _compose(self, text: str) -> None:
        name, _, rest = re.sub(" ?= ?", "=", text).partition(" ")
        if rest.startswith("values "):
            self.plots.assign(name, PlotVector.listing(map(self.plots.vector, split_words(rest)[1:])))
            return
        given = {key: self.plots.number(value) for key, value in assignments(rest).items()}
        if given.keys() == {"start", "stop", "lin"} and given["lin"] > 1:
            given["step"] = (given["stop"] - given["start"]) / (given.pop("lin") - 1)
        if given.keys() != {"start", "stop", "step"} or not given["step"]:
            raise InputError("it needs values, or start and stop with step or lin")
        start, step = given["start"], given["step"]
        steps = round(min((given["stop"] - start) / step, MAX_STEPS))
        if not math.isclose(start + steps * step, given["stop"], abs_tol=1e-9 * abs(step)):
            raise InputError("its steps do not end at the stop")
        self.plots.assign(name, PlotVector.listing(PlotVector.of(start + n * step) for n in range(steps + 1)))

    def _changes_loading(self, name: str, value: str) -> bool:
        """Such a variable means nothing to the loaded circuit, but it does to the next `reset`."""
        if name in ("ngbehavior", "wnflag"):
            is_by_finger = "wnflag" in self.deck.solver_options or "hs" in (self.deck.mode or "")
            has_fingers = any(model.bin_range for model in self.deck.usage.models)
            return has_fingers and is_by_finger != ("hs" in value or (name == "wnflag" and value != "0"))
        return bool(CHANGES_THE_CIRCUIT.fullmatch(name))

    def _set(self, name: str, value: str) -> None:
        if name not in dialects.OPTIONS and (number := parse_number(value)) is not None:
            value = f"{number:g}"
        if name == "curplot":
            self._set_plot(value.strip('"'))
        elif name in dialects.OPTIONS:
            self.state.set_option(name, value)
        self.variables[name] = value
        self._unknown.pop(name, None)
        self._take_up_settings()

    def _set_plot(self, name: str) -> None:
        plots = self.plots
        if name == "new":
            plots.open("unknown")
        elif name in ("previous", "next"):
            index = next(index for index, plot in enumerate(plots.plots) if plot is plots.current)
            plots.current = plots.plots[
                min(max(index + (1 if name == "next" else -1), 0), len(plots.plots) - 1)
            ]
        elif name:
            if (plot := plots.named(name)) is None:
                raise InputError(f"there is no plot '{name[:40]}'")
            plots.current = plot

    def _holds(self, statement: ControlStatement) -> bool:
        return self.plots.number(self._expanded(statement.text)) != 0

    def _passes(self, statement: ControlStatement) -> Iterator[None]:
        """One item for each time round a loop."""
        if statement.command == "foreach":
            name, *values = list_words(self._expanded(statement.text)) or [""]
            for value in values:
                self.variables[name] = value
                self._unknown.pop(name, None)
                yield
        elif statement.command == "repeat":
            times = int(self.plots.number(self._expanded(statement.text))) if statement.text else None
            yield from (None for _ in (count() if times is None else range(times)))
        else:
            if statement.command == "dowhile":
                yield
            while self._holds(statement):
                yield

    def _loop(self, statement: ControlStatement) -> None:
        for _ in self._passes(statement):
            self._spend(statement)
            try:
                self._block(statement.body)
            except _Jump as jump:
                if jump.command not in ("break", "continue") or jump.loops > 1:
                    raise _Jump(jump.command, jump.loops - 1) from None
                if jump.command == "break":
                    return

    def _print(self, statement: ControlStatement) -> None:
        text = _REDIRECTION.sub("", statement.text)
        if text != statement.text:
            self._outputs[statement.card] = statement.command + " >"
        if statement.command == "echo":
            words = [
                found[1].rstrip(".")
                for found in re.finditer(r"\$&([\w.#]+(?:\([^()]*\))?(?:\[\d+\])?)", text)
            ]
        else:
            # An operator joins its neighbours into one expression, whatever the spaces.
            text = re.sub(r" ?([-+*/^%]) ?", r"\1", self._expanded(text))
            words = [word for word in split_words(text) if word not in ("col", "line")]
        if words[:1] in (["all"], ["allv"]):
            is_noise = self.plots.current.kind == "noise"
            words = (
                ["onoise_total", "inoise_total"]
                if is_noise
                else sorted(self.deck.top_nets & self.deck.nets - {"0"})
            )
        for word in words:
            try:
                self.show(word)
            except InputError as error:
                self.note(statement.card, f"'{word[:40]}' is not reported: {error.cause}", error.hint)
