"""Parameters from the prior and a whole table from the model, in plain NumPy, put into a chain."""

import numpy as np
from scipy.special import expit

from jointmi.factored.assembly import assemble
from jointmi.formulas.program import run
from tests.fcs.helpers import Chain

SD = 0.7  # of every coefficient's prior, which keeps counts in range
CUT_SD = 1.5


class World:
    """A chain whose data can be replaced, with its centres and scales kept."""

    def __init__(self, data, model, monkeypatch, design=None):
        def kept(*arguments):
            self.assembly = assemble(*arguments)
            return self.assembly

        monkeypatch.setattr("jointmi.factored.models.assemble", kept)
        self.chain = Chain(data, model, design)
        self.layout, self.state = self.chain.sampler._layout, self.chain.state
        self.raw, self.precision, self.extras = self.layout.split(self.state.numbers)
        self._gaps, self._estimate = self.layout.views(self.state)[2], self.state.estimate.copy()
        self._rows = [self.layout.rows_of(j)[0] for j in range(len(self.state.targets))]

    def parts(self, f):
        shape = self.layout.shapes[f]
        extras = self.extras[slice(*shape["extras"])]
        return self.assembly.factors[f], shape, slice(*shape["channels"]), extras

    def eta(self, f):
        """Return a factor's linear predictors, from its coefficients and not from `raw`."""
        factor, _, own, _ = self.parts(f)
        x, size = self.state.x, factor.basis.size
        design = factor.basis.matrix @ x[[term.slot for term in factor.basis.terms]]
        eta = self.state.drawn[own, :size] @ design[:-1] + design[-1]
        for j, one in enumerate(factor.random):
            eta += self.state.effects[own, j][:, self.layout.groups] * x[one.term.slot]
        return eta

    def renew(self, rng, spoiled=None):
        """Draw until the data are moderate and the gaps within their bounds.

        The `spoiled` factor's responses follow twice its linear predictor.
        """
        while not self._attempt(rng, spoiled):
            pass
        self.state.estimate[:] = self._estimate

    def _attempt(self, rng, spoiled):
        state, by_factor = self.state, {t["factor"]: j for j, t in enumerate(self.state.targets)}
        for f in [*range(1, len(self.assembly.factors)), 0]:
            factor, shape, _, extras = self.parts(f)
            self._draw_parameters(rng, f)
            eta = self.eta(f) * (2 if f == spoiled else 1)
            y, j = respond(rng, factor, shape, extras, eta), by_factor.get(f)
            gaps = [] if j is None else self._rows[j]
            if j is not None and state.targets[j]["whole"]:
                y = y[np.unique(self.layout.groups, return_index=True)[1]][self.layout.groups]
            if np.abs(np.delete(y, gaps)).max() > (200 if f == 0 else 15):
                return False
            state.x[factor.response.slot] = y
            if j is not None:
                target = state.targets[j]
                low, high = self.layout.bounds_of(j)
                if y[gaps].min() < low.min() or y[gaps].max() > high.max():
                    return False
                steps = self._gaps.steps[slice(*target["steps"])]
                run(steps, self._gaps.constants, state.x, np.arange(y.size), 0)
        return True

    def _draw_parameters(self, rng, f):
        factor, shape, own, extras = self.parts(f)
        state, size, free, q = self.state, factor.basis.size, shape["free"], len(factor.random)
        for k in range(own.start, own.stop):
            state.prior[k, :size], state.drawn[k, :size] = SD**-2, rng.normal(0, SD, size)
            raw = np.r_[state.drawn[k, :size], 1] @ factor.basis.matrix
            self.raw[k, : raw.size] = raw
            if q:  # Huang and Wand (2013)
                scales = 3 * rng.chisquare(1, q)
                root = rng.standard_normal((q + 2, q)) / np.sqrt(scales)
                self.precision[k, :q, :q], self.precision[k, -1, :q] = root.T @ root, scales
                noise = rng.standard_normal((q, state.effects.shape[2]))
                state.effects[k, :q] = np.linalg.cholesky(np.linalg.inv(root.T @ root)) @ noise
        if factor.family.normal:
            extras[0] = rng.standard_t(3) ** -2
        if factor.name == "yeojohnson":
            extras[1] = rng.uniform(*extras[2:4])
        if factor.name == "negbin":
            extras[1] = np.exp(rng.normal(1, 2.5))
        if free:
            prior = state.prior[own.start, size : size + free]
            prior[prior < 1e6] = CUT_SD**-2
            extras[2 : 2 + free] = state.drawn[own.start, size : size + free] = cuts(rng, prior)
            bins, counts, edges = np.split(extras[free + 3 :], 3)
            counts[:], shares = 1, rng.exponential(size=bins.size)
            for b in np.unique(bins):
                edges[bins == b] = b + np.cumsum(shares[bins == b]) / shares[bins == b].sum()

    def features(self):
        """Return functions of the parameters, of the gaps, and of those with the data."""
        state, found = self.state, []
        for f in range(len(self.assembly.factors)):
            factor, shape, own, extras = self.parts(f)
            eta, y, q = self.eta(f), state.x[factor.response.slot], len(factor.random)
            found += [state.drawn[own, : factor.basis.size + shape["free"]]]
            found += [
                np.mean(np.tanh(eta) * np.tanh(y - np.median(y)), axis=1),
                np.tanh(eta).var(1),
            ]
            if factor.name == "multinomial":
                levels = np.delete(np.arange(shape["levels"]), shape["reference"])
                found += [np.mean(np.tanh(eta) * (y == levels[:, None]), axis=1)]
            if factor.family.normal:
                found += [np.log(extras[0]), np.log(np.mean((y - eta) ** 2) * extras[0])]
            if factor.name in ("yeojohnson", "negbin"):
                found += [np.log(extras[1])]
            if shape["free"] and extras.size > shape["free"] + 3:
                found += [np.split(extras[shape["free"] + 3 :], 3)[2] % 1]
            for k in range(own.start, own.stop if q else 0):
                inverse = self.precision[k, :q, :q]
                white = np.linalg.cholesky(inverse).T @ state.effects[k, :q]
                sds = np.sqrt(np.diag(inverse))
                found += [np.log(sds), inverse / np.outer(sds, sds), white, white @ white.T / 6]
        outcome = np.tanh(state.x[self.assembly.factors[0].response.slot] - 0.5)
        for target, rows in zip(state.targets, self._rows, strict=True):
            values, eta = state.x[target["source"], rows], self.eta(target["factor"])[0, rows]
            others = [1, values, outcome[rows], np.tanh(eta), np.tanh(self.eta(0)[0, rows])]
            found += [np.mean(values * other) for other in others]
        bounded = np.arctan(np.concatenate([np.ravel(part) for part in found]))
        return np.r_[bounded, bounded**2]


