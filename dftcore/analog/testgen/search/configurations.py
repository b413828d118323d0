"""Test configurations: descriptions whose parameters have been given bounds."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dftcore.analog.expressions import SCALAR_FUNCTIONS, evaluate, parse_expression, parse_number
from dftcore.analog.plan import AnalogTest, Measure
from dftcore.analog.testgen.settings import ConfigurationFile, Description, GenerationSettings, Range
from dftcore.config import Key, key_error, load_toml, validate
from dftcore.errors import InputError, suggest

MAX_PARAMETERS = 4
_GRID_POINTS = {0: 1, 1: 9, 2: 5, 3: 3, 4: 3}
_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
_WORD = re.compile(r"(?<![\w.])[A-Za-z_]\w*")


class SearchPoint(NamedTuple):
    """One test: a configuration, and each of its parameters as a step of its range."""

    configuration: Configuration
    steps: tuple[int, ...]

    @property
    def values(self) -> dict[str, float]:
        ranges = self.configuration.ranges
        return {name: ranges[name].value(step) for name, step in zip(ranges, self.steps, strict=True)}

    @property
    def text(self) -> str:
        return " ".join(f"{name}={value:g}" for name, value in self.values.items())


@dataclass(frozen=True, eq=False)
class Configuration:
    description: Description
    ranges: Mapping[str, Range]
    variables: Mapping[str, str | float]
    path: Path
    key: Key
    """Where in that file it is described."""

    @property
    def name(self) -> str:
        return self.description.name

    @cached_property
    def checked(self) -> list[Measure]:
        """Its return values, as named by `test(steps, self.name)`."""
        return [
            measure for measure in self.test((0,) * len(self.ranges), self.name).measures if measure.check
        ]

    @cached_property
    def fails_when_missing(self) -> NDArray[np.bool_]:
        return np.array([measure.missing == "fail" for measure in self.checked])

    @property
    def needs_samples(self) -> bool:
        return any(measure.tolerance is None for measure in self.checked)

    def shares_runs(self, other: Configuration) -> bool:
        own, theirs = (
            c.description.model_dump(exclude={"name", "measures", "waveform"}) for c in (self, other)
        )
        return own == theirs and self.ranges == other.ranges

    def axes(self, count: int | None = None) -> list[list[int]]:
        """Evenly spread steps of each parameter, with both ends."""
        shares = np.linspace(0, 1, count or _GRID_POINTS[len(self.ranges)])
        return [sorted({round(share * limits.steps) for share in shares}) for limits in self.ranges.values()]

    def grid(self, count: int | None = None) -> list[SearchPoint]:
        return [SearchPoint(self, steps) for steps in itertools.product(*self.axes(count))]

    def nearest(self, steps: Iterable[float]) -> SearchPoint:
        pairs = zip(steps, self.ranges.values(), strict=True)
        return SearchPoint(
            self, tuple(min(max(round(float(step)), 0), limits.steps) for step, limits in pairs)
        )

    def test(self, steps: tuple[int, ...], name: str) -> AnalogTest:
        """The test at one point. Its measures' names start with `name`, to be unique in a plan."""
        data = self.description.model_dump(by_alias=True, exclude_none=True, exclude={"name"})
        try:
            data = _filled(data, {**self.variables, **SearchPoint(self, steps).values})
        except InputError as error:
            raise key_error(self.path, self.key, error.cause, error.hint) from None
        if waveform := data.pop("waveform", None):
            stop = parse_number(str(waveform["stop"]))
            if not stop:
                raise key_error(
                    self.path, (*self.key, "waveform"), "stop is not a time", 'Write it like "3u".'
                )
            times = np.linspace(0, stop, waveform["samples"] + 1)[1:]
            data["measure"] = [
                {
                    "name": f"s{n}",
                    "spice": f"find {waveform['signal']} at={time:.12g}",
                    "resolution": waveform["resolution"],
                }
                for n, time in enumerate(times, 1)
            ]
        renamed = {str(m["name"]).lower(): f"{name}_{m['name']}" for m in data["measure"] if "name" in m}
        for measure in data["measure"]:
            for field in {"name", "expr"} & set(measure):
                measure[field] = _WORD.sub(
                    lambda word: renamed.get(word[0].lower(), word[0]), str(measure[field])
                )
        return validate({"name": name, **data}, AnalogTest, self.path, self.key)


