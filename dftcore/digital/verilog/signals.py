"""The values in structural Verilog: nets, selects, constants, concatenations and bitwise operators."""

from __future__ import annotations

import re
from collections.abc import Mapping

from dftcore.digital.cells.expression import Expr, pin
from dftcore.digital.netlist.model import CONSTANT_NETS, FLOATING, HIGH, LOW, bus_bits
from dftcore.errors import InputError

MAX_WIDTH = 1 << 20
MAX_NESTING = 50
MAX_EXPANDED_BITS = 1 << 24

Bit = str | Expr
"""A net, or logic on nets. Beside the usual operators there is `mux`: select, low, high."""

_TOKEN = re.compile(
    r"""\\\S++|[A-Za-z_][\w$]*+|(?:\d[\d_]*+\s*+)?'[sS]?[bodhBODH]\s*+[\w?]++|\d[\d_]*+(?>(?:\.\d++)?)
    |"[^"]*+"|&&|\|\||~\^|\^~|\S""",
    re.VERBOSE | re.ASCII,
)
_NUMBER = re.compile(r"(\d*)'[sS]?([bodh])([0-9a-fxz?]+)")
_OPERATORS = {"||": (1, "or"), "&&": (2, "and"), "|": (3, "or"), "^": (4, "xor"), "&": (5, "and")}
_OPERATORS |= dict.fromkeys(("~^", "^~"), (4, "xnor"))
_ENDS = frozenset((")", ",", "", "=", "}"))
_FIRST_LETTERS = frozenset("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_")


class NotStructuralError(Exception):
    """The text needs a full Verilog reader."""


def _gate(op: str, *bits: Bit) -> Expr:
    return Expr(op, tuple(pin(bit) if isinstance(bit, str) else bit for bit in bits))


