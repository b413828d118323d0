"""A plan as TOML."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from dftcore.analog.plan import AnalogPlan


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _string(name)


def _value(value: Any, folder: Path) -> str:
    if isinstance(value, Path):
        return _string(Path(os.path.relpath(value.resolve(), folder.resolve())).as_posix())
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pairs(value, folder)) + " }"
    if isinstance(value, list | tuple):
        items = [_value(item, folder) for item in value]
        is_tall = any(isinstance(item, Mapping) for item in value)
        return "[\n" + "".join(f"  {item},\n" for item in items) + "]" if is_tall else f"[{', '.join(items)}]"
    return _string(value) if isinstance(value, str) else json.dumps(value)


def _pairs(table: Mapping[str, Any], folder: Path) -> Iterator[str]:
    return (f"{_key(name)} = {_value(value, folder)}" for name, value in table.items() if value is not None)


def plan_to_toml(plan: AnalogPlan, folder: str | os.PathLike[str] = ".") -> str:
    """The text of a file in `folder` that `load_plan` reads as this plan. Defaults are left out."""
    data = {"format": plan.format, **plan.model_dump(by_alias=True, exclude_defaults=True)}
    tests = data.pop("test", [])
    tables = {name: data.pop(name) for name, value in list(data.items()) if isinstance(value, Mapping)}
    sections = [(f"[{_key(name)}]", table) for name, table in tables.items()] + [
        ("[[test]]", test) for test in tests
    ]
    lines = list(_pairs(data, Path(folder)))
    for header, table in sections:
        lines += ["", header, *_pairs(table, Path(folder))]
    return "\n".join(lines) + "\n"
