from pathlib import Path
from typing import Annotated

import typer

from dftbench.console import JsonFlag, finish


def run(
    folder: Annotated[Path, typer.Argument(help="Where to write chip.toml.")] = Path(),
    core: Annotated[
        list[Path] | None,
        typer.Option(help="A Verilog or .bench file of your core; repeatable.", show_default=False),
    ] = None,
    analog: Annotated[
        list[Path] | None,
        typer.Option(help="The SPICE deck of one of your blocks; repeatable.", show_default=False),
    ] = None,
    liberty: Annotated[
        list[Path] | None, typer.Option(help="The core's Liberty file; repeatable.", show_default=False)
    ] = None,
    top: Annotated[str | None, typer.Option(help="The core's top module.", show_default=False)] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write the example chip, or draft a chip.toml from your own files."""
    import shlex

    from dftbench.project import init

    files = init(folder, core=core or (), analog=analog or (), liberty=liberty or (), top=top)
    chip = folder / "chip.toml"
    first = "Check the lines marked CHECK, then run" if core or analog else "Next"
    command = shlex.join(["dftbench", "evaluate", str(chip), "--out", str(folder / "results")])
    finish(as_json, {"chip": chip, "files": files}, f"Wrote {chip}. {first}:\n  {command}")
