"""Reads chip.toml, and checks every name in it before any long work."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from bist import scheme_names
from boundary_scan.tables import build_access
from dftbench.chip.block import AnalogBlock
from dftbench.chip.connected.benches import CoreDrive
from dftbench.chip.connected.checks import check_core_ports, check_inputs_are_driven
from dftbench.chip.connected.converters import Converter, read_adc, read_dac
from dftbench.chip.connected.islands import Islands
from dftbench.chip.connected.nets import TerminalNames, read_connections
from dftbench.chip.connected.sequences import PinSequence, check_sequence
from dftbench.chip.connected.shared_bench import share_benches
from dftbench.chip.core import CoreSource
from dftbench.chip.model import Chip
from dftbench.chip.tables import ChipTable, VariantTable
from dftcore.config import Origin, key_error, load_toml
from dftcore.digital.interface.electrical import nominal_voltage
from dftcore.errors import InputError, suggest
from dftcore.files import AnyPath


def load_chip(path: AnyPath) -> Chip:
    """Nothing is synthesized or simulated."""
    path = Path(path)
    table, origin = load_toml(path, ChipTable), Origin(path)
    alone = dict(_blocks(table, path))
    core = CoreSource(table.core, path) if table.core else None
    islands = _islands(table, core, alone, origin)
    connections = islands.connections
    internal = [*table.jtag.internal, *connections.outputs, *connections.captures]
    access = build_access(
        table.name or (core.module if core else path.stem),
        table.jtag.model_copy(update={"internal": internal}),
        table.pins,
        core.as_written() if core else None,
        path=path,
    )
    chip = Chip(path, table, core, alone, access, islands, CoreDrive(_core_voltage(islands, origin)))
    _check_nodes(chip)
    if core:
        check_core_ports(connections, core, access)
    chip = replace(chip, blocks={name: _placed(chip, block) for name, block in alone.items()})
    for block in chip.blocks.values():
        for name in block.table.bist:
            block.scheme(name, block.deck)
    chip = _with_sequences(chip)
    for variant in chip.variants:
        _check_variant(chip, variant)
    return chip


def _blocks(table: ChipTable, path: Path) -> Iterator[tuple[str, AnalogBlock]]:
    for index, block in enumerate(table.blocks):
        # The core is taken out of a deck for all the blocks in it.
        instances = (
            each for other in table.blocks if other.deck == block.deck for each in other.core_instances
        )
        yield block.name, AnalogBlock.load(block, path, ("analog", index), list(dict.fromkeys(instances)))


def _islands(
    table: ChipTable, core: CoreSource | None, blocks: Mapping[str, AnalogBlock], origin: Origin
) -> Islands:
    benches = share_benches(list(blocks.values()), bool(table.connections or table.supplies))
    names = TerminalNames(core, benches)
    connections = read_connections(table, names, origin)
    dacs = [
        read_dac(converter, names, connections, origin.at("converter", index))
        for index, converter in enumerate(table.converters)
        if converter.is_dac
    ]
    return Islands(blocks, benches, connections, core, dacs)


def _core_voltage(islands: Islands, origin: Origin) -> float:
    """0 where no block depends on it."""
    core, supply = islands.core, islands.connections.core_supply
    touched = [node for net in islands.connections.nets if net.driver or net.captures for node in net.nodes]
    if core is None or not (touched or supply):
        return 0.0
    shared = (islands.benches[node.block].volts_on(node.net) for node in (supply.nodes if supply else ()))
    of_supply = supply and (supply.voltage or next(filter(None, shared), None))
    if of_supply and core.table.voltage not in (None, of_supply):
        raise origin.error(["core", "voltage"], f"the core's supply has {of_supply:g} V", "Remove this key.")
    rails = ((node.block, islands.blocks[node.block].role_net("supply")) for node in touched)
    of_blocks = (islands.benches[name].volts_on(net) for name, net in rails if net)
    voltage = core.table.voltage or of_supply or nominal_voltage(core.table.liberty)
    if voltage := voltage or next(filter(None, of_blocks), None):
        return voltage
    raise origin.error(["core"], "the level of the core's outputs is not known", "Give its `voltage`.")


def _placed(chip: Chip, block: AnalogBlock) -> AnalogBlock:
    islands, bench = chip.islands, chip.islands.benches[block.name]
    on_a_net = any(node.bench == bench.name for net in chip.connections.nets for node in net.nodes)
    if chip.connections or block.nets_of_core:
        pins = [net for each in bench.blocks for net in chip.pin_nets(each).values()]
        check_inputs_are_driven(block, bench, chip.connections, pins)
    if on_a_net or len(bench.blocks) > 1 or block.nets_of_core:
        return islands.placed(block.name, chip.drive)
    block.check_alone()
    return block


def _with_sequences(chip: Chip) -> Chip:
    table, origin, pins = chip.table, chip.origin, chip.pin_names
    sequences = {}
    for index, sequence in enumerate(table.sequences):
        if not chip.blocks:
            raise origin.error(["sequence", index], "the chip has no analog block to test", "Remove it.")
        check_sequence(sequence, pins, table.tester.contacts_analog_pins, origin.at("sequence", index))
        sequences[sequence.name] = PinSequence(sequence, origin.at("sequence", index))
    adcs: list[tuple[Converter, PinSequence]] = []
    for index, converter in enumerate(table.converters):
        here, pin, name = origin.at("converter", index), converter.input or "", converter.sequence or ""
        if converter.is_dac:
            continue
        on_blocks = {each: block.name for block in chip.blocks.values() for each in chip.pin_nets(block)}
        if pin not in on_blocks:
            raise here.error(["input"], f"no block is on an analog pin '{pin}'", suggest(pin, on_blocks))
        if name not in sequences or sequences[name].table.cocotb:
            stepped = [each for each in sequences if not sequences[each].table.cocotb]
            raise here.error(["sequence"], f"there is no sequence of steps '{name}'", suggest(name, stepped))
        known = [*sequences[name].readings, *(measure.name for measure in sequences[name].table.measures)]
        if (reading := converter.reading or "") not in known:
            raise here.error(
                ["reading"], f"that sequence has no reading '{reading}'", suggest(reading, known)
            )
        adcs.append((read_adc(converter, on_blocks[pin], here), sequences[name]))
    repeated = [replace(sequence, converter=adc) for adc, sequence in adcs]
    return replace(chip, sequences=[*sequences.values(), *repeated], adcs=[adc for adc, _ in adcs])


def _check_nodes(chip: Chip) -> None:
    """Without blocks, a pin's node is only a remark."""
    indices = {table.name: index for index, table in enumerate(chip.table.pins)}
    seen: dict[tuple[AnalogBlock, str], str] = {}
    for pin in (pin for pin in chip.access.abms if pin.node and chip.blocks):
        with chip.origin.blame(
            *(("pin", indices[pin.name], "node") if pin.name in indices else ("jtag", "pins"))
        ):
            if (other := seen.setdefault(chip.locate(pin), pin.name)) != pin.name:
                raise InputError(f"'{pin.node}' is on the pin '{other}' already")


def _check_variant(chip: Chip, variant: VariantTable) -> None:
    key = chip.variant_key(variant)
    if variant.chains and not chip.core:
        raise key_error(chip.path, (*key, "chains"), "there is no core to scan", "Add a table [core].")
    has_digital_cell = any(cell.pin and not cell.pin.has_abm for cell in chip.access.cells)
    if not chip.abms(variant) and variant.has_jtag and not has_digital_cell:
        cause = "its TAP needs a boundary register, and no pin has a cell"
        raise key_error(chip.path, key, cause, "Give it `abms`, or add a digital [[pin]].")
    decks = {name: chip.deck(variant, block) for name, block in chip.blocks.items()}
    for name, scheme in variant.bist.items():
        with chip.origin.blame(*key, "bist", name):
            block = chip.block(name)
            known = [*block.table.bist, *scheme_names()]
            if scheme not in known:
                raise InputError(f"there is no self-test or scheme '{scheme}'", hint=suggest(scheme, known))
        block.scheme(scheme, decks[name])
