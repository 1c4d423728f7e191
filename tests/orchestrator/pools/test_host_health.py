"""The policy for bad hosts, with no cluster and a clock of the test's own."""

import pytest

from orchestrator.pools.host_health import Fault, HostHealth
from orchestrator.simulation.messages import AttemptResult, Outcome


class Clock:
    time = 0.0

    def __call__(self):
        return self.time


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def health(clock):
    made = HostHealth(clock)
    made.hosts = 2
    return made


def ends(health, host, run, error=None, seconds=0.1, **fields):
    """The status that the attempt is recorded with."""
    status = Outcome.FAILED if error else Outcome.DONE
    result = AttemptResult(run, 1, status, seconds, 0, error=error, **fields)
    health.judge(host, result)
    return result.status


def test_a_host_that_starts_no_worker_pauses_for_1_2_and_4_s_and_is_left_out(health, clock):
    for pause in (1, 2, 4):
        health.record_fault("a", Fault.NO_WORKER, "no Python")
        clock.time += pause - 0.01
        assert health.is_paused("a") and not health.left_out
        clock.time += 0.02
        assert not health.is_paused("a")
    health.record_fault("a", Fault.NO_WORKER, "no Python")
    assert health.left_out == {"a"} and not health.may_take_runs("a")
    assert [notice.text for notice in health.notices] == [
        "No worker starts on node a, which is tried again. no Python",
        "Node a is left out, since 4 workers failed there. no Python",
    ]


def test_a_worker_that_joins_makes_up_for_those_that_did_not(health):
    for _ in range(3):
        for _ in range(3):
            health.record_fault("a", Fault.NO_WORKER)
        health.worker_joined("a")
    assert not health.left_out


def test_lost_workers_pause_a_host_once_and_never_leave_it_out(health, clock):
    for _ in range(50):
        health.record_fault("a", Fault.LOST_WORKER)
    clock.time += 1.01
    assert health.may_take_runs("a") and len(health.notices) == 1


def test_a_pause_is_short_again_after_a_steady_time(health, clock):
    for wait in (2, 3, 5, 1000, 1.01):
        health.record_fault("a", Fault.LOST_WORKER)
        clock.time += wait
    assert not health.is_paused("a")


def test_a_host_is_left_out_once_three_of_its_failed_runs_succeed_elsewhere(health):
    for run in range(3):
        assert health.may_take_runs("a")
        assert ends(health, "a", run, "no library\nmore") is Outcome.INTERRUPTED
        assert health.must_retry_elsewhere(run, "a") and not health.must_retry_elsewhere(run, "b")
    assert not health.may_take_runs("a")
    for run in range(3):
        assert not health.left_out
        ends(health, "b", run)
    assert [notice.text for notice in health.notices] == [
        "Node a is left out: runs that succeed elsewhere fail there (no library)."
    ]


def test_runs_that_fail_everywhere_count_and_blame_no_host(health):
    for run in range(10):
        assert ends(health, "a", run, "diverged") is Outcome.INTERRUPTED
        assert ends(health, "b", run, "diverged") is Outcome.FAILED
    assert health.may_take_runs("a") and not health.notices


@pytest.mark.parametrize(
    ("fields", "status"),
    [
        ({}, Outcome.INTERRUPTED),
        ({"timed_out": True}, Outcome.FAILED),
        ({"unread": True}, Outcome.FAILED),
        ({"seconds": 60}, Outcome.FAILED),
    ],
)
def test_what_is_tried_elsewhere_does_not_depend_on_the_solver_s_words(health, fields, status):
    assert ends(health, "a", 0, "Timed out waiting for a licence", **fields) is status


def test_a_host_that_has_just_finished_a_run_is_believed_once(health):
    ends(health, "a", 0)
    assert ends(health, "a", 1, "diverged") is Outcome.FAILED
    assert ends(health, "a", 2, "diverged") is Outcome.INTERRUPTED


def test_the_only_host_s_failures_count(health):
    health.hosts = 1
    assert {ends(health, "a", run, "diverged") for run in range(5)} == {Outcome.FAILED}
    assert health.may_take_runs("a")


def test_a_checkpoint_is_not_given_up_on_the_word_of_an_unproven_host(health):
    result = AttemptResult(0, 2, Outcome.INTERRUPTED, 0.1, 0, error="no library", afresh=True)
    health.judge("a", result)
    assert not result.afresh and health.must_retry_elsewhere(0, "a")
