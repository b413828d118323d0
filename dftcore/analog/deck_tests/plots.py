"""ngspice's plots and vectors. A vector is a number known beforehand, or the text of a measure's signal."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice

from dftcore.analog.deck.deck import Deck
from dftcore.analog.expressions import SCALAR_FUNCTIONS, Call, Expression, Probe, evaluate, parse_expression
from dftcore.analog.measures.syntax import FUNCTIONS, PLOT_VECTORS, REDUCTIONS, SWEEP
from dftcore.analog.plan import AnalogTest, Measure
from dftcore.analog.simulation.jobs import Compiler
from dftcore.errors import InputError

_LONGEST_SIGNAL = 10_000
_MOST_ITEMS = 2_000
_CONSTANTS = {
    **{"pi": math.pi, "e": math.e, "c": 299792458.0, "kelvin": -273.15},
    **{"echarge": 1.602176634e-19, "boltz": 1.380649e-23, "planck": 6.62607015e-34},
    **{"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0},
}
_SYNONYMS = {
    **{"magnitude": "mag", "re": "real", "im": "imag", "phase": "ph", "cphase": "cph"},
    **{"maximum": "vecmax", "minimum": "vecmin", "integ": "integral"},
}
# What the option `savecurrents` saves of each kind of element.
_CURRENTS = {**dict.fromkeys("rclbfg", ("i",)), "d": ("id",), "m": ("id",), "q": ("ic", "ib", "ie")}
_PARTS = {"db": "db", "m": "mag", "p": "ph", "r": "real", "i": "imag"}
_REAL_VALUED = ("db", "mag", "abs", "ph", "cph", "unwrap", "real", "imag", "length")
_KEEP_COMPLEX = (
    "+",
    "-",
    "*",
    "/",
    "**",
    "^",
    "sqrt",
    "exp",
    "ln",
    "log",
    "log10",
    "mean",
    "deriv",
    "element",
    "integral",
    "j",
)
_SWEEP_NAMES = ("v-sweep", "i-sweep", "temp-sweep", "res-sweep")
_BUILT_IN_FUNCTIONS = {
    "pos": "x gt 0",
    "stddev": "sqrt(mean((x - mean(x)) * (x - mean(x))) * length(x) / (length(x) - 1))",
}


@dataclass(frozen=True)
class PlotVector:
    text: str
    constant: float | None = None
    test: AnalogTest | None = None
    """The test whose signals it reads; None if it only needs numbers and other measures."""
    is_swept: bool = False
    is_complex: bool = False
    items: tuple[PlotVector, ...] = ()
    """The single values of a vector that the block has put together itself. It has no text."""

    @classmethod
    def listing(cls, items: Iterable[PlotVector]) -> PlotVector:
        values = tuple(islice(items, _MOST_ITEMS + 1))
        if not 0 < len(values) <= _MOST_ITEMS:
            raise InputError(f"a vector must have between 1 and {_MOST_ITEMS:,} values")
        if any(each.is_swept or each.items for each in values):
            raise InputError("a waveform cannot be part of another vector")
        return cls("", items=values) if values[1:] else values[0]

    @classmethod
    def of(cls, number: float) -> PlotVector:
        return cls(repr(number) if number >= 0 else f"({number!r})", number)


@dataclass
class Plot:
    name: str
    kind: str = ""
    test: AnalogTest | None = None
    doubt: str = ""
    """The line that was not applied, if its data are not known because of it."""
    vectors: dict[str, PlotVector | str] = field(default_factory=dict)
    """A vector that is not known has the place of the line that made it so."""


def fresh_name(stem: str, taken: set[str]) -> str:
    """`stem`, or else `stem_2`, `stem_3`..."""
    names = (f"{stem}_{number}" if number > 1 else stem for number in range(1, len(taken) + 2))
    return next(name for name in names if name not in taken)


class PlotTable:
    """The tests so far, and the vectors that a command can name."""

    def __init__(self, deck: Deck) -> None:
        self.deck, self.compiler = deck, Compiler(deck)
        self.tests: list[AnalogTest] = []
        self.constants = Plot("const", vectors={name: PlotVector.of(x) for name, x in _CONSTANTS.items()})
        self.constants.vectors["i"] = PlotVector("j(1)", is_complex=True)
        self.plots = [self.constants]
        self.current = self.constants
        self.in_degrees = self.has_squared_noise = False
        self.is_altered = False
        """The circuit has changed since the latest analysis."""
        self.functions: dict[str, tuple[list[str], Expression]] = {
            name: (["x"], parse_expression(body, "control")) for name, body in _BUILT_IN_FUNCTIONS.items()
        }
        """Those made by `define`: their arguments and their body."""
        self.has_other_slopes = False
        """`deriv` is no longer that of a parabola."""
        self.saves = " ".join(card.text for card in deck.directives if card.keyword == ".save")
        """What the `save` lines so far have named."""
        self._saved: dict[str, str] = {}
        self._number = 1
        self._squared: set[str] = set()

    def open(self, kind: str, test: AnalogTest | None = None, doubt: str = "") -> None:
        """ngspice has one counter for all kinds, and raises it only when a name is taken."""
        while any(plot.name == f"{kind}{self._number}" for plot in self.plots):
            self._number += 1
        self.current = Plot(f"{kind}{self._number}", kind, test, doubt)
        self.plots.append(self.current)
        self.is_altered = self.is_altered and not test
        if test:
            self._saved[test.name] = self.saves
        if test and self.has_squared_noise:
            self._squared.add(test.name)

    def named(self, name: str) -> Plot | None:
        """`tran` alone is the latest of that kind."""
        return next((plot for plot in reversed(self.plots) if name in (plot.name, plot.kind)), None)

    def destroy(self, names: list[str]) -> None:
        kept = (plot for plot in self.plots[1:] if plot.name not in names and "all" not in names)
        self.plots = [self.constants, *kept]
        if not any(plot is self.current for plot in self.plots):
            self.current = self.plots[-1]
        if "all" in names:
            self._number = 1

    def assign(self, name: str, vector: PlotVector | str) -> None:
        """A name from before the first analysis stays one vector for all plots."""
        plot, name = self._home(name)
        is_shared = name in self.constants.vectors and name not in plot.vectors and not self._own(plot, name)
        (self.constants if is_shared else plot).vectors[name] = vector

    def assign_item(self, name: str, index: float, value: PlotVector) -> None:
        old = self._named(name)
        items = list(old.items or [old])
        if not 0 <= index < len(items):
            raise InputError(f"'{name}' has no place {index:g}")
        items[int(index)] = value
        self.assign(name, PlotVector.listing(items))

    def add_measure(self, test: AnalogTest, stem: str, text: str, check: bool = True) -> str:
        """Returns its name, which is numbered if `stem` is taken."""
        taken = {measure.name for each in self.tests for measure in each.measures}
        measure = Measure.model_construct(name=fresh_name(stem, taken), spice=text, check=check)
        place = next(index for index, each in enumerate(self.tests) if each is test)
        earlier = tuple(known.name for each in self.tests[: place + 1] for known in each.measures)
        self.compiler.probing(test.model_copy(update={"measures": [measure]}), earlier)
        test.measures.append(measure)
        return measure.name

    def number(self, text: str) -> float:
        if (constant := self.vector(text).constant) is None:
            raise InputError(f"'{text[:40]}' is known only after a simulation")
        return constant

    def vector(self, text: str) -> PlotVector:
        """The value of an expression of the control language, in the current plot."""
        return self._translated(parse_expression(text, "control"), {})

    def signal(self, word: str) -> PlotVector:
        """The same where a vector's name is due, so that `5` and `net-1` are nets."""
        return self._named(word) if self._own(self.current, word) else self.vector(word)

    def text_in(self, vector: PlotVector, test: AnalogTest | None) -> str:
        """One value from another test gets there as a measure of that test."""
        if vector.items:
            raise InputError("only the vectors of an analysis can be measured")
        if vector.test is None or vector.test is test:
            return vector.text
        if vector.is_swept or vector.is_complex:
            raise InputError("it combines the waveforms of two analyses")
        same = (measure.name for measure in vector.test.measures if measure.spice == vector.text)
        stem = f"{vector.test.name}_value"
        return next(same, None) or self.add_measure(vector.test, stem, vector.text, check=False)

    def _home(self, name: str) -> tuple[Plot, str]:
        prefix, _, rest = name.partition(".")
        plot = self.named(prefix) if rest else None
        return (plot, rest) if plot else (self.current, name)

    def _own(self, plot: Plot, name: str) -> bool:
        """Did the plot's analysis make a vector of this name?"""
        is_node = name.endswith("#branch") or name in self.deck.nets
        name = SWEEP if name in _SWEEP_NAMES else name
        return name in PLOT_VECTORS.get(plot.kind, ()) or (
            is_node and plot.kind not in ("", "unknown", "noise")
        )

    def _named(self, full_name: str) -> PlotVector:
        plot, name = self._home(full_name)
        name = SWEEP if name in _SWEEP_NAMES else name
        found = plot.vectors.get(name)
        if found is None and self._own(plot, name):
            if name in PLOT_VECTORS.get(plot.kind, ()):
                vector = self._read(plot, name)
                is_squared = "noise" in name and vector.test and vector.test.name in self._squared
                text = f"({name}*{name})" if is_squared else name
                return replace(
                    vector, text=text, is_swept=vector.is_swept and "total" not in name, is_complex=False
                )
            source = re.sub(r"#branch$", "", name)
            return self._read(plot, f"v({name})" if source == name else f"i({source})")
        found = found or self.constants.vectors.get(name) or plot.doubt
        if isinstance(found, str):
            raise InputError(f"it depends on {found}" if found else f"there is no vector '{full_name[:40]}'")
        return found

    def _read(self, plot: Plot, text: str) -> PlotVector:
        if plot.test is None:
            raise InputError(f"it depends on {plot.doubt}" if plot.doubt else "no analysis has given it data")
        return PlotVector(
            text, None, plot.test, self.compiler.analysis(plot.test).points > 1, plot.kind == "ac"
        )

    def _is_saved(self, probe: Probe, test: AnalogTest) -> bool:
        device, parameter = probe.arguments
        cards = (card for card in self.deck.directives if card.keyword.startswith(".opt"))
        if parameter in _CURRENTS.get(device[0], ()) and any("savecurrents" in card.text for card in cards):
            return True
        return f"@{device}[{parameter}]" in self._saved[test.name]

    def _probed(self, probe: Probe, plot: Plot) -> PlotVector:
        if probe.function == "@":
            # Unless it was saved, ngspice gives the device's value at the time of the command.
            last = self.tests[-1] if self.tests else None
            is_current = plot.test is last and plot.kind == "op" and not self.is_altered
            text = "@{}[{}]".format(*probe.arguments)
            if plot.test and not is_current and not self._is_saved(probe, plot.test):
                raise InputError(f"{text} is read only after `op`, or if an earlier `save` names it")
            return self._read(plot, text)
        letter, part = probe.function[0], _PARTS.get(probe.function[1:])
        home, first = self._home(probe.arguments[0])
        plot = plot if home is self.current else home
        if (
            letter == "v"
            and len(probe.arguments) == 1
            and (first in (*plot.vectors, *_SWEEP_NAMES) or first.endswith("#branch"))
        ):
            vector = self._named(f"{plot.name}.{first}")
        else:
            vector = self._read(plot, f"{letter}({','.join((first, *probe.arguments[1:]))})")
        return self._called(part, [vector]) if part else vector

    def _translated(self, tree: Expression, given: Mapping[str, PlotVector]) -> PlotVector:
        """`given` has the arguments of the function that the tree is the body of."""
        if isinstance(tree, float):
            return PlotVector.of(tree)
        if isinstance(tree, str):
            return given.get(tree) or self._named(tree)
        if isinstance(tree, Probe):
            if given.keys() & set(tree.arguments):
                raise InputError("a function's argument cannot name a net")
            return self._probed(tree, self.current)
        arguments = [self._translated(each, given) for each in tree.arguments]
        if tree.name not in self.functions:
            return self._called(_SYNONYMS.get(tree.name, tree.name), arguments)
        # Without itself while it is worked out, so that it cannot call itself for ever.
        names, body = definition = self.functions.pop(tree.name)
        try:
            if len(names) != len(arguments):
                raise InputError(f"'{tree.name}' takes {len(names)} arguments")
            return self._translated(body, dict(zip(names, arguments, strict=True)))
        finally:
            self.functions[tree.name] = definition

    def _of_items(self, name: str, arguments: list[PlotVector]) -> PlotVector:
        """A function of vectors that the block has put together, value by value."""
        items, last = arguments[0].items, arguments[-1].constant
        if name in ("vector", "unitvec") and last is not None:
            return PlotVector.listing(
                PlotVector.of(float(n if name == "vector" else 1)) for n in range(int(last))
            )
        if name == "length" and items:
            return PlotVector.of(float(len(items)))
        if name == "element" and items and last is not None:
            return items[min(max(math.floor(last + 0.5), 0), len(items) - 1)]
        if name in ("vecmax", "vecmin") and items:
            return self._called(name[3:], list(items))
        if name == "mean" and items:
            total = functools.reduce(lambda a, b: self._called("+", [a, b]), items)
            return self._called("/", [total, PlotVector.of(float(len(items)))])
        sizes = {len(each.items) for each in arguments} - {0}
        if len(sizes) != 1 or name in ("element", "deriv", "integral", "cph", "unwrap"):
            raise InputError(f"'{name}' is not supported for these vectors")
        rows = ([each.items[n] if each.items else each for each in arguments] for n in range(sizes.pop()))
        return PlotVector.listing(self._called(name, row) for row in rows)

    def _called(self, name: str, arguments: list[PlotVector]) -> PlotVector:
        if name in ("vector", "unitvec") or any(each.items for each in arguments):
            return self._of_items(name, arguments)
        if name in (*REDUCTIONS, "mag", "real") and (number := arguments[0].constant) is not None:
            return PlotVector.of({"length": 1.0, "mag": abs(number)}.get(name, number))
        is_operator = not name[0].isalpha()
        if not is_operator and name not in FUNCTIONS:
            raise InputError(f"the function '{name}' is not supported")
        if name == "deriv" and self.has_other_slopes:
            raise InputError("the variable dpolydegree is not supported")
        is_complex = name == "j" or any(each.is_complex for each in arguments)
        if is_complex and name not in (*_REAL_VALUED, *_KEEP_COMPLEX):
            raise InputError(f"'{name}' of a complex value is not supported")
        if name == "integral" and not arguments[0].is_swept:
            raise InputError("only the vectors of an analysis can be integrated")
        if name == "%":
            arguments = [self._called("abs", [self._called("floor", [each])]) for each in arguments]
        if self.in_degrees and name in ("sin", "cos", "tan", "unwrap"):
            arguments = [self._called("*", [arguments[0], PlotVector.of(math.pi / 180)])]
        vector = self._folded(name, arguments) if is_operator or name in SCALAR_FUNCTIONS else None
        if vector is None:
            # Waveforms stay where they are; single values go to the latest test among them.
            owners = [each.test for each in arguments if each.is_swept] or [
                test for test in self.tests[::-1] if any(each.test is test for each in arguments)
            ]
            test = owners[0] if owners else None
            texts = [self.text_in(each, test) for each in arguments]
            text = f"({name.join(texts)})" if is_operator else f"{name}({','.join(texts)})"
            if len(text) > _LONGEST_SIGNAL:
                raise InputError("its expression grows too long")
            is_swept = name not in REDUCTIONS and any(each.is_swept for each in arguments)
            vector = PlotVector(text, None, test, is_swept, is_complex and name in _KEEP_COMPLEX)
        if self.in_degrees and name in ("ph", "cph", "unwrap", "atan"):
            return self._called("*", [vector, PlotVector.of(180 / math.pi)])
        return vector

    @staticmethod
    def _folded(name: str, arguments: list[PlotVector]) -> PlotVector | None:
        numbers = tuple(each.constant for each in arguments if each.constant is not None)
        if len(numbers) < len(arguments):
            return None
        try:
            value = float(evaluate(Call(name, numbers), float, SCALAR_FUNCTIONS))
        except (ArithmeticError, ValueError, TypeError):
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"'{name}' gives no real number here")
        return PlotVector.of(value)
