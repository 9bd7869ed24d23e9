"""Draw docs/concepts/forecast.svg from a real forecast: python -m docs.make_picture"""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from monitor import Fleet
from monitor.model import validate_model

PICTURE = Path(__file__).parent / "concepts/forecast.svg"
ONSET, NOW, END, THRESHOLD = 60, 84, 140, 7.1
_VIBRATION = {
    "threshold": THRESHOLD,
    "transform": "log",
    "initial": {"mean": 0.45, "sd": 0.15},
    "rate": {"mean": 0.03, "sd": 0.008},
    "diffusion": 0.02,
    "noise": 0.05,
}
_ONSET_LAW = {"scale": 100.0, "shape": 2.0, "speed_sd": 0.2}
_BLUE, _RED, _GREY = "#1f6fb2", "#b3261e", "#555"


def _x(day: float) -> float:
    return round(50 + 5 * day, 1)


def _y(level: float) -> float:
    return round(330 - 30 * min(level, THRESHOLD), 1)


def _points(days: Iterable[float], levels: Iterable[float]) -> str:
    return " ".join(f"{_x(day)},{_y(level)}" for day, level in zip(days, levels, strict=True))


def _text(x: float, y: float, words: str, colour: str = _GREY) -> str:
    return f'<text x="{x}" y="{y}" fill="{colour}" text-anchor="middle">{words}</text>'


def picture() -> str:
    """A pump's readings, the band of its future level, and the density of its time of failure."""
    model = {"format": 1, "name": "pump", "time_unit": "d", "onset": _ONSET_LAW, "signals": {"vibration": _VIBRATION}}
    fleet, days = Fleet(validate_model(model)), np.arange(0, NOW + 1, 2)
    readings = np.exp(np.random.default_rng(0).normal(0.45 + 0.03 * np.maximum(days - ONSET, 0), 0.05))
    for day, reading in zip(days, readings, strict=True):
        fleet.apply({"type": "reading", "unit": "p", "time": day, "values": {"vibration": reading}})
    after = np.arange(0, END - NOW + 1, 2.0)
    band, life, future = fleet.levels("p", list(after))["vibration"], fleet.life("p"), NOW + after
    density = np.gradient([life.failure_probability(span) for span in after])
    low, median, high = (life.quantile(chance) or 0.0 for chance in (0.05, 0.5, 0.95))
    heights = _y(THRESHOLD) - 70 * density / density.max()
    curve = " ".join(f"{_x(day)},{height:.1f}" for day, height in zip(future, heights, strict=True))
    parts = [
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 780 375" font-family="sans-serif" font-size="14">',
        '<rect width="780" height="375" fill="white"/>',
        f'<polygon points="{_points([*future, *future[::-1]], band.low + band.high[::-1])}" fill="#d2e2f0"/>',
        f'<polyline points="{_points(future, band.median)}" fill="none" stroke="{_BLUE}" stroke-width="2"/>',
        f'<polygon points="{curve} {_points([END, NOW], [THRESHOLD] * 2)}" fill="#efd0ce"/>',
        f'<polyline points="{_points([0, END], [THRESHOLD] * 2)}" stroke="{_RED}" stroke-width="2"/>',
        f'<path d="M50,40 V330 H{_x(END)} M{_x(NOW)},330 V{_y(THRESHOLD)}" fill="none" stroke="{_GREY}"/>',
        *(f'<circle cx="{_x(day)}" cy="{_y(level)}" r="2.5"/>' for day, level in zip(days, readings, strict=True)),
        *(_text(_x(day), 348, str(day)) for day in range(0, END + 1, 20)),
        _text(400, 368, "Age, in days"),
        _text(75, 30, "Vibration"),
        _text(_x(25), 265, "Healthy readings"),
        _text(_x(ONSET), 312, "P: wear begins"),
        _text(_x(NOW) - 20, 150, "Now"),
        _text(_x(25), _y(THRESHOLD) - 8, "F: the threshold", _RED),
        _text(_x(NOW + 32), 255, "Where the level may go", _BLUE),
        _text(_x(NOW + median), 32, f"When it may fail: in {median:.0f} days ({low:.0f} to {high:.0f})", _RED),
        "</svg>\n",
    ]
    return "\n".join(parts)


if __name__ == "__main__":
    PICTURE.write_text(picture(), "utf-8")
