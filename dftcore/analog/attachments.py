"""The tables, plots and other files that go with a result."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from dftcore.files import refuse_overwrite, write_json, write_text
from dftcore.tables import write_table

PlotFormat = Literal["svg", "png"]


@dataclass
class Attachments:
    """Tables and plots go by their file names without a suffix."""

    tables: dict[str, tuple[Sequence[str], Sequence[Sequence[object]]]] = field(default_factory=dict)
    plots: dict[str, Callable[[], Any]] = field(default_factory=dict)
    """Functions that draw a figure, so that nobody pays for pictures they do not save."""
    documents: dict[str, object] = field(default_factory=dict)
    """By full file name: text, or data to be written as JSON."""

    def write(
        self, folder: str | os.PathLike[str], plots: PlotFormat, inputs: Iterable[Path | None]
    ) -> list[Path]:
        from dftcore import plotting

        tables = {Path(folder, f"{name}.csv"): table for name, table in self.tables.items()}
        pictures = {Path(folder, f"{name}.{plots}"): draw for name, draw in self.plots.items()}
        documents = {Path(folder, name): content for name, content in self.documents.items()}
        paths, kept = [*documents, *tables, *pictures], [path for path in inputs if path]
        for path in paths:
            refuse_overwrite(path, *kept)
        for path, content in documents.items():
            if isinstance(content, str):
                write_text(path, content)
            else:
                write_json(path, content)
        for path, (header, rows) in tables.items():
            write_table(path, header, rows)
        for path, draw in pictures.items():
            plotting.save(draw(), path)
        return paths
