"""A task that fails ends the long tasks beside it."""

import threading
import time

import pytest

from fastifd._runtime.threads import run_tasks, stop_if_cancelled


def endless():
    for _ in range(60_000):
        stop_if_cancelled()
        time.sleep(0.001)
    pytest.fail("it was not cancelled")


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("caller_fails", [True, False])
@pytest.mark.parametrize("is_nested", [False, True])
def test_the_first_error_is_raised_once_all_tasks_have_ended(error, caller_fails, is_nested):
    both, caller, ended = threading.Barrier(2), threading.current_thread(), []

    def task(_):
        both.wait(60)
        if (threading.current_thread() is caller) == caller_fails:
            raise error("the cause")
        try:
            run_tasks(lambda _: endless(), 2, 2) if is_nested else endless()
        except Exception:
            ended.append("cancelled")
            raise
        ended.append("went on with half a result")

    with pytest.raises(error, match="the cause"):
        run_tasks(task, 2, 2)
    assert ended == ["cancelled"]
    stop_if_cancelled()  # the next call starts afresh


def test_a_caller_that_runs_out_of_tasks_cancels_nothing():
    both, caller, done = threading.Barrier(2), threading.current_thread(), []

    def task(index):
        both.wait(60)
        if threading.current_thread() is not caller:
            time.sleep(0.05)
            stop_if_cancelled()
        done.append(index)

    run_tasks(task, 2, 2)
    assert sorted(done) == [0, 1]
