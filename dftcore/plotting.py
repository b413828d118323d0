"""Plots that need no display, keep users' text as text, and come out the same on every run."""

from __future__ import annotations

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullFormatter

from dftcore.files import atomic_path

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = COLOURS = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#666666",
)  # fmt: skip

_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # a net may be named `$1$`
    "svg.fonttype": "none",
    "svg.hashsalt": "dftbench",
    "font.size": 9,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "savefig.dpi": 150,
}
_NO_METADATA: dict[str, dict[str, None]] = {
    "svg": dict.fromkeys(("Creator", "Date", "Format", "Type")),
    "png": {"Software": None},
}


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # Odd or long names cost looks, not correctness.
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        yield


@contextmanager
def figure(width: float = 6.4, height: float = 3.6) -> Iterator[Figure]:
    """A figure of this size in inches. Draw inside the block: text takes its settings when it is made."""
    with _styled():
        yield Figure(figsize=(width, height), layout="constrained")


def engineering_ticks(axis: Axis, unit: str = "") -> None:
    """Ticks such as `10 kHz`. Every log axis needs this, since its default labels are mathtext."""
    axis.set_major_formatter(EngFormatter(unit))
    axis.set_minor_formatter(NullFormatter())


def svg_text(drawing: Figure) -> str:
    """The `<svg>` element alone, to be placed in an HTML page."""
    stream = io.StringIO()
    with _styled():
        drawing.savefig(stream, format="svg", metadata=_NO_METADATA["svg"])
    text = stream.getvalue()
    return text[text.index("<svg") :]


def save(drawing: Figure, path: str | os.PathLike[str]) -> Path:
    """Write a PNG file if the name ends in `.png`, else an SVG file."""
    kind = "png" if Path(path).suffix.lower() == ".png" else "svg"
    with atomic_path(path) as scratch, _styled():
        drawing.savefig(scratch, format=kind, metadata=_NO_METADATA[kind])
    return Path(path)
