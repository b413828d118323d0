"""Which faults the interconnect test is sure to detect, and the reason for each gap.

A fault counts only if it is detected whichever way it behaves: whatever level an open input floats to, and
whichever driver wins a short.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from boundary_scan.board.faults import Fault
from boundary_scan.board.model import DevicePin
from boundary_scan.board.plan import History, InterconnectPlan
from boundary_scan.board.signals import Signal, label
from dftcore.wording import first_few


@dataclass(frozen=True)
class NetCoverage:
    name: str
    stuck: tuple[bool, bool]
    """At 0 and at 1."""
    opens: Mapping[str, bool]
    """At each pin that has a boundary cell, and each series part between such pins."""
    shorts: int
    """To how many other nets a short is detected."""
    gaps: Sequence[str]

    @property
    def testable(self) -> bool:
        return all(self.stuck) and all(self.opens.values())

    @property
    def status(self) -> str:
        if self.testable:
            return "tested"
        return "partly" if any(self.stuck) or any(self.opens.values()) or self.shorts else "untested"


def cut_off(history: History, side: frozenset[DevicePin], pin: DevicePin) -> int:
    """The vectors in which an open between `side` and the rest parts `pin` from what sets the level."""
    same_side = sum(
        vectors for driver, vectors in history.driven_by.items() if (driver in side) == (pin in side)
    )
    seen = history.seen_by.get(pin, 0) & ~same_side
    # A pull or a supply is not on the pin's own side of an open pin. Of a series part, it may be on either.
    return seen if pin in side or len(side) > 1 else seen & history.driven


def _open_is_detected(signal: Signal, history: History, place: str) -> bool:
    side = signal.cuts[place]
    at_pin = "." in place
    for pin in history.seen_by:
        vectors = cut_off(history, side, pin) & (history.known if at_pin else history.driven)
        levels = {level for level, when in enumerate((~history.high, history.high)) if vectors & when}
        keeps_pull = at_pin and pin not in side and signal.pull is not None
        if len(levels) == 2 or (keeps_pull and levels - {signal.pull}):
            return True
    return False


class InterconnectCoverage:
    def __init__(self, plan: InterconnectPlan) -> None:
        self._signals = [signal for signal in plan.signals if signal.fixed is None]
        histories = [
            history
            for signal, history in zip(plan.signals, plan.histories, strict=True)
            if signal.fixed is None
        ]
        # Walking vectors set no two signals apart that the counting sequence of their session does not.
        useful = [number for number, vector in enumerate(plan.vectors) if "walking" not in vector.title]

        def packed(vectors: int) -> int:
            return sum((vectors >> number & 1) << place for place, number in enumerate(useful))

        self._packed = [(packed(entry.seen), packed(entry.high), packed(entry.driven)) for entry in histories]
        self.nets = [self._net(index, history) for index, history in enumerate(histories)]

    def _shorts_of(self, index: int) -> list[int]:
        seen, high, driven = self._packed[index]
        others = enumerate(self._packed if seen else ())
        return [other for other, (s, h, d) in others if seen & s & (high ^ h) & (driven | d)]

    def _net(self, index: int, history: History) -> NetCoverage:
        signal, seen = self._signals[index], history.seen
        stuck = (bool(seen & history.high), bool(seen & ~history.high))
        opens = {place: _open_is_detected(signal, history, place) for place in signal.cuts}
        shorts = len(self._shorts_of(index))
        gaps = list(_gaps(signal, history, stuck, opens))
        if shorts and (missed := sum(bool(entry[0]) for entry in self._packed) - 1 - shorts):
            gaps.append(f"a short to {missed} of the other nets that are read may be missed")
        return NetCoverage(signal.name, stuck, opens, shorts, gaps)

    def counts(self) -> dict[str, tuple[int, int]]:
        """Detected and possible faults of each kind, over all nets that are not supplies."""
        nets = len(self.nets)
        opens = [detected for net in self.nets for detected in net.opens.values()]
        return {
            "stuck": (sum(sum(net.stuck) for net in self.nets), 2 * nets),
            "open": (sum(opens), len(opens) + sum(len(signal.unseen) for signal in self._signals)),
            "short": (sum(net.shorts for net in self.nets) // 2, nets * (nets - 1) // 2),
        }

    def faults(self) -> Iterator[Fault]:
        """Those that it is sure to detect."""
        for index, net in enumerate(self.nets):
            yield from (Fault.stuck(net.name, level) for level in (0, 1) if net.stuck[level])
            yield from (Fault("open", (net.name,), place) for place, found in net.opens.items() if found)
            yield from (
                Fault.short(net.name, self.nets[other].name)
                for other in self._shorts_of(index)
                if other > index
            )


def _gaps(
    signal: Signal, history: History, stuck: tuple[bool, bool], opens: Mapping[str, bool]
) -> Iterator[str]:
    if signal.left_alone or not signal.pins:
        yield signal.left_alone or "no pin on it has a boundary cell"
        return
    drivers = [pin for pin, cells in signal.pins.items() if cells.driver]
    rivalled = any(cells.always_on for cells in signal.pins.values())
    barred = [label(pin) for pin in drivers if pin not in history.driven_by and not rivalled]
    missed = [place for place, detected in opens.items() if not detected]
    if not drivers:
        yield "no boundary cell can drive it"
    elif barred and (missed or not all(stuck)):
        yield f"{barred[0]} shares a control cell with a pin that must stay off"
    elif not history.seen:
        yield "no boundary cell can read it"
    elif not all(stuck):
        yield "it has only open-drain drivers, and no pull that gives the other level"
    elif len(signal.pins) == 1:
        yield "it has one boundary pin, which reads itself, so an open is not seen"
    elif missed:
        yield f"an open at {', '.join(missed)} is not seen: both levels never pass through it"
    if signal.unseen and history.seen:
        shown = first_few(signal.unseen, 6)
        yield f"an open at {shown} is not seen: there is no boundary cell"
