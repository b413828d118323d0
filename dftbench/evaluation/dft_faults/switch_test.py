"""A DC test of the analog test bus. It shows stuck switches, and faults of the logic that controls them.

The TAP sets the switches, the tester pulls AT1 and AT2 weakly to a rail, and it reads both levels.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from boundary_scan.protocol.chain import Chain
from boundary_scan.protocol.device import Device
from boundary_scan.protocol.steps import Comment, Step, Trst
from dftbench.evaluation.dft_faults.cycles import TesterCycles, stream
from dftbench.evaluation.dft_faults.switch_network import PULLS, SwitchNetwork
from dftcore.digital.circuit.model import Array, X
from dftcore.digital.sequential.machine import SequentialMachine
from dftcore.digital.sequential.simulator import SequentialSimulation
from hdl.description.access import ChipAccess
from hdl.description.modes import tbic_pattern
from hdl.description.tap_states import State

_MOST_FAULTS_TIMES_CELLS = 200_000
"""Beyond this the readings are chosen for the switches alone, as trying each on the logic takes minutes."""
MOST_ABMS = 16
"""Those beyond get no settings of their own."""
TOLERANCE, GUARD = 0.05, 0.02
"""As shares of the supply: the limits around a good level, and how far past them a faulty one must be."""
_BOTH_BUSES, _BOTH_HIGH = 0b0011, 0b0111


@dataclass(frozen=True)
class SwitchSetting:
    instruction: str
    tbic: int
    abms: Mapping[str, int]
    then_reset: bool = False
    """The readings are taken while TRST holds the test logic in reset, with no edge of TCK."""


@dataclass(frozen=True)
class SwitchReading:
    setting: int
    """Counted from 1, as in the comments of the SVF file."""
    pulls: tuple[int, ...]
    limits: tuple[tuple[float, float], ...]
    """For each of the network's `MEASURES`."""


@dataclass(frozen=True)
class SwitchTest:
    steps: Sequence[Step]
    readings: Sequence[SwitchReading]
    pull_ohms: float
    defects: Mapping[str, bool]
    """Each switch stuck open and stuck closed, and whether a reading shows it."""


