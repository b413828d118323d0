"""Verilog-A devices: the files that `.hdl`, `pre_osdi` and `osdi` name, and those that a circuit needs."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from dftcore.analog.deck.cards import Card, split_cards
from dftcore.analog.deck.elements import Element
from dftcore.analog.toolchain import osdi
from dftcore.analog.toolchain.versions import NEWER_NGSPICE, installed_build
from dftcore.errors import DftError, InputError, MissingToolError
from dftcore.files import MIB, read_text

_COMMAND = re.compile(r"(\.hdl|\.?osdi|pre_osdi)\s+(.*)", re.IGNORECASE)
_FILE_NAME = re.compile(r""""([^"]*)"|'([^']*)'|(?:;|\$\s|//).*|(\S+)""")
_MAX_LIBRARY_BYTES = 256 * MIB
# Where a PDK that ships no compiled library keeps its source, seen from the library's folder.
_SOURCE_FOLDERS = (".", "../va/*", "../../verilog-a/*")


@dataclass(frozen=True, eq=False)
class VerilogAFile:
    """A Verilog-A source or an OSDI library that a deck or a start-up file names."""

    name: str
    path: Path | None
    """None if it does not exist, which matters only if a device needs it."""
    card: Card

    @property
    def is_library(self) -> bool:
        if self.path is None:
            return False
        with self.path.open("rb") as file:
            return b"\0" in file.read(64) and self.path.suffix.lower() not in (".va", ".vams")


def names_model_files(card: Card) -> bool:
    return bool(_COMMAND.match(card.raw))


def model_files(card: Card, folder: Path) -> Iterator[VerilogAFile]:
    """Those on one line. A relative path starts at the line's own file, else at the deck's `folder`."""
    found = _COMMAND.match(card.raw)
    names = [name for groups in _FILE_NAME.findall(found[2] if found else "") if (name := "".join(groups))]
    folders = [card.path.parent if card.path else folder, folder]
    folders += [Path(more)] if (more := os.environ.get("NGSPICE_OSDI_DIR")) else []
    # HSPICE's `.hdl` may go on with a module's name.
    for name in names[:1] if card.keyword == ".hdl" else names:
        wanted = Path(os.path.expanduser(os.path.expandvars(name)))  # noqa: PTH111 (Path's raises)
        yield VerilogAFile(name, _on_disk([each / wanted for each in folders]) or osdi.kept(name), card)


def startup_model_files(startup: Path, folder: Path) -> tuple[VerilogAFile, ...]:
    """Those that the `osdi` lines of a start-up file name."""
    cards = split_cards(read_text(startup, MIB), startup) if startup.is_file() else ()
    return tuple(file for card in cards if names_model_files(card) for file in model_files(card, folder))


def _on_disk(places: list[Path]) -> Path | None:
    sources = (
        source
        for place in places
        for pattern in _SOURCE_FOLDERS
        for source in _sources_of(Path(os.path.normpath(place.absolute())), pattern)
    )
    try:
        found = next(filter(Path.is_file, places), None) or next(filter(Path.is_file, sources), None)
    except (OSError, ValueError):
        return None
    return found and found.resolve()


def _sources_of(library: Path, pattern: str) -> list[Path]:
    root = Path(os.path.normpath(library.parent / pattern.removesuffix("*")))
    folders = sorted(root.glob("*")) if pattern.endswith("*") else [root]
    return [folder / f"{library.stem}.va" for folder in folders]


def with_module_instances(cards: list[Card], files: Iterable[VerilogAFile]) -> list[Card]:
    """HSPICE calls a `.hdl` module like a subcircuit. ngspice wants an N element and a model."""
    sources = [
        file.path for file in files if file.card.keyword == ".hdl" and file.path and not file.is_library
    ]
    modules = {name for path in sources for name in osdi.modules_in(read_text(path))}
    if not modules:
        return cards
    heads = [(card.keyword, *re.split(r"[ (]+", card.text)[1:3]) for card in cards if card.keyword]
    models = {head[1] for head in heads if head[0] == ".model" and head[2:] and head[2] in modules}
    subcircuits = {head[1] for head in heads if head[0] == ".subckt" and head[1:]}
    callable_names = (modules | models) - subcircuits
    return [part for card in cards for part in _as_n_element(card, callable_names, models)]


