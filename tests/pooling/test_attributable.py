"""Attributable fractions, against closed forms and the jackknife."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jointmi as jm
from tests.analysis.heard import heard
from tests.analysis.reference import FRAMES, fit_family


def fraction(frame, formula, family, column="x", reference=None, **options):
    fits = heard(lambda: jm.fit([frame, frame], formula, family, **options))[0]
    pooled = jm.pool(fits, df_complete=np.inf)
    return pooled.attributable_fraction(column, reference=reference).iloc[0]


def on_its_scale(row):
    """Return log(1 - AF) and its variance."""
    return np.log1p(-row["estimate"]), row["total"] / (1 - row["estimate"]) ** 2


TABLE = pd.DataFrame({"d": [1, 1, 0, 0], "x": [1, 0, 1, 0], "n": [60, 40, 50, 150]})
ROWS = TABLE.loc[TABLE.index.repeat(TABLE["n"])]


def test_a_fourfold_table_has_walters_variance():
    expected = np.log((40 / 100) / (150 / 200)), 60 / (40 * 100) + 50 / (150 * 200)
    row = fraction(ROWS, "d ~ x", "logistic")
    np.testing.assert_allclose(on_its_scale(row), expected, 1e-3)
    limits = 1 - np.exp(expected[0] + np.array([1, -1]) * 1.959964 * expected[1] ** 0.5)
    np.testing.assert_allclose(row[["conf_low", "conf_high"]], limits, 1e-3)
    counted = fraction(TABLE, "d ~ x", "logistic", weights="n")
    np.testing.assert_allclose(on_its_scale(counted), expected, 1e-3)


def cohort(n):
    rng = np.random.default_rng(1)
    x, z = 1.0 * (rng.random(n) < 0.3), rng.normal(size=n)
    rate = np.exp(1.5 * x + 0.3 * z - 1)
    time, sets = rng.exponential(1 / rate), np.arange(n) // 3
    case = pd.Series(time).groupby(sets).transform("min") == time
    return pd.DataFrame(
        {"x": x, "z": z, "set": sets, "d": 1 * case, "y": rng.poisson(rate), "t": time.clip(max=1)}
    ).assign(e=time < 1, b=rng.random(n) < expit(np.log(rate)), w=rng.uniform(1, 5, n))


@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("d ~ x + z", "clogit", {"groups": "set"}),
        ("y ~ x * z", "poisson", {}),
        ("Surv(t, e) ~ x + z", "cox", {}),
        ("b ~ x + z", "logistic", {"weights": "w", "cov_type": "HC0"}),
        ("b ~ x + z", "logistic", {"groups": "set", "cov_type": "cluster"}),
    ],
)
@pytest.mark.slow
def test_the_variance_is_the_jackknifes(formula, family, options):
    data = cohort(300)
    variance = on_its_scale(fraction(data, formula, family, **options))[1]
    units = data["set"] if "groups" in options else data.index.to_series()
    frames = [data[units != unit] for unit in units.unique()]
    pooled = jm.pool(heard(lambda: jm.fit(frames, formula, family, **options))[0])
    row, n = pooled.attributable_fraction("x").iloc[0], len(frames)
    jackknife = row["between"] / (1 - row["estimate"]) ** 2 * (n - 1) ** 2 / n
    assert variance == pytest.approx(jackknife, rel=0.15)


def test_it_is_bruzzis_sum_in_each_imputation_pooled_on_the_log_scale():
    fits = fit_family("clogit")
    odds = np.exp(fits.draws["estimate"].isel(chain=0).to_pandas())
    left = [
        (frame["g"][frame["d"] == 1].map({"a": 1, "b": 1 / b, "c": 1 / c})).mean()
        for frame, b, c in zip(FRAMES, odds["g[T.b]"], odds["g[T.c]"], strict=True)
    ]
    pooled = jm.pool(fits)
    found = pooled.attributable_fraction("g")
    assert list(found.columns) == list(pooled.table.columns)
    assert found.loc["g", "estimate"] == pytest.approx(1 - np.exp(np.log(left).mean()))
    other = jm.pool(fit_family("clogit", "x + z + C(g, contr.treatment('c'))"))
    np.testing.assert_allclose(
        other.attributable_fraction("g"), pooled.attributable_fraction("g", reference="c"), 1e-3
    )


def test_groups_numbers_and_several_columns():
    data = cohort(300)
    lowest = fraction(data, "b ~ quantiles(z, 3)", "logistic", "z")
    for reference in ("Q1", data["z"].min()):
        assert fraction(data, "b ~ quantiles(z, 3)", "logistic", "z", reference).equals(lowest)
    both = fraction(data, "y ~ x + z", "poisson", ["x", "z"], {"z": 0})
    intercept = jm.pool(jm.fit([data] * 2, "y ~ x + z", "poisson")).table["estimate"]
    left = np.exp(-data[["x", "z"]] @ intercept[["x", "z"]]) @ data["y"] / data["y"].sum()
    assert (both.name, both["estimate"]) == ("x, z", pytest.approx(1 - left))
    assert np.isfinite(fraction(data, "y ~ x + z", "negbin")["std_error"])


@pytest.mark.parametrize(
    ("formula", "family", "column", "reference", "message"),
    [
        ("z ~ x", "linear", "x", None, "Fit one of 'clogit', 'logistic'"),
        ("b ~ x", "probit", "x", None, "probit regression does not"),
        ("b ~ x + (1 | set)", "logistic", "x", None, "without random effects"),
        ("b ~ z", "logistic", "z", None, "continuous, so give the number"),
        ("b ~ z", "logistic", "x", None, "Unknown predictor column"),
        ("b ~ C(x)", "logistic", "x", 3, "Unknown reference"),
        ("b ~ x + z", "logistic", ["x", "z"], 0, "a dict of theirs"),
    ],
)
def test_refusals(formula, family, column, reference, message):
    with pytest.raises(jm.SpecificationError, match=message):
        fraction(cohort(90), formula, family, column, reference)
