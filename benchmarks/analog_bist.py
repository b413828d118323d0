"""Whole campaigns of the analog self-tests: an example for each scheme, and two third-party circuits.

The name is not `bist.py`: a script of that name would hide the package from every benchmark.
"""

import sys

from _common import DFTBENCH, ROOT, data_folder, parser, report, timed

SCHEMES = (
    "oscillation",
    "current-sensor",
    "frequency-output",
    "translation",
    "frequency",
    "unified",
    "implicit",
)
PLANS = {name: ROOT / "examples" / "bist" / f"{name}.toml" for name in SCHEMES}
PLANS |= {path.stem: path for path in sorted((ROOT / "benchmarks" / "bist_plans").glob("*.toml"))}
KEPT = (
    "coverage",
    "weighted_coverage",
    "defects",
    "yield_loss",
    "yield",
    "test_time",
    "area",
    "normal_operation",
)
MOST_YIELD_LOSS = 0.02


def measure(name, proof):
    if name not in SCHEMES:
        data_folder()
    run = timed(
        *DFTBENCH, "bist", PLANS[name], "--json", *(["--proof", proof] if proof else []), statuses=(0, 1)
    )
    result = run.json
    return {key: result[key] for key in KEPT} | {
        "detects": {each["name"]: each["detects"] for each in result["signatures"]},
        "bist_defects": {key: value for key, value in result["bist_defects"].items() if key != "escapes"},
        "figures": result["figures"],
        "proof": result.get("proof"),
        "wall_s": run.wall_s,
    }


def main():
    arguments = parser(__doc__)
    arguments.add_argument("plans", nargs="*", metavar="PLAN", help=f"all by default: {', '.join(PLANS)}")
    arguments.add_argument(
        "--proof", type=int, metavar="N", help="also co-simulate N defects of each verdict"
    )
    chosen = arguments.parse_args()
    if unknown := set(chosen.plans) - set(PLANS):
        arguments.error(f"there is no plan {unknown.pop()}")
    figures = {name: measure(name, chosen.proof) for name in chosen.plans or PLANS}
    report(figures, chosen.json)
    if lossy := [
        name for name in SCHEMES if name in figures and figures[name]["yield_loss"] > MOST_YIELD_LOSS
    ]:
        sys.exit(f"The yield loss is over 2 % for: {', '.join(lossy)}")


if __name__ == "__main__":
    main()
