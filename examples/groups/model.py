"""A cup of tea that cools by Newton's law."""

import numpy as np


def tea(start, mass, area, air, film):
    time_constant = mass * 4190 / (film * area) / 60  # minutes; water holds 4190 J/(kg K)
    minutes = np.linspace(0, 180, 181)
    return {
        "minutes": minutes,
        "temperature": air + (start - air) * np.exp(-minutes / time_constant),
        "wait": time_constant * np.log((start - air) / (55 - air)),  # until it is at 55 °C
    }
