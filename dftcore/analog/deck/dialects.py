"""The habits of other simulators: the options that carry over, and the compatibility mode."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from dftcore.analog.deck.blocks import ModelCard, Subcircuit
from dftcore.analog.deck.cards import Card, names_in, split_words
from dftcore.analog.deck.elements import Element
from dftcore.analog.expressions import parse_number
from dftcore.analog.toolchain.versions import Habit, has_habit
from dftcore.errors import InputError, suggest
from dftcore.wording import first_few

# Only these reach ngspice: they change the circuit or the solver. The rest print, save or set variables.
OPTIONS = frozenset(
    """abstol absdv autopartial badmos3 bypass chgtol convabsstep convlimit convstep cshunt defad defas defl
    defm defw epsmin gmin gminfactor gminsteps gshunt indverbosity itl1 itl2 itl3 itl4 itl5 itl6 keepopinfo
    klu maxevtiter maxopalter maxord method minbreak nodedamping noopac noopalter noopiter oldlimit pivrel
    pivtol ramptime reldv reltol rseries rshunt scale sparse srcsteps temp tnom trtol trytocompact vntol
    wnflag xmu""".split()  # noqa: SIM905
)
MATRIX_SOLVERS = ("klu", "sparse")
"""Options that change only how fast an answer comes."""
_MODES = re.compile(r"(?:hs|ps|lt|ki|ll|a|spe|eg|s3|xs)+")
_PSPICE = re.compile(
    r"\b(?:lpnp|vswitch|iswitch|ako:|t_abs=|t_measured=|t_rel_global=)|\$[ngd]_"
    r"|(?<![\w.])(?:if|pwrs|stp|limit(?=\([^(),]*(?:\([^()]*\)[^(),]*)*,[^()]*,))\s?\("
)
_LTSPICE = re.compile(r"\b(?:uplim|dnlim)\(|^\.model \S+ d\b.*\b(?:ron|roff|vfwd|vrev)=", re.MULTILINE)
# `limit` is also the type of an XSPICE model, whose bracket opens with an assignment.
_RANDOM = re.compile(r"(?<![\w.])(?<!\.func )(?:a?(?:gauss|unif)|limit) ?\((?! ?\w+=[^=])")
_BRACKET_OR_COMMA = re.compile(r"[(),\n]")
_GROUND_TIE = re.compile(r"^[vrl](?!dft_)\S* (?:gnd! (?:0|gnd)|(?:0|gnd) gnd!) ", re.MULTILINE)
_CODED_VALUE = re.compile(r"\S+ \S+ \S+ (?:([\d.]+x)|\d+(?:meg|[rkmunpf])\d+[a-z]*)(?!\S)")
_GND = re.compile(r"(?<=[ (,])gnd(?![^\s),])")
_LANGUAGE = re.compile(r"simulator\s+lang\s*=\s*(\w+)", re.IGNORECASE)
_READS_FILES = ("filesource", "d_source", "d_state", "d_process", "d_cosim", "table2d", "table3d", "xfer")


def read_options(card: Card) -> dict[str, str]:
    """ngspice takes the first of two values on one card."""
    options: dict[str, str] = {}
    for word in split_words(card.text.replace(",", " "))[1:]:
        name, _, value = word.partition("=")
        if name in OPTIONS:
            # LTspice's and HSPICE's spellings.
            options.setdefault(name, {"modtrap": "trap", "bdf": "gear"}.get(value, value))
    return options


def option_text(name: str, value: float | str, path: Path | None = None) -> str:
    """An option's value as ngspice takes it; empty for a flag."""
    if name not in OPTIONS:
        raise InputError(f"'{name}' is not a solver option", path, hint=suggest(name, OPTIONS))
    text = value.lower() if isinstance(value, str) else f"{value:.15g}"
    if name == "method" and text not in ("gear", "trap", "trapezoidal"):
        raise InputError(f"'{value}' is not an integration method", path, hint="Use gear or trap.")
    if name != "method" and text and parse_number(text) is None:
        raise InputError(f"the option {name} must be a number or a defined parameter, not '{value}'", path)
    return text