def _as_n_element(card: Card, names: set[str], models: set[str]) -> list[Card]:
    if card.raw[0] not in "xX" or not names.intersection(card.text.split()):
        return [card]
    element = Element.of(card)
    *nodes, called = element.positional or ("",)
    if called not in names:
        return [card]
    if called in models:
        return [card.reworded(f"n{element.text}")]
    model = f"dft_{element.name}_{card.line}"
    values = {name: f"{name}={value}" for name, value in element.parameters.items()}
    multiplier = values.pop("m", "")
    return [
        card.reworded(" ".join([".model", model, called, *values.values()])),
        card.reworded(" ".join([f"n{element.name}", *nodes, model, multiplier])),
    ]


@dataclass(frozen=True)
class NativeCode:
    """What ngspice has to load for a circuit."""

    libraries: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    lack: DftError | None = None
    """Why it cannot be simulated here. Its defects can be listed all the same."""


@functools.lru_cache(maxsize=64)
def native_code(files: tuple[VerilogAFile, ...], needs: tuple[tuple[str, str, Card], ...]) -> NativeCode:
    """`needs` holds each module, with the name and the card of a device that uses it."""
    try:
        return _native_code(files, {module: (name, card) for module, name, card in needs})
    except DftError as error:
        return NativeCode(lack=error)


def _native_code(files: tuple[VerilogAFile, ...], needs: dict[str, tuple[str, Card]]) -> NativeCode:
    build = installed_build()
    if build and not build.has_osdi:
        module, (name, card) = next(iter(needs.items()))
        cause = f"{name} is a Verilog-A device ({module}) and needs OSDI, which ngspice {build.version} lacks"
        raise MissingToolError(cause, card.path, card.line, f"To get it, {NEWER_NGSPICE}.")
    libraries, notes, troubles = [], [], []
    # As in ngspice, the first library that has a module gives it.
    for module in sorted(needs.keys() & set(build.devices if build else ())):
        notes.append(f"the model {module} is native code that ngspice's own start-up script loads")
        del needs[module]
    for file in files:
        if not needs or file.path is None:
            continue
        try:
            library, modules = _library_for(file, file.path, set(needs))
        except DftError as error:
            troubles.append(error)
            continue
        if library:
            libraries.append(library)
            how = "is loaded" if file.is_library else "is compiled by OpenVAF and loaded"
            notes.append(f"{file.path} {how} as native code, for {', '.join(sorted(modules))}")
            needs = {module: user for module, user in needs.items() if module not in modules}
    if needs:
        raise troubles[0] if troubles else _not_given(files, needs)
    return NativeCode(tuple(libraries), tuple(notes))


def _library_for(file: VerilogAFile, path: Path, wanted: set[str]) -> tuple[Path | None, set[str]]:
    """The file as a library if it has any of the wanted modules, and which these are."""
    if not file.is_library:
        text = osdi.expanded(path)
        modules = wanted & osdi.modules_in(text)
        return osdi.compiled(path, text) if modules else None, modules
    if path.stat().st_size > _MAX_LIBRARY_BYTES:
        raise file.card.error(f"{path.name} is too large for an OSDI library")
    # Its names are read from its bytes, because to open a library is to run it.
    content = path.read_bytes()
    modules = {module for module in wanted if f"\0{module}\0".encode() in content.lower()}
    return osdi.keep(content) if modules else None, modules


def _not_given(files: tuple[VerilogAFile, ...], needs: dict[str, tuple[str, Card]]) -> InputError:
    module, (name, card) = next(iter(needs.items()))
    hint = 'Name its source with `.hdl "FILE.va"`, or its library with `pre_osdi FILE.osdi`.'
    if absent := [file.name for file in files if file.path is None]:
        hint = f"These are named, but do not exist: {', '.join(dict.fromkeys(absent))}. {hint}"
    return card.error(f"{name} needs the Verilog-A module '{module}', and no OSDI file gives it", hint)
