import inspect
import itertools
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import binom

import jointmi as jm
from jointmi.sampling.options import RunOptions
from jointmi.studies.validation import judge

FORMULA = "y ~ x + z"
BLIND = jm.FCS(predictors={"x": ["z"]})
SHORT = {"masks": 3, "m": 2, "warmup": 5, "thin": 1, "seed": 1}


def study(rows=400, seed=1, product=0.0, cause=0.0):
    rng = np.random.default_rng(seed)
    z, e, noise = rng.standard_normal((3, rows))
    x = 0.5 * z + e
    y = 1 + x + 0.5 * z + product * x * z + noise
    lost = rng.random(rows) < expit(-0.85 + cause * (y - y.mean()) / y.std())
    return pd.DataFrame({"y": y, "x": np.where(lost, np.nan, x), "z": z})


def quietly(*given, **options):
    with warnings.catch_warnings(action="ignore", category=jm.JointMIWarning):
        return jm.validate(*given, **options)


def mean_of_x(frame):
    x = frame["x"]
    return pd.Series({"mean": x.mean()}), np.array([[x.var() / len(x)]])


@pytest.fixture(scope="module")
def both():
    models = {"blind": BLIND, "right": jm.FCS()}
    with pytest.warns(jm.JointMIWarning) as caught:
        result = jm.validate(study(), FORMULA, "linear", models=models, masks=12, seed=1)
    assert [w.message.args[0] for w in caught] == [n for n in result.notes if n.warning]
    return result


def test_the_shift_of_a_model_without_the_outcome_is_the_known_attenuation(both):
    complete = jm.pool(jm.fit([study().dropna()] * 2, FORMULA, "linear")).table
    blind = both.table.loc["blind"]
    np.testing.assert_allclose(
        blind[["estimate", "std_error"]], complete[["estimate", "std_error"]]
    )
    x, share = blind.loc["x"], study()["x"].isna().mean()
    expected = -share * x["estimate"] / x["std_error"]
    assert x["shift"] == pytest.approx(expected, abs=4 * x["shift_mc_error"])
    assert both.table["flagged"].tolist() == [False, True, True, False, False, False]


def test_the_warning_names_the_terms_the_columns_and_a_better_model(both):
    [note] = [note for note in both.notes if note.warning]
    assert (note.code, note.columns) == ("estimate_shifted", ("x",))
    assert "'x' by -" in note
    assert "not flagged: 'right'" in note
    assert "WARNING" in repr(both)
    assert "<table" in both._repr_html_()


def test_the_plot_shows_the_table(both):
    for ax, label in zip(jm.plot.validation(both).axes, ["blind", "right"], strict=True):
        rows = both.table.loc[label].loc[["x", "z"]]
        passed, flagged = (points.get_offsets()[:, 0] for points in ax.collections[1::2])
        np.testing.assert_allclose(passed, rows["shift"][~rows["flagged"]])
        np.testing.assert_allclose(flagged, rows["shift"][rows["flagged"]])
        np.testing.assert_allclose([bar.get_width() / 2 for bar in ax.patches], rows["tolerance"])
    with pytest.raises(jm.SpecificationError, match=r"jm\.validate"):
        jm.plot.validation(both.table)


def test_the_default_is_given_the_analysis_and_the_remedy_works():
    data, formula = study(1000, product=0.8), "y ~ x * z"
    with pytest.warns(jm.JointMIWarning, match=r"'x:z' by -.*jm\.impute\(data, analysis="):
        jm.validate(data, formula, "linear", models={"fcs": jm.FCS()}, masks=6, seed=1)
    default = jm.validate(data, formula, "linear", masks=6, seed=1).table
    assert not default.loc["default", "flagged"].any()


def test_results_do_not_depend_on_workers_or_on_other_models():
    alone = quietly(study(), FORMULA, "linear", models={(0, 1): BLIND}, n_jobs=1, **SHORT)
    with ThreadPoolExecutor(2) as executor:
        models = {"other": jm.FCS(), (0, 1): BLIND}
        shared = quietly(study(), FORMULA, "linear", models=models, executor=executor, **SHORT)
    assert np.array_equal(shared.table["shift"][3:], alone.table["shift"])
    assert len(jm.plot.validation(shared).axes) == 2


def test_it_takes_every_option_of_impute_and_of_fit():
    wanted = {*inspect.signature(jm.fit).parameters, *(f.name for f in fields(RunOptions))}
    assert wanted - set(inspect.signature(jm.validate).parameters) == {"imputations"}


def test_options_of_fit_reach_both_fits():
    data = study().assign(weight=np.linspace(1, 9, 400))
    data["x"] = data["x"].fillna(0)
    data.loc[data.index % 3 == 0, "y"] = np.nan
    options = {"subset": "z > 0", "weights": "weight", "cov_type": "HC1"}
    complete = jm.pool(jm.fit([data.dropna()] * 2, FORMULA, "linear", **options)).table
    models = {"fcs": jm.FCS(), "shifted": jm.FCS(shift={"y": 5.0})}
    options |= {"drop_imputed_outcome": True, "models": models, "exclude": "weight"}
    table = quietly(data, FORMULA, "linear", **options, **SHORT).table
    np.testing.assert_allclose(table.loc["fcs", "std_error"], complete["std_error"])
    np.testing.assert_allclose(table.loc["fcs", "shift"], table.loc["shifted", "shift"])


