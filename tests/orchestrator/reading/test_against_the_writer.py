"""The reader is right or says so on all tables, and right in silence on the clean ones."""

import random

import pytest

from orchestrator.errors import Failure
from tests.orchestrator.reading.reads import RIGHT, SAID, outcome
from tests.orchestrator.reading.writer import case


@pytest.mark.long(unless="^0$")
@pytest.mark.parametrize("first", [0, 500, 1000])
def test_none_is_misread_in_silence(read, first):
    found = {seed: outcome(read, seed) for seed in range(first, first + 500)}
    assert [seed for seed, (_, kind, _) in found.items() if kind not in (RIGHT, SAID)] == []
    clean = [kind for written, kind, _ in found.values() if written.clean]
    assert clean.count(RIGHT) >= 0.97 * len(clean)


def test_a_garbled_table_gives_a_value_or_a_message(read):
    for seed in range(300):
        written, rng = case(seed), random.Random(seed)
        data = bytearray(written.data[:3000])
        for _ in range(rng.randint(1, 8)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.randrange(6)] = rng.choices(
                b'\n\n \t,;|"#*-.e0(', k=rng.randrange(3)
            )
        try:
            read.with_doubts(bytes(data), **written.entry)
        except Failure as failure:
            assert "cannot be read (" not in str(failure), seed
