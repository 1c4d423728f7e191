"""Predictions from the fits of a stored campaign, for `Result.predict` and the command."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import InputError, suggest
from orchestrator.formats.formatting import counted, listed
from orchestrator.store.folder import read_state
from orchestrator.store.state import State
from workflows.estimation.assessment import assessment_of
from workflows.estimation.prediction import Predicted, outside, predict
from workflows.notices import Code, Notice
from workflows.parameter import Floats, Parameter

_NAMED = 5  # A warning names at most this many outputs or parameters.


class PointsWarning(NamedTuple):
    notice: Notice
    rows: list[int]  # of the points that it is about


class Prediction(dict[str, Floats]):
    """What `Result.predict` returns: a dictionary with an array for each output.

    Examples
    --------
    >>> import numpy as np
    >>> import orchestrator
    >>> x = np.random.default_rng(1).random(64)
    >>> result = orchestrator.analyze({"parameters": {"x": [0, 1]}}, {"x": x, "y": 3 * x**2})
    >>> predicted = result.predict(x=0.5)
    >>> list(predicted), predicted.errors["y"] < 1e-6
    (['y'], True)
    """

    errors: dict[str, float]
    """For each output, the cross-validated root mean square error of its fit."""

    def __missing__(self, name: str) -> Floats:
        """An array output as a whole: `T[3]` is `prediction["T"][..., 3]`."""
        element = re.compile(rf"{re.escape(str(name))}\[(\d+(?:,\d+)*)\]")
        matches = filter(None, map(element.fullmatch, self))
        elements = {tuple(map(int, match[1].split(","))): self[match[0]] for match in matches}
        if not elements:
            raise KeyError(f"There is no output {name!r}. {suggest(name, self)}")
        if len({len(index) for index in elements}) > 1:
            raise KeyError(f"The output {name!r} is ragged, so ask for its elements one by one.")
        points = next(iter(elements.values())).shape
        # An element of an optional or a ragged array may have no prediction.
        array = np.full((*points, *(np.max(list(elements), axis=0) + 1)), np.nan)
        for index, values in elements.items():
            place: Any = (..., *index)
            array[place] = values
        return array


class Predictor:
    """Fits the runs of the first `stages`, or of all that are finished, when first asked."""

    def __init__(self, folder: Path | State, stages: int | None = None) -> None:
        self.state = folder if isinstance(folder, State) else read_state(folder)
        campaign = self.state.campaign
        stages = _finished_stages(self.state) if stages is None else stages
        if not stages:
            raise InputError(
                f"{folder}: the first stage is unfinished, so there is no fit. Run the campaign."
            )
        self._assessment = assessment_of(campaign.sample(stages - 1), campaign.settings.goal)

    def __call__(self, given: Mapping[str, Any], named: Mapping[str, Any]) -> Prediction:
        """Predict at values by parameter, which broadcast. `given` may have other columns too."""
        space = self.state.space
        known = [*space.names, *space.constants, *space.formulas]
        for name in named:
            if name not in known:
                raise InputError(f"predict: there is no parameter '{name}'. {suggest(name, known)}")
        values = {name: given[name] for name in known if name in given} | dict(named)
        if missing := [f"'{name}'" for name in space.names if name not in values]:
            raise InputError(f"predict: give values for {listed(missing)} as well.")
        for name, constant in space.constants.items():
            if name in values and not same_value(values[name], constant):
                raise InputError(
                    f"predict: '{name}' was {constant!r} in every run, so the fit knows no "
                    "other value."
                )
        try:
            columns = np.broadcast_arrays(*(_numbers(p, values[p.name]) for p in space.parameters))
        except InputError:
            raise
        except ValueError:
            shapes = listed([f"{name} {np.shape(values[name])}" for name in space.names])
            raise InputError(
                f"predict: the arrays' shapes do not fit together: {shapes}."
            ) from None
        predicted, found = self.at(np.column_stack([x.ravel() for x in columns]))
        for notice, _ in found:
            warnings.warn(notice.labelled, stacklevel=3)
        result = Prediction(
            {name: p.values.reshape(columns[0].shape) for name, p in predicted.items()}
        )
        result.errors = {name: p.error for name, p in predicted.items()}
        return result

    def at(self, numbers: Floats) -> tuple[dict[str, Predicted], list[PointsWarning]]:
        """The predictions, and each warning with the rows that it is about."""
        if not len(numbers):
            raise InputError("predict: the arrays are empty. Give at least one point.")
        predicted = predict(self._assessment, numbers)
        return predicted, list(self._warnings(numbers, predicted))

    def _warnings(
        self, numbers: Floats, predicted: dict[str, Predicted]
    ) -> Iterator[PointsWarning]:
        space = self.state.space
        if not self._assessment.sample.fair:
            text = (
                "The table is no fair sample, so the fit's error holds at its rows only. Between "
                "and beyond them a prediction may be off by far more."
            )
            yield PointsWarning(Notice(Code.TABLE_NOT_FAIR, text), [])
        beyond = {name: x for name, x in outside(self._assessment, numbers).items() if x.any()}
        if beyond:
            rows, points = _rows_in_any(beyond.values())
            text = (
                f"At {points}, {_names(beyond)} is outside the range that the runs cover. The fit "
                "is untested there and its error does not hold; past a parameter's own limits it "
                "keeps its value at the limit."
            )
            yield PointsWarning(Notice(Code.PREDICTION_OUTSIDE_RUNS, text), rows)
        if space.constrained:
            columns = {
                p.name: p.values(x) if p.choices else x
                for p, x in zip(space.parameters, numbers.T, strict=True)
            }
            if (broken := ~space.allows(space.with_formulas(columns))).any():
                rows, points = _rows_in_any([broken])
                text = f"At {points} the constraints are not met, so no run was made near."
                yield PointsWarning(Notice(Code.PREDICTION_BREAKS_CONSTRAINT, text), rows)
        if gaps := {name: p.unlikely for name, p in predicted.items() if p.unlikely.any()}:
            rows, points = _rows_in_any(gaps.values())
            text = f"At {points}, nearby runs failed or lack {_names(gaps)}, so the fit is a guess."
            yield PointsWarning(Notice(Code.PREDICTION_NEAR_FAILURES, text, tuple(gaps)), rows)
        if bent := {name: p.between for name, p in predicted.items() if p.between.any()}:
            rows, points = _rows_in_any(bent.values())
            text = (
                f"At {points}, a parameter lies between the values that it can take. The "
                f"prediction of {_names(bent)} follows a straight line there, and may be off by "
                "more than its error."
            )
            yield PointsWarning(Notice(Code.PREDICTION_BETWEEN_VALUES, text, tuple(bent)), rows)
        if unfitted := {name: p for name, p in predicted.items() if not p.fitted}:
            text = f"There is no fit for {_names(unfitted)}, so the prediction is the plain mean."
            yield PointsWarning(Notice(Code.PREDICTION_WITHOUT_FIT, text, tuple(unfitted)), [])


def _rows_in_any(masks: Iterable[NDArray[np.bool_]]) -> tuple[list[int], str]:
    """The rows that any mask marks, and their number in words."""
    rows = np.flatnonzero(np.any(list(masks), axis=0)).tolist()
    return rows, counted(len(rows), "point")


def same_value(values: Any, constant: Any) -> bool:
    """Whether all `values` equal the constant, allowing for the rounding of a file."""
    array = np.asarray(values)
    if isinstance(constant, float | int) and array.dtype.kind in "fiu":
        return bool(np.allclose(array, constant, rtol=1e-6, atol=0))
    return all(str(value).lower() == str(constant).lower() for value in array.ravel())


def _finished_stages(state: State) -> int:
    """Count the finished stages, also those whose estimates another version made."""
    runs = state.campaign.runs
    whole = sum(
        len(runs.ended(size)) == size and len(runs.successful(size)) > 0 for size in runs.sizes
    )
    return whole if state.outdated else len(state.campaign.history)


def _names(keys: Mapping[str, Any]) -> str:
    return listed([f"'{name}'" for name in keys], _NAMED)


def _numbers(parameter: Parameter, values: Any) -> Floats:
    """Check the values and make them an array of numbers. A choice becomes its position."""
    name = parameter.name
    if parameter.choices:
        array = np.atleast_1d(np.asarray(values, object))
        plain = [x.item() if isinstance(x, np.generic) else x for x in array.ravel()]
        try:
            return parameter.numbers(plain).reshape(array.shape)
        except (KeyError, TypeError):
            choices = listed([repr(choice) for choice in parameter.choices])
            raise InputError(f"predict: each value of '{name}' must be one of {choices}.") from None
    try:
        numbers = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError):
        raise InputError(f"predict: the values of '{name}' must be numbers.") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"predict: the values of '{name}' must be finite.")
    return numbers
