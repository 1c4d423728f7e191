import pytest

from orchestrator.simulation.logs import STDERR, STDOUT, Log, failure_report

BANNER = f"{'-' * 74}\nMPI_ABORT was invoked on rank 0 in communicator MPI_COMM_WORLD\n{'-' * 74}\n"


@pytest.mark.parametrize(
    ("stdout", "stderr", "start"),
    [
        ("ERROR on proc 0: Cannot open file\nLast command: x\n", BANNER, "ERROR on proc 0: Cannot"),
        (
            "",
            "[1] --> FOAM FATAL IO ERROR: \n[1] No nu\n[1] exiting\n",
            "FOAM FATAL IO ERROR: No nu",
        ),
        (" *ERROR reading *ELASTIC\n *ERROR in calinput: stop\n", "", "*ERROR reading *ELASTIC"),
        ("Error estimate 0.1\n", f"valve burst\n{BANNER}", "Exited with code 1: valve burst"),
        (
            "",
            "ERROR: x\nTraceback (most recent call last):\nKeyError: 1\n",
            "Exited with code 1: KeyError",
        ),
    ],
)
def test_the_solvers_own_error_leads(tmp_path, stdout, stderr, start):
    logs = {name: Log(lambda: tmp_path / "log") for name in (STDOUT, STDERR)}
    logs[STDOUT].write(stdout.encode()), logs[STDERR].write(stderr.encode())
    report = failure_report("Exited with code 1", logs, quote=True)
    assert report.startswith(start)
    assert "MPI_ABORT" not in report
