import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

import jointmi as jm
from jointmi.regressions.build.choices import as_method
from jointmi.regressions.learners.adapter import Sample, bootstrap
from jointmi.regressions.learners.neighbours import famd_coordinates
from jointmi.regressions.learners.superlearner import choose_weights
from jointmi.regressions.registry import KINDS, Observed
from tests.contract.suite import check_invariants

pytestmark = pytest.mark.filterwarnings("ignore::jointmi.ConvergenceWarning")

BASELINES = ["mean", "median", "mode", "naive"]
DONORS = ["knn", "hotdeck", "famd", "spmm"]
LEARNERS = ["cart", "rf", "gbm", "xgboost", "svm", "glmnet", "nbayes", "bart", "superlearner"]
ONCE = {"m": 1, "warmup": 0, "thin": 1, "seed": 1, "n_jobs": 1}
TABLE = jm.methods()


def mixed(n=80):
    """A complete `z`, and an incomplete column of each kind, named after it."""
    rng = np.random.default_rng(0)
    z = rng.standard_normal(n)
    scores = z + rng.standard_normal((4, n))
    data = pd.DataFrame(
        {
            "continuous": scores[0],
            "binary": pd.array(scores[1] > 0),
            "ordinal": pd.qcut(scores[2], 3, ["low", "mid", "top"]),
            "nominal": np.array(["b", "c", "a"])[np.digitize(scores[3], [-0.6, 0.6])],
        }
    )
    return data.mask(rng.random(data.shape) < 0.15).assign(z=z)


def drawer(given, x, y, rng, n_levels=0):
    chosen = as_method(given)
    observed = Observed(x, y, "nominal" if n_levels else "continuous", n_levels)
    return chosen.entry.function(observed, rng, **chosen.options)


@pytest.mark.parametrize("name", BASELINES + DONORS + LEARNERS)
def test_a_mixed_frame_is_imputed_and_other_kinds_are_refused(name):
    data, kinds = mixed(), TABLE.loc[name, "kinds"].split(", ")
    model = pickle.loads(pickle.dumps(jm.FCS(dict.fromkeys(kinds, jm.method(name)))))
    check_invariants(jm.impute(data, model, **ONCE), data)
    for kind in set(KINDS) - set(kinds):
        with pytest.raises(jm.SpecificationError, match=f"'{name}' cannot impute '{kind}'"):
            jm.impute(data, jm.FCS({kind: name}), **ONCE)


def test_baselines_fill_what_they_say_and_pooling_warns():
    data = pd.DataFrame(
        {"x": [1.0, 1, 2, 4, 12, np.nan], "c": [None, "b", "a", "b", "c", "b"], "z": range(6)}
    )
    for name, value in zip(BASELINES, [4, 2, 1, 2], strict=True):
        imp = jm.impute(data, jm.FCS({"x": name, "c": "naive"}), **(ONCE | {"m": 2}))
        assert imp.complete(1)["x"][5] == pytest.approx(value)
        assert imp.complete(1)["c"][0] == "b"
    with pytest.warns(jm.JointMIWarning, match="baseline"):
        jm.pool(jm.fit(imp, "z ~ x", "linear"))
    assert not TABLE.loc[BASELINES, "inference"].any()
    assert TABLE.loc[DONORS + LEARNERS, ["inference", "installed"]].all().all()


@pytest.mark.parametrize("name", [n for n in DONORS + LEARNERS if n != "nbayes"])
def test_values_are_drawn_with_the_right_centre_and_spread(name):
    """A bare prediction has no spread, and a draw that ignores x has twice the variance."""
    rng = np.random.default_rng(1)
    x, new = rng.uniform(-1.7, 1.7, (2, 800, 2))
    draws = drawer(name, x, x[:, 0] + rng.standard_normal(800), rng)(new)
    # Both figures have a standard error near 0.08, from 800 rows, their bootstrap and the draws.
    assert np.polyfit(new[:, 0], draws, 1)[0] == pytest.approx(1, abs=0.3)
    assert np.var(draws - new[:, 0]) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("name", [*DONORS, *LEARNERS, RidgeClassifier()], ids=str)
