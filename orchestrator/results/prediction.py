"""Predictions from the fits of a stored campaign, for `Result.predict` and the command."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import InputError, suggest
from orchestrator.formats.formatting import counted, listed
from orchestrator.store.folder import read_state
from orchestrator.store.state import State
from workflows.estimation.assessment import assessment_of
from workflows.estimation.prediction import Predicted, outside, predict
from workflows.parameter import Floats, Parameter

_NAMED = 5  # outputs or parameters in one warning


class Prediction(dict[str, Floats]):
    """An array for each output."""

    errors: dict[str, float]
    """For each output, the cross-validated root mean square error of its fit."""


class Predictor:
    """Fits the runs of the first `stages`, or of all that are finished, when first asked."""

    def __init__(self, folder: Path, stages: int | None = None) -> None:
        self.state: State = read_state(folder)
        campaign = self.state.campaign
        stages = _finished_stages(self.state) if stages is None else stages
        if not stages:
            raise InputError(
                f"{folder}: the first stage is unfinished, so there is no fit. Run the campaign."
            )
        self._assessment = assessment_of(campaign.sample(stages - 1), campaign.settings.goal)

    def __call__(self, given: Mapping[str, Any], named: Mapping[str, Any]) -> Prediction:
        """Values by parameter, which broadcast together. `given` may have other columns too."""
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
        predicted, remarks = self.at(np.column_stack([x.ravel() for x in columns]))
        for remark, _ in remarks:
            warnings.warn(remark, stacklevel=3)
        result = Prediction(
            {name: p.values.reshape(columns[0].shape) for name, p in predicted.items()}
        )
        result.errors = {name: p.error for name, p in predicted.items()}
        return result

    def at(self, numbers: Floats) -> tuple[dict[str, Predicted], list[tuple[str, list[int]]]]:
        """The predictions, and each warning with the rows that it is about."""
        if not len(numbers):
            raise InputError("predict: the arrays are empty. Give at least one point.")
        predicted = predict(self._assessment, numbers)
        return predicted, [
            (
                remark.replace("POINTS", counted(rows.sum(), "point"), 1),
                np.flatnonzero(rows).tolist(),
            )
            for remark, rows in self._remarks(numbers, predicted)
        ]

    def _remarks(
        self, numbers: Floats, predicted: dict[str, Predicted]
    ) -> Iterator[tuple[str, NDArray[np.bool_]]]:
        space = self.state.space
        beyond = {name: x for name, x in outside(self._assessment, numbers).items() if x.any()}
        if beyond:
            yield (
                f"At POINTS, {_names(beyond)} is outside the range that the runs cover. The fit is "
                "untested there and its error does not hold; past a parameter's own limits it "
                "keeps its value at the limit.",
                np.any(list(beyond.values()), axis=0),
            )
        if space.constrained:
            columns = {
                p.name: p.values(x) if p.choices else x
                for p, x in zip(space.parameters, numbers.T, strict=True)
            }
            if (broken := ~space.allows(space.with_formulas(columns))).any():
                yield "At POINTS the constraints are not met, so no run was made near.", broken
        if gaps := {name: p.unlikely for name, p in predicted.items() if p.unlikely.any()}:
            remark = f"At POINTS, nearby runs failed or lack {_names(gaps)}, so the fit is a guess."
            yield remark, np.any(list(gaps.values()), axis=0)
        if bent := {name: p.between for name, p in predicted.items() if p.between.any()}:
            yield (
                "At POINTS, a parameter lies between the values that it can take. The prediction "
                f"of {_names(bent)} follows a straight line there, and may be off by more than "
                "its error.",
                np.any(list(bent.values()), axis=0),
            )
        if unfitted := {name: p for name, p in predicted.items() if not p.fitted}:
            remark = f"There is no fit for {_names(unfitted)}, so the prediction is the plain mean."
            yield remark, np.zeros(len(numbers), bool)


def same_value(values: Any, constant: Any) -> bool:
    """A file may have rounded a number."""
    array = np.asarray(values)
    if isinstance(constant, float | int) and array.dtype.kind in "fiu":
        return bool(np.allclose(array, constant, rtol=1e-6, atol=0))
    return all(str(value).lower() == str(constant).lower() for value in array.ravel())


def _finished_stages(state: State) -> int:
    """Estimates of another version are not replayed, but their stages are finished all the same."""
    runs = state.campaign.runs
    whole = sum(
        len(runs.ended(size)) == size and len(runs.successful(size)) > 0 for size in runs.sizes
    )
    return whole if state.outdated else len(state.campaign.history)


def _names(keys: Mapping[str, Any]) -> str:
    return listed([f"'{name}'" for name in keys], _NAMED)


def _numbers(parameter: Parameter, values: Any) -> Floats:
    """At least one-dimensional. A choice becomes its position."""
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
