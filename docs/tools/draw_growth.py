"""Draws the README's picture of a design growing: python docs/tools/draw_growth.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from orchestrator import design

rng, points = np.random.default_rng(3), np.empty((0, 2))
figure, panels = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for panel, added in zip(panels, (8, 8, 16), strict=True):
    old, new = points, design.expand(points, added, rng=rng)
    points = np.vstack([old, new])
    strata = np.linspace(0, 1, len(points) + 1)
    panel.hlines(strata, 0, 1, color="#dde2e8", linewidth=0.7, zorder=0)
    panel.vlines(strata, 0, 1, color="#dde2e8", linewidth=0.7, zorder=0)
    panel.scatter(*old.T, color="#1f66a8", s=30, clip_on=False)
    panel.scatter(*new.T, color="#d9730d", s=30, clip_on=False)
    title = f"{len(old)} kept + {added} new" if len(old) else f"{added} runs"
    panel.set(xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[], aspect=1, title=title)
figure.savefig(Path(__file__).parents[1] / "growth.png", dpi=110)
