import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import jointmi as jm
from tests.contract.suite import dtype_zoo


def imputations_of(data, completed):
    """Stack completed frames under the original one."""
    frames = [
        frame.assign(**{".imp": i, ".id": range(len(data))})
        for i, frame in enumerate([data, *completed])
    ]
    return jm.Imputations.from_long(pd.concat(frames, ignore_index=True))


def scored(m, spread=1.0, n=2_000):
    """Score draws from the true distributions, or with the wrong spread."""
    rng = np.random.default_rng(m)

    def draw(spread=1.0):
        levels = rng.choice(list("abc"), n, p=[0.6, 0.3, 0.1])
        return pd.DataFrame({"x": 1 + spread * (rng.exponential(size=n) - 1), "c": levels})

    truth = draw()
    truth.iloc[-100:] = None  # already missing, so with no truth to score
    amputed = jm.ampute(truth, columns=["x", "c"], rate=0.8, seed=rng)
    completed = [amputed.data.fillna(draw(spread)) for _ in range(m)]
    return jm.evaluate(imputations_of(amputed.data, completed), amputed), amputed, completed


def test_scores_agree_with_scikit_learn():
    scores, amputed, completed = scored(3)
    x, c = (amputed.truth[k][amputed.mask[k]] for k in "xc")
    for i, frame in enumerate(completed):
        ours, drawn = scores.by_imputation.xs(i, level="imputation"), frame["x"][x.index]
        assert ours.loc["x", ["rmse", "mae", "bias", "correlation"]].tolist() == pytest.approx(
            [
                metrics.root_mean_squared_error(x, drawn),
                metrics.mean_absolute_error(x, drawn),
                drawn.mean() - x.mean(),
                drawn.corr(x),
            ]
        )
        for name in ("accuracy", "balanced_accuracy"):
            theirs = getattr(metrics, f"{name}_score")(c.tolist(), frame["c"][c.index].tolist())
            assert ours.loc["c", name] == pytest.approx(theirs)
    assert scores.table["cells"].tolist() == [len(x), len(c)]
    rmse = scores.by_imputation.loc["x", "rmse"]
    assert scores.table.loc["x", "rmse"] == pytest.approx(np.sqrt(np.mean(rmse**2)))


@pytest.mark.parametrize(("m", "nominal"), [(3, 0.5), (20, 19 / 21), (79, 0.95)])
def test_true_draws_reach_nominal_coverage_and_the_true_brier_score(m, nominal):
    scores = scored(m)[0]
    error = np.sqrt(nominal * (1 - nominal) / 1_500)
    assert scores.nominal_coverage == pytest.approx(nominal)
    assert scores.table.loc["x", "coverage"] == pytest.approx(nominal, abs=4 * error)
    # A cell's score has a standard deviation under 0.7.
    assert scores.table.loc["c", "brier"] == pytest.approx(0.54, abs=4 * 0.7 / np.sqrt(1_500))


def test_too_little_spread_wins_on_rmse_and_loses_on_coverage():
    honest, narrow = (scored(20, spread)[0].table.loc["x"] for spread in (1.0, 0.2))
    assert narrow["rmse"] < honest["rmse"]
    assert narrow["coverage"] < 0.5 * honest["coverage"]


def test_one_imputation_has_no_intervals():
    scores = scored(1)[0]
    assert scores.table[["coverage", "width", "brier"]].isna().all().all()
    assert "rmse" in repr(scores)
    assert "overage" not in repr(scores)


@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
def test_every_dtype_is_scored_in_its_own_terms():
    zoo = pd.DataFrame(dtype_zoo())
    amputed = jm.ampute(zoo, columns=zoo.columns, rate=0.3, seed=1)
    imp = jm.impute(amputed.data, jm.FCS("mode"), m=1, warmup=0, thin=1, seed=1)
    table, filled = jm.evaluate(imp, amputed).table, imp.complete(0)
    for label, added in amputed.mask.items():
        pairs = list(zip(filled[label][added], zoo[label][added], strict=True))
        if imp._filled[label].levels is None:
            errors = [max(pair) - min(pair) for pair in pairs]
            errors = [e.total_seconds() if hasattr(e, "days") else float(e) for e in errors]
            assert table.loc[label, "mae"] == pytest.approx(np.mean(errors), rel=1e-5)
        else:
            assert table.loc[label, "accuracy"] == np.mean([a == b for a, b in pairs])


def test_a_level_that_amputation_removed_wholly_is_always_missed():
    truth = pd.DataFrame({"c": list("abababz")})
    amputed = jm.Amputation(truth.mask((truth.index >= 5)[:, None]), truth)
    scores = jm.evaluate(imputations_of(amputed.data, [amputed.data.fillna("b")]), amputed)
    assert scores.table.loc["c", ["accuracy", "balanced_accuracy"]].tolist() == [0.5, 0.5]


def test_imputations_of_something_else_are_refused():
    _, amputed, completed = scored(2, n=200)
    imp = imputations_of(amputed.data, completed)
    with pytest.raises(jm.DataError, match="missing in other rows"):
        jm.evaluate(imp, jm.ampute(amputed.truth, columns="x", rate=0.8, seed=9))
    with pytest.raises(jm.DataError, match="removed no values"):
        jm.evaluate(imp, jm.Amputation(amputed.truth, amputed.truth))
    with pytest.raises(jm.SpecificationError, match="result of impute and then"):
        jm.evaluate(amputed, imp)
    with pytest.warns(jm.JointMIWarning, match="'c' were not imputed"):
        jm.evaluate(imputations_of(amputed.data[["x"]], [c[["x"]] for c in completed]), amputed)
