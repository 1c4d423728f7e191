"""Holds the reader against the writer's cases. `benchmarks/reading.py` does so at length."""

import numpy as np

from orchestrator.errors import Failure
from tests.orchestrator.reading.writer import case

RIGHT, SAID, SILENT, BROKEN = "right", "said", "misread in silence", "an error of the reader"


def outcome(read, seed):
    """The case, what became of it, and the warning or the error."""
    written = case(seed)
    try:
        value, doubts = read.with_doubts(written.data, **written.entry)
    except Failure as failure:
        return written, BROKEN if "cannot be read (" in str(failure) else SAID, str(failure)
    if doubts:
        return written, SAID, doubts
    expected = written.expected
    is_right = expected is not None and np.size(value) == np.size(expected)
    return written, RIGHT if is_right and np.allclose(value, expected, 1e-9, 0) else SILENT, ""
