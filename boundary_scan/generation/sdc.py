"""Timing constraints for the test logic."""

from __future__ import annotations

from hdl.description.access import ChipAccess


def sdc_text(access: ChipAccess) -> str:
    period = 1e9 / access.tck_hz
    resets = " ".join(access.reset_ports)
    return f"""\
# Constraints for the test logic of {access.top}, in nanoseconds. Written by dftbench, format 1.
# Read them together with the constraints of the core.

create_clock -name tck -period {period:g} [get_ports tck]

# The tester changes TMS and TDI on the falling edge, and samples TDO on the rising edge.
# Each gets a fifth of the period outside the chip, of the half that there is between the edges.
set_input_delay -clock tck -clock_fall -max {period / 5:g} [get_ports {{tms tdi}}]
set_input_delay -clock tck -clock_fall -min 0 [get_ports {{tms tdi}}]
set_output_delay -clock tck -max {period / 5:g} [get_ports tdo]
set_output_delay -clock tck -min 0 [get_ports tdo]

# The reset is asynchronous. It is released while TMS is high or TCK is still, when no state can change.
set_false_path -from [get_ports {{{resets}}}]

# TCK is unrelated to every other clock. Boundary cells sample the pins and the core at any time,
# and a status field that changes on another clock must be still, or Gray coded, when it is captured.
set_clock_groups -name tck_is_asynchronous -asynchronous -group [get_clocks tck]
"""
