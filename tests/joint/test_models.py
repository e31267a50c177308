import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jointmi as jm
from jointmi.data.encoding import encode
from jointmi.joint.data_layout import lay_out, write_cells
from jointmi.joint.location.sweep import LocationSampler
from jointmi.joint.location.table import sum_over_cells
from jointmi.joint.responses import build_problems
from jointmi.numerics.jit.references import refer
from tests.contract.suite import MATCHED, base, study

pytestmark = pytest.mark.filterwarnings("ignore::jointmi.errors.ConvergenceWarning")
SHORT = {"m": 4, "warmup": 10, "thin": 5, "seed": 1}


def categories(sizes, n=200):
    rng = np.random.default_rng(0)
    columns = {f"c{j}": pd.Categorical(rng.integers(k, size=n)) for j, k in enumerate(sizes)}
    return pd.DataFrame(columns).mask(rng.random((n, len(sizes))) < 0.1).assign(z=rng.random(n))


def test_specifications_are_immutable_and_print_as_written():
    model = jm.GeneralLocation(matching="set", interactions=[["a", "b"]])
    assert repr(model) == "GeneralLocation(matching='set', interactions=(('a', 'b'),))"
    assert model == jm.GeneralLocation(matching="set", interactions=[("a", "b")])
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.matching = None


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jm.Normal(matching="sets"), "Did you mean 'set'"),
        (lambda: jm.LatentNormal(backend="pmyc"), "Did you mean 'pymc'"),
        (lambda: jm.GeneralLocation(interactions="pairs"), "Did you mean 'pairwise'"),
        (lambda: jm.GeneralLocation(interactions=("a", "b")), "tuple of different columns"),
        (lambda: jm.Normal(prior={"slope": 1}), "must be a jointmi.Prior"),
        (lambda: jm.Prior(slope=0), "slope must be a positive number"),
        (
            lambda: jm.impute(categories([2, 2]), jm.GeneralLocation(interactions=[("c0", "c11")])),
            "Did you mean 'c1'",
        ),
        (
            lambda: jm.impute(categories([2] * 14), jm.GeneralLocation()),
            "16,384 cells.*LatentNormal.*FCS",
        ),
        (lambda: jm.impute(categories([60], 2000), jm.LatentNormal()), "60 levels.*pmm.*exclude"),
        (
            lambda: jm.impute(base(6000).assign(w=pd.Categorical(np.arange(6000) % 1500))),
            "'w' has 1500 levels.*GB",
        ),
    ],
)
def test_bad_or_oversized_models_are_refused(build, message):
    with pytest.raises(jm.SpecificationError, match=message):
        build()


def test_the_default_model_follows_the_design():
    assert jm.impute(base(), **SHORT).model == jm.LatentNormal()
    assert jm.impute(study(), design=jm.Clustered("set"), **SHORT).model == jm.LatentNormal()
    assert jm.impute(study(), design=MATCHED, **SHORT).model == jm.GeneralLocation()
    wide = categories([2] * 14).assign(
        set=np.arange(200) // 2, d=np.arange(200) % 2, age=np.arange(200) // 2
    )
    imp = jm.impute(wide, design=MATCHED, **SHORT)
    assert imp.model == jm.FCS()
    assert any("16,384 cells" in note for note in imp.notes)


@pytest.mark.parametrize(
    ("interactions", "count"),
    [("none", 0), ("pairwise", 5), ([("c2", "c0")], 2), ([("c0", "c1", "c2")], 7)],
)
def test_interactions_are_the_ones_asked_for(interactions, count):
    imp = jm.impute(categories([2, 2, 3]), jm.GeneralLocation(interactions=interactions), **SHORT)
    assert imp.trace.sizes.get("levels", 0) == count


