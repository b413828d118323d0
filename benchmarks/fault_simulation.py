"""Grading 10,000 random patterns: the kernel, two cores, a million gates, and KyuPy beside it."""

import json
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from _common import DFTBENCH, data_folder, parser, report, timed

PARTS = ("kernel", "million", "kyupy")
PATTERNS = 10_000
KYUPY_FAULTS = 20


def path_of(name):
    return next((data_folder() / "digital").glob(f"*/{name}.bench"))


def apart(measure, path):
    """In a process of its own: a child's peak memory starts at its parent's, so this one stays small."""
    return json.loads(timed(sys.executable, __file__, "--only", measure.__name__, path).out.splitlines()[-1])


def kernel(path):
    """Good and fault simulation with dropping, of packed patterns; the best of some runs."""
    from dftcore.digital import bench, fault_list, random_patterns
    from dftcore.digital.simulation.ppsfp import Packed, first_detections

    circuit = bench.load(path)
    repeats = 7 if circuit.gates < 100_000 else 1
    problem = fault_list(circuit).problem
    packed = Packed.of(problem.graph, random_patterns(circuit, PATTERNS))
    live = np.arange(len(problem.targets), dtype=np.int32)
    first_detections(problem, packed, live[:1])
    wall, cpu, answers = {1: [], 2: []}, [], []
    for workers in (1, 2) * repeats:
        started, cpu_started = time.perf_counter(), time.process_time()
        answers.append(first_detections(problem, packed, live, workers))
        wall[workers].append(time.perf_counter() - started)
        cpu += [time.process_time() - cpu_started] * (workers == 1)
    return {
        "gates": circuit.gates,
        "detected": int(np.count_nonzero(answers[0] >= 0)),
        "one_core_cpu_s": round(min(cpu), 4),
        "one_core_wall_s": round(min(wall[1]), 4),
        "two_cores_wall_s": round(min(wall[2]), 4),
        "speed_up": round(min(wall[1]) / min(wall[2]), 2),
        "same_on_two_cores": bool((answers[0] == answers[1]).all()),
    }


def whole_process(path):
    return timed(*DFTBENCH, "grade", path, "--random", PATTERNS, "--no-classify", "--workers", 1, "--json")


def million_gates():
    """Per gate, over b17's. Start-up, as a run on c17 shows it, is subtracted from both."""
    template = re.sub(r"\b(\w+)\b(?!\()", r"\1@", re.sub(r"#.*", "", path_of("b17").read_text()))
    with tempfile.TemporaryDirectory() as folder:
        tiled = Path(folder) / "tiled.bench"
        with tiled.open("w") as stream:
            stream.writelines(template.replace("@", f"_t{tile}") for tile in range(33))
        empty, small, large = map(whole_process, (path_of("c17"), path_of("b17"), tiled))
        small_kernel, large_kernel = apart(kernel, path_of("b17")), apart(kernel, tiled)
    scale = large_kernel["gates"] / small_kernel["gates"]
    return {
        "gates": large_kernel["gates"],
        "kernel_cpu_s": large_kernel["one_core_cpu_s"],
        "process_cpu_s": round(large.cpu_s, 1),
        "peak_mb": round(large.peak_mb),
        "kernel_ratio": round(large_kernel["one_core_cpu_s"] / small_kernel["one_core_cpu_s"] / scale, 2),
        "process_ratio": round((large.cpu_s - empty.cpu_s) / (small.cpu_s - empty.cpu_s) / scale, 2),
        "memory_ratio": round((large.peak_mb - empty.peak_mb) / (small.peak_mb - empty.peak_mb) / scale, 2),
    }


def kyupy(path):
    """KyuPy simulates the whole circuit once per fault, so a sample of faults gives its time for all."""
    from kyupy import bench as kyupy_bench
    from kyupy.logic_sim import LogicSim

    from dftcore.digital import bench, fault_list, random_patterns, simulate

    circuit, theirs = bench.load(path), kyupy_bench.load(str(path))
    patterns = random_patterns(circuit, PATTERNS)
    simulator = LogicSim(theirs, sims=PATTERNS, m=2)
    row = {(node.name, "dff" in node.kind.lower()): index for index, node in enumerate(theirs.s_nodes)}
    inputs = [row[name, at >= circuit.primary_inputs] for at, name in enumerate(circuit.input_names)]
    flops = inputs[circuit.primary_inputs :]
    simulator.s[0, inputs, 0] = np.packbits(patterns.T, axis=1, bitorder="little")

    def run(**fault):
        started = time.process_time()
        simulator.s_to_c()
        simulator.c_prop(**fault)
        simulator.c_to_s()
        return time.process_time() - started

    first = run()
    captured = np.unpackbits(simulator.s[1, flops, 0], axis=1, bitorder="little").T
    same = (captured == simulate(circuit, patterns)[:, circuit.primary_outputs :]).all()
    lines = np.random.default_rng(0).choice(len(theirs.lines), KYUPY_FAULTS)
    per_fault = min(run(fault_line=line, fault_model=0) for line in lines)
    figures = {
        "compile_cpu_s": round(first - per_fault, 1),
        "one_fault_cpu_s": round(per_fault, 4),
        "all_faults_cpu_s_extrapolated": round(per_fault * len(fault_list(circuit).collapsed)),
        "same_next_state": bool(same),
    }
    return figures


def beside_kyupy():
    path = path_of("s38417")
    theirs = apart(kyupy, path)
    ours = {
        "kernel_cpu_s": apart(kernel, path)["one_core_cpu_s"],
        "process_cpu_s": round(whole_process(path).cpu_s, 1),
    }
    return {"circuit": "s38417", "kyupy": theirs, "dftbench": ours}


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    arguments.add_argument(
        "--only", nargs=2, metavar=("kernel|kyupy", "BENCH"), help="one measurement, in this process"
    )
    options = arguments.parse_args()
    if options.only:
        return report({"kernel": kernel, "kyupy": kyupy}[options.only[0]](options.only[1]), as_json=True)
    parts = {
        "kernel": lambda: {name: apart(kernel, path_of(name)) for name in ("s38417", "b17")},
        "million": million_gates,
        "kyupy": beside_kyupy,
    }
    whole_process(path_of("c17"))
    return report({part: parts[part]() for part in options.parts}, options.json)


if __name__ == "__main__":
    main()
