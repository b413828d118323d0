"""What a read-out drives and stores, computed edge for edge without simulating it."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from hdl.readout.layout import LFSR_BITS, LFSR_SEED, LFSR_TAP, Correlation, Readout, Timing

Sampler = Callable[[str, Sequence[int]], Sequence[int]]
"""An input line's levels just before each of these clock edges."""


def noise(layout: Correlation, count: int) -> list[int]:
    """The DAC's words: the first from reset, the next from the first tick."""
    state, words = LFSR_SEED, []
    for _ in range(count):
        words.append(state % (1 << layout.dac_bits))
        for _ in range(layout.dac_bits):
            state = state >> 1 | ((state ^ state >> LFSR_TAP) & 1) << LFSR_BITS - 1
    return words


def output_changes(layout: Readout, timing: Timing) -> dict[str, list[tuple[int, int]]]:
    """Each output line's `(edge, level)` until the last step ends. Edge -1 gives its level in reset."""
    end = layout.steps * timing.stride
    changes = {line: [(-1, 0)] for line in layout.outputs}
    for step in range(layout.steps):
        if step == layout.on_line:
            changes["enable"] += [(step * timing.stride, 1), (end, 0)]
        changes["measure"] += [(timing.gate_opens(step), 1), (timing.gate_closes(step), 0)]
        if layout.steps > 1:
            changes[f"step{step}"] += [(step * timing.stride, 1), ((step + 1) * timing.stride, 0)]
    ticks = range(timing.tick, end + 1, timing.tick)
    if layout.square:
        changes["square"] += [(edge, number % 2) for number, edge in enumerate(ticks, 1)]
    if layout.correlation:
        words = noise(layout.correlation, len(ticks) + 1)
        for bit in range(layout.correlation.dac_bits):
            levels = [word >> bit & 1 for word in words]
            moves = zip(ticks, levels, levels[1:], strict=False)
            changes[f"dac{bit}"] = [(-1, levels[0]), *((edge, new) for edge, old, new in moves if new != old)]
    return changes


def gate_edges(timing: Timing, step: int) -> range:
    """The clock edges that find a step's gate open."""
    return range(timing.gate_opens(step) + 1, timing.gate_closes(step) + 1)


def results(layout: Readout, timing: Timing, sample: Sampler, pulses: int = 0) -> dict[str, int]:
    """The register's status fields after a run with so many rising edges of `pulses` in the last gate."""
    fields = dict.fromkeys(layout.results, 0) | {"done": 1}
    if layout.counter_bits:
        full = 1 << layout.counter_bits
        fields["overflow"], fields["count"] = divmod(min(pulses, full), full)
    for index, (channel, step) in enumerate(layout.strobed):
        a, b = (sample(f"{channel}_{rail}", [timing.gate_closes(step)])[0] for rail in "ab")
        fields["rails"] |= (a | b << 1) << 2 * index
    for index, (channel, step) in enumerate(layout.watched):
        rails = (sample(f"{channel}_{rail}", gate_edges(timing, step)) for rail in "ab")
        fields["alarms"] |= any(a == b for a, b in zip(*rails, strict=True)) << index
    if layout.correlation:
        fields |= _sums(layout.correlation, timing, layout.steps, sample)
    return fields


def _sums(layout: Correlation, timing: Timing, steps: int, sample: Sampler) -> dict[str, int]:
    edges = [edge for step in range(steps) for edge in gate_edges(timing, step) if edge % timing.tick == 0]
    codes = [0] * len(edges)
    for bit in reversed(range(layout.adc_bits)):
        levels = sample(f"adc{bit}", edges)
        codes = [code << 1 | (code ^ level) & 1 for code, level in zip(codes, levels, strict=True)]
    responses = [code - (1 << layout.adc_bits - 1) for code in codes]
    words = noise(layout, steps * timing.stride // timing.tick)
    sums = {"total": sum(responses)}
    for lag in layout.lags:
        paired = (edge // timing.tick - 1 - lag for edge in edges)
        stimuli = (2 * (words[age] if age >= 0 else 0) + 1 - (1 << layout.dac_bits) for age in paired)
        sums[f"lag{lag}"] = sum(x * y for x, y in zip(stimuli, responses, strict=True))
    return {name: total % (1 << layout.sum_bits) for name, total in sums.items()}
