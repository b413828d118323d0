"""Defects that give the same circuit, as far as any test can tell."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Sequence

from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import PASSIVES
from dftcore.analog.defects.defect import Defect

Pin = tuple[str, str]


def _series_branches(deck: Deck, watched: Collection[str]) -> dict[Pin, Pin]:
    """For each pin, one pin that stands for its whole branch: the same current flows through all of them."""
    leader: dict[Pin, Pin] = {}

    def find(pin: Pin) -> Pin:
        while (above := leader.setdefault(pin, pin)) != pin:
            leader[pin], pin = leader[above], leader[above]
        return pin

    pins: dict[str, list[Pin]] = defaultdict(list)
    seen = {*watched, "0", *(net for device in deck.devices for net in device.senses)}
    for place in (deck.top_place, *(site.inside for site in deck.sites.values() if site.inside)):
        starts = (item.text for item in place.scope.block.items if item.text.startswith((".ic", ".nodeset")))
        seen.update(place.net(node) for text in starts for node in re.findall(r"v\(([^()]+)\)", text))
    for device in deck.devices:
        site = deck.site(device.path)
        for terminal, net in device.nets.items():
            pins[net].append((device.path, terminal))
        is_plain = device.kind in PASSIVES and device.value and not site.inside and not device.model
        if is_plain and len(device.nets) == 2:
            leader[find((device.path, "p"))] = find((device.path, "n"))
    for net, joined in pins.items():
        if len(joined) == 2 and net not in seen:
            leader[find(joined[0])] = find(joined[1])
    return {pin: find(pin) for pin in list(leader)}


def representatives(deck: Deck, defects: Sequence[Defect], watched: Collection[str] = ()) -> list[int]:
    """For each defect, the index of the first equivalent one. `watched` are the nets that tests read.

    Resistors between the same two nets are equivalent, and so are opens in one series branch.
    """
    branches = _series_branches(deck, watched)
    first: dict[object, int] = {}
    found = []
    for index, defect in enumerate(defects):
        key: object = index
        if defect.changes:
            pass
        elif defect.kind in ("short", "stuck_on", "bridge"):
            key = (*defect.shorted_nets(deck), defect.resistance)
        elif defect.kind in ("open", "stuck_open"):
            pin = (defect.device, defect.terminals[0])
            place = pin if defect.floating or defect.parallel else branches.get(pin, pin)
            key = (place, defect.floating, defect.parallel, defect.resistance, defect.capacitance)
        found.append(first.setdefault(key, index))
    return found
