"""Plain vectors as STIL: a waveform character for each pin in each cycle, and no scan structures."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from dftcore.digital.stil.definitions import StilDefinitions
from dftcore.digital.stil.execution import Execution
from dftcore.digital.stil.syntax import Document
from dftcore.digital.stil.writer import LEADING_EDGE, STROBE, stil_name
from dftcore.files import read_text

_LETTERS = {"In": "01ZP", "Out": "LHTX", "InOut": "01ZLHT"}
_TRAILING_EDGE = LEADING_EDGE + 0.5


@dataclass(frozen=True)
class PinVectors:
    """0 and 1 drive, P is a high pulse and Z lets go. L, H and T expect low, high and no drive; X nothing."""

    pins: Mapping[str, str]
    """In, Out or InOut."""
    rows: Sequence[str]

    @property
    def data_bits(self) -> int:
        """A bit for each pin that is driven or compared. A vector that repeats is stored once."""
        return sum(len(row) - row.count("X") - row.count("Z") for row, _ in groupby(self.rows))

    def stil(self, title: str, period_ns: float) -> str:
        return "".join(line + "\n" for line in self._lines(title, period_ns))

    def _lines(self, title: str, period_ns: float) -> Iterator[str]:
        names = {f'"{stil_name(pin)}"': direction for pin, direction in self.pins.items()}
        strobe, rise, fall = (f"'{period_ns * at:.9g}ns'" for at in (STROBE, LEADING_EDGE, _TRAILING_EDGE))
        yield "STIL 1.0;\n// Vectors written by dftbench, format 1"
        yield "// T expects a pin that nothing drives: load the outputs towards half the supply."
        yield f'Header {{\n   Title "{stil_name(title)}";\n}}\nSignals {{'
        yield from (f"   {name} {direction};" for name, direction in names.items())
        yield '}\nSignalGroups {\n   "_all" = \'' + " +\n      ".join(names) + "';\n}"
        yield f"Timing {{\n   WaveformTable \"_default_WFT_\" {{\n      Period '{period_ns:.9g}ns';"
        yield "      Waveforms {"
        for name, direction in names.items():
            events = {"0": "D", "1": "U", "Z": "Z", "P": f"D; {rise} U; {fall} D"}
            events |= {each: f"{'X' if direction == 'Out' else 'Z'}; {strobe} {each}" for each in "LHTX"}
            for letter in _LETTERS[direction]:
                yield f"         {name} {{ {letter} {{ '0ns' {events[letter]}; }} }}"
        yield '      }\n   }\n}\nPatternBurst "_burst_" {\n   PatList { "_pattern_"; }\n}'
        yield 'PatternExec {\n   PatternBurst "_burst_";\n}\nPattern "_pattern_" {\n   W "_default_WFT_";'
        for row, repeats in groupby(self.rows):
            vector, count = f'V {{ "_all"={row}; }}', len(list(repeats))
            yield f"   Loop {count} {{ {vector} }}" if count > 1 else f"   {vector}"
        yield "}"


def read_vectors(path: Path) -> PinVectors:
    """The cycles of a file that `PinVectors.stil` wrote."""
    document = Document(read_text(path), path)
    root = document.parse()
    definitions = StilDefinitions(document, root)
    pins, rows = definitions.directions, []
    for run in Execution(definitions, root).cycles():
        for pin, direction in pins.items():
            if run.letters.get(pin, "?") not in _LETTERS.get(direction, ""):
                raise document.error(f"the pin '{pin}' has no waveform in this cycle", run.at)
        rows += ["".join(run.letters[pin] for pin in pins)] * run.count
    return PinVectors(pins, rows)
