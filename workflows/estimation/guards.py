"""Reasons not to trust an interval yet. The text of each is a clause for the user."""

import math
from dataclasses import dataclass

import numpy as np

from kernels.design.evenness import distortion
from kernels.fitting.regression import products
from kernels.fitting.tails import tail
from workflows.estimation.choices import ChoiceRuns, choice_runs
from workflows.estimation.interval import tail_index
from workflows.estimation.output import CONTENDER, Output
from workflows.notices import Code, Notice
from workflows.sample import Focus, Sample
from workflows.space import Floats
from workflows.surrogates.bases import has_mean
from workflows.surrogates.values import is_binary, rounding

# A fit takes this many runs, and so does convergence if the user asked for a small first stage.
MIN_RUNS = 12
USUAL_MIN_RUNS = 30
RARE = 0.01  # Where the runs hint at something unseen, an event this likely must be ruled out.
TAIL_RUNS = 10
# There is no mean from a tail index of 1 on. Ten runs of such a tail give less one time in six.
HEAVY_TAIL = 0.7
EXPLAINED = 0.01  # A fit that leaves no more of the variance has explained a tail.
# If the hypercube lacks at most this many choices, they get runs of their own, however likely.
FEW_CHOICES = 5


@dataclass(frozen=True)
class DesignCheck:
    """How well the points stand for the parameters' distribution."""

    distortion: float = 0.0  # see kernels.design.evenness
    doubt: Notice | None = None
    min_runs: int = MIN_RUNS
    points: int = 0
    unmet: tuple[ChoiceRuns, ...] = ()  # the choices that the hypercube lacks, and their own runs
    needs: Focus | None = None  # set while a scarce choice has no runs of its own
    can_focus: bool = False
    fair: bool = True  # If not, only a fit can give figures, and nothing bounds their error.


