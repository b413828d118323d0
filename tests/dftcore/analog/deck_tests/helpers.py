"""A deck's own tests, by dftbench and by the ngspice program on the same file."""

import re
import subprocess
from collections import Counter

from dftcore.analog import Deck, Job
from dftcore.analog.deck_tests import default_tests


def write_deck(folder, text, startup=""):
    (folder / ".spiceinit").write_text(f"set num_threads=1\n{startup}\n")
    (folder / "deck.cir").write_text(text)
    return folder / "deck.cir"


def ours(path, simulator):
    """The values, and the warnings."""
    deck = Deck.load(path)
    tests, notes = default_tests(deck)
    [outcome] = simulator.run(deck, [Job(tests)])
    assert outcome.ok, outcome.error
    return outcome.values, [*deck.notes, *notes]


def theirs(path):
    """What `ngspice -b` prints for the names m1, m2...; a name that comes again is numbered as ours are."""
    run = subprocess.run(
        ["ngspice", "-b", path.name], cwd=path.parent, capture_output=True, text=True, timeout=120
    )
    seen, values = Counter(), {}
    for name, value in re.findall(r"(?m)^(m\d+)\s*=\s*([-\d.e+]+)", run.stdout):
        seen[name] += 1
        values[name if seen[name] == 1 else f"{name}_{seen[name]}"] = float(value)
    return values


def numbered(values):
    return {name: value for name, value in values.items() if re.fullmatch(r"m\d+(_\d+)?", name)}