class SwitchTester:
    def __init__(
        self, access: ChipAccess, device: Device, machine: SequentialMachine, network: SwitchNetwork
    ) -> None:
        self._access, self._device, self._machine, self._network = access, device, machine, network

    def design(self, faults: Array) -> tuple[SwitchTest, Array]:
        """Few readings that show all that any would, and which of these faults of the logic they show."""
        candidates = list(self._candidates())
        is_large = len(faults) * len(self._access.cells) > _MOST_FAULTS_TIMES_CELLS
        shown = self._simulate(candidates, faults[:0] if is_large else faults)[1]
        shown = shown[:, :, np.all(shown.any(axis=(0, 1)), axis=1)].reshape(len(candidates) * len(PULLS), -1)
        chosen: dict[int, list[int]] = {}
        while shown.any():
            best = int(shown.sum(axis=1).argmax())
            chosen.setdefault(best // len(PULLS), []).append(best % len(PULLS))
            shown = shown[:, ~shown[best]]
        # A fault may act on what came before, so only the final sequence earns credit.
        settings = [candidates[index] for index in chosen]
        limits, shown = self._simulate(settings, faults)
        places = [(place, pull) for place, pulls in enumerate(chosen.values()) for pull in sorted(pulls)]
        readings = [
            SwitchReading(place + 1, PULLS[pull], tuple(map(tuple, limits[place, :, pull].tolist())))
            for place, pull in places
        ]
        found = np.any([shown[place] for place in places], axis=0).all(axis=1)
        names = [f"{each}:stuck_{state}" for state in ("open", "closed") for each in self._network.controls]
        defects = dict(zip(names, found[len(faults) :].tolist(), strict=True))
        steps = [step for part in self._steps(settings) for step in part]
        steps += [Trst(False)] if settings[-1].then_reset else []
        steps += Chain(self._device).reset()
        return SwitchTest(steps, readings, self._network.pull_ohms, defects), faults[found[: len(faults)]]

    def _candidates(self) -> Iterator[SwitchSetting]:
        """A test point is never joined to a rail, since its block cannot be parted from it."""
        legal = [code for code in range(16) if tbic_pattern(code, "extest") is not None]
        # The generated TBIC closes no switch to a rail for a code that its tables leave out.
        yield from (SwitchSetting("EXTEST", code, {}) for code in range(16))
        for name in (name for name in self._access.instructions if name != "EXTEST"):
            yield from (SwitchSetting(name, code, {}) for code in (_BOTH_BUSES, _BOTH_HIGH))
        if "trst_n" in self._access.test_pins:
            yield from (SwitchSetting("EXTEST", code, {}, then_reset=True) for code in legal)
        pins = self._access.abms[:MOST_ABMS]
        for pin in pins:
            for code in range(1, 16 if pin.kind == "analog" else 4):
                yield SwitchSetting("EXTEST", _BOTH_BUSES, {pin.name: code})
            yield from (SwitchSetting("PROBE", _BOTH_BUSES, {pin.name: code}) for code in (1, 2, 3))
        for pin in [each for each in pins if each.kind == "analog"][:1]:
            yield from (SwitchSetting("EXTEST", code, {pin.name: _BOTH_BUSES}) for code in legal)

    def _steps(self, settings: Sequence[SwitchSetting]) -> Iterator[list[Step]]:
        chain, in_reset = Chain(self._device), False
        for number, setting in enumerate(settings, 1):
            steps: list[Step] = [Trst(False)] if in_reset else []
            steps += chain.reset() if in_reset or number == 1 else []
            chain.set_safe()
            chain.set_tbic(setting.tbic)
            for pin, code in setting.abms.items():
                chain.set_abm(pin, code)
            steps += [chain.select("PRELOAD"), chain.scan(), chain.select(setting.instruction)]
            if in_reset := setting.then_reset:
                steps.append(Trst(True))
            elif setting.instruction in ("EXTEST", "PROBE"):
                # The switches have to stay as they are while the shift stages hold something else.
                chain.set_safe()
                steps.append(chain.scan()._replace(end=State.DRPAUSE))
            yield [*steps, Comment(f"Take the readings of setting {number}")]

    def _simulate(self, settings: Sequence[SwitchSetting], faults: Array) -> tuple[Array, Array]:
        """The limits, [setting, measure, pull, low or high], and what fails them.

        That is [setting, pull, fault or defect, behaviour of the blocks].
        """
        cycles, ends = TesterCycles(self._machine), [0]
        ends += [len(cycles.play(steps)) for steps in self._steps(settings)]
        drive, compare = cycles.arrays()
        compare[:] = False
        columns = [cycles.outputs[name] for name in self._network.controls]
        run, alone = (
            SequentialSimulation(self._machine, faults, cautious=True),
            np.eye(len(columns), dtype=bool),
        )
        limits, shown = [], []
        for start, end in pairwise(ends):
            good = [run.apply(steps) for steps in stream(drive[start:end], compare[start:end])][-1][
                -1, columns
            ]
            cases = np.vstack([run.levels[:, columns], np.where(alone, 0, good), np.where(alone, 1, good)])
            differing = (cases != good).any(axis=1) & (cases != X).all(axis=1)
            levels = self._network.levels(np.vstack([good, cases[differing]]))
            low, high = (
                levels[0].min(-1, keepdims=True) - TOLERANCE,
                levels[0].max(-1, keepdims=True) + TOLERANCE,
            )
            limits.append(np.concatenate([low, high], axis=-1))
            fails = np.zeros((len(cases), *levels.shape[2:]), bool)
            fails[differing] = ((levels[1:] < low - GUARD) | (levels[1:] > high + GUARD)).any(axis=1)
            shown.append(fails.swapaxes(0, 1))
        return np.array(limits), np.array(shown)
