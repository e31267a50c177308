"""The factor model's joint-distribution test, in the form of `tests/joint/test_joint_distribution`.

Parameters and data are drawn here from the model's definition, with no use of the sampler's code.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jointmi as jm
from jointmi.data.encoding import Needs, encode
from jointmi.joint.factor.factors import turn_factors, weigh
from jointmi.joint.factor.records import MISSING, NUMBER, ORDERED, UNORDERED, Chain
from jointmi.joint.factor.sweep import FactorState, sweep
from jointmi.sampling.protocol import build_sampler

PRIOR = jm.Prior(slope=1.2, intercept=1.5, linear=0.6, set_sd=0.7)
GROUPS = np.repeat(np.arange(8), [3, 1, 4, 2, 3, 2, 3, 2])
LOW, HIGH = 0.4 + 0.5 * np.sin(np.arange(GROUPS.size)), 1.5  # limits of detection, by unit
SWEEPS = 6


def template(matching):
    """A sampler whose kinds, regressors and missing values are used. Its responses are replaced."""
    rng, n = np.random.default_rng(0), GROUPS.size
    frame = pd.DataFrame(
        {
            "a": rng.standard_normal(n),
            "b": rng.standard_normal(n),
            "c": rng.standard_normal(n),
            "binary": np.arange(n) % 2.0,
            "nominal": pd.Categorical(np.arange(n) % 3),
            "ordinal": pd.Categorical(np.arange(n) % 4, ordered=True),
        }
    ).mask(rng.random((n, 6)) < 0.15)
    frame.iloc[5], frame.iloc[10, 1:] = np.nan, np.nan
    frame["x"], design = rng.standard_normal(n), None
    if matching:
        frame["set"], frame["d"], frame["age"] = GROUPS, np.diff(GROUPS, prepend=-1), np.cos(GROUPS)
        frame["size"] = np.where(np.isin(GROUPS, [1, 3]), np.nan, np.sin(GROUPS))
        grades = np.array([0, 1, 2, -1, 1, 0, -1, 2])[GROUPS]
        frame["grade"] = pd.Categorical.from_codes(grades, [0, 1, 2], ordered=True)
        design = jm.Matched("set", case="d", on="age")
    encoded = encode(frame, design, needs=Needs(matching), analysed=["b", "ordinal", "x"])
    sampler = build_sampler(jm.LatentNormal(factors=2, prior=PRIOR), encoded)
    sampler.priors = sampler.priors._replace(loading_df=3.0)  # whatever these values suggest
    assert sampler.problem.table.sparse_rows.size >= 2
    assert sampler.problem.by_set.sum() == 2 * bool(matching)
    return sampler


def draw_world(rng, sampler):
    """Draw every parameter from its prior, and the data given them."""
    problem, table = sampler.problem, sampler.problem.table
    (width, n), first, count = problem.z.shape, len(problem.terms), sampler.n_factors
    shrinkage = (0.25 * rng.standard_t(2, 2)) ** -2.0
    precision = sampler.prior_precision()
    precision[first : first + 2] = shrinkage[:, None] * rng.chisquare(3, (2, width)) / 3
    coefficients = rng.standard_normal(precision.shape) / np.sqrt(precision)
    residual = np.where(problem.latent, 1.0, 0.25 / rng.standard_exponential(width))
    between = (0.7 * rng.standard_t(2, width)) ** 2 * ~problem.by_set * problem.random
    share = rng.random(count) * problem.random
    groups = table.groups if table.groups.size else np.arange(n)

    def varying(within, between):
        by_row, by_set = rng.standard_normal((2, len(within), n))
        return np.sqrt(within)[:, None] * by_row + np.sqrt(between)[:, None] * by_set[:, groups]

    design = np.vstack([problem.regressors, varying(1 - share, share)])
    z = fitted(table, coefficients, design) + varying(residual, between)
    cuts = np.full((len(table.rule), table.n_levels.max() + 1), np.inf)
    cuts[:, 0] = -np.inf
    for r in np.flatnonzero(table.rule == ORDERED):
        cuts[r, 1 : table.n_levels[r]] = np.sort(rng.normal(0, 1.5 / 1.7, table.n_levels[r] - 1))
    return Chain(z, design, coefficients, precision, residual, between, share, shrinkage, cuts)


def fitted(table, coefficients, design):
    means = coefficients.T @ design
    for j in np.flatnonzero(table.n_units < design.shape[1]):
        means[j, : table.n_units[j]] = np.bincount(table.groups, means[j]) / np.diff(
            table.set_start
        )
    return means


def observe(table, chain):
    """Read off the levels. Censor the first and last numbers below, above and between limits."""
    codes, unknown, limits = table.codes.copy(), [], []
    numbers, anchor = np.flatnonzero(table.rule == NUMBER), np.full(len(codes), np.nan)
    for r, (start, stop) in enumerate(zip(table.start, table.start[1:], strict=False)):
        z, units = chain.z[start:stop, : table.n_units[start]], table.n_units[start]
        missing = codes[start, :units] == MISSING
        if table.rule[r] != NUMBER:
            unordered = table.rule[r] == UNORDERED
            levels = z.argmax(axis=0) if unordered else np.searchsorted(chain.cuts[r], z[0]) - 1
            codes[start:stop, :units] = np.where(missing, MISSING, levels)
            unknown += [[]] * len(z)
            continue
        ends, hidden = np.tile([-np.inf, np.inf], (units, 1)), missing
        if r in numbers[[0, -1]]:
            band = (z[0] > LOW[:units]) + 1 * (z[0] > 1.2) + 1 * (z[0] > HIGH)
            edges = np.c_[ends[:, 0], LOW[:units], np.tile([1.2, HIGH, np.inf], (units, 1))]
            ends[~missing] = np.take_along_axis(edges, np.c_[band, band + 1], axis=1)[~missing]
            hidden, anchor[start] = missing | (band != 1), 0.4
        unknown.append(np.r_[np.flatnonzero(hidden & ~missing), np.flatnonzero(missing)])
        limits.append(ends[unknown[-1]])
    starts = np.cumsum([0, *map(len, unknown)])
    n_missing = np.diff(table.unknown_start)  # the template has no censored values
    return table._replace(
        codes=codes,
        unknown_start=starts,
        missing_start=starts[1:] - n_missing,
        unknown=np.concatenate(unknown).astype(np.uint32),
        limits=np.concatenate(limits),
        anchor=anchor,
    )


def features(table, chain):
    """Parameters, completed data, residuals, and the products that tie them together."""
    used = np.arange(chain.z.shape[1]) < table.n_units[:, None]
    residuals = used * (chain.z - fitted(table, chain.coefficients, chain.design))
    residuals /= np.sqrt(chain.residual + chain.between)[:, None]
    white, factors = (
        chain.coefficients * np.sqrt(chain.precision),
        chain.design[-chain.share.size :],
    )
    units = np.vstack([residuals, factors, chain.design[:2]])
    alike = units[:, 1:] * units[:, :-1]  # neighbouring rows mostly share a set
    found = [
        *(white, white**2, np.mean(white**2, axis=0), np.mean(white**2, axis=1)),
        *(np.log(chain.precision), np.log(chain.residual), np.log(chain.shrinkage) / 3),
        *(np.sqrt(chain.between), chain.share, chain.cuts[np.isfinite(chain.cuts)]),
        *(chain.z[used], residuals[used] ** 2, factors**2, units @ units.T / 20),
        *(alike.mean(axis=1), alike[-2 - len(factors) : -2].mean(axis=1) * (chain.share - 0.5)),
    ]
    bounded = [np.arctan(one).ravel() for one in found]
    return np.concatenate([*bounded, [one.mean() for one in bounded]])


def sweeps(rng, state):
    sweep(rng, state, overshoot=0.0)  # as in a run, the rest are overrelaxed
    for _ in range(SWEEPS - 1):
        sweep(rng, state)


def rotations(rng, state):
    """Only rotate the factors. In a sweep, the other steps would hide a wrong angle."""
    (table, priors, chain, work), own = state.references, state.work
    weigh(table, chain, work)
    own.grams[1:] = [m @ m.T for m in np.split(own.means, state.table.size_start[1:-1], axis=1)]
    own.grams[0] = state.chain.design @ state.chain.design.T - own.grams[1:].sum(axis=0)
    for _ in range(30):
        turn_factors(rng, priors, chain, work)
    np.testing.assert_allclose(
        own.grams.sum(axis=0), state.chain.design @ state.chain.design.T, atol=1e-9
    )


def smallest_p_value(matching, replicates, move=sweeps, **wrong):
    """Return it, after Bonferroni's correction. `wrong` multiplies parts of the sampler's prior."""
    rng, sampler, changes = np.random.default_rng(1), template(matching), []
    priors = sampler.priors._replace(
        **{k: v * getattr(sampler.priors, k) for k, v in wrong.items()}
    )
    for _ in range(replicates):
        chain = draw_world(rng, sampler)
        state = FactorState(observe(sampler.problem.table, chain), priors, chain)
        before = features(state.table, chain)
        move(rng, state)
        changes.append(features(state.table, chain) - before)
    moved = np.array(changes)[:, np.ptp(changes, axis=0) > 1e-9]  # beyond rounding
    return stats.ttest_1samp(moved, 0).pvalue.min() * moved.shape[1]


@pytest.mark.slow
@pytest.mark.parametrize("matching", [None, "variables", "both"])
def test_sampler_keeps_the_joint_distribution(matching):
    assert smallest_p_value(matching, 2_000) > 0.01


@pytest.mark.slow
def test_rotations_keep_the_joint_distribution():
    assert smallest_p_value("both", 2_000, rotations) > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("wrong", [{"residual_rate": 1.5}, {"set_sd": 1.6}])
def test_the_test_notices_a_wrong_prior(wrong):
    assert smallest_p_value("both", 1_000, **wrong) < 1e-4
