"""Line charts for the studies, as images inside the page. No user's text goes into them."""

import base64
import io
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from stressgrid.report.blocks import Picture

RED = "#b02a20"
AMBER = "#e0a030"
GREEN = "#1f7a4d"
_COLOURS = ("#24507a", RED, AMBER, GREEN, "#7fa8cc", "#7a5195")
# Series that coincide stay visible, and all can be told apart in a grey print.
_DASHES = ("-", "--", ":", "-.")
_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#aab4be",
    "svg.hashsalt": "stressgrid",
}
_FEW_POINTS = 40
_FEW_DAYS = 7


class _Shape(NamedTuple):
    inches: tuple[float, float]
    legend_columns: int
    most_ticks: int


_WIDE = _Shape(inches=(10, 2.9), legend_columns=5, most_ticks=9)
_NARROW = _Shape(inches=(3.7, 3.4), legend_columns=1, most_ticks=4)


class Series(NamedTuple):
    """Points that are not `joined` are drawn as marks with no line. A `mark` is a larger one, by Matplotlib's name."""

    x: Any
    y: Any
    joined: bool = True
    colour: str | None = None
    mark: str | None = None


def _stranded(y: Any) -> Any:
    """Which points have no neighbour, and so would not show on a line."""
    known = np.pad(np.isfinite(np.asarray(y, dtype=float)), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]


def _drawn(
    series: Mapping[str, Series],
    y_format: Callable[[float], str],
    x_format: Callable[[float], str] | None,
    shape: _Shape,
) -> str:
    """The chart as a data URL."""
    # Matplotlib is slow to import, and a daily run draws no lines.
    from matplotlib import dates, rc_context
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter

    with rc_context(_STYLE):
        figure = Figure(figsize=shape.inches, layout="constrained")
        axes = figure.subplots()
        for at, (name, (x, y, joined, colour, mark)) in enumerate(series.items()):
            x = np.asarray(x) if x_format else np.asarray(x, dtype="datetime64[D]")
            axes.plot(
                x,
                y,
                label=name,
                color=colour or _COLOURS[at % len(_COLOURS)],
                linewidth=1.1,
                linestyle=_DASHES[at % len(_DASHES)] if joined else "",
                marker=mark or "o",
                markevery=_stranded(y) if joined and len(x) > _FEW_POINTS else None,
                markersize=7 if mark else 3.5,
            )
        if x_format:
            axes.locator_params(axis="x", nbins=shape.most_ticks)
        elif 0 <= axes.dataLim.width < _FEW_DAYS:
            # Left alone, the axis would be marked in hours, or in years around a single day.
            axes.set_xlim(axes.dataLim.xmin - 0.5, axes.dataLim.xmax + 0.5)
            axes.xaxis.set_major_locator(dates.DayLocator())
        elif shape is _NARROW:
            axes.xaxis.set_major_locator(dates.AutoDateLocator(minticks=2, maxticks=7))
        bottom, top = axes.get_ylim()
        if axes.dataLim.ymin < 0:
            axes.set_ylim(bottom, max(top, -0.04 * bottom))
            axes.axhline(0, color="#55606b", linewidth=0.8)
        else:
            axes.set_ylim(0, 1.04 * top)
        axes.grid(axis="y", color="#e6eaee")
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: y_format(value)))
        ticks = (
            FuncFormatter(lambda value, _: x_format(value))
            if x_format
            else dates.ConciseDateFormatter(axes.xaxis.get_major_locator())
        )
        axes.xaxis.set_major_formatter(ticks)
        figure.legend(loc="outside upper left", ncols=shape.legend_columns, frameon=False)
        image = io.BytesIO()
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"


def lines(
    series: Mapping[str, Series],
    *,
    y_format: Callable[[float], str],
    caption: str = "",
    x_format: Callable[[float], str] | None = None,
) -> Picture:
    """A line for each named series. The x values are dates, unless there is an `x_format`."""
    return Picture(
        source=_drawn(series, y_format, x_format, _WIDE),
        caption=caption,
        narrow_source=_drawn(series, y_format, x_format, _NARROW),
    )
