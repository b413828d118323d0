"""Many blocking searches at once, so that their simulations reach the workers in batches."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any, TypeVar

Question = TypeVar("Question")
Answer = TypeVar("Answer")
Result = TypeVar("Result")
Ask = Callable[[Sequence[Question]], list[Answer]]

MAX_AT_ONCE = 24


class _Abandoned(BaseException):
    """Unwinds a search whose answers will not come."""


class _Search:
    """A thread used as a coroutine: scipy's optimisers call their cost function and cannot be paused."""

    def __init__(self, number: int, task: Callable[[Any], Any]) -> None:
        self.number = number
        self.answers: SimpleQueue[list[Any] | None] = SimpleQueue()
        self.reports: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        threading.Thread(target=self._run, args=(task,), daemon=True).start()

    def _run(self, task: Callable[[Any], Any]) -> None:
        try:
            self.reports.put(("result", task(self._ask)))
        except BaseException as error:
            self.reports.put(("error", error))

    def _ask(self, questions: Sequence[Any]) -> list[Any]:
        self.reports.put(("questions", questions))
        answers = self.answers.get()
        if answers is None:
            raise _Abandoned
        return answers


def run_in_lockstep(
    tasks: Sequence[Callable[[Ask[Question, Answer]], Result]],
    answer: Ask[Question, Answer],
    on_round: Callable[[int], None] = lambda finished: None,
) -> list[Result]:
    """Run each task with an `ask` function. Once all are waiting, `answer` gets their questions together.

    Only one thread runs at a time, in a fixed order, so tasks need no locks and results never vary.
    """
    results: dict[int, Result] = {}
    queued = deque(enumerate(tasks))
    waiting: dict[_Search, Sequence[Question]] = {}

    def hear(search: _Search) -> None:
        waiting[search] = ()
        kind, content = search.reports.get()
        if kind == "error":
            raise content
        if kind == "questions":
            waiting[search] = content
        else:
            results[search.number] = content
            del waiting[search]

    try:
        while queued or waiting:
            while queued and len(waiting) < MAX_AT_ONCE:
                hear(_Search(*queued.popleft()))
            on_round(len(results))
            answers = iter(answer([question for asked in waiting.values() for question in asked]))
            for search, asked in list(waiting.items()):
                search.answers.put([next(answers) for _ in asked])
                hear(search)
    finally:
        for search in waiting:
            search.answers.put(None)
    return [results[number] for number in range(len(tasks))]
