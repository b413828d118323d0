"""Running jobs: on this machine's cores or on a cluster, and only those that are not already done."""

from __future__ import annotations

import os
import secrets
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Self, TypeVar

from dftcore.analog.deck.deck import Deck, DeckSource
from dftcore.analog.ngspice import pool
from dftcore.analog.ngspice.attempts import Outcome
from dftcore.analog.ngspice.stamp import library_stamp
from dftcore.analog.simulation.jobs import Compiler, Job
from dftcore.analog.simulation.store import Store
from dftcore.logs import log_output
from dftcore.progress import Progress, silent
from dftcore.tools import worker_count

_WARM_WORKERS = 4
KeptT = TypeVar("KeptT")
Arrivals = Generator[tuple[int, Outcome], None, None]
"""Each job's index and outcome, in the order in which they finish. Closing it abandons the rest."""


class Simulator:
    """Use it as a context manager. The outcomes do not depend on the number of workers.

    `scheduler` is the address of a `dask.distributed` scheduler. `store` is an SQLite file that keeps each
    outcome as it arrives, and answers for any job that was run before.
    """

    def __init__(
        self,
        workers: int | None = None,
        scheduler: str | None = None,
        store: str | os.PathLike[str] | None = None,
    ) -> None:
        self.simulated = self.reused = 0
        """How many jobs were run, and how many were found in the store."""
        self._name = secrets.token_hex(8)
        self._compiler: Compiler | None = None
        self._cluster = None
        self._executor: Executor
        with ExitStack() as stack:
            self.store = Store(Path(store)) if store else None
            if self.store:
                stack.callback(self.store.close)
            if scheduler:
                from dftcore.analog.simulation.cluster import DaskCluster

                self._executor = self._cluster = DaskCluster(scheduler)
                self._stamp = self._cluster.stamp
            else:
                self._stamp = library_stamp()
                self._workers = worker_count(workers)
                self._executor = ThreadPoolExecutor(self._workers, "ngspice")
            stack.callback(self._executor.shutdown)
            self._resources = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._resources.close()

    @staticmethod
    def warm_up(workers: int | None = None) -> None:
        """Start the first local workers, so that they are ready by the time that a deck has been read."""
        pool.warm_up(min(worker_count(workers), _WARM_WORKERS))

    def compiler(self, deck: Deck) -> Compiler:
        if self._compiler is None or self._compiler.deck is not deck:
            self._compiler = Compiler(deck)
        return self._compiler

    def run(
        self, deck: DeckSource, jobs: Iterable[Job], progress: Progress = silent, stage: str = "simulating"
    ) -> list[Outcome]:
        """The outcomes, in the order of the jobs."""
        jobs = list(jobs)
        return collect(self.stream(deck, jobs), lambda _, outcome: outcome, len(jobs), progress, stage)

    def stream(self, deck: DeckSource, jobs: Iterable[Job]) -> Arrivals:
        """Each job's index and outcome as it arrives. Only a few jobs are held at a time."""
        compiler = self.compiler(Deck.load(deck))
        compiler.deck.require_native_code()
        running: dict[Future[Outcome], tuple[int, Job, str]] = {}
        try:
            for index, job in enumerate(jobs):
                task = job.compiled(compiler)
                key = f"{self._stamp}/{task.key}" if self.store else ""
                if outcome := self._stored(key, job):
                    self.reused += 1
                    yield index, _named(outcome, job)
                    continue
                running[self._executor.submit(task.run, self._name)] = (index, job, key)
                while len(running) >= 3 * (self._cluster.threads if self._cluster else self._workers):
                    yield from self._arrivals(running)
            while running:
                yield from self._arrivals(running)
        finally:
            self._abandon(running)

    def _stored(self, key: str, job: Job) -> Outcome | None:
        outcome = self.store.get(key) if self.store else None
        # A longer deadline is worth another try.
        is_hasty = outcome and any(0 < run.timeout < (job.timeout or 0) for run in outcome.runs.values())
        return None if is_hasty else outcome

    def _arrivals(
        self, running: dict[Future[Outcome], tuple[int, Job, str]]
    ) -> Iterator[tuple[int, Outcome]]:
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            index, job, key = running.pop(future)
            outcome = future.result()
            self.simulated += 1
            label = job.defect.id if job.defect else f"sample {job.sample.index}" if job.sample else "good"
            _log(label, outcome)
            if self.store:
                self.store.put(key, label, outcome)
            yield index, _named(outcome, job)

    def _abandon(self, running: Iterable[Future[Outcome]]) -> None:
        left = {future for future in list(running) if not future.cancel()}
        while left:
            pool.cancel(self._name)
            left = wait(left, timeout=0.05).not_done


def collect(
    arrivals: Arrivals,
    keep: Callable[[int, Outcome], KeptT],
    count: int,
    progress: Progress = silent,
    stage: str = "",
) -> list[KeptT]:
    """What `keep` takes from each of `count` outcomes, in the order of the jobs.

    The outcomes themselves are dropped as they arrive. Progress is reported if there is a `stage`.
    """
    kept: dict[int, KeptT] = {}
    report = progress if stage else silent
    report(stage, 0, count)
    with closing(arrivals):
        for index, outcome in arrivals:
            kept[index] = keep(index, outcome)
            report(stage, len(kept), count)
    return [kept[index] for index in range(count)]


def _log(label: str, outcome: Outcome) -> None:
    for test, run in outcome.runs.items():
        done = f"done with {run.retried_with}" if run.retried_with else "done"
        log_output(f"ngspice: {label}: {test}: {run.error or done}")


def _named(outcome: Outcome, job: Job) -> Outcome:
    """Workers know measures in lower case; give them their own spelling back."""
    if not job.tests:
        return outcome
    names = (measure.name for test in job.tests for measure in test.measures)
    return replace(
        outcome,
        values={name: outcome.values[name.lower()] for name in names if name.lower() in outcome.values},
    )


@contextmanager
def borrowed(simulator: Simulator | None) -> Iterator[Simulator]:
    """The caller's simulator, or one for the time of the block."""
    with ExitStack() as stack:
        yield simulator or stack.enter_context(Simulator())
