"""The analog half of the ABM and the TBIC, as SPICE subcircuits."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping

from PySpice.Spice.Netlist import SubCircuit

from boundary_scan.analog.switches import INVERTER_SQUARES, PMOS_WIDER, Switches
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.hierarchy import option_scale
from dftcore.errors import InputError, suggest

Ends = Mapping[str, tuple[str, str]]

ABM_ENDS: Ends = {
    "sd": ("pin", "core"),
    "sh": ("pin", "vh"),
    "sl": ("pin", "vl"),
    "sg": ("pin", "vg"),
    "sb1": ("pin", "ab1"),
    "sb2": ("pin", "ab2"),
}
TBIC_ENDS: Ends = {
    "s1": ("at1", "vh"),
    "s2": ("at2", "vh"),
    "s3": ("at1", "vl"),
    "s4": ("at2", "vl"),
    "s5": ("at1", "ab1"),
    "s6": ("at2", "ab2"),
    "s7": ("at1", "ab2"),
    "s8": ("at2", "ab1"),
    "s9": ("ab1", "vclamp"),
    "s10": ("ab2", "vclamp"),
}
MODULES: dict[str, Ends] = {
    "abm": ABM_ENDS,
    "attached_abm": {switch: ends for switch, ends in ABM_ENDS.items() if switch != "sd"},
    "tbic": TBIC_ENDS,
}
DIGITISER_PORTS = ("pin", "vth", "dig", "vdd", "vss")

_REFERENCES = ("vh", "vl", "vg", "vclamp")
_OPEN_SIEMENS = 1e-14


def ports_of(module: str) -> list[str]:
    """The switches' ends, then their controls (high closes), then the supplies."""
    ends = MODULES[module]
    return [*dict.fromkeys(end for pair in ends.values() for end in pair), *ends, "vdd", "vss"]


def spice_library(switches: Switches, models: Deck | None = None, prefix: str = "dft") -> str:
    """The subcircuits `<prefix>_abm`, `_attached_abm`, `_tbic` and `_digitiser`, as a file to include.

    `models` holds the transistors of transmission gates. The library names them and does not copy them.
    """
    if switches.level == "cmos":
        blocks = [_gate_module(module, switches, models, prefix) for module in MODULES]
    else:
        blocks = [_switch_module(module, switches, prefix) for module in MODULES]
    digitiser = SubCircuit(f"{prefix}_digitiser", *DIGITISER_PORTS)
    digitiser.B("compare", "dig", "vss", v="v(vdd,vss) * (1 + tanh(v(pin,vth) / 5m)) / 2")
    header = f"* dftbench analog test bus, format 1: {switches.level} level, modelled on IEEE 1149.4\n"
    return "\n".join([header, *map(str, blocks), str(digitiser)]) + "\n"


def _switch_module(module: str, switches: Switches, prefix: str) -> SubCircuit:
    ends = MODULES[module]
    typical = sum(switches.resistance) / 2
    resistances = {f"r{switch}": typical / switches.size(switch) for switch in ends}
    block = SubCircuit(f"{prefix}_{module}", *ports_of(module), **resistances)
    sizes: Counter[str] = Counter()
    for switch, (one, other) in ends.items():
        # A conductance that follows its control has no state to go wrong when a time step is repeated.
        siemens = f"min(max(v({switch}), 0), 1) / {{r{switch}}} + {_OPEN_SIEMENS}"
        block.B(switch, one, other, i=f"v({one},{other}) * ({siemens})")
        sizes.update(dict.fromkeys((one, other), switches.size(switch)))
    # As junctions, so that a node which leaves the rails is clamped, as it is on a chip.
    block.model("leaky", "D", IS=switches.leakage)
    block.model("tight", "D", IS=1e-15)
    for node, size in sizes.items():
        if node not in _REFERENCES:
            block.C(node, node, "vss", switches.capacitance * size)
            block.D(f"{node}_low", "vss", node, model="leaky", area=size)
            block.D(f"{node}_high", node, "vdd", model="tight", area=size)
    return block


def _gate_module(module: str, switches: Switches, models: Deck | None, prefix: str) -> SubCircuit:
    if models is None:
        raise InputError("transmission gates need transistor models", hint="Give the deck that holds them.")
    block = SubCircuit(f"{prefix}_{module}", *ports_of(module))
    unit = option_scale(models.options)

    def transistor(name: str, kind: str, drain: str, gate: str, source: str, width: float) -> None:
        model = str(getattr(switches, f"{kind}mos")).lower()
        nodes = drain, gate, source, "vss" if kind == "n" else "vdd"
        size = {"w": float(f"{width * (PMOS_WIDER if kind == 'p' else 1) / unit:.6g}")}
        size["l"] = float(f"{switches.length / unit:.6g}")
        if model in models.subcircuits:
            block.X(f"{name}_{kind}", model, *nodes, **size)
        elif models.top_place.scope.models(model):
            block.M(f"{name}_{kind}", *nodes, model=model, **size)
        else:
            hint = suggest(model, [*models.subcircuits, *models.top.models])
            raise InputError(f"there is no transistor '{model}'", models.path, hint=hint)

    for switch, (one, other) in MODULES[module].items():
        low = f"{switch}_low"
        for kind, rail in (("n", "vss"), ("p", "vdd")):
            transistor(f"{switch}_invert", kind, low, switch, rail, INVERTER_SQUARES * switches.length)
        # In pieces, because models are binned and a PDK's widest bin may be narrow.
        pieces = math.ceil(switches.size(switch) / 4)
        width = switches.width * switches.size(switch) / pieces
        for piece in range(pieces):
            transistor(f"{switch}_{piece}", "n", one, switch, other, width)
            transistor(f"{switch}_{piece}", "p", one, low, other, width)
    return block
