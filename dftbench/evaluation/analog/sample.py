"""The defects that an evaluation simulates: all of them, or one sample for all its variants."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dftbench.chip.model import Chip
from dftcore.analog.campaign.results import DefectResult
from dftcore.analog.campaign.sampling import draw_evenly
from dftcore.analog.defects.defect import Defect
from dftcore.analog.plan import Sampling
from dftcore.analog.variation import wilson_interval


@dataclass(frozen=True)
class CoverageEstimate:
    coverage: float | None
    interval: tuple[float, float] | None
    """None if every defect was simulated."""


@dataclass(frozen=True)
class _Stratum:
    """Blocks whose defects are drawn from one urn."""

    blocks: Sequence[str]
    confidence: float


class DefectSample:
    """A block's own `sampling` comes before the chip's. Every defect is equally likely to be drawn."""

    def __init__(self, chip: Chip) -> None:
        self.universe = {name: len(block.defects.defects) for name, block in chip.blocks.items()}
        self.defects: dict[str, list[Defect]] = {name: [] for name in chip.blocks}
        self._strata: list[_Stratum] = []
        own = {name: block.table.sampling for name, block in chip.blocks.items() if block.table.sampling}
        for name, settings in own.items():
            self._draw(chip, [name], settings)
        self._draw(chip, [name for name in chip.blocks if name not in own], chip.table.sampling)

    def _draw(self, chip: Chip, blocks: Sequence[str], settings: Sampling | None) -> None:
        listed = [(name, defect) for name in blocks for defect in chip.blocks[name].defects.defects]
        for index in draw_evenly(len(listed), settings) if settings else range(len(listed)):
            self.defects[listed[index][0]].append(listed[index][1])
        self._strata.append(_Stratum(blocks, settings.confidence if settings else 1.0))

    @property
    def size(self) -> int:
        return sum(map(len, self.defects.values()))

    def share(self, block: str, count: int) -> float:
        """The part of the chip's defects that so many of a block's simulated ones stand for."""
        names = next(stratum.blocks for stratum in self._strata if block in stratum.blocks)
        each = sum(self.universe[name] for name in names) / sum(len(self.defects[name]) for name in names)
        return count * each / sum(self.universe.values())

    def estimate(self, results: Mapping[str, Sequence[DefectResult]]) -> CoverageEstimate:
        """Of the blocks in `results`. Separate samples add their intervals, which errs on the wide side."""
        whole = sum(self.universe[name] for name in results)
        if all(len(results[name]) == self.universe[name] for name in results):
            hits = sum(each.verdict == "detected" for name in results for each in results[name])
            return CoverageEstimate(hits / whole if whole else None, None)
        coverage = low = high = 0.0
        for stratum in self._strata:
            names = [name for name in stratum.blocks if name in results]
            drawn = [each.verdict == "detected" for name in names for each in results[name]]
            count = sum(self.universe[name] for name in names)
            if count and not drawn:
                return CoverageEstimate(None, (0.0, 1.0))
            if drawn:
                share = sum(drawn) / len(drawn)
                is_whole = len(drawn) == count
                bounds = (
                    (share, share)
                    if is_whole
                    else wilson_interval(sum(drawn), len(drawn), stratum.confidence)
                )
                coverage += share * count / whole
                low, high = low + bounds[0] * count / whole, high + bounds[1] * count / whole
        return CoverageEstimate(coverage, (low, high))
