"""The one description of a chip's test access, from which its hardware, BSDL, SVF and driver all follow."""

from __future__ import annotations

from dataclasses import dataclass

from hdl.description.access_layout import AccessLayout
from hdl.description.access_rules import check_access


@dataclass(frozen=True)
class ChipAccess(AccessLayout):
    """A chip's pins, TAP and instruments, around a core or without one. Checked when it is made.

    BYPASS, SAMPLE/PRELOAD and EXTEST are always there. IDCODE and USERCODE come with their codes, PROBE
    with the first ABM, RUNBIST with an instrument that has `runbist`, and the rest from `optional`.

    The top-level module has the ports `tck`, `tms`, `tdi`, `tdo`, `trst_n` and/or `por_n`, one scalar port
    per digital pin (`port_name`), `abm_ports` per ABM, `TBIC_PORTS`, and the instruments' `TopPort`s.
    """

    def __post_init__(self) -> None:
        check_access(self)
