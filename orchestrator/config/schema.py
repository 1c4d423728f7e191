"""The keys of a campaign file. Their descriptions become the help that editors show."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator
from pydantic.json_schema import GenerateJsonSchema

from orchestrator.config import values
from orchestrator.config.cluster import Cluster, Resources
from orchestrator.config.goal import FocusSize, Statistics, StopSection
from orchestrator.config.outputs import OutputSection
from orchestrator.config.restart import Command, RestartSection
from orchestrator.config.section import (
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

MAX_PARAMETERS = MAX_CONSTRAINTS = 1000
MAX_ALTERNATIVES = 32


_SCALAR = {"type": ["number", "string", "boolean"]}
_NUMBERS = {"type": "array", "items": {"type": "number"}}


def _one_of(kind: str, value: dict[str, Any], **others: dict[str, Any]) -> dict[str, Any]:
    """Return the JSON Schema of a parameter that has the key `kind`."""
    strict = {"required": [kind], "additionalProperties": False}
    return {"type": "object", "properties": {kind: value, **others}, **strict}


_PARAMETER = {
    "anyOf": [
        {**_SCALAR, "description": "A constant"},
        {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2},
        _one_of("choices", {"type": "array", "items": _SCALAR, "minItems": 1}, weights=_NUMBERS),
        _one_of(
            "samples", {"anyOf": [{"type": "string"}, _NUMBERS]}, column=_SCALAR, weights=_NUMBERS
        ),
        _one_of("formula", _SCALAR),
        {
            "type": "object",
            "properties": {"distribution": {"type": "string", "examples": ["normal", "integer"]}},
            "additionalProperties": {"type": "number"},
        },
    ]
}


def _constants(value: Any) -> Any:
    """An alternative with nothing after its name takes all constants from `parameters`."""
    return {} if value is None else value


_Constants = Annotated[
    dict[str, Annotated[Any, WithJsonSchema(_SCALAR)]],
    Field(max_length=MAX_PARAMETERS),
    BeforeValidator(_constants),
    WithJsonSchema({"type": ["object", "null"], "additionalProperties": _SCALAR}),
]

WAYS = ("function", "command", "steps", "manual")
_KEYS_OF = {"vectorized": ("function",)} | dict.fromkeys(
    ("templates", "files", "case", "fail_on", "restart", "stdin"), ("command", "steps")
)


class SimulationSection(Resources):
    function: Annotated[str | Callable[..., Any] | None, WithJsonSchema({"type": "string"})] = key(
        "model.py:name or package.module:name, called with one keyword a parameter"
    )
    vectorized: bool = key("Call the function with arrays", False)
    command: Command | None = key("A program and its arguments, run with no shell")
    steps: list[Command] | None = key("Commands run one after another", min_length=1)
    manual: Texts | None = key("The outputs of runs that are made elsewhere", min_length=1)
    case: Text | None = key("A folder of which each attempt gets its own copy")
    templates: Texts = key("Files copied in with each {{name}} filled", [])
    files: Texts = key("Files and folders linked in unchanged", [])
    stdin: Text | None = key("A template or a file that the first command reads as its input")
    outputs: dict[str, OutputSection] = key("Where to read each output; default: the last line", {})
    optional: Texts = key("Outputs that a good run may lack", [])
    fail_on: Text | None = key("A regular expression that fails the attempt, in either log")
    keep: Annotated[Literal["all", "failed"], Word] = key("Whose folders to keep", "all")
    timeout: Duration | None = key("The longest that an attempt may take, such as 10m")
    restart: RestartSection | None = key("How a run that is cut off saves, and goes on later")
    retries: Whole = key("Further attempts for a run that fails", 0, ge=0, le=100)
    max_failed: Number = key("The share of runs that may fail", 0.1, ge=0, le=1)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        ways = [way for way in WAYS if getattr(self, way) is not None]
        if len(ways) != 1:
            both = f", and not both '{ways[0]}' and '{ways[1]}'" if ways else ""
            raise ValueError(f"needs one of 'function', 'command', 'steps' and 'manual'{both}.")
        for name, kinds in _KEYS_OF.items():
            if getattr(self, name) and ways[0] not in kinds:
                raise ValueError(f"'{name}' goes with {' or '.join(kinds)} only. Remove it.")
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
    focus: FocusSize = key("Runs in each focused stage; false turns those stages off")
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
    alternatives: dict[Text, _Constants] | None = key(
        "Designs to compare, each with its constants. Every point is run under each",
        max_length=MAX_ALTERNATIVES,
    )
    correlations: list[tuple[Text, Text, Number]] = key("Entries [a, b, rank correlation]", [])
    constraints: Texts = key(
        "Comparisons that a point must meet to be run", [], max_length=MAX_CONSTRAINTS
    )
    simulation: SimulationSection = key("What to run at each point", ...)
    design: DesignSection = key("How points are placed", DesignSection.model_validate({}))
    estimator: Annotated[Literal["auto", "mean"], Word] = key(
        "auto adds a control variate to the mean", "auto"
    )
    stop: StopSection = key("The tolerance to reach", StopSection())
    budget: BudgetSection = key("What may be spent", BudgetSection())
    statistics: Statistics = key("What to report beside the mean", Statistics())
    cluster: Cluster = key("Where to run", Cluster())


def section_of(name: str) -> str | None:
    """Find the section that has the key `name`, to help a user who has put it in another."""
    sections = CampaignFile.subsections().items()
    return next((title for title, section in sections if name in section.keys_()), None)


def json_schema() -> dict[str, Any]:
    """Return the schema for editors. It also takes a file for `analyze`, which runs nothing."""
    schema = CampaignFile.model_json_schema()
    schema["required"].remove("simulation")
    return {"$schema": GenerateJsonSchema.schema_dialect, **schema}
