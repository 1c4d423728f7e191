"""What a campaign does where its file is silent.

A campaign stores the defaults that it began with and keeps them, so that a later release with
other defaults neither refuses its file nor changes its course.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from orchestrator.config.schema import CampaignFile
from orchestrator.config.section import Section
from workflows.settings import Design

FORMAT = 3  # the journal format in which a new campaign begins


@dataclass(frozen=True)
class Defaults:
    keys: dict[str, Any]  # the default values, nested as in a campaign file
    initial: int  # points in the first stage; an import or a BOSLHS rounds it up
    max_seed: int  # the largest seed that a run gets
    number_width: int | None  # the most characters of a number that a program gets
    templates_as_utf8: bool  # whether templates are converted, or else kept byte for byte
    format: int = 0  # the journal format in which the campaign began

    def __post_init__(self) -> None:
        # Format 2 did not store it, but only a campaign of format 1 converts its templates.
        if not self.format:
            object.__setattr__(self, "format", 1 if self.templates_as_utf8 else 2)

    def fill(self, data: Mapping[str, Any]) -> dict[str, Any]:
        """Return a campaign file's data with a default for each key that is absent or empty."""
        return _filled(data, self.keys)


def _filled(data: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    filled = dict(data)
    for name, default in defaults.items():
        if data.get(name) is None:
            filled[name] = default
        elif isinstance(default, dict) and isinstance(data[name], dict):
            filled[name] = _filled(data[name], default)
    return filled


def current_defaults() -> Defaults:
    return Defaults(
        keys=_defaults_of(CampaignFile),
        initial=Design.initial,
        max_seed=900_000_000,  # the largest that LAMMPS takes
        number_width=20,  # CalculiX reads no more of a field
        templates_as_utf8=False,
        format=FORMAT,
    )


def _defaults_of(section: type[Section]) -> dict[str, Any]:
    """Collect a section's defaults, except empty ones, which mean the same in any release."""
    found: dict[str, Any] = {}
    for name, field in section.model_fields.items():
        if (inner := section.subsections().get(name)) is not None:
            found[name] = _defaults_of(inner)
        elif not field.is_required() and field.default not in (None, [], {}):
            found[field.alias or name] = field.default
    return found


# Format 1 did not store its defaults. These are the ones of the release that wrote it.
FORMAT_1 = Defaults(
    keys={
        "simulation": {"vectorized": False, "keep": "all", "retries": 0, "max_failed": 0.1},
        "design": {
            "method": "lhs",
            "growth": "1.25x",
            "vacancies": "balanced",
            "criterion": "discrepancy",
        },
        "estimator": "auto",
        "stop": {"rtol": 0.0, "atol": 0.0, "confidence": 0.95},
        "statistics": {"quantiles": [0.05, 0.5, 0.95]},
        "cluster": {"kind": "local", "workers_per_job": 1, "walltime": 3600.0},
    },
    initial=64,
    max_seed=2**31 - 2,
    number_width=None,
    templates_as_utf8=True,
    format=1,
)
