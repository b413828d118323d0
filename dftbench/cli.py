"""The `dftbench` command: finds the commands, and turns errors into a message and an exit status."""

from __future__ import annotations

import importlib
import io
import json
import pkgutil
import sys
from collections.abc import Sequence
from types import ModuleType

import typer

from dftbench.commands import analog, chip, digital, jtag, selftest
from dftbench.console import BAD_INPUT, INTERRUPTED
from dftcore.errors import DftError


def _group(packages: Sequence[ModuleType], description: str | None) -> typer.Typer:
    group = typer.Typer(
        help=description,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    group.callback()(lambda: None)
    modules = {
        entry.name: f"{package.__name__}.{entry.name}"
        for package in packages
        for entry in pkgutil.iter_modules(package.__path__)
    }
    for name in sorted(modules):
        group.command(name)(importlib.import_module(modules[name]).run)
    return group


def build_app() -> typer.Typer:
    app = _group([chip, digital, jtag, selftest], "An open design-for-test workbench for mixed-signal chips.")
    app.add_typer(_group([analog], analog.__doc__), name="analog")
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal that cannot show µ or a user's name must not cost them the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build_app()(args=arguments, prog_name="dftbench")
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
    except (DftError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        if "--json" in arguments:
            print(json.dumps({"error": str(error)}))
        return BAD_INPUT
    return 0
