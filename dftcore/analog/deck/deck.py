"""The deck: an immutable circuit with everything that it includes."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from dftcore.analog.deck import dialects
from dftcore.analog.deck.blocks import Sorter, Subcircuit
from dftcore.analog.deck.cards import Card, names_in
from dftcore.analog.deck.commands.startup import Startup, read_startup
from dftcore.analog.deck.editor import Change, DeckEditor
from dftcore.analog.deck.elaborated import ElaboratedDeck
from dftcore.analog.deck.hierarchy import GROUND
from dftcore.analog.deck.includes import Reader
from dftcore.analog.deck.parameters import Scope
from dftcore.analog.deck.render import multiplied_blocks, options_line, reachable, render_circuit
from dftcore.analog.deck.verilog_a import NativeCode, native_code, startup_model_files
from dftcore.analog.toolchain.osdi import with_libraries
from dftcore.errors import InputError
from dftcore.files import read_text

# Dot cards that are applied, that the deck's own tests deal with, or that only concern printing.
_KNOWN = re.compile(
    r"\.(?:opt\w*|global|temp|csparam|op|dc|ac|tran|noise|meas\w*|four|tf|pz|sens|disto|sp|pss|print|plot|save"
    r"|probe|width|title|backanno|(?:un)?prot(?:ect)?|endc|)"
)


class PySpiceCircuit(Protocol):
    """A circuit or subcircuit of PySpice, whose `str` is its netlist."""

    @property
    def elements(self) -> object: ...

    @property
    def subcircuits(self) -> object: ...


@dataclass(frozen=True, eq=False, repr=False)
class Deck(ElaboratedDeck):
    """A SPICE deck. Names are case-insensitive and come out in lower case; every edit gives a new deck."""

    @classmethod
    def load(cls, source: DeckSource, compatibility: str | None = None) -> Deck:
        """Read a file or a PySpice `Circuit`; a `Deck` is taken as it is."""
        if isinstance(source, Deck):
            deck = source
        elif isinstance(source, str | os.PathLike):
            path = Path(source)
            startup = read_startup(path.parent)
            deck = cls._read(_untitled(read_text(path)), path, path.parent, startup)
            if startup.path:
                loaded_first = startup_model_files(startup.path, path.parent)
                deck = replace(deck, model_files=loaded_first + deck.model_files)
            deck = deck._with_inner_m_replaced()
            if not deck.top.body and not deck.subcircuits and not deck.top.models:
                raise InputError("holds no circuit", path, hint="A deck's first line is only its title.")
        elif hasattr(source, "subcircuits") and hasattr(source, "elements"):
            deck = cls.parse(str(source))
        else:
            raise InputError(
                f"a {type(source).__name__} is not a deck", hint="Give a path or a PySpice Circuit."
            )
        return deck._in_mode(dialects.check_mode(compatibility)) if compatibility else deck

    def _with_inner_m_replaced(self) -> Deck:
        """Outside HSPICE mode, ngspice lets an instance's `m` replace those inside, in all its kind."""
        if "hs" in (self.mode or ""):
            return self
        used = reachable(self.top, self.subcircuits)
        changed = {new: old for old in used if (new := dialects.without_own_m(old)) is not old}
        if not changed:
            return self
        # Only a deck without any .if is rid of its unused subcircuits before that.
        every = list(self.subcircuits.values())
        cards = (item for block in (self.top, *every) for item in block.body if isinstance(item, Card))
        names = multiplied_blocks(self.top, every if any(card.keyword == ".if" for card in cards) else used)
        changed = {new: old for new, old in changed.items() if old.name in names}
        subcircuits = {**self.subcircuits, **{block.name: block for block in changed}}
        return replace(self, subcircuits=subcircuits, without_inner_m=changed) if changed else self

    def _in_mode(self, mode: str) -> Deck:
        if "hs" not in mode or not self.without_inner_m:
            return replace(self, mode=mode)
        written = {name: self.without_inner_m.get(block, block) for name, block in self.subcircuits.items()}
        return replace(self, mode=mode, subcircuits=written, without_inner_m={})

    @classmethod
    def parse(cls, text: str, folder: str | os.PathLike[str] = ".") -> Deck:
        """Read a deck's text. The first line is its title, unless it is a dot card."""
        text = _untitled(text.replace("\r\n", "\n").replace("\r", "\n"))
        return cls._read(text, None, Path(folder))._with_inner_m_replaced()

    @classmethod
    def _read(cls, text: str, path: Path | None, folder: Path, startup: Startup | None = None) -> Deck:
        if "\0" in text:
            raise InputError("a deck cannot hold NUL characters", path)
        startup = startup or Startup()
        reader = Reader(folder, startup.search_path)
        cards = Sorter(reader.read(text, path))
        directives, branches = _in_force(cards, startup.mode)
        options = dict(startup.options)
        global_nets: set[str] = set()
        for card in directives:
            words = card.text.split()[1:]
            if card.keyword.startswith(".opt"):
                options.update(dialects.read_options(card))
            elif card.keyword == ".global":
                global_nets.update(words)
            elif not _KNOWN.fullmatch(card.keyword):
                reader.notes.append(str(card.error(f"{card.keyword} is not supported, and is left out")))
        for card in directives:
            if card.keyword == ".temp" and (words := card.text[5:].strip("= ").split()):
                value = "".join(words) if words[0][0] in "{'" else " ".join(words)
                if not re.fullmatch(r"[-+.\de]+|[{'].*", value):
                    cause = "like ngspice, this leaves out a .temp that is not one plain number"
                    reader.notes.append(str(card.error(cause, "Write .temp 85, or .temp {name}.")))
                    continue
                if card in cards.guards:
                    value = f"if({cards.guards[card]}, {value}, {options.get('temp', 27)})"
                options["temp"] = value
        return cls(
            cards.top,
            cards.subcircuits,
            options,
            frozenset(global_nets - {GROUND, "gnd"}),
            tuple(directives),
            tuple(reader.control),
            mode=startup.mode,
            path=path,
            files=reader.files,
            notes=(*startup.notes, *reader.notes),
            startup=startup,
            libraries=tuple(reader.libraries),
            branches=branches,
            model_files=tuple(reader.model_files),
        )

    def __repr__(self) -> str:
        return f"<Deck {self.path or 'from text'}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Deck, tuple(getattr(self, name) for name in self.__dataclass_fields__)

    def definitions(self) -> Deck:
        """The models, subcircuits, parameters and options, without the top level's elements."""
        return replace(self, top=replace(self.top, body=()), directives=(), control=(), branches={})

    def with_lines(self, lines: str | Sequence[object] | PySpiceCircuit | Deck) -> Deck:
        """Add text without a title, a list of lines, a PySpice circuit or subcircuit, or another deck."""
        if not isinstance(lines, Deck):
            text = "\n".join(map(str, lines)) if isinstance(lines, list | tuple) else str(lines)
            searching = Startup(self.startup.path, variables=self.startup.variables)
            lines = self._read(text, None, self.path.parent if self.path else Path(), searching)
        ours, theirs = self.top, lines.top
        for name in self.subcircuits.keys() & lines.subcircuits.keys():
            if _texts(self.subcircuits[name]) != _texts(lines.subcircuits[name]):
                raise lines.subcircuits[name].card.error(f"the subcircuit '{name}' is already defined")
        for name in ours.models.keys() & theirs.models.keys():
            if ours.models[name][0].card.text != theirs.models[name][0].card.text:
                raise theirs.models[name][0].card.error(f"the model '{name}' is already defined")
        top = replace(
            ours,
            body=(*ours.items, *theirs.items),
            definitions={**ours.definitions, **theirs.definitions},
            models={**theirs.models, **ours.models},
        )
        return replace(
            self,
            top=top,
            subcircuits={**lines.subcircuits, **self.subcircuits},
            options={**self.options, **lines.options},
            global_nets=self.global_nets | lines.global_nets,
            directives=self.directives + lines.directives,
            mode=self.mode or lines.mode,
            device_kinds={**lines.device_kinds, **self.device_kinds},
            files=self.files + lines.files,
            libraries=self.libraries + lines.libraries,
            notes=self.notes + lines.notes,
            model_files=self.model_files + lines.model_files,
            without_inner_m={**lines.without_inner_m, **self.without_inner_m},
        )

    def without(self, *paths: str) -> Deck:
        editor = DeckEditor(self)
        for path in paths:
            editor.put(path)
        return editor.done()

    def with_values(self, changes: Mapping[str, Change]) -> Deck:
        """Change `path`, `path:parameter`, `path:model.parameter` or `:global_parameter`."""
        if not changes:
            return self
        editor = DeckEditor(self)
        for target, change in changes.items():
            editor.change(target, change)
        return editor.done()

    def with_params(self, values: Mapping[str, Change]) -> Deck:
        return self.with_values({f":{name}": value for name, value in values.items()})

    def with_options(self, options: Mapping[str, float | str | bool]) -> Deck:
        return replace(self, options=dialects.merged_options(self.options, options)) if options else self

    def rewired(self, path: str, terminal: str, net: str) -> Deck:
        """Move one terminal of one device or instance to a flat net, which may be new."""
        editor = DeckEditor(self)
        editor.rewire(path, terminal, net)
        return editor.done()

    @cached_property
    def circuit_text(self) -> str:
        """The rendered deck up to its options."""
        return dialects.at_their_means(self.statistical_text)

    @cached_property
    def statistical_text(self) -> str:
        """The same with its `agauss` and the like, for Monte Carlo samples."""
        dialects.refuse_file_access(self.usage.models)
        text = dialects.grounded(render_circuit(self.top, self.subcircuits, self.global_nets, self.usage))
        return with_libraries(dialects.with_plain_ground(text, self.mode), self.native_code.libraries)

    @cached_property
    def native_code(self) -> NativeCode:
        """The OSDI libraries of its Verilog-A devices, compiled if need be."""
        needs = tuple((module, user.name, user.card) for module, user in self.usage.modules.items())
        return native_code(self.model_files, needs) if needs else NativeCode()

    @property
    def simulation_notes(self) -> tuple[str, ...]:
        """What whoever simulates it should know."""
        noise = "ngspice takes no seed for trnoise, so what depends on that noise differs from run to run"
        ground = "gnd! is taken for ground; to ngspice alone it is a net like any other"
        blocks = [self.top, *reachable(self.top, self.subcircuits)]
        return (
            *self.native_code.notes,
            *([noise] if "trnoise" in self.circuit_text else []),
            *([ground] if "vdft_ground" in self.circuit_text else []),
            *dialects.departures(blocks, self.mode),
            *dialects.replaced_multipliers(self.without_inner_m.values()),
        )

    def require_native_code(self) -> None:
        """Raises if a Verilog-A device cannot be simulated on this machine."""
        if self.native_code.lack:
            raise self.native_code.lack

    @cached_property
    def solver_options(self) -> dict[str, str]:
        """The options for ngspice, with their parameters worked out."""
        options = {"wnflag": "1"} if self.usage.bins_by_finger else {}
        for name, text in self.options.items():
            value = self.top_place.scope.value(text) if name != "method" and names_in(text) else None
            options[name] = dialects.option_text(name, text if value is None else value, self.path)
        return options

    def render(self) -> str:
        """One text with all that the circuit needs. It has no analysis, and names only OSDI libraries."""
        return f"{self.circuit_text}\n{options_line(self.solver_options)}\n.end\n"

    @cached_property
    def compatibility(self) -> str | None:
        """The `ngbehavior` to load the rendered deck with."""
        return self.mode or dialects.evident_mode(self.circuit_text)

    @cached_property
    def digest(self) -> str:
        """Changes when anything that ngspice would see changes."""
        return hashlib.sha256(f"{self.compatibility}\n{self.render()}".encode()).hexdigest()


DeckSource = Deck | str | os.PathLike[str] | PySpiceCircuit
"""What `Deck.load` takes."""


def _in_force(cards: Sorter, mode: str | None) -> tuple[list[Card], dict[Card, tuple[str, bool]]]:
    """The directives without those of unused subcircuits and of branches not taken; and those conditions.

    ngspice collects `.options` and `.global` before it looks at any. A `.temp` keeps its condition.
    """
    used = {block.name for block in reachable(cards.top, cards.subcircuits)} if cards.homes else set()
    branches = {
        card: (guard, bool(Scope(cards.top, mode=mode).value(guard)))
        for card, guard in cards.guards.items()
        if not card.keyword.startswith((".opt", ".global", ".temp"))
    }

    def counts(card: Card) -> bool:
        if card in cards.homes:
            return cards.homes[card] in used or card.keyword == ".global"
        return card not in branches or branches[card][1]

    return list(filter(counts, cards.directives)), branches


def _untitled(text: str) -> str:
    first, newline, rest = text.partition("\n")
    keyword = Card(first.strip()).keyword
    return text if keyword not in ("", ".", ".title") else newline + rest


def _texts(block: Subcircuit) -> list[str]:
    return [*block.ports, *(item.text for item in block.items)]
