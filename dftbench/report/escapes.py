"""What a variant's analog escapes do to their blocks, in words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from dftbench.report.metrics import share
from dftbench.report.model.analog import HARMLESS, HOLE, UNKNOWN, BlockFigures, DefectEscapeEntry, MoveEntry
from dftcore.quantity import format_limits, format_readings

_LEAST_MARGIN_SHOWN = 0.001


def worst_first(escapes: Iterable[DefectEscapeEntry]) -> list[DefectEscapeEntry]:
    """The test holes, then those whose effect is not known, then the rest; the likeliest first in each."""
    order = {HOLE: 0, HARMLESS: 2}
    return sorted(escapes, key=lambda each: (order.get(each.effect or "", 1), -(each.weight or 0)))


def effect_counts(blocks: Iterable[BlockFigures]) -> Counter[str]:
    """Empty for a report that does not hold the effects."""
    return Counter(each.effect for block in blocks for each in block.escapes if each.effect)


def tally(blocks: Iterable[BlockFigures]) -> str:
    counts = effect_counts(blocks)
    words = {
        HOLE: "test hole" if counts[HOLE] == 1 else "test holes",
        HARMLESS: "within limits",
        UNKNOWN: "of unknown effect",
    }
    return ", ".join(f"{counts[effect]} {text}" for effect, text in words.items() if counts[effect])


def effect_lines(escape: DefectEscapeEntry) -> list[str]:
    """Each limit that it breaks, or else the one that it comes nearest to."""
    if escape.effect == HOLE:
        return [_move_text(each) for each in escape.moves if not each.passes]
    if escape.effect != HARMLESS:
        return [escape.effect_note] if escape.effect_note else []
    moved = [
        each for each in escape.moves if each.margin_used is None or each.margin_used >= _LEAST_MARGIN_SHOWN
    ]
    return [_move_text(moved[0])] if moved else ["no measure moves towards a limit"]


def _move_text(move: MoveEntry) -> str:
    good, faulty, low, high = format_readings((move.good, move.faulty, move.min, move.max), move.unit)
    limits = ("limits " if low and high else "") + format_limits(low, high)
    used = f", {share(move.margin_used)} of the margin" if move.passes and move.margin_used else ""
    reach = "" if move.reachable else "; the tester does not read it"
    return f"{move.measure} from {good} to {faulty or 'no value'} ({limits}{used}{reach})"
