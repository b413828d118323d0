"""What every drafted chip.toml has in common."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

import tomlkit
from tomlkit.items import Table

from dftcore.toml_items import item, table

DRAFT_SAMPLES = 50


def relative(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()


def new_document(notes: Iterable[str] = ()) -> tomlkit.TOMLDocument:
    chip = tomlkit.document()
    chip.add(tomlkit.comment("Drafted by dftbench init. Lines marked CHECK hold guesses."))
    for note in notes:
        chip.add(tomlkit.comment(f"CHECK: {one_line(note)}"))
    chip["format"] = 1
    return chip


def one_line(text: str) -> str:
    """A comment cannot hold the control characters that a user's name can."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def core_table(sources: Iterable[Path], module: str, liberty: Iterable[Path], folder: Path) -> Table:
    files, libraries = ([relative(path, folder) for path in paths] for paths in (sources, liberty))
    return table({"sources": files, "top": module, "liberty": libraries or None})


def jtag_table() -> Table:
    remark = "idcode = 0x10001001  # CHECK: your own; without it a placeholder is used"
    return table({}).add(tomlkit.comment(remark))


def add_ports(block: Table, roles: object, direct: list[str]) -> None:
    block["ports"] = item(roles, "CHECK: guessed from the circuit; ABMs and BIST need the supply")
    if direct:
        block["direct"] = item(direct, "CHECK: further supplies, which the tester always reaches")


def goals_table(with_core: bool, with_blocks: bool) -> Table:
    goals = table({}, "CHECK: with goals, the cheapest variant that meets them is recommended")
    if with_core:
        goals.add(tomlkit.comment("digital_coverage = 0.98"))
    if with_blocks:
        goals.add(tomlkit.comment("analog_coverage = 0.8"))
    return goals
