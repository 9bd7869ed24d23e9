"""This module computes the features of one channel of acceleration. docs/how-to/waveforms.md defines them."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from monitor.support.compiled import Floats

STANDARD_GRAVITY = 9.80665
VELOCITY_BAND = (10.0, 1000.0)
"""The band is in Hz, as ISO 20816 gives it."""
SLOW_RPM = 600.0
"""A machine is slow if it turns at under this many r/min."""
SLOW_BAND_START = 2.0
"""The velocity band of a slow machine starts at this lower frequency, in Hz."""
PERIODS_FOR_VELOCITY = 4
"""With fewer periods of the lowest frequency, a line near that frequency is smeared, and may be off by a third."""
_LEAST_SAMPLES = 64
_LONGEST_SEGMENT = 2.0
"""Welch's method averages segments of this many seconds, which resolve the low end of the velocity band."""
_SLIP = 0.02
"""Balls slip and shafts drift, so a line is sought within this share of its nominal frequency."""
_LEAST_PERIODS = 2
"""With fewer periods in a waveform, a line cannot be told from the envelope's mean."""
_LEAST_CLIPPED_SAMPLES = 4
_CLIPPED_EXCESS = 3
"""The extreme value of an unclipped sine is at most 2.4 times as frequent as the next value, however it is rounded."""


class Bearing(NamedTuple):
    """This tuple is a bearing's geometry. Both diameters are in the same unit, and the contact angle is in degrees."""

    balls: int
    ball_diameter: float
    pitch_diameter: float
    contact_angle: float = 0.0

    def defect_frequencies(self, rpm: float) -> dict[str, float]:
        """Return the frequencies in Hz of ball pass on each race, ball spin and the cage, with the outer race still.

        >>> {name: round(hz, 1) for name, hz in Bearing(9, 7.94, 39.04).defect_frequencies(1797).items()}
        {'bpfo': 107.4, 'bpfi': 162.2, 'bsf': 70.6, 'ftf': 11.9}
        """
        shaft = rpm / 60
        ratio = self.ball_diameter / self.pitch_diameter * math.cos(math.radians(self.contact_angle))
        return {
            "bpfo": shaft * self.balls / 2 * (1 - ratio),
            "bpfi": shaft * self.balls / 2 * (1 + ratio),
            "bsf": shaft * self.pitch_diameter / (2 * self.ball_diameter) * (1 - ratio**2),
            "ftf": shaft / 2 * (1 - ratio),
        }


def why_unusable(samples: Floats, sample_rate: float) -> str | None:
    """Return why a channel would give misleading features, or None if it would not."""
    needed = max(math.ceil(sample_rate / VELOCITY_BAND[0]), _LEAST_SAMPLES)
    if not len(samples):
        return "it is empty"
    if len(samples) < needed:
        return f"it is too short: {len(samples):,} samples, where {needed:,} are needed"
    if missing := int((~(abs(samples) < 1e30)).sum()):
        return f"{missing:,} of its samples are missing or not finite"
    if samples.min() == samples.max():
        return f"it is empty: every sample is {samples[0]:g}"
    for sign in (1, -1):
        if count := _clipped_at_top(sign * samples):
            return f"it is clipped: {count:,} samples are at {sign * (sign * samples).max():g}"
    return None


def overall_features(
    samples: Floats, sample_rate: float, metres_per_second_squared: float, lowest: float = VELOCITY_BAND[0]
) -> dict[str, float]:
    """Return the features of the samples about their mean, which is the sensor's bias.

    `metres_per_second_squared` is the size of the samples' unit, and `lowest` is the start of the velocity band.
    """
    centred = samples - samples.mean()
    squares = centred * centred
    rms = math.sqrt(squares.mean())
    peak = float(abs(centred).max())
    return {
        "rms": rms,
        "peak": peak,
        "crest": peak / rms,
        "kurtosis": float(np.square(squares / rms**2).mean()),
        "velocity_rms": 1000 * metres_per_second_squared * _velocity_rms(centred, sample_rate, lowest),
    }


def default_envelope_band(sample_rate: float) -> tuple[float, float]:
    """Return the whole band above the shaft's harmonics. Impacts ring at resonances somewhere in it."""
    return min(VELOCITY_BAND[1], sample_rate / 8), sample_rate / 2


