"""All that the state machine is told of a campaign file."""

from dataclasses import dataclass, field

from workflows.estimation.goal import Goal
from workflows.settings import Budget, Design


@dataclass(frozen=True)
class Settings:
    seed: int
    design: Design = field(default_factory=Design)
    goal: Goal = field(default_factory=Goal)
    budget: Budget = field(default_factory=Budget)
    cores: int = 1
    retries: int = 0
    max_failed: float = 0.1

    @property
    def attempts_a_run(self) -> int:
        """How many attempts a run takes if none fails: one for each alternative."""
        return len(self.goal.alternatives) or 1
