"""The ways to spell a key of `stop.outputs` or `statistics` in a campaign with alternatives."""

import re
from typing import NamedTuple

from orchestrator.errors import suggest
from workflows.alternatives import NAME, Alternatives, Difference
from workflows.estimation.statistics.kinds import statistic_of

_DASHES = str.maketrans("−–", "--")
_OPPOSITE = {"<": ">", ">": "<"}


def spelled_out(key: str, alternatives: Alternatives) -> list[str]:
    """List the keys that `key` stands for. A comparison that is not made raises `ValueError`.

    `drag` stands for `thin.drag` and `thick.drag`, and `thick.drag < thin.drag` for `thick.drag -
    thin.drag < 0`.
    """
    if not alternatives:
        return [key]
    statistic = statistic_of(key.strip())
    subject = statistic.output if statistic else key.strip()
    if found := _parse_comparison(subject, "-" if statistic else "-<>", alternatives):
        left, output, sign, right = found
        if sign != "-":
            return [_event(left, output, sign, right, alternatives)]
        if right != alternatives.names[0]:
            raise ValueError(_against_the_first(left, output, right, alternatives))
        subjects = [str(Difference(left, output, right))]
    elif len(re.findall(rf"(?<![\w.])(?:{_any_of(alternatives)})\.\D", subject)) > 1:
        first, second = alternatives.names[:2]
        example = Difference(second, "y", first)
        raise ValueError(
            f"alternatives are compared in one output at a time. Write a difference as "
            f"'{example}', and the chance that one is lower or higher as '{example} < 0' or '> 0'."
        )
    else:
        subjects = [subject] if alternatives.owner(subject) else alternatives.each(subject)
    return [statistic.key(name) if statistic else name for name in subjects]


class _Comparison(NamedTuple):
    """The parts of `left.output - right.output`, where the sign may also be < or >."""

    left: str
    output: str
    sign: str
    right: str


def _any_of(alternatives: Alternatives) -> str:
    return "|".join(map(re.escape, alternatives))


def _parse_comparison(text: str, signs: str, alternatives: Alternatives) -> _Comparison | None:
    """Read a comparison with one of these `signs`, whatever its spaces, dash and outer brackets."""
    text = text[1:-1].strip() if text.startswith("(") and text.endswith(")") else text
    dashes = "−–" if "-" in signs else ""
    for name in (_any_of(alternatives), NAME):
        if found := re.fullmatch(rf"({name})\.(.+?)\s*([{signs}{dashes}])\s*({name})\.\2", text):
            left, output, sign, right = found.groups()
            for unknown in (side for side in (left, right) if side not in alternatives.names):
                advice = suggest(unknown, alternatives.names)
                raise ValueError(f"there is no alternative '{unknown}'. {advice}")
            if left == right:
                raise ValueError(f"compares '{left}' with itself. Name another alternative.")
            return _Comparison(left, output, sign.translate(_DASHES), right)
    return None


def _event(left: str, output: str, sign: str, right: str, alternatives: Alternatives) -> str:
    """Rewrite `thick.drag < thin.drag` as an event of the difference from the first alternative."""
    if left == alternatives.names[0]:
        left, sign, right = right, _OPPOSITE[sign], left
    if right != alternatives.names[0]:
        raise ValueError(_against_the_first(left, output, right, alternatives))
    return f"{Difference(left, output, right)} {sign} 0"


def _against_the_first(left: str, output: str, right: str, alternatives: Alternatives) -> str:
    first = alternatives.names[0]
    usual = Difference(right if left == first else left, output, first)
    return (
        f"each alternative is compared with the first, as in '{usual}'. Write it that way, or "
        f"list '{right}' first under 'alternatives'."
    )
