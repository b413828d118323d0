"""Small circuits and short cuts for the analog tests."""

import re
import subprocess

from dftcore.analog import AnalogTest, Deck, Job, Measure, Simulator

# Two equal dividers in one subcircuit, each with a nested pair of resistors. v(a) = v(b) = 6 V.
DIVIDERS = """two dividers
.param top=1k
.subckt pair p n r=1k
r1 p mid {r}
r2 mid n {r}
.ends
.subckt divider in out
rtop in out {top}
xlow out 0 pair r=750
.ends
vin in 0 dc 10
x1 in a divider
x2 in b divider
"""

# A common-source stage with a level-1 transistor: 200 uA, so v(out) = 3 V.
STAGE = """common source
.model n nmos level=1 vto=1 kp=40u
.subckt stage in out vdd
m1 out in 0 0 n w=20u l=2u
rl vdd out 10k
.ends
vdd vdd 0 5
vin in 0 dc 2 ac 1
x1 in out vdd stage
"""


def analog_test(analysis, name="test", **measures):
    listed = [Measure(name=key, spice=text) for key, text in measures.items()]
    return AnalogTest(name=name, analysis=analysis, measures=listed)


def simulate(deck, analysis="op", defect=None, sample=None, **measures):
    """The measures' values; the run must succeed."""
    deck = Deck.parse(deck) if isinstance(deck, str) else deck
    with Simulator(1) as simulator:
        [outcome] = simulator.run(deck, [Job([analog_test(analysis, **measures)], defect, sample)])
    assert outcome.ok, outcome.error
    return outcome.values


def voltage(deck, net, defect=None):
    return simulate(deck, defect=defect, v=f"v({net})")["v"]


def plain_ngspice(folder, text, *commands, mode=None):
    """The `name = value` lines that the ngspice program prints for these commands."""
    (folder / ".spiceinit").write_text(
        "set num_threads=1\nset measureprec=6\n" + (f"set ngbehavior={mode}\n" if mode else "")
    )
    (folder / "plain.cir").write_text("\n".join([text, ".control", *commands, ".endc", ".end", ""]))
    run = subprocess.run(
        ["ngspice", "-b", "plain.cir"], cwd=folder, capture_output=True, text=True, timeout=300
    )
    return {name: float(value) for name, value in re.findall(r"(?m)^(\w+)\s*=\s*([-\d.e+]+)", run.stdout)}


def write_plan(folder, deck, plan):
    (folder / "deck.cir").write_text(deck)
    (folder / "plan.toml").write_text(f'deck = "deck.cir"\n{plan}')
    return folder / "plan.toml"
