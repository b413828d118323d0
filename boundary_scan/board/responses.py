"""What a board gave back: OpenOCD's log of the SVF file, or a table from another player."""

from __future__ import annotations

import os
import re
from bisect import bisect_right
from collections.abc import Sequence

from boundary_scan.protocol.steps import JtagScan
from dftcore.errors import InputError
from dftcore.files import read_text
from dftcore.tables import read_table

_FAILURE = re.compile(
    r"tdo check error at line (\d{1,9})\s+[^\n]*READ = 0x([0-9a-f]+)\s+[^\n]*WANT = 0x([0-9a-f]+)",
    re.IGNORECASE,
)
_STALE = "Were they recorded with the SVF file of this board, as it is now?"


def read_responses(path: str | os.PathLike[str], scans: Sequence[JtagScan]) -> tuple[dict[int, int], bool]:
    """The TDO of scans, by the line on which each starts, and whether the player ran to the end.

    A scan that is not mentioned has passed.
    """
    text, lines = read_text(path), [scan.line for scan in scans]
    if "svf file programmed" not in text and "tdo check error" not in text and "Open On-Chip" not in text:
        return _read_csv(path, {scan.line: scan for scan in scans}), True
    responses = {}
    for match in _FAILURE.finditer(text):
        # OpenOCD gives the last line of a command.
        scan = scans[max(0, bisect_right(lines, int(match[1])) - 1)]
        if (int(match[3], 16) ^ scan.tdo) & scan.mask or not (int(match[2], 16) ^ scan.tdo) & scan.mask:
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(f"these responses do not fit line {match[1]} of the test", path, line, _STALE)
        responses[scan.line] = int(match[2], 16)
    finished = re.search(r"svf file programmed (un)?successfully", text)
    if text.count("tdo check error") != len(_FAILURE.findall(text)) or not (
        responses or (finished and not finished[1])
    ):
        raise InputError("OpenOCD did not play the file to a result, or the log is damaged", path)
    return responses, finished is not None


def _read_csv(path: str | os.PathLike[str], scans: dict[int, JtagScan]) -> dict[int, int]:
    table = read_table(path, ("line", "tdo"))
    line_column, tdo_column = table.column("line"), table.column("tdo", "read", "got")
    responses = {}
    for row in table.rows:
        line, tdo = row.cells[line_column], row.cells[tdo_column]
        # A spreadsheet turns bare digits into a number, and loses some.
        if not re.fullmatch(r"0[xX][0-9a-fA-F]+", tdo):
            raise InputError(
                f"'{tdo:.40}' is not a response", path, row.line, "Write hexadecimal, with 0x in front."
            )
        scan = scans.get(int(line)) if re.fullmatch(r"[0-9]{1,9}", line) else None
        if scan is None or int(tdo, 16) >> scan.length:
            raise InputError(
                f"no scan of this length starts on line {line:.20} of the test", path, row.line, _STALE
            )
        responses[scan.line] = int(tdo, 16)
    if not responses:
        raise InputError(
            "there is no response in it", path, hint="Give a row for each scan, or each that failed."
        )
    return responses
