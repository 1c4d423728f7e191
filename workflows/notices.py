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

    # Imported runs.
    IMPORT_ROWS_LEFT_OUT = "Some imported rows do not fit the design."
    IMPORT_OUTPUTS_UNCHECKED = "No run of the model has confirmed the imported columns."
    IMPORT_DISAGREES = "The imported and the simulated runs give different values."

    # How the outputs were read.
    READING_AMBIGUOUS = "A file can be read in two ways, which give different values."
    ROW_INTERPOLATED = "A run has no row at a place of `at`, where other runs have one."

    # The campaign's folder, and earlier releases.
    REPORT_FAILED = "The report could not be drawn."
    RESULTS_NOT_WRITTEN = "The result files could not be written."
    UNCLASSIFIED = "A release that had no codes stored this warning."

    def __str__(self) -> str:
        return self.name.lower()


@dataclass(frozen=True)
class Notice:
    """In an `Estimate` the text is a clause, which the verdict puts into a sentence."""

    code: Code
    text: str
    outputs: tuple[str, ...] = ()  # those that it concerns; none if it is about the whole campaign

    def to_json(self) -> dict[str, Any]:
        return {"code": str(self.code), "message": self.text, "outputs": list(self.outputs)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any] | str) -> "Notice":
        """Releases 0.1 and 0.2 stored the text alone. A later one may store a code that is new."""
        if isinstance(stored, str):
            return cls(Code.UNCLASSIFIED, stored)
        code = Code.__members__.get(stored["code"].upper(), Code.UNCLASSIFIED)
        return cls(code, stored["message"], tuple(stored["outputs"]))