def check_design(sample: Sample) -> DesignCheck:
    bias = distortion(sample.points)
    if sample.imported:
        # Later points make up for a cluster in the moments that are tested, but not in all others.
        share = sample.imported / len(sample.points)
        bias = max(bias, share * min(1.5, distortion(sample.points[: sample.imported])))
    # Failures or constraints must not turn a first stage of the usual size into a small one.
    min_runs = int(
        np.clip(min(sample.design.initial, sample.sizes[0]) // 2, MIN_RUNS, USUAL_MIN_RUNS)
    )
    scarce = choice_runs(sample)
    unmet = tuple(found for found in scarce if not found.choice.met)
    unrun = [choice.label(sample.space) for choice, rows in unmet if len(rows) < 2]
    doubt = _import_doubt(sample, bias) or _choice_doubt(unrun)
    # A hypercube that lacks many likely choices soon grows to meet them.
    rare = len(scarce) <= FEW_CHOICES or sum(choice.share for choice, _ in scarce) <= RARE
    needs = Focus.CHOICES if rare and any(len(rows) < 2 for _, rows in scarce) else None
    can_focus, size = sample.design.focus != 0, len(sample.points)
    if not sample.fair:
        doubt = Notice(Code.TABLE_NOT_FAIR, "the table is no fair sample")
    return DesignCheck(bias, doubt, min_runs, size, unmet, needs, can_focus, sample.fair)


def _choice_doubt(unrun: list[str]) -> Notice | None:
    if not unrun:
        return None
    more = f" and {len(unrun) - 3:,} more" if len(unrun) > 3 else ""
    verb = "has" if len(unrun) == 1 else "have"
    return Notice(Code.CHOICE_NOT_RUN, f"{', '.join(unrun[:3])}{more} {verb} not been run")


def _import_doubt(sample: Sample, bias: float) -> Notice | None:
    # Below a tenth of the design, what is left of their unevenness only widens the interval.
    if bias and 10 * sample.imported >= len(sample.points):
        return Notice(
            Code.IMPORT_UNEVEN,
            "the imported runs cover the parameters too unevenly to stand for their distribution; "
            "growing the design evens this out",
        )
    return None


def runs_to_rule_out(confidence: float) -> int:
    """The least n for which (1 − RARE)^n ≤ 1 − confidence, with a confidence of at least 95%."""
    return math.ceil(math.log(min(1 - confidence, 0.05)) / math.log(1 - RARE))


def too_few(n: int, design: DesignCheck) -> Notice | None:
    if n < 2:
        return Notice(Code.TOO_FEW_RUNS, "fewer than two runs have given a value")
    if n < design.min_runs:
        return Notice(
            Code.TOO_FEW_RUNS,
            f"{n} runs are too few to trust an interval; it takes {design.min_runs}",
        )
    return None


def constant_doubt(n: int, confidence: float) -> Notice | None:
    needed = runs_to_rule_out(confidence)
    if n >= needed:
        return None
    return Notice(
        Code.ALL_RUNS_EQUAL,
        f"all {n} runs gave the same value; it takes {needed} to rule out a {RARE:.0%} event",
    )


def _unseen_share(n: int, confidence: float) -> float:
    """The largest region that n runs may all miss, at this confidence: about 3/n at 95%."""
    return float(1 - (1 - confidence) ** (1 / n))


def constant_note(n: int, confidence: float) -> Notice:
    share = _unseen_share(n, confidence)
    return Notice(
        Code.CONSTANT_OUTPUT,
        f"all runs gave the same value; an event rarer than {share:.2%} may have been missed",
    )


def small_sample_note(n: int, confidence: float) -> Notice:
    return Notice(
        Code.SMALL_SAMPLE,
        f"the interval rests on {n} runs, which could all have missed a region that holds "
        f"{_unseen_share(n, confidence):.0%} of the probability",
    )


def pole_note(output: Output) -> Notice | None:
    """Where the inputs can reach a pole that the runs point to."""
    if not (output.near_pole and output.near_pole.past_pole):
        return None
    return Notice(
        Code.POLE_BEYOND_RUNS,
        "the runs fit a pole that lies beyond them, and that the inputs reach with a probability "
        f"of about {output.near_pole.past_pole:.0e}; the interval assumes that the output levels "
        "off near it, and if it does not, the mean and the standard deviation may not exist",
    )


def tail_doubt(y: Floats, output: Output | None, confidence: float) -> Notice | None:
    """Whether the extremes of the values `y`, or of their residuals, are still unresolved."""
    if is_binary(y):  # The size of the event is known, and the interval allows for it.
        return None
    far_runs = tail_index(y) > (HEAVY_TAIL if len(y) >= USUAL_MIN_RUNS else 1)
    if output:
        if name := _grows_without_mean(output, far_runs):
            return Notice(
                Code.MEAN_MAY_NOT_EXIST,
                f"it grows with '{name}', which has no mean, so its own mean may not exist",
            )
        unexplained = output.squared_error(output.fit) / y.var()
        if unexplained < 0.5 and sum(w for w, part in output.fit.parts if part.jump) >= 0.5:
            # The far runs are the other side of a jump, unless one is far from those as well.
            second, first = np.sort(np.abs(y - np.median(y)))[-2:]
            far_runs = far_runs and first > 1.5 * second
        else:
            early = len(y) < runs_to_rule_out(confidence)
            far_runs = (far_runs and unexplained > EXPLAINED) or (early and _far_residuals(output))
    if not far_runs:
        return None
    return Notice(
        Code.HEAVY_TAIL,
        "a few runs lie far from the rest (a rare event, a sharp peak or a heavy tail), so more "
        "extreme values may not have been seen yet, and the mean may not even exist",
    )


def _far_residuals(output: Output) -> bool:
    """Whether a few residuals dwarf the others, as at the foot of a peak that no run has hit."""
    y, usable, polynomial = output.values, output.training.usable, output.candidates[0]
    seen = np.abs(y - polynomial.fitted[usable])
    # A flexible fit spreads one run's surprise over its neighbours, so ask the polynomial too.
    close = output.squared_error(polynomial) <= CONTENDER * output.squared_error(output.fit)
    for fit in [output.fit, polynomial] if close else [output.fit]:
        unseen = y - fit.held_out[usable]
        # The geometric mean with the seen residual is no larger at the design's edge.
        residuals = np.sign(unseen) * np.sqrt(np.abs(unseen) * np.minimum(seen, np.abs(unseen)))
        if tail(residuals, min(TAIL_RUNS, len(y) // 3), rounding(y) + 1e-7 * y.std()).index > 1:
            return True
    return False


def _grows_without_mean(output: Output, heavy: bool) -> str | None:
    """A parameter that has no mean, such as a Cauchy one, and that the output follows outwards."""
    training, polynomial = output.training, output.polynomial
    space, rows = training.features.space, training.rows
    for j, parameter in enumerate(space.parameters):
        if polynomial is None or has_mean(parameter):
            continue
        if heavy and j in polynomial.axes:
            return parameter.name
        x = parameter.quantile(space.correlate(training.points[rows])[:, j])
        columns = products(training.table, polynomial.expansion.terms)
        y, columns = output.y[rows], np.vstack([np.ones(len(x)), columns, x / np.abs(x).max()]).T
        without, with_it = (y - c @ np.linalg.lstsq(c, y)[0] for c in (columns[:, :-1], columns))
        # The polynomial's terms all have means, so the value itself would mend what they miss.
        if with_it.std() < without.std() / 2 and without.std() > rounding(y):
            return parameter.name
    return None
