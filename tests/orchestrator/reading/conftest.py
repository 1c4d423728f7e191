import pytest

from orchestrator.config.outputs import OutputSection, build_outputs
from orchestrator.reading.outputs import read_outputs
from orchestrator.reading.remarks import Doubt, Source, remarks_of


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


@pytest.fixture
def read(tmp_path):
    return Reads(tmp_path)
