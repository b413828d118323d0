"""Runs the stages of an evaluation: each with its progress, its log and, if it is stored, its key."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from dftbench.evaluation.cache.memo import Memo
from dftcore.logs import stage_log
from dftcore.progress import Progress

T = TypeVar("T")


@dataclass(frozen=True)
class Stages:
    memo: Memo
    out: Path
    progress: Progress

    @contextmanager
    def step(self, label: str, kind: str = "") -> Iterator[Progress]:
        with stage_log(self.out, f"{label} {kind}"):
            yield lambda stage, done, total: self.progress(f"{label}: {stage}", done, total)

    def get(self, kind: str, label: str, inputs: object, compute: Callable[[Progress], T]) -> T:
        """The stored result of this kind of stage for these inputs, or else a new one."""

        def run() -> T:
            with self.step(label, kind) as progress:
                return compute(progress)

        return self.memo.get(kind, inputs, run)
