"""Shorts and opens at a device's terminals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dftcore.analog.deck.devices import Device
from dftcore.analog.defects.defect import Defect
from dftcore.analog.defects.geometry import Outline
from dftcore.analog.defects.settings import DefectSettings
from dftcore.analog.defects.weights import by_area, likelihood


@dataclass(frozen=True)
class ParallelDevices:
    """A device, and the identical ones in parallel with it."""

    device: Device
    size: Outline
    parallel: tuple[str, ...] = ()
    flipped: tuple[bool, ...] = ()
    """For each of `parallel`, whether it lies the other way round."""


def weight(
    kind: str, group: ParallelDevices, terminals: Sequence[str], settings: DefectSettings, models: int = 1
) -> float:
    """`models` defects that stand for one flaw share its likelihood."""
    if settings.weights == "uniform":
        return 1.0
    multiples = group.device.multiplier * (1 + len(group.parallel))
    if settings.weights == "area":
        return by_area(kind, group.device, group.size, terminals) * multiples / models
    return likelihood(kind, group.device, terminals) * multiples / models


def short_defect(group: ParallelDevices, pair: tuple[str, ...], settings: DefectSettings) -> Defect:
    path, share = group.device.path, weight("short", group, pair, settings)
    name = f"{path}:short:{'-'.join(pair)}"
    return Defect(name, "short", path, pair, resistance=settings.short, weight=share, parallel=group.parallel)


def open_defects(group: ParallelDevices, terminal: str, settings: DefectSettings) -> list[Defect]:
    """One, or for a gate one for each model of it."""
    path = group.device.path
    models = settings.gate_open if (group.device.kind, terminal) == ("mosfet", "g") else "series"
    series = Defect(
        f"{path}:open:{terminal}",
        "open",
        path,
        (terminal,),
        resistance=settings.open,
        capacitance=settings.open_capacitance,
        weight=weight("open", group, (terminal,), settings, 1 + (models == "both")),
        parallel=group.parallel,
        flipped=group.flipped,
    )
    if models == "both":
        return [series, replace(series, id=f"{series.id}:floating", floating=True)]
    return [replace(series, floating=models == "floating")]
