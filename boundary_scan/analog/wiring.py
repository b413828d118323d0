"""Puts one chip's ABMs and TBIC into a SPICE deck, held still by sources or driven by the chip's HDL."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from boundary_scan.analog.subcircuits import MODULES, ports_of, spice_library
from boundary_scan.analog.switches import Switches
from dftcore.errors import InputError, suggest
from hdl.description.access import ChipAccess
from hdl.description.access_layout import TBIC_PORTS
from hdl.description.modes import ABM_PATTERNS, TBIC_PATTERNS
from hdl.description.names import legal_names

if TYPE_CHECKING:
    from dftcore.analog.deck.deck import Deck
    from dftcore.cosim import Bridge

NORMAL_ABM, NORMAL_TBIC = 16, 0
_CONTROL_EDGE = 5e-9
_DIGITISER_HYSTERESIS = 0.02


@dataclass(frozen=True)
class AbmSite:
    """Where an ABM sits. The net keeps its name on the outer side, where the bench and the buses are."""

    net: str
    core: Sequence[str] = ()
    """The instances or devices that go behind the core-disconnect switch. With none, there is no such switch
    and the ABM is only attached to the net."""


@dataclass(frozen=True)
class AnalogBus:
    """The analog half of one chip's test bus. VH and VL are the supplies; VG, VTH and VCLAMP lie midway."""

    sites: Mapping[str, AbmSite]
    """By the name of the pin or test point."""
    switches: Switches = field(default_factory=Switches)
    vdd: str = "vdd"
    vss: str = "0"
    at1: str = "at1"
    at2: str = "at2"
    name: str = "dft"
    """Starts the name of every net and subcircuit that is added; elements have their letter before it."""

    @property
    def area(self) -> float:
        """An estimate in µm², without the control logic."""
        whole = sum(bool(site.core) for site in self.sites.values())
        return self.switches.area(whole, len(self.sites) - whole)

    @cached_property
    def _stems(self) -> dict[str | None, str]:
        """None stands for the TBIC."""
        names = [(None, "tbic"), *legal_names(self.sites, taken=("tbic",)).items()]
        return {owner: f"{self.name}_{name}".lower() for owner, name in names}

    def _module(self, owner: str | None) -> str:
        return "tbic" if owner is None else "abm" if self.sites[owner].core else "attached_abm"

    def _controls(self) -> Iterator[tuple[str | None, str, str]]:
        """Each switch's owner, its name, and the net that closes it at 1 V."""
        for owner, stem in self._stems.items():
            yield from ((owner, switch, f"{stem}_{switch}") for switch in MODULES[self._module(owner)])

    def core_net(self, pin: str) -> str:
        """The net on the core's side of a pin's ABM."""
        return f"{self._stems[pin]}_core" if self._site(pin).core else self.sites[pin].net

    def _site(self, pin: str) -> AbmSite:
        if pin not in self.sites:
            raise InputError(f"there is no ABM on '{pin}'", hint=suggest(pin, self.sites))
        return self.sites[pin]

    def settings(self, tbic: int = NORMAL_TBIC, abms: Mapping[str, int] | None = None) -> dict[str, float]:
        """The values of the control sources for these patterns, to give to `Deck.with_values`.

        An ABM that is not named is in normal operation. PROBE of one pin is `settings(1, {pin: 17})`.
        """
        closed: dict[str | None, frozenset[str]] = dict.fromkeys(self.sites, ABM_PATTERNS[NORMAL_ABM])
        closed[None] = _pattern(TBIC_PATTERNS, tbic, "TBIC")
        for pin, pattern in (abms or {}).items():
            self._site(pin)
            closed[pin] = _pattern(ABM_PATTERNS, pattern, "ABM")
        return {f"v{net}": float(switch in closed[owner]) for owner, switch, net in self._controls()}

    def insert(self, deck: Deck) -> Deck:
        """`deck` with the switches in it, in normal operation. It runs in plain ngspice."""
        vdd, vss, middle = deck.net(self.vdd), deck.net(self.vss), f"{self.name}_vg"
        shared = {"vdd": vdd, "vh": vdd, "vss": vss, "vl": vss, "vg": middle, "vclamp": middle}
        shared |= {"at1": self.at1, "at2": self.at2, "ab1": f"{self.name}_ab1", "ab2": f"{self.name}_ab2"}
        # Controlled sources take any net's name, and draw nothing from the supply that a test may measure.
        span, floor = f"{self.name}_span", f"{self.name}_floor"
        lines = [f"e{span} {span} 0 {vdd} {vss} 1", f"e{floor} {floor} 0 {vss} 0 1"]
        lines += [f"e{middle} {middle} {floor} {span} 0 0.5"]
        lines += [f"{source} {source[1:]} 0 {value:g}" for source, value in self.settings().items()]
        outer = {pin: deck.net(site.net) for pin, site in self.sites.items()}
        for owner, stem in self._stems.items():
            module, nets, values = self._module(owner), dict(shared), []
            if owner is not None:
                nets |= {"pin": outer[owner], "core": self.core_net(owner)}
                deck = self._cut(deck, owner, outer[owner])
            for switch in MODULES[module]:
                control = nets[switch] = f"{stem}_{switch}"
                if self.switches.level == "cmos":
                    nets[switch] = f"{control}_gate"
                    lines.append(f"b{control} {nets[switch]} {floor} v = v({control}) * v({span})")
                else:
                    values.append(f"r{switch}={self.switches.draw_resistance(stem, switch):.6g}")
            ports = (nets[port] for port in ports_of(module))
            lines.append(" ".join([f"x{stem}", *ports, f"{self.name}_{module}", *values]))
        return deck.with_lines([spice_library(self.switches, deck, self.name), *lines])

    def _cut(self, deck: Deck, pin: str, net: str) -> Deck:
        for path in self.sites[pin].core:
            terminals = [terminal for terminal, wired in deck.device(path).nets.items() if wired == net]
            if not terminals:
                raise InputError(f"{path} is not connected to the net '{net}' of the pin '{pin}'")
            for terminal in terminals:
                deck = deck.rewired(path, terminal, self.core_net(pin))
        return deck

    def bind(self, bridge: Bridge, chip: Any, access: ChipAccess, digitisers: bool = True) -> None:
        """Hand the switches to `chip`, the HDL top level, and insert them first if need be.

        Reset the TAP before the bridge starts. Without `digitisers`, which then read 0, ngspice need not
        stop at every step.
        """
        with_abm = [pin.name for pin in access.abms]
        if strays := self.sites.keys() - set(with_abm):
            pin = min(strays)
            raise InputError(f"the chip {access.name} has no ABM on '{pin}'", hint=suggest(pin, with_abm))
        if f"x{self._stems[None]}" not in bridge.deck.sites:
            bridge.deck = self.insert(bridge.deck)
        for owner, switch, net in self._controls():
            port = (TBIC_PORTS if owner is None else access.abm_ports(owner))[switch]
            bridge.drive(getattr(chip, port), net, high=1.0, rise=_CONTROL_EDGE, resistance=0)
        bridge.deck = bridge.deck.without(*self.settings())
        watched: dict[str, str | None] = {TBIC_PORTS["dig1"]: self.at1, TBIC_PORTS["dig2"]: self.at2}
        for pin in with_abm:
            watched[access.abm_ports(pin)["dig"]] = self.sites[pin].net if pin in self.sites else None
        for port, node in watched.items():
            signal = getattr(chip, port)
            signal.value = 0
            if digitisers and node is not None:
                middle = f"{self.name}_vg"
                bridge.sense(node, signal, threshold=0, hysteresis=_DIGITISER_HYSTERESIS, reference=middle)


def _pattern(table: Sequence[frozenset[str]], number: int, kind: str) -> frozenset[str]:
    if not 0 <= number < len(table):
        raise InputError(f"there is no {kind} pattern {number}", hint=f"They run from 0 to {len(table) - 1}.")
    return table[number]
