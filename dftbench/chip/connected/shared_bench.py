"""A deck with the blocks in it, and the parts of its bench that drive them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from dftbench.chip.bench_parts import SOURCES, BenchPart, bench_parts, nets_of
from dftbench.chip.block import AnalogBlock
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import Device


@dataclass(frozen=True, eq=False)
class SharedBench:
    """One deck, with the blocks that are scopes in it."""

    blocks: tuple[AnalogBlock, ...]

    @property
    def name(self) -> str:
        return self.blocks[0].name

    @property
    def deck(self) -> Deck:
        return self.blocks[0].deck

    def holds(self, device: Device) -> bool:
        return any(block.holds(device) for block in self.blocks)

    @cached_property
    def chip_nets(self) -> frozenset[str]:
        return frozenset(net for block in self.blocks for net in block.nodes.values())

    @cached_property
    def driving_parts(self) -> list[BenchPart]:
        parts = {part[0].path: part for part in bench_parts(self.deck, self.holds, self.chip_nets).values()}
        return [part for part in parts.values() if any(device.kind in SOURCES for device in part)]

    def parts_on(self, net: str) -> list[BenchPart]:
        """The parts that drive a net. One that only has it for its ground does not."""
        grounds = {block.role_net("ground") for block in self.blocks}
        return [
            part
            for part in self.driving_parts
            if net in nets_of(part) and (net not in grounds or nets_of(part) & self.chip_nets <= {net, "0"})
        ]

    def volts_on(self, net: str) -> float | None:
        """Of the one DC source that drives a net."""
        sources = [
            each for part in self.parts_on(net) for each in part if each.kind == "vsource" and each.value
        ]
        return sources[0].value if len(sources) == 1 else None


def share_benches(blocks: Sequence[AnalogBlock], is_connected: bool) -> dict[str, SharedBench]:
    """In a connected chip, different parts of one deck are one circuit; two uses of one part are copies."""
    groups: list[list[AnalogBlock]] = []
    for block in blocks:
        fitting = (
            group
            for group in (groups if is_connected else ())
            if group[0].table.deck == block.table.deck
            and group[0].deck.plan_settings == block.deck.plan_settings
            if all(set(other.members).isdisjoint(block.members) for other in group)
        )
        if (group := next(fitting, None)) is None:
            groups.append([block])
        else:
            group.append(block)
    benches = [SharedBench(tuple(group)) for group in groups]
    return {block.name: bench for bench in benches for block in bench.blocks}