def test_levels_are_drawn_from_their_probabilities(name):
    rng = np.random.default_rng(2)
    chances = np.array([[0.2, 0.0, 0.1, 0.7], [0.6, 0.0, 0.3, 0.1]])
    group = np.arange(1200) % 2
    y = np.array([rng.choice(4, p=chances[g]) for g in group])
    draws = drawer(name, group[:, None] * 1.0, y, rng, n_levels=4)(group[:, None] * 1.0)
    shares = [np.bincount(draws[group == g].astype(int), minlength=4) / 600 for g in (0, 1)]
    # The data, their bootstrap and the draws each add at most the variance of 600 coins.
    np.testing.assert_allclose(shares, chances, atol=4 * np.sqrt(3 * 0.25 / 600))
    assert 1 not in draws


@pytest.mark.parametrize("given", ["knn", "spmm", "cart"])
def test_refitting_adds_the_uncertainty_of_the_parameters(given):
    """Over fits, a share varies by p(1 - p)/n on top of the draws' own noise."""
    rng = np.random.default_rng(3)
    x, y, new = np.arange(100.0)[:, None] % 2, np.arange(100) // 2 % 2, np.zeros((500, 1))
    shares = [drawer(given, x, y, rng, n_levels=2)(new).mean() for _ in range(150)]
    assert np.var(shares) == pytest.approx(0.25 / 50 + 0.25 / 500, rel=4 * np.sqrt(2 / 150))


@pytest.mark.parametrize("name", ["knn", "hotdeck"])
def test_donors_are_the_nearest_of_the_bootstrap_sample(name):
    x = np.random.default_rng(4).standard_normal((60, 2)) * [1, 5]
    y, new = np.arange(60.0), np.tile([0.3, -1.0], (400, 1))
    sample = bootstrap(Observed(x, y, "continuous", 0), np.random.default_rng(5))
    apart = sample.x - new[0]
    distance = np.hypot(*apart.T) if name == "knn" else np.abs(apart) @ (1 / np.ptp(x, axis=0))
    draws = drawer(jm.method(name, donors=7), x, y, np.random.default_rng(5))(new)
    assert set(draws) == set(sample.y[np.argsort(distance)[:7]])


def test_famd_has_the_inertia_of_its_definition():
    """Each number adds 1, and a factor of k levels adds k - 1, whichever level is left out."""
    rng = np.random.default_rng(6)
    numbers, levels = rng.normal(3, 2, (200, 2)), np.eye(3)[rng.choice(3, 200, p=[0.6, 0.3, 0.1])]
    flag, inertias = rng.random(200) < 0.2, []
    for kept in ([0, 1], [1, 2]):
        x = np.column_stack([levels[:, kept], flag, numbers])
        inertias.append(famd_coordinates(x, 5)(x).var(axis=0))
    assert inertias[0].sum() == pytest.approx(2 + 1 + 2)
    np.testing.assert_allclose(*inertias)


def test_matching_gives_observed_values_and_residuals_extrapolate():
    rng = np.random.default_rng(7)
    x = rng.standard_normal((200, 1))
    y, far = x[:, 0] + 0.1 * rng.standard_normal(200), np.full((50, 1), 8.0)
    assert set(drawer("glmnet", x, y, rng)(far)) <= set(y)
    assert drawer(jm.method("glmnet", draw="residual"), x, y, rng)(far).min() > 7


def test_any_estimator_is_a_method():
    rng = np.random.default_rng(8)
    z = rng.uniform(-2, 2, 300)
    data = pd.DataFrame({"z": z, "y": z**2 + 0.1 * rng.standard_normal(300)})
    data.loc[:59, "y"] = np.nan
    curve = make_pipeline(PolynomialFeatures(2), LinearRegression())
    assert np.std(jm.impute(data, jm.FCS(curve), **ONCE).draws["y"][0, 0] - z[:60] ** 2) < 0.2
    assert not hasattr(curve[-1], "coef_")
    model = jm.FCS(make_pipeline(StandardScaler(), ExtraTreesRegressor(2, max_depth=3)))
    assert jm.impute(data, model, **ONCE).draws.identical(jm.impute(data, model, **ONCE).draws)
    with pytest.raises(jm.SpecificationError, match="'LinearRegression' cannot impute 'binary'"):
        jm.impute(mixed(), jm.FCS(LinearRegression()), **ONCE)


