"""Cards sorted into subcircuits, models, parameters and the rest."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from dftcore.analog.deck.cards import Card, assignments, names_in, quoted_names, split_words
from dftcore.analog.deck.elements import Element
from dftcore.analog.expressions import parse_number

MAX_NESTING = 64
CONDITIONALS = (".if", ".elseif", ".else", ".endif")
_KEPT_IN_PLACE = (*CONDITIONALS, ".ic", ".nodeset")
_MODEL_HEAD = re.compile(r"\.model[\s+]+([^\s(]+)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Definition:
    """A `.param`, or with arguments a `.func`."""

    expression: str
    card: Card
    arguments: tuple[str, ...] | None = None

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name in names_in(self.expression) if name not in (self.arguments or ()))


@dataclass(frozen=True, eq=False)
class ModelCard:
    name: str
    card: Card
    conditional: bool = False
    """It stands in an `.if`, and so keeps its place among the elements."""

    @cached_property
    def type(self) -> str:
        found = re.match(r"\S+ \S+ (?:ako: ?\S+ )?(\w+)", self.card.text)
        if found is None:
            raise self.card.error(f"the model '{self.name[:40]}' has no type")
        return found[1]

    @cached_property
    def base(self) -> str | None:
        """The model that PSpice's `ako:` derives it from."""
        found = re.match(r"\S+ \S+ ako: ?(\S+)", self.card.text)
        return found[1] if found else None

    @cached_property
    def parameters(self) -> dict[str, str]:
        text = self.card.text
        is_bracketed = re.match(r"[^=]*\(", text) and text.endswith(")")
        return assignments(text[:-1].replace("(", " ", 1) if is_bracketed else text)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(quoted_names(self.card.text)))

    @cached_property
    def bare_names(self) -> tuple[str, ...]:
        """Values without braces, which may or may not be parameters."""
        return tuple(re.findall(r"=([a-z_]\w*)", self.card.text))

    @cached_property
    def bin_range(self) -> tuple[float, ...] | None:
        """lmin, lmax, wmin and wmax, without reading the rest of a long card."""
        text = self.card.raw[:600].lower()
        bounds: list[float] = []
        for name in ("lmin", "lmax", "wmin", "wmax"):
            pattern = rf"(?m)^[^*\n;$]*?\b{name}\s*=\s*(\S+)\s"
            found = re.search(pattern, text) or re.search(rf"\b{name}=([^\s)]+)", self.card.text)
            if (bound := parse_number(found[1]) if found else None) is None:
                return None
            bounds.append(bound)
        return tuple(bounds)


@dataclass(frozen=True, eq=False)
class Subcircuit:
    """A `.subckt`, or with an empty name the top level of a deck."""

    name: str
    ports: tuple[str, ...]
    card: Card
    defaults: Mapping[str, Definition] = field(default_factory=dict)
    """The parameters on the `.subckt` line."""
    body: tuple[Card | Element, ...] = ()
    definitions: Mapping[str, Definition] = field(default_factory=dict)
    """Parameters by name, and functions by `name(`."""
    models: Mapping[str, tuple[ModelCard, ...]] = field(default_factory=dict)
    """By the name that elements use: one model, or the bins `name.1`, `name.2`..."""

    @cached_property
    def items(self) -> tuple[Card | Element, ...]:
        """The body with its elements read. A PDK has thousands that no deck uses, so this waits."""
        return tuple(
            Element.of(item) if isinstance(item, Card) and not item.keyword else item for item in self.body
        )

    @cached_property
    def elements(self) -> tuple[Element, ...]:
        return tuple(item for item in self.items if isinstance(item, Element))

    @cached_property
    def calls(self) -> tuple[str, ...]:
        """The subcircuits that it instantiates."""
        names = (item.positional[-1] for item in self.elements if item.letter == "x" and item.positional)
        return tuple(dict.fromkeys(names))

    @cached_property
    def hides_n_from_m(self) -> bool:
        """ngspice hands an instance's `m` to no N element; a PDK declares `m` and does that itself."""
        is_declared = "m" in self.defaults or "m" in self.definitions
        return not is_declared and any(element.letter == "n" for element in self.elements)

    @cached_property
    def multiplied_calls(self) -> tuple[str, ...]:
        """Those of them that it gives an `m`."""
        instances = (item for item in self.elements if item.letter == "x" and item.positional)
        return tuple(item.positional[-1] for item in instances if "m" in item.parameters)