def envelope_lines(
    samples: Floats, sample_rate: float, frequencies: dict[str, float], band: tuple[float, float]
) -> dict[str, float]:
    """Return the amplitude of the envelope at each defect frequency that the waveform resolves."""
    # The envelope is |analytic signal| of the band: its positive frequencies doubled, and no negative ones.
    count = fft.next_fast_len(len(samples))
    hertz = fft.rfftfreq(count, 1 / sample_rate)
    in_band = (band[0] <= hertz) & (hertz <= band[1])
    envelope = abs(fft.ifft(2 * fft.rfft(samples - samples.mean(), count) * in_band, count))[: len(samples)]
    window = _hann(len(samples))
    padded = fft.next_fast_len(2 * len(samples), real=True)
    spectrum = abs(fft.rfft((envelope - np.average(envelope, weights=window)) * window, padded)) * 2 / window.sum()
    lines = {}
    for name, frequency in frequencies.items():
        # A damaged ball strikes both races in each turn, so its line may be at twice the spin frequency.
        places = [frequency, 2 * frequency] if name == "bsf" else [frequency]
        if frequency * len(samples) >= _LEAST_PERIODS * sample_rate and places[-1] < sample_rate / 4:
            lines[name] = max(_peak_near(spectrum, place * padded / sample_rate) for place in places)
    return lines


@lru_cache(maxsize=4)
def _hann(length: int) -> Floats:
    return signal.windows.hann(length, sym=False)


def power_density(samples: Floats, sample_rate: float) -> tuple[Floats, Floats]:
    """Return some frequencies, and the one-sided density at each by Welch's method.

    SciPy's `welch` gives the same result, but it holds the GIL for longer to make its window than a file takes to read.
    """
    length = min(len(samples), round(_LONGEST_SEGMENT * sample_rate))
    window = _hann(length)
    segments = sliding_window_view(samples, length)[:: length - length // 2]
    spectra = fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * window)
    density = np.square(abs(spectra)).mean(axis=0) / (sample_rate * np.square(window).sum())
    density[1 : (length + 1) // 2] *= 2
    return fft.rfftfreq(length, 1 / sample_rate), density


def _velocity_rms(acceleration: Floats, sample_rate: float, lowest: float) -> float:
    """Return v, where v² = ∫ S(f) / (2πf)² df over the band, and S is the acceleration's power spectral density."""
    hertz, density = power_density(acceleration, sample_rate)
    in_band = (lowest <= hertz) & (hertz <= VELOCITY_BAND[1])
    return math.sqrt((density[in_band] / (2 * np.pi * hertz[in_band]) ** 2).sum() * hertz[1])


def is_mostly_slow(acceleration: Floats, sample_rate: float) -> bool:
    """Return whether the velocity's strongest line lies under the usual band, and stands well out of the noise."""
    hertz, density = power_density(acceleration, sample_rate)
    top = np.argmax((hertz >= SLOW_BAND_START) * density / np.maximum(hertz, SLOW_BAND_START) ** 2)
    return bool(hertz[top] < VELOCITY_BAND[0] and density[top] > 100 * np.median(density))


def _peak_near(spectrum: Floats, position: float) -> float:
    """Return the highest value within the slip of a position.

    A parabola through the logarithms finds a top that lies between bins.
    """
    first = math.floor(position * (1 - _SLIP))
    last = math.ceil(position * (1 + _SLIP))
    top = first + int(spectrum[first : last + 1].argmax())
    left, middle, right = np.log(spectrum[top - 1 : top + 2] + 1e-300)
    if middle < max(left, right) or left + right == 2 * middle:
        return float(spectrum[top])
    return math.exp(middle - (right - left) ** 2 / (8 * (left - 2 * middle + right)))


def _clipped_at_top(samples: Floats) -> int:
    """Count the samples at the highest value if they far outnumber those at each of the next few, or else return 0."""
    if (samples == samples.max()).sum() < _LEAST_CLIPPED_SAMPLES:
        return 0
    _, counts = np.unique(np.round((samples - samples.max()) / np.ptp(samples), 6), return_counts=True)
    return int(counts[-1]) if counts[-1] > _CLIPPED_EXCESS * counts[1:-1][-10:].max(initial=0) else 0
