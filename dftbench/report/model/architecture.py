"""A variant's test hardware, as far as the drawing shows it."""

from __future__ import annotations

from dftbench.report.model.base import ReportPart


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