def cuts(rng, precision):
    while True:
        values = rng.standard_normal(precision.size) / np.sqrt(precision)
        if (np.diff(values) > rng.exponential(size=values.size - 1)).all():
            return values


def respond(rng, factor, shape, extras, eta):
    n, name = eta.shape[1], factor.name
    if factor.family.normal:
        z = eta[0] + rng.standard_normal(n) / np.sqrt(extras[0])
        power = np.where(z > 0, extras[1], 2 - extras[1]) if name == "yeojohnson" else 1
        with np.errstate(over="ignore"):
            return np.sign(z) * ((1 + power * abs(z)) ** (1 / power) - 1)
    if name == "logistic":
        return 1.0 * (rng.random(n) < expit(eta[0]))
    if name == "multinomial":
        utility = np.insert(eta, shape["reference"], 0, axis=0)
        return 1.0 * (utility + rng.gumbel(size=utility.shape)).argmax(axis=0)
    if name == "ordinal":
        level = np.searchsorted(extras[2 : 2 + shape["free"]], eta[0] + rng.logistic(size=n))
        edges = np.split(extras[shape["free"] + 3 :], 3)[2]
        return 1.0 * (np.searchsorted(edges, level + rng.random(n)) if edges.size else level)
    frailty = rng.gamma(extras[1], 1 / extras[1], n) if name == "negbin" else 1
    return 1.0 * rng.poisson(np.minimum(np.exp(np.minimum(eta[0], 99)) * frailty, 1e15))
