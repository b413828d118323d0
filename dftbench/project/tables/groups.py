"""Blocks that signals join, and that are therefore tested together."""

from __future__ import annotations

from dataclasses import dataclass

from dftbench.project.netlist.model import ChipWiring, DraftBlock, DraftNet


@dataclass(frozen=True)
class BlockGroup:
    blocks: list[DraftBlock]
    nets: dict[str, DraftNet]
    """The signals that its blocks are on."""

    @property
    def controls(self) -> dict[str, str]:
        """The net of each bit of the core that drives the group."""
        return {net.core_driver: name for name, net in self.nets.items() if net.core_driver}

    @property
    def outputs(self) -> list[str]:
        """The nets that it drives onto analog pins."""
        return [name for name, net in self.nets.items() if net.pins and net.is_analog and net.block_drives]

    @property
    def inputs(self) -> list[str]:
        return [
            name for name, net in self.nets.items() if net.pins and net.is_analog and not net.block_drives
        ]

    @property
    def captured(self) -> list[str]:
        """The nets that it drives into the core."""
        return [name for name, net in self.nets.items() if net.captures and net.block_drives]

    @property
    def closes_a_loop(self) -> bool:
        return bool(self.captured) and any(net.core_bits("output") for net in self.nets.values())


def block_groups(chip: ChipWiring) -> list[BlockGroup]:
    signals = {name: net for name, net in chip.signals.items() if net.ports}
    members = {block.name: {block.name} for block in chip.blocks}
    for net in signals.values():
        joined = {name for port in net.ports for name in members[port.block.name]}
        members |= dict.fromkeys(joined, joined)
    groups = []
    for names in dict.fromkeys(map(frozenset, members.values())):
        nets = {name: net for name, net in signals.items() if net.ports[0].block.name in names}
        groups.append(BlockGroup([block for block in chip.blocks if block.name in names], nets))
    return groups
