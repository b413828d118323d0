"""The deck and the Verilog on which a sequence runs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from dftbench.chip.bench_parts import WAVEFORM, BenchPart, bench_parts, nets_of
from dftbench.chip.block import AnalogBlock
from dftbench.chip.connected.sequences import PinSequence
from dftbench.chip.model import Chip
from dftbench.chip.tables import VariantTable
from dftbench.chip.top.level import SIMULATED, TopLevel
from dftbench.evaluation.cache.memo import script_digest, verilog_digest
from dftbench.evaluation.sequences.setup import CoreCoupling, PinStep, SequenceSetup
from dftbench.evaluation.sequences.task import STEPS_MODULE, SequenceTask, SimulatedTop
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import Device
from hdl.description.core import Core

_SLOWEST_EDGE, _EDGE_SHARE = 1e-9, 0.005


def simulated_top(top: TopLevel, core: Core | None, test_logic: str = "") -> SimulatedTop:
    sources = list(core.sources) if core else []
    return SimulatedTop(
        top.module,
        "\n".join([core.verilog if core else "", test_logic, top.black_boxes, top.text]),
        sources,
        {**(core.defines if core else {}), SIMULATED: 1},
        core.include_dirs if core else (),
        verilog_digest(sources),
    )


def coupled_to_core(block: AnalogBlock, deck: Deck, period: float | None = None) -> tuple[Deck, CoreCoupling]:
    """`deck` without the sources that hold the core's outputs still, and where the HDL takes over."""
    around = block.surroundings
    levels = {bit: deck.device(source).nets["p"] for bit, source in around.level_sources.items()}
    captured = {bit: net for net, bits in around.captured.items() for bit in bits}
    edge = min(_SLOWEST_EDGE, _EDGE_SHARE * period) if period else _SLOWEST_EDGE
    # A net has to keep an element for the bridge to find it.
    anchors = [f"r{net}_anchor {net} 0 1e9" for net in levels.values()]
    deck = deck.without(*around.level_sources.values())
    return deck.with_lines(anchors) if anchors else deck, CoreCoupling(
        levels, captured, around.core_voltage / 2, edge
    )


@dataclass(frozen=True, eq=False)
class SequenceCircuit:
    """The blocks that a sequence can reach, in one deck with the variant's ABMs at rest."""

    sequence: PinSequence
    view: AnalogBlock
    blocks: Sequence[str]
    deck: Deck
    coupling: CoreCoupling
    pin_nets: Mapping[str, str]
    pin_sources: Mapping[str, tuple[str, float]]

    @classmethod
    def of(cls, chip: Chip, variant: VariantTable, sequence: PinSequence) -> SequenceCircuit:
        names, table = blocks_in(chip, sequence), sequence.table
        view = chip.islands.joined(names, chip.drive)
        parts = bench_parts(view.deck, view.on_chip, view.chip_nets)
        pin_nets = chip.pin_nets(view, neighbours=True) if chip.table.tester.contacts_analog_pins else {}
        deck = chip.deck(variant, view).without(*_idle_elements(view, parts.values()))
        sources: dict[str, tuple[str, float]] = {}
        for pin, net in pin_nets.items():
            source = _only_source(part for part in parts.values() if net in nets_of(part))
            is_steady = source and not WAVEFORM.search(" ".join(deck.site(source.path).element.words[3:]))
            if source and (pin in sequence.set_pins or (table.cocotb and is_steady)):
                # At the top level, where the bridge can set it, and turned so that it gives the pin's volts.
                name, (plus, minus) = f"vdft_pin{len(sources)}", source.nets.values()
                sign = -1 if minus == net or plus == "0" else 1
                line = f"{name} {plus} {minus} 0" if sign > 0 else f"{name} {minus} {plus} 0"
                deck = deck.without(source.path).with_lines([line])
                sources[pin] = name, sign * (source.value or 0.0)
        for pin in filter(chip.pin_names.is_analog, sequence.set_pins):
            if pin not in sources:
                cause = f"the tester has no source on the pin '{pin}'"
                raise sequence.origin.error(
                    ["steps"], cause, "Give it one voltage source in its block's bench."
                )
        deck, coupling = coupled_to_core(view, deck.with_options(table.options), table.period)
        return cls(sequence, view, names, deck, coupling, pin_nets, sources)

    def template(self, chip: Chip, top: TopLevel, simulated: SimulatedTop) -> SequenceTask:
        table, adc = self.sequence.table, self.sequence.converter
        passes = {name: {adc.table.input or "": volts} for name, volts in adc.readings.items()} if adc else {}
        setup = SequenceSetup(
            "",
            self.deck.compatibility,
            self.coupling,
            top.signals,
            chip.pin_names,
            self.pin_nets,
            self.pin_sources,
            table.clock,
            table.period,
            table.max_step,
            [PinStep(**dict(step)) for step in table.steps],
            passes,
        )
        module, script = (
            (str(table.cocotb), script_digest(table.cocotb)) if table.cocotb else (STEPS_MODULE, "")
        )
        return SequenceTask(self.sequence.name, simulated, setup, module, script, table.test)

    @property
    def varying(self) -> list[str]:
        return [*self.view.scope, *self.view.surroundings.varying]


def blocks_in(chip: Chip, sequence: PinSequence) -> list[str]:
    """Those at the core or at a pin that it uses, and all that are joined to them."""
    used = {*sequence.set_pins, *sequence.readings.values()}
    names = [node.block for net in chip.connections.nets if net.driver or net.captures for node in net.nodes]
    for block in chip.blocks.values():
        pins = chip.pin_nets(block).keys()
        if pins & used or (pins and sequence.table.cocotb):
            names.append(block.name)
    if not names:
        hint = "Set or read an analog pin, or connect a block to the core."
        raise sequence.origin.error([], "this sequence reaches no analog block", hint)
    return chip.islands.around(names)


def _only_source(parts: Iterable[BenchPart]) -> Device | None:
    sources = {each.path: each for part in parts for each in part if each.kind == "vsource"}
    return next(iter(sources.values())) if len(sources) == 1 else None


def _idle_elements(view: AnalogBlock, parts: Iterable[BenchPart]) -> list[str]:
    """The parts of the bench that drove the core alone. Their edges would only cost time steps."""
    idle = (part for part in parts if len(nets_of(part) & (view.chip_nets | {"0"})) < 2)
    sourced = (
        part for part in idle if all(each.kind in ("vsource", "resistor", "capacitor") for each in part)
    )
    return list(
        dict.fromkeys(each.path for part in sourced if view.nets_of_core & nets_of(part) for each in part)
    )
