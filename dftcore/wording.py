"""Long lists, cut short for a message."""

from __future__ import annotations

from collections.abc import Sequence


def shortened(items: Sequence[str], most: int) -> list[str]:
    """The first `most` items and, if there are others, one that counts them: `and 3 more`."""
    rest = len(items) - most
    return [*items[:most], f"and {rest} more"] if rest > 0 else list(items)


def first_few(names: Sequence[str], most: int, separator: str = ", ") -> str:
    """As in `a, b and 3 more`."""
    words = shortened(names, most)
    return " ".join([separator.join(words[:most]), *words[most:]])
