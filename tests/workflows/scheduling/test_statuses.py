"""The counts and the queue against a plain array."""

import numpy as np
import pytest

from workflows.scheduling.statuses import Status, Statuses


def test_counts_and_queue_agree_with_a_scan_of_all_runs():
    rng, statuses, plain = np.random.default_rng(1), Statuses(), np.empty(0, np.int8)
    for step in range(3000):
        if step % 300 == 0:
            n = int(rng.integers(1, 4000))
            statuses.resize(n)
            plain = np.pad(plain[:n], (0, max(0, n - len(plain))))
        runs, status = rng.integers(0, n, 5).tolist(), Status(int(rng.integers(len(Status))))
        statuses.set(runs, status)
        plain[runs] = status
        most, size = int(rng.integers(0, 12)), int(rng.integers(0, n + 10))
        expected = np.flatnonzero(plain[:size] == Status.PENDING)[:most].tolist()
        assert statuses.take(most, below=size) == expected
        plain[expected] = Status.RUNNING
        assert statuses.count(status, size) == np.count_nonzero(plain[:size] == status)
    assert np.array_equal(statuses.array, plain)


def test_the_array_cannot_be_changed_behind_the_counts():
    statuses = Statuses()
    statuses.resize(3)
    with pytest.raises(ValueError, match="read-only"):
        statuses.array[0] = Status.DONE
