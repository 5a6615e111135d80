"""One series as one kind of mark. Each function returns its handle for the legend."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

_RASTERISE_ABOVE = 5000  # marks; keeps a PDF small


@dataclass(frozen=True)
class Series:
    """Flat arrays of one length, and how they should look. `slot` is (k, n) for the kth of n."""

    color: Any
    marker: str
    style: Any
    slot: tuple[int, int]
    size: float = 1
    edges: Any = None
    shade_range: Any = None
    x: Any = None
    y: Any = None
    low: Any = None
    high: Any = None
    xlow: Any = None
    xhigh: Any = None
    shade: Any = None


def points(ax: Axes, s: Series) -> Any:
    if s.low is not None:
        # Not errorbar, which refuses an interval that is infinite or misses its point.
        ax.vlines(s.x, s.low, s.high, color=s.color, linewidth=1)
    if s.xlow is not None:
        ax.hlines(s.y, s.xlow, s.xhigh, color=s.color, linewidth=1)
    return ax.plot(s.x, s.y, linestyle="", marker=s.marker, markersize=4.5 * s.size, color=s.color)[
        0
    ]


def line(ax: Axes, s: Series) -> Any:
    if s.low is not None:
        band(ax, s)
    return ax.plot(s.x, s.y, color=s.color, linestyle=s.style, linewidth=1.3 * s.size)[0]


def band(ax: Axes, s: Series) -> Any:
    return ax.fill_between(s.x, s.low, s.high, color=s.color, alpha=0.2, linewidth=0)


def bars(ax: Axes, s: Series) -> Any:
    if s.x.dtype.kind in "iuf":
        gaps = np.diff(np.unique(s.x))
        x, room = s.x, gaps.min() if len(gaps) else 1
    else:
        ax.xaxis.update_units(s.x)
        x, room = np.asarray(ax.xaxis.convert_units(s.x)), 1
    k, n = s.slot
    width = 0.85 * room / n
    x = x + (k - (n - 1) / 2) * width
    if s.low is not None:
        ax.vlines(x, s.low, s.high, color="black", linewidth=0.8, zorder=3)
    return ax.bar(x, s.y, width, color=s.color, alpha=0.85)


def scatter(ax: Axes, s: Series) -> Any:
    look: dict[str, Any] = {"color": s.color, "alpha": 0.6 if len(s.x) > 200 else 1}
    if s.shade is not None:
        look = {"c": s.shade, "cmap": "viridis_r", "clim": s.shade_range}
    size = float(np.clip(4000 / max(len(s.x), 1), 3, 18)) * s.size**2
    many = len(s.x) > _RASTERISE_ABOVE
    return ax.scatter(s.x, s.y, size, marker=s.marker, linewidths=0, rasterized=many, **look)


def histogram(ax: Axes, s: Series) -> Any:
    counts = np.histogram(s.x, s.edges)[0]
    density = counts / max(int(counts.sum()), 1) / np.diff(s.edges)
    return ax.stairs(density, s.edges, fill=True, color=s.color, alpha=0.45)


def rule(ax: Axes, s: Series) -> Any:
    draw, values = (ax.axvline, s.x) if s.y is None else (ax.axhline, s.y)
    look: dict[str, Any] = {"color": s.color, "linestyle": s.style, "linewidth": 0.9, "zorder": 1}
    return [draw(value, **look) for value in np.unique(values)][-1]


def stand_in(mark: str, s: Series) -> Any:
    """A legend's key for a layer of many colours."""
    if mark in ("band", "bars", "histogram"):
        return Patch(color=s.color, alpha=0.4, linewidth=0)
    if mark in ("line", "rule"):
        return Line2D([], [], color=s.color, linestyle=s.style, linewidth=1.3)
    return Line2D([], [], color=s.color, linestyle="", marker=s.marker, markersize=4.5)
