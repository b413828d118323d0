"""Python values as tomlkit items, laid out as the TOML files in our guides are."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import tomlkit
from tomlkit.items import AoT, Item, Table


def item(value: object, comment: str = "") -> Item:
    """The right side of a key. Mappings are inline tables, and a list of them has one to a line."""
    made: Item
    if isinstance(value, Item):
        made = value
    elif isinstance(value, Mapping):
        made = tomlkit.inline_table()
        made.update(_items(value))
    elif isinstance(value, list | tuple):
        made = tomlkit.array().multiline(any(isinstance(each, Mapping) for each in value))
        made.extend(item(each) for each in value)
    else:
        made = tomlkit.item(value)
    return _commented(made, comment)


def table(pairs: Mapping[str, object], comment: str = "") -> Table:
    """A table with a header line. A key whose value is None is left out, since TOML has no null."""
    made = tomlkit.table(is_super_table=False)
    made.update(_items(pairs))
    _commented(made, comment)
    return made


def tables(members: Iterable[Table]) -> AoT:
    """An array of tables, as in `[[pin]]`."""
    made = tomlkit.aot()
    for member in members:
        made.append(member)
    return made


def _items(pairs: Mapping[str, object]) -> dict[str, Item]:
    return {key: item(value) for key, value in pairs.items() if value is not None}


def _commented(made: Item, comment: str) -> Item:
    if comment:
        made.comment(comment).trivia.comment_ws = "  "
    return made
