import csv
import io

import numpy as np
import pytest
from scipy import signal
from scipy.io import savemat, wavfile

from monitor.recordings.waveforms import features
from monitor.recordings.waveforms.extraction import Request, extract
from monitor.recordings.waveforms.features import power_density
from monitor.recordings.waveforms.table import feature_rows
from tests.support.commands import monitor

RATE, BEARING = 12_000, ("--rpm", 1797, "--bearing", "9,7.94,39.04")
TIMES = np.arange(RATE) / RATE
DEFECTS = {"bpfo": 107.364, "bpfi": 162.186, "bsf": 70.584, "ftf": 11.929}
"""The maker's multiples of the shaft's speed for this bearing, at 1,797 rpm."""


def sine(hertz, amplitude=1.0):
    return amplitude * np.sin(2 * np.pi * hertz * TIMES + 0.3)


def table(*arguments):
    result = monitor("features", *arguments)
    return list(csv.DictReader(io.StringIO(result.stdout))), result.stderr


def test_the_damaged_race_is_named_in_both_real_files(shared):
    rows, _ = table(shared / "data/waveforms", "--sample-rate", RATE, *BEARING)
    highest = {row["unit"]: max(DEFECTS, key=lambda name: float(row[f"drive_end_{name}"])) for row in rows}
    assert highest == {"inner_race": "bpfi", "outer_race": "bpfo"}


@pytest.mark.parametrize("hertz", [14.3, 29.95, 160, 977.7])
def test_a_sine_has_its_known_features_whatever_lies_outside_the_velocity_band(hertz):
    found = features.overall_features(sine(hertz, 2) + 5, RATE, 9.80665)
    velocity = 1000 * 2 * 9.80665 / (2 * np.pi * hertz) / 2**0.5
    expected = {"rms": 2**0.5, "peak": 2, "crest": 2**0.5, "kurtosis": 1.5, "velocity_rms": velocity}
    assert found == pytest.approx(expected, rel=0.02)
    mixed = features.overall_features(sine(hertz, 2) + sine(3.3) + sine(2500, 9), RATE, 9.80665)
    assert mixed["velocity_rms"] == pytest.approx(velocity, rel=0.02)


@pytest.mark.parametrize("defect", DEFECTS)
@pytest.mark.parametrize(("carrier", "slip"), [(3000, 1), (1711, 0.99), (5200, 1.013)])
def test_a_modulation_gives_its_known_line(defect, carrier, slip):
    samples = (1 + sine(slip * DEFECTS[defect], 0.4)) * sine(carrier, 0.5) + sine(29.95, 3)
    frequencies = features.Bearing(9, 7.94, 39.04).defect_frequencies(1797)
    lines = features.envelope_lines(samples, RATE, frequencies, features.default_envelope_band(RATE))
    assert lines.pop(defect) == pytest.approx(0.2, rel=0.02)
    assert max(lines.values()) < 0.004


def test_every_kind_of_file_gives_the_same_features(tmp_path):
    a, b = sine(50, 0.5), sine(120, 0.25)
    rows = [f"{time:.7f},{one:.6f},{other:.6f}" for time, one, other in zip(TIMES, a, b, strict=True)]
    texts = {
        "plain.csv": "\n".join(["time,a,b", *rows]).encode(),
        "typeset.csv": "\n".join(["time,a,b", *rows]).replace("-", "\u2212").encode(),
        "sheet.csv": "\n".join(["Rig 7,,", ",,", "time,a,b", "s,g,g", rows[0], "  ", *rows[1:], ",,", ",,"]).encode(),
        "german.csv": "\r\n".join(
            ["Gerät 7", "Zeit [s];a;b", *(row.replace(",", ";").replace(".", ",") for row in rows)]
        ).encode("cp1252"),
        "wide.txt": "\n".join(f"  {one:9.6f}   {other:9.6f}" for one, other in zip(a, b, strict=True)).encode("utf-16"),
    }
    for name, content in texts.items():
        (tmp_path / name).write_bytes(content)
    np.save(tmp_path / "rows.npy", [a, b])
    savemat(tmp_path / "matlab.mat", {"a": a[:, None], "b": b, "fs": RATE})
    wavfile.write(tmp_path / "sound.wav", RATE, (np.column_stack([a, b]) * 2**15).round().astype("int16"))
    found = feature_rows(sorted(tmp_path.iterdir()), None, Request(RATE))
    assert [(row["a_rms"], row["b_peak"]) for row in found] == [pytest.approx((0.5 / 2**0.5, 0.25), rel=1e-3)] * 8


