"""The options of every command that reads a digital design."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from dftcore.errors import InputError


def _many(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=f"{text} May be repeated.", show_default=False)


LibertyOption = Annotated[list[Path] | None, _many("--liberty", "FILE", "Liberty file of the cells.")]
SourceOption = Annotated[
    list[Path] | None, _many("--source", "FILE", "A further Verilog file of the design.")
]
TopOption = Annotated[str | None, typer.Option("--top", help="The top module.", show_default=False)]
DefineOption = Annotated[list[str] | None, _many("--define", "NAME[=VALUE]", "A Verilog macro.")]
ParameterOption = Annotated[
    list[str] | None, _many("--parameter", "NAME=VALUE", "A parameter of the top module.")
]
BlackBoxOption = Annotated[
    list[str] | None, _many("--black-box", "MODULE", "A module whose outputs are unknown.")
]
HoldOption = Annotated[
    list[str] | None, _many("--hold", "PORT=0|1|X", "An input that keeps one value in test.")
]
ScanEnableOption = Annotated[
    list[str] | None,
    _many("--scan-enable", "PORT[=0|1]", "The enable of existing chains, and its value in shift."),
]
ModelsOption = Annotated[list[Path] | None, _many("--models", "FILE", "The library's Verilog models.")]


def _settings(option: str, texts: list[str] | None, default: str | None = None) -> dict[str, str]:
    settings = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not name or not (equals or default):
            raise InputError(f"cannot read {option} {text!r}", hint="Write NAME=VALUE.")
        settings[name] = value if equals or default is None else default
    return settings


def _levels(option: str, texts: list[str] | None, default: str | None = None) -> dict[str, int]:
    levels = {}
    for port, value in _settings(option, texts, default).items():
        if not re.fullmatch(r"[01]" if default else r"[01xX]", value):
            raise InputError(
                f"{option} cannot set '{port}' to {value!r}",
                hint=f"Give 0 or 1{'' if default else ', or X'}.",
            )
        levels[port] = "01x".index(value.lower())
    return levels


@dataclass(frozen=True)
class ReadingOptions:
    liberty: LibertyOption = None
    top: TopOption = None
    define: DefineOption = None
    parameter: ParameterOption = None
    black_box: BlackBoxOption = None

    def keywords(self) -> dict[str, Any]:
        """For `read_netlist` and `load_design`."""
        return {
            "liberty": self.liberty,
            "top": self.top,
            "defines": _settings("--define", self.define, "1"),
            "parameters": _settings("--parameter", self.parameter),
            "black_boxes": self.black_box or (),
        }


@dataclass(frozen=True)
class ConstraintOptions:
    hold: HoldOption = None
    scan_enable: ScanEnableOption = None

    def keywords(self) -> dict[str, Any]:
        """For `insert_scan`, `trace_scan` and `load_design`."""
        return {
            "hold": _levels("--hold", self.hold),
            "scan_enable": _levels("--scan-enable", self.scan_enable, "1"),
        }
