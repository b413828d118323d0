import random
import subprocess
from importlib.resources import files
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from dftcore.cosim.scan_replay import replay
from dftcore.digital import Status, load_design, load_liberty, read_netlist, simulate, write_verilog
from dftcore.digital.netlist.editing import NetlistEditor
from dftcore.digital.netlist.model import Netlist

AWKWARD = Path(__file__).with_name("cells.lib")
OSU = Path("/usr/share/qflow/tech/osu018/osu018_stdcells.lib")
PICORV32 = Path(str(files("pythondata_cpu_picorv32"))) / "verilog" / "picorv32.v"
SERV = sorted((Path(str(files("pythondata_cpu_serv"))) / "verilog" / "rtl").glob("*.v"))


def libraries(data):
    """Each real library's Liberty file, with its own Verilog models where we have them."""
    sky = data / "digital" / "sky130hd"
    return {
        "sky130": (sky / "sky130hd_tt.lib.gz", [sky / "sky130_hd_primitives.v", sky / "sky130_hd.v"]),
        "ihp": (data / "digital" / "sg13g2" / "sg13g2_stdcell_typ_1p20V_25C.lib", []),
        "osu018": (OSU, [OSU.with_suffix(".v")]),
    }


def saved(folder, text, name="design.v"):
    (folder / name).write_text(text)
    return folder / name


def netlist_of(folder, text, **options):
    return read_netlist(saved(folder, text), **options)


def reloaded(netlist, folder, **options):
    """The design as `atpg` sees it in the file that `scan` wrote."""
    return load_design(write_verilog(netlist, folder / "scanned.v"), liberty=netlist.library, **options)


def fault_tests(result, test, count=None, seed=1):
    """Detected faults, all or a random sample, each with just the pattern that is said to detect it."""
    detected = [fault for fault in range(len(result.faults)) if result.status[fault] == Status.DETECTED]
    chosen = detected if count is None else random.Random(seed).sample(detected, min(count, len(detected)))
    patterns = {result.faults.name(fault): int(result.pattern[fault]) for fault in chosen}
    return {name: test.select([at] * (at >= 0), chain_test=at < 0) for name, at in patterns.items()}


def confirm(netlist, result, test, models=(), patterns=None, faults=None):
    """In Icarus: the good netlist passes, and each fault that we call detected fails."""
    good = test if patterns is None else test.sample(patterns)
    outcome = replay(netlist, good, models=models, faults=fault_tests(result, test, faults), stop_after=1)
    assert not outcome.mismatches, str(outcome.mismatches[0])
    assert outcome.forced
    escapes = [fault for fault, mismatches in outcome.forced.items() if not mismatches]
    assert not escapes, escapes


def unruly_netlist(seed, liberty=AWKWARD):
    """Random logic with every kind of clock, reset, latch and bus that the rule check knows."""
    rng = random.Random(seed)
    netlist = Netlist(f"unruly{seed}", load_liberty(liberty))
    editor = NetlistEditor(netlist, "u", added=False)
    roots = [editor.add_input(f"clk{index}") for index in range(rng.randint(1, 2))]
    reset = editor.add_input("rst_n")
    states = [editor.name(f"q{index}") for index in range(rng.randint(4, 8))]
    nets = [editor.add_input(f"in{index}") for index in range(3)] + states
    clock_gates = [cell for cell in netlist.library.cells.values() if cell.is_clock_gate]

    def logic():
        kind = rng.choice(["nand", "nor", "xor", "and", "or", "mux"])
        a, b, c = rng.sample(nets, 3)
        nets.append(editor.mux(a, b, c) if kind == "mux" else editor.gate(kind, a, b))
        return nets[-1]

    def gated(root):
        cell, out = rng.choice(clock_gates), editor.name()
        pins = {pin: editor.constant(0) if pin == cell.test_pin else logic() for pin in cell.inputs}
        editor.add(cell, pins | {cell.storage.clock.args[0].name: root, next(iter(cell.outputs)): out})
        return out

    def bus():
        out, select = editor.name(), logic()
        editor.tristate(logic(), select, out)
        editor.tristate(logic(), rng.choice([editor.invert(select), logic()]), out)
        return out

    extras = [
        bus,
        lambda: editor.flop(logic(), (rng.choice([*roots, logic()]), rng.randint(0, 1)), latch=True),
        lambda: editor.gate("xor", rng.choice(roots), logic()),
    ]
    for _ in range(rng.randint(4, 9)):
        nets.append(rng.choice(extras)() if rng.random() < 0.2 else logic())
    clocks = [
        lambda root: root,
        lambda root: root,
        lambda root: editor.gate("buf", root),
        editor.invert,
        lambda root: editor.gate("and", root, logic()),
        lambda root: editor.gate("and", root, editor.flop(logic(), (root, 0), latch=True)),
        lambda root: rng.choice(states),
        *[gated] * bool(clock_gates),
    ]
    for state in states:
        controls = {
            role: (rng.choice([reset, reset, rng.choice(nets[:3]), logic()]), 0)
            for role in ("clear", "preset")
            if rng.random() < 0.25
        }
        clock = rng.choice(clocks)(rng.choice(roots)), int(rng.random() < 0.7)
        editor.flop(logic(), clock, **controls, out=state)
    for index, net in enumerate(rng.sample(nets[3:], 3)):
        editor.add_output(f"out{index}", net)
    netlist.check()
    return netlist


def icarus(folder, *sources, defines=()):
    """What a plain Verilog testbench, the module `bench`, prints."""
    program = folder / "bench.vvp"
    options = [f"-D{define}" for define in ("FUNCTIONAL", "UNIT_DELAY=", *defines)]
    subprocess.run(["iverilog", "-g2005", "-s", "bench", "-o", program, *options, *sources], check=True)
    return subprocess.run(["vvp", "-n", program], check=True, capture_output=True, text=True).stdout


def truth(circuit):
    """Each primary output over all values of the inputs, the first input counting fastest: "01X..."."""
    width = len(circuit.inputs)
    patterns = (np.arange(1 << width)[:, None] >> np.arange(width) & 1).astype(np.uint8)
    responses = simulate(circuit, patterns)
    names = enumerate(circuit.output_names[: circuit.primary_outputs])
    return {name: "".join("01X"[v] for v in responses[:, at]) for at, name in names if circuit.observed[at]}


def statuses(result):
    return {result.faults.name(fault): Status(status) for fault, status in enumerate(result.status)}


@st.composite
def damaged(draw, text, scraps):
    """`text` with a few stretches cut out, repeated, or replaced by one of `scraps`."""
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(text)))
        end = start + draw(st.integers(0, 12))
        text = text[:start] + draw(st.sampled_from(["", text[start:end] * 2, *scraps])) + text[end:]
    return text
