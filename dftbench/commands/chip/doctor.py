import typer

from dftbench.console import BAD_INPUT, JsonFlag, columns, finish


def run(as_json: JsonFlag = False) -> None:
    """Name what is missing on this machine, and how to get it."""
    from dataclasses import asdict

    from dftbench.environment import requirements

    found = list(requirements())
    missing = [each.name for each in found if each.required and not each.version]
    rows = [
        (each.name, each.version, "")
        if each.version
        else (each.name, "MISSING" if each.required else "optional", f"for {each.needed_for}: {each.remedy}")
        for each in found
    ]
    verdict = f"Missing: {', '.join(missing)}." if missing else "All that dftbench needs is here."
    data = {"ok": not missing, "missing": missing, "requirements": list(map(asdict, found))}
    finish(as_json, data, f"{columns(rows)}\n{verdict}")
    if missing:
        raise typer.Exit(BAD_INPUT)
