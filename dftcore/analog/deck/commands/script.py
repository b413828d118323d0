"""The lines of a `.control` block as nested statements, and what each kind of command can change."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from dftcore.analog.deck.blocks import MAX_NESTING
from dftcore.analog.deck.cards import Card, command_text

LOOPS = ("foreach", "repeat", "while", "dowhile")
ALTERATIONS = ("alter", "altermod", "alterparam")
OTHER_ANALYSES = ("tf", "pz", "sens", "disto", "sp", "pss")
# Each makes a new plot from the current one.
TRANSFORMS = ("linearize", "fft", "spec", "psd", "cutout")
# No later number depends on these, and a user misses nothing by their absence.
WITHOUT_EFFECT = frozenset(
    "remzerovec settype display rusage listing version status where alias unalias label "  # noqa: SIM905
    "codemodel esave setseed".split()
)
OUTPUTS = frozenset(
    "plot asciiplot hardcopy gnuplot pyplot iplot write wrdata wrs2p wrnodev eprint eprvcd edisplay show "  # noqa: SIM905
    "showmod fourier shell cd dump mdump mrdump devhelp inventory sysinfo snsave diff".split()
)


@dataclass
class ControlStatement:
    card: Card
    command: str
    text: str
    """What follows the command, in lower case."""
    body: list[ControlStatement] = field(default_factory=list)
    otherwise: list[ControlStatement] = field(default_factory=list)

    def inside(self) -> Iterator[ControlStatement]:
        for statement in (*self.body, *self.otherwise):
            yield statement
            yield from statement.inside()


def parse_script(cards: Iterable[Card]) -> list[ControlStatement]:
    """A block without its `end` reaches to the last line. ngspice runs the `pre_` commands first."""
    first: list[ControlStatement] = []
    top: list[ControlStatement] = []
    open_blocks: list[tuple[ControlStatement, list[ControlStatement]]] = []
    for card in cards:
        command, _, text = command_text(card).lower().partition(" ")
        statement = ControlStatement(card, command, text)
        if command.startswith("pre_"):
            first.append(ControlStatement(card, command.removeprefix("pre_"), text))
        elif command == "end":
            del open_blocks[-1:]
        elif command == "else" and open_blocks:
            block = open_blocks.pop()[0]
            open_blocks.append((block, block.otherwise))
        elif command:
            (open_blocks[-1][1] if open_blocks else top).append(statement)
            if command in (*LOOPS, "if"):
                if len(open_blocks) == MAX_NESTING:
                    raise card.error(
                        f"blocks are nested more than {MAX_NESTING} deep", "Is an `end` missing?"
                    )
                open_blocks.append((statement, statement.body))
    return [*first, *top]
