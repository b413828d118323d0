"""ngspice in the middle of a transient analysis: what can be read and steered from its callbacks."""

from __future__ import annotations

import ctypes
import re
from collections.abc import Callable, Iterable, Mapping
from ctypes import CFUNCTYPE, POINTER, c_double, c_int, c_void_p
from typing import Any

from dftcore.analog.ngspice.library import Ngspice
from dftcore.analog.toolchain.search import find_library
from dftcore.cosim.bridge.sources import RampSource

# These run in every Newton iteration, so they leave out the trailing arguments that they do not need.
_GetSource = CFUNCTYPE(c_int, POINTER(c_double), c_double, c_void_p)
_GetSync = CFUNCTYPE(c_int, c_double, POINTER(c_double), c_double, c_int, c_int, c_int)

Sync = Callable[[float, Any, float, int, int, int], int]
"""Gets the time, a pointer to the next step, the last step, whether ngspice rejected that, an id, and the
place (0 before a step, 1 after). Returns 1 to have the last step repeated."""

# Each reading of a device leaves a vector behind, which only the end of a command frees.
_READINGS_PER_SWEEP = 512


_CHATTER = re.compile(r"Note|Trying|Supplies reduced|Reference value|.*gmin|.*simulation\(s\) aborted")


def complaints(messages: Iterable[str]) -> list[str]:
    """ngspice's warnings and errors, each once."""
    lines = (" ".join(line.split()[1:]) for line in messages if line.startswith("stderr "))
    return [line for line in dict.fromkeys(lines) if line and not _CHATTER.match(line)]


class LiveNgspice(Ngspice):
    def __init__(self, sources: Mapping[str, RampSource], sync: Sync) -> None:
        super().__init__()
        self._api = find_library()
        self._readings = 0
        by_address: dict[int, RampSource] = {}

        def get_source(result: Any, time: float, name: int) -> int:
            try:
                source = by_address[name]
            except KeyError:
                # An `external` source of the user's own has nobody to set it.
                source = sources.get(ctypes.string_at(name).decode().lower()) or RampSource(0.0)
                by_address[name] = source
            result[0] = source.level if time >= source.steady_from else source.at(time)
            return 0

        self._hooks = _GetSource(get_source), _GetSync(sync)
        self._api.ngSpice_Init_Sync(self._hooks[0], self._hooks[0], self._hooks[1], None, None)

    def device_values(self, parameters: list[bytes]) -> list[float]:
        """Parameters such as `@r1[i]` in the step just solved, accepted or not."""
        self._readings += len(parameters)
        if self._readings > _READINGS_PER_SWEEP:
            self._readings = 0
            self._api.ngSpice_Command(b"unset nothing")
        lookup = self._api.ngGet_Vec_Info
        return [lookup(parameter).contents.real[0] for parameter in parameters]

    def warnings(self) -> list[str]:
        return complaints(self._messages)

    def has_points(self) -> bool:
        time = self._api.ngGet_Vec_Info(b"time")
        return bool(time and time.contents.length)

    def latest(self) -> dict[str, Any]:
        """For every vector, a pointer to its value at the last accepted point. Needs `save none`."""
        pointers = {}
        for name in self.vector_names():
            if not name.startswith("@") and (found := self._api.ngGet_Vec_Info(name.encode())):
                # A copy of the address, since ngspice uses one structure for all its answers.
                address = ctypes.addressof(found.contents.real.contents)
                pointers[re.sub(r"^v\((.*)\)$", r"\1", name.lower())] = ctypes.cast(
                    address, POINTER(c_double)
                )
        return pointers

    def sine_frequency(self, source: str) -> float:
        """The frequency of a SIN, SFFM or AM source's fastest part; 0 for any other."""
        function, coefficients = self.vector(f"@{source}[function]"), self.vector(f"@{source}[coeffs]")
        if function is None or coefficients is None or not len(function):
            return 0.0
        # Version 43 put one more argument before the two frequencies of AM.
        am = (3, 4) if self.build.major >= 43 else (2, 3)
        places = {2: (2,), 4: (2, 4), 6: am}.get(int(function[0]), ())
        return float(sum(abs(coefficients[place]) for place in places if place < len(coefficients)))
