"""A probability or a quantile that carries a tolerance, from all runs and a fit made for it.

Both are about the rarer side of one value of the output, the limit. The output is given the sign
that makes this the upper side.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workflows.estimation.interval import student
from workflows.estimation.limits.fit import Side
from workflows.estimation.limits.jumps import Regime, beyond_a_jump
from workflows.estimation.limits.nodes import LEAST_PROBABILITY, Nodes
from workflows.estimation.limits.regions import FailureRegion, regions_of
from workflows.estimation.limits.scores import Scores
from workflows.estimation.limits.search import MAX_DEPTH, Search, depth_for
from workflows.estimation.limits.strata import NEAR, Strata, stratify
from workflows.estimation.missing import shows_pattern
from workflows.estimation.output import Output
from workflows.estimation.plain import Figure
from workflows.settings import Tolerance
from workflows.space import Floats
from workflows.surrogates.values import rounding

RUNS_A_SIDE = 5  # The fit counts as tested with this many runs near the limit on each side.
RUNS_A_REGION = 4  # A further region needs this many on each side,
LARGE_REGION = 0.05  # if it holds this share of the probability or a run has met it.
REMOTE = 0.5  # A region is remote if it lies this many normal scores beyond the search's depth.
# Weights on the parts of the error. benchmarks/corpus/limits.py measures what they give.
COUNTED_WEIGHT, EXPECTED_WEIGHT, SHIFT_WEIGHT = 1.1, 1.1, 0.3
UNTESTED_RUNS = 1.5  # Of m runs along the limit, this many may stand for a part that is all wrong.
MAX_AMPLIFICATION = 20  # That allowance is at most this many times the error that the fit shows.
NODE_FREEDOM, EXACT_NODES = 7, 2**13
FIRST_DEPTH, DEPTH_A_RUN = 3.5, 1 / 24  # how far the search goes while no run is past the limit
BISECTIONS = 22


class Aim(NamedTuple):
    """The probability of passing a threshold, or the quantile at a level."""

    number: float  # that threshold, in the user's units, or that level
    is_quantile: bool
    above: bool  # whether it is about the values above the limit


class Tail(NamedTuple):
    """The probability of passing some value, and its error."""

    probability: float
    half_width: float
    node_error: float  # the part of the half-width that more nodes would remove
    failure_error: float  # and the part that is due to runs without a value
    strata: Strata


class Limit:
    """`output` has all runs, of which the first `fair` are the hypercube's."""

    def __init__(
        self,
        output: Output,
        fair: int,
        aim: Aim,
        tolerance: Tolerance,
        confidence: float,
    ) -> None:
        self.tolerance, self.confidence = tolerance, confidence
        self.space, self.scale = output.training.features.space, output.scale
        self.runs = Scores(self.space).of(output.training.points)
        self.is_quantile, sign = aim.is_quantile, 1 if aim.above else -1
        self.complement = False  # whether the event that was asked for is the more likely side
        if self.is_quantile:
            self._level = 1 - aim.number if aim.above else aim.number
        else:
            self._threshold = sign * aim.number / output.scale
            y = sign * output.y[:fair][output.training.usable[:fair]]
            if np.mean(y > self._threshold) > 0.5:
                self.complement, sign = True, -sign
                self._threshold = float(np.nextafter(-self._threshold, -np.inf))
        self.side = Side(output, sign, fair)
        self.fitted = bool(output.candidates)  # False while all runs give the same value

    @cached_property
    def nodes(self) -> Nodes:
        side = self.side
        if not self.is_quantile:
            hints = self.runs[side.y > self._threshold]
            return Nodes(self.space, side.fit(self._threshold), 0.0, LEAST_PROBABILITY, hints)
        # A first guess at the quantile tells the fit where it must be good.
        guess = float(np.quantile(side.hypercube, 1 - self._level))
        if len(side.hypercube) * self._level < RUNS_A_SIDE:
            rough = side.fit(guess, thorough=False)
            nodes = Nodes(self.space, rough, np.inf, self._level, self.runs[:0])
            guess = min(
                float(rough.warp.inverse(nodes.passed_with(self._level))), side.distinct[-1]
            )
        return Nodes(self.space, side.fit(guess), np.inf, self._level, self.runs[side.y > guess])

    def cut(self, t: float) -> float:
        """The limit `t` on the scale of the fit."""
        return float(self.nodes.fit.warp(np.array(self.side.grid.cut(t))))

    def allowed_error(self, value: float) -> float:
        """The half-width that the tolerance allows a figure."""
        unit = self.scale if self.is_quantile else 1.0
        return self.tolerance.half_width(value * unit) / unit

    @cached_property
    def _failures_have_pattern(self) -> bool:
        return shows_pattern(self.nodes.fit.blend)

    def _tail(self, t: float) -> Tail:
        side, cut = self.side, self.cut(t)
        strata = stratify(self.nodes, cut, side.y > t, side.fair)
        whole, tests = max(strata.fitted + strata.shift, 0.0), int(strata.near.sum())
        variance = (
            COUNTED_WEIGHT**2 * strata.counted.sum()
            + EXPECTED_WEIGHT**2 * strata.expected.sum()
            + (SHIFT_WEIGHT * strata.shift) ** 2
        )
        untested = min(whole * UNTESTED_RUNS / max(tests, 1), MAX_AMPLIFICATION * strata.unsure)
        node_error = student(NODE_FREEDOM, self.confidence) * self.nodes.standard_error(cut)
        factor = student(max(tests, RUNS_A_SIDE), self.confidence)
        half = math.hypot(factor * math.sqrt(variance), factor / 2 * untested, node_error)
        # The estimate is among the runs that give a value. The interval also holds the probability
        # with the others counted in, on the side where the fit and their neighbours put them.
        probability = whole
        if self._failures_have_pattern:
            share = side.training.usable[: side.fair].mean()
            probability = min(max(whole - strata.lost, 0.0) / share, 1.0)
        gap = abs(whole - probability)
        return Tail(probability, half + gap, node_error, gap, strata)

    @cached_property
    def _settled(self) -> tuple[float, Tail, Figure]:
        """The limit, its tail and the figure, with as many nodes as the tolerance needs."""
        while True:
            t, tail, figure = self._quantile() if self.is_quantile else self._probability()
            target = self.allowed_error(figure.value)
            excess = figure.error / target if target else math.inf
            share = tail.node_error / tail.half_width if tail.half_width else 0.0
            hopeful = excess * math.sqrt(max(1 - share**2, 0)) < 1.2
            # An exact fit deserves more nodes than the tolerance asks for.
            exact = share > 0.95 and excess < 1 and self.nodes.z.shape[1] < EXACT_NODES
            if not ((exact or (hopeful and share * excess > 1 / 3)) and self.nodes.double()):
                return t, tail, figure

    @property
    def value(self) -> float:
        """The limit, with the sign and in the units of `side`."""
        return self._settled[0]

    @property
    def tail(self) -> Tail:
        return self._settled[1]

    @property
    def figure(self) -> Figure:
        """The probability, or the quantile in units of the output's scale."""
        return self._settled[2]

    def _probability(self) -> tuple[float, Tail, Figure]:
        tail = self._tail(self._threshold)
        value = 1 - tail.probability if self.complement else tail.probability
        ends = np.clip([value, value - tail.half_width, value + tail.half_width], 0, 1).tolist()
        return self._threshold, tail, Figure(ends[0], (ends[1], ends[2]))

    def _quantile(self) -> tuple[float, Tail, Figure]:
        """The interval holds the values whose probability of being passed may be the level."""
        value = self._solve(lambda tail: tail.probability)
        tail = self._tail(value)
        # The error changes with the limit, so each end takes the larger of that here and there.
        low = self._solve(
            lambda at: at.probability - max(at.half_width, tail.half_width), value, -1
        )
        high = self._solve(
            lambda at: at.probability + max(at.half_width, tail.half_width), value, 1
        )
        sign, slack = self.side.sign, rounding(self.side.distinct)
        ends = sorted([sign * (low - slack), sign * (high + slack)])
        bounded = tail.half_width < self._level
        return value, tail, Figure(sign * value, (ends[0], ends[1]) if bounded else None)

    def _solve(
        self, bound: Callable[[Tail], float], start: float | None = None, towards: int = 0
    ) -> float:
        """The least value at which `bound` of its tail is down to the level.

        It is looked for from `start`, in growing steps, so that the nearest one is found.
        """
        side, nodes = self.side, self.nodes

        def passed(t: float) -> bool:
            return bool(bound(self._tail(t)) > self._level)

        middle, outer, inner = nodes.fit.warp.inverse(
            nodes.passed_with(self._level * np.array([1, 0.9, 1.1]))
        )
        here = float(middle) if start is None else start
        step = max(outer - inner, side.grid.step(here), 1e-9 * nodes.fit.warp.width) / 2
        towards = towards or (1 if passed(here) else -1)
        for _ in range(BISECTIONS):
            there = here + towards * step
            if passed(there) != (towards > 0):
                break
            here, step = there, 2 * step
        low, high = sorted([here, there])
        for _ in range(BISECTIONS // 2):
            half = (low + high) / 2
            low, high = (half, high) if passed(half) else (low, half)
        if step := side.grid.step(high):  # The quantile of a rounded output is one of its values.
            high = float(side.grid.rounded(np.array(high), step))
        return float(max(high, side.distinct[0]))

    # How well the runs have tested it

    @cached_property
    def past(self) -> NDArray[np.bool_]:
        """Which runs lie past the limit."""
        if not self.fitted:
            return np.zeros(len(self.runs), bool)
        return self.side.y > self.value

    @property
    def runs_near(self) -> tuple[int, int]:
        """How many runs have tested the limit: short of it, and past it."""
        if not self.fitted:
            return 0, 0
        near = self.tail.strata.near
        return int((near & ~self.past).sum()), int((near & self.past).sum())

    @cached_property
    def regions(self) -> list[FailureRegion]:
        """The separate regions past the limit. There are none until a run has passed it."""
        if not self.past.any():
            return []
        usable = self.side.training.usable
        return regions_of(self.nodes, self.cut(self.value), self.runs[usable], self.past[usable])

    @property
    def untested_regions(self) -> list[FailureRegion]:
        """The regions beside the largest that matter, and that too few runs outline."""
        found = []
        for region in self.regions[1:]:
            # Where the limit lies beyond the search's depth, it is enough to have runs short of it.
            remote = np.linalg.norm(region.scores) > self._depth + REMOTE
            tests = region.near_short if remote else min(region.near_short, region.near_past)
            if tests < RUNS_A_REGION and (region.share > LARGE_REGION or region.runs_past):
                found.append(region)
        return found

    @cached_property
    def search(self) -> Search:
        if not self.fitted:
            scores = Scores(self.space)

            def allowed(z: Floats) -> Floats:
                return np.where(self.space.feasible(scores.points(z)), 2.0, -1.0)

            return Search(self.space, self.runs, self._depth, allowed)
        tail, cut = max(self.tail.strata.fitted, LEAST_PROBABILITY), self.cut(self.value)
        near = max(cut - float(self.nodes.passed_with(min(tail * np.exp(NEAR[1]), 0.6))), 1e-9)

        def margin(z: Floats) -> Floats:
            return np.nan_to_num((cut - self.nodes.at(z)) / near, posinf=-1)

        return Search(self.space, self.runs[~self.past], self._depth, margin)

    @cached_property
    def open_regime(self) -> Regime | None:
        """Beyond a jump that the search met, while it is unknown whether that passes the limit."""
        if not self.regions:
            return None
        regime = beyond_a_jump(self.side, self.runs, self.past, self.value)
        return regime if regime.is_open else None

    @property
    def is_searched(self) -> bool:
        return not self.search.runs_lacking and not self.open_regime

    @property
    def _depth(self) -> float:
        if self.is_quantile:
            return depth_for(self._level)
        so_far = min(FIRST_DEPTH + DEPTH_A_RUN * (len(self.runs) - self.side.fair), MAX_DEPTH)
        if not self.fitted:
            return so_far
        depth = depth_for(self.tail.strata.fitted)
        return depth if self.past.any() else min(depth, so_far)

    @property
    def needs_search(self) -> bool:
        """False once it is done, or if the hypercube rules out a region of the allowed error."""
        allowed = self.allowed_error(self.figure.value)
        if self.is_quantile:
            further = self.nodes.above(self.cut(self.value + allowed))
            allowed = self._level - float(further)
        unseen = -math.log(1 - self.confidence) / len(self.side.hypercube)
        return allowed < unseen and not self.is_searched
