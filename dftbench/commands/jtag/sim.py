from __future__ import annotations

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dftbench.console import JsonFlag, finish, note, show_progress
from dftbench.options.jtag import VariantOption, read_chip
from dftcore.errors import InputError

if TYPE_CHECKING:
    from boundary_scan import SimulatedChip


def run(
    files: Annotated[
        list[Path] | None, typer.Argument(help="chip.toml or a CSV file of pins; with --bsdl, Verilog files.")
    ] = None,
    bsdl: Annotated[Path | None, typer.Option(help="The BSDL of your own Verilog.")] = None,
    verilog: Annotated[list[Path] | None, typer.Option(help="A Verilog file, as an option.")] = None,
    top: Annotated[str | None, typer.Option(help="Its top-level module.")] = None,
    svf: Annotated[Path | None, typer.Option(help="Play this file instead of checking the chip.")] = None,
    serve: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Serve OpenOCD's remote_bitbang on this local port.")
    ] = None,
    keep_serving: Annotated[bool, typer.Option("--keep-serving", help="Go on after a client quits.")] = False,
    tie: Annotated[list[str] | None, typer.Option(help="PORT=VALUE: hold an input at a value.")] = None,
    define: Annotated[list[str] | None, typer.Option(help="NAME or NAME=TEXT: a Verilog macro.")] = None,
    include: Annotated[list[Path] | None, typer.Option(help="A folder of included files.")] = None,
    tdo_enable: Annotated[str | None, typer.Option(help="The port that enables a two-state TDO.")] = None,
    por: Annotated[str | None, typer.Option(help="The active-low power-on reset port of the TAP.")] = None,
    vcd: Annotated[Path | None, typer.Option(help="Write waveforms to this file.")] = None,
    variant: VariantOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Simulate a chip: check it against its BSDL, play an SVF file, or let OpenOCD drive it."""
    from dftcore.files import refuse_overwrite

    if svf is not None and serve is not None:
        raise InputError("--svf and --serve exclude each other", hint="Let the client play the file.")
    given = [*(files or ()), *(verilog or ())]
    if vcd is not None:
        refuse_overwrite(vcd, *given, *filter(None, (bsdl, svf)))
    chip = _chip(given, bsdl, top, variant)
    macros = {name: text or "1" for name, _, text in (entry.partition("=") for entry in define or ())}
    chip = replace(
        chip,
        ties=dict(map(_tie, tie or ())),
        defines={**chip.defines, **macros},
        includes=[*chip.includes, *(include or ())],
        tdo_enable=tdo_enable,
        power_on_reset=por,
        vcd=vcd,
    )
    if serve is not None:
        served = chip.serve(serve, lambda port: note(f"listening on 127.0.0.1:{port}"), keep_serving)
        unknown = f", and read TDO as X {served.unknown_reads} times" if served.unknown_reads else ""
        finish(as_json, asdict(served), f"The client gave {served.cycles} clocks{unknown}.")
    elif svf is not None:
        _play(chip, svf, as_json)
    else:
        _check(chip, as_json)


def _tie(text: str) -> tuple[str, int]:
    port, _, value = text.partition("=")
    try:
        return port, int(value, 0)
    except ValueError:
        raise InputError(f"cannot read --tie {text}", hint="Write it like rst_n=1 or mode=0b10.") from None


def _chip(files: list[Path], bsdl: Path | None, top: str | None, variant: str | None) -> SimulatedChip:
    from boundary_scan import SimulatedChip

    described = [file for file in files if file.suffix.lower() in (".toml", ".csv", ".tsv", ".txt")]
    if len(files) == 1 and described:
        chip = SimulatedChip.of(read_chip(files[0], variant, simulated=True)[0])
        return replace(chip, bsdl=bsdl) if bsdl else chip
    if bsdl is None or not files or described:
        raise InputError("give one chip.toml, or --bsdl FILE and the Verilog files that it describes")
    return SimulatedChip(bsdl, files, top)


def _play(chip: SimulatedChip, svf: Path, as_json: bool) -> None:
    with show_progress() as progress:
        result = chip.play(svf, progress)
    verdict = "passed" if result.passed else f"FAILED in {result.failed_scans} scans"
    lines = [
        f"{svf}: {verdict}; {result.scans} scans, {result.compared_bits} bits compared",
        *result.describe(),
    ]
    data = {"passed": result.passed, **asdict(result), "messages": result.describe()}
    finish(as_json, data, "\n".join(lines), result.passed)


def _check(chip: SimulatedChip, as_json: bool) -> None:
    with show_progress() as progress:
        results = chip.check(progress)
    passed, lines = all(result.passed for result in results), []
    for result in results:
        verdict = f"not checked: {result.skipped}" if result.skipped else "ok" if result.passed else "FAILED"
        lines += [f"{result.name:<16} {verdict}", *(f"    {problem}" for problem in result.problems)]
    lines.append("The hardware matches its BSDL." if passed else "The hardware does not match its BSDL.")
    checks = [{**asdict(result), "passed": result.passed} for result in results]
    finish(as_json, {"passed": passed, "checks": checks}, "\n".join(lines), passed)
