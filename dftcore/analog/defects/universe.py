"""The list of a deck's defects."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import PASSIVES, TRANSISTORS, Device
from dftcore.analog.deck.elaborated import matches
from dftcore.analog.defects.defect import OTHER_END, Defect
from dftcore.analog.defects.extraction import COUPLING, ExtractedWiring, find_wiring
from dftcore.analog.defects.geometry import outline
from dftcore.analog.defects.library import library_defects
from dftcore.analog.defects.lists import read_list
from dftcore.analog.defects.settings import DefectSettings, DefectsTable
from dftcore.analog.defects.terminals import ParallelDevices, open_defects, short_defect, weight
from dftcore.analog.defects.weights import coupled_bridge
from dftcore.errors import InputError, suggest

MAX_BRIDGES = 1_000_000
# Of a Verilog-A module that we do not know, every terminal counts.
_MAIN_TERMINALS = {"mosfet": 3, "jfet": 3, "bjt": 3, "diode": 2, "verilog_a": 0, **dict.fromkeys(PASSIVES, 2)}
_CHANNEL = {"mosfet": ("d", "s"), "jfet": ("d", "s"), "bjt": ("c", "e")}


@dataclass(frozen=True)
class Excluded:
    defect: Defect
    reason: str


@dataclass(frozen=True)
class DefectList:
    defects: tuple[Defect, ...]
    excluded: tuple[Excluded, ...] = ()
    """Left out of every count, each for a stated reason."""
    notes: tuple[str, ...] = ()
    """What was decided about an extracted netlist."""

    def named(self, name: str) -> Defect:
        for defect in (*self.defects, *(each.defect for each in self.excluded)):
            if defect.id.lower() == name.lower():
                return defect
        raise InputError(f"there is no defect '{name}'", hint=suggest(name, (d.id for d in self.defects)))


def _groups(
    deck: Deck, devices: Sequence[Device], wiring: ExtractedWiring, merge: bool
) -> list[ParallelDevices]:
    groups: dict[object, list[Device]] = {}
    for device in devices:
        key: object = device.path
        # Inductors may be coupled by name.
        if merge and device.kind != "inductor" and device.path not in wiring.reasons:
            nets = wiring.nets(device)
            rest: object = deck.site(device.path).element.words[len(nets) + 1 :]
            is_symmetric = device.kind in ("resistor", "capacitor")
            if device.kind == "mosfet" and device.parent in wiring.cells:
                # An extractor writes each finger, with junctions of its own and either end as the drain.
                rest, is_symmetric = (device.model, device.width, device.length, device.multiplier), True
            turned = [nets[OTHER_END.get(each, each)] for each in nets] if is_symmetric else [*nets.values()]
            key = (device.parent, device.kind, *min([*nets.values()], turned), rest)
        groups.setdefault(key, []).append(device)
    return [
        ParallelDevices(
            first,
            outline(deck, first),
            tuple(other.path for other in others),
            tuple(wiring.nets(other) != wiring.nets(first) for other in others),
        )
        for first, *others in groups.values()
    ]


def _shorts(
    group: ParallelDevices, nets_at: Mapping[str, str], terminals: Sequence[str], settings: DefectSettings
) -> Iterable[Defect]:
    """One for each pair of nets: a diode-connected transistor has one, with the weight of two."""
    shorts: dict[frozenset[str], Defect] = {}
    for pair in combinations(terminals, 2):
        nets, short = frozenset(nets_at[each] for each in pair), short_defect(group, pair, settings)
        if nets in shorts and settings.weights != "uniform":
            shorts[nets] = replace(shorts[nets], weight=shorts[nets].weight + short.weight)
        elif len(nets) == 2:
            shorts.setdefault(nets, short)
    return shorts.values()


def _device_defects(
    group: ParallelDevices, wiring: ExtractedWiring, settings: DefectSettings
) -> Iterator[Defect]:
    device, kinds = group.device, settings.kinds
    nets = device.nets if device.path in wiring.reasons else wiring.nets(device)
    path, count = device.path, _MAIN_TERMINALS[device.kind] or len(device.nets)
    has_bulk = settings.bulk and device.kind != "diode" and (len(device.nets) == 4 or count == 2)
    terminals = list(device.nets)[: count + has_bulk]
    if "short" in kinds:
        yield from _shorts(group, nets, terminals, settings)
    if "open" in kinds:
        for terminal in terminals:
            # Either end of a two-terminal element gives the same circuit.
            if count != 2 or terminal != terminals[1]:
                yield from open_defects(group, terminal, settings)
    if device.kind in TRANSISTORS:
        channel = _CHANNEL[device.kind]
        if "stuck_on" in kinds and nets[channel[0]] != nets[channel[1]]:
            short = short_defect(group, channel, settings)
            yield replace(short, id=f"{path}:stuck_on", kind="stuck_on", resistance=settings.stuck_on)
        if "stuck_open" in kinds:
            yield replace(
                open_defects(group, channel[0], settings)[0], id=f"{path}:stuck_open", kind="stuck_open"
            )
    if "pinhole" in kinds and device.kind == "mosfet":
        share = weight("pinhole", group, (), settings, len(settings.pinhole_positions))
        for at in settings.pinhole_positions:
            yield Defect(
                f"{path}:pinhole:{at:g}",
                "pinhole",
                path,
                resistance=settings.pinhole,
                position=at,
                weight=share,
            )
    if "parametric" in kinds:
        for shift in settings.shifts:
            changes = tuple((each, f"*{1 + shift!r}") for each in (path, *group.parallel))
            yield Defect(f"{path}:parametric:{shift * 100:+g}%", "parametric", path, changes=changes)


def _is_parasitic(device: Device, settings: DefectSettings) -> bool:
    if any(matches(device.path, pattern) for pattern in settings.keep):
        return False
    bound = {"capacitor": settings.parasitic_capacitance, "resistor": settings.parasitic_resistance}
    return device.value is not None and abs(device.value) < bound.get(device.kind, 0)


def _bridges(
    deck: Deck, devices: Sequence[Device], wiring: ExtractedWiring, settings: DefectSettings
) -> Iterator[Defect]:
    weights: Counter[tuple[str, ...]] = Counter()
    if settings.bridges == "all":
        nets = sorted({net for device in devices for net in wiring.nets(device).values()})
        if len(nets) ** 2 // 2 > MAX_BRIDGES:
            hint = 'Narrow the scope, list the pairs, or set bridges = "coupled".'
            raise InputError(f"{len(nets)} nets have more than {MAX_BRIDGES:,} bridges", hint=hint)
        weights.update(combinations(nets, 2))
    elif settings.bridges == "coupled":
        couplings = [
            device
            for device in devices
            if device.kind == "capacitor"
            and (_is_parasitic(device, settings) or wiring.reasons.get(device.path) == COUPLING)
        ]
        if not couplings:
            raise InputError("no capacitor counts as coupling", hint="Raise parasitic_capacitance.")
        for device in couplings:
            # Longer and closer neighbours couple more, and bridge more often.
            farads = abs(device.value or 0)
            share = coupled_bridge(farads) if settings.weights == "area" else farads * 1e15
            weights[tuple(sorted(list(wiring.nets(device).values())[:2]))] += share  # type: ignore[assignment]
    else:
        weights.update({tuple(sorted(map(deck.net, pair))) for pair in settings.bridges})
    for pair, likelihood in sorted(weights.items()):
        if pair[0] != pair[1]:
            share = 1.0 if settings.weights == "uniform" else float(likelihood)
            yield Defect(
                f"bridge:{pair[0]}~{pair[1]}", "bridge", nets=pair, resistance=settings.bridge, weight=share
            )


def list_defects(deck: Deck, settings: DefectSettings | None = None, scope: Sequence[str] = ()) -> DefectList:
    """The defects of the devices in `scope`, before collapsing."""
    settings = settings or DefectsTable()
    devices = [device for device in deck.in_scope(scope) if device.kind in _MAIN_TERMINALS]
    if settings.only:
        chosen = {device.path for device in deck.in_scope(settings.only)}
        devices = [device for device in devices if device.path in chosen]
    wiring = find_wiring(deck, settings, scope)
    groups = _groups(deck, devices, wiring, settings.merge_parallel)
    reasons: dict[str, str] = {}
    if settings.lists:
        rows = [row for path in settings.lists for row in read_list(path, deck, groups, settings)]
        found = [defect for defect, _ in rows]
        reasons = {defect.id: reason for defect, reason in rows if reason}
    else:
        found = [defect for group in groups for defect in _device_defects(group, wiring, settings)]
        reasons = {each.id: wiring.reasons[each.device] for each in found if each.device in wiring.reasons}
        found += _bridges(deck, devices, wiring, settings) if "bridge" in settings.kinds else []
    found += library_defects(deck, settings, scope)
    if repeated := [name for name, count in Counter(defect.id for defect in found).items() if count > 1]:
        raise InputError(f"the defect '{repeated[0]}' is listed twice", hint="Remove or rename one.")
    parasitic = {device.path for device in devices if _is_parasitic(device, settings)}
    reasons |= {defect.id: "parasitic" for defect in found if defect.device in parasitic}
    for rule in settings.exclude:
        hits = [d.id for d in found if matches(d.id.lower(), rule.match) or matches(d.device, rule.match)]
        if not hits:
            hint = suggest(rule.match, (defect.id for defect in found))
            raise InputError(f"the exclusion '{rule.match}' matches no defect", hint=hint)
        reasons = dict.fromkeys(hits, rule.reason) | reasons
    return DefectList(
        tuple(defect for defect in found if defect.id not in reasons),
        tuple(Excluded(defect, reasons[defect.id]) for defect in found if defect.id in reasons),
        () if settings.lists else wiring.notes,
    )
