"""The runs that have been made under some alternatives, and not yet under all.

An attempt is of one alternative, so each has its own folder, timeout, retries and checkpoint, and
a kill loses none that has ended. The campaign gets a run's outputs only once it has them all.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import isfinite

from orchestrator.config.edits.fingerprint import Fingerprint
from orchestrator.reading.entries import MAX_OUTPUTS, Outputs
from orchestrator.reading.remarks import Remark, remarks_of, with_remarks
from orchestrator.simulation.function import Answer
from orchestrator.simulation.messages import AttemptResult, Outcome
from orchestrator.store.records import Start
from workflows.alternatives import Alternatives


class PartlyMade:
    def __init__(self, alternatives: Alternatives) -> None:
        self._alternatives = alternatives
        self._outputs: dict[int, dict[str, dict[str, float]]] = {}  # by run and alternative
        self._last_success: dict[int, int] = {}  # by run: the number of that attempt
        self._read_again: set[int] = set()  # for the invocation that is about to begin
        self.folders: dict[int, dict[str, str]] = {}  # by run and alternative, of ended runs too
        self.failed_under: dict[int, str] = {}  # by run, if its last attempt failed

    def next_of(self, run: int) -> tuple[str | None, int]:
        """The alternative that is due, and the number of the first attempt at it."""
        made = self._outputs.get(run, ())
        due = next((name for name in self._alternatives if name not in made), None)
        return due, self._last_success.get(run, 0) + 1

    def begin(self, old: Start, new: Start) -> None:
        """Begin an invocation.

        If the model or its reading has changed, the outputs so far are dropped, as a run's
        alternatives could no longer be compared.
        """
        same_model = _model(old.simulation) == _model(new.simulation)
        if not same_model or _reading_rules(old) != _reading_rules(new):
            kept = self._read_again if same_model else set()
            self._outputs = {run: x for run, x in self._outputs.items() if run in kept}
        self._read_again = set()

    def add(self, result: AttemptResult, outputs: Outputs) -> Answer | None:
        """Take in an attempt. Returns the run's outputs or its error, or None if it must go on."""
        run, alternative = result.id, result.alternative or ""
        made = self._outputs.get(run, {})
        folders = {name: x for name, x in self.folders.pop(run, {}).items() if name in made}
        if folders := folders | ({alternative: result.folder} if result.folder else {}):
            self.folders[run] = folders
        if result.status is not Outcome.DONE:
            self.failed_under[run] = alternative
            return failure_under(alternative, result.error or "")
        self.failed_under.pop(run, None)
        made = {**made, alternative: with_remarks(result.outputs or {}, result.remarks or ())}
        if len(made) < len(self._alternatives):
            self._outputs[run], self._last_success[run] = made, result.attempt
            return None
        self._outputs.pop(run, None)
        self._last_success.pop(run, None)
        return joined(self._alternatives, made, outputs)

    def lacks_folders(self, run: int) -> bool:
        return len(self.folders.get(run, ())) < len(self._alternatives)

    def read_again(self, run: int, answer: Answer, remarks: list[Remark], whole: bool) -> None:
        """Take in a new reading.

        Unless it is `whole`, it covers only the alternatives made so far.
        """
        self._outputs.pop(run, None)
        self.failed_under.pop(run, None)
        if not (whole or isinstance(answer, str)):
            self._read_again.add(run)
            self._outputs[run] = {
                name: with_remarks(
                    self._alternatives.own(name, answer),
                    _remarks_on(self._alternatives, name, remarks),
                )
                for name in self.folders[run]
            }


def _model(fingerprint: Fingerprint) -> Fingerprint:
    """The fingerprint without the parts that a run itself may change."""
    return replace(fingerprint, side_files={}, changing={}, unchecked=[])


def _reading_rules(start: Start) -> list[object]:
    """All that decides how outputs are read."""
    simulation = start.campaign["simulation"]
    return [start.reading, *map(simulation.get, ("outputs", "optional", "fail_on"))]


def _remarks_on(alternatives: Alternatives, name: str, remarks: list[Remark]) -> list[Remark]:
    """The remarks on one alternative. A remark on all outputs is kept with each."""
    return [
        replace(remark, output=alternatives.plain(remark.output))
        for remark in remarks
        if alternatives.owner(remark.output) in (name, None)
    ]


def failure_under(alternative: str, error: str) -> str:
    return f"Under '{alternative}': {error}"


def joined(alternatives: Alternatives, answers: Mapping[str, Answer], outputs: Outputs) -> Answer:
    """A run's answer from those under each alternative. If one is an error, so is the run's."""
    found: dict[str, dict[str, float]] = {name: {} for name in alternatives}
    remarks: list[Remark] = []
    for name, answer in answers.items():
        if isinstance(answer, str):
            return failure_under(name, answer)
        found[name] = answer
        own = remarks_of(answer) or ()
        remarks += [replace(x, output=x.output and f"{name}.{x.output}") for x in own]
    values = alternatives.joined(found, outputs.is_optional)
    if len(values) > MAX_OUTPUTS:
        return (
            f"More outputs than the limit of {MAX_OUTPUTS:,}, with those of all alternatives and "
            "their differences"
        )
    if overflow := next((name for name, x in values.items() if not isfinite(x)), None):
        return f"Output '{overflow}' is too large for a number"
    return with_remarks(values, remarks)


def computed_again(
    alternatives: Alternatives,
    stored: Mapping[str, float],
    outputs: Outputs,
    compute: Callable[[str | None, Mapping[str, float]], Answer],
) -> Answer:
    """A run's `stored` outputs, after `compute` has changed those of each alternative."""
    if not alternatives:
        return compute(None, stored)
    answers = {name: compute(name, alternatives.own(name, stored)) for name in alternatives}
    if isinstance(found := joined(alternatives, answers, outputs), str):
        return found

    def was_not_comparable(name: str) -> bool:
        """The labels that showed this are not stored."""
        pair = None if name in stored else alternatives.difference(name)
        sides = (pair.alternative, pair.against) if pair else ()
        return pair is not None and all(f"{side}.{pair.output}" in stored for side in sides)

    return {name: x for name, x in found.items() if not was_not_comparable(name)}
