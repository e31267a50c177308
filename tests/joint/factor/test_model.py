import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jointmi as jm
from jointmi.data.encoding import encode
from jointmi.joint.factor.problem import choose_regressors
from jointmi.joint.prior import FACTOR_LOADING_DF
from jointmi.sampling.protocol import Sweeps, build_sampler
from tests.contract.suite import noted

AUTO = jm.LatentNormal(factors="auto")
SHORT = {"m": 10, "chains": 1, "warmup": 60, "thin": 5, "seed": 1, "n_jobs": 1}


def impute(data, model=AUTO, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jm.ConvergenceWarning)
        return jm.impute(data, model, **SHORT | options)


def markers(rng, rows, columns, factors=2):
    common = rng.normal(size=(rows, factors)) @ rng.normal(0, 0.7, (factors, columns))
    return pd.DataFrame(common + rng.normal(size=(rows, columns))).add_prefix("m")


def holed(rng, frame, rate=0.2):
    return frame.mask(rng.random(frame.shape) < rate)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"factors": bad}, "a whole number") for bad in (0, 2.5, True, "many", 301, [2])),
        ({"factors": 2, "backend": "pymc"}, "no form in PyMC"),
        ({"factors": 2, "prior": jm.Prior(residual_sd=2)}, "cannot honour `residual_sd`"),
    ],
)
def test_what_it_cannot_honour_is_refused(options, message):
    with pytest.raises(jm.SpecificationError, match=message):
        jm.Normal(**options)


def test_it_has_no_form_in_pymc():
    with pytest.raises(jm.SpecificationError, match="no form in PyMC"):
        AUTO.to_pymc(pd.DataFrame({"x": [1.0, np.nan, 3.5, 2.0], "z": [1.0, 2.5, 4.0, 2.0]}))


@pytest.mark.parametrize(("rows", "columns", "true"), [(400, 60, 8), (60, 300, 3), (300, 40, 1)])
def test_auto_takes_more_factors_than_there_are(rows, columns, true):
    rng = np.random.default_rng(1)
    sampler = build_sampler(AUTO, encode(holed(rng, markers(rng, rows, columns, true))))
    assert true + 4 < sampler.n_factors <= 2 * true + 12


@pytest.mark.parametrize(("pairs", "heavy"), [(0, True), (2, True), (100, False)])
def test_loadings_are_normal_where_small_groups_outnumber_the_factors(pairs, heavy):
    """Each pair's component is lost in noise, and chains would give factors to different pairs."""
    rng = np.random.default_rng(1)
    values = rng.normal(size=(150, 400)) + rng.normal(size=(150, 1))
    values[:, : 2 * pairs] += rng.normal(size=(150, pairs)).repeat(2, axis=1)
    data = pd.DataFrame(values).mask(np.eye(150, 400, dtype=bool))
    sampler = build_sampler(jm.LatentNormal(factors=30), encode(data))
    assert (sampler.priors.loading_df == FACTOR_LOADING_DF) == heavy


def test_a_factor_of_the_sets_alone_starts_as_one():
    rng, sets = np.random.default_rng(1), np.arange(300) // 2
    common = rng.normal(size=150)[sets]
    data = holed(rng, markers(rng, 300, 60) + np.outer(common, rng.normal(0, 0.2, 60)), 0.05)
    sampler = build_sampler(
        jm.LatentNormal(factors=5), encode(data.assign(site=sets), jm.Clustered("site"))
    )
    chain = sampler.start(rng).chain
    assert chain.share[-1] > 0.7 > chain.share[:-1].max()
    assert abs(np.corrcoef(chain.design[-1], common)[0, 1]) > 0.5


def test_a_few_complete_columns_are_regressors_and_a_panel_of_them_is_not():
    rng = np.random.default_rng(1)
    data = np.exp(markers(rng, 300, 40)).assign(age=rng.normal(50, 5, 300), sex=np.arange(300) % 2)
    data["plate"], data.loc[:9, "m0"] = rng.choice(list("abcd"), 300), np.nan
    logs = {f"m{j}": "log" for j in range(40)}

    def chosen(**options):
        return [column.label for column in choose_regressors(encode(data, **options))]

    assert chosen(transform=logs) == ["age", "sex", "plate"]
    assert chosen() == ["sex", "plate"]
    assert chosen(analysed=["m0", "m7", "age"]) == ["m7", "age", "sex", "plate"]


@pytest.mark.slow
def test_more_columns_than_rows_are_predicted_and_covered():
    rng = np.random.default_rng(1)
    full = markers(rng, 60, 200)
    data = full.assign(**holed(rng, full.iloc[:, :100], 0.1))
    imp = impute(data, m=40, thin=2)
    assert noted(imp, "complete_responses") == [tuple(full.columns[100:])]
    hidden = data.isna().to_numpy()
    draws = imp.long()[full.columns].to_numpy().reshape(40, 60, 200)[:, hidden]
    errors = draws.mean(axis=0) - full.to_numpy()[hidden]
    assert np.mean(errors**2) < 1.3  # 1 with the true parameters, and 2 from a column's own mean
    below = np.mean(draws < full.to_numpy()[hidden], axis=0)
    assert np.mean(np.abs(below - 0.5) < 0.4) == pytest.approx(31 / 41, abs=4 * 0.43 / 600**0.5)


