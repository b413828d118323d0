from pathlib import Path
from typing import Annotated

import typer

from dftbench.console import JsonFlag, finish


def run(
    folder: Annotated[Path, typer.Argument(help="Where to write chip.toml.")] = Path(),
    netlist: Annotated[
        Path | None,
        typer.Option(help="Your chip's top level: Verilog, or one SPICE netlist.", show_default=False),
    ] = None,
    core: Annotated[
        list[Path] | None,
        typer.Option(help="A Verilog or .bench file of your core; repeatable.", show_default=False),
    ] = None,
    analog: Annotated[
        list[Path] | None,
        typer.Option(
            help="A block's SPICE deck, or with --netlist its subcircuit; repeatable.", show_default=False
        ),
    ] = None,
    liberty: Annotated[
        list[Path] | None, typer.Option(help="The core's Liberty file; repeatable.", show_default=False)
    ] = None,
    spice_models: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE[:SECTION]", help="Device models for --netlist; repeatable.", show_default=False
        ),
    ] = None,
    top: Annotated[
        str | None, typer.Option(help="The top module of the core, or of --netlist.", show_default=False)
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write the example chip, or draft a chip.toml from your own files."""
    import shlex

    from dftbench.project import init

    files = init(
        folder,
        core=core or (),
        analog=analog or (),
        liberty=liberty or (),
        top=top,
        netlist=netlist,
        spice_models=spice_models or (),
    )
    chip = folder / "chip.toml"
    first = "Check the lines marked CHECK, then run" if netlist or core or analog else "Next"
    command = shlex.join(["dftbench", "evaluate", str(chip), "--out", str(folder / "results")])
    finish(as_json, {"chip": chip, "files": files}, f"Wrote {chip}. {first}:\n  {command}")
