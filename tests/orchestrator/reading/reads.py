"""Reads as a campaign does, for the tests and for `benchmarks/reading.py`."""

import numpy as np

from orchestrator.config.outputs import OutputSection, build_outputs
from orchestrator.errors import Failure
from orchestrator.reading.outputs import read_outputs
from orchestrator.reading.remarks import Doubt, Source, remarks_of
from tests.orchestrator.reading.writer import case

RIGHT, SAID, SILENT, BROKEN = "right", "said", "misread in silence", "an error of the reader"


class Reads:
    """Reads one output `y`, from a text or from a file that the test has written."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, text=None, optional=(), **keys):
        """Its value, which must come with no doubt."""
        value, doubts = self.with_doubts(text, optional, **keys)
        assert not doubts
        return value

    def with_doubts(self, text=None, optional=(), **keys):
        if text is not None:
            (self.folder / "stdout.log").write_bytes(
                text.encode() if isinstance(text, str) else text
            )
        rules = build_outputs({"y": OutputSection.model_validate(keys)}, optional, [], "program")
        found = read_outputs(self.folder, rules, {})
        remarks = remarks_of(found) or []
        self.source = next((x for x in remarks if isinstance(x, Source)), None)
        doubts = [f"{x.cause}: {x.detail}" for x in remarks if isinstance(x, Doubt)]
        return found["y"] if "y" in found else list(found.values()), "\n".join(doubts)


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
