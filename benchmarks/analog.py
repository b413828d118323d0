"""Analog defect campaigns beside one `ngspice -b` process per defect, and memory over many runs.

The baseline shares no code with the product: it edits the original deck's text, and ngspice measures.
"""

import contextlib
import csv
import os
import re
import resource
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from _common import DFTBENCH, data_folder, parser, report, timed

BASELINE_LIMIT_S = 5
TERMINALS = {"d": 1, "g": 2, "s": 3, "p": 1, "n": 2, "c": 1, "b": 2, "e": 3}


@dataclass
class Case:
    deck: str
    holder: str
    """The file with the subcircuit under test."""
    plan: str
    commands: list
    passes: object
    limit_s: int
    """CPU seconds for one baseline process."""


def bandgap_passes(values):
    drift = abs(values["v_100m"] - values["v_50m"])
    return values["v_idle"] <= 0.01 and 1.395 <= values["v_50m"] <= 1.405 and drift <= 7e-3


def opamp_passes(values):
    windows = {"idd": (1.0e-3, 1.6e-3), "vo": (0.7, 0.9), "gain": (55, 65), "unity": (40e6, 70e6)}
    return all(name in values and low <= values[name] <= high for name, (low, high) in windows.items())


BANDGAP = Case(
    "infineon_bandgap/top.cir",
    "tb_bandgap.hsp",
    """scope = ["XI79"]
options = { method = "gear" }
[defects]
gate_open = "series"
lists = ["{folder}/ref/defect_open.txt", "{folder}/ref/defect_short.txt"]
[[test]]
name = "start-up"
analysis = "tran 1m 110m"
measure = [
  { name = "v_idle", spice = "find v(bg) at=10m", max = 0.01 },
  { name = "v_50m", spice = "find v(bg) at=50m", min = 1.395, max = 1.405 },
  { name = "v_100m", spice = "find v(bg) at=100m" },
  { name = "drift", expr = "abs(v_100m - v_50m)", max = 7e-3 },
]
""",
    ["option method=gear", "tran 1m 110m"]
    + [f"meas tran {name} find v(bg) at={at}" for name, at in (("v_idle", "10m"), ("v_50m", "50m"))]
    + ["meas tran v_100m find v(bg) at=100m", "let done = v_100m", "print done"],
    bandgap_passes,
    BASELINE_LIMIT_S,
)
OPAMP = Case(
    "sky130_opamp_openloop/opamp_openloop.spice",
    "opamp_openloop.spice",
    """scope = ["x1"]
[defects]
gate_open = "series"
[[test]]
name = "bias"
analysis = "op"
measure = [
  { name = "idd", spice = "supply v2", min = 1.0e-3, max = 1.6e-3 },
  { name = "vo", spice = "v(vout)", min = 0.7, max = 0.9 },
]
[[test]]
name = "gain"
analysis = "ac dec 100 1 10G"
measure = [
  { name = "gain", spice = "find vdb(vout) at=1", min = 55, max = 65 },
  { name = "unity", spice = "when vdb(vout)=0", min = 40e6, max = 70e6 },
]
""",
    [
        *("op", "let idd = -i(v2)", "let vo = v(vout)", "print idd vo", "ac dec 100 1 10G"),
        *(
            "meas ac gain find vdb(vout) at=1",
            "meas ac unity when vdb(vout)=0",
            "let done = gain",
            "print done",
        ),
    ],
    opamp_passes,
    60,
)


def baseline_text(case):
    """The deck with the subcircuit's file pasted in, and without its own commands."""
    path = data_folder() / "analog" / "decks" / case.deck
    text = path.read_text().replace(f'.include "{case.holder}"', (path.parent / case.holder).read_text())
    text = re.sub(r"(?ims)^\.control.*?^\.endc", "", text).replace("\n+", " ")
    text = re.sub(r"(?im)^\.(tran|measure|save|end$).*", "", text)
    return text.replace("../..", str(path.parent.parent.parent))


def with_defect(text, row):
    """Both subcircuits have one instance, so a defect can go into the definition."""
    name = row["device"].split(".")[-1]
    places = [TERMINALS[terminal] for terminal in row["terminals"].split()]
    # The bandgap's list takes its two parallel capacitors as one.
    for index, twin in enumerate(["c2", "c1"] if name == "c2" else [name]):
        line = re.search(rf"(?im)^\s*{twin} .*$", text)[0]
        words = line.split()
        if row["kind"] == "short":
            extra = f"rdefect {words[places[0]]} {words[places[1]]} {row['resistance']}"
        else:
            extra = f"rdefect {words[places[0]]} opened {row['resistance']}"
            words[places[0]] = "opened"
        text = text.replace(line, "\n".join(["", " ".join(words), extra * (index == 0)]))
    return text


def baseline_verdict(case, text, folder):
    (folder / ".spiceinit").write_text("set num_threads=1\n")
    (folder / "one.cir").write_text("\n".join([text, ".control", *case.commands, ".endc", ".end", ""]))
    output = subprocess.run(
        ["ngspice", "-b", "one.cir"],
        cwd=folder,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (case.limit_s, case.limit_s)),
    ).stdout
    values = {name: float(value) for name, value in re.findall(r"(?m)^(\w+)\s*=\s*([-\d.e+]+)\s*$", output)}
    return "unknown" if "done" not in values else "undetected" if case.passes(values) else "detected"


