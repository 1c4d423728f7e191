"""A chart: Matplotlib draws its marks, and the page sets every word and number around them.

So users' names stay text in any script, labels keep their size on a phone, and a page of hundreds
of charts is spared Matplotlib's `Axes`, which take most of the time of a plot.

A *place* is a position along an axis, from 0 at one edge of the chart to 1 at the other.
"""

import base64
import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from numpy.typing import ArrayLike

from orchestrator.report.axes import Axis
from workflows.space import Floats

BLUE, PALE, MIST = "#1f66a8", "#9cc3e6", "#d6e6f5"
ORANGE, RED, GREY = "#d9730d", "#c62f3e", "#66707c"
_GRID = "#e6e9ed"
_SIZE = np.array([1200, 720])  # In SVG units. Whole numbers of them keep the file small.
_LAYERS = 6  # Faint dots are split among this many paths, as only separate paths darken each other.
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


class LegendKey(NamedTuple):
    shape: str  # a class in style.css
    colour: str
    label: str


class Chart:
    """Marks take values in the axes' units. One with a `label` gets a key in the legend."""

    def __init__(self, x: Axis, y: Axis, title: str = "", *, small: bool = False) -> None:
        self.x, self.y, self.title = x.uncrowded(0.042 if small else 0.032), y, title
        self.legend: list[LegendKey] = []
        self._pixel = 5.5 if small else 3.0  # in SVG units
        self._figure = Figure(tuple(_SIZE / 72), dpi=72, frameon=False)
        self._stroke([[(0, at), (1, at)] for at, _ in y.ticks], _GRID, 1)

    def places(self, x: ArrayLike, y: ArrayLike) -> Floats:
        xy = np.column_stack(np.broadcast_arrays(self.x.place(x), self.y.place(y)))
        return xy[np.isfinite(xy).all(axis=1)]

    def line(
        self, x: ArrayLike, y: ArrayLike, colour: str, label: str = "", *, dashed: bool = False
    ) -> None:
        self.trace(self.places(x, y), colour, label, dashed=dashed)

    def trace(self, places: ArrayLike, colour: str, label: str, *, dashed: bool = False) -> None:
        """Draw a line through places, where `line` takes values."""
        self._stroke([places], colour, 1.4 if dashed else 2, linestyle="--" if dashed else "-")
        self._key("dashed" if dashed else "line", colour, label)

    def level(self, y: float, colour: str, label: str) -> None:
        """Draw a dashed horizontal line."""
        at = float(self.y.place(y))
        self.trace([(0, at), (1, at)], colour, label, dashed=True)

    def posts(self, x: ArrayLike, colour: str, label: str, *, dashed: bool = True) -> None:
        """Draw a vertical line at each value that the x axis covers."""
        for at in self.x.place(x):
            if 0 <= at <= 1:
                self.trace([(at, 0), (at, 1)], colour, label, dashed=dashed)

    def band(
        self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, label: str = ""
    ) -> None:
        outline = np.concatenate([self.places(x, low), self.places(x, high)[::-1]])
        self._draw([outline], facecolor=colour, edgecolor="none")
        self._key("area", colour, label)

    def bars(self, centres: Floats, width: float, heights: Floats, colour: str) -> None:
        """Draw bars. `centres` and `width` are places, and `heights` are values."""
        corners = [
            [(x - width / 2, 0), (x - width / 2, top), (x + width / 2, top), (x + width / 2, 0)]
            for x, top in zip(centres, self.y.place(heights), strict=True)
        ]
        self._draw(corners, facecolor=colour, edgecolor="none")

    def dots(
        self, x: ArrayLike, y: ArrayLike, colour: str, label: str = "", *, faint: bool = False
    ) -> None:
        places = self.places(x, y)
        width = float(np.clip(5.5 - np.log10(1 + len(places)), 2.6, 5))
        # A stroke of one unit with round ends takes a quarter of the bytes of a marker.
        strokes = places[:, None] + np.array([(0, 0), (1 / _SIZE[0], 0)])
        layers, alpha = (_LAYERS, 0.4) if faint else (1, 1)
        for layer in range(layers):
            self._stroke(strokes[layer::layers], colour, width, capstyle="round", alpha=alpha)
        self._key("dot", colour, label)

    def image(self) -> str:
        """The marks, as an address for `<img>`."""
        svg = io.BytesIO()
        FigureCanvasSVG(self._figure).print_svg(svg, metadata=_NO_METADATA)
        return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"

    def _key(self, shape: str, colour: str, label: str) -> None:
        if label and (shape, colour, label) not in self.legend:
            self.legend.append(LegendKey(shape, colour, label))

    def _stroke(
        self, pieces: Sequence[Any] | Floats, colour: str, width: float, **style: Any
    ) -> None:
        width *= self._pixel
        self._draw(
            pieces, fill=False, edgecolor=colour, linewidth=width, joinstyle="round", **style
        )

    def _draw(self, pieces: Sequence[Any] | Floats, **style: Any) -> None:
        """Add one path. Its pieces are lists of places, all of the same length."""
        places = np.asarray(pieces, float)
        if places.size:
            codes = np.full(places.shape[:2], Path.LINETO)
            codes[:, 0] = Path.MOVETO
            path = Path(np.rint(places.clip(-1, 2) * _SIZE).reshape(-1, 2), codes.ravel())
            path.should_simplify = False
            patch = PathPatch(path, transform=None, snap=False, path_effects=[], **style)
            patch.set_sketch_params(None)
            self._figure.add_artist(patch)
