"""An analog plan: the deck, its tests, its defects and its variation."""

# pydantic copies mutable defaults.

from __future__ import annotations

import os
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, overload

from pydantic import AfterValidator, AliasChoices, Field, PrivateAttr, field_validator, model_validator

from dftcore.analog.deck.deck import Deck, DeckSource
from dftcore.analog.deck.dialects import check_mode, merged_options
from dftcore.analog.defects.settings import Change, DefectsTable
from dftcore.analog.measures.analysis import check_analysis
from dftcore.analog.measures.measure import Measure as Measure
from dftcore.analog.pdk.corners import Corners
from dftcore.analog.variation import MonteCarlo
from dftcore.config import (
    FormatVersion,
    InputFile,
    Key,
    Origin,
    Positive,
    Quantity,
    Table,
    checked,
    invalid,
    read_toml,
    validate,
)
from dftcore.errors import InputError, suggest
from dftcore.files import require_file

# Tables that other commands read from the same file.
_OTHER_TABLES = ("testgen", "testability", "testpoints", "diagnosis")
Options = Annotated[
    dict[str, bool | float | str], AfterValidator(checked(lambda given: merged_options({}, given)))
]
SOLVER_KEYS = AliasChoices("solver", "options")
DeviceKind = Literal["mosfet", "bjt", "jfet", "diode", "resistor", "capacitor", "inductor"]


class AnalogTest(Table):
    """One analysis under one stimulus."""

    name: str = Field(min_length=1)
    analysis: Annotated[str, AfterValidator(checked(check_analysis))]
    """`op`, `dc ...`, `ac ...`, `tran ...` or `noise ...`, as in SPICE."""
    measures: list[Measure] = Field(default=[], alias="measure")
    sources: dict[str, Change] = {}
    """New values or waveforms of sources and other elements, for this test only."""
    params: dict[str, Change] = {}
    options: Options = Field(default={}, validation_alias=SOLVER_KEYS)
    """Options of ngspice."""
    temperature: Quantity | None = None
    """In °C."""


class Sampling(Table):
    """Simulate defects drawn by weight, until the coverage is known well enough."""

    width: Annotated[Quantity, Field(ge=0.001, lt=1)] = 0.1
    """Of the whole confidence interval: 0.1 is ±5 points."""
    confidence: Annotated[Quantity, Field(ge=0.5, lt=1)] = 0.95
    seed: int = 0


class AnalogPlan(Table):
    format: FormatVersion = 1
    deck: InputFile | None = None
    compatibility: Annotated[str, AfterValidator(checked(check_mode))] | None = None
    """ngspice's `ngbehavior`, if the one found is wrong."""
    scope: list[str] = []
    """The instances that get defects; the rest is the bench. Everything if empty."""
    devices: dict[str, DeviceKind] = {}
    """Further subcircuits that are single devices: a pattern of names, and their kind."""
    options: Options = Field(default={}, validation_alias=SOLVER_KEYS)
    """Options of ngspice."""
    params: dict[str, Change] = {}
    timeout: Positive | None = None
    """CPU seconds for one attempt at one analysis."""
    confirm: bool = True
    """Repeat a transient that detects a defect with tighter tolerances, and believe that run."""
    defects: DefectsTable = Field(default_factory=DefectsTable)
    monte_carlo: MonteCarlo | None = None
    corners: Corners = []
    """The library sections, supplies and temperatures at which a good block must pass as well."""
    sampling: Sampling | None = None
    tests: list[AnalogTest] = Field(default=[], alias="test")
    """The deck's own analyses and `.meas` lines if empty."""

    _origin: Origin = PrivateAttr(default=Origin())

    @field_validator("scope", mode="before")
    @classmethod
    def _one_or_more(cls, scope: Any) -> Any:
        return [scope] if isinstance(scope, str) else scope

    @model_validator(mode="after")
    def _unique_names(self) -> Self:
        labels = [corner.label for corner in self.corners]
        for index, label in enumerate(labels):
            if label in labels[:index]:
                raise invalid(f"two corners are named '{label}'", "Remove or rename one.", ["corners", index])
        tests: set[str] = set()
        measures: set[str] = set()
        for index, test in enumerate(self.tests):
            if test.name in tests:
                raise invalid(f"two tests are named '{test.name}'", "Rename one.", ["test", index, "name"])
            tests.add(test.name)
            for place, measure in enumerate(test.measures):
                if measure.name.lower() in measures:
                    key = ("test", index, "measure", place, "name")
                    raise invalid(f"two measures are named '{measure.name}'", "Rename one.", key)
                measures.add(measure.name.lower())
        return self

    @property
    def measures(self) -> list[Measure]:
        return [measure for test in self.tests for measure in test.measures]

    def reads(self, name: str) -> tuple[frozenset[str], frozenset[str]]:
        """The nets and the currents that a measure needs, through earlier measures too."""
        found: dict[str, tuple[frozenset[str], frozenset[str]]] = {}
        for measure in self.measures:
            earlier = [found[used] for used in measure.reading.names if used in found]
            found[measure.name.lower()] = (
                frozenset(measure.nets).union(*(nets for nets, _ in earlier)),
                frozenset(measure.currents).union(*(currents for _, currents in earlier)),
            )
        if name.lower() not in found:
            raise InputError(f"the plan has no measure '{name}'", hint=suggest(name, found))
        return found[name.lower()]

    @property
    def path(self) -> Path | None:
        """The file that it was read from."""
        return Path(self._origin.path) if self._origin.path else None

    def placed(self, path: str | os.PathLike[str], key: Key = ()) -> Self:
        """The same plan, whose errors name this file and the table `key` in it."""
        plan = self.model_copy()
        plan._origin = Origin(Path(path), key)
        return plan

    def blame(self, *key: str | int) -> AbstractContextManager[None]:
        """Give an error that names no file the place of `key` in the plan."""
        return self._origin.blame(*key)

    def corner_decks(self, deck: Deck) -> dict[str, Deck]:
        """`deck` at each corner, by the corner's name."""
        decks = {}
        for index, corner in enumerate(self.corners):
            with self.blame("corners", index):
                decks[corner.label] = corner.apply(deck)
        return decks

    def load_deck(self, source: DeckSource | None = None) -> Deck:
        """The plan's deck, or the given one, with the plan's options and parameters."""
        source = self.deck if source is None else source
        if source is None:
            raise self._origin.error(["deck"], "this key is missing", "Name the SPICE file.")
        deck = Deck.load(source, self.compatibility)
        settings = repr((self.devices, self.options, self.params))
        if deck.plan_settings == settings or not (self.devices or self.options or self.params):
            return deck
        deck = replace(deck, device_kinds={**self.devices, **deck.device_kinds}, plan_settings=settings)
        with self.blame("params"):
            return deck.with_options(self.options).with_params(self.params)


PlanT = TypeVar("PlanT", bound=AnalogPlan)


@overload
def load_plan(path: str | os.PathLike[str]) -> AnalogPlan: ...
@overload
def load_plan(path: str | os.PathLike[str], model: type[PlanT]) -> PlanT: ...
def load_plan(path: str | os.PathLike[str], model: type[AnalogPlan] = AnalogPlan) -> AnalogPlan:
    """Read a plan. Any file that does not end in `.toml` is taken as a deck that brings its own tests."""
    if Path(path).suffix.lower() != ".toml":
        return model(deck=require_file(path))
    data = {
        key: value
        for key, value in read_toml(path).items()
        if key in model.model_fields or key not in _OTHER_TABLES
    }
    return validate(data, model, path).placed(path)
