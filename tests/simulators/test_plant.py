import tracemalloc
from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from simulators import plant
from simulators.scenario import Faults, Scenario
from simulators.traits import draw_traits
from tests.support import ROOT
from tests.support.build import fleet_after, model, normal, simulated
from tests.support.commands import json_lines, monitor
from tests.support.family import CASES, UNITS

SHORT = Scenario(every=2, until=13)


def test_lives_are_inverse_gaussian():
    events = simulated(model({"rate": 1, "diffusion": 3}), Scenario(every=10, until=1e4), 2000, 0)
    lives = [event["time"] for event in events if event["type"] == "failure"]
    assert stats.kstest(lives, stats.invgauss(0.09, scale=1e4 / 9).cdf).pvalue > 0.01


def test_unit_effects_are_correlated_as_stated():
    random = np.random.default_rng(0)
    traits = [draw_traits(CASES["rising and falling, correlated"][0], random) for _ in range(4000)]
    np.testing.assert_allclose(np.corrcoef([[*t.initial, *t.rate] for t in traits], rowvar=False), UNITS, atol=0.05)


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        ("both", "reading repair reading"),
        ("before", "reading repair"),
        ("after", "repair reading"),
        ("neither", "repair"),
    ],
)
def test_leroys_observation_schemes(scheme, expected):
    repaired = model(repair={"effect": "ard1", "efficiency": 0.5})
    events = simulated(repaired, replace(SHORT, repair_every=6, scheme=scheme), 1, 0)
    assert " ".join(event["type"] for event in events if event["time"] == 6) == expected
    assert [event["time"] for event in events if 6 < event["time"] < 12] == [8, 10]


def test_faults_spoil_the_same_underlying_stream():
    def readings(**faults):
        events = simulated(model(), Scenario(every=1, until=50, faults=Faults(**faults)), 1, 0)
        return [(event["time"], event["values"]["wear"]) for event in events if event["type"] == "reading"]

    clean = readings()
    assert sorted(readings(late=0.3)) == clean != readings(late=0.3)
    assert list(dict.fromkeys(readings(duplicates=0.3))) == clean != readings(duplicates=0.3)
    assert {value for _, value in set(readings(gaps=0.3)) - set(clean)} == {None}
    assert min(value - dict(clean)[time] for time, value in set(readings(spikes=0.3)) - set(clean)) >= 25


def test_a_unit_does_not_depend_on_the_size_of_its_fleet():
    few = simulated(model(), SHORT, 2, 5)
    assert simulated(model(), SHORT, 4, 5)[: len(few)] == few != simulated(model(), SHORT, 2, 6)


def test_no_machine_is_kept_once_it_is_written():
    tracemalloc.start()
    held = []
    for _, events in plant.simulate(model(), SHORT, 1500, 0):
        deque(events, 0)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[500] < 100 * 1000  # the list above accounts for 40 bytes a unit


def test_simulators_share_no_mathematics_with_monitor():
    lines = [line for path in (ROOT / "simulators").glob("*.py") for line in path.read_text().splitlines()]
    imported = {line.split()[1] for line in lines if line.startswith(("from monitor", "import monitor"))}
    formats = {
        "support.errors",
        "events",
        "model",
        "model.assets",
        "model.hazard",
        "model.parts",
        "model.schema",
        "model.values",
        "planning.windows",
    }
    assert imported == {f"monitor.{name}" for name in formats}


@pytest.mark.parametrize("has_sensors", [False, True])
def test_a_unit_fails_in_one_mode_and_its_readings_show_which(has_sensors):
    wear = {"threshold": 1, "initial": 0, "rate": normal(0.01, 0.002), "diffusion": 0.003, "noise": 0.02}
    signals = {"a": wear, "b": wear}
    for name, weights in {"a": (1, 0.3), "b": (-0.2, 2)}.items() if has_sensors else ():
        sensors = {s: {"baseline": 5, "weight": w, "share": 0.5} for s, w in zip("xy", weights, strict=True)}
        signals[name] = wear | {"sensors": sensors}
    laws = {"a": (0.7, -0.6), "b": (0.3, 0.6)}
    modes = {n: {"share": s, "offset": normal(0, 0.02), "slope": normal(m, 0.1)} for n, (s, m) in laws.items()}
    fitted, units = model(signals=signals, modes={"noise": 0.03, "signals": modes}), 150
    held, named, in_first = 0, 0, 0
    for machine, events in plant.simulate(fitted, Scenario(every=2, until=2000), units, 0):
        prediction = fleet_after(fitted, *(one for one in list(events) if one["time"] <= 50)).predict(machine.name)
        low, _, high = (prediction.time + quantile.life for quantile in prediction.remaining_life.quantiles)
        held += low <= machine.failure_time <= high
        named += prediction.signals[machine.failed_signal].fails_first > 0.5
        in_first += machine.failed_signal == "a"
    assert in_first / units == pytest.approx(0.7, abs=3 * np.sqrt(0.21 / units))
    assert held / units == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / units))
    assert named == units  # the two lines are by then ten sds apart


def test_a_simulated_unit_has_the_attributes_of_its_register(tmp_path):
    covariates = {"make": {"source": "attribute", "values": {"A": 0, "B": 1}}, "size": {"source": "attribute"}}
    covariates = {name: keys | {"reference": 0} for name, keys in covariates.items()}
    wear = {"rate": 1, "diffusion": 0.01, "rate_effects": {"make": np.log(2), "size": np.log(4)}}
    model(wear, covariates=covariates).save(tmp_path / "m.toml")
    (tmp_path / "assets.csv").write_text("unit,make,size\na,A,0\nb,B,0\nc,A,1\n")
    events = json_lines(monitor("simulate", "--model", tmp_path / "m.toml", "--assets", tmp_path / "assets.csv").stdout)
    lives = {item["unit"]: item["time"] for item in events if item["type"] == "failure"}
    assert lives == pytest.approx({"a": 100, "b": 50, "c": 25}, rel=0.02)