class Sorter:
    """Sorts cards in one pass. Nested subcircuits are lifted to the top under longer names."""

    def __init__(self, cards: Iterable[Card]) -> None:
        self.subcircuits: dict[str, Subcircuit] = {}
        self.directives: list[Card] = []
        self.guards: dict[Card, str] = {}
        """For a directive in an `.if` of the top level, the expression that says whether it counts."""
        self.homes: dict[Card, str] = {}
        """For a directive in a subcircuit, the outermost one."""
        self.top, nested = self._block(iter(cards), Subcircuit("", (), Card("")), 0)
        for block in nested:
            self.subcircuits.setdefault(block.name, block)

    def _block(
        self, cards: Iterator[Card], head: Subcircuit, depth: int
    ) -> tuple[Subcircuit, list[Subcircuit]]:
        body: list[Card | Element] = []
        definitions: dict[str, Definition] = {}
        models: dict[str, tuple[ModelCard, ...]] = {}
        nested: list[Subcircuit] = []
        conditions = 0
        for card in cards:
            keyword = card.keyword
            if not keyword or keyword in _KEPT_IN_PLACE:
                conditions += (keyword == ".if") - (keyword == ".endif")
                body.append(card)
            elif keyword in (".param", ".params", ".parameter", ".parameters", ".func"):
                definitions.update(_definitions(card))
            elif keyword == ".connect":
                body.append(card.reworded(f"vdft_connect{len(body)} {card.text[len(keyword) :]} 0"))
            elif keyword == ".model":
                _add_model(models, card, conditions > 0)
                if conditions > 0:
                    body.append(card)
            elif keyword in (".subckt", ".macro"):
                if depth == MAX_NESTING:
                    raise card.error(f"subcircuits are nested more than {MAX_NESTING} deep")
                before = len(self.directives)
                inner, below = self._block(cards, _header(card), depth + 1)
                self.homes.update(dict.fromkeys(self.directives[before:], inner.name))
                nested += _lifted(inner, below)
            elif keyword in (".ends", ".eom"):
                if depth == 0:
                    raise card.error(".ends has no .subckt before it")
                break
            else:
                self.directives.append(card)
                if conditions > 0 and depth == 0:
                    self.guards[card] = _guard(item for item in body if isinstance(item, Card))
        else:
            if depth:
                raise head.card.error(f"the subcircuit '{head.name}' has no .ends")
        return replace(head, body=tuple(body), definitions=definitions, models=models), nested


def condition_text(card: Card) -> str:
    """What an `.if` or `.elseif` asks; there `=` compares."""
    return re.sub(r"(?<![<>=!])=(?!=)", "==", card.text[len(card.keyword) :])


def _guard(cards: Iterable[Card]) -> str:
    """The condition under which the card after these counts."""
    levels: list[list[str]] = []  # for each open .if, the conditions of its branches so far
    for card in cards:
        if card.keyword == ".if":
            levels.append([])
        if card.keyword == ".endif":
            del levels[-1:]
        elif levels and card.keyword in CONDITIONALS:
            levels[-1].append("1" if card.keyword == ".else" else condition_text(card))
    terms = []
    for *passed_over, taken in filter(None, levels):
        terms += [*(f"({text})==0" for text in passed_over), f"({taken})!=0"]
    return " && ".join(f"({term})" for term in terms) or "1"


def _header(card: Card) -> Subcircuit:
    text = re.sub(r" (?:params?|optional|text) ?: ?", " ", card.text)
    head = re.split(r" [^ =]+=", text, maxsplit=1)[0]
    names = re.findall(r"[^(), ]+", head)[1:]
    if not names:
        raise card.error(".subckt has no name")
    defaults = {name: Definition(value, card) for name, value in assignments(text[len(head) :]).items()}
    return Subcircuit(names[0], tuple(names[1:]), card, defaults)


def _definitions(card: Card) -> Iterator[tuple[str, Definition]]:
    text = card.text.partition(" ")[2]
    if card.keyword == ".func":
        text = re.sub(r" ?(\([\w, ]*\))[ =]*", r"\1=", text, count=1)
    elif "=" not in text and len(words := split_words(text)) == 2:
        text = "=".join(words)
    pairs = assignments(text)
    if text and not pairs:
        raise card.error(f"{card.keyword} defines nothing", "Write name=value.")
    for name, expression in pairs.items():
        if name.endswith(")"):
            function, *arguments = re.findall(r"[\w./]+", name)
            yield function + "(", Definition(expression, card, tuple(arguments))
        else:
            yield name, Definition(expression, card)


def _add_model(models: dict[str, tuple[ModelCard, ...]], card: Card, conditional: bool) -> None:
    head = _MODEL_HEAD.match(card.raw)
    if head is None:
        raise card.error(".model has no name")
    name = Card(head[1]).text
    family = models.get(key := re.sub(r"\.\d+$", "", name), ())
    # ngspice takes the first of two definitions.
    if conditional or all(model.name != name for model in family):
        models[key] = (*family, ModelCard(name, card, conditional))


def _lifted(block: Subcircuit, nested: list[Subcircuit]) -> list[Subcircuit]:
    """`block` and the subcircuits defined in it, these renamed and given the models that they could see."""
    if not nested:
        return [block]
    renamed = {inner.name: f"{block.name}__{inner.name}" for inner in nested}

    def calling(item: Card | Element) -> Card | Element:
        if isinstance(item, Element) and item.letter == "x" and item.positional[-1:]:
            called = item.positional[-1]
            return item.with_word(len(item.positional), renamed.get(called, called))
        return item

    lifted = [
        replace(inner, name=renamed[inner.name], models={**block.models, **inner.models}) for inner in nested
    ]
    return [replace(each, body=tuple(map(calling, each.items))) for each in (block, *lifted)]
