"""Scan insertion and tester patterns on real netlists: coverage, time, and replay in Icarus."""

import os
import random
import sys
import tempfile
import time
from importlib.resources import files
from pathlib import Path

import numpy as np
from _common import DFTBENCH, data_folder, parser, report, timed

from dftcore.cosim.scan_replay import replay
from dftcore.digital import Status, fault_list, generate_tests, grade_stil, load_design, read_stil
from dftcore.digital.netlist.lowering import site_name
from dftcore.digital.netlist.wiring import Wiring
from dftcore.tables import read_table

PARTS = ("liberty", "picorv32", "serv", "netlists", "b15")
OSU = Path("/usr/share/qflow/tech/osu018/osu018_stdcells.lib")
FORCED_FAULTS = REPLAYED_PATTERNS = 20
SYNTHESIS = """import sys
from dftcore.digital import read_netlist, write_verilog
out, liberty, top, *sources = sys.argv[1:]
write_verilog(read_netlist(sources, liberty=liberty, top=top), out)"""


def libraries(data):
    sky = data / "sky130hd"
    return {
        "sky130": (sky / "sky130hd_tt.lib.gz", [sky / "sky130_hd_primitives.v", sky / "sky130_hd.v"]),
        "ihp": (data / "sg13g2" / "sg13g2_stdcell_typ_1p20V_25C.lib", []),
        "osu018": (OSU, [OSU.with_suffix(".v")]),
    }


def liberty_load(data):
    code = "import sys; from dftcore.digital import load_liberty; print(len(load_liberty(sys.argv[1]).cells))"
    run = timed(sys.executable, "-c", code, libraries(data)["sky130"][0])
    return {"cells": int(run.out), "wall_s": run.wall_s, "cpu_s": run.cpu_s}


def replayed(netlist, liberty, models, folder):
    """A sample of the STIL file in Icarus, then random detected faults, each with its one pattern."""
    design = load_design(netlist, liberty=liberty)
    test = read_stil(folder / "patterns.stil", *design.scanned())
    detected = [row.cells for row in read_table(folder / "faults.csv").rows if row.cells[1] == "detected"]
    faults = {
        name: test.select([] if pattern == "chain" else [int(pattern)], chain_test=pattern == "chain")
        for name, _, pattern, *_ in random.Random(1).sample(detected, FORCED_FAULTS)
    }
    sample = test.sample(REPLAYED_PATTERNS)
    outcome = replay(design.netlist, sample, models=models, faults=faults, stop_after=1)
    return {
        "models": "the library's" if models else "from Liberty",
        "patterns": sample.patterns,
        "mismatches": len(outcome.mismatches),
        "forced_faults": len(faults),
        "forced_faults_seen": sum(map(bool, outcome.forced.values())),
    }


def flow(netlist, library, chains, folder, icarus):
    liberty, models = library
    scan = timed(
        *DFTBENCH, "scan", netlist, "--liberty", liberty, "--chains", chains, "--out", folder, "--json"
    )
    scanned = scan.json["netlist"]
    atpg = timed(*DFTBENCH, "atpg", scanned, "--liberty", liberty, "--out", folder, "--json")
    return {
        **{key: scan.json[key] for key in ("flops", "scan_flops", "equivalent", "coverage_lost")},
        "findings": len(scan.json["violations"]),
        "added_area": scan.json["area"]["added"] / scan.json["area"]["before"],
        **{key: atpg.json[key] for key in ("faults", "test_coverage", "patterns")},
        "test_coverage_uncollapsed": atpg.json["uncollapsed"]["test_coverage"],
        "scan_and_atpg_wall_s": scan.wall_s + atpg.wall_s,
        "scan_and_atpg_cpu_s": scan.cpu_s + atpg.cpu_s,
        "icarus": replayed(scanned, liberty, models, folder) if icarus else None,
    }


def from_rtl(sources, top, library, chains, icarus):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        cold = os.environ | {"DFTBENCH_CACHE": scratch}
        run = timed(sys.executable, "-c", SYNTHESIS, folder / "gates.v", library[0], top, *sources, env=cold)
        return {"synthesis_cpu_s": run.cpu_s, **flow(folder / "gates.v", library, chains, folder, icarus)}


