"""What an element is: its kind, its terminals and its size."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase

from dftcore.analog.deck.blocks import Subcircuit
from dftcore.analog.deck.elements import Element
from dftcore.analog.deck.parameters import Scope
from dftcore.errors import suggest

TERMINALS = {
    "resistor": "p n b",
    "capacitor": "p n b",
    "inductor": "p n b",
    "diode": "a k",
    "mosfet": "d g s b",
    "jfet": "d g s",
    "bjt": "c b e s",
    "vsource": "p n",
    "isource": "p n",
    "behavioural": "p n",
    "cccs": "p n",
    "ccvs": "p n",
    "vcvs": "p n cp cn",
    "vccs": "p n cp cn",
    "switch": "p n cp cn",
    "verilog_a": "",
    "other": "",
}
PASSIVES = ("resistor", "capacitor", "inductor")
TRANSISTORS = ("mosfet", "jfet", "bjt")

# Per first letter: the kind, the fewest nodes, and whether a model's name ends them.
_LETTERS = {
    "r": ("resistor", 2, False),
    "c": ("capacitor", 2, False),
    "l": ("inductor", 2, False),
    "v": ("vsource", 2, False),
    "i": ("isource", 2, False),
    "b": ("behavioural", 2, False),
    "e": ("vcvs", 4, False),
    "g": ("vccs", 4, False),
    "f": ("cccs", 2, False),
    "h": ("ccvs", 2, False),
    "d": ("diode", 2, True),
    "m": ("mosfet", 3, True),
    "q": ("bjt", 3, True),
    "j": ("jfet", 3, True),
    "z": ("jfet", 3, True),
    "s": ("switch", 4, True),
    "w": ("switch", 2, False),
    "t": ("other", 4, False),
    "k": ("other", 0, False),
    "n": ("verilog_a", 1, True),
    **dict.fromkeys("aopuy", ("other", 1, True)),
}
# The standard compact models in Verilog-A, by the start of their names, with the fewest nodes.
_MODULES = (
    (r"psp|bsim|ekv|hisim|l_?utsoi|asmhemt|mvsg", "mosfet", 3),
    (r"vbic|hicum|hic[02]|bjtd?50|mextram", "bjt", 3),
    (r"diode|juncap", "diode", 2),
    (r"r2_(?:et_)?cmc", "resistor", 2),
)
_FORMULA = re.compile(r"(?:poly|value|table|laplace|freq|vol|cur|nonlin|pwl)\b|[{']")

_PDK_NAMES = (
    (r"sky130_fd_pr__\w*[np]fet_\w+|[np](?:fet|mos)_\d+[vp]\d\w*", "mosfet"),
    (r"sky130_fd_pr__\w*(?:npn|pnp)_\w+|v?(?:npn|pnp)_\d+p?\d*x\d\w*", "bjt"),
    (r"sky130_fd_pr__res_\w+|[np](?:plus|polyf)_[us]\w*|nwell|rm[1-4]|tm\d+k", "resistor"),
    (r"sky130_fd_pr__cap_\w+|cap_(?:mim|[np]mos)_\d\w+|mim_\dp\dff", "capacitor"),
    (r"sky130_fd_pr__diode_\w+", "diode"),
    (r"sky130_fd_pr__ind_\w+", "inductor"),
    (r"sg13_[lh]v_(?:rf_)?[np]mos", "mosfet"),
    (r"npn13g2[lv]?(?:_5t)?|pnpmpa", "bjt"),
    (r"rsil|rhigh|rppd", "resistor"),
    (r"cap_(?:rf)?cmim", "capacitor"),
    (r"dp?antenna|schottky_nbl1", "diode"),
    (r"sg13_hv_svaricap", "verilog_a"),
)


@dataclass(frozen=True)
class Device:
    """One element of the flattened circuit. A PDK's device subcircuit is one device."""

    path: str
    kind: str
    nets: Mapping[str, str]
    """The flat net at each terminal."""
    value: float | None = None
    """Ohms, farads, henries, a gain or a DC level, per multiple; None if it is not a constant."""
    width: float | None = None
    length: float | None = None
    """In metres, like the width."""
    multiplier: float = 1.0
    """Its `m` times those of the instances around it."""
    model: str | None = None
    polarity: int = 1
    """-1 for PMOS, PNP and p-channel devices."""
    control: str | None = None
    """The source whose current controls it."""
    senses: tuple[str, ...] = ()
    """The nets that its formula reads."""

    @property
    def parent(self) -> str:
        """The path of the instance that holds it; empty at the top level."""
        return self.path.rpartition(".")[0]


