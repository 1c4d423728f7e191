"""The heat that a metre of hot pipe loses, and the temperature of its surface."""

import math


def pipe(insulation: float, conductivity: float, wind: float, air: float) -> dict[str, float]:
    steam, radius = 150.0, 0.03  # °C and m
    outer = radius + insulation
    film = 5.7 + 3.8 * wind  # W/(m² K)
    # Thermal resistances in series: conduction through a cylinder, and convection from it.
    layer = math.log(outer / radius) / (2 * math.pi * conductivity)
    surface = 1 / (2 * math.pi * outer * film)
    loss = (steam - air) / (layer + surface)
    return {"loss": loss, "skin": air + loss * surface}
