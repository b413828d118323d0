"""Options that several commands take, declared once as the fields of a dataclass."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import Any, get_type_hints


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Where `command` takes a dataclass, typer sees its fields, and the command gets them as one object."""
    hints = get_type_hints(command, include_extras=True)
    groups = {name: hint for name, hint in hints.items() if isinstance(hint, type) and is_dataclass(hint)}
    flat = [
        option
        for own in _parameters(command)
        for option in (_parameters(groups[own.name]) if own.name in groups else [own])
    ]

    @wraps(command)
    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        command(**values)

    vars(run)["__signature__"] = Signature(flat)
    run.__annotations__ = {option.name: option.annotation for option in flat}
    return run


def _parameters(function: Callable[..., object]) -> Iterator[Parameter]:
    hints = get_type_hints(function, include_extras=True)
    for name, parameter in signature(function).parameters.items():
        yield parameter.replace(kind=Parameter.KEYWORD_ONLY, annotation=hints[name])
