from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from dftbench.console import JsonFlag, finish, show_progress
from dftbench.options import design as options, faults as shared
from dftbench.options.groups import with_option_groups

STIL_FILE, TESTBENCH_FOLDER = "patterns.stil", "testbench"


@with_option_groups
def run(
    design: shared.DesignArgument,
    out: Annotated[Path | None, typer.Option(help="Folder for the patterns and the fault list.")] = None,
    engine: Annotated[str, typer.Option(help="auto, d-algorithm or boolean-difference.")] = "auto",
    effort: Annotated[str, typer.Option(help="normal, or high for fewer patterns.")] = "normal",
    goal: shared.GoalOption = None,
    backtracks: shared.BacktracksOption = None,
    node_limit: shared.NodeLimitOption = None,
    source: options.SourceOption = None,
    models: options.ModelsOption = None,
    period: Annotated[float, typer.Option(min=1e-3, help="STIL: the shift period in ns.")] = 100,
    capture_period: Annotated[
        float | None, typer.Option(min=1e-3, help="STIL: the capture period in ns, if it differs.")
    ] = None,
    *,
    choice: shared.FaultChoice,
    reading: options.ReadingOptions,
    constraints: options.ConstraintOptions,
    as_json: JsonFlag = False,
) -> None:
    """Generate test patterns for a digital design."""
    from dftcore.digital import generate_tests
    from dftcore.digital.atpg.generate import EFFORTS, ENGINES
    from dftcore.digital.simulation import results
    from dftcore.files import require_file

    engine, effort = shared.choose("engine", engine, ENGINES), shared.choose("effort", effort, list(EFFORTS))
    inputs = [
        require_file(path) for path in (design, *(source or ()), *(reading.liberty or ()), *(models or ()))
    ]
    if out is not None:
        names = (
            results.PATTERNS_FILE,
            results.RESPONSES_FILE,
            results.FAULTS_FILE,
            results.SUMMARY_FILE,
            STIL_FILE,
        )
        shared.claim_outputs(out, names, choice.pairs, *inputs)
    with show_progress(out, "atpg") as progress:
        loaded = shared.load(design, source, progress, reading, constraints)
        result = generate_tests(
            choice.of(loaded.circuit_for(choice.model)),
            engine=engine,
            effort=effort,
            seed=choice.seed,
            backtrack_limit=backtracks,
            node_limit=node_limit,
            progress=progress,
        )
        data: dict[str, Any] = {**result.summary(), "engine": engine, "warnings": loaded.warnings}
        data["files"] = [] if out is None else result.write(out, progress)
        if loaded.scan is not None:
            test = loaded.scan_test(result)
            data["scan"] = {**loaded.scan.summary(), **test.summary()}
            # STIL as we write it has no way to ask for a current measurement.
            if out is not None and choice.bridge != "iddq":
                from dftcore.cosim.scan_replay import write_testbench
                from dftcore.digital import write_stil

                progress("Writing STIL", 0, 0)
                stil = write_stil(test, out / STIL_FILE, period_ns=period, capture_period_ns=capture_period)
                bench = write_testbench(
                    loaded.scanned()[0], stil, out / TESTBENCH_FOLDER, models=models or ()
                )
                data |= {"stil": stil, "testbench": bench, "files": [*data["files"], stil, bench]}
    more = [("tester cycles", data["scan"]["tester_cycles"])] if "scan" in data else []
    more += [("wrote", path) for path in data["files"]]
    finish(as_json, data, shared.coverage_text(data, goal, *more), shared.meets(data, goal))
