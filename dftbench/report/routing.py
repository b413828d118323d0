"""Routes a chip's connections as arrows in a channel beside a column of parts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from dftbench.report.model.architecture import Connection


@dataclass(frozen=True)
class RoutedArrow:
    """All the connections from one part to another."""

    source: int
    target: int
    """The rows of the two parts."""
    lane: int
    """Counted outwards from the parts."""
    connections: tuple[Connection, ...]


@dataclass(frozen=True)
class ArrowEnd:
    arrow: RoutedArrow
    is_head: bool


def route(parts: Sequence[str], connections: Sequence[Connection]) -> list[RoutedArrow]:
    """Short arrows take the inner lanes, and arrows that do not overlap share one."""
    merged: dict[tuple[int, int], list[Connection]] = {}
    for each in connections:
        merged.setdefault((parts.index(each.source), parts.index(each.target)), []).append(each)
    arrows = []
    taken: set[tuple[int, int]] = set()
    for source, target in sorted(merged, key=lambda rows: (abs(rows[0] - rows[1]), rows)):
        halves = _half_rows(source, target)
        lane = next(lane for lane in count() if taken.isdisjoint((lane, half) for half in halves))
        taken.update((lane, half) for half in halves)
        arrows.append(RoutedArrow(source, target, lane, tuple(merged[source, target])))
    return arrows


def _half_rows(source: int, target: int) -> range:
    """An arrow runs from the lower half of its upper row to the upper half of its lower one."""
    top, bottom = sorted((source, target))
    return range(2 * top + 1, 2 * bottom + 1) if top != bottom else range(2 * top, 2 * top + 2)


def ends_at(row: int, arrows: Sequence[RoutedArrow]) -> tuple[list[ArrowEnd], list[ArrowEnd]]:
    """The ends that lead up and those that lead down, each from the top in an order without crossings."""
    upper: list[ArrowEnd] = []
    lower: list[ArrowEnd] = []
    for arrow in sorted(arrows, key=lambda each: each.lane):
        if arrow.source == row:
            (upper if arrow.target <= row else lower).append(ArrowEnd(arrow, is_head=False))
        if arrow.target == row:
            (upper if arrow.source < row else lower).append(ArrowEnd(arrow, is_head=True))
    return upper, lower[::-1]