def test_a_mask_that_fails_costs_that_mask():
    seen, calls = study().dropna()["x"], itertools.count()

    def analysis(frame):
        if not frame["x"].equals(seen) and next(calls) == 0:
            raise ZeroDivisionError("once")
        return mean_of_x(frame)

    with pytest.warns(jm.JointMIWarning, match="failed on 1 of 5 masks.*once"):
        result = jm.validate(study(), analysis, models={"a": jm.FCS()}, **SHORT | {"masks": 5})
    assert result.table["masks"].tolist() == [4]
    assert result.failures[["model", "mask"]].to_numpy().tolist() == [["a", 0]]


def test_a_model_that_fails_is_left_out_unless_it_is_the_only_one():
    data = study().assign(x=lambda d: np.exp(d["x"]))
    models = {"negative": jm.FCS("norm"), "donors": jm.FCS("pmm")}
    result = quietly(data, "y ~ log(x) + z", "linear", models=models, **SHORT)
    assert list(result.table.index.unique("model")) == ["donors"]
    assert result.notes[0].code == "method_failed"
    with pytest.raises(jm.DataError, match=r"3 of 3 masks gave no estimate.*not finite"):
        jm.validate(data, "y ~ log(x) + z", "linear", models={"a": jm.FCS("norm")}, **SHORT)


def test_a_noisy_shift_is_not_taken_for_a_small_one():
    def overconfident(frame):
        estimate, variance = mean_of_x(frame)
        return estimate, variance / 400

    result = quietly(study(), overconfident, models={"a": jm.FCS()}, **SHORT | {"masks": 6})
    assert [note.code for note in result.notes] == ["masks", "few_masks"]


def test_censored_rows_take_part_in_both_fits():
    data = study(800)
    data["z"] = data["z"].mask(data["z"] < -0.5)
    options = {"models": {"fcs": jm.FCS()}, "censored": {"z": (None, -0.5)}, "masks": 5, "seed": 1}
    result = jm.validate(data, FORMULA, "linear", **options)
    z = result.table.loc["fcs", "z"]
    assert z["estimate"] == pytest.approx(0.5, abs=4 * z["std_error"])
    assert result.rows == data["x"].count()
    assert [note.code for note in result.notes] == ["masks", "censored_not_validated"]
    with pytest.raises(jm.DataError, match="only censored values"):
        jm.validate(data, "y ~ z", "linear", **options)


@pytest.mark.parametrize(
    "options",
    [
        {"by": "arm"},
        {"applies": {"dose": {"arm": 1}}, "subset": "arm == 1", "analysis": "y ~ x + dose"},
        {"models": {"a": jm.FCS(derived={"x2": "x ** 2"})}, "analysis": "y ~ x + x2"},
        {"analysis": "y ~ quantiles(x, 3) + bs(z, df=4)"},
        {"design": jm.Clustered("ward"), "analysis": "y ~ x + (1 | ward)"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_other_options_give_a_shift_for_every_term(options):
    data = study(240).assign(arm=np.arange(240) % 2, ward=np.arange(240) // 8)
    if "applies" in options:
        data["dose"] = (data["z"] ** 2).where((data["arm"] == 1) & (data.index % 7 > 0))
    if "models" in options:
        data["x2"] = data["x"] ** 2
    data.index = [0] * len(data)
    options = {"analysis": FORMULA, "models": {"a": jm.FCS()}} | options
    result = quietly(data, family="linear", **options, **SHORT)
    assert result.failures.empty
    assert (result.table["shift_mc_error"] > 0).all()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (study(35), {}, r"Too few complete rows.* of 35 .*'x' is missing most"),
        (study(70), {"analysis": "y ~ x + bs(z, df=12)"}, "Too few complete rows.* 14 terms"),
        (study(), {"analysis": "y ~ z"}, "No column of the analysis has a value to impute"),
        (study().dropna(), {}, r"jm\.ampute"),
        (study(), {"masks": 1}, "masks must be a whole number of at least 2"),
        (study(), {"models": [jm.FCS()]}, "models must be a dict"),
        (study(), {"analysis": [FORMULA]}, "formula or a function"),
        (study(), {"analysis": "y ~ xx"}, "xx"),
        (study(), {"cov_type": "HC9"}, "cov_type"),
    ],
)
def test_what_cannot_be_validated_is_refused(data, options, message):
    options = {"analysis": FORMULA, "models": {"a": jm.FCS()}, **SHORT} | options
    with pytest.raises(jm.JointMIError, match=message):
        jm.validate(data, family="linear", **options)


@pytest.mark.parametrize(("terms", "masks"), [(1, 20), (40, 20), (3, 4), (3, 400)])
def test_chance_seldom_flags_any_term_however_many_terms_or_masks(terms, masks):
    """Shifts have the largest sampling variance that masking 40% can give them."""
    rng, studies, flags = np.random.default_rng(1), 80, 0
    reference = pd.DataFrame({"estimate": np.zeros(terms), "std_error": 1.0, "mc_error": 0.0})
    for _ in range(studies):
        moves = rng.normal(rng.normal(0, 0.26, terms), 0.7, (masks, terms))
        flags += judge(reference, moves, list(range(terms)), 0.4)["flagged"].any()
    assert flags <= binom.ppf(0.999, studies, 0.05)


@pytest.mark.slow
def test_a_right_model_is_seldom_flagged():
    options = {"models": {"a": jm.FCS()}, "masks": 10, "warmup": 15, "thin": 2}
    flags = [
        quietly(study(seed=k, cause=k % 2), FORMULA, "linear", seed=k, **options).table["flagged"]
        for k in range(30)
    ]
    assert sum(one.any() for one in flags) <= binom.ppf(0.999, 30, 0.05)


@pytest.mark.slow
def test_processes_give_the_same_numbers():
    one, two = (
        quietly(study(), FORMULA, "linear", models={"a": BLIND}, n_jobs=jobs, **SHORT).table
        for jobs in (1, 2)
    )
    assert one.equals(two)
