"""Joint-distribution tests of whole sweeps of `Factored`, and of `FCS` for one column.

Parameters and data come from the model. Sweeps that keep the posterior leave the mean of any
function of the two as it was. The samples are small, so that the posteriors are far from normal.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import log_expit

import jointmi as jm
from jointmi.formulas.program import run
from jointmi.numerics.shrinkage import FIXED, ROW_POOL, SET_POOL
from jointmi.regressions.build.table import Table
from jointmi.regressions.sampler.sweep import Plan
from tests.blanks.studies import stretch
from tests.regressions.worlds import World, parts_of

GROUPS = np.repeat(np.arange(7), [1, 2, 3, 5, 8, 5, 4])
SWEEPS = 4
OUTCOMES = ["linear", "logistic", "ordinal", "multinomial", "poisson", "negbin"]
METHODS = ["norm", "logreg", "polyreg", "polr", "semiparametric"]
# Each family is a covariate's once, and each outcome comes with and without clusters.
CASES = [
    ("linear", "linear", "x * z + (1 + x | g)"),
    ("linear", "linear", "x * w + z + (1 + x | g)"),
    ("linear", "yeojohnson", "x + I(x**2) + z"),
    ("linear", "logistic", "x * w + (1 | g)"),
    ("logistic", "lognormal", "log(x) + z"),
    ("logistic", "poisson", "x + w + (1 | g)"),
    ("logistic", "logitnormal", "x * z"),
    ("ordinal", "multinomial", "x + z"),
    ("ordinal", "semiparametric", "x + z + (1 | g)"),
    ("multinomial", "ordinal", "x + z"),
    ("multinomial", "multinomial", "z + x + w + (1 | g)"),
    ("poisson", "negbin", "log1p(x) + offset(z)"),
    ("poisson", "logistic", "x + z + (1 | g)"),
    ("negbin", "semiparametric", "x + z"),
    ("negbin", "yeojohnson", "np.minimum(x, 2) + (1 | g)"),
]


def column(name, rng):
    n = GROUPS.size
    if name in ("logistic", "ordinal", "multinomial"):
        levels = {"logistic": 2, "ordinal": 4, "multinomial": 3}[name]
        codes = rng.permutation(n) % levels
        return pd.Series(1.0 * codes if levels == 2 else pd.Categorical(codes, ordered=True))
    makers = {
        "poisson": lambda: rng.poisson(3, n),
        "negbin": lambda: rng.poisson(3, n),
        "semiparametric": lambda: rng.permutation(n) % 13,
        "lognormal": lambda: rng.lognormal(size=n),
        "logitnormal": lambda: rng.random(n),
    }
    return pd.Series(1.0 * makers.get(name, lambda: rng.standard_normal(n))())


def world(outcome, covariate, terms, monkeypatch, **options):
    rng, rows = np.random.default_rng(0), np.arange(GROUPS.size)
    data = pd.DataFrame({"z": rng.standard_normal(rows.size), "y": column(outcome, rng)})
    data["x"] = column(covariate, rng).mask(rows % 4 == 0)
    models = {"x": covariate}
    if "| g" in terms:
        data["g"] = GROUPS
    if "w" in terms:
        numeric = covariate != "logistic"
        shared = rng.standard_normal(7) if numeric else np.array([0.0, 0, 1, 1, 0, 0, 1])
        data["w"] = pd.Series(shared[GROUPS]).mask(np.isin(GROUPS, [1, 3]))
        models["w"] = "linear" if numeric else "logistic"
    if outcome in ("logistic", "ordinal"):
        data["y"] = data["y"].mask(rows % 9 == 3)
    if "derived" in options:
        data["v"] = np.nan
    return World(data, jm.Factored(f"y ~ {terms}", outcome, models=models, **options), monkeypatch)


def chained(method, clustered, monkeypatch, shrunk=False, prior=None, **options):
    """With one incomplete column, FCS samples that column's regression's posterior."""
    rng, name = np.random.default_rng(0), jm.method(method).entry.family
    data = pd.DataFrame(rng.standard_normal((GROUPS.size, 2))).add_prefix("x")
    data["y"] = column(name, rng).mask(data.index % 3 == 0)
    data, design = (data.assign(g=GROUPS), jm.Clustered("g")) if clustered else (data, None)
    found = World(data, jm.FCS(method, prior=prior), monkeypatch, design, **options)
    pools = found.regressions[0].pools
    pools[:] = shrunk * np.array([FIXED, ROW_POOL, ROW_POOL, SET_POOL, SET_POOL])[: pools.size]
    return found


def smallest_p_value(world, replicates, spoiled=None, censored=False, stiffened=1.0):
    """Return the Bonferroni-adjusted p-value of the feature that moved most."""
    rng, changes = np.random.default_rng(1), []
    target = world.targets[0]
    bounds, whole = target.bounds, target.bounds.copy()
    for _ in range(replicates):
        bounds[:] = whole
        world.renew(rng, spoiled)
        if censored:
            low, high = stretch(world.x[target.source, target.members])
            bounds[:] = whole.clip(
                *([np.ceil(low), np.floor(high)] if target.discrete else [low, high])
            )
        world.regressions[0].state.prior[1] *= stiffened
        before = world.features()
        world.chain.advance([0] * SWEEPS)
        changes.append(world.features() - before)
    changes = np.array(changes)
    assert np.isfinite(changes).all()
    moving = np.mean(np.abs(changes) > 1e-9, axis=0) > 0.3
    assert moving.mean() > 0.8  # sweeps that stood still would pass otherwise
    largest = np.abs(changes[:, moving].mean(axis=0) / stats.sem(changes[:, moving])).max()
    return 2 * stats.norm.sf(largest) * moving.sum()


@pytest.mark.parametrize(("outcome", "covariate", "terms"), CASES[::3])
def test_sweeps_keep_the_joint_distribution_roughly(outcome, covariate, terms, monkeypatch):
    assert smallest_p_value(world(outcome, covariate, terms, monkeypatch), 300) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("outcome", "covariate", "terms"), CASES)
def test_sweeps_keep_the_joint_distribution(outcome, covariate, terms, monkeypatch):
    assert smallest_p_value(world(outcome, covariate, terms, monkeypatch), 3_000) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "family", [*OUTCOMES, "yeojohnson", "lognormal", "logitnormal", "semiparametric"]
)
def test_the_test_notices_a_wrong_likelihood(family, monkeypatch):
    if family in OUTCOMES:
        spoiled, case = 0, world(family, "linear", "x + z", monkeypatch)
    else:
        spoiled, case = 1, world("linear", family, "x + z", monkeypatch)
    assert smallest_p_value(case, 600, spoiled) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("outcome", "covariate", "terms"), [CASES[k] for k in (0, 2, 4, 11)])
def test_censored_draws_keep_the_joint_distribution(outcome, covariate, terms, monkeypatch):
    case = world(outcome, covariate, terms, monkeypatch)
    assert smallest_p_value(case, 1_500, censored=True) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outcome", "covariate", "expression"),
    [("linear", "linear", "x + 2 * z"), ("logistic", "lognormal", "z / x ** 0.5")],
)
def test_a_derived_column_carries_the_analysis_to_its_inputs(
    outcome, covariate, expression, monkeypatch
):
    case = world(outcome, covariate, "v", monkeypatch, derived={"v": expression})
    assert smallest_p_value(case, 3_000) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("shrunk", [False, True], ids=["fixed", "shrunk"])
@pytest.mark.parametrize("clustered", [False, True], ids=["rows", "clusters"])
@pytest.mark.parametrize("method", METHODS)
def test_chained_sweeps_keep_it(method, clustered, shrunk, monkeypatch):
    case = chained(method, clustered, monkeypatch, shrunk, sd=1.5)
    assert smallest_p_value(case, 5_000) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("method", ["logreg", "polyreg"])
def test_they_do_so_where_nearly_every_sample_is_separated(method, monkeypatch):
    """The normal approximation is then poor, and the Hamiltonian step does the work."""
    assert smallest_p_value(chained(method, False, monkeypatch, sd=15.0), 3_000) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("clustered", [False, True], ids=["rows", "clusters"])
def test_so_do_levels_that_are_drawn_in_blocks(clustered, monkeypatch):
    monkeypatch.setattr("jointmi.regressions.build.equation._MOST_TOGETHER", 1)
    case = chained("polyreg", clustered, monkeypatch, sd=1.5)
    assert case.regressions[0].together == 1
    assert smallest_p_value(case, 5_000) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("method", ["logreg", "polyreg", "polr"])
def test_so_do_the_hamiltonian_steps_of_a_large_regression(method, monkeypatch):
    monkeypatch.setattr("jointmi.regressions.build.equation._LARGE", 1)
    case = chained(method, False, monkeypatch, shrunk=True, sd=1.5)
    assert case.regressions[0].state.metric.size
    assert smallest_p_value(case, 5_000) > 1e-3


@pytest.mark.slow
def test_so_does_a_power_that_a_close_fit_ties_to_the_slopes(monkeypatch):
    case = chained("yeojohnson", False, monkeypatch, prior=jm.Prior(residual_sd=0.02), sd=1.5)
    case.prior = jm.Prior(residual_sd=0.02)
    assert smallest_p_value(case, 2_000) > 1e-3


@pytest.mark.slow
def test_so_do_slice_steps_among_binned_values(monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((40, 3)), columns=["x", "y", "z"])
    data.loc[::4, "x"] = np.nan
    case = World(
        data, jm.Factored("y ~ x + z", "linear", models={"x": "semiparametric"}), monkeypatch
    )
    assert case.targets[0].binned == 30
    assert smallest_p_value(case, 500) > 1e-3


@pytest.mark.slow
def test_so_do_those_of_counts(monkeypatch):
    monkeypatch.setattr("jointmi.regressions.build.equation._LARGE", 1)
    case = world("poisson", "negbin", "log1p(x) + offset(z)", monkeypatch)
    assert all(regression.state.metric.size for regression in case.regressions)
    assert smallest_p_value(case, 3_000) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_test_notices_a_wrong_prior(method, monkeypatch):
    case = chained(method, True, monkeypatch, sd=1.5)
    assert smallest_p_value(case, 1_500, stiffened=3.0) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_a_prior_sets_the_scales_of_the_standard_deviations(method, given, monkeypatch):
    """The world's come from that prior, so a sampler that is not `given` it must be noticed."""
    prior = jm.Prior(residual_sd=0.3, set_sd=0.2)
    case = chained(method, True, monkeypatch, prior=prior if given else None)
    case.prior = prior
    assert (smallest_p_value(case, 2_000) > 1e-3) == given


