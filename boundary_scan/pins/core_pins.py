"""Reads the pins that a core asks for from the names and directions of its ports."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from contextlib import suppress

from dftcore.errors import InputError
from hdl.description.core import Core, CoreBit, Port, split_bus
from hdl.description.pins import Pin, PinKind
from hdl.verilog.module import bit_of

Links = dict[str, str | None]
_CLOCK = re.compile(r"(.*_)?(clk|clock|ck)\d*(_i|_in)?", re.IGNORECASE)
_ACTIVE_LOW = ("_oeb", "_oe_n", "_oen")
_SUFFIXES = {
    "to_core": ("input", ("_in", "_i")),
    "from_core": ("output", ("_out", "_o", "")),
    "enable": ("output", ("_oe", *_ACTIVE_LOW)),
}


def _family(ports: dict[str, Port], stem: str) -> dict[str, Port]:
    """The ports `stem_in`, `stem_out` and `stem_oe`, or their usual variants, if there is an enable."""
    family = {}
    for key, (direction, suffixes) in _SUFFIXES.items():
        names = [stem + spelling for suffix in suffixes for spelling in (suffix, suffix.upper())]
        found = [ports[name] for name in names if name in ports and ports[name].direction == direction]
        if found:
            family[key] = found[0]
    if "enable" not in family or len(family) == 1:
        return {}
    width = max(port.width for port in family.values())
    fits = all(port.width == width or (key, port.width) == ("enable", 1) for key, port in family.items())
    return family if fits else {}


def _family_kind(family: Collection[str]) -> PinKind:
    return "open_drain" if "from_core" not in family else "bidir" if "to_core" in family else "tristate"


def _port_kind(port: Port) -> PinKind:
    if port.direction == "input":
        return "clock" if port.width == 1 and _CLOCK.fullmatch(port.name) else "input"
    return "output" if port.direction == "output" else "passthrough"


def core_links(
    core: Core, reference: str, kind: PinKind | None, links: Links, enable_low: bool
) -> tuple[PinKind | None, Links, bool]:
    """Completes a pin's kind and its ports of the core from `reference`, a port or the stem of a family."""
    if links["to_core"] or links["from_core"]:
        given = [key for key, port in links.items() if port]
        if given == ["from_core"] or given == ["to_core"]:
            with suppress(InputError):
                kind = kind or _port_kind(core.bits(links[given[0]] or "")[0][0])
        return kind or _family_kind(given), links, enable_low
    stem = split_bus(reference)[0]
    family = _family(core.by_name, stem) if kind in (None, "tristate", "bidir", "open_drain") else {}
    if family and not links["enable"]:
        if kind == "tristate":
            family.pop("to_core", None)
        found: Links = {
            key: port.name + reference[len(stem) :] * (port.width > 1) for key, port in family.items()
        }
        return (
            kind or _family_kind(family),
            links | found,
            family["enable"].name.lower().endswith(_ACTIVE_LOW),
        )
    if kind == "open_drain" and links["enable"] and stem not in core.by_name:
        return kind, links, enable_low
    port = core.bits(reference)[0][0]
    kind = kind or ("tristate" if links["enable"] else _port_kind(port))
    return kind, links | {"from_core" if port.direction == "output" else "to_core": reference}, enable_low


def pins_of_core(core: Core, taken: Collection[CoreBit]) -> Iterator[Pin]:
    """A pin for each bit that is not `taken`, in the order of the ports."""
    whole = {port.name: port for port in core.ports if all(bit not in taken for bit in core.bits(port.name))}
    families: dict[str, tuple[str, dict[str, Port]]] = {}
    for port in whole.values():
        stem = re.sub(r"_oe(b|_?n)?$", "", port.name, flags=re.IGNORECASE)
        family = _family(whole, stem) if stem != port.name else {}
        # An enable and an input alone may well be two plain pins.
        if "from_core" in family and not any(member.name in families for member in family.values()):
            families |= {member.name: (stem, family) for member in family.values()}
    for port in core.ports:
        stem, family = families.get(port.name, ("", {}))
        if not family:
            for bit in core.bits(port.name):
                name = bit_of(port.name, *bit)
                if bit not in taken:
                    to_core, from_core = (None, name) if port.direction == "output" else (name, None)
                    yield Pin(name, _port_kind(port), to_core, from_core)
        elif port == family["from_core"]:
            low = family["enable"].name.lower().endswith(_ACTIVE_LOW)
            for position in range(port.width):
                own = {key: bit_of(member.name, member, position) for key, member in family.items()}
                name, kind = bit_of(stem, port, position), _family_kind(family)
                yield Pin(name, kind, own.get("to_core"), own["from_core"], own["enable"], low)
