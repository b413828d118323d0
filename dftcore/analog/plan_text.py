"""A plan as TOML."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from dftcore.analog.plan import AnalogPlan
from dftcore.toml_items import item, table, tables


def _with_paths_from(folder: Path, value: Any) -> Any:
    if isinstance(value, Path):
        return Path(os.path.relpath(value.resolve(), folder.resolve())).as_posix()
    if isinstance(value, Mapping):
        return {key: _with_paths_from(folder, each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return [_with_paths_from(folder, each) for each in value]
    return value


def _respelt(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The attribute `options` is the key `solver`."""
    return {"solver" if key == "options" else key: value for key, value in keys.items()}


def plan_to_toml(plan: AnalogPlan, folder: str | os.PathLike[str] = ".") -> str:
    """The text of a file in `folder` that `load_plan` reads as this plan. Defaults are left out."""
    data = _with_paths_from(Path(folder), plan.model_dump(by_alias=True, exclude_defaults=True))
    data = _respelt(data)
    tests = [_respelt(test) for test in data.pop("test", [])]
    document = tomlkit.document()
    for key, value in {"format": plan.format, **data}.items():
        document[key] = table(value) if isinstance(value, Mapping) else item(value)
    if tests:
        document["test"] = tables(table(test) for test in tests)
    return document.as_string()
