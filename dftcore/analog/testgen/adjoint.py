"""Sensitivities of a linear circuit's node voltages, by the adjoint method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from dftcore.analog.deck.devices import Device
from dftcore.errors import SimulationError

_SOURCES = ("vsource", "isource")
_WITH_BRANCH = ("vsource", "inductor", "vcvs", "ccvs")
_WITH_VALUE = ("resistor", "capacitor", "inductor", "vcvs", "vccs", "cccs", "ccvs")

Pair = tuple[int, int]


def is_linear(devices: Sequence[Device]) -> bool:
    """Whether the circuit holds only sources, and R, L, C and controlled sources of constant value."""
    return all(device.kind in _SOURCES or (device.kind in _WITH_VALUE and device.value) for device in devices)


class LinearCircuit:
    """Modified nodal equations A x = b, with A = fixed part + sum of y(value, s) u v' over the devices.

    Then p dx/dp = -A^-1 u (p dy/dp) v' x, and one solution of A' z = e gives that for every device at once.
    Index 0 is ground, and is dropped before solving.
    """

    def __init__(self, devices: Sequence[Device], drive: Mapping[str, complex]) -> None:
        """`drive` holds the AC amplitude of each independent source that has one."""
        nets = dict.fromkeys(["0", *(net for device in devices for net in device.nets.values())])
        self._nets = {net: index for index, net in enumerate(nets)}
        branches = [device.path for device in devices if device.kind in _WITH_BRANCH]
        self._branches = {path: len(nets) + index for index, path in enumerate(branches)}
        self._size = len(nets) + len(branches)
        valued = [device for device in devices if device.kind in _WITH_VALUE]
        self.components = [device.path for device in valued]
        rows, columns, gains = zip(*map(self._stamp, valued), strict=True)
        self._u, self._v, self._gains = self._incidence(rows), self._incidence(columns), np.array(gains)
        self._reactive = np.array([device.kind in ("capacitor", "inductor") for device in valued])
        self._exponents = np.array([-1 if device.kind == "resistor" else 1 for device in valued])
        across = self._incidence([self._pair(device) for device in devices if device.kind in _WITH_BRANCH])
        through = self._incidence([(index, 0) for index in self._branches.values()])
        self._fixed = across @ through.T + through @ across.T
        driven = [device for device in devices if device.kind in _SOURCES]
        entries = [
            (self._branches[d.path], 0) if d.kind == "vsource" else self._pair(d)[::-1] for d in driven
        ]
        self._b = self._incidence(entries) @ np.array([drive.get(d.path, 0) for d in driven], dtype=complex)

    def _pair(self, device: Device, plus: str = "p", minus: str = "n") -> Pair:
        return self._nets[device.nets[plus]], self._nets[device.nets[minus]]

    def _stamp(self, device: Device) -> tuple[Pair, Pair, float]:
        """The device's u and v, each as the indices of its +1 and -1, and its y without s."""
        assert device.value
        if device.kind in ("vcvs", "vccs"):
            sensed = self._pair(device, "cp", "cn")
        elif device.kind in ("cccs", "ccvs"):
            sensed = (self._branches[device.control or ""], 0)
        else:
            sensed = (self._branches[device.path], 0) if device.kind == "inductor" else self._pair(device)
        if device.kind in _WITH_BRANCH:
            copies = device.multiplier if device.kind == "inductor" else 1
            return (self._branches[device.path], 0), sensed, -device.value / copies
        value = 1 / device.value if device.kind == "resistor" else device.value
        return self._pair(device), sensed, value * device.multiplier

    def _incidence(self, pairs: Sequence[Pair]) -> sparse.csc_matrix:
        places = (np.array(pairs, dtype=int).ravel(), np.repeat(np.arange(len(pairs)), 2))
        return sparse.csc_matrix((np.tile([1.0, -1.0], len(pairs)), places), (self._size, len(pairs)))[1:]

    def solve(
        self, frequency: float, nodes: Sequence[str]
    ) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
        """The nodes' voltages V, and p dV/dp indexed by component and node."""
        y = self._gains * np.where(self._reactive, 2j * np.pi * frequency, 1)
        try:
            factors = splu(sparse.csc_matrix(self._fixed + self._u @ sparse.diags(y) @ self._v.T))
        except RuntimeError:
            raise SimulationError(f"the circuit's equations are singular at {frequency:g} Hz") from None
        selectors = self._incidence([(self._nets[node], 0) for node in nodes]).toarray().astype(complex)
        x, adjoints = factors.solve(self._b), factors.solve(selectors, trans="T")
        return selectors.T @ x, -(self._u.T @ adjoints) * (self._exponents * y * (self._v.T @ x))[:, None]
