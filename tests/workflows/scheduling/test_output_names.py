import numpy as np
import pytest

from tests.workflows.scheduling.playing import make
from workflows.scheduling.runs import FAILED


@pytest.mark.parametrize("odd", [[0], [1], [0, 3], [7, 8, 9]])
@pytest.mark.parametrize("seed", range(5))
def test_the_outputs_do_not_depend_on_which_run_ends_first(odd, seed):
    campaign = make(initial=40, budget={"runs": 40}, retries=2)
    campaign.add_stage(np.full((40, 2), 0.5))
    others = np.random.default_rng(seed).permutation(np.delete(np.arange(40), odd)).tolist()
    for run in [*odd, *others] if seed else range(40):
        campaign.tell(run, 1, 1.0, {"y": run} | ({"extra": 1} if run in odd else {}))
        assert campaign.outcome() is None
    runs = campaign.runs
    assert runs.names == ("y",)
    assert np.flatnonzero(runs.status == FAILED).tolist() == odd
    assert "differ from those of other runs in: extra" in runs.errors[odd[0]][0]
    assert runs.values[runs.successful(), 0].tolist() == sorted(others)
