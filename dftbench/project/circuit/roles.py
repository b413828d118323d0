"""Guesses what each port of a block is for: from the circuit, with names only to break ties."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import permutations
from typing import Literal

from dftbench.project.circuit.comments import declared_directions
from dftbench.project.circuit.contacts import NetContacts
from dftbench.project.circuit.stimuli import BenchStimuli
from dftcore.analog.block import PlacedBlock
from dftcore.analog.deck.devices import PASSIVES

PortKind = Literal["supply", "ground", "input", "bias", "output", "tied", "unused"]
RAIL_KINDS: tuple[PortKind, PortKind] = ("ground", "supply")
"""By logic level."""

_DOMAIN = r"(_?(a|d|h|l|io|ana|dig|core|pin|[ad]?\d\w*))?!?"
_RAIL_NAMES = (
    re.compile(rf"0|(inh_)?([adv]?_?(gnd|vss|vee)|ground|vsubs?|lsup|vnb){_DOMAIN}"),
    re.compile(rf"(inh_)?([ad]?_?(vdd|vcc)|v[ad]?pwr|[hv]sup|vpb){_DOMAIN}"),
)
_OUTPUT_NAME = re.compile(r"out|^v?o[pn]?$|^[yzq]$|_o$")
_REFERENCE_NAME = re.compile(r"^v?(ref|bg)")
_INPUT_NAME = re.compile(r"^[av]?_?in(put)?(?![a-mo-z])|_i[np]?$|^vi$")
_NONINVERTING_NAME = re.compile(r"plus|pos|ninv|noninv|[p+]$")
_INVERTING_NAME = re.compile(r"minus|neg|^inv|[nm-]$")


def rail_level(name: str) -> int | None:
    """0 or 1 for a usual name of a ground or a supply."""
    return next((level for level, names in enumerate(_RAIL_NAMES) if names.fullmatch(name.lower())), None)


def _named_direction(name: str) -> str | None:
    return "output" if _OUTPUT_NAME.search(name) else "input" if _INPUT_NAME.search(name) else None


@dataclass(frozen=True)
class PortGuess:
    kind: PortKind
    is_sure: bool = True
    """If not, whatever else is on the net may overrule it."""
    may_drive: bool = False
    """It is taken for an input only for want of any sign."""


class PortRoles:
    """`rails` has the level of each net that is known to be a ground or a supply.

    A net in `wired` is on a rail of the chip, which makes it the block's only if the block has no other.
    The nets `driven` are on outputs of the core.
    """

    def __init__(
        self,
        block: PlacedBlock,
        bench: BenchStimuli | None,
        rails: Mapping[str, int] | None = None,
        wired: Mapping[str, int] | None = None,
        driven: Collection[str] = (),
    ) -> None:
        self._wired, self._driven = wired or {}, driven
        deck = block.deck
        self.block, self._bench = block, bench
        self.contacts = NetContacts(deck, filter(block.holds, deck.devices))
        kind = block.instance and deck.device(block.instance).model
        self._declared = declared_directions(deck.subcircuit(kind)) if kind else {}
        self.rails = {"0": 0, **(rails or {})}
        self._find_rails()
        # A block that is no subcircuit has all its nets for ports.
        self._ends = {*self.rails, *(block.nets.values() if block.instance else ())}
        self.guesses = {port: self.guess(port, net) for port, net in block.nets.items()}

    def _find_rails(self) -> None:
        free = {port: net for port, net in self.block.nets.items() if self._may_be_rail(port, net)}
        for port, net in free.items():
            wells = self.contacts.bodies(net, own_source=bool(self._bench and net in self._bench.volts))
            named = next((each for each in map(rail_level, (port, net)) if each is not None), None)
            if wells and (named is None or not wells[named]):
                self.rails.setdefault(net, wells.most_common(1)[0][0])
            elif named is not None and (wells or not self._only_senses(net) or rail_level(port) is not None):
                self.rails.setdefault(net, named)
        for level in (0, 1):
            if not any(self.rails.get(net) == level for net in self.block.wired_nets):
                self._find_unnamed_rail(level, [net for net in free.values() if net not in self.rails])

    def _may_be_rail(self, port: str, net: str) -> bool:
        is_held = self._bench is None or self._bench.touches(net)
        is_used = self.contacts.devices(net) or rail_level(port) is not None
        return bool(is_held and is_used) and self._declared.get(port) != "output"

    def _find_unnamed_rail(self, level: int, nets: list[str]) -> None:
        nets = [net for net in nets if not self._bench or self._bench.source_on(net)]
        wells = {net: self.contacts.bodies(net, own_source=True)[level] for net in nets}
        volts = self._bench.volts if self._bench else {}
        fed = (net for net in nets if self._wired.get(net) == level or (level and volts.get(net, 0) > 0))
        feeding = [net for net in fed if self.contacts.conducting(net)]
        if any(wells.values()):
            self.rails[max(wells, key=wells.__getitem__)] = level
        elif feeding and any(
            each.kind not in PASSIVES for each in self.block.deck.in_scope(self.block.scope)
        ):
            self.rails[max(feeding, key=lambda net: volts.get(net, 0))] = level

    def _only_senses(self, net: str) -> bool:
        conducting = self.contacts.conducting(net)
        return self.contacts.is_sensed(net) and all(each.kind == "diode" for each in conducting)

    def guess(self, port: str, net: str) -> PortGuess:
        """Of a port, or of an inner node by its name."""
        contacts, declared = self.contacts, self._declared.get(port)
        if net in self.rails:
            return PortGuess(RAIL_KINDS[self.rails[net]])
        if not contacts.devices(net):
            return PortGuess("unused")
        if self._only_senses(net):
            # Between capacitors a gate can be a node that is driven.
            is_coupled = any(each.kind == "capacitor" for each in contacts.devices(net))
            return PortGuess("input", not is_coupled, is_coupled and declared != "input")
        reached = {self.rails.get(end) for end in contacts.reached(net, self._ends)}
        is_driven = contacts.is_forced(net) or (contacts.has_output_stage(net) and reached >= {0, 1})
        source = self._bench.source_on(net) if self._bench else None
        is_held = source and source.kind == "vsource" and net in source.nets.values()
        if is_driven and not is_held and declared != "input":
            return PortGuess("output")
        if contacts.is_mirror_input(net) and not reached >= {0, 1} and declared != "output":
            return PortGuess("bias", False)
        if declared == "output" and not is_held:
            return PortGuess("output")
        said = "input" if declared == "input" or is_held else self._said(port, net)
        if said == "output" or (said is None and not source and self._is_likely_output(net)):
            return PortGuess("output", False)
        return PortGuess("input", False, may_drive=not (said or source))

    def _said(self, port: str, net: str) -> str | None:
        """The direction that its name suggests, or else the comments and names of the ports inside it."""
        if said := _named_direction(port):
            return said
        deck, depth = self.block.deck, 1 if self.block.instance else 0
        inside = [each for each in deck.instances if self.block.holds(each) and each.path.count(".") == depth]
        ways = set()
        for instance in inside:
            for name in (name for name, at in instance.nets.items() if at == net):
                declared = declared_directions(deck.subcircuit(instance.model or "")).get(name, "inout")
                ways.add(_named_direction(name) if declared == "inout" else declared)
        return next((way for way in ("output", "input") if way in ways), None)

    def _is_likely_output(self, net: str) -> bool:
        """For a port of a passive network, a switch or a current source, which can be either."""
        is_junction = len(self.contacts.conducting(net)) > 1
        if is_junction and not self.contacts.reached(net, {*self._ends, *self._driven}).isdisjoint(
            self._driven
        ):
            return True
        if self.contacts.is_sensed(net) and not self.contacts.is_mirror_input(net):
            return False
        # Capacitors alone tell nothing: an extracted netlist has some on every net.
        kinds = [each.kind for each in self.contacts.devices(net)]
        is_network = len(kinds) > 1 and set(kinds) <= set(PASSIVES) and bool(self.contacts.conducting(net))
        is_pulled = not self.contacts.reached(net, self._ends).isdisjoint(self.rails)
        return is_network or (is_pulled and self.contacts.has_output_stage(net)) or self._bench is not None

    def table(self, guesses: Mapping[str, PortGuess]) -> dict[str, str]:
        """The port for each role of chip.toml that one can be found for."""
        nets = self.block.nets

        def of_kind(kind: PortKind) -> list[str]:
            return [port for port in nets if port != "0" and guesses[port].kind == kind]

        roles = {}
        for kind in RAIL_KINDS[::-1]:
            if ports := of_kind(kind):
                roles[kind] = max(ports, key=self._rail_rank)
        # Where every net is a port, being driven is no sign of an output: so is every inner stage.
        if outputs := [port for port in of_kind("output") if self.block.instance or any(self._signs(port))]:
            roles["output"] = max(
                outputs,
                key=lambda port: (bool(self.block.instance) and guesses[port].is_sure, self._signs(port)),
            )
        return roles | self._inputs(of_kind("input"))

    def _rail_rank(self, port: str) -> tuple[bool, bool, bool]:
        """A rail that carries current comes before a well, and a subcircuit's port before a global net."""
        net, instance = self.block.nets[port], self.block.instance
        is_own = bool(instance and port in self.block.deck.device(instance).nets)
        return bool(self.contacts.conducting(net)), is_own, rail_level(port) is not None

    def _signs(self, port: str) -> tuple[bool, bool, bool]:
        """Of being the main output, the strongest first."""
        is_loaded = bool(self._bench and self._bench.touches(self.block.nets[port]))
        return bool(_OUTPUT_NAME.search(port)), bool(_REFERENCE_NAME.search(port)), is_loaded

    def _inputs(self, ports: list[str]) -> dict[str, str]:
        nets = self.block.nets
        signed = [port for port in ports if _NONINVERTING_NAME.search(port) or _INVERTING_NAME.search(port)]
        for plus, minus in permutations(signed, 2):
            is_named = _NONINVERTING_NAME.search(plus) and not _NONINVERTING_NAME.search(minus)
            are_inputs = _INPUT_NAME.search(plus) and _INPUT_NAME.search(minus)
            if is_named and (are_inputs or self.contacts.is_pair(nets[plus], nets[minus], self.rails)):
                return {"noninverting": plus, "inverting": minus}
        analog = [port for port in ports if not self.contacts.is_logic_input(nets[port])] or ports
        named = [port for port in ports if _INPUT_NAME.search(port)]
        chosen = named if len(named) == 1 else analog
        return {"input": chosen[0]} if len(chosen) == 1 else {}
