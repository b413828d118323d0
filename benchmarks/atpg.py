"""Test generation on the circuits of reference.csv, each as a whole `dftbench atpg` process."""

import csv
import os
import tempfile

from _common import DFTBENCH, data_folder, parser, report, timed

PARTS = ("normal", "high", "large", "start", "d-algorithm")
LARGE = ("b14", "b15", "b17", "b18_opt")
ISCAS85 = ("c17", "c432", "c499", "c880", "c1355", "c1908", "c2670", "c3540", "c5315", "c6288", "c7552")


def generate(name, *options, **process):
    (path,) = (data_folder() / "digital").glob(f"*/{name}.bench")
    with tempfile.TemporaryDirectory() as out:
        return timed(*DFTBENCH, "atpg", path, "--out", out, "--json", *options, **process)


def measure(names, reference, *options):
    rows = {}
    for name in names:
        run = generate(name, *options)
        faults = run.json["faults"]
        rows[name] = {
            "patterns": run.json["patterns"],
            **{key: faults[key] for key in ("collapsed", "redundant", "aborted")},
            "cpu_s": round(run.cpu_s, 1),
            "peak_mb": round(run.peak_mb),
        }
        if name in reference:
            same = all(faults[key] == int(reference[name][key]) for key in ("collapsed", "redundant"))
            rows[name]["as_in_reference"] = same
    totals = {
        key: round(sum(row[key] for row in rows.values()), 1) for key in ("patterns", "aborted", "cpu_s")
    }
    return {"circuits": rows, "sum": totals}


def start_up():
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"DFTBENCH_CACHE": cache}
        first, *later = (generate("c17", env=environment) for _ in range(4))
    return {
        "first_wall_s": round(first.wall_s, 1),
        "first_cpu_s": round(first.cpu_s, 1),
        "first_says_so": "Compiling" in first.err,
        "later_wall_s": round(min(run.wall_s for run in later), 2),
        "later_cpu_s": round(min(run.cpu_s for run in later), 2),
    }


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    arguments.add_argument("--circuits", nargs="+", help="in place of each part's own")
    options = arguments.parse_args()
    with (data_folder() / "digital" / "reference.csv").open() as table:
        reference = {row["circuit"]: row for row in csv.DictReader(table)}
    iscas = [name for name, row in reference.items() if row["mintest_patterns"]]
    parts = {
        "normal": lambda: measure(options.circuits or iscas, reference),
        "high": lambda: measure(options.circuits or iscas, reference, "--effort", "high"),
        "large": lambda: measure(options.circuits or LARGE, reference),
        "start": start_up,
        "d-algorithm": lambda: measure(options.circuits or ISCAS85, {}, "--engine", "d-algorithm"),
    }
    generate("c432")
    report({part: parts[part]() for part in options.parts}, options.json)


if __name__ == "__main__":
    main()
