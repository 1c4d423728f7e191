"""The keys of a campaign file. Their descriptions become the help that editors show."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator
from pydantic.json_schema import GenerateJsonSchema

from orchestrator.config import values
from orchestrator.config.cluster import Cluster, Resources
from orchestrator.config.goal import Statistics, StopSection
from orchestrator.config.section import (
    NUMBER_OR_TEXT,
    Duration,
    Number,
    Section,
    Text,
    Texts,
    Whole,
    Word,
    key,
)
from workflows.settings import MAX_POINTS, Design

MAX_PARAMETERS = 1000


_SCALAR = {"type": ["number", "string", "boolean"]}
_PARAMETER = {
    "anyOf": [
        {**_SCALAR, "description": "A constant"},
        {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2},
        {
            "type": "object",
            "properties": {"choices": {"type": "array", "items": _SCALAR, "minItems": 1}},
            "required": ["choices"],
            "additionalProperties": False,
        },
        {
            "type": "object",
            "properties": {"distribution": {"type": "string", "examples": ["normal", "integer"]}},
            "additionalProperties": {"type": "number"},
        },
    ]
}


class Output(Section):
    file: Text | None = key("A file in the attempt's folder; default: standard output")
    regex: Text | None = key("A regular expression; the last match's first group is the value")
    key_: Text | None = Field(None, alias="key", description="A dotted path into JSON")
    column: Text | None = key("A CSV column; its last row is the value")

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if sum(way is not None for way in (self.regex, self.key_, self.column)) > 1:
            raise ValueError("takes only one of regex, key and column.")
        return self


class Simulation(Resources):
    function: Annotated[str | Callable[..., Any] | None, WithJsonSchema({"type": "string"})] = key(
        "model.py:name or package.module:name, called with one keyword a parameter"
    )
    vectorized: bool = key("Call the function with arrays", False)
    command: str | list[Annotated[Text, NUMBER_OR_TEXT]] | None = key(
        "A program and its arguments, run with no shell"
    )
    templates: Texts = key("Files copied in with each {{name}} filled", [])
    files: Texts = key("Files and folders linked in unchanged", [])
    outputs: dict[str, Output] = key("Where to read each output; default: the last line", {})
    keep: Annotated[Literal["all", "failed"], Word] = key("Whose folders to keep", "all")
    timeout: Duration | None = key("The longest that an attempt may take, such as 10m")
    retries: Whole = key("Further attempts for a run that fails", 0, ge=0, le=100)
    max_failed: Number = key("The share of runs that may fail", 0.1, ge=0, le=1)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.function is None) == (self.command is None):
            raise ValueError("needs either 'function' or 'command', and not both.")
        others = ("vectorized",) if self.function is None else ("templates", "files", "outputs")
        if odd := [name for name in others if getattr(self, name)]:
            kind = "function" if self.function is None else "command"
            raise ValueError(f"'{odd[0]}' goes with '{kind}' only. Remove it.")
        return self


class DesignSection(Section):
    initial: Whole | None = key("Points in the first stage", ge=2, le=MAX_POINTS)
    method: Annotated[Literal["lhs", "boslhs"], Word] = key("The first stage's design", "lhs")
    growth: Annotated[int | str, BeforeValidator(values.growth)] = key(
        "A factor such as 1.25x, a count such as 50, or double", f"{Design.factor}x"
    )
    vacancies: Annotated[Literal["balanced", "random"], Word] = key(
        "Which vacant strata get the new points", "balanced"
    )
    criterion: Annotated[Literal["discrepancy", "maximin", "phi_p", "maxpro", "none"], Word] = key(
        "What the pairing of the new coordinates optimises", "discrepancy"
    )
    throws: Whole | None = key("Keep the best of this many draws; default: search", ge=1, le=10**5)
    import_: Text | None = Field(None, alias="import", description="A CSV file of earlier runs")


class BudgetSection(Section):
    runs: Whole | None = key("Runs over the campaign's life", ge=1)
    core_hours: Number | None = key("Core-hours of all attempts over the campaign's life", gt=0)
    walltime: Duration | None = key("Time for one invocation, such as 2h")


class CampaignFile(Section):
    """A campaign for lhs-orchestrator."""

    name: Text | None = key("A title for the report")
    seed: Whole | None = key("Fixes the points; default: drawn once and recorded", ge=0)
    parameters: dict[str, Annotated[Any, WithJsonSchema(_PARAMETER)]] = key(
        "The simulation's inputs", ..., min_length=1, max_length=MAX_PARAMETERS
    )
    correlations: list[tuple[Text, Text, Number]] = key("Entries [a, b, rank correlation]", [])
    simulation: Simulation = key("What to run at each point", ...)
    design: DesignSection = key("How points are placed", DesignSection.model_validate({}))
    estimator: Annotated[Literal["auto", "mean"], Word] = key(
        "auto adds a control variate to the mean", "auto"
    )
    stop: StopSection = key("The tolerance to reach", StopSection())
    budget: BudgetSection = key("What may be spent", BudgetSection())
    statistics: Statistics = key("What to report beside the mean", Statistics())
    cluster: Cluster = key("Where to run", Cluster())


def section_of(name: str) -> str | None:
    """The section that has the key `name`, for a key that was put in another."""
    sections = CampaignFile.subsections().items()
    return next((title for title, section in sections if name in section.keys_()), None)


def json_schema() -> dict[str, Any]:
    return {"$schema": GenerateJsonSchema.schema_dialect, **CampaignFile.model_json_schema()}
