"""A warning for the user: `Notice(Code.RUNS_FAILED, "2 of 16 runs failed. ...")`.

The text gives the particulars and may be reworded, so code looks at `code` and never at the text.
A code is public once it is released, and has a row in docs/warnings.md.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, unique
from typing import Any


@unique
class Code(Enum):
    """The kinds of warning, each with what it means. Users see the name in lower case."""

    # Reasons why an interval cannot be trusted yet. The campaign does not converge on it.
    TOO_FEW_RUNS = "Too few runs have given a value."
    ALL_RUNS_EQUAL = "All runs gave the same value, and they are too few to rule out a rare event."
    CHOICE_NOT_RUN = "A choice of a parameter has not been run."
    IMPORT_UNEVEN = "The imported runs cover the parameters unevenly."
    HEAVY_TAIL = "A few runs lie far from the rest."
    MEAN_MAY_NOT_EXIST = "The output grows with a parameter that has no mean."
    LIMIT_NOT_PASSED = "No run has passed the limit."
    LIMIT_UNTESTED = "Too few runs lie near the limit to test the fit there."
    LIMIT_SEARCH_UNFINISHED = "The search for other ways to pass the limit is not finished."
    LIMIT_UNCONFIRMED = "The probability or quantile changed in the last stage."
    SENSITIVITY_WITHHELD = "A sensitivity has a tolerance, but cannot be computed."

    # What else the reader of an estimate should know.
    CONSTANT_OUTPUT = "The output is taken as constant, so it has no interval."
    SMALL_SAMPLE = "The interval rests on so few runs that they may all have missed a region."
    POLE_BEYOND_RUNS = "The runs fit a pole that lies beyond them, within the reach of the inputs."
    ESTIMATE_NEAR_ZERO = "The interval holds zero, so a relative tolerance may never be met."
    FIT_FAILED = "The fit raised an error, so the figures are from the runs alone."
    CHOICE_WITHOUT_VALUE = "The runs of a rare choice gave no value."
    FAILURES_TAKEN_AS_RANDOM = "The fit stands in for runs that failed with no pattern."
    FAILURES_NEAR_LIMIT = "Runs near the limit, or past it, gave no value."
    LIMIT_NOT_SEARCHED = "No run has searched for other ways to pass the limit."
    STATISTICS_FAILED = "The quantiles and sensitivities could not be computed."

    # The runs and the budget.
    RUNS_FAILED = "Some runs of the hypercube failed."
    FOCUSED_RUNS_FAILED = "Some focused runs failed."
    FAILURES_DEPEND_ON_PARAMETER = "The failed runs lie in one part of a parameter's range."
    SLOW_RUNS = "Some runs take far longer than the others."
    BUDGET_TOO_SMALL = "The budget ended before any run did."
    FIRST_STAGE_UNFINISHED = "The first stage is unfinished, so there is no interval."
    FIRST_STAGE_CUT_SHORT = "Time ran out, so the estimate rests on a part of the first stage."
    RUNS_NOT_IN_ESTIMATE = "The runs of an unfinished stage are not in the estimate."
    OUTPUT_IN_SOME_RUNS = "Only some runs have an optional output."
    OUTPUT_IN_NO_RUN = "No run has an optional output."

    # Alternatives.
    ALTERNATIVE_FAILED = "Some points failed under an alternative, and are left out under all."
    ALTERNATIVES_ALIKE = "Two alternatives have the same constants, or gave the same outputs."
    OUTPUT_NOT_COMPARED = "An output is not the same in two alternatives, so it has no difference."

    # Imported runs.
    IMPORT_ROWS_LEFT_OUT = "Some imported rows do not fit the design."
    IMPORT_OUTPUTS_UNCHECKED = "No run of the model has confirmed the imported columns."
    IMPORT_DISAGREES = "The imported and the simulated runs give different values."

    # The campaign file and the files that it names.
    DECIMAL_COMMAS = "A list of whole numbers may have been meant as decimals."
    BUDGET_ABOVE_LIMIT = "The budget allows more runs than a campaign can hold."
    DISTRIBUTION_BOUNDS = "A distribution's `low` and `high` may not do what you expect."
    CONSTANT_IS_TEXT = "A constant looks like a formula or a distribution, but is passed as text."
    SAMPLES_SUMMARY_ROW = "A row of a samples file looks like a mean or a total."
    SAMPLES_CORRELATED = "Columns that go together in a samples file are drawn independently."
    PARAMETER_UNUSED = "A parameter reaches neither the program nor a formula."
    PLACEHOLDER_NOT_FILLED = "Something that looks like a placeholder is left as it is."
    PLACEHOLDER_TOO_WIDE = "A value can be longer than the field of its placeholder."
    PLACEHOLDER_TOO_COARSE = "A placeholder's format rounds much of the variation away."
    TEMPLATE_ENCODING = "A template is not UTF-8, and a value has letters beyond ASCII."
    PENDING_INPUTS_UNCHECKED = "pending.csv came back without the column of a parameter."

    # The table of `analyze`.
    TABLE_NOT_FAIR = "The table is no fair sample of the stated distributions."
    TABLE_THINNED = "Only a part of the table is a fair sample, and the rest informs the fits."
    TABLE_ROWS_LEFT_OUT = "Some rows of the table are not used."
    TABLE_DOUBTFUL = "A row or a column of the table may not be what it is taken for."

    # How the outputs were read.
    READING_AMBIGUOUS = "A file can be read in two ways, which give different values."
    ROW_INTERPOLATED = "A run has no row at a place of `at`, where other runs have one."
    SEVERAL_SERIES = "The rows hold several series along one axis."
    SERIES_TOO_SHORT = "A series covers only a part of `between`."
    UNEVEN_STEPS = "A mean over rows differs from the average along the axis."
    COLUMN_IN_OTHER_CASE = "A column of one letter was found in the other case only."
    FILE_PARTLY_READ = "A part of a file was never written, or could not be read."
    DISK_FAULT_PRINTED = "The solver printed a fault of the disk, but exited with 0."
    PROCESS_LEFT_RUNNING = "The command returned while a process that it had started still ran."
    RESTART_CHANGED_NOTHING = "The outputs after a restart are those from before it."

    # Edits of the model.
    MODEL_CHANGED = "The model, or a file that it may read, changed between runs."
    EDITS_UNDETECTABLE = "An edit of a part of the model could not be noticed."
    RUNS_NOT_READ_AGAIN = "Some stored runs keep their values, as they cannot be read again."

    # The cluster.
    HOST_LEFT_OUT = "A host gets no more runs, as workers or runs fail there."
    WORKER_NOT_STARTED = "A worker failed to start, and is tried again."
    WORKER_SLOW_TO_JOIN = "A worker has started, but has not reached the controller."
    WORKER_LOST = "A host lost its worker."
    WORKER_LEFT_OUT = "A worker of your Dask cluster cannot take runs."
    OPEN_FILES_LIMIT = "The limit on open files allows fewer workers than were asked for."
    SCHEDULER_UNSUPPORTED = "This job's scheduler is not supported, so one host is used."
    CORES_SHARED = "Runs may not have their cores or GPUs to themselves."
    TASK_FAILED = "The Dask task that carried a run raised an error."
    GRACE_EXCEEDED = "A run was killed, as it had not ended within `restart.grace`."
    CHECKPOINT_UNUSABLE = "A run could not go on from its checkpoint, and starts afresh."

    # Predictions.
    PREDICTION_OUTSIDE_RUNS = "A point lies outside the range that the runs cover."
    PREDICTION_BREAKS_CONSTRAINT = "A point does not meet the constraints."
    PREDICTION_NEAR_FAILURES = "The runs near a point failed, or lack the output."
    PREDICTION_BETWEEN_VALUES = "A discrete parameter lies between the values that it can take."
    PREDICTION_WITHOUT_FIT = "The output has no fit, so the prediction is its mean."

    # What `check` finds at further points, and the commands for designs.
    TRIAL_FAILED = "The simulation failed at an extreme point, or for several points at once."
    TRIAL_OUTPUTS_EQUAL = "All trial points gave the same outputs."
    TRIAL_OUTPUT_NAMES_VARY = "The trial points gave different sets of outputs."
    TRIAL_POINTS_COUPLED = "A vectorized function's result at one point depends on the others."
    TRIAL_NUMBERS_MISREAD = "The program seems to misread long numbers."
    DESIGN_IGNORES_FORMULAS = "A design has no formulas, and does not apply constraints."
    REUSE_BY_HEURISTIC = "A heuristic chose the points to keep."

    # The campaign's folder, and earlier releases.
    REPORT_FAILED = "The report could not be drawn."
    RESULTS_NOT_WRITTEN = "The result files could not be written."
    ESTIMATES_REMADE = "The estimates of an earlier release were made again."
    READING_OUTDATED = "An earlier release read the outputs, and they have not been read again yet."
    RUNS_READ_AGAIN = "The outputs that an earlier release read were read again."
    CHECK_WAIVED = "A new campaign would be refused for this, but a stored one goes on."
    OLD_NUMBER_WIDTH = "A stored campaign goes on writing numbers that some solvers cut short."
    OLD_ROUNDING = "An earlier release got a formula or a constraint wrong through rounding."
    UNCLASSIFIED = "A release that had no codes stored this warning."

    def __str__(self) -> str:
        return self.name.lower()

    @classmethod
    def named(cls, name: str) -> "Code":
        """For a code that comes from a journal, or from a slot, which cannot import this module."""
        return cls.__members__.get(name.upper(), cls.UNCLASSIFIED)


@dataclass(frozen=True)
class Notice:
    """In an `Estimate` the text is a clause, which the verdict puts into a sentence."""

    code: Code
    text: str
    outputs: tuple[str, ...] = ()  # those that it concerns; none if it is about the whole campaign

    @property
    def labelled(self) -> str:
        """The text with its code, by which the user can look it up."""
        return f"{self.text} [{self.code}]"

    @property
    def line(self) -> str:
        """As the terminal shows it."""
        return f"warning: {self.labelled}"

    def to_json(self) -> dict[str, Any]:
        return {"code": str(self.code), "text": self.text, "outputs": list(self.outputs)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any] | str) -> "Notice":
        """Releases 0.1 and 0.2 stored the text alone."""
        if isinstance(stored, str):
            return cls(Code.UNCLASSIFIED, stored)
        return cls(
            Code.named(stored.get("code", "")), stored["text"], (*stored.get("outputs", ()),)
        )