def merged_options(old: Mapping[str, str], new: Mapping[str, float | str | bool]) -> dict[str, str]:
    """True sets a flag, and False removes an option."""
    merged = dict(old)
    for name, value in new.items():
        merged[name.lower()] = option_text(name.lower(), "" if value is True else value or 0)
        if value is False:
            del merged[name.lower()]
    return merged


def check_mode(mode: str) -> str:
    """`ngbehavior` for a rendered deck. It is one file, so the mode must apply to all of it."""
    mode = mode.lower()
    if not _MODES.fullmatch(mode):
        raise InputError(f"'{mode}' is not a compatibility mode", hint="Use hs, ps, lt, ki, or ltps.")
    return mode if "a" in mode else mode + "a"


def is_mode(text: str) -> bool:
    return bool(_MODES.fullmatch(text))


def evident_mode(netlist: str) -> str | None:
    """The mode that a netlist cannot do without."""
    own_functions = set(re.findall(r"^\.func (\w+\()", netlist, re.MULTILINE))
    lines = netlist.split("\n")
    # A foundry's long cards hold none of these marks, and would take most of the time.
    text = "\n".join(line for line in lines if len(line) < 3000 or not line.startswith(".model"))
    if _LTSPICE.search(text):
        return "ltpsa"
    # PSpice has these parameters built in.
    built_in = {name for braced in re.findall(r"\{[^}]*", text) for name in names_in(braced)}
    built_in &= {name for name in ("temp", "vt", "gmin") if f" {name}=" not in text}
    is_pspice = built_in or any(found[0] not in own_functions for found in _PSPICE.finditer(text))
    return "psa" if is_pspice else None


def at_their_means(netlist: str) -> str:
    """Without random functions, which ngspice would draw anew for every defect."""
    if not any(name in netlist for name in ("gauss", "unif", "limit")):
        return netlist
    for found in reversed(list(_RANDOM.finditer(netlist))):
        depth, commas = 0, []
        for mark in _BRACKET_OR_COMMA.finditer(netlist, found.end()):
            depth += (mark[0] == "(") - (mark[0] == ")")
            if mark[0] == "," and depth == 0:
                commas.append(mark.start())
            # With three arguments, `limit` is PSpice's clamp.
            if depth < 0 and commas and (len(commas) == 1 or not found[0].startswith("limit")):
                mean = netlist[found.end() - 1 : commas[0]]
                netlist = netlist[: found.start()] + mean + netlist[mark.start() :]
            if depth < 0 or mark[0] == "\n":
                break
    return netlist


def _written_multiplier(element: Element) -> str:
    """Its `m` in the deck's own text, which a defect or a sample leaves as it is."""
    return next((word[2:] for word in split_words(element.card.text) if word.startswith("m=")), "")


def _has_own_m(element: Element) -> bool:
    return parse_number(element.parameters.get("m", "1")) != 1


def without_own_m(block: Subcircuit) -> Subcircuit:
    """The same subcircuit if none of its elements has an `m` but 1."""
    own = set(filter(_has_own_m, block.elements))
    body = tuple(
        item.with_parameter("m", "1") if isinstance(item, Element) and item in own else item
        for item in block.items
    )
    return replace(block, body=body) if own else block


def _note_on(elements: Sequence[Element], cause: str, hint: str | None = None) -> Iterator[str]:
    """One note at the first of them, if there are any. Their names take the place of `{}` in `cause`."""
    if elements:
        names = first_few(list(dict.fromkeys(each.name for each in elements)), 5)
        yield str(elements[0].card.error(cause.format(names), hint))


def replaced_multipliers(written: Iterable[Subcircuit]) -> Iterator[str]:
    own = [each for block in written for each in filter(_has_own_m, block.elements)]
    cause = "as in ngspice, the m= of {} is replaced by that of an instance around it"
    return _note_on(own, cause, 'For their product, set the compatibility mode "hsa".')


