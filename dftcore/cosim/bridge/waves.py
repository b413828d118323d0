"""The waveforms of one bridge. They are kept on disk, so that memory stays flat."""

from __future__ import annotations

import heapq
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dftcore.cosim.bridge.bindings import bits_of
from dftcore.files import atomic_path

_ROWS_PER_READ = 4096
_UNITS = ("s", "ms", "us", "ns", "ps", "fs")


class Waveform(NamedTuple):
    time: NDArray[np.float64]
    """Seconds of HDL time."""
    values: NDArray[np.float64]


class Recording:
    def __init__(self, folder: Path, vectors: Sequence[str], signals: Sequence[Any], precision: int) -> None:
        self.vectors = list(vectors)
        self.analog_file = folder / "analog.f64"
        self.analog_file.touch()
        self._signals = signals
        self._precision = precision
        self._digital = (folder / "digital.txt").open("w+")
        self._resumes: list[tuple[float, float]] = []

    def resume(self, analog_tick: int, offset_ticks: int) -> None:
        """From `analog_tick` on, the HDL's clock is ahead by `offset_ticks`."""
        tick = 10.0**self._precision
        self._resumes.append(((analog_tick + 1e-3) * tick if analog_tick else -1.0, offset_ticks * tick))

    def hdl_time(self, analog_time: float) -> float:
        return analog_time + max(offset for start, offset in self._resumes if start <= analog_time)

    def note(self, tick: int, index: int) -> None:
        self._digital.write(f"{tick} {index} {bits_of(self._signals[index])[::-1]}\n")

    def _blocks(self) -> Iterator[NDArray[np.float64]]:
        starts, offsets = np.array(self._resumes).T
        width = len(self.vectors) + 1
        with self.analog_file.open("rb") as file:
            while len(block := np.fromfile(file, count=_ROWS_PER_READ * width)) >= width:
                rows = block[: len(block) // width * width].reshape(-1, width)
                rows[:, 0] += offsets[np.searchsorted(starts, rows[:, 0], side="right") - 1]
                yield rows

    def waveform(self, vector: str) -> Waveform:
        columns = [0, 1 + self.vectors.index(vector)]
        points = np.concatenate([np.empty((0, 2)), *(rows[:, columns] for rows in self._blocks())])
        return Waveform(points[:, 0], points[:, 1])

    def write_vcd(self, path: Path) -> None:
        from vcd import VCDWriter

        timescale = 10 ** (self._precision % 3), _UNITS[-(self._precision // 3)]
        with (
            atomic_path(path) as scratch,
            scratch.open("w") as file,
            VCDWriter(file, timescale, "") as writer,
        ):
            variables = [
                writer.register_var("digital", _label(signal._path), "wire", len(bits_of(signal)))
                for signal in self._signals
            ]
            variables += [writer.register_var("analog", _label(name), "real") for name in self.vectors]
            for tick, index, value in heapq.merge(self._edges(), self._points(), key=lambda event: event[0]):
                writer.change(variables[index], tick, value)

    def _edges(self) -> Iterator[tuple[int, int, str | float]]:
        self._digital.seek(0)
        for line in self._digital:
            tick, index, value = line.split()
            yield int(tick), int(index), value.lower()

    def _points(self) -> Iterator[tuple[int, int, str | float]]:
        for rows in self._blocks():
            for time, *values in rows.tolist():
                tick = round(time / 10.0**self._precision)
                for index, value in enumerate(values, len(self._signals)):
                    yield tick, index, value

    def close(self) -> None:
        self._digital.close()


def _label(name: str) -> str:
    return re.sub(r"[^!-~]", "_", re.sub(r"(.*)#branch$", r"i(\1)", name))