def disagreements(rows, verdicts):
    judged = [row for row in rows if verdicts.get(row["id"]) in ("detected", "undetected")]
    return [row["id"] for row in judged if row["verdict"] != verdicts[row["id"]]]


def campaign(deck, plan, folder):
    """Our figures, and the rows of our detection matrix."""
    folder.mkdir()
    (folder / "plan.toml").write_text(f'deck = "{deck}"\n' + plan.replace("{folder}", str(deck.parent)))
    run = timed(
        *DFTBENCH, "analog", "coverage", folder / "plan.toml", "--out", folder, "--workers", 2, "--json"
    )
    rows = list(csv.DictReader((folder / "matrix.csv").read_text().splitlines()))
    figures = {
        **run.json["defects"],
        "simulated": run.json["collapsed"],
        "judged_with_other_settings": sum(bool(row["note"]) and row["verdict"] != "unknown" for row in rows),
        "weighted_coverage": round(run.json["weighted_coverage"], 4),
        "wall_s": round(run.wall_s, 2),
        "cpu_s": round(run.cpu_s, 2),
    }
    if (reference := deck.parent / "ref" / "campaign.csv").exists():
        published = {row[0]: row[1] for row in csv.reader(reference.read_text().splitlines())}
        figures["differ_from_reference"] = disagreements(rows, published)
    return figures, rows


def baseline(case, rows, sample, folder):
    """Its figures, and its verdicts."""
    chosen = [rows[index * len(rows) // sample] for index in range(sample)] if sample else rows
    text, start, before = baseline_text(case), time.perf_counter(), os.times()
    verdicts = {row["id"]: baseline_verdict(case, with_defect(text, row), folder) for row in chosen}
    scale, after = len(rows) / len(chosen), os.times()
    method = f"one process after another, on {len(chosen)} of {len(rows)} defects"
    figures = {
        "method": method + ", scaled up" * (scale > 1),
        "unknown": list(verdicts.values()).count("unknown"),
        "wall_s": round((time.perf_counter() - start) * scale, 1),
        "cpu_s": round((sum(after[2:4]) - sum(before[2:4])) * scale, 1),
    }
    return figures, verdicts


def compare(case, sample, skip_baseline):
    deck = data_folder() / "analog" / "decks" / case.deck
    plans = {"dftbench": case.plan}
    if "tran" in case.plan:
        plans["dftbench_without_confirming"] = "confirm = false\n" + case.plan
    with tempfile.TemporaryDirectory() as scratch:
        runs = {name: campaign(deck, plan, Path(scratch, name)) for name, plan in plans.items()}
        figures = {name: ours for name, (ours, _) in runs.items()}
        if skip_baseline:
            return figures
        theirs, verdicts = baseline(case, runs["dftbench"][1], sample, Path(scratch))
    for ours, rows in runs.values():
        ours["differ_from_baseline"] = disagreements(rows, verdicts)
        ours["times_faster"] = round(theirs["wall_s"] / ours["wall_s"], 1)
        ours["times_less_cpu"] = round(theirs["cpu_s"] / ours["cpu_s"], 1)
    return {**figures, "baseline": theirs}


def resident_mb(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def memory(runs=10_000):
    """Each run loads another circuit: the leapfrog filter with one of its defects, at a new resistance."""
    from dataclasses import replace

    from dftcore.analog import AnalogTest, Deck, Job, Measure, Simulator, list_defects
    from dftcore.analog.ngspice.pool import worker_pids

    deck = Deck.load(data_folder() / "analog" / "decks" / "itc97_leapfrog" / "leapfrog_lowpass.cir")
    tests = [AnalogTest(name="bias", analysis="op", measures=[Measure(name="idd", spice="supply vdd")])]
    shorts = [defect for defect in list_defects(deck).defects if defect.kind == "short"]
    jobs = (Job(tests, replace(shorts[run % len(shorts)], resistance=100.0 + run)) for run in range(runs))
    ours, workers, started = [0.0] * 5, [0.0] * 5, set()
    with (
        tempfile.TemporaryDirectory() as folder,
        Simulator(2, store=Path(folder, "results.sqlite")) as simulator,
    ):
        for done, _ in enumerate(simulator.stream(deck, jobs)):
            if done % 20 == 0:
                fifth = 5 * done // runs
                ours[fifth] = max(ours[fifth], round(resident_mb(os.getpid()), 1))
                for pid in worker_pids():
                    started.add(pid)
                    with contextlib.suppress(OSError):
                        workers[fifth] = max(workers[fifth], round(resident_mb(pid), 1))
    return {
        "runs": runs,
        "parent_peak_mb_by_fifth": ours,
        "worker_peak_mb_by_fifth": workers,
        "workers_started": len(started),
    }


def main():
    arguments = parser(__doc__)
    arguments.add_argument(
        "parts", nargs="*", metavar="PART", help="bandgap, opamp or memory; all by default"
    )
    arguments.add_argument(
        "--sample", type=int, help="run the baseline on this many defects, and scale it up"
    )
    arguments.add_argument("--no-baseline", action="store_true")
    options = arguments.parse_args()
    parts = {
        "bandgap": lambda: compare(BANDGAP, options.sample, options.no_baseline),
        "opamp": lambda: compare(OPAMP, options.sample, options.no_baseline),
        "memory": memory,
    }
    report({name: parts[name]() for name in options.parts or parts}, options.json)


if __name__ == "__main__":
    main()
