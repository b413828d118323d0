"""A block's tests, carried from its own bench into the deck that holds what it is connected to."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence

from dftbench.chip.bench_parts import signal_sources, varied
from dftbench.chip.block import AnalogBlock
from dftbench.chip.core import CoreSource
from dftbench.chip.surroundings import solid_level
from dftbench.chip.tables import BlockTest
from dftcore.analog.expressions import PROBE
from dftcore.analog.plan import AnalogTest, Measure
from dftcore.errors import InputError


class _Unusable(Exception):
    """Says why a test of the bench is no test of the chip."""


class ConnectedTests:
    """`alone` is the block in its own bench, and `blocks` has the others likewise."""

    def __init__(
        self, joined: AnalogBlock, blocks: Mapping[str, AnalogBlock], core: CoreSource | None
    ) -> None:
        self.joined, self.blocks, self.core = joined, blocks, core
        self.alone, self.around = blocks[joined.name], joined.surroundings
        self.unusable: dict[str, str] = {}
        """The measures that depend on a part of the bench which the chip replaces, with the reason."""

    def carry(self, tests: Sequence[AnalogTest]) -> Iterator[AnalogTest]:
        """One for each, so that errors keep their place. An unusable measure becomes a constant."""
        for index, test in enumerate(tests):
            try:
                with self.joined.table.blame("test", index, "sources"):
                    sources = self._sources(test)
                with self.joined.table.blame("test", index, "core"):
                    sources |= self.level_sources(self._core_levels(test))
            except _Unusable as reason:
                self.unusable |= dict.fromkeys((each.name for each in test.measures), str(reason))
                yield AnalogTest(name=test.name, analysis="op", measure=list(map(_blank, test.measures)))
                continue
            with self.joined.table.blame("test", index, "measure"):
                measures = [self._measure(measure) for measure in test.measures]
            yield AnalogTest(
                name=test.name,
                analysis=" ".join(map(self._element, self._nets(test.analysis).split())),
                measure=measures,
                sources=sources,
                params=test.params,
                options=test.options,
                temperature=test.temperature,
            )

    def level_sources(self, levels: Mapping[str, int]) -> dict[str, float | str]:
        """What a test changes to make the core drive these levels."""
        for bit in levels:
            if bit not in self.around.level_sources:
                cause = (
                    f"core.{bit} does not drive the block '{self.joined.name}', or any that is joined to it"
                )
                raise InputError(cause, hint="Add a [[connect]] for it.")
        return {self.around.level_sources[bit]: float(level) for bit, level in levels.items()}

    def _core_levels(self, test: AnalogTest) -> dict[str, int]:
        levels: dict[str, int] = {}
        for reference, value in test.core.items() if isinstance(test, BlockTest) else ():
            if self.core is None:
                raise InputError("the chip has no core", hint="Remove it.")
            bits = [bit for bit, _ in self.core.signal_bits(reference)]
            if value < 0 or value >> len(bits):
                raise InputError(f"{value} does not fit the {len(bits)} bits of '{reference}'")
            levels |= {bit: value >> place & 1 for place, bit in enumerate(bits)}
        return levels

    def _sources(self, test: AnalogTest) -> dict[str, float | str]:
        """A bench's source that stood for an output of the core gives that output its logic value."""
        stand_ins, deck = self.around.stand_ins, self.alone.deck
        sources = {self._element(name): value for name, value in test.sources.items()}
        if not stand_ins:
            return sources
        is_own = self._nets(test.analysis).split() == list(map(self._element, test.analysis.split()))
        changes = {name: value for name, value in test.sources.items() if self._element(name) == name}
        own = test.model_copy(update={"sources": changes, "analysis": test.analysis if is_own else "op"})
        for device in signal_sources(deck, own, self.alone.holds):
            if device.path in stand_ins:
                raise _Unusable(f"it takes a signal from {self._describe(device.path)}")
        changed, levels = deck.with_params(own.params).with_values(own.sources), {}
        for device in varied(deck, own, self.alone.holds):
            if device.path in stand_ins and not stand_ins[device.path].bit:
                raise _Unusable(f"it changes {self._describe(device.path)}")
        for path, bit in ((path, each.bit) for path, each in stand_ins.items() if each.bit):
            volts = changed.device(path).value
            if (level := solid_level(volts, self.around.core_voltage)) is not None:
                levels[bit] = level
            elif volts != deck.device(path).value:
                raise _Unusable(f"it sets {self._describe(path)}, to no logic level")
        kept = {
            name: value for name, value in sources.items() if name.lower().partition(":")[0] not in stand_ins
        }
        return kept | self.level_sources(levels)

    def _describe(self, path: str) -> str:
        return f"{path}, which stands for {self.around.stand_ins[path].driver}"

    def _measure(self, measure: Measure) -> Measure:
        lost = [name for name in self.unusable if name.lower() in measure.reading.names]
        currents = [name for name in measure.currents if name in self.around.stand_ins]
        alone, joined = self.alone.deck, self.joined.deck
        gone = [net for net in measure.nets if alone.find_net(net) and not joined.find_net(net)]
        if lost:
            self.unusable[measure.name] = f"it needs the measure {lost[0]}"
        elif currents:
            self.unusable[measure.name] = f"it reads {self._describe(currents[0])}"
        elif gone:
            self.unusable[measure.name] = f"it reads {gone[0]}, in a part of the bench that the chip replaces"
        else:
            texts = {key: getattr(measure, key) for key in ("spice", "expr")}
            return measure.model_copy(update={key: text and self._nets(text) for key, text in texts.items()})
        return _blank(measure)

    def _other(self, name: str) -> tuple[AnalogBlock, str] | None:
        """The block and the rest, if the name is `BLOCK.something` and nothing of the block's own deck."""
        stem, dot, rest = name.strip().partition(".")
        joined = {each.lower(): each for each in (self.joined.name, *self.around.prefixes)}
        if not dot or stem.lower() not in joined or stem.lower() in self.alone.deck.sites:
            return None
        return self.blocks[joined[stem.lower()]], rest

    def _element(self, name: str) -> str:
        found = self._other(name)
        return self.around.prefixes.get(found[0].name, "") + found[1] if found else name

    def _nets(self, text: str) -> str:
        def net(name: str) -> str:
            found = self._other(name)
            return self.joined.net_of(found[0], found[0].node_net(found[1])) if found else name

        def renamed(probe: re.Match[str]) -> str:
            names = (probe[2] or "").split(",")
            if not any(map(self._other, names)):
                return probe[0]
            return f"{probe[1]}({','.join(map(net if probe[1][0] in 'vV' else self._element, names))})"

        return re.sub(PROBE.pattern, renamed, text, flags=re.IGNORECASE)


def _blank(measure: Measure) -> Measure:
    return Measure(name=measure.name, expr="0", check=False)