def terminal_names(kind: str, count: int) -> list[str]:
    names = TERMINALS[kind].split()
    return [*names[:count], *(str(number) for number in range(len(names) + 1, count + 1))]


def classify(element: Element, scope: Scope) -> tuple[str, int, str | None]:
    """The kind of an element other than `X`, the number of its nodes, and its model."""
    kind, count, has_model = _LETTERS[element.letter]
    words = element.positional
    if element.letter in "eg" and (len(words) < 4 or _FORMULA.match(words[2])):
        kind, count = "behavioural", 2
    if len(words) < count + has_model:
        needs = f"{count} nodes and a model" if has_model else f"{count} nodes"
        hint = f"It needs {needs}. If the line is a comment, start it with *."
        raise element.card.error(f"the element '{element.name[:40]}' is incomplete", hint)
    if not has_model:
        extra = words[count:] if element.letter in "rclw" else ()
        return kind, count, next((word for word in extra if scope.models(word)), None)
    places = [index for index in range(count, len(words)) if scope.models(words[index])]
    if not places:
        named = [word for word in words[count:] if re.search("[a-z]", word) and word not in ("off", "on")]
        wanted = (named or words)[-1]
        known = (name for outer in scope.outwards() for name in outer.block.models)
        raise element.card.error(
            f"the model '{wanted}' of {element.name} is not defined", suggest(wanted, known)
        )
    count, model = places[-1], words[places[-1]]
    if kind == "verilog_a":
        module = scope.models(model)[0].type
        kind = next(
            (each for start, each, least in _MODULES if re.match(start, module) and count >= least), kind
        )
    return kind, count, model


def device_kind(block: Subcircuit, declared: Mapping[str, str]) -> str | None:
    """The kind of single device that a subcircuit stands for, if any."""
    for pattern, kind in declared.items():
        if fnmatchcase(block.name, pattern.lower()):
            return kind
    if len(block.ports) < 2:
        return None
    for pattern, kind in _PDK_NAMES:
        if re.fullmatch(rf"(?:{pattern})", block.name) and (kind not in TRANSISTORS or len(block.ports) > 2):
            return kind
    # Other PDKs wrap a transistor and its parasitics the same way, with the same port names.
    letters = [element.letter for element in block.elements if element.letter in "mnqx"]
    if letters in (["m"], ["n"]) and block.ports[:4] == ("d", "g", "s", "b"):
        return "mosfet"
    return "bjt" if letters in (["q"], ["n"]) and block.ports[:3] == ("c", "b", "e") else None


def value_place(element: Element, scope: Scope) -> int | str | None:
    """Where an element's value stands: a word's index or a parameter's name."""
    words, letter = element.positional, element.letter
    if letter in "rcl":
        if letter in element.parameters:
            return letter
        return next((i + 1 for i in range(2, len(words)) if not scope.models(words[i])), None)
    if letter in "vi":
        if "dc" in element.parameters:
            return "dc"
        if "dc" in element.words[3:-1]:
            return element.words.index("dc", 3) + 1
        return 3 if len(words) > 2 and scope.value(words[2].removeprefix("dc")) is not None else None
    count = {"e": 5, "g": 5, "f": 4, "h": 4}.get(letter)
    return count if len(words) == count and not _FORMULA.match(words[2]) else None


def value_text(element: Element, scope: Scope) -> str | None:
    place = value_place(element, scope)
    if place is None:
        return None
    text = element.parameters[place] if isinstance(place, str) else element.words[place]
    return re.sub(r"^dc(?=[({'])", "", text)
