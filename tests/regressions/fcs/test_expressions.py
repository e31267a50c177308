"""`derived` and `shift`, written as expressions."""

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from tests.analysis.heard import SHORT, heard
from tests.regressions.helpers import Chain, assert_mean, draws, run

WRITTEN = {"bmi": "weight / height**2", "obese": "bmi >= 27 and smoker in ['now', 'once']"}


def people(n=200):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"height": rng.normal(1.7, 0.1, n), "d": np.arange(n) % 2})
    data["weight"] = pd.array(rng.normal(26 * data["height"] ** 2, 8).round(), "Int64")
    data["smoker"], data["y"] = rng.choice(["never", "now", "once"], n), rng.standard_normal(n)
    for label in ("height", "weight", "smoker", "y"):
        data[label] = data[label].mask(rng.random(n) < 0.15)
    return data


DATA = people()


@pytest.mark.parametrize("obese", [WRITTEN["obese"], "(bmi >= 27) & (smoker != 'never')"])
def test_derived_columns_equal_their_expressions(obese):
    data = DATA.assign(bmi=np.nan, obese=np.nan)
    long = run(data, jm.FCS(derived=WRITTEN | {"obese": obese})).long()
    np.testing.assert_allclose(long["bmi"], long["weight"].astype(float) / long["height"] ** 2)
    assert (long["obese"] == ((long["bmi"] >= 27) & (long["smoker"] != "never"))).all()


def test_an_expression_is_compiled_and_draws_as_its_function_does():
    data = DATA.astype({"weight": float}).assign(bmi=np.nan, heavy=np.nan)
    functions = {
        "bmi": lambda d: d["weight"] / d["height"] ** 2,
        "heavy": lambda d: (d["bmi"] > 26) & (d["smoker"] == "now"),
    }
    written = jm.FCS(derived={"bmi": WRITTEN["bmi"], "heavy": "bmi > 26 and smoker == 'now'"})
    assert not Chain(data, written).sampler.layout.functions
    ours, theirs = run(data, written), run(data, jm.FCS(derived=functions))
    pd.testing.assert_frame_equal(ours.long(), theirs.long(), rtol=1e-6)


def test_what_has_no_steps_falls_back_to_python():
    model, data = jm.FCS(derived={"tens": "np.round(weight, -1)"}), DATA.assign(tens=np.nan)
    assert Chain(data, model).sampler.layout.functions
    long = run(data, model).long()
    assert (long["tens"] == long["weight"].astype(float).round(-1)).all()


@pytest.mark.parametrize("method", ["norm", "pmm", "cart"])
def test_cases_and_controls_are_shifted_apart(method):
    data = DATA[["d", "y"]]
    plain = draws(run(data, jm.FCS(method)), "y")
    shifted = draws(run(data, jm.FCS(method, shift={"y": "2 * d - 0.5"})), "y")
    np.testing.assert_allclose(
        shifted - plain, np.tile(2 * data["d"][data["y"].isna()] - 0.5, (4, 1))
    )


@pytest.mark.parametrize(("method", "shift"), [("logreg", "2 * d"), ("polr", {1: "2 * d"})])
def test_log_odds_are_shifted_row_by_row(method, shift):
    n = 8000
    data = pd.DataFrame({"d": np.arange(n) % 2, "x": np.arange(n) // 2 % 2.0})
    data.loc[:399, "x"] = np.nan
    drawn = draws(run(data, jm.FCS(method, shift={"x": shift}), m=50), "x")
    assert_mean(np.c_[drawn[:, ::2].mean(1), drawn[:, 1::2].mean(1)], [0.5, 1 / (1 + np.exp(-2))])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shift": {"y": "0.5 * height"}}, "must be observed wherever"),
        ({"shift": {"y": "0.5 * case"}}, "'case'"),
        ({"shift": {"y": "1 / d"}}, "finite numbers"),
        ({"shift": {"y": "0.5 *"}}, "Cannot read the expression"),
        ({"derived": {"y": "wieght + 1"}}, "weight"),
    ],
)
def test_bad_expressions_are_refused(options, message):
    with pytest.raises(jm.SpecificationError, match=message):
        run(DATA, jm.FCS(**options))


def test_tipping_points_over_two_shifts():
    grid = {
        (a, b): jm.FCS(shift={"y": f"{a} * d + {b} * (1 - d)"}) for a in (-4, 0, 4) for b in (0, 4)
    }
    result = heard(jm.compare, DATA[["d", "y"]], "y ~ d", "linear", models=grid, **SHORT)[0]
    points = result.tipping_points("d")
    excluded = {
        k: p.table.loc["d", ["conf_low", "conf_high"]].prod() > 0 for k, p in result.pooled.items()
    }
    assert (excluded[0, 0], excluded[4, 0], excluded[-4, 0]) == (False, True, True)
    assert [np.sign(a) for a, b in points if b == 0] == [-1, 1]
    assert "(4, 0)" in repr(result)
    assert jm.plot.tipping_point(result).axes[0].get_xlabel() == "First parameter"
    assert len(jm.plot.comparison(result).axes[0].get_yticklabels()) == 7
