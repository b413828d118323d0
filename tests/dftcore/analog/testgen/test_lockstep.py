import threading
import time

import pytest

from dftcore.analog.testgen.search.lockstep import run_in_lockstep


def double(times):
    def task(ask):
        value = 1
        for _ in range(times):
            (value,) = ask([value])
        return value

    return task


def test_questions_arrive_in_batches_and_results_in_order():
    batches = []

    def answer(questions):
        batches.append(questions)
        return [2 * question for question in questions]

    assert run_in_lockstep([double(3), double(0), double(2)], answer) == [8, 1, 4]
    assert batches == [[1, 1], [2, 2], [4]]


def test_more_tasks_than_threads():
    assert run_in_lockstep([double(2)] * 300, lambda asked: [2 * value for value in asked]) == [4] * 300


@pytest.mark.parametrize("where", ["task", "answer"])
def test_an_interruption_ends_every_search(where):
    def interrupt(_):
        raise KeyboardInterrupt

    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        run_in_lockstep([double(5), interrupt if where == "task" else double(5)], interrupt)
    deadline = time.monotonic() + 30
    while set(threading.enumerate()) - before and time.monotonic() < deadline:
        time.sleep(0.01)
    assert not set(threading.enumerate()) - before
