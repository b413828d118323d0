"""What the figures of a report rest on."""

from __future__ import annotations

from collections.abc import Iterator

from dftbench.chip.block import AnalogBlock
from dftbench.chip.model import Chip
from dftbench.chip.tables import GATE_AREA
from dftcore.quantity import format_quantity

_DIGITAL = (
    "Digital coverage is stuck-at test coverage of the core: detected faults over all collapsed faults but "
    "those proved redundant. The TAP and the other added logic have no faults in it.",
    "Without scan, flip-flops are unknown and no functional sequence is graded, so that figure is a lower "
    "bound. Scan through pins leaves out ports that are on no pin. It drives a bidirectional pin only in "
    "cycles in which the core's driver is known to be off, and compares it where that is known to be on.",
)
_ANALOG = (
    "Analog coverage is the share of listed defects detected, counted before collapsing and modelled on "
    "IEEE 2427. A defect whose simulation gave no answer is unknown, and counts as not detected.",
    "Each block is simulated alone in its own bench, which stands for the rest of the chip. So its supply "
    "current is taken to be measurable apart from the other blocks', and the bus carries its ABMs only.",
    "A node that only its ABM reaches and that no measure reads is read all the same, against Monte Carlo "
    "limits: from the block's spreads, or else from the default ones.",
    "Yield loss is the share of fresh Monte Carlo samples that fail, with the tests taken as independent.",
)


def assumptions(chip: Chip) -> Iterator[str]:
    tester, switches, core = chip.table.tester, chip.table.switches, chip.core
    yield from _DIGITAL if core else ()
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
        f"{format_quantity(tester.meter_resistance, 'Ω')}."
    )
    ohms = " to ".join(dict.fromkeys(format_quantity(each, "Ω") for each in switches.resistance))
    model = f"switches of {ohms}" if switches.level == "switch" else "CMOS transmission gates"
    yield (
        f"The analog test bus is modelled on IEEE 1149.4, with {model}. BIST circuitry is macro-modelled. "
        "The areas of both are estimates, and defects in them are not counted."
    )
    yield from map(_of_block, chip.blocks.values())


def _of_block(block: AnalogBlock) -> str:
    settings, limits = block.table.defects, "the limits as given, whose yield loss is unknown"
    if spread := block.plan.monte_carlo:
        limits = f"Monte Carlo limits at {spread.sigma:g} sigma, {spread.samples} samples, seed {spread.seed}"
    return (
        f"{block.name}: {', '.join(settings.kinds)} defects; shorts of "
        f"{format_quantity(settings.short, 'Ω')}, opens of {format_quantity(settings.open, 'Ω')}, "
        f"{settings.gate_open} open gates; {limits}."
    )
