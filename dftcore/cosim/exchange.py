"""What a cocotb test calls to talk to the `run_tests` that started it."""

from __future__ import annotations

import json
import os
import pickle
import sys
from pathlib import Path
from typing import Any

from dftcore.errors import SimulationError

FOLDER_VARIABLE = "DFTBENCH_COSIM_FOLDER"
INPUTS_FILE = "inputs.pickle"
OUTPUTS_FILE = "outputs.pickle"
DUMP_FILE = "digital.vcd"
PROGRESS_MARK = "\x1eprogress "


def _folder() -> Path:
    if FOLDER_VARIABLE not in os.environ:
        raise SimulationError("this test takes inputs or gives outputs", hint="Start it with run_tests.")
    return Path(os.environ[FOLDER_VARIABLE])


def inputs() -> Any:
    """The object that was given to `run_tests` as `inputs`."""
    return pickle.loads((_folder() / INPUTS_FILE).read_bytes())


def publish(name: str, value: Any) -> None:
    """Make `value` appear as `outputs[name]` of the run, even if the test fails later."""
    record = pickle.dumps((name, value))
    with (_folder() / OUTPUTS_FILE).open("ab") as file:
        file.write(record)


def report_progress(stage: str, done: int, total: int) -> None:
    """A `Progress` that reaches the one given to `run_tests`."""
    if FOLDER_VARIABLE in os.environ:
        sys.stdout.write(f"{PROGRESS_MARK}{json.dumps([stage, done, total])}\n")
        sys.stdout.flush()


def shared_vcd() -> Path | None:
    """Where a bridge leaves its waveforms if the run writes a VCD file."""
    if FOLDER_VARIABLE not in os.environ or not (_folder() / DUMP_FILE).exists():
        return None
    path = _folder() / f"analog-{len(analog_dumps(_folder())):06}.vcd"
    path.touch()
    return path


def analog_dumps(folder: Path) -> list[Path]:
    return sorted(folder.glob("analog-*.vcd"))


def read_outputs(folder: Path) -> dict[str, Any]:
    outputs: dict[str, Any] = {}
    with (folder / OUTPUTS_FILE).open("rb") as file:
        while file.peek(1):
            name, value = pickle.load(file)
            outputs[name] = value
    return outputs