def test_the_super_learner_weighs_by_cross_validation():
    rng = np.random.default_rng(9)
    a, b = rng.standard_normal((2, 500))
    predictions, y = np.array([a, b, -a]), 0.75 * a + 0.25 * b
    assert choose_weights(predictions[:2], y, "nonnegative") == pytest.approx([0.75, 0.25])
    losses = np.mean((predictions - y) ** 2, axis=1)
    weights = choose_weights(predictions, y, "inverse_loss")
    assert weights * losses == pytest.approx([1 / np.sum(1 / losses)] * 3)
    x = rng.uniform(-2, 2, (400, 1))
    curve = make_pipeline(PolynomialFeatures(2), LinearRegression())
    blend = jm.method("superlearner", library=["mean", "pmm", "nbayes", curve], draw="residual")
    draws = drawer(blend, x, x[:, 0] ** 2 + 0.1 * rng.standard_normal(400), rng)(x)
    assert np.std(draws - x[:, 0] ** 2) < 0.15
    with pytest.raises(jm.SpecificationError, match="no learner for continuous"):
        jm.impute(mixed(), jm.FCS(jm.method("superlearner", library=["nbayes"])), **ONCE)


def test_folds_keep_the_copies_of_a_row_together():
    rows = np.random.default_rng(10).integers(30, size=30)
    folds = list(Sample(rows[:, None], rows, 0, rows).splits(3, np.random.default_rng(0)))
    assert (np.sum(folds, axis=0) == 1).all()
    assert all(not set(rows[held]) & set(rows[~held]) for held in folds)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jm.method("rf", n_estimators=0), "n_estimators must be a whole number"),
        (lambda: jm.method("rf", max_features=2), "at most 1"),
        (lambda: jm.method("svm", C="big"), "C must be a number above 0"),
        (lambda: jm.method("cart", draw="residuals"), "Did you mean 'residual'"),
        (lambda: jm.method("knn", donors=0), "donors must be"),
        (lambda: jm.method("superlearner", library="rf"), "must be a list"),
        (lambda: jm.method("superlearner", library=["rff"]), "Did you mean 'rf'"),
        (lambda: jm.method("superlearner", library=["hotdeck"]), "makes no prediction"),
        (lambda: jm.method("superlearner", folds=1), "at least 2"),
        (lambda: jm.FCS(StandardScaler()), "StandardScaler cannot be a method"),
        (lambda: jm.FCS(LinearRegression), "not its class"),
    ],
)
def test_bad_options_are_refused_at_once(build, message):
    with pytest.raises(jm.SpecificationError, match=message):
        build()


def test_listing_the_methods_imports_no_learner():
    code = "import jointmi, sys; jointmi.methods(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"sklearn", "xgboost", "stochtree", "scipy.stats"} & set(loaded)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cart", "rf", "bart"])
def test_trees_keep_a_curve_that_norm_flattens(name):
    rng, errors = np.random.default_rng(11), []
    for _ in range(12):
        x = rng.standard_normal(500)
        y = 0.7 * x**2 + rng.standard_normal(500)
        data = pd.DataFrame({"x": x, "y": np.where(rng.random(500) < expit(x - 1), np.nan, y)})
        filled = [jm.impute(data, jm.FCS(m), **(ONCE | {"seed": rng})) for m in (name, "norm")]
        curves = [np.polyfit(x, imp.complete(0)["y"], 2)[0] for imp in filled]
        errors.append(np.abs(curves - np.polyfit(x, y, 2)[0]))
    gain = np.diff(errors).ravel()
    assert gain.mean() > 4 * gain.std(ddof=1) / np.sqrt(gain.size)
