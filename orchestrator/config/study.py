"""Reads a campaign that is not to be run, for `analyze`. It needs only `parameters`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from orchestrator.config.alternatives import alternatives_of
from orchestrator.config.campaign_file import located, open_campaign, validate, with_space
from orchestrator.config.checks import checking
from orchestrator.config.defaults import FORMAT
from orchestrator.config.document import Document, decimal_commas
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
    document, home = open_campaign(source)
    warnings: list[Notice] = []
    with located(document), checking(FORMAT, document, warnings):
        data = document.data
        if isinstance(data, dict):
            data = {key: value for key, value in data.items() if key not in _ONLY_FOR_RUNNING}
            given = data.get("simulation") or {}
            if isinstance(given, dict) and given.keys().isdisjoint(WAYS):
                data["simulation"] = given | _NO_MODEL
        file, space, doubts = with_space(validate(data), home)
        check_tolerances(file.stop, file.statistics, alternatives_of(file))
        outputs_of(file)  # This refuses a bad formula.
    return Study(file, document, space, [*warnings, *doubts, *decimal_commas(document)])
