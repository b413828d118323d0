"""From the responses of a board to the faults that would give them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

from boundary_scan.board.coverage import cut_off
from boundary_scan.board.faults import Fault
from boundary_scan.board.model import DevicePin
from boundary_scan.board.plan import InterconnectPlan
from boundary_scan.board.signals import label

_MAX_PINS_TO_SPLIT = 8
Errors = Mapping[int, Mapping[DevicePin, int]]


@dataclass(frozen=True)
class Diagnosis:
    chain: Sequence[str] = ()
    """What is wrong with the scan chain itself. If anything is, the nets are not judged."""
    failing_nets: Sequence[str] = ()
    candidates: Sequence[Fault] = ()
    unexplained: Sequence[str] = ()
    """Failing nets that no single fault fits: they have several, or a short to a net that is not tested."""

    @property
    def passed(self) -> bool:
        return not self.chain and not self.failing_nets


def diagnose_nets(plan: InterconnectPlan, responses: Mapping[int, int]) -> Diagnosis:
    """`responses` has the TDO of each vector that failed."""
    errors = plan.errors(responses)
    candidates: dict[Fault, None] = {}
    unexplained = []
    for index in sorted(errors):
        found = [*_stuck(plan, errors, index), *_shorts(plan, errors, index), *_opens(plan, errors, index)]
        found = found or list(_opens(plan, errors, index, steady=False)) or list(_breaks(plan, errors, index))
        candidates |= dict.fromkeys(found)
        unexplained += [] if found else [plan.signals[index].name]
    return Diagnosis(
        (), [plan.signals[index].name for index in sorted(errors)], list(candidates), unexplained
    )


def _readings(plan: InterconnectPlan, errors: Errors, index: int) -> tuple[int, int] | None:
    """The vectors in which the signal read 0, and those in which it read 1; None if its pins disagree."""
    history, low, high = plan.histories[index], 0, 0
    for pin, seen in history.seen_by.items():
        read = history.high ^ errors.get(index, {}).get(pin, 0)
        low, high = low | seen & ~read, high | seen & read
    return None if low & high else (low, high)


def _stuck(plan: InterconnectPlan, errors: Errors, index: int) -> Iterator[Fault]:
    if (read := _readings(plan, errors, index)) and not all(read) and plan.signals[index].fixed is None:
        yield Fault.stuck(plan.signals[index].name, int(bool(read[1])))


def _shorts(plan: InterconnectPlan, errors: Errors, index: int) -> Iterator[Fault]:
    """Shorted nets read alike, and wrong only where the other net should have had the level that was read."""
    history, read = plan.histories[index], _readings(plan, errors, index)
    if read is None or plan.signals[index].fixed is not None:
        return
    wrong = read[0] & history.high | read[1] & ~history.high
    for other, theirs in enumerate(plan.histories):
        if other == index or plan.signals[other].fixed is not None or not wrong & theirs.known:
            continue
        also = _readings(plan, errors, other)
        if also is None or read[0] & also[1] or read[1] & also[0]:
            continue
        # With a third net in the short, the wrong level may come from that one; then both fail.
        if other in errors or not wrong & ~(
            theirs.known & (theirs.high ^ history.high) & (theirs.driven | ~history.driven)
        ):
            yield Fault.short(plan.signals[index].name, plan.signals[other].name)


def _fits(
    plan: InterconnectPlan, errors: Errors, index: int, side: frozenset[DevicePin], steady: bool
) -> bool:
    """Only pins that are cut off read wrong; if `steady`, each then reads one level throughout."""
    history = plan.histories[index]
    for pin in history.seen_by:
        wrong, alone = errors[index].get(pin, 0), cut_off(history, side, pin)
        if wrong & ~(alone | ~history.driven):
            return False
        if (
            steady
            and (read := (history.high ^ wrong) & alone & history.driven)
            and read != alone & history.driven
        ):
            return False
    return True


def _opens(plan: InterconnectPlan, errors: Errors, index: int, steady: bool = True) -> Iterator[Fault]:
    signal = plan.signals[index]
    for place, side in signal.cuts.items():
        if _fits(plan, errors, index, side, steady):
            yield Fault("open", (signal.name,), place)


def _breaks(plan: InterconnectPlan, errors: Errors, index: int) -> Iterator[Fault]:
    """A broken track, with several pins on each side."""
    signal = plan.signals[index]
    first, *rest = signal.pins
    for size in range(1, len(rest) - 1) if len(rest) < _MAX_PINS_TO_SPLIT else ():
        for others in combinations(rest, size):
            if _fits(plan, errors, index, frozenset((first, *others)), steady=True):
                place = f"the track from {', '.join(map(label, (first, *others)))} to the other pins"
                yield Fault("open", (signal.name,), place)
