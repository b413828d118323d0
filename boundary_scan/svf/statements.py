"""Splits SVF into statements, in bounded memory even when one scan fills the file."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from dftcore.errors import InputError

MAX_SCAN_BITS = 1 << 29
_MAX_CARRY = 1 << 18
_COMMENT = re.compile(r"(?:!|//)[^\n]*")
_BRACKETED = re.compile(r"\(([^()]*)")
_NOT_HEX = re.compile(r"[^0-9A-F]")
_BLANKS = dict.fromkeys(map(ord, " \t\n\r\f\v\xa0"))
# No text file holds it, so it can stand for data that was set aside.
_SET_ASIDE = "\0"


def _digits(text: str) -> str:
    digits = text.translate(_BLANKS)
    if stray := _NOT_HEX.search(digits):
        raise InputError(f"{stray[0]!r} is not a hexadecimal digit", hint="Is a ) missing?")
    return digits


class _LongValue:
    def __init__(self, keep: bool) -> None:
        self._keep = keep
        self._parts: list[str] = []
        self.bits = 0

    def extend(self, text: str) -> None:
        digits = _digits(text) if self.bits else _digits(text).lstrip("0")
        if digits:
            self.bits += 4 * len(digits) - (0 if self.bits else 4 - int(digits[0], 16).bit_length())
        if self.bits > MAX_SCAN_BITS:
            raise InputError(f"the data is over the limit of {MAX_SCAN_BITS} bits")
        if self._keep:
            self._parts.append(digits)

    @property
    def value(self) -> int:
        return int("".join(self._parts) or "0", 16)


class Statements:
    """Statements in upper case, without comments. `line` is where the current one starts.

    Without `keep_data`, very long values are checked but read as 0.
    """

    def __init__(self, chunks: Iterable[str], keep_data: bool) -> None:
        self._chunks, self._keep = chunks, keep_data
        self._long: list[_LongValue] = []
        self.line = 1
        self._lines_set_aside = 0

    def __iter__(self) -> Iterator[str]:
        carry = ""
        for chunk in self._uncommented():
            *complete, carry = (carry + chunk).split(";")
            for text in complete:
                statement = self._skip_blanks(text)
                if statement:
                    yield statement
                self.line += statement.count("\n") + self._lines_set_aside
                self._lines_set_aside = 0
                self._long.clear()
            carry = self._skip_blanks(carry)
            if len(carry) > _MAX_CARRY:
                carry = _BRACKETED.sub(self._set_aside, carry)
            if len(carry) > _MAX_CARRY:
                raise InputError("this command does not end", hint="Is it an SVF file? Each ends with ;")
        if carry.strip("\x1a \n"):
            raise InputError("the last command has no ;", hint="Is the file cut short?")

    def _skip_blanks(self, text: str) -> str:
        statement = text.lstrip()
        self.line += text.count("\n", 0, len(text) - len(statement))
        return statement

    def _uncommented(self) -> Iterator[str]:
        held = ""
        for chunk in self._chunks:
            text = held + chunk
            last_line = text[text.rfind("\n") + 1 :]
            held = "!" if _COMMENT.search(last_line) else "/" if text.endswith("/") else ""
            text = _COMMENT.sub("", text[:-1] if held == "/" else text)
            yield text.replace("\ufeff", "").upper()
        yield "/" if held == "/" else ""

    def _set_aside(self, match: re.Match[str]) -> str:
        self._lines_set_aside += match[1].count("\n")
        if not match[1].startswith(_SET_ASIDE):
            self._long.append(_LongValue(self._keep))
            self._long[-1].extend(match[1])
            return f"({_SET_ASIDE}{len(self._long) - 1}{_SET_ASIDE}"
        _, index, rest = match[1].split(_SET_ASIDE)
        self._long[int(index)].extend(rest)
        return f"({_SET_ASIDE}{index}{_SET_ASIDE}"

    def number(self, text: str) -> tuple[int, int]:
        """The value between brackets in the current statement, and how many bits it needs."""
        if text.startswith(_SET_ASIDE):
            _, index, rest = text.split(_SET_ASIDE)
            long = self._long[int(index)]
            long.extend(rest)
            return long.value, long.bits
        value = int(_digits(text) or "0", 16)
        return value, value.bit_length()
