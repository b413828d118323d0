"""Compares what came out of TDO with what a program expects, and says where the two differ."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from boundary_scan.protocol.chain import Chain
from boundary_scan.protocol.steps import Goto, JtagScan, Response, RunTest, Step, Trst, ones
from hdl.description.tap_states import State

MAX_MISMATCHES = 20
_BITS_SHOWN = 4
_BITS_FOR_STUCK = 8


def set_bits(value: int) -> Iterator[int]:
    while value:
        lowest = value & -value
        yield lowest.bit_length() - 1
        value ^= lowest


@dataclass(frozen=True)
class TdoMismatch:
    """One wrong bit. `bit` counts from the first that the SIR or SDR itself shifts, after any header."""

    line: int
    command: str
    bit: int
    expected: int
    got: str
    meaning: str | None
    """The pin, field or register that the bit belongs to, where the BSDL tells."""
    wrong_bits: int
    """In the whole scan."""

    def __str__(self) -> str:
        meaning = f" ({self.meaning})" if self.meaning else ""
        place = f"line {self.line}: " if self.line else ""
        return f"{place}{self.command} bit {self.bit}{meaning}: expected {self.expected}, got {self.got}"


@dataclass
class PlayResult:
    scans: int = 0
    compared_bits: int = 0
    failed_scans: int = 0
    mismatches: list[TdoMismatch] = field(default_factory=list)
    """The first few bits of the first scans that failed."""
    stuck: str | None = None
    """`0`, `1` or `X` (unknown or floating), if a scan failed and TDO never gave anything else."""

    @property
    def passed(self) -> bool:
        return not self.failed_scans

    def describe(self) -> list[str]:
        lines = list(map(str, self.mismatches))
        if self.stuck:
            state = "floats or is unknown" if self.stuck == "X" else f"is stuck at {self.stuck}"
            lines = [
                f"TDO {state} throughout: check the power, TCK, TMS, the reset and TDO itself",
                *lines[:1],
            ]
        return lines


class TdoChecker:
    """Give it every step in order. It follows the instructions, so that it can name a bit's pin."""

    def __init__(self, chain: Chain) -> None:
        self._devices = chain.devices
        self._holding: dict[str, str | None] | None = None
        self._levels: set[str] = set()
        self._bits_seen = 0
        self.result = PlayResult()
        self._reset()

    def _reset(self) -> None:
        self._holding = {name: device.instruction_at_reset for name, device in self._devices.items()}

    def observe(self, step: Step, response: Response | None = None) -> None:
        match step:
            case JtagScan():
                if response is not None:
                    self._compare(step, response)
                if step.kind == "IR":
                    self._load(step)
                if step.end == State.RESET:
                    self._reset()
            case Goto(path) if State.RESET in path:
                self._reset()
            case RunTest(state=State.RESET) | RunTest(end=State.RESET) | Trst(True):
                self._reset()

    def _load(self, scan: JtagScan) -> None:
        spare = scan.length - sum(device.bsdl.ir_length for device in self._devices.values())
        self._holding = None if spare < 0 else {}
        if self._holding is not None:
            opcodes = scan.tdi >> spare
            for name, device in reversed(self._devices.items()):
                self._holding[name] = device.decode(opcodes & ones(device.bsdl.ir_length))
                opcodes >>= device.bsdl.ir_length

    def _compare(self, scan: JtagScan, response: Response) -> None:
        result, zeros = self.result, ones(scan.length) & ~(response.value | response.unknown)
        self._levels |= {level for level, bits in zip("01X", (zeros, *response), strict=True) if bits}
        self._bits_seen += scan.length
        result.scans += 1
        result.compared_bits += scan.mask.bit_count()
        if wrong := ((response.value ^ scan.tdo) | response.unknown) & scan.mask:
            result.failed_scans += 1
            for bit in islice(set_bits(wrong), min(_BITS_SHOWN, MAX_MISMATCHES - len(result.mismatches))):
                got = "X" if response.unknown >> bit & 1 else str(response.value >> bit & 1)
                expected, meaning = scan.tdo >> bit & 1, self._meaning(scan, bit)
                result.mismatches.append(
                    TdoMismatch(
                        scan.line,
                        f"S{scan.kind}",
                        bit - scan.header,
                        expected,
                        got,
                        meaning,
                        wrong.bit_count(),
                    )
                )
        enough = scan.kind == "IR" or self._bits_seen >= _BITS_FOR_STUCK
        result.stuck = (
            min(self._levels) if result.failed_scans and enough and len(self._levels) == 1 else None
        )

    def _meaning(self, scan: JtagScan, bit: int) -> str | None:
        for name, device in reversed(self._devices.items()):
            owner = f"{name}, " if len(self._devices) > 1 else ""
            if scan.kind == "IR":
                length: int | None = device.bsdl.ir_length
                meaning = f"IR capture bit {bit}"
            elif self._holding is None:
                return None
            else:
                length = device.register_length(self._holding[name])
                meaning = device.describe_bit(self._holding[name], bit)
            if length is None:
                return None
            if bit < length:
                return owner + meaning
            bit -= length
        return f"bit {bit} of TDI, passed through: a register has the wrong length or a broken stage"
