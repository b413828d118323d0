"""TOML files read into pydantic models, with errors that name the file, the line and the key."""

from __future__ import annotations

import os
import re
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    AliasChoices,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)
from pydantic.fields import FieldInfo
from pydantic_core import PydanticCustomError

from dftcore.errors import InputError, suggest
from dftcore.files import MIB, read_text, require_file
from dftcore.quantity import parse_quantity

__all__ = ["Quantity", "Table"]

MAX_TOML_BYTES = 16 * MIB
Key = Sequence[str | int]
ValueT = TypeVar("ValueT")
ModelT = TypeVar("ModelT", bound=BaseModel)


def invalid(cause: str, hint: str | None = None, key: Key = ()) -> PydanticCustomError:
    """The error for a validator to raise; `key` leads from the validated table to the wrong value."""
    return PydanticCustomError("dftcore", "{cause}", {"cause": cause, "hint": hint, "key": tuple(key)})


def checked(check: Callable[[ValueT], object]) -> Callable[[ValueT], ValueT]:
    """A validator that keeps the value, and reports the `InputError` that `check` raises."""

    def validator(value: ValueT) -> ValueT:
        try:
            check(value)
        except InputError as error:
            raise invalid(error.cause, error.hint) from None
        return value

    return validator


def _spellings(name: str, info: FieldInfo) -> list[str]:
    """The keys that set a field, the documented one first. A renamed key has `AliasChoices(new, old)`."""
    alias = info.validation_alias
    return list(map(str, alias.choices)) if isinstance(alias, AliasChoices) else [info.alias or name]


def _renamed(model: type[BaseModel]) -> Iterator[tuple[str, str]]:
    for name, info in model.model_fields.items():
        new, *older = _spellings(name, info)
        yield from ((new, old) for old in older)


def _admit_old_keys(schema: dict[str, Any], model: type[BaseModel]) -> None:
    keys = schema.get("properties", {})
    keys |= {old: keys[new] | {"deprecated": True} for new, old in _renamed(model) if new in keys}


class Table(BaseModel):
    """Base of every TOML table: immutable, and a mistyped key is an error."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        populate_by_name=True,
        use_attribute_docstrings=True,
        defer_build=True,
        json_schema_extra=_admit_old_keys,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict) and cls.model_config.get("extra") == "forbid":
            keys = [_spellings(name, info)[0] for name, info in cls.model_fields.items()]
            for new, old in _renamed(cls):
                if new in data and old in data:
                    raise invalid(
                        f"this is an older name for '{new}', which is given too", "Keep one.", [old]
                    )
            for key in data:
                if key not in keys and key not in cls.model_fields:
                    raise invalid("unknown key", suggest(str(key), keys), [key])
        return data


def _quantity(value: Any) -> float:
    try:
        return parse_quantity(value)
    except InputError as error:
        raise invalid(error.cause, error.hint) from None


def _input_file(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path())
    try:
        return require_file(folder / Path(str(path).replace("\\", "/")).expanduser()).absolute()
    except InputError as error:
        raise invalid(f"{error.cause}: '{path}'", error.hint) from None
    except (RuntimeError, ValueError):
        raise invalid(f"'{path}' is not a path") from None


def _readable_format(version: int) -> int:
    if version != 1:
        raise invalid(f"this release reads format 1, not {version}", "Upgrade dftbench.")
    return version


Quantity = Annotated[float, BeforeValidator(_quantity), WithJsonSchema({"type": ["number", "string"]})]
"""A number, or text such as `4k7`, `10 µF` or `1meg`."""

Positive = Annotated[Quantity, Field(gt=0)]
NotNegative = Annotated[Quantity, Field(ge=0)]
Fraction = Annotated[Quantity, Field(ge=0, le=1)]

InputFile = Annotated[Path, AfterValidator(_input_file)]
"""An existing file, named relative to the TOML file and made absolute."""


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Files = Annotated[list[InputFile], BeforeValidator(_listed, json_schema_input_type=str | list[str])]
Names = Annotated[list[str], BeforeValidator(_listed, json_schema_input_type=str | list[str])]
"""One text or a list of them."""

FormatVersion = Annotated[int, AfterValidator(_readable_format)]
"""The type of every file's optional key `format`."""


