"""A `[[sequence]]`: the bench's own digital waveforms, or else a reset and some cycles."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from dftbench.project.circuit.stimuli import SourceWaveform, waveform
from dftbench.project.netlist.bench import GUESSED_VOLTS, running_level
from dftbench.project.tables.core_behaviour import RESET_CYCLES, CoreBehaviour
from dftbench.project.tables.wiring import WiringTables, one_or_list, sliced
from dftcore.analog.deck.cards import split_words
from dftcore.analog.deck.deck import Deck
from dftcore.quantity import format_quantity
from hdl.description.names import legal_names

GUESSED_PERIOD, GUESSED_CYCLES = 100e-9, 32
MOST_CYCLES, MOST_READS = 256, 32
_GUESSED_READS = 8


@dataclass(frozen=True)
class Timeline:
    """The levels of the digital pins in each cycle or, without a clock, in each stretch of time."""

    rows: list[dict[str, int]]
    clocks: Sequence[str]
    period: float | None
    remark: str
    most_reads: int = MOST_READS
    waits: Sequence[float] = ()


def _seconds(time: float) -> str:
    return format_quantity(time, "s", 6).replace("µ", "u")


def _stop_time(deck: Deck) -> float | None:
    for card in (*deck.directives, *deck.control):
        words = split_words(card.text)
        if words[:1] in ([".tran"], ["tran"]) and len(words) > 2:
            return deck.top_place.scope.value(words[2])
    return None


class SequenceDrafter:
    def __init__(self, wiring: WiringTables, behaviour: CoreBehaviour) -> None:
        stimuli = wiring.stimuli
        self._wiring, self._stimuli, self._behaviour = wiring, stimuli, behaviour
        nets = wiring.signals.values()
        self._inputs = {
            net.pins[0].name: net.core_driver for net in nets if net.core_driver in net.core_bits("input")
        }
        """The bit of the core on each digital input pin."""
        self._clocks = [pin for pin, bit in self._inputs.items() if bit in behaviour.clocks]
        self._threshold = wiring.bench.volts.get(wiring.chip.core_supply or "", GUESSED_VOLTS) / 2
        sources = {
            pin.name: stimuli.source_on(pin.net) for pin in wiring.chip.pins if pin.net in wiring.signals
        }
        waves = {pin: source and waveform(stimuli.deck, source) for pin, source in sources.items()}
        self._waves = {pin: wave for pin, wave in waves.items() if wave and wiring.bench.is_users}
        for pin in wiring.chip.pins:
            if pin.strapped is not None:
                self._waves[pin.name] = SourceWaveform(((0, 2 * self._threshold * pin.strapped),))

    def draft(self) -> tuple[dict[str, object], str] | None:
        """The keys and a remark. None if nothing that a tester could read is ever known."""
        for timeline in filter(None, (self._from_bench(), self._guessed())):
            if steps := list(self._steps(timeline)):
                keys: dict[str, object] = {
                    "name": "mission",
                    "clock": one_or_list(timeline.clocks) if timeline.clocks else None,
                    "period": timeline.period and _seconds(timeline.period),
                    "steps": steps,
                }
                return keys, timeline.remark
        return None

    def _levels(self, time: float, but: Sequence[str] = ()) -> dict[str, int]:
        pins = (pin for pin in self._inputs if pin in self._waves and pin not in but)
        return {pin: int(self._waves[pin].at(time) > self._threshold) for pin in pins}

    def _from_bench(self) -> Timeline | None:
        digital = {pin: wave for pin, wave in self._waves.items() if pin in self._inputs}
        if not any(len(wave.points) > 1 for wave in digital.values()):
            return None
        periodic = {pin: wave for pin, wave in digital.items() if wave.period and pin in self._clocks}
        clock = min(periodic.values(), key=lambda wave: wave.period or 0, default=None)
        clocks = [pin for pin, wave in periodic.items() if wave == clock]
        stop = self._horizon([wave for pin, wave in self._waves.items() if pin not in clocks], clock)
        if clock is None or clock.period is None:
            return self._unclocked(list(digital.values()), stop)
        edges = [time for time, rises in clock.crossings(self._threshold, stop) if rises][:MOST_CYCLES]
        rows = [self._levels(max(time - clock.period / 1000, 0), clocks) for time in edges]
        # A reset that ends before the first edge needs a cycle of its own.
        if rows and (first := self._levels(0, clocks)) != rows[0]:
            rows.insert(0, first)
        remark = (
            f"CHECK: the first {_seconds(stop)} of the bench, with a clock that is high for half its period"
        )
        return Timeline(rows, clocks, clock.period, remark) if rows else None

    def _horizon(self, waves: Sequence[SourceWaveform], clock: SourceWaveform | None) -> float:
        """The end of the first period of the slowest stimulus that repeats, if the bench runs so long."""
        fastest = (clock and clock.period) or 0
        ends = [wave.first_period_end or 0 for wave in waves if (wave.period or 0) > fastest]
        last = max((wave.points[-1][0] for wave in waves), default=0)
        stop = _stop_time(self._stimuli.deck) or max(1.25 * last, last + GUESSED_CYCLES * fastest, *ends)
        # A stimulus that repeats within a few cycles is data, and does not mark the end of an operation.
        is_frame = ends and max(ends) >= 2 * RESET_CYCLES * fastest
        return min(max(ends), stop) if is_frame else min(stop, MOST_CYCLES * fastest or stop)

    def _unclocked(self, waves: Sequence[SourceWaveform], stop: float) -> Timeline | None:
        changes = {
            float(f"{time:.6g}") for wave in waves for time, _ in wave.crossings(self._threshold, stop)
        }
        times = sorted({0, *changes, stop})[: 2 * MOST_CYCLES + 1]
        spans = list(pairwise(times))
        rows = [self._levels((start + end) / 2) for start, end in spans]
        remark = f"CHECK: the first {_seconds(times[-1])} of the bench"
        return Timeline(rows, (), None, remark, waits=[end - start for start, end in spans]) if rows else None

    def _guessed(self) -> Timeline:
        pin_of = {bit: pin for pin, bit in self._inputs.items() if bit and pin not in self._clocks}
        resets = {pin_of[bit]: level for bit, level in self._behaviour.resets(pin_of).items()}
        running = {pin: running_level(pin) or running_level(bit) for bit, pin in pin_of.items()}
        running |= self._levels(0, self._clocks) | {pin: 1 - level for pin, level in resets.items()}
        rows = [running | resets] * (RESET_CYCLES if resets else 0) + [running] * GUESSED_CYCLES
        remark = "CHECK: a guess: a reset and some cycles. Make it do what the chip is for"
        return Timeline(rows, self._clocks, GUESSED_PERIOD, remark, _GUESSED_READS)

    def _readable(self, timeline: Timeline) -> list[list[str]]:
        """The pins and buses that can be read at the end of each row."""
        nets = self._wiring.signals.values()
        coupled = {bit for net in nets if net.ports for bit in net.core_bits("output")}
        rows, before = [], dict.fromkeys(self._inputs, 0)
        for row in timeline.rows:
            now = before | row
            # To the model a clock is 1 in a cycle in which it pulses.
            pulses = {pin: int(pin in timeline.clocks or now[pin] > before[pin]) for pin in self._clocks}
            rows.append({str(self._inputs[pin]): level for pin, level in (now | pulses).items()})
            before = now
        known = self._behaviour.known_outputs(rows, (bit for net in nets for bit in net.captures))
        analog = [net.pins[0].name for net in nets if net.pins and net.is_analog and net.block_drives]
        digital = [
            (pin.name, self._wiring.nets[pin.net].core_bits("output")) for pin in self._wiring.chip.pins
        ]
        return [
            [*sliced([name for name, own in digital if not bits.isdisjoint(own)]), *analog]
            if coupled <= bits
            else []
            for bits in known
        ]

    def _steps(self, timeline: Timeline) -> Iterator[Mapping[str, object]]:
        readable, rows = self._readable(timeline), timeline.rows
        # The first row is left to the chip to settle in.
        moments = [index for index, pins in enumerate(readable) if pins and (index or len(rows) == 1)]
        if not moments:
            return
        read_at = set(moments[:: -math.ceil(len(moments) / timeline.most_reads)])
        names = legal_names(dict.fromkeys(pin for index in sorted(read_at) for pin in readable[index]))
        levels, start = dict.fromkeys(rows[0], 0), 0
        for index in range(moments[-1] + 1):
            if index not in read_at and rows[index + 1] == rows[index]:
                continue
            step: dict[str, object] = {}
            if changed := {pin: level for pin, level in rows[index].items() if levels[pin] != level}:
                step["set"] = changed
            if timeline.waits:
                step["wait"] = _seconds(sum(timeline.waits[start : index + 1]))
            else:
                step["cycles"] = index + 1 - start
            if index in read_at:
                step["read"] = {f"{names[pin]}_at{index + 1}": pin for pin in readable[index]}
            levels, start = rows[index], index + 1
            yield step
