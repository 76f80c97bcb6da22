"""What all figures share. They are built without pyplot, so they need no display and hold no global state."""

import io
import math
import warnings
from collections.abc import Iterator
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from raysearch.results.listing import UNFINISHED
from raysearch.results.markup import Math

BLUE, PALE, GREY, RED = "#1f5fa8", "#bcd9f5", "#a9aeb5", "#c0392b"


class Picture(Figure):
    """A Matplotlib figure that shows itself in a notebook."""

    def png(self, dpi: float = 110) -> bytes:
        """The figure as a PNG file's content."""
        image = io.BytesIO()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a name in a script that the font lacks
            self.savefig(image, format="png", dpi=dpi)
        return image.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png()


def plain(name: object) -> str:
    """Matplotlib would read what stands between dollar signs as mathematics, which only a `Math` is."""
    if isinstance(name, Math):
        return f"${name}$"
    return str(name).replace("$", r"\$")


def tidy(axes: Any, ticks: int = 4, size: float = 8) -> Any:
    """Give axes the look that all the plots share, and return them."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=size, length=2)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(ticks))
        axis.get_offset_text().set_fontsize(size)
    return axes


def message(text: str) -> Picture:
    """A figure that holds only a sentence."""
    figure = Picture((6, 1))
    figure.text(0.5, 0.5, text, ha="center", va="center")
    return figure


def mark_if_unfinished(figure: Picture, state: str) -> Picture:
    """The figure, which says so if its run has not finished."""
    if state != "finished":
        figure.text(0.005, 0.005, UNFINISHED, color=RED, fontsize=9, ha="left", va="bottom")
    return figure


def panels(count: int, width: float = 2.5, height: float = 1.9, most_columns: int = 4) -> tuple[Picture, Iterator[Any]]:
    """A figure with a grid of `count` plots, and their axes in turn."""
    columns = min(count, most_columns)
    rows = math.ceil(count / columns)
    figure = Picture((max(width * columns, 5), height * rows + 0.4), layout="constrained")
    return figure, (tidy(figure.add_subplot(rows, columns, place + 1)) for place in range(count))
