"""A variant's test hardware, as far as the drawing shows it."""

from __future__ import annotations

from typing import Self

from pydantic import Field, model_validator

from dftbench.report.model.base import ReportPart
from dftcore.config import invalid

CORE = "core"


class TapFigures(ReportPart):
    """The test access port."""

    idcode: str | None
    """In hexadecimal; null if the chip has none."""
    ir_length: int
    """The length of the instruction register, in bits."""
    instructions: list[str]
    """The names of the instructions."""
    boundary_cells: int
    """The length of the boundary register, in cells."""


class BlockAccessFigures(ReportPart):
    """How a tester reaches one analog block."""

    name: str
    """The block's name in chip.toml."""
    pins: list[str]
    """The chip's pins that lead to the block."""
    abms: list[str]
    """Its pins and test points that have an analog boundary module."""
    bist: str | None
    """The scheme of its self-test; null if it has none."""


class Connection(ReportPart):
    """A net or a bus inside the chip, from one part to another."""

    source: str
    """The part that drives it: `core`, or a block's name."""
    target: str
    """The part that it drives: `core`, or a block's name."""
    label: str
    """Its name, such as `code[7:0]`."""
    width: int = 1
    """How many bits or nets it has."""
    path: str = ""
    """How the tester sets or reads it, such as `scan` or `core logic`; empty if the tester cannot."""
    safe: bool = False
    """Whether it is held at a safe value while the scan chains shift."""


class Architecture(ReportPart):
    """The parts of the chip, and the test hardware that a variant gives them."""

    tap: TapFigures | None
    """Null in a variant without JTAG."""
    digital_pins: int
    """How many digital signal pins the chip has without DFT."""
    core: str | None
    """The core's top module; null in a chip without a core."""
    chains: list[int]
    """The length of each scan chain, in flip-flops."""
    scan_access: str | None
    """`pins` or `tap`; null if the tester does not reach the chains."""
    logic_bist: bool
    """Whether the core has logic BIST."""
    blocks: list[BlockAccessFigures]
    """One entry for each analog block."""
    connections: list[Connection] = Field(default_factory=list)
    """The nets between the parts."""

    @model_validator(mode="after")
    def _connects_its_parts(self) -> Self:
        parts = self.parts
        for index, connection in enumerate(self.connections):
            for key, part in (("source", connection.source), ("target", connection.target)):
                if part not in parts:
                    raise invalid(f"no part is named {part!r}", key=["connections", index, key])
        return self

    @property
    def parts(self) -> list[str]:
        """The names by which connections refer to the parts, the core first."""
        blocks = [block.name for block in self.blocks]
        return [CORE, *blocks] if self.core else blocks
