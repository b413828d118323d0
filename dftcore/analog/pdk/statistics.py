"""Recognising a PDK, switching its statistics on, and finding the devices that they reach."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.editor import DeckEditor
from dftcore.analog.deck.hierarchy import Site, Usage, Walker, option_scale
from dftcore.analog.deck.render import bare, reachable
from dftcore.analog.pdk.sections import sections_in, with_sections
from dftcore.errors import InputError

_RANDOM = re.compile(r"(?<![\w.])a?(?:gauss|unif) ?\(")
# All three PDKs write their process variation this way, in global parameters.
_PROCESS_DRAW = re.compile(r"(?<![\w.])(a?)gauss ?\(([^(),]+),([^(),]+),([^(),]+)\)")


@dataclass(frozen=True)
class _Kit:
    name: str
    devices: str
    """A pattern for the names of its devices."""
    switches: tuple[str, ...]
    """The parameters that turn its statistics on."""
    sections: Mapping[str, tuple[str, ...]]
    """For a pattern of section names, those that hold the statistics."""


_KITS = (
    _Kit("sky130", r"sky130_fd_pr__\w+", ("mc_mm_switch", "mc_pr_switch"), {"tt(_mm)?": ("mc",)}),
    _Kit(
        "gf180",
        r"[np](fet|mos)_\d+[vp]\d\w*|v?(npn|pnp)_\d+p?\d*x\d\w*|[np](plus|polyf)_[us]\w*|nwell|rm[1-4]|tm\d+k"
        r"|cap_(mim|[np]mos)_\d\w+|mim_\dp\dff",
        ("sw_stat_global", "sw_stat_mismatch"),
        {r"(\w+_|)typical": (r"\1statistical",)},
    ),
    # Its sections hold either mismatch or process. Of the two, the first gives the subcircuits and the
    # second the parameters.
    _Kit(
        "IHP SG13G2",
        r"sg13_[lh]v_\w+|npn13g2\w*|pnpmpa|rsil|rhigh|rppd|cap_(rf)?cmim",
        (),
        {
            r"((?:mos|res|cap|hbt|dio)_(?:tt|typ|[sf]{2}|[bw]cs))(_mismatch|_stat)?": (
                r"\1_mismatch",
                r"\1_stat",
            )
        },
    ),
)


@dataclass(frozen=True, eq=False)
class PdkStatistics:
    name: str
    deck: Deck
    """With the statistics switched on."""
    process: frozenset[str]
    """The paths of the devices whose models have process variation."""
    mismatch: frozenset[str]
    shared: frozenset[str]
    """The global parameters that hold the process variation."""

    @property
    def without_mismatch(self) -> PdkStatistics | None:
        """For a simulation that renders the deck at its means, where only `draw_process` has an effect."""
        return replace(self, mismatch=frozenset()) if self.process else None

    def draw_process(self, editor: DeckEditor[Deck], normal: Callable[[str], float]) -> None:
        """ngspice would draw such a parameter anew wherever it is read, and so turn process into mismatch."""
        for name in sorted(self.shared):
            editor.change(f":{name}", _drawn(name, self.deck.top.definitions[name].expression, normal))


def _drawn(name: str, expression: str, normal: Callable[[str], float]) -> str:
    def value(call: re.Match[str]) -> str:
        is_absolute, mean, variation, sigmas = call.groups()
        size = f"({variation})" if is_absolute else f"({mean})*({variation})"
        return f"(({mean})+({normal(f'{name}/{call.start()}')!r})*{size}/({sigmas}))"

    return "{" + _PROCESS_DRAW.sub(value, bare(expression)) + "}"


_found: WeakKeyDictionary[Deck, PdkStatistics | None] = WeakKeyDictionary()


def pdk_statistics(deck: Deck) -> PdkStatistics | None:
    """None if the deck has no device of a known PDK. A cut-down library gives statistics of no device."""
    if deck not in _found:
        models = {site.device.model or "" for site in deck.sites.values()}
        kit = next((kit for kit in _KITS if any(re.fullmatch(kit.devices, each) for each in models)), None)
        _found[deck] = _best_statistics(kit, deck) if kit else None
    return _found[deck]


def _best_statistics(kit: _Kit, deck: Deck) -> PdkStatistics:
    try:
        return _statistics(kit, _switched_on(kit, deck))
    except InputError:
        # The statistical sections may lack a device or a size, as `mc` of sky130's binned models does.
        return _statistics(kit, _switched_on(replace(kit, sections={}), deck))


def _switched_on(kit: _Kit, deck: Deck) -> Deck:
    changes = {}
    for path, section in dict.fromkeys(deck.libraries):
        for pattern, templates in kit.sections.items():
            if found := re.fullmatch(pattern, section):
                offered = sections_in(path)
                if names := [name for name in map(found.expand, templates) if name in offered]:
                    changes[path, section] = names
    # Always a new deck, since the table of results must not keep its own key alive.
    deck = replace(with_sections(deck, changes))
    return deck.with_params({name: 1.0 for name in kit.switches if name in deck.top.definitions})


def _statistics(kit: _Kit, deck: Deck) -> PdkStatistics:
    by_model: dict[str, tuple[set[str], bool]] = {}
    process, mismatch = set(), set()
    for device in deck.devices:
        if site := _kit_device(kit, deck, deck.sites[device.path]):
            model = site.device.model or ""
            if model not in by_model:
                by_model[model] = _random_parts(deck, site)
            shared, has_mismatch = by_model[model]
            if shared:
                process.add(device.path)
            if has_mismatch:
                mismatch.add(device.path)
    parameters = frozenset(name for shared, _ in by_model.values() for name in shared)
    return PdkStatistics(kit.name, deck, frozenset(process), frozenset(mismatch), parameters)


def _kit_device(kit: _Kit, deck: Deck, site: Site | None) -> Site | None:
    """The PDK's device that this is, or is a part of."""
    while site and not re.fullmatch(kit.devices, site.device.model or ""):
        site = deck.sites.get(site.device.parent)
    return site


def _random_parts(deck: Deck, site: Site) -> tuple[set[str], bool]:
    """The process parameters that a device reads, and whether it has draws of its own."""
    walker = Walker(deck.subcircuits, option_scale(deck.options), deck.device_kinds, Usage())
    walker.include(site.element, site.place)
    read = {name: deck.top.definitions[name].expression for name in walker.usage.names}
    shared = {name for name, text in read.items() if _PROCESS_DRAW.search(text) and name[-1] != "("}
    texts = [text for name, text in read.items() if name not in shared]
    texts += (model.card.text for model in walker.usage.models)
    if site.inside:
        own = site.inside.scope.block
        for block in (own, *reachable(own, deck.subcircuits)):
            texts += (each.expression for each in (*block.defaults.values(), *block.definitions.values()))
            texts += (element.text for element in block.elements)
    return shared, any(map(_RANDOM.search, texts))
