"""Logic BIST: coverage and area with test points, the signature in Icarus, and diagnosis of fail logs."""

import random
import tempfile
import time
from collections import Counter
from pathlib import Path

import pythondata_cpu_picorv32
from _common import data_folder, parser, report

from bist import LogicBistOptions, add_logic_bist
from bist.logic.chip import BistChip
from dftcore.cosim.scan_replay import replay, write_fail_log
from dftcore.digital import (
    Status,
    diagnose,
    generate_tests,
    insert_scan,
    load_design,
    read_netlist,
    write_stil,
    write_verilog,
)

DIGITAL = data_folder() / "digital"
SKY130 = DIGITAL / "sky130hd" / "sky130hd_tt.lib.gz"
MODELS = [SKY130.with_name(name) for name in ("sky130_hd_primitives.v", "sky130_hd.v")]
S9234 = DIGITAL / "iscas89" / "s9234.bench"
DESIGNS = {
    "s9234": (S9234, {}),
    "s9234-sky130": (S9234, {"liberty": SKY130}),
    "s15850": (DIGITAL / "iscas89" / "s15850.bench", {}),
    "s38417": (DIGITAL / "iscas89" / "s38417.bench", {}),
    "b15": (DIGITAL / "itc99" / "b15.bench", {}),
    "picorv32": (
        Path(pythondata_cpu_picorv32.data_location) / "picorv32.v",
        {"liberty": SKY130, "top": "picorv32"},
    ),
}


def coverage(name):
    path, options = DESIGNS[name]
    netlist = read_netlist(path, **options)
    start = time.process_time()
    bist = add_logic_bist(netlist, workers=1)
    seconds, summary = time.process_time() - start, bist.summary()
    return {
        "without_points": summary["without_test_points"]["test_coverage"],
        "with_points": summary["test_coverage"],
        "points": Counter(point.kind for point in bist.points),
        "top_up_patterns": summary["top_up"]["patterns"],
        "with_top_up": summary["top_up"]["test_coverage"],
        "cycles": bist.cycles,
        "area": bist.areas(),
        "cpu_s": round(seconds, 1),
    }


def detected(result, count):
    """Not those of the scan path: any test finds them."""
    faults = result.faults
    found = [f for f in faults.collapsed if result.status[f] == Status.DETECTED and not faults.credited[f]]
    return [faults.name(fault) for fault in random.Random(0).sample(found, count)]


def icarus():
    options = LogicBistOptions(patterns=200, max_test_points=16, top_up=False)
    bist = add_logic_bist(read_netlist(S9234, liberty=SKY130), options, chains=32)
    chip, faults = BistChip(bist, MODELS), detected(bist.random, 3)
    return {
        "cycles": bist.cycles,
        "good_chip_passes": chip.simulate().passed,
        "faulty_chips_pass": {fault: chip.simulate(fault).passed for fault in faults},
    }


def diagnosis():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        scanned = insert_scan(read_netlist(DIGITAL / "iscas89" / "s1423.bench"), 8)
        design = load_design(write_verilog(scanned.netlist, folder / "scanned.v"))
        result = generate_tests(design.circuit)
        test = design.scan_test(result)
        stil = write_stil(test, folder / "patterns.stil")
        logs = replay(design.netlist, None, faults=dict.fromkeys(detected(result, 50), test)).forced
        first, suspects = 0, []
        for fault, mismatches in logs.items():
            found = diagnose(design, stil, write_fail_log(folder / "log.csv", mismatches))
            best = [entry for entry in found.candidates if entry.rank == 1]
            first += any(fault in (entry.fault, *entry.equivalent) for entry in best)
            suspects.append(len(best))
    return {
        "logs": len(logs),
        "at_rank_1": first,
        "mean_suspects": sum(suspects) / len(logs),
        "most_suspects": max(suspects),
    }


if __name__ == "__main__":
    checks = {"icarus": icarus, "diagnosis": diagnosis}
    arguments = parser(__doc__)
    arguments.add_argument("only", nargs="*", help=f"some of: {' '.join([*DESIGNS, *checks])}")
    given = arguments.parse_args()
    if unknown := set(given.only) - {*DESIGNS, *checks}:
        arguments.error(f"unknown: {' '.join(unknown)}")
    names = given.only or [*DESIGNS, *checks]
    report({name: checks[name]() if name in checks else coverage(name) for name in names}, given.json)
