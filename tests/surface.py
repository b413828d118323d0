"""The public surface as plain data, and the ways in which a later one breaks programs written for it.

To record a release: python -m tests.surface > tests/stored/surface-VERSION.json
"""

import dataclasses
import enum
import inspect
import json
import pkgutil
import re
from pathlib import Path

import pydantic
import typer.main

from dftbench.cli import build_app
from tests.guides import DOCS

PACKAGES = ("dftbench", "bist", "boundary_scan", "hdl", "dftcore")
_SPECIAL = ("__call__", "__enter__", "__aenter__", "__iter__", "__len__", "__getitem__", "__contains__")
_POSITIONAL = ("positional_only", "positional_or_keyword")


def commands(group=None, prefix=""):
    for name, command in (group or typer.main.get_command(build_app())).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{name} ")
        else:
            yield prefix + name, command


def listed_api():
    rows = re.findall(r"^\| `([\w.]+)` \| (.*?) \|", (DOCS / "api.md").read_text(), re.MULTILINE)
    return {module: set(re.findall(r"`(\w+)`", names)) for module, names in rows}


def _default(value):
    """Plain values are compared; of others it is only known that there is one."""
    if isinstance(value, enum.Enum):
        return repr(value.value)
    is_plain = isinstance(value, bool | int | float | str | Path | None) or value in ((), [], {})
    return repr(value) if is_plain else "..."


def parameters(function):
    """Each as `name kind` or `name kind default`."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        f"{each.name} {each.kind.name.lower()}"
        + ("" if each.default is each.empty else f" {_default(each.default)}")
        for each in found
    ]


def _members(cls):
    own = [base for base in cls.__mro__ if base.__module__.partition(".")[0] in PACKAGES]
    names = {name for base in own for name in (*vars(base), *vars(base).get("__annotations__", ()))}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    for base in own:
        if inspect.isfunction(start := vars(base).get("__init__")) and "<" not in start.__code__.co_filename:
            targets = re.findall(
                r"^\s*(self\.[\w., ]+)(?::[^=\n]+)? = ", inspect.getsource(start), re.MULTILINE
            )
            names |= set(re.findall(r"self\.(\w+)", " ".join(targets)))
    return sorted(name for name in names if name in _SPECIAL or not name.startswith(("_", "model_")))


def _describe(name, value):
    if inspect.isclass(value) and issubclass(value, pydantic.BaseModel):
        value.model_rebuild()
    yield name, parameters(value) if inspect.isclass(value) or inspect.isfunction(value) else []
    if inspect.isclass(value):
        for member in _members(value):
            found = getattr(value, member, None)
            yield (
                f"{name}.{member}",
                parameters(found) if inspect.isfunction(found) or inspect.ismethod(found) else [],
            )


def _flags(command):
    for each in command.params:
        default = "" if each.required else f" {_default(each.default)}"
        if each.param_type_name == "argument":
            yield f"{each.name} positional_only{default}"
        else:
            yield from (f"{flag} keyword_only{default}" for flag in (*each.opts, *each.secondary_opts))


def _choices(parameter):
    if hasattr(parameter, "type"):
        return getattr(parameter.type, "choices", ())
    kind = parameter.type_descriptor.annotation
    return [choice.value for choice in kind] if isinstance(kind, enum.EnumType) else ()


def current():
    """Every public name, member and command, with its parameters."""
    surface = {}
    for module, names in sorted(listed_api().items()):
        for name in sorted(names):
            surface |= _describe(f"{module}.{name}", pkgutil.resolve_name(f"{module}:{name}"))
    for name, command in commands():
        surface[f"dftbench {name}"] = list(_flags(command))
        for each in command.params:
            for choice in _choices(each):
                surface |= {f"dftbench {name} {flag} {choice}": [] for flag in each.opts}
    return surface


def _parsed(entries):
    return {name: (kind, default) for name, kind, *default in (entry.split(" ", 2) for entry in entries)}


def _parameter_breaks(released, now):
    old, new = _parsed(released), _parsed(now)
    before, after = ([name for name in each if each[name][0] in _POSITIONAL] for each in (old, new))
    if after[: len(before)] != before:
        yield f"took {', '.join(before)} by position"
    for name, (kind, default) in old.items():
        if name not in new:
            yield f"lost {name}"
        elif new[name][0] not in (kind, "positional_or_keyword"):
            yield f"takes {name} in another way"
        elif default and new[name][1] != default:
            yield f"has another default for {name}"
    for name, (kind, default) in new.items():
        if name not in old and not default and not kind.startswith("var_"):
            yield f"now needs {name}"


def breaks(released, now):
    found = [f"{name} is gone" for name in released if name not in now]
    for name in (name for name in released if name in now):
        found += [f"{name} {change}" for change in _parameter_breaks(released[name], now[name])]
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in current().items())
    print("{\n" + ",\n".join(lines) + "\n}")
