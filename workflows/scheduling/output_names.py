"""Which outputs a campaign has. The answer must not depend on which run ends first."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from workflows.settings import array_name

# The name of an element of a pandas Series is "y[2]", then a tab, then its label.
OutputValues = Mapping[str, float]
Labels = dict[str, dict[str, str]]  # by array and label: the name of the element
# The campaign's outputs are the commonest set among this many first runs to succeed, by id.
VOTERS = 5


@dataclass(frozen=True)
class OutputRules:
    """What the campaign file says of the outputs."""

    declared: bool = False  # whether it names them all
    optional: frozenset[str] = frozenset()
    is_optional: Callable[[str], bool] = field(default=lambda name: False, compare=False)
    # Computes a run's formulas again, once its labelled elements are in their places.
    with_formulas: Callable[[int, OutputValues], OutputValues | str] = field(
        default=lambda run, outputs: outputs, compare=False
    )


def typical(results: Sequence[OutputValues], rules: OutputRules) -> OutputValues:
    """Return the first result that has the commonest set of outputs."""

    def signature(outputs: OutputValues) -> frozenset[str]:
        parts = (key.partition("\t") for key in outputs if not rules.is_optional(key))
        return frozenset(
            f"{array_name(name)}\t{label}" if _is_word(label) else name for name, _, label in parts
        )

    votes = Counter(map(signature, results))
    return max(results, key=lambda outputs: votes[signature(outputs)])


def labels_in(outputs: OutputValues) -> Labels:
    labels: Labels = {}
    for name, labelled, label in (key.partition("\t") for key in outputs):
        if labelled:
            labels.setdefault(array_name(name), {})[label] = name
    return labels


def aligned(outputs: OutputValues, labels: Labels) -> OutputValues | str:
    """Move each labelled element to the place that `labels` gives it, or return an error.

    Labels that are numbers, such as times, may differ between runs. They then keep their order.
    """
    names: dict[str, str] = {}
    for array, own in labels_in(outputs).items():
        places = labels.setdefault(array, own)
        differing = [label for label in own if label not in places]
        if any(map(_is_word, differing)):
            return (
                f"The labels of '{array}' differ from those of other runs in: {_listed(differing)}"
            )
        names |= {
            f"{name}\t{label}": name if differing else places[label] for label, name in own.items()
        }
    return {names.get(key, key): value for key, value in outputs.items()} if names else outputs


def mismatch(given: Sequence[str], required: Sequence[str]) -> str:
    """Why a run's outputs do not fit. The first line is the same for all runs with that cause."""
    differing = sorted(set(given) ^ set(required))
    array = array_name(differing[0])
    lengths = [sum(array_name(name) == array for name in names) for names in (given, required)]
    if array != differing[0] and all(lengths):
        return (
            f"The length of '{array}' varies from run to run. Put it on one axis under "
            "simulation.outputs, with 'axis' and 'at', or 'reduce' it\n"
            f"It has {lengths[0]:,} values here and {lengths[1]:,} in other runs."
        )
    return (
        f"Its outputs differ from those of other runs in: {_listed(differing)}. "
        "If a good run may lack one, list it under simulation.optional"
    )


def natural_order(name: str) -> list[str | int]:
    """Sorts y[2] before y[10]."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]{1,9})", name))]


def _is_word(label: str) -> bool:
    return bool(label) and not re.match(r"[-+(]?\.?\d", label)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:5])
