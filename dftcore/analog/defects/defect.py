"""One defect, and the change that it makes to a deck."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import PASSIVES, Device
from dftcore.analog.deck.editor import Change, DeckEditor
from dftcore.analog.deck.elements import Element
from dftcore.errors import InputError, suggest

KINDS = ("short", "open", "stuck_on", "stuck_open", "bridge", "pinhole", "parametric", "mutant", "saboteur")
OTHER_END = {"p": "n", "n": "p", "d": "s", "s": "d"}
# A floating gate hangs by 1 TΩ from the midpoint of two 500 GΩ resistors between drain and source.
_GATE_LEAK, _GATE_DIVIDER = 1e12, 500e9


@dataclass(frozen=True)
class Defect:
    id: str
    kind: str
    device: str = ""
    terminals: tuple[str, ...] = ()
    """The two that are shorted, or those that are cut."""
    nets: tuple[str, ...] = ()
    """Those of a bridge."""
    resistance: float = 0.0
    capacitance: float = 0.0
    """Across an open."""
    position: float | None = None
    """Where the device is split, as the share of the part at its first terminal."""
    changes: tuple[tuple[str, Change], ...] = ()
    lines: tuple[str, ...] = ()
    """Elements to insert. `<p>` is the net at a terminal, `<p.inner>` the device's side of a cut, and
    `<mid>` the point of a split, whose parts are left apart if `<mid.a>` or `<mid.b>` is used."""
    weight: float = 1.0
    floating: bool = False
    """An open gate that follows drain and source, and not its own net."""
    length: str | None = None
    """The parameter that a split shares out."""
    parallel: tuple[str, ...] = ()
    """Identical devices that are merged with this one."""
    flipped: tuple[bool, ...] = ()
    """For each of `parallel`, whether it lies the other way round. If empty, their nets tell."""

    @property
    def instance(self) -> str:
        """The subcircuit instance that it lies in; empty for the top level."""
        paths = [self.device] if self.device else [*self.nets, *(target for target, _ in self.changes)]
        return max((path.partition(":")[0].rpartition(".")[0] for path in paths), key=len, default="")

    def under(self, instance: str) -> Defect:
        """The same defect, after its deck has become the inside of `instance`."""

        def moved(path: str) -> str:
            return f"{instance.lower()}.{path}" if path and path[0] != ":" else path

        return replace(
            self,
            id=moved(self.id),
            device=moved(self.device),
            nets=tuple(map(moved, self.nets)),
            changes=tuple((moved(target), change) for target, change in self.changes),
            parallel=tuple(map(moved, self.parallel)),
        )

    def moved(self, deck: Deck, scope: Sequence[str], tested: Deck) -> Defect:
        """The same defect in `tested`, which is `deck` with switches cut in around `scope`.

        A bridge names nets, not terminals, and has to stay on the scope's side of the switches.
        """
        if not self.nets:
            return self
        inside = {
            net: tested.device(device.path).nets[terminal]
            for device in deck.in_scope(scope)
            for terminal, net in device.nets.items()
        }
        return replace(self, nets=tuple(inside.get(net, net) for net in self.nets))

    def apply(self, editor: DeckEditor[Deck]) -> None:
        if self.kind not in KINDS:
            raise InputError(f"'{self.kind}' is not a kind of defect", hint=suggest(self.kind, KINDS))
        for target, change in self.changes:
            editor.change(target, change)
        if self.kind in ("short", "stuck_on", "bridge"):
            first, second = self.shorted_nets(editor.deck)
            editor.add_between("r", first, second, repr(self.resistance))
        elif self.kind in ("open", "stuck_open"):
            self._open(editor)
        elif self.kind == "pinhole":
            device = editor.deck.device(self.device)
            middle, _ = _split(editor, device, self.position or 0.5, None, apart=False)
            editor.add_between("r", device.nets["g"], middle, repr(self.resistance))
        elif self.kind == "saboteur":
            self._sabotage(editor)

    def shorted_nets(self, deck: Deck) -> list[str]:
        if self.device and self.terminals:
            return sorted(DeckEditor(deck).net_at(self.device, terminal) for terminal in self.terminals)
        return sorted(map(deck.net, self.nets))

    def _open(self, editor: DeckEditor[Deck]) -> None:
        outer, inner = editor.cut(self.device, self.terminals[0])
        nets = editor.deck.device(self.device).nets
        flipped = self.flipped or [editor.deck.device(twin).nets != nets for twin in self.parallel]
        terminal = self.terminals[0]
        for twin, is_flipped in zip(self.parallel, flipped, strict=True):
            editor.rewire(twin, OTHER_END.get(terminal, terminal) if is_flipped else terminal, inner)
        if self.floating:
            middle = editor.fresh("dft_float")
            editor.add_between("r", inner, middle, _GATE_LEAK)
            editor.add_between("r", nets["d"], middle, _GATE_DIVIDER)
            editor.add_between("r", nets["s"], middle, _GATE_DIVIDER)
        else:
            editor.add_between("r", outer, inner, repr(self.resistance))
        if self.capacitance:
            editor.add_between("c", outer, inner, repr(self.capacitance))

    def _sabotage(self, editor: DeckEditor[Deck]) -> None:
        places: dict[str, str] = {}
        if self.device:
            device = editor.deck.device(self.device)
            places.update(device.nets)
            for terminal in self.terminals:
                places[f"{terminal.lower()}.inner"] = editor.cut(device.path, terminal)[1]
            if self.position is not None:
                apart = any("<mid." in line.lower() for line in self.lines)
                ends = _split(editor, device, self.position, self.length, apart)
                places.update({"mid.a": ends[0], "mid.b": ends[1]} if apart else {"mid": ends[0]})

        def net(found: re.Match[str]) -> str:
            if found[1] not in places:
                raise InputError(f"'{self.id}' has no place <{found[1]}>", hint=suggest(found[1], places))
            return places[found[1]]

        for line in self.lines:
            editor.add(re.sub(r"(?<![^\s(,])<([^\s<>]+)>", net, line.lower()))


def _split(
    editor: DeckEditor[Deck], device: Device, share: float, length: str | None, apart: bool
) -> tuple[str, str]:
    """Make a device two in series. Returns their inner ends: one net, unless they are left apart."""
    path, whole = device.path, editor.element(device.path)
    first, last = ("d", "s") if device.kind == "mosfet" else (list(device.nets) * 2)[:2]
    length = length or ("l" if device.kind == "mosfet" else None)
    if length is None and device.kind not in PASSIVES:
        raise InputError(f"'{path}' cannot be split", hint="Name the parameter to share out with `length`.")
    parts: list[Element] = []
    ends: list[str] = []
    for fraction, cut_end in ((share, last), (1 - share, first)):
        editor.put(path, whole)
        if device.kind == "mosfet" and length == "l":
            editor.shorten(path, fraction)
            # There is no junction in the middle of a channel.
            for name in ("a" + cut_end, "p" + cut_end, "nr" + cut_end):
                editor.put(path, editor.element(path).with_parameter(name, None))
        elif length:
            editor.change(f"{path}:{length}", f"*{fraction!r}")
        else:
            editor.change(path, f"*{1 / fraction if device.kind == 'capacitor' else fraction!r}")
        if apart or not ends:
            ends.append(editor.cut(path, cut_end)[1])
        else:
            editor.rewire(path, cut_end, ends[0])
        parts.append(editor.element(path))
    name = editor.fresh(f"{whole.name}_dft", editor.deck.site(path).place.prefix)
    editor.put(path, parts[0], parts[1].with_word(0, name))
    return ends[0], ends[-1]


def inject(deck: Deck, defect: Defect) -> Deck:
    """The deck with the defect in it, in that one instance."""
    editor = DeckEditor(deck)
    defect.apply(editor)
    return editor.done()
