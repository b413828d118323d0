"""The gates, flops and latches of a design that has no cell library.

Areas are gate equivalents: the transistors of a static CMOS cell, divided by the four of a NAND.
"""

from __future__ import annotations

from functools import cache
from itertools import product

from dftcore.digital.cells.expression import FALSE, Expr, choose, combine, negate, pin
from dftcore.digital.cells.library import STATE, Cell, Library, ScanPins, Storage

PREFIX = "dftbench_"
LOGIC_PRIMITIVES = ("and", "nand", "or", "nor", "xor", "xnor", "buf", "not")
TRISTATE_PRIMITIVES = ("bufif0", "bufif1", "notif0", "notif1")
_MUX_TRANSISTORS, _FLOP_TRANSISTORS, _LATCH_TRANSISTORS, _ASYNC_TRANSISTORS = 12, 24, 14, 4


@cache
def primitive(kind: str, width: int) -> Cell:
    """A Verilog gate. Its output is Y and its inputs A1, A2...; A if there is one; A, EN for tri-states."""
    if kind in TRISTATE_PRIMITIVES:
        function = pin("A") if kind.startswith("buf") else negate(pin("A"))
        floats = negate(pin("EN")) if kind.endswith("1") else pin("EN")
        return Cell(kind, 2.5, ("A", "EN"), {"Y": function}, {"Y": floats}, primitive=kind)
    inputs = ("A",) if width == 1 else tuple(f"A{index + 1}" for index in range(width))
    inverts = kind in ("nand", "nor", "xnor", "not")
    op = {"nand": "and", "nor": "or", "xnor": "xor", "not": "and", "buf": "and"}.get(kind, kind)
    function = combine(op, [pin(name) for name in inputs])
    transistors = 10 * (width - 1) if op == "xor" and width > 1 else 2 * width + (0 if inverts else 2)
    name = kind if kind in ("buf", "not") else f"{kind}{width}"
    return Cell(
        name, transistors / 4, inputs, {"Y": negate(function) if inverts else function}, primitive=kind
    )


def _storage(is_latch: bool, rising: bool, clear: bool, preset: bool, scan: bool) -> Cell:
    def low(name: str, present: bool) -> Expr:
        return negate(pin(name)) if present else FALSE

    clock = "G" if is_latch else "CK"
    optional = {"SI": scan, "SE": scan, "RN": clear, "SN": preset}
    inputs = (clock, "D", *(name for name, present in optional.items() if present))
    name = "latch" if is_latch else "sdff" if scan else "dff"
    suffix = ("" if rising else "n") + ("r" if clear else "") + ("s" if preset else "")
    transistors = _LATCH_TRANSISTORS if is_latch else _FLOP_TRANSISTORS
    storage = Storage(
        is_latch,
        pin(clock) if rising else negate(pin(clock)),
        choose(pin("SE"), pin("D"), pin("SI")) if scan else pin("D"),
        low("RN", clear),
        low("SN", preset),
    )
    return Cell(
        PREFIX + name + suffix,
        (transistors + _ASYNC_TRANSISTORS * (clear + preset) + _MUX_TRANSISTORS * scan) / 4,
        inputs,
        {"Q": pin(STATE)},
        storage=storage,
        scan=ScanPins("SI", "SE", 1) if scan else None,
    )


MUX = Cell(
    PREFIX + "mux2", _MUX_TRANSISTORS / 4, ("A", "B", "S"), {"Y": choose(pin("S"), pin("A"), pin("B"))}
)


@cache
def generic_library() -> Library:
    cells = [primitive("buf", 1), primitive("not", 1), primitive("xor", 2), primitive("xnor", 2), MUX]
    cells += [primitive(kind, width) for kind in ("and", "nand", "or", "nor") for width in (2, 3, 4)]
    cells += [primitive("bufif1", 2)]
    for is_latch, rising, clear, preset, scan in product((False, True), repeat=5):
        if not (is_latch and scan):
            cells.append(_storage(is_latch, rising, clear, preset, scan))
    return Library("generic", {cell.name: cell for cell in cells}, generic=True)
