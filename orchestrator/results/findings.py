"""A summary's comparisons in plain sentences, for the terminal, a notebook and the report."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

from orchestrator.formats.formatting import counted, plus_minus

Output = dict[str, Any]


@dataclass(frozen=True)
class Finding:
    """One alternative against the first, in one output or in all elements of an array."""

    output: str
    alternative: str
    against: str
    differences: dict[str, Output]  # by name

    @property
    def single(self) -> Output | None:
        """The difference, unless the output is an array."""
        first = next(iter(self.differences.values()))
        return first if first["comparison"]["output"] == self.output else None

    @property
    def sentence(self) -> str:
        if self.single is None:
            return self._on_array()
        alternative, against, found = self.alternative, self.against, self.single
        verdict, runs = found["comparison"]["verdict"], sum(found["comparison"]["runs"].values())
        value, interval = found["estimate"], found["interval"]
        unit = f" {found['unit']}" if "unit" in found else ""
        if verdict == "equal":
            return f"The runs cannot tell {alternative} from {against}: all {runs:,} are ties."
        side, sign = ("lower", -1) if value < 0 else ("higher", 1)
        gap = plus_minus(abs(value), interval and sorted(sign * end for end in interval)) + unit
        if verdict != "undecided" and interval is None:
            return f"{alternative} is {side} than {against} by {gap} in all {runs:,} runs."
        if verdict != "undecided":
            return f"{alternative} is {side} than {against} on average, by {gap}."
        if found["comparison"]["runs"][side] == runs > 1:
            return (
                f"{alternative} is {side} than {against} in all {runs:,} runs. The mean "
                f"difference, {gap}, is not sure yet."
            )
        if interval and interval[0] <= 0 <= interval[1]:
            return (
                f"The runs cannot tell {alternative} from {against} on average: the difference "
                f"is {plus_minus(value, interval)}{unit}."
            )
        return (
            f"The runs cannot tell {alternative} from {against} yet: it seems {side} by {gap}, "
            "but see the warnings."
        )

    def _on_array(self) -> str:
        verdicts = Counter(found["comparison"]["verdict"] for found in self.differences.values())
        elements = counted(len(self.differences), "element")
        sides = [f"{side} at {verdicts[side]:,}" for side in ("lower", "higher") if verdicts[side]]
        if not sides:
            return (
                f"The runs cannot tell {self.alternative} from {self.against} at any of {elements}."
            )
        rest = verdicts["undecided"] + verdicts["equal"]
        return (
            f"Against {self.against}, {self.alternative} is on average {' and '.join(sides)} of "
            f"{elements}." + (f" The runs cannot tell them apart at {rest:,}." if rest else "")
        )


def findings(summary: dict[str, Any]) -> list[Finding]:
    """One finding for each output and alternative. Those with a tolerance come first."""
    grouped: dict[tuple[str, str, str], dict[str, Output]] = {}
    for name, output in summary["outputs"].items():
        if (found := output.get("comparison")) and "same_as" not in output:
            key = (
                re.sub(r"\[[^\[]*\]$", "", found["output"]),
                found["alternative"],
                found["against"],
            )
            grouped.setdefault(key, {})[name] = output
    return sorted(
        (Finding(*key, differences) for key, differences in grouped.items()),
        key=lambda finding: all(x["target"] is None for x in finding.differences.values()),
    )


def finding_lines(summary: dict[str, Any], most: int) -> list[str]:
    """Each sentence, and below it the two means side by side and how the runs fell."""
    lines, found = [], findings(summary)
    for finding in found[:most]:
        lines.append(f"{finding.output}: {finding.sentence}")
        if finding.single:
            names = finding.against, finding.alternative
            sides = {name: summary["outputs"][f"{name}.{finding.output}"] for name in names}
            means = [f"{n} {plus_minus(x['estimate'], x['interval'])}" for n, x in sides.items()]
            runs = finding.single["comparison"]["runs"]
            counts = ", ".join(f"{side} in {n:,}" for side, n in runs.items() if n)
            lines.append(f"  {', '.join(means)}")
            lines.append(
                f"  {finding.alternative} is {counts} of {counted(sum(runs.values()), 'run')}"
            )
    if found[most:]:
        lines.append(f"and {counted(len(found) - most, 'more comparison')} in summary.json")
    return lines
