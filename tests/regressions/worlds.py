"""Parameters from the prior and a whole table from the model, in plain NumPy, put into a chain."""

import numpy as np
from scipy import stats
from scipy.special import expit

from jointmi.formulas.program import run
from jointmi.numerics.shrinkage import AT_ZERO, FIXED, ZERO_PRECISION
from jointmi.regressions.build.assembly import assemble
from jointmi.regressions.sampler.hamiltonian import LOG_STEPS
from tests.regressions.helpers import Chain

SD = 0.7  # of every coefficient's prior, which keeps counts in range
CUT_SD = 1.5


class World:
    """A chain whose data can be replaced, with its centres and scales kept."""

    def __init__(self, data, model, monkeypatch, design=None, sd=SD, **options):
        def kept(*arguments):
            self.assembly, self.roles = assemble(*arguments), arguments[2]
            return self.assembly

        monkeypatch.setattr("jointmi.regressions.models.assemble", kept)
        self.chain, self.sd, self.prior = Chain(data, model, design, **options), sd, model.prior
        self.regressions, self.targets = self.chain.bound.regressions, self.chain.bound.targets
        self.x, self.groups = self.chain.state.data.x, self.chain.state.data.groups
        self._own = {visit.readers[0]: j for j, visit in enumerate(self.assembly.visits)}
        later = [
            f
            for f, one in enumerate(self.assembly.equations)
            if f and one.name != "spread" and not one.formula
        ]
        self._order = [
            *later[: len(self.roles.covariates)],
            0,
            *later[len(self.roles.covariates) :],
        ]
        for regression in (one for one in self.regressions if one.state.metric.size):
            # One metric has to serve every world, so the steps are many.
            self.chain.advance([-1])
            regression.state.tuning[LOG_STEPS] = np.log(12)
        self._modes = [regression.state.mode.copy() for regression in self.regressions]

    def design(self, f):
        """Return a regression's design, with the offset last."""
        (terms, whitening), x = self.assembly.equations[f].basis, self.x
        raw = x[[term.slot for term in terms]]
        mixed = whitening @ raw[: whitening.shape[1]]
        return np.vstack([mixed[:-1], raw[whitening.shape[1] :], mixed[-1]])

    def coefficients(self, f):
        regression = self.regressions[f]
        count = len(regression.state.raw)
        return regression.state.coefficients[: count * regression.width].reshape(count, -1)

    def eta(self, f):
        """Return a regression's linear predictors, from its coefficients and not from `raw`."""
        design, random = self.design(f), self.regressions[f].random
        eta = self.coefficients(f) @ design[:-1] + design[-1]
        for j, slot in enumerate(random):
            eta += self.regressions[f].state.effects[j :: random.size, self.groups] * self.x[slot]
        return eta

    def renew(self, rng, spoiled=None):
        """Draw until the data are moderate and the missing values within their bounds.

        The `spoiled` regression's responses follow twice its linear predictor.
        """
        while not self._attempt(rng, spoiled):
            pass
        for regression, mode in zip(self.regressions, self._modes, strict=True):
            regression.state.mode[:] = mode
        self.chain.sampler.follow(self.chain.state)

    def _attempt(self, rng, spoiled):
        for f in self._order:
            regression, j = self.regressions[f], self._own.get(f)
            self.draw_parameters(rng, f)
            eta = self.eta(f) * (2 if f == spoiled else 1)
            y = respond(rng, self.assembly.equations[f], regression, eta)
            for spread in regression.spread:
                self.draw_parameters(rng, spread)
                y = eta[0] + (y - eta[0]) * np.exp(
                    self.eta(spread)[0] * (1 if spread == spoiled else 0.5)
                )
            target = None if j is None else self.targets[j]
            missing = [] if target is None else target.members
            if target is not None and target.members.size >= target.starts.size:
                units = self.groups if target.whole else self.chain.encoded.subjects
                y = y[np.unique(units, return_index=True)[1]][units]
            if np.abs(np.delete(y, missing)).max() > (200 if f == 0 else 15):
                return False
            self.x[regression.response] = y
            if target is not None:
                low, high = target.bounds
                if y[missing].min() < low.min() or y[missing].max() > high.max():
                    return False
                run(target.steps, target.constants, self.x, np.arange(y.size), 0)
        return True

    def draw_parameters(self, rng, f):
        equation, regression = self.assembly.equations[f], self.regressions[f]
        state, whitening, free = regression.state, regression.whitening, regression.free
        extras, coefficients, mixed = state.extras, self.coefficients(f), len(whitening) - 1
        precision = np.full(coefficients.shape, self.sd**-2)
        for pool in set(regression.pools) - {FIXED, AT_ZERO}:
            members, unit = regression.pools == pool, 1 if equation.family.linear else 1.7
            unit = 1 if equation.name == "spread" else unit
            square = rng.exponential(unit**2 / (2 * members.sum()), (len(precision), 1))
            precision[:, members] = rng.chisquare(3, (len(precision), members.sum())) / (3 * square)
        if semiparametric := equation.name == "semiparametric":
            extras[1] = 1 / rng.random()
            precision[:, 1:][:, regression.pools[1:] == FIXED] /= extras[1] ** 2
        precision[:, regression.pools == AT_ZERO] = ZERO_PRECISION
        state.prior[: precision.size] = precision.ravel()
        coefficients[:] = rng.standard_normal(precision.shape) / np.sqrt(precision)
        whitened = coefficients[:, :mixed] @ whitening[:-1] + whitening[-1]
        state.raw[:] = np.hstack([whitened, coefficients[:, mixed:]])
        residual_sd, set_sd = (self.prior.residual_sd, self.prior.set_sd) if self.prior else (1, 1)
        if state.effects.size and semiparametric:
            sds = set_sd * np.abs(rng.standard_t(3, len(state.effects)))
            state.precision[:] = np.diag(sds**-2)
            state.effects[:] = sds[:, None] * rng.standard_normal(state.effects.shape)
        elif state.effects.size:  # Huang and Wand (2013)
            q = len(state.effects)
            state.scales[:] = 3 * set_sd**2 * rng.chisquare(1, q)
            root = rng.standard_normal((q + 2, q)) / np.sqrt(state.scales)
            state.precision[:], noise = root.T @ root, rng.standard_normal(state.effects.shape)
            state.effects[:] = np.linalg.cholesky(np.linalg.inv(state.precision)) @ noise
        if equation.family.linear:
            extras[0] = (residual_sd * rng.standard_t(3)) ** -2
        if equation.name == "yeojohnson":
            extras[1] = rng.uniform(*extras[2:4])
        if equation.name == "negbin":
            extras[1] = np.exp(rng.normal(1, 2.5))
        if free:
            prior = state.prior[-free:]
            prior[prior < 1e6] = CUT_SD**-2
            drawn = (
                rng.standard_normal(free) / np.sqrt(prior) if semiparametric else cuts(rng, prior)
            )
            extras[2 : 2 + free] = state.coefficients[-free:] = drawn
        if semiparametric:
            bins, counts, edges = parts_of(regression)[2:]
            counts[:], shares = 1, rng.exponential(size=bins.size)
            for b in np.unique(bins):
                edges[bins == b] = b + np.cumsum(shares[bins == b]) / shares[bins == b].sum()

    def features(self):
        """Return functions of the parameters, of the missing values, and of those with the data."""
        found = []
        for f, (equation, regression) in enumerate(
            zip(self.assembly.equations, self.regressions, strict=True)
        ):
            if f and equation.formula:  # it is fitted only for the trace
                continue
            state, eta, y = regression.state, self.eta(f), self.x[regression.response]
            if equation.name == "spread":
                y = np.abs(self.x[self.regressions[0].response] - self.eta(0)[0])
            extras, agreement = state.extras, np.tanh(y - np.median(y))
            found += [state.coefficients, np.mean(np.tanh(eta) * agreement, 1), np.tanh(eta).var(1)]
            if (shrunk := np.tile(regression.pools > FIXED, len(eta))).any():
                precision = state.prior[: shrunk.size][shrunk]
                found += [np.log(precision), self.coefficients(f).ravel()[shrunk] ** 2 * precision]
            if equation.name == "multinomial":
                levels = np.delete(np.arange(regression.levels), regression.reference)
                found += [np.mean(np.tanh(eta) * (y == levels[:, None]), axis=1)]
            if equation.name == "yeojohnson":
                y = stats.yeojohnson(y, extras[1])
            if equation.family.linear:
                found += [np.log(extras[0]), np.log(np.mean((y - eta) ** 2) * extras[0])]
            if equation.name in ("yeojohnson", "negbin", "semiparametric"):
                found += [np.log(extras[1])]
            if equation.name == "semiparametric":
                _, tilts, bins, _, edges = parts_of(regression)
                own = tilts[:, bins[y.astype(int)].astype(int)]
                found += [
                    (edges - bins)[:-1][np.diff(bins) == 0],
                    np.mean(np.tanh(eta) * own, axis=1),
                    np.diff(edges, prepend=0)[y.astype(int)].mean(),
                ]
            if state.effects.size:
                white = np.linalg.cholesky(state.precision).T @ state.effects
                sds = np.sqrt(np.diag(state.precision))
                found += [
                    np.log(sds),
                    (state.precision / np.outer(sds, sds))[np.tril(state.precision, -1) != 0],
                    white,
                ]
                found += [white @ white.T / 6]
        outcome = np.tanh(self.x[self.regressions[0].response] - 0.5)
        for f, j in self._own.items():
            rows = self.targets[j].members
            values, eta = self.x[self.targets[j].source, rows], self.eta(f)[0, rows]
            others = [1, values, outcome[rows], np.tanh(eta), np.tanh(self.eta(0)[0, rows])]
            found += [np.mean(values * other) for other in others]
        bounded = np.arctan(np.concatenate([np.ravel(part) for part in found]))
        return np.r_[bounded, bounded**2]


