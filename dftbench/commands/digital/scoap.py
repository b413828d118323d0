from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from dftbench.console import JsonFlag, columns, finish, show_progress
from dftbench.options import design as options, faults as shared
from dftbench.options.groups import with_option_groups

TABLE_FILE = "scoap.csv"


@with_option_groups
def run(
    design: shared.DesignArgument,
    hardest: Annotated[int, typer.Option(min=0, help="How many of the hardest nets to show.")] = 10,
    out: Annotated[Path | None, typer.Option(help="Folder for the figures of all nets.")] = None,
    source: options.SourceOption = None,
    *,
    reading: options.ReadingOptions,
    constraints: options.ConstraintOptions,
    as_json: JsonFlag = False,
) -> None:
    """Show how hard nets are to control and to observe (SCOAP)."""
    from dftcore.digital import scoap
    from dftcore.tables import write_table

    if out is not None:
        shared.claim_outputs(out, [TABLE_FILE], design)
    with show_progress() as progress:
        figures = scoap(shared.load(design, source, progress, reading, constraints).circuit)
    header = ("net", "cc0", "cc1", "co")
    every, worst = figures.rows(), figures.rows(figures.hardest(hardest))
    uncontrollable = [net for net, zero, one, _ in every if None in (zero, one)]
    unobservable = [net for net, _, _, observe in every if observe is None]
    data = {
        "design": figures.circuit.name,
        "nets": len(every),
        "hardest": [dict(zip(header, row, strict=True)) for row in worst],
        "uncontrollable": uncontrollable,
        "unobservable": unobservable,
        "files": [] if out is None else [write_table(out / TABLE_FILE, header, every)],
    }
    title = (
        f"{data['design']}: {len(every)} nets, of which {len(uncontrollable)} cannot take both values "
        f"and {len(unobservable)} cannot be observed. The hardest of the others:"
    )
    finish(as_json, data, f"{title}\n{columns([header, *worst])}")
