"""The fit behind each estimate, against runs that it has not seen."""

from typing import Any

import numpy as np

from orchestrator.report import axes
from orchestrator.report.chart import BLUE, ORANGE, Chart
from orchestrator.report.view import View, some
from workflows.estimation.assessment import assessment_of
from workflows.estimation.prediction import held_out
from workflows.estimation.statistics.kinds import statistic_of

_DOTS = 1000  # in each chart


def section(view: View) -> list[dict[str, Any]]:
    """One entry for each leading output that has a fit, or that a leading statistic is about."""
    subjects = (
        statistic.output if name not in view.columns and (statistic := statistic_of(name)) else name
        for name in view.leading
    )
    names = [name for name in dict.fromkeys(subjects) if view.outputs.get(name, {}).get("fit")]
    if not names:
        return []
    campaign = view.campaign
    sample = campaign.sample(len(campaign.history) - 1)
    pairs = held_out(assessment_of(sample, campaign.settings.goal), names)
    entries = []
    for name, (values, predictions) in pairs.items():
        drawn = some(np.arange(len(values)), _DOTS)
        both = np.concatenate([values[drawn], predictions[drawn]])
        chart = Chart(
            axes.fitting("predicted without the run", both), axes.fitting(name, both), name
        )
        chart.trace([(0, 0), (1, 1)], ORANGE, "a perfect fit", dashed=True)
        chart.dots(predictions[drawn], values[drawn], BLUE, "run", faint=len(drawn) > 200)
        entries.append(
            view.outputs[name] | {"chart": chart, "runs": len(values), "drawn": len(drawn)}
        )
    return entries
