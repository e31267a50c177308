"""Joint-distribution tests (Geweke 2004), in the exact form of Gandy and Scott (2021).

Parameters drawn from the prior, with data drawn given them, are a draw from the posterior. If the
sampler keeps the posterior, then after any number of sweeps from there every function of
parameters, imputations and data has the same expectation as before. Replicates are independent,
so the paired differences give plain z-scores. The normal model takes dummies for numbers, so for
it the categories' dummies are generated as numbers.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jointmi as jm
from jointmi.data.encoding import encode
from jointmi.joint.latent.normal_sweep import NormalSampler
from jointmi.joint.location.intercepts import half_step_intercepts
from jointmi.joint.location.sweep import LocationSampler
from jointmi.joint.random_effects import update_sums
from jointmi.joint.responses import build_problems
from jointmi.joint.setlevel import SetLevelSampler
from jointmi.numerics.shrinkage import AT_ZERO, ROW_POOL
from jointmi.sampling.protocol import Sweeps
from tests.blanks.studies import stretch
from tests.joint.simulate import draw_world

PRIOR = jm.Prior(slope=0.9, intercept=1.2, linear=0.6, residual_sd=0.8, set_sd=0.7)
GROUPS = np.repeat(np.arange(7), [3, 1, 4, 2, 3, 2, 3])
SWEEPS = 12


def template(design, set_level, wide=False):
    """A frame whose kinds, missingness and predictors are used; its responses are replaced."""
    rng, n = np.random.default_rng(0), GROUPS.size
    frame = pd.DataFrame(
        {
            "a": rng.standard_normal(n),
            "b": rng.standard_normal(n),
            "binary": np.arange(n) % 2.0,
            "nominal": pd.Categorical(np.arange(n) % 3),
            "ordinal": pd.Categorical(np.arange(n) % 4, ordered=True),
        }
    ).mask(rng.random((n, 5)) < 0.3)
    frame.iloc[5] = np.nan
    frame["x"] = rng.standard_normal(n)
    if wide:
        frame[["v", "w", "s", "t"]] = rng.standard_normal((n, 4))
        frame["site"] = frame["a"].isna() & (frame.index % 2 == 1)
    if design is not None:
        frame["set"], frame["d"] = GROUPS, np.diff(GROUPS, prepend=-1)
        frame["age"] = np.cos(GROUPS)
    if set_level:
        frame["size"] = np.where(np.isin(GROUPS, [1, 2]), np.nan, np.sin(GROUPS))
        kind = pd.Categorical.from_codes(np.array([0, 1, 2, -1, 1, 0, -1])[GROUPS], [0, 1, 2])
        frame["region"] = kind.as_ordered() if set_level == "ordinal" else kind
    return encode(frame, design)


def observe(problem, world):
    return replace(problem, values=np.where(np.isnan(problem.values), np.nan, world.values))


def censor(problem, world):
    """Censor two in three of the missing continuous values, each to one of three intervals."""
    responses = list(problem.responses)
    for j, response in enumerate(responses):
        if not response.levels.size:
            rows = response.column.rows
            limits = np.where(rows % 3, stretch(world.values[j, rows]), [[-np.inf], [np.inf]])
            responses[j] = response._replace(limits=limits)
    return replace(problem, responses=responses)


def install(sampler, state, world):
    """Put a chain at the parameters and completed data that generated what it observes."""
    state.z[len(sampler.problem.terms) :] = world.y[:, sampler.order]
    state.equations.weights[:], state.equations.variance[:] = world.weights, world.variance
    own = world.shrunk[len(world.shrunk) - len(world.weights) :]
    state.equations.prior_precision[own > 0] = own[own > 0]
    for j, cuts in world.cuts.items():
        state.latents.cuts[j, 1 : cuts.size + 1] = cuts
    if isinstance(sampler, LocationSampler):
        state.model.theta[:] = world.theta
        own = world.shrunk[: sampler.n_dummies, : len(sampler.problem.terms)].ravel()
        state.model.prior_precision[: own.size][own > 0] = own[own > 0]
        strides = sampler.table.stride[:-1]
        state.categories.cell_of_row[:] = strides @ world.values[: strides.size, sampler.order]
    if state.effects is not None:
        own = sampler.problem.groups[sampler.order]
        state.effects.values[:, state.effects.groups] = world.u[:, own]
        state.effects.precision[:] = np.linalg.inv(world.omega)
        state.effects.scales[:] = world.scales
    state.refresh()


def features(sampler, state):
    """Parameters, completed data, residuals, and the products that tie them together."""
    equations, z = state.equations, state.z[:, np.argsort(sampler.order)]
    n_terms, count = len(sampler.problem.terms), len(equations.weights)
    found, centred = [equations.weights, np.log(equations.variance), z], z.copy()
    found.append(np.log(equations.prior_precision[equations.shrinkage > 0]) / 3)
    if state.effects is not None:
        u, precision = state.effects.values, state.effects.precision
        by_row = u[:, state.effects.groups[np.argsort(sampler.order)]]
        centred[len(z) - count :] -= by_row[len(u) - count :]
        white = np.linalg.cholesky(precision).T @ u
        omega = np.linalg.inv(precision)
        spread = np.sqrt(np.diag(omega))
        found += [np.log(spread), omega / np.outer(spread, spread), white @ white.T / u.shape[1]]
        found += [by_row @ z.T / z.shape[1], np.log(state.effects.scales)]
    residuals = equations.weights @ centred / np.sqrt(equations.variance)[:, None]
    found += [residuals @ np.vstack([residuals, z]).T / z.shape[1], z @ z.T / z.shape[1]]
    if isinstance(sampler, LocationSampler):
        theta, dummies = state.model.theta, z[n_terms : len(z) - count]
        logits = theta[: sampler.n_logits].reshape(-1, n_terms)
        found += [theta, np.mean(theta**2), logits * (dummies @ z[:n_terms].T) / 4]
    else:
        found.append(state.latents.cuts[np.isfinite(state.latents.cuts)])
    bounded = np.arctan(np.concatenate([np.ravel(part) for part in found]))
    return np.r_[bounded, bounded**2]


def replicate(rng, encoded, coding, rows, sets, prior, censored=False):
    """Return the features of one world before and after some sweeps under `prior`."""
    x = rows.predictors.copy()
    if sets is not None:
        between = draw_world(rng, sets, PRIOR, sets.predictors)
        w = [
            values[None] if not r.levels.size else values == np.arange(1, r.levels.size)[:, None]
            for r, values in zip(sets.responses, between.values, strict=True)
        ]
        w = [between.y] if coding == "dummy" else w
        shares = [
            rows.terms[t].centre * bool(rows.terms[t].column.n_levels) for t in rows.drawn_terms
        ]
        x[rows.drawn_terms] = np.vstack(w)[:, GROUPS] - np.array(shares)[:, None]
    interactions = [(0, 1), (0, 2), (1, 2), (0, 1, 2)]
    world = draw_world(rng, rows, PRIOR, x, interactions)
    # What is hidden of w must not reach the sampler, whose tuning may depend on what it is given.
    hidden = np.zeros(x.shape, bool)
    hidden[rows.drawn_terms] = rows.predictors[rows.drawn_terms] == 0
    problem = replace(observe(rows, world), predictors=np.where(hidden, 0, x))
    problem = censor(problem, world) if censored else problem
    inner = (
        LocationSampler(problem, prior, interactions)
        if coding == "table"
        else NormalSampler(problem, prior)
    )
    sampler = (
        inner if sets is None else SetLevelSampler(observe(sets, between), prior, inner, GROUPS)
    )
    state = sampler.start(rng)
    parts = [(inner, state)] if sets is None else [(inner, state.rows), (sampler.sets, state.sets)]
    install(*parts[0], world)
    if sets is not None:
        install(*parts[1], between)
        state.sets.layout.codes[:] = between.values[:, sampler.sets.order].clip(-1, 9)
        sampler.share_with_rows(state, rng)
    before = np.concatenate([features(*part) for part in parts])
    cells = np.empty((SWEEPS, sum(column.rows.size for column in encoded.incomplete)))
    sampler.advance(
        state, rng, Sweeps(np.zeros(SWEEPS, int), cells, np.empty((SWEEPS, sampler.n_parameters)))
    )
    return before, np.concatenate([features(*part) for part in parts])


def smallest_p_value(
    coding, design, set_level=None, replicates=1500, prior=PRIOR, wide=False, censored=False
):
    """Return the Bonferroni-adjusted p-value of the feature that moved most."""
    rng, encoded = np.random.default_rng(1), template(design, set_level, wide)
    rows, sets = build_problems(encoded, coding, () if wide else ("slope", "linear"))
    assert not wide or {AT_ZERO, ROW_POOL} <= set(rows.shrinkage.ravel())
    assert (sets is not None) == bool(set_level)
    runs = np.array(
        [replicate(rng, encoded, coding, rows, sets, prior, censored) for _ in range(replicates)]
    )
    change = runs[:, 1] - runs[:, 0]
    assert np.isfinite(change).all()
    change = change[:, np.mean(np.abs(change) > 1e-9, axis=0) > 0.05]
    assert change.shape[1] > 50  # a sampler that stood still would pass otherwise
    largest = np.abs(change.mean(axis=0) / stats.sem(change)).max()
    return 2 * stats.norm.sf(largest) * change.shape[1]


VARIABLES, SETS = jm.Matched("set", case="d", on="age"), jm.Matched("set", case="d")
CASES = [
    pytest.param(coding, design, id=f"{coding}-{name}")
    for coding in ("table", "latent", "dummy")
    for name, design in (("rows", None), ("sets", SETS))
]


@pytest.mark.parametrize(("coding", "design"), CASES[2:5])
def test_sampler_keeps_the_joint_distribution(coding, design):
    assert smallest_p_value(coding, design, replicates=500) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("coding", "design"), CASES)
def test_sampler_keeps_the_joint_distribution_closely(coding, design):
    assert smallest_p_value(coding, design, replicates=4000) > 1e-3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
@pytest.mark.parametrize(("coding", "design"), CASES)
def test_terms_shrunk_or_fixed_at_zero_keep_the_joint_distribution(coding, design):
    assert smallest_p_value(coding, design, replicates=2000, wide=True) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("coding", "design", "set_level"),
    [
        ("table", SETS, "nominal"),
        ("table", VARIABLES, "ordinal"),
        ("latent", SETS, "ordinal"),
        ("dummy", SETS, "nominal"),
    ],
)
def test_set_level_columns_keep_the_joint_distribution(coding, design, set_level):
    assert smallest_p_value(coding, design, set_level, replicates=1200) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("coding", "design", "wrong"),
    [
        ("table", None, {"slope": 1.1}),
        ("latent", None, {"slope": 1.1}),
        ("dummy", SETS, {"set_sd": 1.4}),
    ],
)
def test_the_test_notices_a_wrong_prior(coding, design, wrong):
    assert smallest_p_value(coding, design, replicates=500, prior=replace(PRIOR, **wrong)) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("coding", "design"), CASES)
def test_censored_draws_keep_the_joint_distribution(coding, design):
    assert smallest_p_value(coding, design, replicates=1500, censored=True) > 1e-3


@pytest.mark.slow
def test_the_intercepts_metropolis_step_keeps_it_unaided(monkeypatch):
    """In a whole sweep, the Gibbs steps that follow would hide an error in this one."""
    whole = LocationSampler.list_steps

    def alone(sampler, state, *output):
        steps = whole(sampler, state, *output)
        kernels = [step[0] for step in steps]
        first, last = kernels.index(update_sums), kernels.index(half_step_intercepts) + 3
        return [steps[0], *steps[first:last] * 5]

    monkeypatch.setattr(LocationSampler, "list_steps", alone)
    assert smallest_p_value("table", SETS, replicates=1500) > 1e-3
