"""What the installed ngspice can do, and where its versions read a deck differently."""

from __future__ import annotations

import functools
import json
import re
import sys
from dataclasses import dataclass
from enum import Enum

from dftcore import process

NEWEST_KNOWN = 46
NEWER_NGSPICE = "run `make ngspice` in the checkout on Debian 12, or elsewhere install ngspice 44 or later"
_DEADLINE_S = 20


class Habit(Enum):
    """A way to read a deck, with the first version that has it."""

    ATTO = (40, "the suffix a")
    MULTIPLIES_B_SOURCES = (45, "m= around a B source")
    GND_PINS = (46, "gnd in a PSpice subcircuit")


@dataclass(frozen=True)
class NgspiceBuild:
    version: str
    has_osdi: bool
    has_klu: bool
    devices: tuple[str, ...]
    """The model types that it knows from the start, code models included."""

    @property
    def major(self) -> int:
        found = re.match(r"\d+", self.version)
        return int(found[0]) if found else NEWEST_KNOWN

    @property
    def has_code_models(self) -> bool:
        return "spice2poly" in self.devices


def ask_build() -> NgspiceBuild | None:
    """None if there is no library that works. Asked in a child, since a broken one crashes."""
    lines: list[str] = []
    command = [sys.executable, "-P", "-m", "dftcore.analog.ngspice.describe"]
    environment = process.python_environment()
    process.run("ngspice", command, lines.append, cpu_seconds=_DEADLINE_S, environment=environment)
    for line in lines:
        if line.startswith('{"version"'):
            facts = json.loads(line)
            return NgspiceBuild(**{**facts, "devices": tuple(facts["devices"])})
    return None


installed_build = functools.cache(ask_build)
_relied_on: dict[Habit, bool] = {}


def has_habit(habit: Habit) -> bool:
    """Ask only when a deck depends on the answer: the first question starts a process."""
    build = installed_build()
    _relied_on[habit] = (build.major if build else NEWEST_KNOWN) >= habit.value[0]
    return _relied_on[habit]


def misread_by(other: NgspiceBuild) -> list[str]:
    """What this process has met in its decks, and read in another way than `other` would."""
    return [habit.value[1] for habit, has in _relied_on.items() if has != (other.major >= habit.value[0])]