def _may_lose_m(instance: Element, block: Subcircuit | None) -> bool:
    """ngspice can lose `m` on its way to an inner instance that has none, or refuse the deck."""
    outer = _written_multiplier(instance)
    if not outer or parse_number(outer) == 1 or block is None or "m" in {*block.defaults, *block.definitions}:
        return False
    return any(each.letter == "x" and not _written_multiplier(each) for each in block.elements)


def departures(blocks: Sequence[Subcircuit], mode: str | None) -> Iterator[str]:
    """Notes on the lines that we read as their own simulator does, where ngspice gives other values."""
    named, mode = {block.name: block for block in blocks}, mode or ""
    elements = [element for block in blocks for element in block.elements if element.card.line]
    nested = [
        each for each in elements if each.letter == "x" and _may_lose_m(each, named.get(each.positional[-1]))
    ]
    coded = [
        each
        for each in elements
        if each.letter in "rcl"
        and (found := _CODED_VALUE.match(each.card.text))
        and (found[1] or "lt" not in mode)
    ]
    yield from _note_on(nested, "m= on {} reaches the instances inside; ngspice alone may lose it on the way")
    yield from _note_on(
        coded, "the value of {} is read as in 4k7 = 4.7k and 2x = 2meg; ngspice alone reads 4k and 2"
    )


def grounded(netlist: str) -> str:
    """`gnd!` is ground in HSPICE and Cadence netlists, but to ngspice a net like any other."""
    if " gnd!" not in netlist or _GROUND_TIE.search(netlist):
        return netlist
    return f"{netlist}\n.global gnd!\nvdft_ground gnd! 0 0"


def with_plain_ground(netlist: str, mode: str | None) -> str:
    """With 0 for each `gnd` that is ground to us, where ngspice would not replace it itself.

    In PSpice mode, version 46 leaves every `gnd` in a subcircuit alone. We take it for a net of its own only
    where it is a pin, and only if that mode was asked for.
    """
    if "gnd" not in netlist or not _GND.search(netlist):
        return netlist
    if "ps" not in (mode or evident_mode(netlist) or "") or not has_habit(Habit.GND_PINS):
        return netlist
    lines, is_pin = [], False
    for line in netlist.split("\n"):
        if line.startswith((".subckt", ".ends")):
            is_pin = bool(mode and _GND.search(line))
        lines.append(line if is_pin else _GND.sub("0", line))
    return "\n".join(lines)


def without_spectre_marks(cards: Iterable[Card]) -> Iterator[Card]:
    """Spectre's files say where SPICE syntax starts, and that part is ours to read."""
    is_spice = True
    for card in cards:
        if language := _LANGUAGE.match(card.raw):
            is_spice = language[1].lower() == "spice"
        elif is_spice:
            yield card
        else:
            hint = "Use the SPICE version of this file, or write this part after `simulator lang=spice`."
            raise card.error("this line is in Spectre's own language, which ngspice cannot read", hint)


def refuse_file_access(models: Iterable[ModelCard]) -> None:
    for model in models:
        if model.type in _READS_FILES:
            cause = f"the code model {model.type} opens files or programs, which is not allowed here"
            raise model.card.error(cause, "Write its data into the deck, as a pwl source or a table.")


def without_parasitics(element: Element) -> list[Element]:
    """An element, with LTspice's `Rser`, `Lser`, `Rpar` and `Cpar` as elements of their own."""
    if element.letter not in "vcl" or len(element.positional) < 2:
        return [element]
    first, last = element.positional[:2]
    extras = []
    for name in ("rser", "lser", "rpar", "cpar"):
        if (value := element.parameters.get(name)) is None:
            continue
        element = element.with_parameter(name, None)
        if parse_number(value) == 0:
            continue
        nodes = (first, last) if name.endswith("par") else (f"{element.name}_{name}", element.words[2])
        extras.append(Element((f"{name}_{element.name}", *nodes, value), element.card))
        if name.endswith("ser"):
            element = element.with_word(2, nodes[0])
    return [element, *extras]
