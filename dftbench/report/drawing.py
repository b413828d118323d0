"""Lays out the drawing of a variant's test architecture: pins left, blocks in rows, test logic right."""

from __future__ import annotations

from dataclasses import dataclass, field

from dftbench.report.model.architecture import Architecture, BlockAccessFigures

WIDTH, ROW = 900, 100
_DIE_LEFT, _DIE_RIGHT = 150, 790
_ACCESS, _BLOCK, _BIST, _LOGIC = 165, 305, 520, 665
_AB_X, _TAP_X = 288, 720
_LONGEST_LABEL = 26


@dataclass(frozen=True)
class Box:
    x: float
    y: float
    width: float
    height: float
    kind: str
    """`die`, `user` or `dft`."""
    lines: tuple[str, ...] = ()


@dataclass
class Drawing:
    height: float
    boxes: list[Box] = field(default_factory=list)
    wires: list[tuple[str, str]] = field(default_factory=list)
    """The points of each, and its kind: `user`, `dft` or `analog`."""
    labels: list[tuple[float, float, str, str]] = field(default_factory=list)
    """With their anchors."""
    width: float = WIDTH

    def box(self, x: float, middle: float, width: float, height: float, kind: str, *lines: str) -> None:
        self.boxes.append(Box(x, middle - height / 2, width, height, kind, tuple(map(_short, lines))))

    def wire(self, kind: str, *points: tuple[float, float]) -> None:
        self.wires.append((" ".join(f"{x:g},{y:g}" for x, y in points), kind))

    def pin(self, y: float, text: str, kind: str, to: float) -> None:
        self.labels.append((_DIE_LEFT - 16, y + 4, _short(text), "end"))
        self.wire(kind, (_DIE_LEFT - 10, y), (to, y))


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def _count(number: int, thing: str) -> str:
    return f"{number} {thing}{'s' * (number != 1)}"


def lay_out(parts: Architecture) -> Drawing:
    tap, blocks = parts.tap, parts.blocks
    has_bus = bool(tap and "PROBE" in tap.instructions)
    rows = bool(parts.core) + len(blocks)
    bottom = 10 + ROW * rows + 55
    drawing = Drawing(bottom + 55 if tap else bottom - 35)
    drawing.boxes.append(Box(_DIE_LEFT, 5, _DIE_RIGHT - _DIE_LEFT, drawing.height - 10, "die"))
    middles = [10 + ROW * (row + 0.5) for row in range(rows)]
    to_tap = _core_row(drawing, parts, parts.core, middles.pop(0)) if parts.core else []
    to_bus = []
    for block, y in zip(blocks, middles, strict=True):
        _block_row(drawing, block, y)
        if block.bist:
            to_tap.append(y)
        if block.abms:
            to_bus.append(y)
    if has_bus:
        drawing.box(_ACCESS, bottom, 105, 44, "dft", "TBIC")
        drawing.pin(bottom, "AT1, AT2", "analog", _ACCESS)
        drawing.wire(
            "analog", (_ACCESS + 105, bottom), (_AB_X, bottom), (_AB_X, min(to_bus, default=bottom) + 16)
        )
        drawing.labels.append((_AB_X + 6, bottom - 8, "AB1, AB2", "start"))
    if tap:
        lines = "TAP", f"{tap.ir_length}-bit instructions", _count(tap.boundary_cells, "boundary cell")
        drawing.box(_LOGIC - 25, bottom, 135, 66, "dft", *lines)
        drawing.wire("dft", (_LOGIC + 110, bottom), (_DIE_RIGHT + 10, bottom))
        drawing.labels += [
            (_DIE_RIGHT + 16, bottom + dy, text, "start")
            for dy, text in ((-4, "TCK, TMS,"), (12, "TDI, TDO"))
        ]
        drawing.wire("dft", (_TAP_X, bottom - 33), (_TAP_X, min(to_tap, default=bottom - 33)))
        for y in to_tap:
            drawing.wire("dft", (_BIST + 125, y), (_TAP_X, y))
    return drawing


def _core_row(drawing: Drawing, parts: Architecture, module: str, y: float) -> list[float]:
    """Returns the heights at which it is wired to the TAP."""
    chains = parts.chains
    scan = f"{_count(len(chains), 'chain')} of up to {max(chains)}" if chains else "no scan"
    drawing.pin(y - 14, _count(parts.digital_pins, "digital pin"), "user", _BLOCK)
    if parts.scan_access == "pins":
        drawing.pin(y + 28, "scan pins", "dft", _BLOCK)
    if parts.tap:
        drawing.box(_ACCESS, y - 14, 105, 44, "dft", "boundary", "cells")
    drawing.box(_BLOCK, y, 185, 80, "user", module, scan)
    behind_tap = ["logic BIST"] if parts.logic_bist else []
    if parts.scan_access == "tap":
        behind_tap.append("scan register")
    if behind_tap:
        drawing.wire("dft", (_BLOCK + 185, y), (_BIST, y))
        drawing.box(_BIST, y, 125, 52, "dft", *behind_tap)
    return [y] if behind_tap else []


def _block_row(drawing: Drawing, block: BlockAccessFigures, y: float) -> None:
    on_pins = [name for name in block.abms if name in block.pins]
    points = len(block.abms) - len(on_pins)
    if block.pins:
        drawing.pin(y - 14, ", ".join(block.pins), "user", _BLOCK)
    if block.abms:
        lines = [
            _count(number, thing)
            for number, thing in ((len(on_pins), "ABM"), (points, "test point"))
            if number
        ]
        drawing.wire("user", (_ACCESS + 105, y - 14), (_BLOCK, y - 14))
        drawing.wire("analog", (_ACCESS + 105, y + 16), (_AB_X, y + 16))
        drawing.box(_ACCESS, y, 105, 60, "dft", *lines)
    drawing.box(_BLOCK, y, 185, 60, "user", block.name)
    if block.bist:
        drawing.wire("dft", (_BLOCK + 185, y), (_BIST, y))
        drawing.box(_BIST, y, 125, 52, "dft", block.bist, "BIST")
