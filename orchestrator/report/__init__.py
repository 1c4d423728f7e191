"""`report.html`: one page that needs no network and runs no script."""

from functools import cache, partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from orchestrator.formats.formatting import duration, percent_below, span
from orchestrator.formats.text import replacing
from orchestrator.report import (
    alternatives,
    answer,
    design,
    distributions,
    failures,
    fit,
    labels,
    limits,
    responses,
    sensitivity,
    spending,
)
from orchestrator.report.view import View
from orchestrator.store.names import REPORT
from orchestrator.store.state import State


def write_report(root: Path, state: State, summary: dict[str, Any]) -> Path:
    with np.errstate(all="ignore"):  # What overflows is left off the charts.
        view = View(state, summary)
        page = _template().render(
            title=summary["name"] or root.name.removesuffix(".out"),
            summary=summary,
            state=state,
            view=view,
            answers=(answers := answer.rows(view)),
            gaps=answer.gaps(view, answers),
            convergence=answer.convergence(view),
            alternatives=alternatives.section(view),
            limits=limits.section(view),
            events=answer.events(view),
            fits=fit.section(view),
            distributions=distributions.section(view),
            sensitivity=sensitivity.section(view),
            responses=responses.section(view),
            design=design.section(state),
            spending=spending.section(state),
            failures=failures.section(view),
        )
    with replacing(root / REPORT) as file:
        file.write(page)
    return root / REPORT


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {
        "clip": labels.clip,
        "count": "{:,}".format,
        "duration": duration,
        "moment": labels.moment,
        "number": labels.number,
        "percent": labels.percent,
        "percent_below": percent_below,
        "plus_minus": labels.estimate,
        "rounded": labels.rounded,
        "share_span": partial(span, place=-3),
        "source": labels.source,
        "span": labels.span,
    }
    return environment.get_template("page.html")
