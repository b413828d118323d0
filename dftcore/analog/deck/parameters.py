"""The values of parameters, with ngspice's rules of scope."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from dftcore.analog.deck.blocks import Definition, ModelCard, Subcircuit
from dftcore.analog.expressions import (
    SCALAR_FUNCTIONS,
    Dialect,
    Probe,
    evaluate,
    parameter_dialect,
    parse_expression,
    parse_number,
)
from dftcore.errors import InputError

CONSTANTS = {"pi": math.pi, "e": math.e, "temper": 27.0, "true": 1.0, "false": 0.0}
BUILT_IN_NAMES = frozenset({*CONSTANTS, "time", "hertz", "temp", "vt", "gmin", "s", "scale", "tnom"})
_RANDOM = ("agauss", "gauss", "aunif", "unif")


class _Functions(Mapping[str, Callable[..., Any]]):
    def __init__(self, scope: Scope) -> None:
        self.scope = scope

    def __getitem__(self, name: str) -> Callable[..., Any]:
        if found := self.scope.find(name + "("):
            definition, tree = found[1], parse_expression(found[1].expression, self.scope.dialect)

            def call(*values: float) -> Any:
                given = dict(zip(definition.arguments or (), values, strict=True))
                return evaluate(tree, lambda key: given[key] if key in given else self.scope.get(key), self)

            return call
        return (lambda mean, *_: mean) if name in _RANDOM else SCALAR_FUNCTIONS[name]

    def __iter__(self) -> Iterator[str]:
        return iter(SCALAR_FUNCTIONS)

    def __len__(self) -> int:
        return len(SCALAR_FUNCTIONS)


class Scope:
    """The parameters and models that one instance of a subcircuit sees.

    As in ngspice, it sees those of the instances around it, and the values on its `X` line are worked out
    inside it, except that `w={w}` means the outer `w`.
    """

    def __init__(
        self,
        block: Subcircuit,
        given: Mapping[str, Definition] | None = None,
        parent: Scope | None = None,
        mode: str | None = None,
    ) -> None:
        self.block, self.parent = block, parent
        self.dialect: Dialect = parent.dialect if parent else parameter_dialect(mode)
        self.own = {**block.defaults, **block.definitions, **(given or {})} if parent else block.definitions
        self._values: dict[str, float | None] = {}

    def outwards(self) -> Iterator[Scope]:
        scope: Scope | None = self
        while scope:
            yield scope
            scope = scope.parent

    def find(self, name: str) -> tuple[Scope, Definition] | None:
        return next(((scope, scope.own[name]) for scope in self.outwards() if name in scope.own), None)

    def models(self, name: str) -> tuple[ModelCard, ...]:
        for scope in self.outwards():
            if name in scope.block.models:
                return scope.block.models[name]
            family = scope.block.models.get(name.rpartition(".")[0], ())
            if exact := tuple(model for model in family if model.name == name):
                return exact
        return ()

    def get(self, name: str | Probe) -> float:
        """Raises LookupError for what has no constant value."""
        found = self.find(name) if isinstance(name, str) else None
        if found is None:
            return CONSTANTS[str(name)]
        assert isinstance(name, str)
        scope, definition = found
        if name not in scope._values:
            scope._values[name] = None
            scope._values[name] = scope._compute(definition.expression, name)
        if (value := scope._values[name]) is None:
            raise LookupError(name)
        return value

    def value(self, text: str, at_rest: bool = False) -> float | None:
        """A number or an expression as a constant, if it is one. `at_rest` takes every voltage as zero."""
        return self._compute(text, None, at_rest)

    def _compute(self, text: str, defining: str | None, at_rest: bool = False) -> float | None:
        if (number := parse_number(text)) is not None:
            return number

        def look_up(name: str | Probe) -> float:
            if at_rest and isinstance(name, Probe):
                return 0.0
            return (self.parent if name == defining and self.parent else self).get(name)

        try:
            value = float(evaluate(parse_expression(text, self.dialect), look_up, _Functions(self)))
        except (InputError, LookupError, ArithmeticError, ValueError, TypeError, RecursionError):
            return None
        return value if math.isfinite(value) else None
