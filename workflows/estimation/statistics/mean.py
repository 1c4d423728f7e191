"""The mean, which the bare name of an output asks for."""

import math

import numpy as np

from workflows.estimation.control import few_runs_factor
from workflows.estimation.figures import Figures
from workflows.estimation.interval import half_width
from workflows.estimation.plain import Figure
from workflows.estimation.statistics.protocol import Statistic
from workflows.surrogates.values import rounding, sample_mean


class Mean(Statistic):
    example = "drag"
    heading = "Mean of"

    def plain(self, figures: Figures) -> float:
        return sample_mean(figures.y)

    def best(self, figures: Figures) -> Figure:
        y, choices = figures.y, figures.choices
        if len(y) < 2 or figures.constant:
            # If a rare choice gives another value, all of the error is from that choice.
            plain, is_known = sample_mean(y), choices.share and not figures.all_equal
            return choices.mean(Figure(plain, (plain, plain) if is_known else None))
        value, evidence = figures.integral
        bias = figures.design.distortion * evidence.standard_error * math.sqrt(len(y))
        factor = few_runs_factor(len(y)) if figures.output else 1
        half = factor * half_width(evidence, figures.confidence) + bias + rounding(y)
        figure = Figure(value, (value - half, value + half))
        return choices.mean(figure) if choices.share else figure

    def is_error_from_rare_choices(self, figures: Figures) -> bool:
        _, theirs = figures.choices.added(np.asarray)
        return theirs > self.best(figures).error / 2
