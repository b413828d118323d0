"""Starting a chip's folder: from the example, or from the user's own files."""

from __future__ import annotations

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


def init(
    folder: AnyPath,
    *,
    core: Sequence[AnyPath] = (),
    analog: Sequence[AnyPath] = (),
    liberty: Sequence[AnyPath] = (),
    top: str | None = None,
) -> list[Path]:
    """Write the example chip or, given `core` or `analog`, a draft chip.toml. No file is replaced."""
    folder = Path(folder)
    if (liberty or top) and not core:
        raise InputError("a library or a top module needs a core", hint="Give --core too.")
    if core or analog:
        from dftbench.project.draft import draft

        sources, decks, libraries = (
            [require_file(path) for path in paths] for paths in (core, analog, liberty)
        )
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
