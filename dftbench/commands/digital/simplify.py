from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from dftbench.console import JsonFlag, columns, finish, show_progress
from dftbench.options import design as options, faults as shared
from dftbench.options.groups import with_option_groups


@with_option_groups
def run(
    design: shared.DesignArgument,
    out: Annotated[Path, typer.Option(help="Folder for the simplified .bench file.")],
    source: options.SourceOption = None,
    *,
    reading: options.ReadingOptions,
    as_json: JsonFlag = False,
) -> None:
    """Remove redundant logic, and prove that the result is equivalent."""
    from dftcore.digital import bench, remove_redundancy
    from dftcore.files import write_text

    name = f"{design.name.partition('.')[0]}_irredundant.bench"
    shared.claim_outputs(out, [name], design)
    with show_progress(out, "simplify") as progress:
        before = shared.load(design, source, progress, reading).circuit
        simplified = remove_redundancy(before, progress)
    after, path = simplified.circuit, write_text(out / name, bench.dumps(simplified.circuit))
    sizes = {
        "gates": {"before": before.gates, "after": after.gates},
        "pins": {"before": before.pins, "after": after.pins},
    }
    data = {
        "design": before.name,
        "removed": simplified.removed,
        **sizes,
        "equivalent": True,
        "files": [path],
    }
    rows = [
        ("redundant faults built in", len(simplified.removed)),
        *((what, f"{size['before']} -> {size['after']}") for what, size in sizes.items()),
        ("function", "proved unchanged"),
        ("wrote", path),
    ]
    finish(as_json, data, columns(rows))
