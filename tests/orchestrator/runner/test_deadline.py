import time

import pytest

from orchestrator import clock
from orchestrator.runner import deadline
from orchestrator.store.folder import read_state
from tests.support import wait_for


@pytest.fixture
def campaign(project):
    project.run()
    return read_state(project.out).campaign


def test_a_resumed_campaign_keeps_time_for_an_estimate_before_it_has_timed_one(campaign):
    limit = deadline.Deadline(clock.now(), walltime=3600)
    assert campaign.history
    assert limit.spare(campaign) - limit.seconds_left(campaign) >= 5


def test_an_allocation_whose_end_has_moved_is_asked_again(campaign, monkeypatch):
    monkeypatch.setenv("ORCHESTRATOR_JOB_END", str(int(time.time() + 600)))
    limit = deadline.Deadline(clock.now(), walltime=float("inf"))
    monkeypatch.setenv("ORCHESTRATOR_JOB_END", str(int(time.time() + 6000)))
    monkeypatch.setattr(deadline, "_ASK_EVERY", 0)
    wait_for(lambda: limit.spare(campaign) > 5000)
