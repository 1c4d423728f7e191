"""What all sections of a campaign file share: the types of values, and strict keys."""

from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema, model_validator
from pydantic_core import PydanticCustomError

from orchestrator.config import values
from orchestrator.errors import suggest


def as_list(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple) else [value]


def _text(value: Any) -> Any:
    return value if value is None or isinstance(value, dict | list) else str(value)


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


NUMBER_OR_TEXT = WithJsonSchema({"type": ["number", "string"]})
Number = Annotated[float, BeforeValidator(values.number)]
Whole = Annotated[int, BeforeValidator(values.whole)]
Duration = Annotated[float, Field(gt=0), BeforeValidator(values.duration), NUMBER_OR_TEXT]
Text = Annotated[str, BeforeValidator(_text)]
Texts = Annotated[
    list[Text],
    BeforeValidator(as_list),
    WithJsonSchema({"type": ["array", "string"], "items": {"type": "string"}}),
]
Word = BeforeValidator(_word)
Level = Annotated[Number, Field(gt=0, lt=1)]


def key(help: str, default: Any = None, **rules: Any) -> Any:
    """Declare a key of a section, with the help text that editors show."""
    return Field(default, description=help, **rules)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        """Refuse an unknown key with the nearest valid one. An empty key counts as absent."""
        if not isinstance(data, dict):
            return data
        for name in data:
            if name not in (valid := cls.keys_()):
                advice = suggest(name, valid)
                raise PydanticCustomError(
                    "unknown_key", "unknown key. {advice}", {"key": name, "advice": advice}
                )
        return {name: value for name, value in data.items() if value is not None}

    @classmethod
    def subsections(cls) -> dict[str, type["Section"]]:
        kinds = {name: field.annotation for name, field in cls.model_fields.items()}
        return {
            name: kind
            for name, kind in kinds.items()
            if isinstance(kind, type) and not get_args(kind) and issubclass(kind, Section)
        }

    @classmethod
    def keys_(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]