def load_configurations(settings: GenerationSettings, path: Path) -> list[Configuration]:
    """Those of the library, then the plan's own; `path` is the plan's."""
    found: list[tuple[Description, Path, Key]] = []
    if settings.library:
        library = load_toml(settings.library, ConfigurationFile).configurations
        found += [(entry, settings.library, ("configuration", n)) for n, entry in enumerate(library)]
    found += [
        (entry, path, ("testgen", "configuration", n)) for n, entry in enumerate(settings.configurations)
    ]
    parameters = {name.lower(): limits for name, limits in settings.parameters.items()}
    variables = {name.lower(): value for name, value in settings.variables.items()}
    if both := parameters.keys() & variables.keys():
        raise key_error(path, ("testgen", "variables", min(both)), "it is a parameter too", "Remove one.")
    configurations: list[Configuration] = []
    for description, source, key in found:
        texts = _texts(description.model_dump())
        used = {
            word.lower()
            for text in texts
            for inner in _PLACEHOLDER.findall(text)
            for word in _WORD.findall(inner)
        }
        ranges = {name: limits for name, limits in parameters.items() if name in used}
        configuration = Configuration(description, ranges, variables, source, key)
        if any(other.name.lower() == description.name.lower() for other in configurations):
            raise key_error(source, (*key, "name"), f"'{description.name}' is used twice", "Rename one.")
        try:
            _filled(
                description.model_dump(), {**variables, **{name: r.min for name, r in parameters.items()}}
            )
        except InputError as error:
            raise key_error(source, key, error.cause, error.hint) from None
        if not configuration.checked:
            raise key_error(source, key, "every measure has check = false", "Check one at least.")
        if not 1 <= len(ranges) <= MAX_PARAMETERS:
            hint = "Bound each under [testgen.parameters], and use it as {name}."
            raise key_error(source, key, f"it has {len(ranges)} parameters, not 1 to {MAX_PARAMETERS}", hint)
        configurations.append(configuration)
    return configurations


def _texts(data: Any) -> Iterator[str]:
    if isinstance(data, str):
        yield data
    elif isinstance(data, dict | list):
        for item in [*data, *data.values()] if isinstance(data, dict) else data:
            yield from _texts(item)


def _filled(data: Any, values: Mapping[str, str | float]) -> Any:
    if isinstance(data, dict):
        return {_filled(key, values): _filled(item, values) for key, item in data.items()}
    if isinstance(data, list):
        return [_filled(item, values) for item in data]
    return _PLACEHOLDER.sub(lambda match: _value(match[1], values), data) if isinstance(data, str) else data


def _value(text: str, values: Mapping[str, str | float]) -> str:
    if isinstance(word := values.get(text.strip().lower()), str):
        return word

    def look_up(name: Any) -> float:
        if name not in values:
            raise InputError(
                f"'{{{text}}}': '{name}' is no parameter or variable", hint=suggest(str(name), values)
            )
        value = values[name]
        if (number := parse_number(value) if isinstance(value, str) else value) is None:
            raise InputError(f"'{{{text}}}': the variable '{name}' is not a number")
        return number

    try:
        result = float(evaluate(parse_expression(text), look_up, SCALAR_FUNCTIONS))
    except (ArithmeticError, LookupError, TypeError, ValueError):
        result = math.nan
    if not math.isfinite(result):
        raise InputError(
            f"'{{{text}}}' has no value at one end of the ranges", hint="Check it and its bounds."
        )
    return f"{result:.12g}"
