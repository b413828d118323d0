"""All that each stage of an evaluation depends on, so that an equal key means an equal result."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from bist import Scheme
from dftbench.chip.block import AnalogBlock
from dftbench.chip.model import Chip
from dftbench.chip.tables import VariantTable
from dftbench.evaluation.cache.memo import digest, file_digest, script_digest, verilog_digest
from dftcore.analog.deck.deck import Deck
from dftcore.analog.pdk.corners import Corner
from dftcore.analog.variation import MonteCarlo
from dftcore.digital import bench


def variation_key(deck: Deck, settings: MonteCarlo | None, corners: Sequence[Corner]) -> str:
    """What samples and corners read beyond the nominal circuit."""
    pdk = (settings or MonteCarlo()).pdk(deck)
    return digest((pdk.deck if pdk else deck).statistical_text, [each.apply(deck).digest for each in corners])


class Keys:
    def __init__(self, chip: Chip) -> None:
        self._chip = chip
        self.tester = chip.table.tester.model_dump()

    @cached_property
    def library(self) -> object:
        core = self._chip.core
        return core and (core.table.gate_area, [file_digest(path) for path in core.table.liberty])

    @cached_property
    def _core(self) -> str:
        chip = self._chip
        assert chip.core is not None
        table = chip.core.table
        sources = () if bench.is_bench(table.sources[0]) else table.sources
        return digest(
            verilog_digest([*sources, *table.models]),
            [file_digest(path) for path in chip.core.files],
            table.model_dump(exclude={"sources", "liberty", "models"}),
            [pin for pin in chip.access.pins if not pin.has_abm],
            chip.table.jtag.ties,
            chip.table.seed,
        )

    def core(self, variant: VariantTable) -> object:
        return self._chip.core and (
            self._core,
            self._chip.connections.safe_values,
            variant.chains,
            variant.scan_through,
            variant.logic_bist,
        )

    def block(self, variant: VariantTable, name: str) -> object:
        chip, block = self._chip, self._chip.blocks[name]
        bus, scheme = chip.bus(variant, block), variant.bist.get(name)
        return (
            name,
            block.deck.digest,
            variation_key(block.deck, block.plan.monte_carlo, block.plan.corners),
            block.plan.model_dump(exclude={"defects": {"library", "lists"}}),
            block.defects,
            (block.table.ports, block.table.direct, chip.pin_nets(block)),
            chip.table.tester.model_dump(exclude={"scan_clock", "measurement_time"}),
            bus,
            block.tests is not None and self._connected(variant, block),
            scheme and self._self_test(name, scheme),
        )

    def _connected(self, variant: VariantTable, block: AnalogBlock) -> object:
        chip, around = self._chip, block.surroundings
        through_core = around.level_sources or around.captured
        return (
            [sorted(value) if isinstance(value, frozenset) else value for value in vars(around).values()],
            block.unusable,
            chip.pin_nets(block, neighbours=True),
            [each for each in chip.converters if each.block == block.name],
            bool(chip.sequences),
            through_core and (self.core(variant), variant.has_jtag, chip.abms(variant)),
        )

    @cached_property
    def sequences(self) -> object:
        return [
            (each, each.table.cocotb and script_digest(each.table.cocotb)) for each in self._chip.sequences
        ]

    def self_tests(self, name: str) -> object:
        return self._chip.table.switches, [
            self._self_test(name, each) for each in self._chip.blocks[name].table.bist
        ]

    def _self_test(self, name: str, scheme: str) -> object:
        """With the files of the scheme's classes, which may be the user's own."""
        block = self._chip.blocks[name]
        classes = type(block.scheme(scheme, block.deck)).__mro__
        files = (Path(inspect.getfile(each)) for each in classes if issubclass(each, Scheme))
        return scheme, block.table.bist.get(scheme), [script_digest(path) for path in files]