@pytest.mark.parametrize("spoiled", [False, True])
@pytest.mark.parametrize("clustered", [False, True], ids=["rows", "clusters"])
def test_censored_chained_sweeps_keep_it(clustered, spoiled, monkeypatch):
    """A sweep that is `spoiled` fits the detected rows alone."""
    if spoiled:
        monkeypatch.setattr(Table, "informative", Table.observed)
    case = chained("norm", clustered, monkeypatch, sd=1.5, censored={"y": (None, 0.0)})
    case.targets[0].bounds[1] = np.inf
    assert (smallest_p_value(case, 1_000, censored=True) < 1e-3) == spoiled


def with_auxiliaries(outcome, complete, incomplete, monkeypatch):
    """Some rows lack the outcome, the incomplete auxiliary column, or both."""
    monkeypatch.setattr("jointmi.regressions.build.auxiliaries._ROWS_PER_TERM", 1)
    rng, rows = np.random.default_rng(0), np.arange(GROUPS.size)
    data = pd.DataFrame({"z": rng.standard_normal(rows.size)})
    data["x"] = column("linear", rng).mask(rows % 4 == 0)
    data["y"] = column(outcome, rng).mask(rows % 5 == 0)
    data["a"] = column(incomplete, rng).mask(rows % 3 == 0)
    data["b"] = column(complete or "linear", rng).mask((rows % 2 == 0) & (not complete))
    models = {"x": "linear", "a": incomplete}
    found = World(data, jm.Factored("y ~ x + z", outcome, models=models), monkeypatch)
    assert len(found.roles.auxiliaries) == 2
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    "families", [("linear", None, "linear"), ("logistic", "multinomial", "logistic")], ids=str
)
def test_auxiliary_columns_after_the_analysis_keep_it(families, monkeypatch):
    assert smallest_p_value(with_auxiliaries(*families, monkeypatch), 3_000) > 1e-3


