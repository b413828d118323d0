"""chip.toml: reading it, checking it, and building each variant's hardware."""

from dftbench.chip.design import Design, build_design, load_design
from dftbench.chip.model import Chip, load_chip

__all__ = ["Chip", "Design", "build_design", "load_chip", "load_design"]
