"""This module writes the files for the pages that start from work orders alone, and from healthy readings alone.

python -m simulators.starts FOLDER
"""

from __future__ import annotations

import sys
from datetime import UTC, datetime, time, timedelta
from pathlib import Path

import numpy as np

from monitor.model import validate_model
from simulators import plant
from simulators.scenario import Operation, Scenario

_TODAY = datetime.combine(datetime.now(UTC).date(), time())
"""The records end yesterday and the shutdowns lie ahead, on whatever day the files are written."""
_DAYS = 1096
_START = _TODAY - timedelta(days=_DAYS + 1)
_CONVEYORS = 30
_PARTS = {
    "belt": {"hazard": {"scale": 420, "shape": 3.5}},
    "motor": {"hazard": {"scale": 3000, "shape": 1.2, "alarms": {"E17": {"effect": 4.5, "lasts": 10, "rate": 0.002}}}},
}
_DATA_LIST = """format = 1

[[table]]
path = "orders.csv"
component = "Part"
words = "PM01=failure,PM02=install"
every_row = "install"

[[table]]
path = "alarms.csv"
unit = "asset"
time = "raised"
code = "code"
"""


def write_exports(folder: Path) -> None:
    """Write orders.csv in the form of SAP PM, alarms.csv, and the data list that names both files."""
    model = validate_model({"format": 1, "name": "conveyor", "time_unit": "d", "components": _PARTS})
    orders = ["Equipment;Order Type;Part;Actual finish;System status"]
    alarms = ["asset,raised,code"]
    machines = plant.simulate(
        model, Scenario(every=_DAYS, until=_DAYS, operation=Operation(lives=100)), _CONVEYORS, seed=1
    )
    for number, (_, events) in enumerate(machines, 4001):
        orders += [f"{number:012};PM02;{part};{_START:%d.%m.%Y};TECO" for part in _PARTS]
        for event in events:
            moment = _START + timedelta(days=event["time"])
            if event["type"] == "failure":
                orders.append(f"{number:012};PM01;{event['component']};{moment + timedelta(days=1):%d.%m.%Y};TECO")
            elif event["type"] == "alarm":
                alarms.append(f"{number},{moment:%Y-%m-%d %H:%M},{event['code']}")
    for name, lines in (("orders.csv", orders), ("alarms.csv", alarms), ("exports.toml", [_DATA_LIST.strip()])):
        (folder / name).write_text("\n".join(lines) + "\n")


def write_readings(folder: Path) -> None:
    """Write two months of six fans to healthy.csv. recent.csv adds a third month, in which one fan's bearing warms."""
    random = np.random.default_rng(0)
    hours = np.arange(0, 24 * 90, 2)
    files = {name: ["unit,time,load,ambient,bearing,winding"] for name in ("healthy.csv", "recent.csv")}
    ambient = 12 + 5 * np.sin(2 * np.pi * hours / 24) + 4 * np.sin(2 * np.pi * hours / 500)
    for number in range(1, 7):
        load = random.uniform(0.3, 1, len(hours))
        noise = random.normal(0, 0.5, (2, len(hours)))
        fault = (number == 4) * np.maximum(hours - 24 * 75, 0) / 100
        bearing = random.normal(35, 3) + 25 * load**2 + ambient + fault + noise[0]
        winding = random.normal(45, 3) + 40 * load**2 + 0.8 * ambient + noise[1]
        for hour, *values in zip(hours.tolist(), load, ambient, bearing, winding, strict=True):
            row = f"fan-{number},{_TODAY + timedelta(days=-90, hours=hour)}," + ",".join(f"{x:.2f}" for x in values)
            files["recent.csv"].append(row)
            if hour < 24 * 60:
                files["healthy.csv"].append(row)
    for name, lines in files.items():
        (folder / name).write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    write_exports(Path(sys.argv[1]))
    write_readings(Path(sys.argv[1]))
    shutdowns = "".join(f"{_TODAY + timedelta(days=days):%Y-%m-%d},6\n" for days in (19, 47, 75))
    Path(sys.argv[1], "shutdowns.csv").write_text(f"time,capacity\n{shutdowns}")