def test_a_heaped_number_takes_only_its_own_values_and_keeps_its_relation():
    rng = np.random.default_rng(1)
    full = markers(rng, 500, 8)
    full["dose"] = np.maximum(full["m0"] + rng.normal(size=500), 0) ** 2
    imp = impute(holed(rng, full, 0.3))
    assert noted(imp, "by_ranks") == [("dose",)]
    long = imp.long()
    assert long["dose"].isin(full["dose"]).all()
    assert np.mean(long["dose"] == 0) == pytest.approx(np.mean(full["dose"] == 0), abs=0.04)
    ours, right = (stats.spearmanr(one["dose"], one["m0"])[0] for one in (long, full))
    assert ours == pytest.approx(right, abs=0.08)


def test_a_censored_value_that_a_set_shares_is_drawn_once_within_its_limit():
    rng, sets = np.random.default_rng(1), np.arange(200) % 50
    level = rng.normal(size=50)[sets]
    data = holed(rng, markers(rng, 200, 4).add(level, axis=0))
    data = data.assign(site=sets, level=np.where(level < -0.5, np.nan, level))
    long = impute(data, design=jm.Clustered("site"), censored={"level": (None, -0.5)}).long()
    assert (long.groupby([".imp", "site"])["level"].nunique() == 1).all()
    assert ((long["level"] <= -0.5) == np.tile(level < -0.5, 10)).all()


def test_rows_with_nothing_observed_are_drawn_afresh_in_every_sweep():
    """Given their own imputed values, their factors would have an autocorrelation over 0.95."""
    rng = np.random.default_rng(1)
    data = markers(rng, 100, 150, 1)
    loadings = np.linalg.svd(data, full_matrices=False)[2][0]
    data.iloc[:10] = np.nan
    long = impute(data, jm.Normal(factors=2), m=40, thin=1, warmup=20).long()
    scores = long[data.columns].to_numpy().reshape(40, 100, 150)[:, :10] @ loadings
    assert abs(np.corrcoef(scores[1:].ravel(), scores[:-1].ravel())[0, 1]) < 4 / 390**0.5


def test_a_chain_goes_on_alike_after_pickling():
    rng = np.random.default_rng(1)
    data = holed(rng, markers(rng, 40, 5)).assign(site=np.arange(40) % 9)
    encoded = encode(data, jm.Clustered("site"))
    sampler, width = build_sampler(AUTO, encoded), int(data.isna().to_numpy().sum())

    def advance(state):
        sweeps = Sweeps(np.zeros(3, int), np.empty((3, width)), np.empty((3, sampler.n_parameters)))
        sampler.advance(state, np.random.default_rng(2), sweeps)
        return sweeps.cells

    advance(state := sampler.start(rng))
    np.testing.assert_allclose(advance(pickle.loads(pickle.dumps(state))), advance(state))


@pytest.mark.filterwarnings("error::jointmi.JointMIWarning")
@pytest.mark.slow
def test_an_unexplained_correlation_is_warned_of_and_the_remedy_restores_it(tmp_path):
    rng = np.random.default_rng(1)
    full = markers(rng, 800, 12, 1)
    full[["m0", "m1"]] += rng.normal(size=(800, 1))
    data = holed(rng, full, 0.25).assign(y=full["m0"] + rng.normal(size=800))
    model, formula = jm.LatentNormal(factors=1), "y ~ m0 + m1"
    impute(data, model).save(tmp_path / "imp.nc")
    imp = jm.load(tmp_path / "imp.nc")
    jm.fit(imp, "y ~ m0 + m2", "linear")
    with pytest.warns(jm.JointMIWarning, match=r"analysis='y ~ m0 \+ m1', family='linear'") as said:
        jm.fit(imp, formula, "linear")
    assert (said[0].message.args[0].code, len(said)) == ("few_factors", 1)
    mended = impute(data, model, analysis=formula, family="linear")
    slopes = jm.pool(jm.fit(mended, formula, "linear")).table.loc[["m0", "m1"]]
    assert (np.abs(slopes["estimate"] - [1, 0]) < 3 * slopes["std_error"]).all()
    right = full["m0"].corr(full["m1"])
    biased, ours = (one.long()["m0"].corr(one.long()["m1"]) for one in (imp, mended))
    assert abs(ours - right) < 0.04 < right - biased


@pytest.mark.slow
def test_with_enough_factors_it_agrees_with_the_full_model():
    """Pooled estimates agree within a fifth of a standard error, beyond their Monte Carlo error."""
    rng, sets = np.random.default_rng(1), np.arange(900) // 3
    root = np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(range(5), range(5))))
    d = 1 * (np.arange(900) % 3 == 0)
    z = rng.normal(size=(900, 5)) @ root.T + 0.6 * (rng.normal(size=(300, 5)) @ root)[sets]
    z += np.outer(d, [0.4, 0, 0.3, 0.3, 0])
    frame = pd.DataFrame({"a": z[:, 0], "b": z[:, 1], "c": z[:, 2], "yes": 1.0 * (z[:, 3] > 0.3)})
    frame["grade"] = pd.cut(z[:, 4], [-9, -0.7, 0.2, 1, 9], labels=False)
    data = holed(rng, frame).assign(a=frame["a"].mask(frame["a"] < -0.4), set=sets, d=d)
    options = {"design": jm.Matched("set", case="d"), "censored": {"a": (None, -0.4)}}
    options |= {"kinds": {"grade": "ordinal"}, "m": 200, "warmup": 300, "thin": 10}
    ours, full = (
        jm.pool(
            jm.fit(impute(data, model, **options), "d ~ a + b + c + yes + grade", "clogit")
        ).table
        for model in (jm.LatentNormal(factors=6), jm.LatentNormal())
    )
    error = np.sqrt(2 * full["fmi"] / 200)
    assert (np.abs(ours["estimate"] - full["estimate"]) / full["std_error"] < 0.2 + 3 * error).all()
    np.testing.assert_allclose(ours["std_error"], full["std_error"], rtol=0.08)
