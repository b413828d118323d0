"""SPICE numbers and expressions: one parser for parameters, signals and derived measures."""

from __future__ import annotations

import functools
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from dftcore.analog.toolchain.versions import Habit, has_habit
from dftcore.errors import InputError

MAX_DEPTH = 200

_NUMBER = r"((?:\d+\.?\d*|\.\d+))(?:e([+-]?\d{1,4}))?(meg|mil|[tgkmunpfa])?[a-z]*"
_SIGNED_NUMBER = re.compile(rf"([+-]?){_NUMBER}", re.ASCII)
_EXPONENTS = {"t": 12, "g": 9, "meg": 6, "k": 3, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15, "mil": -6}
PROBE = re.compile(r"(?<![\w.])([vi](?:db|m|p|r|i)?)\s*\(([^()]*)\)|@([^\s\[]+)\[(\w+)\]")
_TOKEN = re.compile(
    rf"\s*(?:(?P<probe>{PROBE.pattern})|(?P<number>{_NUMBER})|(?P<name>[a-z_][\w.#]*)"
    r"|(?P<symbol>\*\*|&&|\|\||[<>=!]=|<>|[-+*/%^<>!?:(),]))",
    re.ASCII,
)
# The control language also has indices, operators that are words, and signals of other plots.
_WORD_OPERATORS = {"gt": ">", "lt": "<", "ge": ">=", "le": "<=", "eq": "==", "ne": "!="}
_WORD_OPERATORS |= {"and": "&&", "or": "||", "not": "!", "&": "&&", "|": "||", "=": "=="}
_CONTROL_TOKEN = re.compile(_TOKEN.pattern.replace("(),]", r"(),=&|\[\]]"), re.ASCII)
_PLOT_PREFIX = re.compile(r"(?<![\w.])([a-z]+\d*\.)([vi](?:db|m|p|r|i)?\()")
_SWEEP_NAME = re.compile(r'(?<![\w(])"?((?:v|i|temp|res)-sweep)\b"?')
Dialect = Literal["plain", "param", "hs", "lt", "control"]
"""ngspice has other rules for powers and remainders in `.param` than in `.control`, and by mode."""
_GROUPING = str.maketrans("{}", "()")

_BINARY: dict[str, tuple[int, Callable[[Any, Any], Any]]] = {
    "||": (2, lambda a, b: 1.0 * ((a != 0) | (b != 0))),
    "&&": (3, lambda a, b: 1.0 * ((a != 0) & (b != 0))),
    "==": (4, lambda a, b: 1.0 * (a == b)),
    "!=": (4, lambda a, b: 1.0 * (a != b)),
    "<>": (4, lambda a, b: 1.0 * (a != b)),
    "<": (4, lambda a, b: 1.0 * (a < b)),
    ">": (4, lambda a, b: 1.0 * (a > b)),
    "<=": (4, lambda a, b: 1.0 * (a <= b)),
    ">=": (4, lambda a, b: 1.0 * (a >= b)),
    "+": (5, operator.add),
    "-": (5, operator.sub),
    "*": (6, operator.mul),
    "/": (6, operator.truediv),
    "%": (6, operator.mod),
    "**": (8, operator.pow),
    "^": (8, operator.pow),
}
_UNARY_POWER = 7
_OTHER_NAMES = {"ternary_fcn": "if", "arctan": "atan"}
# In parameters a power drops the sign of its base, except in these modes. A remainder keeps the dividend's.
_IN_PARAMETERS = {
    dialect: {"**": power, "^": power, "%": "fmod"}
    for dialect, power in (("param", "pwr"), ("hs", "hs_power"), ("lt", "lt_power"))
}

SCALAR_FUNCTIONS: Mapping[str, Callable[..., float]] = {
    **{
        name: getattr(math, name)
        for name in "sqrt exp log log10 sin cos tan sinh cosh tanh asin acos atan atan2 floor ceil".split()  # noqa: SIM905
    },
    "abs": abs,
    "fmod": math.fmod,
    "min": min,
    "max": max,
    "ln": math.log,
    "db": lambda x: 20 * math.log10(abs(x)),
    "int": math.trunc,
    "nint": round,
    "round": round,
    "pow": math.pow,
    "pwr": lambda x, y: abs(x) ** y,
    "hs_power": lambda x, y: x ** (y if x >= 0 else math.copysign(math.floor(abs(y) + 0.5), y)),
    "lt_power": lambda x, y: x**y if x >= 0 or y == round(y) else 0.0,
    "sqr": lambda x: x * x,
    "sgn": lambda x: (x > 0) - (x < 0),
    "if": lambda condition, a, b: a if condition else b,
}


def parameter_dialect(mode: str | None) -> Dialect:
    """That of `.param` in a compatibility mode."""
    return "hs" if "hs" in (mode or "") else "lt" if "lt" in (mode or "") else "param"


def parse_number(text: str) -> float | None:
    """A SPICE number such as `10meg` or `4.7uF`, or None if the text is anything else."""
    match = _SIGNED_NUMBER.fullmatch(text.lower())
    if match is None:
        return None
    sign, digits, exponent, suffix = match.groups()
    # Before version 40, `5a` is five amperes.
    shift = -18 if suffix == "a" and has_habit(Habit.ATTO) else _EXPONENTS.get(suffix, 0)
    value = float(f"{sign}{digits}e{int(exponent or 0) + shift}")
    return value * 25.4 if suffix == "mil" else value


@dataclass(frozen=True)
class Probe:
    """A reading of the circuit: `v(a,b)`, `idb(vdd)`, or `@m1[gm]` with the function `@`."""

    function: str
    arguments: tuple[str, ...]


