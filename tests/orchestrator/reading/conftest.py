import pytest

from tests.orchestrator.reading.reads import Reads


@pytest.fixture
def read(tmp_path):
    return Reads(tmp_path)
