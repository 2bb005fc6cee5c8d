import threading
from dataclasses import replace

import numpy as np
import pytest
from cases import observed, square
from threadpoolctl import threadpool_info

import fem_inverse as fi
from fem_inverse import cores
from fem_inverse.study.workers import attempt


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(cores, "available_cores", lambda: 2)
    monkeypatch.setattr(cores, "LEAST_WORK", 1e5)


def test_the_answer_is_the_same_to_the_last_digit_on_one_core_and_no_thread_is_left(two_cores):
    problem, before = observed(square)[0], threading.active_count()
    both = fi.reconstruct(problem)
    assert threading.active_count() == before
    with cores.cores(1):
        one = fi.reconstruct(problem)
    assert np.array_equal(one.upper, both.upper) and np.array_equal(one.predicted, both.predicted)
    assert (one.constant, one.budget) == (both.constant, both.budget)


def test_a_job_of_a_study_keeps_to_one_thread(two_cores, monkeypatch):
    def job(_):
        limits = {library["num_threads"] for library in threadpool_info()}
        return fi.reconstruct(problem).converged, limits

    problem = observed(square)[0]
    monkeypatch.setattr(threading.Thread, "start", None)
    assert attempt(job, b"", ()) == (True, {1})


def test_a_function_of_the_users_is_called_from_their_thread_alone(two_cores):
    def start(x):
        callers.add(threading.current_thread())
        return 0 * x

    callers, problem = set(), observed(square)[0]
    assert not problem.model.calls_python
    fi.reconstruct(replace(problem, initial=start))
    assert callers == {threading.current_thread()}


def test_a_task_gives_its_error_to_whoever_asks_and_to_nobody_else(two_cores):
    with cores.cores():
        asked, _ = cores.Task(lambda: 1 / 0), cores.Task(lambda: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            asked.result()


def test_a_task_that_is_no_longer_wanted_ends(two_cores):
    started, rounds = threading.Event(), []

    def endless():
        while len(rounds) < 6000:
            started.set()
            cores.stop_if_dropped()
            rounds.append(threading.Event().wait(0.01))

    with cores.cores():
        cores.Task(endless)
        started.wait()
    assert len(rounds) < 6000
