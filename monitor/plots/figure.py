"""This module provides the parts that every chart is made of."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Figure = dict[str, Any]
Trace = dict[str, Any]

# Colour-blind readers can tell these colours apart (Okabe and Ito). Lines also differ in their dashes.
BLUE, ORANGE, RED, GREY, INK = "#0072b2", "#e69f00", "#d55e00", "#667085", "#344054"


def plotly_script() -> Path:
    """Return the path of the script that comes with the plotly package, without the slow import of that package."""
    spec = find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).with_name("package_data") / "plotly.min.js"


def figure(title: str, across: str, up: str, *traces: Trace, **layout: Any) -> Figure:
    """Return a chart. `layout` adds to Plotly's layout, or to one of its axes."""
    axis = {"gridcolor": "#e7eaee", "zeroline": False, "automargin": True}
    base = {
        "xaxis": axis | {"title": {"text": plain(across)}} | layout.pop("xaxis", {}),
        "yaxis": axis | {"title": {"text": plain(up)}} | layout.pop("yaxis", {}),
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "margin": {"l": 50, "r": 12, "t": 36, "b": 44},
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom", "traceorder": "normal"},
        "height": 330,
        "dragmode": False,
    }
    return {"title": title, "data": list(traces), "layout": base | layout}


def plain(text: str) -> str:
    """Escape text, so that Plotly finds no markup in it."""
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def line(name: str | None, x: ArrayLike, y: ArrayLike, colour: str = BLUE, dash: str = "solid", **more: Any) -> Trace:
    """Return a line. A line with no name stays out of the legend."""
    return _trace(name, x, y) | {"mode": "lines", "line": {"color": colour, "dash": dash, "width": 2}} | more


def points(
    name: str | None, x: ArrayLike, y: ArrayLike, colour: str = BLUE, symbol: str = "circle", size: int = 5
) -> Trace:
    """Return a trace of separate marks."""
    marker = {"color": colour, "size": size, "opacity": 0.65, "symbol": symbol}
    return _trace(name, x, y) | {"mode": "markers", "marker": marker}


def band(name: str | None, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str = BLUE) -> Trace:
    """Return the area between two curves."""
    outline = _trace(name, np.append(x, np.flip(x)), np.append(low, np.flip(high)))
    return outline | {
        "mode": "none",
        "fill": "toself",
        "fillcolor": f"rgba{(*bytes.fromhex(colour[1:]), 0.18)}",
        "hoverinfo": "skip",
    }


def _trace(name: str | None, x: ArrayLike, y: ArrayLike) -> Trace:
    return {"name": plain(name or ""), "showlegend": bool(name), "x": _listed(x), "y": _listed(y)}


def _listed(values: ArrayLike) -> list[Any]:
    array = np.asarray(values)
    return np.where(np.isfinite(array), array, None).tolist() if array.dtype.kind == "f" else array.tolist()  # type: ignore[call-overload]
