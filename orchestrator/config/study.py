"""Reads a campaign that is not to be run, for `analyze`. It needs only `parameters`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from orchestrator.config.alternatives import alternatives_of
from orchestrator.config.campaign_file import _validate, _with_space, located
from orchestrator.config.checks import checking
from orchestrator.config.defaults import FORMAT
from orchestrator.config.document import Document, decimal_commas, read_document
from orchestrator.config.goal import check_tolerances
from orchestrator.config.schema import WAYS, CampaignFile
from orchestrator.config.simulation import outputs_of
from workflows.notices import Notice
from workflows.space import Space

_NO_MODEL = {"command": "-"}
_ONLY_FOR_RUNNING = ("design", "budget", "cluster")


@dataclass(frozen=True)
class Study:
    """The parameters and the questions of a campaign, without a model to run."""

    file: CampaignFile
    document: Document
    space: Space
    warnings: list[Notice]


def load_study(source: str | os.PathLike[str] | Mapping[str, Any]) -> Study:
    """Read the campaign without looking for its model, so the model's files need not exist."""
    if isinstance(source, Mapping):
        document, home = Document(dict(source)), Path.cwd()
    else:
        document, home = read_document(Path(source)), Path(os.path.abspath(source)).parent
    warnings: list[Notice] = []
    with located(document), checking(FORMAT, document, warnings):
        data = document.data
        if isinstance(data, dict):
            data = {key: value for key, value in data.items() if key not in _ONLY_FOR_RUNNING}
            given = data.get("simulation") or {}
            if isinstance(given, dict) and given.keys().isdisjoint(WAYS):
                data["simulation"] = given | _NO_MODEL
        file, space, doubts = _with_space(_validate(data), home)
        check_tolerances(file.stop, file.statistics, alternatives_of(file))
        outputs_of(file)  # This refuses a bad formula.
    return Study(file, document, space, [*warnings, *doubts, *decimal_commas(document)])
