"""Starting a chip's folder: from the example, or from the user's own files."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from dftbench.project.schema import SCHEMA_FILE, schema_text
from dftcore.errors import InputError
from dftcore.files import AnyPath, read_text, require_file, write_text


def example_folder() -> Path:
    """A wheel carries the example inside the package; a checkout has it under examples/."""
    package = Path(__file__).parent.parent
    packaged = package / "project" / "example"
    return packaged if packaged.is_dir() else package.parent / "examples" / "sensor"


def _listed(paths: AnyPath | Sequence[AnyPath]) -> Sequence[AnyPath]:
    return [paths] if isinstance(paths, str | os.PathLike) else paths


def init(
    folder: AnyPath,
    *,
    core: Sequence[AnyPath] = (),
    analog: Sequence[AnyPath] = (),
    liberty: Sequence[AnyPath] = (),
    top: str | None = None,
    netlist: AnyPath | None = None,
    spice_models: Sequence[AnyPath] = (),
) -> list[Path]:
    """Write the example chip or, given `netlist`, `core` or `analog`, a draft chip.toml.

    `netlist` is the chip's top level, in Verilog or SPICE. Each of `spice_models` is `FILE` or
    `FILE:SECTION`. No file is replaced.
    """
    folder = Path(folder)
    if (liberty or top) and not (core or netlist):
        raise InputError("a library or a top module needs a core", hint="Give --core too.")
    if spice_models and not netlist:
        raise InputError("SPICE models are for the bench of a top level", hint="Give --netlist too.")
    sources, decks, libraries = (
        [require_file(path) for path in _listed(each)] for each in (core, analog, liberty)
    )
    if netlist:
        from dftbench.project.connected import draft_connected

        models = _listed(spice_models)
        texts = draft_connected(folder, require_file(netlist), sources, decks, libraries, models, top)
    elif core or analog:
        from dftbench.project.draft import draft

        texts = draft(folder, sources, decks, libraries, top)
    else:
        texts = {path.name: read_text(path) for path in sorted(example_folder().iterdir()) if path.is_file()}
    texts["chip.toml"] = f"#:schema {SCHEMA_FILE}\n{texts['chip.toml']}"
    texts[SCHEMA_FILE] = schema_text()
    for name, text in texts.items():
        if (folder / name).exists() and read_text(folder / name) != text:
            raise InputError(
                "is there already", folder / name, hint="Choose another folder, or move it away."
            )
    return [write_text(folder / name, text) for name, text in texts.items()]