def parts_of(regression):
    """Return a semiparametric regression's α and T by bin, and its three numbers by value."""
    alpha, extras = regression.state.extras[2:], regression.state.extras[2 + regression.free :]
    size = len(regression.state.raw) * regression.levels
    tilts = extras[:size].reshape(-1, regression.levels)
    return alpha[: regression.levels], tilts, *np.split(extras[size:], 3)


def cuts(rng, precision):
    while True:
        values = rng.standard_normal(precision.size) / np.sqrt(precision)
        if (np.diff(values) > rng.exponential(size=values.size - 1)).all():
            return values


def respond(rng, equation, regression, eta):
    n, name, extras = eta.shape[1], equation.name, regression.state.extras
    if equation.family.linear:
        z = eta[0] + rng.standard_normal(n) / np.sqrt(extras[0])
        power = np.where(z > 0, extras[1], 2 - extras[1]) if name == "yeojohnson" else 1
        with np.errstate(over="ignore"):
            return np.sign(z) * ((1 + power * abs(z)) ** (1 / power) - 1)
    if name == "logistic":
        return 1.0 * ((rng.random(n) < expit(eta[0])) != regression.reference)
    if name == "multinomial":
        utility = np.insert(eta, regression.reference, 0, axis=0)
        return 1.0 * (utility + rng.gumbel(size=utility.shape)).argmax(axis=0)
    if name == "ordinal":
        return 1.0 * np.searchsorted(extras[2 : 2 + regression.free], eta[0] + rng.logistic(size=n))
    if name == "semiparametric":
        alpha, tilts, _, _, edges = parts_of(regression)
        chosen = (alpha + eta.T @ tilts + rng.gumbel(size=(n, alpha.size))).argmax(axis=1)
        return 1.0 * np.searchsorted(edges, chosen + rng.random(n))
    frailty = rng.gamma(extras[1], 1 / extras[1], n) if name == "negbin" else 1
    return 1.0 * rng.poisson(np.minimum(np.exp(np.minimum(eta[0], 99)) * frailty, 1e15))
