import pytest

from orchestrator.schedulers.slurm_steps import adapt_srun_call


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
    arguments, variables = adapt_srun_call(given.split(), {"SLURM_CPUS_PER_TASK": "1"}, True)
    assert (arguments, variables) == (kept.split(), {"ORCHESTRATOR_CPUS_PER_TASK": cpus or "1"})
    assert adapt_srun_call(given.split(), {}, False) == (given.split(), {})


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ("-N 2 -n 2 solver", "-N 2 -n 2 --nodelist=a,b solver"),
        ("--nodes=1 solver", "--nodes=1 --nodelist=a solver"),
        ("-N1 -w b solver", "-N1 -w b solver"),
        ("-n 2 solver -N 5", "-n 2 solver -N 5"),
    ],
)
def test_a_number_of_nodes_is_taken_from_the_run_s_own_hosts(given, kept):
    environment = {"SLURM_HOSTFILE": "/shares/hosts-12ab", "SLURM_JOB_NODELIST": "a,b,c"}
    arguments, variables = adapt_srun_call(given.split(), environment, False)
    assert arguments == kept.split()
    assert ("SLURM_HOSTFILE" in variables) == (given == kept)
