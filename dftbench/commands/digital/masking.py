from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from dftbench.console import JsonFlag, SeedOption, columns, finish, show_progress
from dftbench.options import design as options, faults as shared
from dftbench.options.groups import with_option_groups

PATTERNS_SHOWN = 10


@with_option_groups
def run(
    design: shared.DesignArgument,
    faults: Annotated[list[str], typer.Argument(help="Stuck-at faults that are present together.")],
    patterns: Annotated[
        Path | None, typer.Option(help="A file like patterns.txt; by default, patterns are generated.")
    ] = None,
    seed: SeedOption = 0,
    source: options.SourceOption = None,
    *,
    reading: options.ReadingOptions,
    constraints: options.ConstraintOptions,
    as_json: JsonFlag = False,
) -> None:
    """Simulate several stuck-at faults at once, and show where one masks another."""
    from dftcore.digital import fault_list, generate_tests, read_patterns, simulate_multiple
    from dftcore.digital.simulation.patterns import pattern_text

    with show_progress() as progress:
        circuit = shared.load(design, source, progress, reading, constraints).circuit
        single = fault_list(circuit)
        names = [single.name(single.find(fault)) for fault in faults]
        if patterns is None:
            vectors = generate_tests(single, seed=seed, progress=progress).patterns
        else:
            vectors = read_patterns(patterns, circuit.input_names, circuit.held)
        result = simulate_multiple(circuit, names, vectors, progress)
    alone = dict(zip(result.faults, result.alone.sum(axis=1).tolist(), strict=True))
    masked = [
        {"pattern": number, "values": pattern_text(vectors[number])} for number in result.masked.tolist()
    ]
    together = int(result.together.sum())
    data = {"patterns": len(vectors), "alone": alone, "together": together, "masked": masked}
    rows = [
        (f"{name} alone", f"detected by {count} of {len(vectors)} patterns") for name, count in alone.items()
    ]
    rows.append(("together", f"detected by {together}" if together else "NOT DETECTED"))
    rows.append(("masked", f"in {len(masked)} patterns that detect one of them alone"))
    rows += [(f"  pattern {entry['pattern']}", str(entry["values"])) for entry in masked[:PATTERNS_SHOWN]]
    finish(as_json, data, columns(rows))