class SignalReader:
    """Reads one statement at a time. Values are lists of bits, leftmost first."""

    def __init__(self, buses: Mapping[str, tuple[int, int]]) -> None:
        self._buses = buses
        self._tokens: list[str] = []
        self._expanded = 0
        self.next = ""
        self.has_signed = False
        self.slashed: set[str] = set()
        """Escaped names with a slash, which flattened names must not run into."""

    def start(self, text: str) -> None:
        self._tokens = ["", "", *reversed(_TOKEN.findall(text))]
        self.next = self._tokens.pop()

    @property
    def after_next(self) -> str:
        return self._tokens[-1] if self._tokens else ""

    def take(self) -> str:
        if not self._tokens:
            raise NotStructuralError
        token, self.next = self.next, self._tokens.pop()
        return token

    def accept(self, token: str) -> bool:
        if self.next != token:
            return False
        self.take()
        return True

    def expect(self, token: str) -> None:
        if self.next != token:
            raise NotStructuralError
        if token:
            self.take()

    def name(self) -> str:
        token = self.take()
        if token[:1] in _FIRST_LETTERS:
            return token
        if token[:1] != "\\" or len(token) == 1:
            raise NotStructuralError
        if "/" in token:
            self.slashed.add(token[1:])
        return token[1:]

    def skip_brackets(self) -> str:
        tokens = [self.take()]
        depth = 1
        while depth:
            tokens.append(self.take())
            depth += (tokens[-1] in ("(", "{")) - (tokens[-1] in (")", "}"))
        return " ".join(tokens)

    def skip_value(self) -> None:
        while self.next not in (",", ""):
            self.skip_brackets() if self.next in ("(", "{") else self.take()

    def too_wide(self) -> InputError:
        limits = (
            f"{MAX_WIDTH} bits in a bus or a module's ports, {MAX_EXPANDED_BITS} bus bits used in a module"
        )
        return InputError(f"the design is over the limit of {limits}")

    def _spend(self, width: int) -> int:
        self._expanded += width
        if width > MAX_WIDTH or self._expanded > MAX_EXPANDED_BITS:
            raise self.too_wide()
        return width

    def _integer(self) -> int:
        sign = -1 if self.accept("-") else 1
        token = self.take()
        if not token.isdecimal() or len(token) > 12:
            raise NotStructuralError
        return sign * int(token)

    def range(self) -> tuple[int, int] | None:
        if not self.accept("["):
            return None
        left = self._integer()
        right = self._integer() if self.accept(":") else left
        self.expect("]")
        if abs(left - right) >= MAX_WIDTH:
            raise self.too_wide()
        return left, right

    def bits_of(self, name: str) -> list[str]:
        if span := self._buses.get(name):
            self._spend(abs(span[0] - span[1]) + 1)
            return bus_bits(name, *span)
        clashes = name[-1] == "]" and name.rpartition("[")[0] in self._buses
        return [name + "'" if clashes or name in CONSTANT_NETS else name]

    def value(self, width: int | None = None, depth: int = 0) -> list[Bit]:
        """The next expression; with `width`, cut or extended to it as an assignment does."""
        bits = self._binary(0, width, depth)
        if self.accept("?"):
            high = self.value(width, depth + 1)
            self.expect(":")
            low = self.value(width, depth + 1)
            if len(bits) != 1 or len(low) != len(high) or FLOATING in low + high:
                raise NotStructuralError
            bits = [_gate("mux", bits[0], *pair) for pair in zip(low, high, strict=True)]
        if width is None or width == len(bits):
            return bits
        # Operators would have to be evaluated at the wider width.
        if width > len(bits) and (self.has_signed or not all(isinstance(bit, str) for bit in bits)):
            raise NotStructuralError
        padding: list[Bit] = [LOW] * (width - len(bits))
        return (padding + bits)[-width:]

    def _binary(self, above: int, width: int | None, depth: int) -> list[Bit]:
        bits = self._operand(width, depth)
        while self.next not in _ENDS and _OPERATORS.get(self.next, (0, ""))[0] > above:
            sign = self.next
            level, op = _OPERATORS[sign]
            terms = [bits]
            while self.next == sign and (op != "xnor" or len(terms) == 1):
                self.take()
                terms.append(self._binary(level, width, depth + 1))
            if len(set(map(len, terms))) > 1 or (level < 3 and len(bits) > 1):
                raise NotStructuralError
            bits, depth = [_gate(op, *column) for column in zip(*terms, strict=True)], depth + 1
        return bits

    def _operand(self, width: int | None, depth: int) -> list[Bit]:
        token = self.next
        if depth > MAX_NESTING:
            raise NotStructuralError
        if token[:1] in _FIRST_LETTERS or token[:1] == "\\":
            name = self.name()
            if self.next != "[":
                return [*self.bits_of(name)]
            span, declared = self.range(), self._buses.get(name)
            if not span or not declared or min(span) < min(declared) or max(span) > max(declared):
                raise NotStructuralError
            self._spend(abs(span[0] - span[1]))
            return [*bus_bits(name, *span)]
        self.take()
        if token in ("~", "!"):
            bits = self._operand(width, depth + 1)
            if token == "!" and len(bits) > 1:
                raise NotStructuralError
            return [_gate("not", bit) for bit in bits]
        if token == "(":
            bits = self.value(None, depth + 1)
            self.expect(")")
            return bits
        return self._concatenation(depth + 1) if token == "{" else self._constant(token, width)

    def _concatenation(self, depth: int) -> list[Bit]:
        if self.next.isdecimal() and self.after_next == "{":
            times = self._integer()
            bits = self._operand(None, depth)
            self._spend(times * len(bits))
            bits *= times
        else:
            bits = self.value(None, depth)
            while self.accept(","):
                bits += self.value(None, depth)
        self.expect("}")
        if not bits:
            raise NotStructuralError
        return bits

    def _constant(self, token: str, context: int | None) -> list[Bit]:
        text = re.sub(r"[\s_]", "", token).lower()
        match = _NUMBER.fullmatch(f"'d{text}" if text.isdecimal() else text)
        if match is None or len(match[1]) > 9 or (match[1] and not int(match[1])):
            raise NotStructuralError
        step = {"b": 1, "o": 3, "h": 4}.get(match[2])
        try:
            if step:
                parts = ("x" * step if d in "xz?" else f"{int(d, 1 << step):0{step}b}" for d in match[3])
                digits = "".join(parts)
            else:
                digits = "x" if match[3] in "xz?" else f"{int(match[3]):b}"
        except ValueError:
            raise NotStructuralError from None
        width = self._spend(int(match[1]) if match[1] else context or len(digits))
        digits = digits.rjust(width, "x" if digits[0] == "x" else "0")[-width:]
        return [{"0": LOW, "1": HIGH, "x": FLOATING}[digit] for digit in digits]
