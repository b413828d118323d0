"""The analog test bus as a network of resistors, for the levels that AT1 and AT2 take at DC."""

from __future__ import annotations

from itertools import product

import numpy as np

from boundary_scan.analog.subcircuits import MODULES, TBIC_ENDS
from boundary_scan.analog.switches import Switches
from dftcore.digital.circuit.model import Array
from hdl.description.access import ChipAccess
from hdl.description.access_layout import TBIC_PORTS

PULLS = tuple(product((0, 1), repeat=2))
"""The rails to which the tester pulls AT1 and AT2."""
MEASURES = ("at1", "at2", "at1 - at2")
BLOCK_LEVELS = np.linspace(0, 1, 11)
_PULL_RATIO = 200
_LEAK_SIEMENS, _STIFF_SIEMENS = 1e-12, 1.0
_REFERENCES = {"vh": 1.0, "vl": 0.0, "vg": 0.5, "vclamp": 0.5}


class SwitchNetwork:
    """Levels are shares of the supply. Nothing is on the analog pins.

    What the blocks do to their side of the ABMs is not known. So the network is solved with them at each of
    `BLOCK_LEVELS`: holding it stiffly, holding it as weakly as the tester pulls, and floating.
    """

    def __init__(self, access: ChipAccess, switches: Switches) -> None:
        self.pull_ohms = _PULL_RATIO * switches.resistance[1]
        ends = {TBIC_PORTS[switch]: (*pair, switch) for switch, pair in TBIC_ENDS.items()}
        blocks = [f"core {pin.name}" for pin in access.abms]
        nodes = ["at1", "at2", "ab1", "ab2", *blocks]
        for pin, block in zip(access.abms, blocks, strict=True):
            is_pin = pin.kind == "analog"
            outside = f"pin {pin.name}" if is_pin else block
            nodes += [outside] if is_pin else []
            for switch, (_, end) in MODULES["abm" if is_pin else "attached_abm"].items():
                ends[access.abm_ports(pin.name)[switch]] = outside, block if end == "core" else end, switch
        self.controls = list(ends)
        """Each switch, by the port of the test logic that closes it."""
        incidence, rails = np.zeros((len(ends), len(nodes))), np.zeros(len(ends))
        for row, (one, other, _) in enumerate(ends.values()):
            incidence[row, nodes.index(one)] = 1
            if other in _REFERENCES:
                rails[row] = _REFERENCES[other]
            else:
                incidence[row, nodes.index(other)] = -1
        siemens = np.array([2 * switches.size(each[2]) / sum(switches.resistance) for each in ends.values()])
        self._stamps = np.einsum("s,si,sj->sij", siemens, incidence, incidence)
        self._currents = (siemens * rails)[:, None] * incidence
        self._holding = np.outer([_STIFF_SIEMENS, 1 / self.pull_ohms, 0], np.isin(nodes, blocks))
        to_ground = self._holding + np.where(np.arange(len(nodes)) < 2, 1 / self.pull_ohms, _LEAK_SIEMENS)
        self._idle = to_ground[:, :, None] * np.eye(len(nodes))

    def levels(self, closed: Array) -> Array:
        """From [case, switch] of 0 and 1: [case, measure, pull, behaviour of the blocks]."""
        matrix = self._idle + np.tensordot(closed, self._stamps, 1)[:, None]
        # The matrix is symmetric, so these are the volts on AT1 and AT2 for an ampere into each node.
        ohms = np.linalg.solve(matrix, np.broadcast_to(np.eye(matrix.shape[-1], 2), (*matrix.shape[:-1], 2)))
        by_rails = np.einsum("chna,cn->cah", ohms, closed @ self._currents)[:, :, None, :, None]
        by_pulls = np.einsum("chna,pn->caph", ohms[:, :, :2], np.array(PULLS) / self.pull_ohms)[..., None]
        by_blocks = np.einsum("chna,hn,l->cahl", ohms, self._holding, BLOCK_LEVELS)[:, :, None]
        levels = (by_rails + by_pulls + by_blocks).reshape(len(closed), 2, len(PULLS), -1)
        return np.concatenate([levels, levels[:, :1] - levels[:, 1:]], axis=1)