def test_set_means_join_the_predictors_and_omega_the_verdict():
    imp = jm.impute(study(), jm.LatentNormal(matching="set"), design=MATCHED, **SHORT)
    assert list(imp.trace["regressor"]) == ["Intercept", "z", "d[1]", "mean(z)", "mean(d[1])"]
    assert {"omega[x, x]", "omega[x, b[yes]]", "omega[b[yes], b[yes]]"} <= set(
        imp.convergence().index
    )


@pytest.mark.parametrize("spread", [0.5, 300.0])
def test_cell_sums_match_brute_force_even_for_huge_logits(spread):
    problem, _ = build_problems(encode(categories([3, 4, 2, 5], 300)), "table")
    sampler = LocationSampler(problem, jm.Prior(), [(0, 1), (1, 3), (0, 2, 3)])
    rng = np.random.default_rng(1)
    state = sampler.start(rng)
    rows, sums = sampler._rows(state), state.sums
    theta = rng.standard_normal(state.model.theta.size)
    theta[: sampler.n_logits] *= spread

    def normalisers(at):
        return np.logaddexp.reduce(sampler.features.log_weights(at, rows.x, 0.0))

    def expected(at):
        sum_over_cells(refer(sampler.table), refer(rows), at, refer(sums), 1, 1)
        return sums.expected.copy()

    step = 1e-5 * rng.standard_normal(theta.size)
    slope = rows.counts @ (normalisers(theta + step) - normalisers(theta - step)) / 2
    assert expected(theta) @ step == pytest.approx(slope, rel=1e-5)
    np.testing.assert_allclose(sums.log_normaliser, normalisers(theta))
    curve = (expected(theta + step) - expected(theta - step)) / 2
    np.testing.assert_allclose(sampler.features.information(theta, rows) @ step, curve, atol=1e-10)


def test_the_normal_model_rounds_as_defined():
    data = pd.DataFrame({"b": [np.nan] * 2 + [1.0] + [0.0] * 7, "c": [None] * 3 + list("qqqqprp")})
    problem, _ = build_problems(encode(data), "dummy")
    layout, order, z = lay_out(problem)
    at = np.argsort(order)
    mean = 0.22
    threshold = mean - stats.norm.ppf(mean) * np.sqrt(mean * (1 - mean))
    z[1, at[:2]] = threshold + 1e-6, threshold - 1e-6
    z[1, at[2]] = 10 * mean - 2 * threshold
    z[2:, at[:3]] = [[0.49, 0.6, 0.51], [0.3, 0.7, -1]]  # dummies of p and r; q is commonest
    cells = np.empty(5)
    write_cells(refer(layout), z, np.empty((0, 0)), cells)
    assert cells.tolist() == [1, 0, 1, 2, 0]


def test_one_column_matches_its_exact_posterior_in_the_data_s_units():
    """With this much data the priors are flat, and the posterior is that of least squares."""
    rng = np.random.default_rng(2)
    z = 50 + 10 * rng.standard_normal(1000)
    data = pd.DataFrame({"z": z, "x": 1000 - 3 * z + 20 * rng.standard_normal(1000)})
    exact = stats.linregress(data[300:]["z"], data[300:]["x"])
    residual = np.var(data[300:]["x"] - exact.slope * data[300:]["z"], ddof=4)
    data.loc[:299, "x"] = np.nan
    imp = jm.impute(data, jm.Normal(), m=4, warmup=50, thin=2000, seed=1)
    error = 1 / np.sqrt(imp.convergence()["ess_bulk"].min())
    draws = imp.trace["coefficient"].to_numpy().reshape(-1, 2)
    spreads = np.array([exact.intercept_stderr, exact.stderr])
    assert (np.abs(draws.mean(axis=0) - [exact.intercept, exact.slope]) < 4 * error * spreads).all()
    np.testing.assert_allclose(draws.std(axis=0), spreads, rtol=4 * error)
    assert imp.trace["sigma"].mean().item() == pytest.approx(
        residual, abs=4 * error * imp.trace["sigma"].std().item()
    )
