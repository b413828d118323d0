"""Puts each block among those that it is connected to, by signals or by a supply."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from dftbench.chip.block import AnalogBlock
from dftbench.chip.connected.benches import BenchJoiner, CoreDrive
from dftbench.chip.connected.block_tests import ConnectedTests
from dftbench.chip.connected.converters import Converter
from dftbench.chip.connected.nets import ChipNet, Connections
from dftbench.chip.connected.shared_bench import SharedBench
from dftbench.chip.core import CoreSource
from dftcore.analog.campaign.baseline import check_plan
from dftcore.analog.plan import AnalogTest, Measure


@dataclass(frozen=True, eq=False)
class Islands:
    """The blocks in their own benches, and what joins them."""

    blocks: Mapping[str, AnalogBlock]
    benches: Mapping[str, SharedBench]
    connections: Connections
    core: CoreSource | None
    converters: Sequence[Converter]

    def _reached(self, names: Iterable[str], nets: Sequence[ChipNet]) -> list[str]:
        groups = [{block.name for block in bench.blocks} for bench in self.benches.values()]
        groups += [{node.block for node in net.nodes} for net in nets]
        if any(net.feeds_core and net.nodes for net in nets):
            # The core's drivers draw their current from that supply.
            groups.append({node.block for net in nets if net.driver or net.feeds_core for node in net.nodes})
        found = set(names)
        while more := {name for group in groups if group & found for name in group} - found:
            found |= more
        return [name for name in self.blocks if name in found]

    def around(self, names: Iterable[str]) -> list[str]:
        """These blocks and all that have to be simulated with them."""
        return self._reached(names, self.connections.nets)

    def _nets_of(self, names: Sequence[str]) -> list[ChipNet]:
        return [net for net in self.connections.nets if any(node.block in names for node in net.nodes)]

    @cached_property
    def _signals(self) -> list[ChipNet]:
        return [net for net in self.connections.nets if not net.supply]

    def joined(self, names: Sequence[str], drive: CoreDrive) -> AnalogBlock:
        """The first of these blocks, in one deck with the others. It has no tests yet."""
        block, island = self.blocks[names[0]], self.around(names)
        by_signals = self._nets_of(self._reached(names, self._signals))
        coupled = frozenset(net.driver.bit for net in by_signals if net.driver)
        coupled |= {bit for net in by_signals for bit in net.captures}
        benches = {name: self.benches[name] for name in island}
        deck, surroundings = BenchJoiner(block, benches, self._nets_of(island), drive).join(coupled)
        table = block.table.model_copy(update={"scope": block.scope, "tests": []})
        return replace(block, table=table, deck=deck, surroundings=surroundings, tests=())

    def placed(self, name: str, drive: CoreDrive) -> AnalogBlock:
        """A block among its neighbours, with its tests as they run there."""
        alone, joined = self.blocks[name], self.joined([name], drive)
        carrier = ConnectedTests(joined, self.blocks, self.core)
        tests = list(carrier.carry(alone.written_tests))
        spreads = alone.table.monte_carlo
        if spreads:
            kept = [each for each in spreads.supplies if each.lower() not in joined.surroundings.stand_ins]
            spreads = spreads.model_copy(update={"supplies": kept})
        for index, corner in enumerate(alone.table.corners):
            for source in corner.supplies:
                if stand_in := joined.surroundings.stand_ins.get(source.lower()):
                    cause = f"{source} stands for {stand_in.driver}, which takes its place on the chip"
                    raise alone.error(["corners", index], cause, "Name a source that stays in the bench.")
        table = joined.table.model_copy(update={"monte_carlo": spreads})
        check_plan(table.model_copy(update={"tests": tests}), joined.deck)
        usable = (_without(test, carrier.unusable) for test in tests)
        dacs = [each for each in self.converters if each.block == name and each.table.is_dac]
        return replace(
            joined,
            table=table,
            tests=tuple(test for test in usable if test.measures),
            dac_tests=tuple(test for dac in dacs for test in _dac_tests(dac, carrier, bool(spreads))),
            unusable=carrier.unusable,
        )


def _without(test: AnalogTest, names: Mapping[str, str]) -> AnalogTest:
    return test.model_copy(update={"measures": [each for each in test.measures if each.name not in names]})


def _dac_tests(dac: Converter, carrier: ConnectedTests, has_spreads: bool) -> Iterator[AnalogTest]:
    """Each level gets Monte Carlo limits, unless the only limits are those given for the DAC's figures."""
    for name, code in dac.readings.items():
        levels = {bit: int(code) >> place & 1 for place, bit in enumerate(dac.code)}
        level = Measure(name=name, spice=f"v({dac.output})", check=has_spreads or not dac.limits)
        sources = carrier.level_sources(levels)
        yield AnalogTest(name=f"{dac.name} code {code}", analysis="op", measure=[level], sources=sources)
