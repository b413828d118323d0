"""One setting of every analog switch in a scan chain."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from boundary_scan.protocol.chain import Chain
from dftcore.errors import InputError
from hdl.description.instrument import Mode
from hdl.description.modes import abm_pattern, tbic_pattern

if TYPE_CHECKING:
    from boundary_scan.testbench.driver import JtagDriver

# An ABM's pattern is the sum of what holds the pin and the buses that it is on.
ON_AB2, ON_AB1, TO_VG, TO_VL, TO_VH, TO_CORE = 1, 2, 4, 8, 12, 16
LOOP_THROUGH_AB2, LOOP_THROUGH_AB1 = 8, 9

_MODES: dict[str, Mode] = {"EXTEST": "extest", "PROBE": "probe", "INTEST": "intest"}


@dataclass(frozen=True)
class Routing:
    """Patterns by pin and by device. What is not named rests, and digital pins get their safe values."""

    abms: Mapping[str, int] = field(default_factory=dict)
    tbics: Mapping[str, int] = field(default_factory=dict)
    """Where none is given, a device joins AT1 and AT2 to the buses that its pins are on."""
    instruction: str = "EXTEST"

    def tbic_patterns(self, chain: Chain) -> dict[str, int]:
        patterns: dict[str, int] = {}
        for pin, pattern in self.abms.items():
            device = chain.locate(pin)[0]
            # P1 to P3 of the TBIC number the two buses as the ABM's patterns do.
            patterns[device] = patterns.get(device, 0) | pattern & (ON_AB1 | ON_AB2)
        return patterns | dict(self.tbics)

    def stage(self, chain: Chain) -> None:
        mode = _MODES[self.instruction]
        chain.set_safe()
        abm_codes = {abm_pattern(code, mode): code for code in range(16)}
        tbic_codes = {tbic_pattern(code, mode): code for code in range(16)}
        for patterns, codes in ((self.abms, abm_codes), (self.tbic_patterns(chain), tbic_codes)):
            for owner, pattern in patterns.items():
                if pattern not in codes:
                    raise InputError(f"{owner} has no pattern P{pattern} under {self.instruction}")
                if codes is abm_codes:
                    chain.set_abm(owner, codes[pattern])
                else:
                    chain.set_tbic(codes[pattern], owner)

    def _instructions(self, chain: Chain) -> dict[str, str]:
        used = self.tbic_patterns(chain)
        return {
            name: self.instruction
            if name in used or (device.tbic and device.has(self.instruction))
            else "BYPASS"
            for name, device in chain.devices.items()
        }

    async def load(self, jtag: JtagDriver) -> None:
        self.stage(jtag.chain)
        await jtag.apply(self._instructions(jtag.chain), capture=False)
