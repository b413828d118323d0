"""The faults of a board's wiring."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Fault:
    """A net stuck at 0 or 1, a net open at a pin or a series part, or a short between two nets."""

    kind: Literal["stuck-0", "stuck-1", "open", "short"]
    nets: tuple[str, ...]
    place: str | None = None

    @classmethod
    def stuck(cls, net: str, level: int) -> Fault:
        return cls("stuck-1" if level else "stuck-0", (net,))

    @classmethod
    def short(cls, one: str, other: str) -> Fault:
        return cls("short", tuple(sorted((one, other))))

    def __str__(self) -> str:
        if self.kind == "short":
            return f"{self.nets[0]} shorted to {self.nets[1]}"
        return (
            f"{self.nets[0]} open at {self.place}"
            if self.place
            else f"{self.nets[0]} stuck at {self.kind[-1]}"
        )
