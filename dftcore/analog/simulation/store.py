"""Outcomes in SQLite, by the content of what was simulated.

A run that resumes finds what is done. A changed deck, model or plan gives other keys: nothing stale is used.
"""

from __future__ import annotations

import io
import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from dftcore.analog.ngspice.attempts import Outcome, TestRun
from dftcore.errors import InputError

FORMAT = 1


class Store:
    def __init__(self, path: Path) -> None:
        self.path = path
        with self._errors():
            path.parent.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(path, timeout=60, isolation_level=None, check_same_thread=False)
            version = self._database.execute("pragma user_version").fetchone()[0]
            if version not in (0, FORMAT):
                raise InputError(
                    f"has format {version}, and this release reads {FORMAT}", path, hint="Delete it."
                )
            self._database.executescript(
                f"""pragma journal_mode = wal; pragma synchronous = normal; pragma user_version = {FORMAT};
                create table if not exists outcomes
                    (key text primary key, label text, data text, waveforms blob);
                create table if not exists notes (name text primary key, value text)"""
            )

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.OperationalError, OSError) as error:
            hint = "Free some space and run the same command again: it resumes."
            raise InputError(f"results cannot be saved ({error})", self.path, hint=hint) from None
        except sqlite3.DatabaseError as error:
            raise InputError(f"is damaged ({error})", self.path, hint="Delete it to start again.") from None

    def get(self, key: str) -> Outcome | None:
        with self._errors():
            row = self._database.execute(
                "select data, waveforms from outcomes where key = ?", (key,)
            ).fetchone()
        if row is None:
            return None
        data = json.loads(row[0])
        runs = {test: TestRun(**run) for test, run in data["runs"].items()}
        return Outcome(data["values"], runs, _unpacked(data["waveforms"], row[1]) if row[1] else {})

    def put(self, key: str, label: str, outcome: Outcome) -> None:
        data = {
            "values": outcome.values,
            "runs": {test: asdict(run) for test, run in outcome.runs.items()},
            "waveforms": {test: list(signals) for test, signals in outcome.waveforms.items()},
        }
        row = (key, label, json.dumps(data), _packed(outcome) if outcome.waveforms else None)
        with self._errors():
            self._database.execute("insert or replace into outcomes values (?, ?, ?, ?)", row)

    def exchange_note(self, name: str, value: str) -> str | None:
        """Keep `value` under `name`, and return what was there."""
        with self._errors():
            row = self._database.execute("select value from notes where name = ?", (name,)).fetchone()
            self._database.execute("insert or replace into notes values (?, ?)", (name, value))
        return row[0] if row else None

    def close(self) -> None:
        self._database.close()


def _packed(outcome: Outcome) -> bytes:
    import numpy as np

    stream = io.BytesIO()
    for signals in outcome.waveforms.values():
        for values in signals.values():
            np.save(stream, values, allow_pickle=False)
    return stream.getvalue()


def _unpacked(names: dict[str, list[str]], packed: bytes) -> dict[str, dict[str, Any]]:
    import numpy as np

    stream = io.BytesIO(packed)
    return {test: {signal: np.load(stream) for signal in signals} for test, signals in names.items()}
