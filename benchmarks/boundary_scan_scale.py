"""How boundary scan scales: generating large chips, reading large SVF files, and testing large boards."""

import os
import random
import tempfile
from pathlib import Path

from _common import DFTBENCH, parser, report, timed

KINDS = ("input", "output", "bidir", "tristate", "bidir", "open_drain", "bidir", "analog")


def figures_of(run):
    return {"wall_s": round(run.wall_s, 2), "cpu_s": round(run.cpu_s, 2), "peak_mb": round(run.peak_mb)}


def generated(folder, name, kinds):
    """With an empty cache, so that the run of Yosys counts."""
    pins = folder / f"{name}.csv"
    pins.write_text("name,kind\n" + "".join(f"p[{index}],{kind}\n" for index, kind in enumerate(kinds)))
    environment = os.environ | {"DFTBENCH_CACHE": str(folder / f"cache-{name}")}
    return timed(*DFTBENCH, "generate", pins, "--out", folder, "--json", env=environment)


def generate(folder):
    figures = {}
    for count in (8, 2000, 8000, 32000):
        run = generated(folder, f"chip{count}", KINDS * (count // len(KINDS)))
        figures[f"{count}_pins"] = {"cells": run.json["boundary_length"], **figures_of(run)}
    base = figures["8_pins"]["cpu_s"]
    figures["growth_from_8000_to_32000"] = round(
        (figures["32000_pins"]["cpu_s"] - base) / (figures["8000_pins"]["cpu_s"] - base), 2
    )
    return figures


def svf(folder):
    many = "SDR 32 TDI (1234ABCD) TDO (0000FFFF) MASK (FFFFFFFF);\nRUNTEST 100 TCK;\n"
    figures = {}
    for megabytes in (5, 50):
        lines = megabytes * 4000
        files = {
            "many_commands": [many] * (megabytes * 10**6 // len(many)),
            "one_scan": [f"SDR {lines * 1000} TDI (\n", *["A5" * 125 + "\n"] * lines, ");\n"],
        }
        for shape, pieces in files.items():
            with (folder / "large.svf").open("w") as file:
                file.writelines(pieces)
            run = timed(*DFTBENCH, "svf", folder / "large.svf", "--json")
            figures[f"{megabytes}_mb_{shape}"] = {"commands": run.json["commands"], **figures_of(run)}
    (folder / "absurd.svf").write_text("SDR 99999999999 TDI (0);")
    figures["absurd_length"] = figures_of(timed(*DFTBENCH, "svf", folder / "absurd.svf", statuses=(2,)))
    return figures


def board(folder):
    generated(folder, "part", ["bidir"] * 1000)
    pins = [f"U{device}.p[{index}]" for device in range(4) for index in range(1000)]
    random.Random(0).shuffle(pins)
    nets = "".join(f"n{index},{pins[2 * index]} {pins[2 * index + 1]}\n" for index in range(2000))
    (folder / "nets.csv").write_text("net,pins\n" + nets)
    devices = "".join(f'[[device]]\nname = "U{device}"\nbsdl = "part.bsd"\n' for device in range(4))
    (folder / "board.toml").write_text(f'nets = "nets.csv"\n{devices}')
    run = timed(*DFTBENCH, "board", folder / "board.toml", "--out", folder, "--json")
    return {"nets": 2000, "vectors": run.json["vectors"], "coverage": run.json["coverage"], **figures_of(run)}


def sim(folder):
    figures = {}
    for count in (16, 128):
        generated(folder, "simulated", KINDS * (count // len(KINDS)))
        figures[f"{count}_pins"] = figures_of(timed(*DFTBENCH, "sim", folder / "simulated.csv", "--json"))
    return figures


PARTS = {part.__name__: part for part in (generate, svf, board, sim)}

if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--only", choices=PARTS, action="append", help="run this part alone")
    options = arguments.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        report({name: PARTS[name](Path(scratch)) for name in options.only or PARTS}, options.json)