def sites_that_only_feed(netlist, pins):
    """The fault sites on these pins of the flops, and on the buffers and ports that feed nothing else."""
    wiring = Wiring(netlist)
    terminals = {(flop, pin) for flop in netlist.flops for pin in pins}
    sites = {site_name(*terminal) for terminal in terminals}
    pending = [flop.pins[pin] for flop, pin in terminals]
    for net in pending:
        if terminals.issuperset(wiring.loads[net]) and net not in wiring.output_nets:
            instance, output = wiring.driver(net) or (None, None)
            if instance is None:
                sites.add(net)
            elif (
                instance.cell.repeater and (terminal := (instance, instance.cell.inputs[0])) not in terminals
            ):
                terminals.add(terminal)
                sites |= {site_name(instance, output), site_name(*terminal)}
                pending.append(instance.pins[terminal[1]])
    return sites


def b15(data):
    folder = data / "b15_scan"
    hold = {"RESET": 0, "test_se": 0}
    design = load_design(folder / "b15_2ig.v.gz", liberty=folder / "b15_cells.lib", hold=hold)
    figures = {}
    for name, model in (("sa", "stuck-at"), ("tf", "transition")):
        theirs = grade_stil(design, folder / f"b15_2ig.{name}_nf.stil.gz", model)
        start = time.process_time()
        result = generate_tests(fault_list(design.circuit_for(model), model, hold_inputs=False))
        figures[model] = {
            "tetramax_patterns": theirs.test.patterns,
            "tetramax_values_compared": theirs.compared,
            "tetramax_mismatches": len(theirs.mismatches),
            "tetramax_detected_in_our_simulator": theirs.result.counts(collapsed=False).detected,
            "patterns_with_chain_test": len(design.scan_test(result)),
            "test_coverage_collapsed": result.counts().test_coverage,
            **result.summary()["uncollapsed"],
            "cpu_s": time.process_time() - start,
        }
    names = np.repeat(design.circuit.sites.names, 2)
    test_only = np.isin(names, list(sites_that_only_feed(design.netlist, ("SI", "SE", "RSTB"))))
    clocks = np.isin(names, list(sites_that_only_feed(design.netlist, ("CLK",))))
    detected, redundant = (result.status == status for status in (Status.DETECTED, Status.REDUNDANT))
    counted = ~test_only & ~redundant
    figures["transition_without_scan_and_reset_pins"] = {
        "faults": int((~test_only).sum()),
        "clock_faults": int(clocks.sum()),
        "test_coverage": (detected & counted).sum() / counted.sum(),
        "test_coverage_with_clock_faults_credited": ((detected | clocks) & counted).sum() / counted.sum(),
    }
    return figures


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    arguments.add_argument("--libraries", nargs="+", choices=("sky130", "ihp", "osu018"))
    arguments.add_argument("--no-icarus", dest="icarus", action="store_false", help="skip the replays")
    options = arguments.parse_args()
    data = data_folder() / "digital"
    chosen = {name: entry for name, entry in libraries(data).items() if name in (options.libraries or [name])}
    cores = {
        "picorv32": ([files("pythondata_cpu_picorv32") / "verilog" / "picorv32.v"], "picorv32", 32),
        "serv": (
            sorted(Path(str(files("pythondata_cpu_serv")), "verilog", "rtl").glob("*.v")),
            "serv_top",
            4,
        ),
    }
    # So that no timed run compiles the kernels.
    timed(*DFTBENCH, "atpg", data / "iscas89" / "s5378.bench", "--json")
    figures = {}
    for part in options.only:
        if part in cores:
            sources, top, chains = cores[part]
            figures[part] = {
                name: from_rtl(sources, top, library, chains, options.icarus)
                for name, library in chosen.items()
            }
        elif part == "netlists":
            for name in ("gcd_sky130hd", "caravel_clocking"):
                with tempfile.TemporaryDirectory() as scratch:
                    figures[name] = flow(
                        data / "sky130hd" / f"{name}.v",
                        libraries(data)["sky130"],
                        2,
                        Path(scratch),
                        options.icarus,
                    )
        else:
            figures[part] = {"liberty": liberty_load, "b15": b15}[part](data)
    report(figures, options.json)


if __name__ == "__main__":
    main()