def load_toml(path: str | os.PathLike[str], model: type[ModelT]) -> ModelT:
    return validate(read_toml(path), model, path)


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", str(error))
        if place is None:
            raise InputError("not valid TOML: nested too deeply, or a number is too long", path) from None
        lines = text.split("\n")
        line = int(place[1]) if place[1] else len(lines)
        cause = f"not valid TOML: {str(error)[: place.start()].lower()}"
        raise InputError(cause, path, line, _syntax_hint(lines[line - 1])) from None


def _syntax_hint(line: str) -> str:
    if re.search("[“”‘’\xa0]", line):
        return "Replace typographic quotes and no-break spaces with plain ones."
    if "\\" in line:
        return "Write paths with / or in single quotes."
    return 'Write `key = value`, with text and units in quotes, as in short = "4k7".'


def validate(
    data: Mapping[str, Any], model: type[ModelT], path: str | os.PathLike[str], key: Key = ()
) -> ModelT:
    """Check `data`, found under `key` in the file `path`, against a model."""
    try:
        return model.model_validate(data, context={"folder": Path(path).parent})
    except ValidationError as errors:
        first = errors.errors()[0]
    context = first.get("ctx", {})
    cause, hint = first["msg"].removeprefix("Value error, "), context.get("hint")
    if first["type"] == "missing":
        cause, hint = "this key is missing", "Add it."
    elif first["type"] in ("literal_error", "enum"):
        cause = f"{first['input']!r} is not one of {context['expected']}"
        hint = suggest(str(first["input"]), re.findall(r"'([^']*)'", context["expected"]))
    elif first["type"] not in ("dftcore", "value_error"):
        cause = f"{cause[0].lower()}{cause[1:]}, not {first['input']!r:.60}"
    raise key_error(path, (*key, *first["loc"], *context.get("key", ())), cause, hint)


def key_error(path: str | os.PathLike[str], key: Key, cause: str, hint: str | None = None) -> InputError:
    """The error for a wrong value at `key`, such as `("test", 0, "analysis")`, in a TOML file."""
    name = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")
    line = _line_of(read_text(path), key) if Path(path).is_file() else None
    return InputError(f"{name}: {cause}" if name else cause, path, line, hint)


@dataclass(frozen=True)
class Origin:
    """Where settings came from, for error messages: a table of a TOML file, or a line of another file.

    All origins compare equal, so that the same settings are equal wherever they stand.
    """

    path: str | os.PathLike[str] | None = field(default=None, compare=False)
    """None for settings that were made in Python."""
    key: Key = field(default=(), compare=False)
    line: int | None = field(default=None, compare=False)
    """In a file that has no keys, such as a row of a CSV file."""

    @property
    def folder(self) -> Path:
        """What the names of other files are relative to."""
        return Path(self.path or ".").parent

    def at(self, *key: str | int) -> Origin:
        """The origin of a table inside this one."""
        return replace(self, key=(*self.key, *key))

    def error(self, key: Key, cause: str, hint: str | None = None) -> InputError:
        """The error for a wrong value at `key` in this table."""
        if self.path is None or self.line is not None:
            return InputError(cause, self.path, self.line, hint)
        return key_error(self.path, (*self.key, *key), cause, hint)

    @contextmanager
    def blame(self, *key: str | int, unless_line: bool = False) -> Iterator[None]:
        """Give the place of `key` to an error that names no file or, with `unless_line`, no line of one."""
        try:
            yield
        except InputError as error:
            if self.path is None or (error.path is not None and (error.line or not unless_line)):
                raise
            raise self.error(key, error.cause, error.hint) from None


def _line_of(text: str, key: Key) -> int | None:
    """The line that defines the longest prefix of `key`; tomllib keeps no positions."""
    best, best_line = 0, None
    table: list[str | int] = []
    entries: Counter[tuple[str | int, ...]] = Counter()
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)([\w.\s\"'-]+)\]\]?\s*(#.*)?$", line):
            table = []
            parts = [part.strip(" \t\"'") for part in header[2].split(".")]
            for depth, part in enumerate(parts, 1):
                table.append(part)
                if header[1] == "[[" and depth == len(parts):
                    entries[tuple(table)] += 1
                if entries[tuple(table)]:
                    table.append(entries[tuple(table)] - 1)
            here = table
        elif assignment := re.match(r"\s*[\"']?([^=\"'#{\s]+)[\"']?\s*=", line):
            here = [*table, *assignment[1].split(".")]
        else:
            continue
        if len(here) > best and here == list(key[: len(here)]):
            best, best_line = len(here), number
    return best_line
