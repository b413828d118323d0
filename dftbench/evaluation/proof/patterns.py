"""The delivered STIL, SVF and BSDL, read from disk.

Only the first patterns of a file are simulated, so all of them are compared with those that were graded.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from boundary_scan import bsdl, svf
from boundary_scan.generation.deliverables import Generated
from boundary_scan.protocol.device import Device
from boundary_scan.protocol.selfcheck import self_check
from boundary_scan.protocol.steps import JtagScan, Step
from dftcore.digital.scan.patterns import ScanTest
from dftcore.digital.stil.reader import read_stil_of_pins
from dftcore.digital.stil.writer import stil_name
from dftcore.errors import InputError
from hdl.description.access import ChipAccess

_NOT_GRADED = "does not hold the patterns that were graded"


def read_scan_test(
    path: Path, graded: ScanTest, pins: Mapping[str, str | None], hold: Mapping[str, int]
) -> ScanTest:
    """A STIL file, with the core's ports in place of their `pins`. Those of `hold` stay among its inputs."""
    test = read_stil_of_pins(path)
    inputs, outputs = (
        {stil_name(pin): port for port in ports if (pin := pins.get(port, port))}
        for ports in ((*graded.inputs, *hold), graded.outputs)
    )
    if strays := {*test.inputs, *test.outputs} - inputs.keys() - outputs.keys():
        raise InputError(f"its signal '{min(strays)}' is no pin of the scan test", path)
    # A bidirectional signal is listed on both sides, even if the core only reads it.
    seen = [column for column, name in enumerate(test.outputs) if name in outputs]
    test = replace(
        test,
        chains=tuple(
            replace(each, scan_in=inputs.get(each.scan_in, ""), scan_out=outputs.get(each.scan_out, ""))
            for each in test.chains
        ),
        clocks={inputs.get(name, name): off for name, off in test.clocks.items()},
        inputs=tuple(inputs.get(name, name) for name in test.inputs),
        outputs=tuple(outputs[test.outputs[column]] for column in seen),
        expect=test.expect[..., seen],
        pads=graded.pads,
    )
    if difference := _difference(test, graded, pins, hold):
        raise InputError(f"{_NOT_GRADED}: {difference}", path)
    return replace(test, numbers=graded.numbers)


def _difference(
    test: ScanTest, graded: ScanTest, pins: Mapping[str, str | None], hold: Mapping[str, int]
) -> str | None:
    ends = [[(each.scan_in, each.scan_out, len(each.cells)) for each in one.chains] for one in (test, graded)]
    if ends[0] != ends[1] or dict(test.clocks) != dict(graded.clocks):
        return "its chains or its clocks differ"
    if len(test) != len(graded):
        return f"it has {len(test)} loads, not {len(graded)}"
    for part in ("load", "unload", "cycles"):
        if not np.array_equal(getattr(test, part), getattr(graded, part)):
            return "the bits in the chains differ"
    rows, scan_ins = graded.cycles > 0, {chain.scan_in for chain in graded.chains}
    # What a file says of a pad depends on which way it is turned, so that is left to the simulation.
    on_pads = {port for pad in graded.pads if pad.to_core for port in (pad.to_core, pad.from_core)}
    for ports, own, part in ((graded.inputs, test.inputs, "drive"), (graded.outputs, test.outputs, "expect")):
        columns = {port: column for column, port in enumerate(own)}
        for column, port in enumerate(ports):
            if port in on_pads or not pins.get(port, port):
                continue
            if port not in columns:
                return f"it has no signal for {port}"
            read, wanted = getattr(test, part)[rows, :, columns[port]], getattr(graded, part)[rows, :, column]
            is_held = part == "drive" and port not in scan_ins
            if not np.array_equal(read, wanted) or (
                is_held and test.shift[columns[port]] != graded.shift[column]
            ):
                return f"the values of {port} differ"
    for pin, level in hold.items():
        if pin not in test.inputs:
            return f"it has no signal for {pin}"
        column = test.inputs.index(pin)
        if test.shift[column] != level or (test.drive[rows, :, column] != level).any():
            return f"{pin} is not held at {level}"
    return None


def _scans(steps: Iterable[Step]) -> list[tuple[str, int, int, int, int]]:
    scans = (step for step in steps if isinstance(step, JtagScan))
    return [(each.kind, each.length, each.tdi, each.tdo & each.mask, each.mask) for each in scans]


def read_svf(path: Path, graded: Iterable[Step]) -> list[Step]:
    steps = list(svf.load(path))
    if _scans(steps) != _scans(graded):
        raise InputError(_NOT_GRADED, path)
    return steps


def only_rows(steps: Sequence[Step], rows: range, of: int) -> list[Step]:
    """A scan test through the TAP, cut down to these rows. A scan unloads one row and loads the next."""
    scans = [(index, step) for index, step in enumerate(steps) if isinstance(step, JtagScan)][-of - 1 :]
    first, *others = (step for _, step in scans[rows.start : rows.stop + 1])
    return [*steps[: scans[0][0]], first._replace(mask=0), *others, *steps[scans[-1][0] + 1 :]]


def check_bsdl(path: Path, access: ChipAccess) -> None:
    """No step wiggles a pin, so none would notice two boundary cells that have changed places."""
    if bsdl.load(path) != bsdl.parse(bsdl.dumps(access)):
        raise InputError("does not describe this chip", path)


def check_self_check(files: Generated) -> None:
    """Raises unless the self-check has every scan that the BSDL calls for. Playing it then proves both."""
    described, played = Device(bsdl.load(files.bsdl)), iter(_scans(svf.load(files.svf)))
    if not all(scan in played for scan in _scans(self_check(described))):
        raise InputError(f"does not check the chip that {files.bsdl.name} describes", files.svf)
