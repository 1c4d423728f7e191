import pytest

from orchestrator.schedulers.slurm_steps import without_exact


@pytest.mark.parametrize(
    ("given", "kept", "cpus"),
    [
        ("-c 4 ./solver -c 9 --exact", "./solver -c 9 --exact", "4"),
        ("-n 2 -c4 --exact --exclusive solver", "-n 2 solver", "4"),
        ("--mpi pmix --cpus-per-task=2 -l solver", "--mpi pmix -l solver", "2"),
        ("-J -c3 --cpus-per-task 2 sh -c 5", "-J -c3 sh -c 5", "2"),
        ("--new-flag solver -c 9", "--new-flag solver -c 9", None),
        ("--new-option value -c 2 solver", "--new-option value -c 2 solver", None),
        ("-- -c 2", "-- -c 2", None),
    ],
)
def test_only_srun_s_own_options_are_taken_out(given, kept, cpus):
    assert without_exact(given.split()) == (kept.split(), cpus)
