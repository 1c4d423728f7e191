"""Digests of the keys of `simulation`. A key is part of the model unless it is listed here."""

import json

from orchestrator.config.edits.files import digest
from orchestrator.config.schema import SimulationSection

EXEMPT_KEYS = {
    # The fingerprint has the code and the files that these name, however they are spelled.
    *("function", "command", "steps", "manual", "case", "templates", "files"),
    # After a change of these the kept folders are read again, and nothing is simulated.
    *("outputs", "optional", "fail_on"),
    # These say where and how a run is made, and not what it computes.
    *("cores", "ranks", "nodes", "gpus", "vectorized"),
    *("timeout", "restart", "retries", "max_failed", "keep"),
}


def key_digests(section: SimulationSection) -> dict[str, str]:
    """Hash the keys that are not at their defaults, so a new key is no edit of an old campaign."""
    given = section.model_dump(
        mode="json", by_alias=True, exclude=EXEMPT_KEYS, exclude_defaults=True
    )
    return {
        f"simulation.{key}": digest(json.dumps(value, sort_keys=True))
        for key, value in given.items()
    }
