"""Lays out the drawing of a variant's test architecture: pins left, parts in rows, test logic right.

The connections between the parts run in a channel to their right, which moves the test logic aside.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from dftbench.report.model.architecture import Architecture, BlockAccessFigures, Connection
from dftbench.report.routing import ArrowEnd, RoutedArrow, ends_at, route

WIDTH, ROW = 900, 100
_DIE_LEFT, _DIE_RIGHT = 150, 790
_ACCESS, _BLOCK, _BIST, _LOGIC = 165, 305, 520, 665
_AB_X, _TAP_X = 288, 720
_BLOCK_WIDTH = 185
_BLOCK_RIGHT = _BLOCK + _BLOCK_WIDTH
_CORE_HEIGHT, _BLOCK_HEIGHT = 80, 60
_LONGEST_LABEL, _LONGEST_NET_LABEL = 26, 18
# The channel has room for the arrows' labels, and then their lanes. Each arrow's end has its own slot.
_NET_LABELS, _LANE, _SLOT = 150, 9, 19


@dataclass(frozen=True)
class Box:
    x: float
    y: float
    width: float
    height: float
    kind: str
    """`die`, `user` or `dft`."""
    lines: tuple[str, ...] = ()


@dataclass(frozen=True)
class DrawnArrow:
    points: str
    head: str
    labels: tuple[tuple[float, float, str, str], ...]
    """With their kinds: `head` or `tail`."""
    title: str
    is_usable: bool
    """Whether the tester has a path to any of its connections."""


@dataclass(frozen=True)
class _PartRow:
    middle: float
    height: float
    """Of the part's box."""
    bottom: float
    test_wire: float
    """The height at which the part is wired to its test logic."""
    slots: Mapping[tuple[int, int, bool], float]
    """The height of each arrow's end, by `_slot_key`."""


@dataclass
class Drawing:
    height: float
    channel: float
    """The width that the connections take."""
    boxes: list[Box] = field(default_factory=list)
    wires: list[tuple[str, str]] = field(default_factory=list)
    """The points of each, and its kind: `user`, `dft` or `analog`."""
    labels: list[tuple[float, float, str, str]] = field(default_factory=list)
    """With their anchors."""
    arrows: list[DrawnArrow] = field(default_factory=list)

    @property
    def width(self) -> float:
        return WIDTH + self.channel

    def box(self, x: float, middle: float, width: float, height: float, kind: str, *lines: str) -> None:
        self.boxes.append(Box(x, middle - height / 2, width, height, kind, tuple(map(_short, lines))))

    def wire(self, kind: str, *points: tuple[float, float]) -> None:
        self.wires.append((_points(*points), kind))

    def pin(self, y: float, text: str, kind: str, to: float) -> None:
        self.labels.append((_DIE_LEFT - 16, y + 4, _short(text), "end"))
        self.wire(kind, (_DIE_LEFT - 10, y), (to, y))


def _points(*points: tuple[float, float]) -> str:
    return " ".join(f"{x:g},{y:g}" for x, y in points)


def _short(text: str, longest: int = _LONGEST_LABEL) -> str:
    return text if len(text) <= longest else text[: longest - 1] + "…"


def _count(number: int, thing: str) -> str:
    return f"{number} {thing}{'s' * (number != 1)}"


def lay_out(parts: Architecture) -> Drawing:
    tap, arrows = parts.tap, route(parts.parts, parts.connections)
    has_bus = bool(tap and "PROBE" in tap.instructions)
    rows = _rows(parts, arrows)
    bottom = (rows[-1].bottom if rows else 10) + 55
    channel = _NET_LABELS + _LANE * max(arrow.lane for arrow in arrows) if arrows else 0
    drawing = Drawing(bottom + 55 if tap else bottom - 35, channel)
    drawing.boxes.append(Box(_DIE_LEFT, 5, _DIE_RIGHT + channel - _DIE_LEFT, drawing.height - 10, "die"))
    drawing.arrows += [_arrow(arrow, rows) for arrow in arrows]
    to_tap = _core_row(drawing, parts, parts.core, rows.pop(0)) if parts.core else []
    to_bus = []
    for block, row in zip(parts.blocks, rows, strict=True):
        _block_row(drawing, block, row)
        if block.bist:
            to_tap.append(row.test_wire)
        if block.abms:
            to_bus.append(row.middle)
    if has_bus:
        drawing.box(_ACCESS, bottom, 105, 44, "dft", "TBIC")
        drawing.pin(bottom, "AT1, AT2", "analog", _ACCESS)
        drawing.wire(
            "analog", (_ACCESS + 105, bottom), (_AB_X, bottom), (_AB_X, min(to_bus, default=bottom) + 16)
        )
        drawing.labels.append((_AB_X + 6, bottom - 8, "AB1, AB2", "start"))
    if tap:
        lines = "TAP", f"{tap.ir_length}-bit instructions", _count(tap.boundary_cells, "boundary cell")
        logic, edge, trunk = _LOGIC + channel, _DIE_RIGHT + channel, _TAP_X + channel
        drawing.box(logic - 25, bottom, 135, 66, "dft", *lines)
        drawing.wire("dft", (logic + 110, bottom), (edge + 10, bottom))
        drawing.labels += [
            (edge + 16, bottom + dy, text, "start") for dy, text in ((-4, "TCK, TMS,"), (12, "TDI, TDO"))
        ]
        drawing.wire("dft", (trunk, bottom - 33), (trunk, min(to_tap, default=bottom - 33)))
        for y in to_tap:
            drawing.wire("dft", (_BIST + channel + 125, y), (trunk, y))
    return drawing


