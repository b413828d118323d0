"""Amaranth components as Verilog-2005 that is fit for silicon: no initial values, no attributes."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Mapping
from typing import Any

from amaranth.back import rtlil

from dftcore.errors import InputError
from dftcore.yosys import YosysJob, run_yosys_batch
from hdl.description.names import verilog_name
from hdl.verilog.tidy import tidy

_PLACEHOLDER = "dftbench_block"
# Initial values go before anything is optimised, so that no optimisation can lean on them.
_PASSES = (
    f"hierarchy -top {_PLACEHOLDER}",
    "proc -norom",
    "flatten -noscopeinfo -separator __",
    "memory_collect",
    "memory_map",
    "setattr -unset init",
    "opt -nosdff -keepdc -purge",
)


def to_verilog(component: Any, name: str) -> str:
    """One flat Verilog module called `name`, with the ports of the `wiring.Component`."""
    return export_all({name: component})[name]


def export_all(components: Mapping[str, Any]) -> dict[str, str]:
    """`to_verilog` for several components, with one run of Yosys for those that are not in the cache."""
    outputs = run_yosys_batch([_job(component) for component in components.values()])
    texts = {name: output.verilog for name, output in zip(components, outputs, strict=True)}
    for name, component in components.items():
        _check_ports(name, component, texts[name])
    return {name: tidy(texts[name]).replace(_PLACEHOLDER, verilog_name(name), 1) for name in components}


def _job(component: Any) -> YosysJob:
    design = rtlil.convert(component, name=_PLACEHOLDER, emit_src=False)
    stem = hashlib.sha256(design.encode()).hexdigest()[:32]
    script = [f"read_rtlil {stem}.il", *_PASSES, f"write_verilog -noattr {stem}.v"]
    return YosysJob(script, {f"{stem}.il": design}, [f"{stem}.v"])


def _check_ports(name: str, component: Any, verilog: str) -> None:
    """Amaranth makes ports of a clock domain that nobody defined; they would be left unconnected."""
    declared = {"__".join(map(str, path)) for path, _, _ in component.signature.flatten(component)}
    found = re.findall(r"^  input (?:\[.*?\] )?\\?(\S+?) ?;", verilog, re.MULTILINE)
    if stray := [port for port in found if port not in declared]:
        cause = f"{name} uses a clock domain that it does not define (port '{stray[0]}')"
        raise InputError(cause, hint="Make the domain from a clock port, with hdl.add_domain.")