@dataclass(frozen=True)
class Call:
    """A function or an operator."""

    name: str
    arguments: tuple[Expression, ...]


Expression = float | str | Probe | Call


def probe_of(text: str) -> Probe:
    match = PROBE.fullmatch(text)
    assert match
    if match[1]:
        return Probe(match[1], tuple(re.split(r"\s*,\s*|\s+", match[2].strip())))
    return Probe("@", (match[3], match[4]))


class _Parser:
    def __init__(self, text: str, dialect: Dialect) -> None:
        self.text, self.dialect = text, dialect
        plain = text.lower().replace("µ", "u")
        if dialect == "control":
            plain = PROBE.sub(lambda probe: probe[0].replace('"', ""), plain)
            plain = _SWEEP_NAME.sub(r"v(\1)", plain)
        # Quotes only delimit; each pair groups like brackets.
        plain = re.sub(r"""(['"])(.*?)\1""", r"(\2)", plain)
        plain = re.sub(r"\bpar\s*\(", "(", plain).translate(_GROUPING).strip()
        if dialect == "control":
            plain = _PLOT_PREFIX.sub(r"\2\1", plain)
        self.tokens: list[tuple[str, str]] = []
        position = 0
        while position < len(plain):
            match = (_CONTROL_TOKEN if dialect == "control" else _TOKEN).match(plain, position)
            if match is None:
                raise self.error(f"'{plain[position:].lstrip()[0]}' is out of place")
            kind = next(kind for kind in ("probe", "number", "name", "symbol") if match[kind])
            is_operator = dialect == "control" and match[kind] in _WORD_OPERATORS
            self.tokens.append(
                ("symbol", _WORD_OPERATORS[match[kind]]) if is_operator else (kind, match[kind])
            )
            position = match.end()
        self.tokens.append(("end", ""))
        self.tokens.reverse()

    def error(self, cause: str) -> InputError:
        return InputError(f"cannot read the expression '{self.text[:80]}': {cause}")

    def accept(self, symbol: str) -> bool:
        found = self.tokens[-1] == ("symbol", symbol)
        if found:
            self.tokens.pop()
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.error(f"'{symbol}' is missing")

    def expression(self, power: int, depth: int) -> Expression:
        left = self.operand(depth + 1, follows_operator=power > 0)
        while self.accept("["):
            left = Call("element", (left, self.expression(0, depth + 1)))
            self.expect("]")
        while (symbol := self.tokens[-1][1]) in _BINARY and _BINARY[symbol][0] > power:
            self.tokens.pop()
            depth += 1
            from_the_right = self.dialect == "control" and symbol in ("^", "**")
            name = _IN_PARAMETERS.get(self.dialect, {}).get(symbol, symbol)
            left = Call(name, (left, self.expression(_BINARY[symbol][0] - from_the_right, depth)))
        if power == 0 and self.accept("?"):
            chosen = self.expression(0, depth + 1)
            self.expect(":")
            return Call("if", (left, chosen, self.expression(0, depth + 1)))
        return left

    def operand(self, depth: int, follows_operator: bool = False) -> Expression:
        if depth > MAX_DEPTH:
            raise self.error(f"it is nested more than {MAX_DEPTH} deep")
        kind, text = self.tokens.pop()
        if kind == "number":
            # In a parameter's expression, ngspice sees only the `m` of `mil`.
            return parse_number(text.replace("mil", "m") if self.dialect in _IN_PARAMETERS else text) or 0.0
        if kind == "probe":
            return probe_of(text)
        if kind == "name":
            if not self.accept("("):
                return text
            arguments = [self.expression(0, depth)]
            while self.accept(","):
                arguments.append(self.expression(0, depth))
            self.expect(")")
            return Call(_OTHER_NAMES.get(text, text), tuple(arguments))
        if text == "(":
            inner = self.expression(0, depth)
            self.expect(")")
            return inner
        if text == "-" and follows_operator and self.dialect in _IN_PARAMETERS:
            # There the sign belongs to the value, so that `3*-2**2` is 12.
            return Call(text, (0.0, self.operand(depth + 1)))
        if text in ("+", "-", "!"):
            return Call("==" if text == "!" else text, (0.0, self.expression(_UNARY_POWER, depth)))
        raise self.error(f"a value is missing before '{text}'" if text else "it ends too soon")


@functools.lru_cache(maxsize=20_000)
def parse_expression(text: str, dialect: Dialect = "plain") -> Expression:
    parser = _Parser(text, dialect)
    tree = parser.expression(0, 0)
    if parser.tokens[-1][0] != "end":
        raise parser.error(f"'{parser.tokens[-1][1]}' is out of place")
    return tree


def walk(tree: Expression) -> Iterator[Expression]:
    yield tree
    if isinstance(tree, Call):
        for argument in tree.arguments:
            yield from walk(argument)


def called_functions(tree: Expression) -> set[str]:
    return {node.name for node in walk(tree) if isinstance(node, Call) and node.name not in _BINARY}


def evaluate(
    tree: Expression, look_up: Callable[[Any], Any], functions: Mapping[str, Callable[..., Any]]
) -> Any:
    """The value of `tree`; `look_up` gives that of each name and probe."""
    if isinstance(tree, float):
        return tree
    if not isinstance(tree, Call):
        return look_up(tree)
    if tree.name == "if" and len(tree.arguments) == 3:
        condition = evaluate(tree.arguments[0], look_up, functions)
        # The branch not taken may divide by zero.
        if isinstance(condition, float):
            return evaluate(tree.arguments[1 if condition else 2], look_up, functions)
    function = _BINARY[tree.name][1] if tree.name in _BINARY else functions[tree.name]
    return function(*[evaluate(argument, look_up, functions) for argument in tree.arguments])