def _slot_key(end: ArrowEnd) -> tuple[int, int, bool]:
    return end.arrow.source, end.arrow.target, end.is_head


def _rows(parts: Architecture, arrows: Sequence[RoutedArrow]) -> list[_PartRow]:
    """A part grows with the arrows that end at it. Its test wire has the slot between the two directions."""
    kinds = [(_BLOCK_HEIGHT, bool(block.bist)) for block in parts.blocks]
    if parts.core:
        kinds.insert(0, (_CORE_HEIGHT, parts.logic_bist or parts.scan_access == "tap"))
    rows, top = [], 10.0
    for number, (least, has_test_wire) in enumerate(kinds):
        upper, lower = ends_at(number, arrows)
        ends = [*upper, None, *lower] if has_test_wire else [*upper, *lower]
        height = max(least, _SLOT * (len(ends) + 1))
        pitch = max(ROW, height + 20)
        middle = top + pitch / 2
        first = middle - _SLOT * (len(ends) - 1) / 2
        slots = {_slot_key(end): first + _SLOT * index for index, end in enumerate(ends) if end}
        top += pitch
        rows.append(_PartRow(middle, height, top, first + _SLOT * len(upper), slots))
    return rows


def _arrow(arrow: RoutedArrow, rows: Sequence[_PartRow]) -> DrawnArrow:
    tail = rows[arrow.source].slots[_slot_key(ArrowEnd(arrow, is_head=False))]
    head = rows[arrow.target].slots[_slot_key(ArrowEnd(arrow, is_head=True))]
    edge, lane, first = _BLOCK_RIGHT, _BLOCK_RIGHT + _NET_LABELS + _LANE * arrow.lane, arrow.connections[0]
    return DrawnArrow(
        points=_points((edge, tail), (lane, tail), (lane, head), (edge + 9, head)),
        head=_points((edge, head), (edge + 10, head - 4), (edge + 10, head + 4)),
        labels=(
            (edge + 13, head - 4, _net_label(arrow.connections), "head"),
            (edge + 13, tail - 4, _short(f"to {first.target}", _LONGEST_NET_LABEL), "tail"),
        ),
        title=f"{first.source} to {first.target}: {', '.join(each.label for each in arrow.connections)}",
        is_usable=any(each.path for each in arrow.connections),
    )


def _net_label(connections: Sequence[Connection]) -> str:
    """All the names if they fit, or else the widest connection's and how many others there are."""
    names = ", ".join(each.label for each in connections)
    if len(names) <= _LONGEST_NET_LABEL or len(connections) == 1:
        return _short(names, _LONGEST_NET_LABEL)
    others = f" +{len(connections) - 1}"
    widest = max(connections, key=lambda each: each.width)
    return _short(widest.label, _LONGEST_NET_LABEL - len(others)) + others


def _test_logic(drawing: Drawing, row: _PartRow, *lines: str) -> None:
    drawing.wire("dft", (_BLOCK_RIGHT, row.test_wire), (_BIST + drawing.channel, row.test_wire))
    drawing.box(_BIST + drawing.channel, row.test_wire, 125, 52, "dft", *lines)


def _core_row(drawing: Drawing, parts: Architecture, module: str, row: _PartRow) -> list[float]:
    """Returns the heights at which it is wired to the TAP."""
    y = row.middle
    chains = parts.chains
    scan = f"{_count(len(chains), 'chain')} of up to {max(chains)}" if chains else "no scan"
    drawing.pin(y - 14, _count(parts.digital_pins, "digital pin"), "user", _BLOCK)
    if parts.scan_access == "pins":
        drawing.pin(y + 28, "scan pins", "dft", _BLOCK)
    if parts.tap:
        drawing.box(_ACCESS, y - 14, 105, 44, "dft", "boundary", "cells")
    drawing.box(_BLOCK, y, _BLOCK_WIDTH, row.height, "user", module, scan)
    behind_tap = ["logic BIST"] if parts.logic_bist else []
    if parts.scan_access == "tap":
        behind_tap.append("scan register")
    if behind_tap:
        _test_logic(drawing, row, *behind_tap)
    return [row.test_wire] if behind_tap else []


def _block_row(drawing: Drawing, block: BlockAccessFigures, row: _PartRow) -> None:
    y = row.middle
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
    drawing.box(_BLOCK, y, _BLOCK_WIDTH, row.height, "user", block.name)
    if block.bist:
        _test_logic(drawing, row, block.bist, "BIST")
