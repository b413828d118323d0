from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from dftbench import console


def run(
    plan: Annotated[Path, typer.Argument(help="An analog plan, or a SPICE deck.")],
    out: Annotated[Path | None, typer.Option(help="Folder for the list, as defects.csv.")] = None,
    netlist: Annotated[
        str | None, typer.Option(metavar="ID", help="Print the circuit with this defect in it.")
    ] = None,
    as_json: console.JsonFlag = False,
) -> None:
    """List a circuit's defects with their weights, without simulating."""
    from dftcore.analog.campaign.report import Listing, input_files
    from dftcore.analog.defects.defect import inject
    from dftcore.analog.defects.lists import COLUMNS, defect_row
    from dftcore.analog.plan import load_plan
    from dftcore.files import refuse_overwrite

    settings = load_plan(plan)
    listing = Listing.of(settings)
    listed = listing.listed
    if netlist is not None:
        text = inject(listing.deck, listed.named(netlist)).render()
        return console.finish(as_json, {"netlist": text}, text.rstrip())
    counts = {
        "total": len(listed.defects),
        "collapsed": len(set(listing.leaders)),
        "excluded": len(listed.excluded),
    }
    lines = [console.columns([("defect", "weight"), *((d.id, f"{d.weight:.4g}") for d in listed.defects)])]
    if out:
        refuse_overwrite(out / "defects.csv", *input_files(settings, listing.deck))
        lines = [f"wrote {listing.write(out / 'defects.csv')}"]
    kinds = ", ".join(f"{count} {kind}" for kind, count in listing.kinds.items())
    lines.append(
        "{total} defects ({0}); {collapsed} after collapsing; {excluded} excluded".format(kinds, **counts)
    )
    reasons = Counter(each.reason for each in listed.excluded)
    lines += [f"  {count} excluded: {reason}" for reason, count in reasons.items()]
    for text in listed.notes:
        console.note(f"warning: {text}")
    data = {
        "defects": counts,
        "by_kind": listing.kinds,
        "list": [dict(zip(COLUMNS, defect_row(defect), strict=True)) for defect in listed.defects],
        "excluded": [{"id": each.defect.id, "reason": each.reason} for each in listed.excluded],
        "warnings": list(listed.notes),
    }
    console.finish(as_json, data, "\n".join(lines))