@pytest.mark.slow
def test_the_test_notices_an_auxiliary_column_that_does_not_weigh(monkeypatch):
    case = with_auxiliaries("linear", "linear", "linear", monkeypatch)
    for regression in case.regressions[2:]:
        case.x[regression.counted] *= regression.counted == 0
    assert smallest_p_value(case, 1_500) < 1e-3


def unequal(terms, monkeypatch):
    """With one incomplete column that is not calibrated, the flexible model is a joint one."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((GROUPS.size, 3)), columns=["x", "y", "z"])
    data = data.assign(
        x=data["x"].mask(data.index % 4 == 0), **{"g": GROUPS} if "|" in terms else {}
    )
    return World(data, jm.SMCFCS(f"y ~ {terms}", "linear", flexible=True), monkeypatch)


@pytest.mark.parametrize("replicates", [300, pytest.param(3_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("terms", ["x + z", "x + z + (1 + x | g)"])
def test_an_unequal_spread_keeps_it(terms, replicates, monkeypatch):
    assert smallest_p_value(unequal(terms, monkeypatch), replicates) > 1e-3


@pytest.mark.slow
def test_the_test_notices_a_wrong_spread(monkeypatch):
    assert smallest_p_value(unequal("x + z", monkeypatch), 1_500, spoiled=2) < 1e-3


def with_subjects(outcome, covariate, monkeypatch):
    """Subjects of one to three rows share x, and z varies within them."""
    rng, who = np.random.default_rng(0), np.arange(14).repeat(1 + np.arange(14) % 3)[:27]
    who = rng.permutation(np.r_[who, 13])
    data = pd.DataFrame({"id": who, "z": rng.standard_normal(who.size), "y": column(outcome, rng)})
    data["x"] = pd.Series(column(covariate, rng).array[who]).mask(who % 3 == 1)
    model = jm.Factored("y ~ x * z", outcome, models={"x": covariate})
    return World(data, model, monkeypatch, subject="id")


@pytest.mark.parametrize("replicates", [300, pytest.param(2_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "families", [("linear", "linear"), ("poisson", "logistic"), ("logistic", "lognormal")], ids=str
)
def test_a_value_that_a_subject_shares_keeps_it(families, replicates, monkeypatch):
    assert smallest_p_value(with_subjects(*families, monkeypatch), replicates) > 1e-3


@pytest.mark.slow
def test_the_test_notices_a_subject_who_is_counted_in_every_row(monkeypatch):
    monkeypatch.setattr(Table, "present", lambda table, _: np.ones(GROUPS.size, bool))
    assert smallest_p_value(with_subjects("linear", "linear", monkeypatch), 1_500) < 1e-3


class Calibrated(World):
    """x given y and z, with the analysis's coefficients held. Each value has a bin of its own."""

    BETA = (0.2, 0.5, -0.4, 0.9)

    def __init__(self, monkeypatch, most_rows=1):
        rng, people = np.random.default_rng(0), np.arange(120 if most_rows > 1 else 90)
        self._who = who = people.repeat(1 + people % most_rows)
        data = pd.DataFrame({"z": rng.standard_normal(who.size)})
        data = data.assign(y=rng.integers(2, size=who.size), id=who)
        data["x"] = pd.Series(1.0 * (rng.permutation(people) % 3)[who]).mask(who % 4 == 0)
        monkeypatch.setattr("jointmi.regressions.chains.Plan", self._without_standing)
        model = jm.SMCFCS("y ~ x * z", "logistic", flexible=True)
        super().__init__(data, model, monkeypatch, sd=0.4, subject="id")
        assert self.roles.calibrated
        x, z = np.arange(3), data[["z"]].to_numpy()
        eta = np.tensordot(self.BETA, np.broadcast_arrays(1, x, z, x * z), 1)
        by_row = pd.DataFrame(log_expit(eta * (2 * data[["y"]].to_numpy() - 1)))
        self._offsets = by_row.groupby(who).transform("sum").to_numpy()
        self.regressions[0].state.raw[0] = self.BETA

    @staticmethod
    def _without_standing(**fields):
        return Plan(**fields | {"standing": []})

    def _attempt(self, rng, spoiled):
        self.draw_parameters(rng, 1)
        regression, target = self.regressions[1], self.targets[0]
        (alpha, tilts, *_), power = parts_of(regression), 1 + regression.state.coefficients[-1]
        logits = alpha + self.eta(1).T @ tilts + (power - bool(spoiled)) * self._offsets
        self.x[regression.response] = (logits + rng.gumbel(size=logits.shape)[self._who]).argmax(1)
        run(target.steps, target.constants, self.x, np.arange(len(logits)), 0)
        return True

    def features(self):
        rows, state = self.targets[0].members, self.regressions[1].state
        drawn = self.x[self.targets[0].source, rows]
        offsets = (self._offsets - self._offsets.mean(axis=1, keepdims=True))[
            rows, drawn.astype(int)
        ]
        parts = [drawn.mean(), offsets.mean(), offsets.mean() * (1 + state.coefficients[-1])]
        bounded = np.arctan(np.r_[state.coefficients, parts, np.mean(drawn * self.eta(1)[0, rows])])
        return np.r_[bounded, bounded**2]


@pytest.mark.parametrize("replicates", [300, pytest.param(3_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("most_rows", [1, 3])
def test_a_calibrated_covariate_keeps_its_conditional(most_rows, replicates, monkeypatch):
    assert smallest_p_value(Calibrated(monkeypatch, most_rows), replicates) > 1e-3


@pytest.mark.slow
def test_the_test_notices_a_wrong_power(monkeypatch):
    assert smallest_p_value(Calibrated(monkeypatch), 1_500, spoiled=True) < 1e-3
