"""The options and the summary that the commands on digital faults share."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dftbench.console import SeedOption, columns, note, percent
from dftbench.options.design import ConstraintOptions, ReadingOptions
from dftcore.errors import InputError, suggest
from dftcore.progress import Progress

if TYPE_CHECKING:
    from dftcore.digital.circuit.model import Circuit
    from dftcore.digital.design import Design
    from dftcore.digital.faults.base import FaultList

MODELS = ("stuck-at", "transition", "bridging")
DEFAULT_SAMPLE = 1000


def _optional(text: str, **settings: Any) -> Any:
    return typer.Option(help=text, show_default=False, **settings)


def _fraction(value: float | None) -> float | None:
    if value is not None and not 0 <= value <= 1:
        raise InputError(f"the goal {value:g} is not a fraction", hint="Write 0.99 for 99 %.")
    return value


DesignArgument = Annotated[Path, typer.Argument(help="A .bench or Verilog file, which may be gzipped.")]
ModelOption = Annotated[str, typer.Option(metavar="|".join(MODELS), help="The fault model.")]
SteadyInputsFlag = Annotated[
    bool, typer.Option("--steady-inputs", help="Transition: inputs do not change between the two clocks.")
]
BridgeOption = Annotated[
    str | None, _optional("Bridging: wired-and (default), wired-or, dominant or iddq.", metavar="KIND")
]
PairsOption = Annotated[Path | None, _optional("Bridging: a file with two net names per line.")]
SampleOption = Annotated[
    int | None, _optional(f"Bridging: how many random pairs; {DEFAULT_SAMPLE} by default.", min=1)
]
GoalOption = Annotated[
    float | None, _optional("Exit with 1 below this test coverage, a fraction.", callback=_fraction)
]
BacktracksOption = Annotated[int | None, _optional("D-algorithm: per fault; 200 by default.", min=0)]
NodeLimitOption = Annotated[int | None, _optional("BDD nodes; 2,000,000 by default.", min=1)]


def choose(what: str, choice: str, choices: Sequence[str]) -> str:
    """An option's value in its proper spelling."""
    spelled = choice.strip().lower().replace("_", "-")
    if spelled not in choices:
        raise InputError(f"unknown {what} '{choice}'", hint=suggest(choice, choices))
    return spelled


@dataclass
class FaultChoice:
    """Checked when it is made, so that a mistake shows before the design is read."""

    model: ModelOption = "stuck-at"
    steady_inputs: SteadyInputsFlag = False
    bridge: BridgeOption = None
    pairs: PairsOption = None
    sample: SampleOption = None
    seed: SeedOption = 0

    def __post_init__(self) -> None:
        self.model = choose("fault model", self.model, MODELS)
        if self.steady_inputs and self.model != "transition":
            raise InputError("--steady-inputs is for transition faults", hint="Add --model transition.")
        if (self.bridge or self.pairs or self.sample) and self.model != "bridging":
            raise InputError("--bridge, --pairs and --sample are for bridges", hint="Add --model bridging.")
        if self.pairs and self.sample:
            raise InputError("--pairs and --sample both choose the bridges", hint="Give one of them.")
        if self.bridge:
            from dftcore.digital.faults.bridges import BRIDGE_KINDS

            self.bridge = choose("kind of bridge", self.bridge, BRIDGE_KINDS)

    def of(self, circuit: Circuit) -> FaultList:
        from dftcore.digital.faults import bridges, sites

        if self.model != "bridging":
            return sites.fault_list(circuit, self.model, self.steady_inputs)
        if self.pairs:
            pairs = bridges.read_pairs(self.pairs, circuit)
        else:
            pairs = bridges.sample_pairs(circuit, self.sample or DEFAULT_SAMPLE, self.seed)
        return bridges.bridge_list(circuit, pairs, self.bridge or "wired-and")


def load(
    path: Path,
    sources: Sequence[Path] | None,
    progress: Progress,
    *groups: ReadingOptions | ConstraintOptions,
) -> Design:
    """Read a design, and show its warnings."""
    from dftcore.digital.design import load_design

    options = {key: value for group in groups for key, value in group.keywords().items()}
    design = load_design([path, *(sources or ())], **options, progress=progress)
    for warning in design.warnings:
        note(f"warning: {warning}")
    return design


def claim_outputs(folder: Path, names: Sequence[str], *inputs: Path | None) -> None:
    """Fail now, not after the work, if the results cannot go there."""
    from dftcore.files import refuse_overwrite

    for name in names:
        refuse_overwrite(folder / name, *filter(None, inputs))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"cannot be written: {error.strerror}", folder, hint="Choose another folder."
        ) from None


def meets(data: Mapping[str, Any], goal: float | None) -> bool:
    return goal is None or (data["test_coverage"] or 0) >= goal


def coverage_text(data: Mapping[str, Any], goal: float | None, *more: tuple[str, object]) -> str:
    collapsed, every = data["faults"], data["uncollapsed"]
    states = ["detected", "redundant", "untestable", "aborted"]
    if every["undetected"]:
        states.append("undetected")
    table = [
        ("", "collapsed", "all"),
        ("faults", collapsed["collapsed"], every["total"]),
        *((state, collapsed[state], every[state]) for state in states),
        ("test coverage", percent(data["test_coverage"]), percent(every["test_coverage"])),
        ("fault coverage", percent(data["fault_coverage"]), percent(every["fault_coverage"])),
    ]
    if data["dominance_collapsed"] != collapsed["collapsed"]:
        more = (("after dominance", f"{data['dominance_collapsed']} faults"), *more)
    if goal is not None:
        more = (*more, ("goal", f"{percent(goal)}: {'met' if meets(data, goal) else 'NOT MET'}"))
    title = f"{data['design']}, {data['model']} faults: {data['patterns']} patterns"
    return "\n\n".join(filter(None, [title, columns(table), columns(more)]))
