"""The statistics that a key can ask for. To add one, list it here."""

from workflows.estimation.statistics.probability import Above, Below
from workflows.estimation.statistics.protocol import Statistic
from workflows.estimation.statistics.quantile import Quantile
from workflows.estimation.statistics.sobol import LargestIndex
from workflows.estimation.statistics.standard_deviation import StandardDeviation

KINDS: list[type[Statistic]] = [Above, Below, StandardDeviation, Quantile, LargestIndex]


def statistic_of(key: str) -> Statistic | None:
    """Parse a key. The plain name of an output stands for its mean, and gives None."""
    for kind in KINDS:
        if match := kind.pattern.fullmatch(key):
            return kind(match[2], float(match[4] or 0), (match[1], match[3]))
    return None
