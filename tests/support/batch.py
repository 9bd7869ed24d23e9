"""The posterior from all of a unit's events at once, by dense Gaussian conditioning.

Every quantity is a row of loadings on independent standard normals, after a leading constant. Nothing is
recursive, and nothing comes from monitor's kernels.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from simulators import scales
from simulators.process import _correlation
from simulators.traits import square_root

KEYS = ("initial", "rate", "rate_per_severity", "jump_per_severity")


@dataclass
class Posterior:
    means: np.ndarray  # [level or rate or diffusion, signal]
    sds: np.ndarray
    log_likelihood: float
    transitions: np.ndarray
    holding_times: np.ndarray


def posterior(model, events):
    """For one life, whose times are numbers."""
    life = _Life(model, events)
    spread = max(signal.diffusion.sd / signal.diffusion.mean for signal in model.signals.values())
    if spread:
        edges = np.geomspace(np.hypot(1, spread) / 64, 1 + 7 * spread, 151)  # the prior's documented lower end
        factors = np.sqrt(edges[1:] * edges[:-1])
        results, log_prior = map(life.condition, factors), np.log(factors) - 0.5 * ((factors - 1) / spread) ** 2
    elif any(map(scales.log_sd, model.signals.values())):
        deviates = np.linspace(-4.7, 4.7, 80)
        results, log_prior = (_Life(model, events, z).condition(1) for z in deviates), -0.5 * deviates**2
    else:
        results, log_prior = [life.condition(1)], np.zeros(1)
    log_prior -= special.logsumexp(log_prior)
    means, variances, log_densities = map(np.array, zip(*results, strict=True))
    total = special.logsumexp(log_prior + log_densities)
    weights = np.exp(log_prior + log_densities - total)
    mean = np.tensordot(weights, means, 1)
    variance = np.tensordot(weights, variances + (means - mean) ** 2, 1)
    return Posterior(mean, np.sqrt(variance.clip(0)), total, life.transitions, life.holding_times)


class _Life:
    def __init__(self, model, events, deviate=0.0):
        self.wear = lambda clocks: scales.wear(model, clocks, deviate)
        self.model, self.signals = model, list(model.signals.values())
        self.count = count = len(self.signals)
        self.width, self.used = 1 + count * (4 + 4 * len(events)), 1
        self.brownian = np.zeros(self.width, bool)
        self.diffusion = np.array([signal.diffusion.mean for signal in self.signals])
        joint = np.eye(4 * count)
        joint[: 2 * count, : 2 * count] = model.correlation.units or np.eye(2 * count)
        priors = [getattr(signal, key) for key in KEYS for signal in self.signals]
        traits = self.fresh(joint * np.outer(*[[prior.sd for prior in priors]] * 2))
        traits[:, 0] = [prior.mean for prior in priors]
        traits[:count, 0] += [s.time_scale.initial_coupling * scales.log_sd(s) * deviate for s in self.signals]
        self.level, self.rate, self.per_severity, self.jump = traits.reshape(4, count, -1)
        self.anchor, self.clocks, self.anchor_clocks = self.level, np.zeros(count), np.zeros(count)
        self.acceleration = np.ones(count)
        self.state, self.first_state, self.covariates = None, None, {}
        self.transitions, self.holding_times = np.zeros((len(model.states),) * 2), np.zeros(len(model.states))
        self.rows, self.values, self.log_slopes = [], [], []
        time = events[0]["time"]
        for event in events:
            self.advance(event["time"] - time)
            getattr(self, event["type"])(event)
            time = event["time"]
        # A noise-free reading of a level that earlier readings have fixed tells nothing.
        self.informative = _independent(np.array(self.rows).reshape(-1, self.width)[:, 1:])

    def fresh(self, covariance, brownian=False):
        rows = np.zeros((len(covariance), self.width))
        rows[:, self.used : self.used + len(rows)] = square_root(covariance)
        self.brownian[self.used : self.used + len(rows)] = brownian
        self.used += len(rows)
        return rows

    def diffuse(self, shared_wear):
        return self.fresh(_correlation(self.model) * np.outer(self.diffusion, self.diffusion) * shared_wear, True)

    def severity(self, state):
        severities = [entry.severity for entry in self.model.states.values()] or [0]
        return np.mean(severities) if state is None else severities[state]

    def drift(self):
        rates = self.rate + self.per_severity * self.severity(self.state)
        return rates * self.rate_factors()[:, None]

    def rate_factors(self):
        return scales.factors(self.model, "rate_effects", self.covariates) * self.acceleration

    def seen(self):
        return self.level + self.jump * (self.severity(self.state) - self.severity(self.first_state))

    def advance(self, elapsed):
        speeds = scales.factors(self.model, "time_effects", self.covariates)
        clocks = self.clocks + np.outer(np.linspace(0, 1, 400) ** 2 * elapsed, speeds)
        steps = np.diff(self.wear(clocks), axis=0)
        self.level = self.level + self.drift() * steps.sum(0)[:, None] + self.diffuse(steps.T**0.5 @ steps**0.5)
        for j, (signal, wear) in enumerate(zip(self.signals, steps.sum(0), strict=True)):
            if signal.wander:
                walk, area = signal.wander * self.fresh(np.array([[wear, wear**2 / 2], [wear**2 / 2, wear**3 / 3]]))
                self.level[j] += area * self.rate_factors()[j]
                self.rate[j] += walk
        self.clocks = clocks[-1]
        if self.state is not None:
            self.holding_times[self.state] += elapsed

    def install(self, event):
        assert not self.rows

    def environment(self, event):
        if "state" in event and (state := list(self.model.states).index(event["state"])) != self.state:
            if self.state is None:
                self.first_state = state
            else:
                self.transitions[self.state, state] += 1
            self.state = state
            self.covariates |= self.model.states[event["state"]].covariates
        self.covariates |= event.get("covariates", {})

    def reading(self, event):
        rows = self.seen() + self.fresh(np.diag([signal.noise**2 for signal in self.signals]))
        for row, (name, signal) in zip(rows, self.model.signals.items(), strict=True):
            if (value := event["values"].get(name)) is not None:
                self.rows.append(row)
                self.values.append(scales.to_level(signal, value))
                transform = signal.transform
                self.log_slopes.append((transform.power - 1) * np.log(value - transform.offset) if transform else 0)

    def repair(self, event):
        repair = self.model.repair
        kept, noise = 1 - self.by_signal(event.get("efficiency", repair.efficiency)), 0
        if repair.effect.startswith("ara"):
            virtual = self.anchor_clocks + kept * (self.clocks - self.anchor_clocks)
            start, middle, end = self.wear(np.array([self.anchor_clocks, virtual, self.clocks]))
            kept, self.clocks = (middle - start) / (end - start + 1e-300), virtual
            noise = self.diffuse(np.outer(*[np.sqrt(kept * (1 - kept) * (end - start))] * 2))
        miss = self.fresh(np.diag(self.by_signal(repair.noise) ** 2))
        self.level = self.anchor + kept[:, None] * (self.level - self.anchor) + noise + miss
        self.acceleration = self.acceleration * self.by_signal(repair.acceleration)
        if repair.effect.endswith("1"):
            self.anchor, self.anchor_clocks = self.level, self.clocks

    def by_signal(self, setting):
        return np.array([setting[name] if isinstance(setting, dict) else setting for name in self.model.signals])

    def condition(self, factor):
        """Means, variances and the readings' log density, at one value of the diffusion's factor."""
        speeds = scales.factors(self.model, "time_effects", self.covariates)
        earlier, later = self.wear(np.array([self.clocks, self.clocks + 1e-7 * speeds]))
        scale = np.where(self.brownian, factor, 1.0)
        wanted = np.vstack([self.seen(), self.drift() * ((later - earlier) / 1e-7)[:, None]]) * scale
        rows = np.array(self.rows).reshape(-1, self.width) * scale
        kept = self.informative
        rows, errors = rows[kept], (np.array(self.values) - rows[:, 0])[kept]
        basis, triangle = np.linalg.qr(rows[:, 1:].T)
        whitened = linalg.solve_triangular(triangle.T, errors, lower=True) if len(rows) else errors
        explained = wanted[:, 1:] @ basis
        means = wanted[:, 0] + explained @ whitened
        variances = ((wanted[:, 1:] - explained @ basis.T) ** 2).sum(1)
        log_density = -0.5 * whitened @ whitened - np.log(abs(triangle.diagonal()) * np.sqrt(2 * np.pi)).sum()
        return (
            np.append(means, factor * self.diffusion).reshape(3, -1),
            np.append(variances, np.zeros(self.count)).reshape(3, -1),
            log_density + np.array(self.log_slopes)[kept].sum(),
        )


def _independent(rows):
    kept, basis = [], np.zeros((0, rows.shape[1]))
    for row in rows:
        rest = row - row @ basis.T @ basis
        kept.append(np.linalg.norm(rest) > 1e-6)
        basis = np.vstack([basis, rest / np.linalg.norm(rest)]) if kept[-1] else basis
    return np.array(kept, bool)


def assert_matches(prediction, model, events, tolerance):
    """Means and sds agree to `tolerance` of an sd, and the transition rates' posteriors exactly."""
    expected = posterior(model, events)
    for j, signal in enumerate(prediction.signals.values()):
        for part, estimate in enumerate((signal.level, signal.rate, signal.diffusion)):
            mean, sd = expected.means[part, j], expected.sds[part, j]
            if part == 1 and prediction.age == 0:
                continue  # a power of age has no numerical slope there
            np.testing.assert_allclose([estimate.mean, estimate.sd], [mean, sd], 1e-5, tolerance * sd + 1e-6)
    states = list(model.states)
    for rate in prediction.environment.rates:
        i, k = states.index(rate.source), states.index(rate.to)
        prior = model.environment.transitions
        shape, scale = (np.broadcast_to(value, (len(states),) * 2)[i, k] for value in (prior.shape, prior.scale))
        np.testing.assert_allclose(rate.shape, shape + expected.transitions[i, k])
        np.testing.assert_allclose(rate.scale, 1 / (1 / scale + expected.holding_times[i]))
