"""Scan patterns applied through the TAP, as steps for the driver or as SVF."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from boundary_scan import bsdl
from boundary_scan.protocol.chain import Chain
from boundary_scan.protocol.steps import Comment, JtagScan, Step, count_cycles
from boundary_scan.scanned_core import scan_ports
from boundary_scan.svf import SvfWriter
from dftcore.digital.circuit.model import Array, X
from dftcore.digital.scan.insertion import ScanDesign
from dftcore.digital.scan.patterns import ScanTest
from dftcore.errors import InputError
from hdl.description.access import ChipAccess
from hdl.description.instrument import Instrument
from hdl.jtag.scan_access import INSTRUCTION, ScanRegister, scan_access_instrument

__all__ = ["ScanThroughTap"]


def _number(bits: Array) -> int:
    return int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")


class ScanThroughTap:
    """Puts a scanned core behind the private instruction SCAN, so that a test needs only the TAP's pins."""

    def __init__(self, design: ScanDesign) -> None:
        self.design = design
        self.register = ScanRegister(scan_ports(design.netlist, design.scan))

    @cached_property
    def instrument(self) -> Instrument:
        return scan_access_instrument(self.register.ports)

    @property
    def internal_ports(self) -> list[str]:
        """Ports of the core that need no pin."""
        return self.design.added_ports

    def cycles(self, test: ScanTest) -> int:
        """Of TCK, for the scans of the SCAN register."""
        return (len(test) + 1) * count_cycles([JtagScan("DR", self.register.length, 0)])

    def data_bits(self, test: ScanTest) -> int:
        """Bits for TDI, and bits to compare at TDO."""
        compared = np.count_nonzero(test.unload != X) + np.count_nonzero(test.expect != X)
        return (len(test) + 1) * self.register.length + int(compared)

    def steps(self, access: ChipAccess, test: ScanTest, limit: int | None = None) -> Iterator[Step]:
        """The whole test from reset, with the pins at their safe values. `limit` takes a sample."""
        test = test if limit is None else test.sample(limit)
        stimuli, responses = self._vectors(test)
        chain = Chain(bsdl.parse(bsdl.dumps(access)))
        device = chain.name_of(None)
        yield from chain.reset()
        yield from chain.apply(INSTRUCTION)
        names = [f"pattern {number}" if number >= 0 else "the chain test" for number in test.numbers.tolist()]
        for load, unload, stimulus, response in zip(
            [*names, ""], ["", *names], stimuli, responses, strict=True
        ):
            actions = {"unload": unload, "load": load}
            yield Comment(", ".join(f"{action} {name}" for action, name in actions.items() if name))
            expected = _number(response == 1), _number(response != X)
            yield chain.scan({device: _number(stimulus == 1)}, {device: expected})
        yield from chain.reset()

    def write_svf(
        self, path: str | os.PathLike[str], access: ChipAccess, test: ScanTest, limit: int | None = None
    ) -> Path:
        writer = SvfWriter(f"Scan test of {access.top} through its TAP")
        writer.extend(self.steps(access, test, limit))
        return writer.write(path)

    def _vectors(self, test: ScanTest) -> tuple[Array, Array]:
        """Per scan, the bits that go in, and those that should come out for the row before."""
        register, ports = self.register, self.register.ports
        self._check(test)
        stimuli = np.zeros((len(test) + 1, register.length), np.uint8)
        responses = np.full_like(stimuli, X)
        cells = dict(zip([*ports.clocks, *ports.inputs], [*register.clocks, *register.inputs], strict=True))
        stimuli[:-1, register.capture] = test.cycles
        for port, value in ports.in_shift.items():
            if port in cells:
                stimuli[:, cells[port]] = value
        for column, port in enumerate(test.inputs):
            if port in cells:
                stimuli[:-1, cells[port]] = test.drive[:, 0, column]
        seen = dict(zip(ports.outputs, register.outputs, strict=True))
        responses[1:, [seen[port] for port in test.outputs]] = test.expect[:, 0]

        # A chain that inverts also inverts whatever passes through it, on the way in or on the way out.
        loads, unloads = test.scan_in_bits(), test.scan_out_bits()
        inverts = [chain.inverted for chain in test.chains]
        for number, (load, unload) in enumerate(zip(loads, unloads, strict=True)):
            bits = list(register.chain(number))[::-1]
            stimuli[:-1, bits] = (load == 1) ^ sum(inverts[:number]) % 2
            responses[1:, bits] = np.where(unload == X, X, unload ^ sum(inverts[number + 1 :]) % 2)
        stimuli[:, : register.inputs.stop] ^= sum(inverts) % 2
        return stimuli, responses

    def _check(self, test: ScanTest) -> None:
        ports, netlist = self.register.ports, self.design.netlist
        if test.chains != self.design.scan.chains:
            raise InputError(f"the patterns were not made for the scan chains of {netlist.name}")
        if (test.cycles > 1).any():
            cause = "only patterns with one capture cycle can be applied through the TAP"
            raise InputError(
                cause, hint="Transition faults need the design's own clock rate: use the STIL file."
            )
        if beyond := {*test.inputs, *test.outputs} - {*ports.driven, *ports.outputs}:
            cause = f"the patterns use '{min(beyond)}', which the test logic cannot reach"
            raise InputError(cause, netlist.path, hint="Hold inouts at X and mask them when making patterns.")
        for column, port in enumerate(test.inputs):
            if port in ports.in_capture and (test.drive[:, 0, column] == 1 - ports.in_capture[port]).any():
                raise InputError(f"the patterns change '{port}', which is held in capture", netlist.path)
