"""What the figures of a report rest on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from dftbench.chip.block import AnalogBlock
from dftbench.chip.connected.benches import DEFAULT_OUTPUT_OHMS
from dftbench.chip.connection_tables import SequenceTable
from dftbench.chip.model import Chip
from dftbench.chip.surroundings import SOLID_HIGH, SOLID_LOW
from dftbench.chip.tables import GATE_AREA
from dftcore.analog.pdk.corners import Corner
from dftcore.quantity import format_quantity
from dftcore.wording import first_few

_DIGITAL = (
    "Digital coverage is stuck-at test coverage of the core: detected faults over all collapsed faults but "
    "those proved redundant. Chip digital coverage adds all collapsed faults of the TAP, the boundary "
    "register and the instruments. Gates that the DFT adds inside the core have no faults in either.",
    "Without scan, flip-flops are unknown and no functional sequence is graded, so that figure is a lower "
    "bound. Scan through pins leaves out ports that are on no pin. It drives a bidirectional pin only in "
    "cycles in which the core's driver is known to be off, and compares it where that is known to be on.",
)
_OF_TEST_LOGIC = (
    "The test logic is graded as mapped for its area, without delays. Its flip-flops start unknown, and only "
    "a known wrong value detects. In the self-check on all pins, the tester tells an undriven pin from a "
    "driven one.",
)
_ANALOG = (
    "Analog coverage is the share of listed defects detected, counted before collapsing and modelled on "
    "IEEE 2427. A defect whose simulation gave no answer is unknown, and counts as not detected.",
    "A block is simulated with those that [[connect]] or [[supply]] joins it to, and its bench stands for "
    "the rest of the chip. Its supply current is taken to be measurable apart from that of any other part, "
    "and the bus carries the ABMs of those blocks only.",
    "A node that only its ABM reaches and that no measure reads is read all the same, against Monte Carlo "
    "limits.",
    "An escape is a test hole if it takes the block without DFT outside the limits of any of its measures. "
    "One within limits may still harm what no measure looks at.",
    "The blocks' area is estimated from their devices' sizes, or else from their values, without wiring.",
    "Yield loss is the share of fresh Monte Carlo samples that fail, with the tests taken as independent. "
    "Its bound is the upper end of Wilson's 95 % interval, for the fewest samples that any test has.",
)


def assumptions(chip: Chip) -> Iterator[str]:
    tester, switches, core = chip.table.tester, chip.table.switches, chip.core
    yield from _DIGITAL if core else ()
    yield from _OF_TEST_LOGIC if any(variant.has_jtag for variant in chip.variants) else ()
    if core and core.table.liberty:
        yield "Logic area is that of the cells in the Liberty file, taken as µm², without wiring or pads."
    else:
        gate = core.table.gate_area if core else GATE_AREA
        yield f"Logic area is gate equivalents of {gate:g} µm² each, without wiring or pads."
    yield (
        f"Scan through pins runs at {format_quantity(tester.scan_clock, 'Hz')}, TCK at "
        f"{format_quantity(chip.access.tck_hz, 'Hz')}, and the tests run one after another."
    )
    if not chip.blocks:
        return
    yield from _ANALOG
    contact = "contacts" if tester.contacts_analog_pins else "does not contact"
    yield (
        f"The tester {contact} the analog pins, takes {format_quantity(tester.measurement_time, 's')} for a "
        f"reading, and loads AT1 and AT2 with {format_quantity(tester.capacitance, 'F')} and "
        f"{format_quantity(tester.meter_resistance, 'Ω')}. It resolves "
        f"{format_quantity(tester.voltage_resolution, 'V')} and "
        f"{format_quantity(tester.current_resolution, 'A')}, and leaks up to "
        f"{format_quantity(tester.leakage, 'A')}."
    )
    ohms = " to ".join(dict.fromkeys(format_quantity(each, "Ω") for each in switches.resistance))
    model = f"switches of {ohms}" if switches.level == "switch" else "CMOS transmission gates"
    yield (
        f"The analog test bus is modelled on IEEE 1149.4, with {model}. BIST circuitry is macro-modelled. "
        "The areas of both are estimates, and their defects count in chip analog coverage only: each switch "
        "stuck open and stuck closed, and the parts of the BIST circuitry, under their own tests alone."
    )
    yield from _of_connections(chip)
    yield from map(_of_sequence, chip.table.sequences)
    yield from map(_of_block, chip.blocks.values())


def _of_connections(chip: Chip) -> Iterator[str]:
    connections, drive = chip.connections, chip.drive
    if connections.outputs:
        ohms = [each for bit in connections.outputs for each in drive.resistances.get(bit, ())]
        sources = [f"{_span(ohms, 'Ω')}, from the cells' timing tables"] if ohms else []
        if chip.core and chip.core.table.output_resistance:
            sources = [_span(ohms, "Ω")]
        if guessed := [bit for bit in connections.outputs if bit not in drive.resistances]:
            default = format_quantity(DEFAULT_OUTPUT_OHMS, "Ω")
            sources.append(
                f"a guess of {default} for {first_few(guessed, 4)}; core.output_resistance sets it"
            )
        yield (
            f"The core's outputs drive 0 and {drive.voltage:g} V through {', and '.join(sources)}. "
            "The drivers get no defects and do not vary."
        )
    if connections.captures:
        low, high = (format_quantity(share * drive.voltage, "V") for share in (SOLID_LOW, SOLID_HIGH))
        yield f"The core captures a 0 below {low} and a 1 above {high}. A level between detects nothing."
    if connections.core_supply and connections.core_supply.nodes:
        leakage = (
            format_quantity(drive.leakage, "A")
            if drive.leakage
            else "not in the Liberty file, and taken as 0"
        )
        yield (
            f"The current of the supply {connections.core_supply.supply} is read in total, with the clocks "
            f"stopped. The leakage of the core without DFT is {leakage}; it does not vary."
        )
    if connections and any(variant.bist for variant in chip.variants):
        yield "A block's idle BIST circuitry is in the circuit for its own tests only."


def _span(values: Sequence[float], unit: str) -> str:
    return " to ".join(dict.fromkeys(format_quantity(each, unit) for each in (min(values), max(values))))


def _of_sequence(sequence: SequenceTable) -> str:
    limits = "the limits as given, whose yield loss is unknown"
    if spread := sequence.monte_carlo:
        limits = f"any missing limits from {spread.samples} Monte Carlo samples at {spread.sigma:g} sigma"
    elif not any((each.min, each.max) != (None, None) for each in sequence.measures):
        limits = "limits from Monte Carlo"
    return f"The sequence '{sequence.name}' runs on a core without delays, and has {limits}. " + (
        f"{_of_corners(sequence.corners)} Its samples take a PDK's process statistics, but not its mismatch."
    )


def _of_corners(corners: Sequence[Corner]) -> str:
    names = "; ".join(corner.label for corner in corners)
    return (
        f"Its corners are: {names}." if corners else "It has no corners, so its limits may not hold at them."
    )


def _of_block(block: AnalogBlock) -> str:
    settings, limits = block.table.defects, "the limits as given, whose yield loss is unknown"
    if not block.plan.tests:
        limits = "no test of its own"
    if spread := block.plan.monte_carlo:
        limits = f"Monte Carlo limits at {spread.sigma:g} sigma, {spread.samples} samples, seed {spread.seed}"
        if pdk := spread.pdk(block.deck):
            limits += (
                f", with the statistics of {pdk.name} for the process variation of {len(pdk.process)} "
                f"devices and the mismatch of {len(pdk.mismatch)}"
            )
    return (
        f"{block.name}: {', '.join(settings.kinds)} defects; shorts of "
        f"{format_quantity(settings.short, 'Ω')}, opens of {format_quantity(settings.open, 'Ω')}, "
        f"{settings.gate_open} open gates, {settings.weights} weights; {limits}. "
        f"{_of_corners(block.plan.corners)}"
    )
