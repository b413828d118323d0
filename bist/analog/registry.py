"""Finding a plan's scheme, and checking the plan against it."""

from __future__ import annotations

import importlib
import importlib.util
import inspect
import os
import sys
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

from bist.analog.block import find_block
from bist.analog.plan import BistPlan
from bist.analog.scheme import Scheme
from dftcore.analog import Deck, list_defects
from dftcore.config import Key, Origin, load_toml, validate
from dftcore.errors import InputError, suggest
from dftcore.files import require_file

ENTRY_POINTS = "dftbench.bist_schemes"
_BUILT_IN = {
    "oscillation": "bist.analog.schemes.oscillation:Oscillation",
    "current-sensor": "bist.analog.schemes.current_sensor:CurrentSensor",
    "frequency-output": "bist.analog.schemes.frequency_output:FrequencyOutput",
    "translation": "bist.analog.schemes.sine:TranslationBist",
    "frequency": "bist.analog.schemes.sine:FrequencyBist",
    "unified": "bist.analog.schemes.unified:Unified",
    "implicit": "bist.analog.schemes.implicit:Implicit",
}


def scheme_names() -> dict[str, str]:
    """The names that a plan can give, built in or installed, with the classes behind them."""
    return {entry.name: entry.value for entry in entry_points(group=ENTRY_POINTS)} | _BUILT_IN


def prepare(
    plan: BistPlan | str | os.PathLike[str],
    path: str | os.PathLike[str] = "plan",
    key: Key = (),
    *,
    deck: Deck | None = None,
    scheme: type[Scheme] | None = None,
) -> Scheme:
    """Check a plan, or the plan in a file, against its deck and its scheme. Nothing is simulated.

    Errors name `path` and the keys below `key`. `deck` and `scheme` stand in for those that the plan names.
    """
    if not isinstance(plan, BistPlan):
        path, plan = plan, load_toml(plan, BistPlan)
    origin = Origin(path, key)
    kind = scheme or _find(plan.scheme, origin)
    options = validate(plan.options, kind.Options, path, (*key, "options"))
    block = find_block(plan, origin, deck, kind.roles, kind.solver)
    with origin.blame("defects", unless_line=True):
        list_defects(block.deck, plan.defects, block.scope)
    prepared = kind(plan, block, options, origin)
    prepared.layout()
    return prepared


def _find(name: str, origin: Origin) -> type[Scheme]:
    target = name if ":" in name else _BUILT_IN.get(name) or scheme_names().get(name)
    if target is None:
        raise origin.error(["scheme"], f"there is no scheme '{name}'", suggest(name, scheme_names()))
    home, _, member = target.rpartition(":")
    try:
        module = _import_file(origin.folder / home) if home.endswith(".py") else importlib.import_module(home)
    except InputError as error:
        raise origin.error(["scheme"], f"{error.cause}: '{home}'", error.hint) from None
    except Exception as error:
        cause = f"'{home}' cannot be imported: {type(error).__name__}: {error}"
        raise origin.error(["scheme"], cause) from None
    found = {
        key: value
        for key, value in vars(module).items()
        if inspect.isclass(value) and issubclass(value, Scheme) and value is not Scheme
    }
    if member not in found:
        raise origin.error(["scheme"], f"'{home}' has no Scheme '{member}'", suggest(member, found))
    kind = found[member]
    if missing := [*sorted(kind.__abstractmethods__), *([] if hasattr(kind, "name") else ["name"])]:
        raise origin.error(["scheme"], f"'{member}' does not define {', '.join(missing)}")
    return kind


def _import_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"_bist_scheme_{path.stem}", require_file(path))
    assert spec is not None and spec.loader is not None
    # Dataclasses and pydantic look their module up by name.
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
