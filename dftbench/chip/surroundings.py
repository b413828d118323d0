"""What stands around a block in its deck, once the parts that it is connected to have been put there."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

# A level between these shares of the core's supply is neither a solid 0 nor a solid 1.
SOLID_LOW, SOLID_HIGH = 0.3, 0.7


def solid_level(volts: float | None, supply: float) -> int | None:
    if volts is None or SOLID_LOW * supply < volts < SOLID_HIGH * supply:
        return None
    return int(volts >= SOLID_HIGH * supply)


@dataclass(frozen=True)
class StandIn:
    """An element of the block's own bench that stood for a part of the chip, and has been taken out."""

    driver: str
    """What it stood for, as chip.toml names it."""
    bit: str | None = None
    """The bit of the core, if it is a voltage source that stood for one alone."""


@dataclass(frozen=True)
class Surroundings:
    """Empty for a block that is connected to nothing. Paths and nets are those of the joined deck."""

    prefixes: Mapping[str, str] = field(default_factory=dict)
    """For each other block in the deck, what its paths start with."""
    joined: Mapping[str, str] = field(default_factory=dict)
    """For a net of another bench, the net that it is linked to."""
    elements: tuple[str, ...] = ()
    """All that is on the chip and not the block's own: other blocks, links, and the core's drivers."""
    varying: tuple[str, ...] = ()
    """The scopes of the other blocks, which vary in Monte Carlo too."""
    contacts: frozenset[str] = frozenset()
    """The supplies and `direct` ports of the other blocks."""
    level_sources: Mapping[str, str] = field(default_factory=dict)
    """For each bit of the core that drives a net, the source that is its logic value, 0 or 1."""
    resting: Mapping[str, int] = field(default_factory=dict)
    """The values of those bits where a test gives none."""
    coupled: frozenset[str] = frozenset()
    """The bits of the core that signals join to the block, and not a supply alone."""
    captured: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The nets that feed inputs of the core, with those inputs."""
    stand_ins: Mapping[str, StandIn] = field(default_factory=dict)
    core_supply: str | None = None
    core_voltage: float = 0.0
