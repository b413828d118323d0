"""Amaranth components as Verilog-2005 that is fit for silicon: no initial values, no attributes."""

from __future__ import annotations

import hashlib
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from amaranth.back import rtlil

from dftcore.errors import InputError, SimulationError
from dftcore.files import write_text
from dftcore.tools import cache_dir
from hdl.description.names import verilog_name
from hdl.verilog.tidy import tidy

_PLACEHOLDER = "dftbench_block"
# Initial values go before anything is optimised, so that no optimisation can lean on them.
_PASSES = """proc -norom
flatten -noscopeinfo -separator __
memory_collect
memory_map
setattr -unset init
opt -nosdff -keepdc -purge
"""


def to_verilog(component: Any, name: str) -> str:
    """One flat Verilog module called `name`, with the ports of the `wiring.Component`."""
    return export_all({name: component})[name]


def export_all(components: Mapping[str, Any]) -> dict[str, str]:
    """`to_verilog` for several components, with one run of Yosys for those that are not in the cache."""
    folder, recipe = cache_dir("verilog"), _PASSES + version("pyosys")
    designs = {
        name: rtlil.convert(component, name=_PLACEHOLDER, emit_src=False)
        for name, component in components.items()
    }
    files = {name: folder / f"{_digest(recipe + text)}.v" for name, text in designs.items()}
    texts = {name: file.read_text(encoding="utf-8") for name, file in files.items() if file.is_file()}
    missing = [name for name in designs if not texts.get(name, "").endswith("endmodule\n")]
    for name, text in zip(missing, _run_yosys([designs[name] for name in missing]), strict=True):
        texts[name] = text
        with suppress(InputError):
            write_text(files[name], text)
    for name, component in components.items():
        _check_ports(name, component, texts[name])
    return {name: tidy(texts[name]).replace(_PLACEHOLDER, verilog_name(name), 1) for name in components}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _run_yosys(designs: list[str]) -> list[str]:
    if not designs:
        return []
    with tempfile.TemporaryDirectory(prefix="dftbench-export-") as scratch:
        folder, script = Path(scratch), ""
        for index, design in enumerate(designs):
            (folder / f"{index}.il").write_text(design, encoding="utf-8")
            script += f"design -reset\nread_rtlil {index}.il\nhierarchy -top {_PLACEHOLDER}\n"
            script += f"{_PASSES}write_verilog -noattr {index}.v\n"
        (folder / "export.ys").write_text(script)
        program = "from pyosys import libyosys as y; y.run_pass('script export.ys', y.Design())"
        done = subprocess.run([sys.executable, "-c", program], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise SimulationError(f"Yosys could not write the Verilog: {(done.stdout + done.stderr)[-500:]}")
        return [(folder / f"{index}.v").read_text(encoding="utf-8") for index in range(len(designs))]


def _check_ports(name: str, component: Any, verilog: str) -> None:
    """Amaranth makes ports of a clock domain that nobody defined; they would be left unconnected."""
    declared = {"__".join(map(str, path)) for path, _, _ in component.signature.flatten(component)}
    found = re.findall(r"^  input (?:\[.*?\] )?\\?(\S+?) ?;", verilog, re.MULTILINE)
    if stray := [port for port in found if port not in declared]:
        cause = f"{name} uses a clock domain that it does not define (port '{stray[0]}')"
        raise InputError(cause, hint="Make the domain from a clock port, with hdl.add_domain.")
