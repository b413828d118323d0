"""The ports of a scanned core, as an on-chip tester needs to know them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from hdl.description.instrument import Connection, Drive, Observe


@dataclass(frozen=True)
class ChainPorts:
    scan_in: str
    scan_out: str
    length: int
    trailing: bool = False
    """Its first cell takes data as the clock pulse ends, not as it begins."""


@dataclass(frozen=True)
class ScanPorts:
    """Single bits, such as `clk` or `data[3]`."""

    chains: Sequence[ChainPorts]
    clocks: Mapping[str, int]
    """With their off values."""
    in_shift: Mapping[str, int]
    """The inputs that must have a certain value in shift."""
    in_capture: Mapping[str, int]
    inputs: Sequence[str]
    """The inputs that a pattern sets in capture."""
    outputs: Sequence[str]
    test_only: Sequence[str] = ()
    """The inputs that rest at 0 outside the test, unless they have a pin. The others have a mission."""

    @property
    def driven(self) -> list[str]:
        """Every input that a tester takes over."""
        scan_ins = [chain.scan_in for chain in self.chains]
        return list(dict.fromkeys([*self.clocks, *scan_ins, *self.in_shift, *self.in_capture, *self.inputs]))

    def connections(self) -> dict[str, Connection]:
        """For the ports of a `CoreDriver`."""
        drives = (Drive(port, "active", mission=port not in self.test_only) for port in self.driven)
        return {
            **array_links("core_inputs", drives),
            **array_links("core_outputs", map(Observe, self.outputs)),
            **array_links("scan_out", (Observe(chain.scan_out) for chain in self.chains)),
        }


def array_links(name: str, links: Iterable[Connection]) -> dict[str, Connection]:
    """The connections of a port that is declared with `.array()`."""
    return {f"{name}__{index}": link for index, link in enumerate(links)}