def test_bad_waveforms_are_named_and_left_out(tmp_path):
    noise = np.random.default_rng(0).normal(size=RATE)
    bad = {
        "clipped: ": noise.clip(-9, 2.5),
        "clipped:": sine(100).clip(-0.9, 0.9),
        "too short": noise[:300],
        "is empty": noise[:0],
        "every sample is 0": 0 * noise,
        "missing": np.append(noise, np.nan),
    }
    good = [noise.round(2), sine(30).round(3), np.sin(np.pi / 2 * np.arange(RATE)), np.sin(2 * np.pi * 100 * TIMES)]
    for number, samples in enumerate([*bad.values(), *good]):
        np.save(tmp_path / f"p_{number}.npy", samples)
    (tmp_path / "p_20.csv").write_text("a\n0.5\nover\n0.1\n0.2\n")
    wavfile.write(tmp_path / "p_21.wav", 8000, noise)
    rows, log = table(tmp_path, "--sample-rate", RATE)
    assert [row["time"] for row in rows] == ["6", "7", "8", "9"]
    for words, line in zip(
        [*bad, "'over' among", "8000 Hz"],
        sorted(log.splitlines()[1:9], key=lambda line: int(line.split("p_")[-1].split(".")[0])),
        strict=True,
    ):
        assert words in line


def test_unit_and_time_come_from_columns(tmp_path):
    rows = [
        f"{unit},2026-03-0{day},{day * value:.5f}" for unit in ("007", "p8") for day in (1, 2) for value in sine(50)
    ]
    (tmp_path / "long.csv").write_text("\n".join(["machine,taken,a", *rows]))
    found, _ = table(tmp_path / "long.csv", "--sample-rate", RATE, "--unit", "machine", "--time", "taken")
    assert [(row["unit"], row["time"][:10], round(float(row["a_peak"]))) for row in found] == [
        (unit, f"2026-03-0{day}", day) for unit in ("007", "p8") for day in (1, 2)
    ]


@pytest.mark.parametrize(
    ("hertz", "seconds", "rpm", "velocity", "remark"),
    [(5, 4, 300, 5, ""), (8, 4, None, 0, "give --rpm"), (16.5, 0.1, None, None, "is rough"), (25, 4, None, 5, "")],
)
def test_the_velocity_of_a_slow_machine_is_right_or_remarked_on(tmp_path, hertz, seconds, rpm, velocity, remark):
    times = np.arange(0, seconds, 1 / 4000)
    np.savetxt(
        tmp_path / "w.csv", 0.005 * 2**0.5 * 2 * np.pi * hertz / 9.80665 * np.sin(2 * np.pi * hertz * times + 0.1)
    )
    found = extract(tmp_path / "w.csv", {"unit": "u", "time": "0"}, Request(4000, rpm=rpm))
    assert [remark in own for own in found.remarks] == [True] * bool(remark)
    assert velocity is None or found.rows[0]["a_velocity_rms"] == pytest.approx(velocity, abs=0.1)


@pytest.mark.parametrize(("count", "rate"), [(1000, 1000), (999, 1000), (7000, 1000), (7000, 500.5)])
def test_the_power_density_is_that_of_scipy(count, rate):
    samples = np.random.default_rng(0).normal(3, 1, count)
    expected = signal.welch(samples, rate, nperseg=min(count, round(2 * rate)))
    np.testing.assert_allclose(power_density(samples, rate), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("label", "size"),
    [("g", 9.80665), ("m/sec^2", 1), ("in/s^2", 0.0254), ("m s-2", 1), ("in/sec", None), ("Volts", None), ("V", None)],
)
def test_a_unit_is_converted_or_refused_and_never_taken_for_g(tmp_path, label, size):
    np.savetxt(tmp_path / "w.csv", sine(50), header=f"a\n{label}", comments="")
    found = extract(tmp_path / "w.csv", {"unit": "u", "time": "0"}, Request(RATE))
    velocities = [pytest.approx(1000 * size / (2 * np.pi * 50) / 2**0.5, rel=0.01)] if size else []
    assert [row["a_velocity_rms"] for row in found.rows] == velocities


def test_a_file_that_states_its_rate_needs_no_flag_and_a_name_stays_text(shared, tmp_path):
    (tmp_path / "=P1_3.uff").write_bytes((shared / "field/uff-tdms-called-csv/input.uff").read_bytes())
    (row,), _ = table(tmp_path)
    assert (row["unit"], float(row["a_velocity_rms"])) == ("'=P1", pytest.approx(5.534, abs=0.001))
