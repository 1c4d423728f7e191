"""The keys of `simulation.restart`."""

import signal
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, WithJsonSchema, model_validator

from orchestrator.config.section import NUMBER_OR_TEXT, Duration, Section, Text, key
from orchestrator.errors import suggest
from orchestrator.simulation.messages import Pieces, Restart

Command = str | list[Annotated[Text, NUMBER_OR_TEXT]]
_SIGNALS = ("TERM", "INT", "HUP", "QUIT", "USR1", "USR2", "ALRM", "XCPU", "URG", "ABRT", "WINCH")


def _signal_name(given: Any) -> str:
    """Return a signal's short name, given `USR1`, `sigusr1` or this system's number for it."""
    by_number = {str(signal.Signals[f"SIG{name}"].value): name for name in _SIGNALS}
    name = str(given).strip().upper().removeprefix("SIG")
    if (name := by_number.get(name, name)) not in _SIGNALS:
        raise ValueError(f"'{given}' is no signal to save at. {suggest(name, _SIGNALS)}")
    return name


Signal = Annotated[
    str,
    BeforeValidator(_signal_name),
    WithJsonSchema({"type": ["string", "integer"], "examples": list(_SIGNALS)}),
]


class RestartSection(Section):
    command: Command | None = key("Goes on with a run, in the folder where it was cut off")
    steps: list[Command] | None = key("The same, as commands run one after another", min_length=1)
    signal: Signal = key("What tells the solver to save its state and exit", "TERM")
    grace: Duration = key("The time that it has for that, such as 2m", 30.0)

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.command is None) == (self.steps is None):
            raise ValueError("needs either 'command' or 'steps', which go on from a checkpoint.")
        return self

    def built(self, steps: tuple[tuple[Pieces, ...], ...]) -> Restart:
        return Restart(steps, signal.Signals[f"SIG{self.signal}"].value, self.grace)
