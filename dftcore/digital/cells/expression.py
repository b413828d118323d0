"""Boolean functions of a cell's pins."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from itertools import combinations
from operator import and_, or_, xor
from typing import NamedTuple

from dftcore.errors import InputError

X = 2
MAX_DEPTH = 100
MAX_TABLE_INPUTS = 12
_MAX_FACTORED_INPUTS = 9


class Expr(NamedTuple):
    op: str
    """One of 0, 1, x, pin, not, and, or, xor."""
    args: tuple[Expr, ...] = ()
    name: str = ""


FALSE, TRUE, UNKNOWN = Expr("0"), Expr("1"), Expr("x")
CONSTANTS = (FALSE, TRUE, UNKNOWN)


def pin(name: str) -> Expr:
    return Expr("pin", (), name)


def negate(term: Expr) -> Expr:
    if term.op == "not":
        return term.args[0]
    return {"0": TRUE, "1": FALSE, "x": UNKNOWN}.get(term.op) or Expr("not", (term,))


def combine(op: str, terms: Sequence[Expr]) -> Expr:
    """An AND, OR or XOR, flattened and with its constants folded."""
    flat = [part for term in terms for part in (term.args if term.op == op else (term,))]
    neutral = TRUE if op == "and" else FALSE
    decisive = negate(neutral)
    if op != "xor" and decisive in flat:
        return decisive
    rest = tuple(term for term in flat if term.op not in ("0", "1"))
    result = neutral if not rest else rest[0] if len(rest) == 1 else Expr(op, rest)
    return negate(result) if op == "xor" and flat.count(TRUE) % 2 else result


def all_of(*terms: Expr) -> Expr:
    return combine("and", terms)


def any_of(*terms: Expr) -> Expr:
    return combine("or", terms)


def choose(select: Expr, low: Expr, high: Expr) -> Expr:
    return any_of(all_of(negate(select), low), all_of(select, high))


@cache
def support(term: Expr) -> tuple[str, ...]:
    """The pins that are named, in order of first use."""
    if term.op == "pin":
        return (term.name,)
    return tuple(dict.fromkeys(name for part in term.args for name in support(part)))


def substitute(term: Expr, values: Mapping[str, Expr]) -> Expr:
    if term.op == "pin":
        return values.get(term.name, term)
    parts = [substitute(part, values) for part in term.args]
    return term if not parts else negate(parts[0]) if term.op == "not" else combine(term.op, parts)


def literal(term: Expr | None) -> tuple[str, int] | None:
    """The pin, and the value of it that makes `term` true, if `term` is a pin or its inverse."""
    if term is None:
        return None
    inner = term.args[0] if term.op == "not" else term
    return (inner.name, int(inner is term)) if inner.op == "pin" else None


@cache
def _column(index: int, count: int) -> int:
    return sum(1 << row for row in range(1 << count) if row >> index & 1)


def truth_table(term: Expr, pins: Sequence[str]) -> int:
    """Bit r is the value when pin i has bit i of r."""
    full = (1 << (1 << len(pins))) - 1
    if term.op == "pin":
        return _column(pins.index(term.name), len(pins))
    parts = [truth_table(part, pins) for part in term.args]
    if not parts:
        return full if term == TRUE else 0
    return (
        full ^ parts[0] if term.op == "not" else reduce({"and": and_, "or": or_, "xor": xor}[term.op], parts)
    )


def equivalent(first: Expr, second: Expr) -> bool:
    pins = tuple(dict.fromkeys(support(first) + support(second)))
    if len(pins) > MAX_TABLE_INPUTS:
        return first == second
    return truth_table(first, pins) == truth_table(second, pins)


def factor(term: Expr) -> Expr:
    """The same function with each pin named once, where such a form exists.

    Libraries give sums of products; the factored form is smaller and is how the cell is built.
    """
    pins = support(term)
    if len(pins) > _MAX_FACTORED_INPUTS or _size(term) == len(pins):
        return term
    return _read_once(truth_table(term, pins), pins) or term


def _size(term: Expr) -> int:
    return 1 if term.op == "pin" else sum(map(_size, term.args))


def _read_once(table: int, pins: Sequence[str]) -> Expr | None:
    count = len(pins)
    full = (1 << (1 << count)) - 1

    def cofactors(function: int, index: int) -> tuple[int, int]:
        low, high = function & ~_column(index, count), function & _column(index, count)
        return low | low << (1 << index), high | high >> (1 << index)

    def without(function: int, indices: Sequence[int]) -> int:
        return reduce(lambda result, index: or_(*cofactors(result, index)), indices, function)

    used = [index for index in range(count) if xor(*cofactors(table, index))]
    if not used:
        return TRUE if table else FALSE
    if len(used) == 1:
        return pin(pins[used[0]]) if table == _column(used[0], count) else negate(pin(pins[used[0]]))
    for size in range(1, len(used) // 2 + 1):
        for group in combinations(used, size):
            others = [index for index in used if index not in group]
            for op, flip in (("and", 0), ("or", full)):
                left, right = without(table ^ flip, others), without(table ^ flip, group)
                if left & right == table ^ flip:
                    first, second = _read_once(left ^ flip, pins), _read_once(right ^ flip, pins)
                    return first and second and combine(op, (first, second))
    for index in used:
        low, high = cofactors(table, index)
        if low ^ high == full and (rest := _read_once(low, pins)):
            return combine("xor", (pin(pins[index]), rest))
    return None


def render(term: Expr, name: Callable[[str], str], constants: Sequence[str], invert: str = "!") -> str:
    """Infix text; `constants` spells 0, 1 and X."""
    if term.op == "pin":
        return name(term.name)
    parts = [render(part, name, constants, invert) for part in term.args]
    if not parts:
        return constants[CONSTANTS.index(term)]
    if term.op == "not":
        return invert + parts[0]
    return "(" + {"and": " & ", "or": " | ", "xor": " ^ "}[term.op].join(parts) + ")"


_TOKEN = re.compile(r'\\"[^"]*\\"|[\w$.]+(?:\[\d+(?::\d+)?\])?|[^\s\\]')
_LEVELS = (("or", "+|"), ("and", "*&"), ("xor", "^"))


@cache
def parse(text: str) -> Expr:
    """A Liberty function. Inversion binds tightest, then XOR, AND (also a space) and OR."""
    tokens = ["", *reversed(_TOKEN.findall(re.sub(r"([&|])\1", r"\1", text)))]

    def fail() -> InputError:
        found = f"unexpected '{tokens[-1]}'" if tokens[-1] else "it ends too soon"
        return InputError(f"cannot read the function {text[:80]!r}: {found}")

    def starts_operand(token: str) -> bool:
        return bool(token) and (token[0] in "(!~_\\" or token[0].isalnum())

    def binary(level: int, depth: int) -> Expr:
        if level == len(_LEVELS):
            return operand(depth)
        op, signs = _LEVELS[level]
        terms = [binary(level + 1, depth)]
        while tokens[-1] and (tokens[-1] in signs or (op == "and" and starts_operand(tokens[-1]))):
            if tokens[-1] in signs:
                tokens.pop()
            terms.append(binary(level + 1, depth))
        return combine(op, terms)

    def operand(depth: int) -> Expr:
        if depth > MAX_DEPTH:
            raise InputError(f"a function is nested more than {MAX_DEPTH} deep")
        if not starts_operand(tokens[-1]):
            raise fail()
        token = tokens.pop()
        if token in ("!", "~"):
            return negate(operand(depth + 1))
        if token == "(":
            term = binary(0, depth + 1)
            if tokens[-1] != ")":
                raise fail()
            tokens.pop()
        else:
            term = {"0": FALSE, "1": TRUE}.get(token) or pin(token.strip('\\"'))
        while tokens[-1] == "'":
            tokens.pop()
            term = negate(term)
        return term

    result = binary(0, 0)
    if tokens[-1]:
        raise fail()
    return result
