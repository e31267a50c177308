"""Functions and finished imputations as entries of compare, simulate and validate."""

import inspect
import itertools
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jointmi as jm
from jointmi.report import methods
from jointmi.sampling.options import RunOptions
from jointmi.studies.competitors import impute_by
from tests.studies.small import assert_identical, run

SHORT = {"m": 4, "chains": 2, "warmup": 20, "thin": 200, "seed": 1, "n_jobs": 1}


def line(rng, n=120, slope=1.0):
    x, noise = rng.standard_normal((2, n))
    return pd.DataFrame({"y": slope * x + noise, "x": np.where(rng.random(n) < 0.3, np.nan, x)})


DATA = line(np.random.default_rng(1))


def hot_deck(data, m, rng):
    """It changes its argument, and yields the same object each time."""
    missing = data.isna()
    for _ in range(m):
        for label in data.columns[missing.any()]:
            rows = missing[label].to_numpy()
            donors = data[label][~rows]
            data.loc[rows, label] = donors.iloc[rng.integers(len(donors), size=rows.sum())].array
        yield data


def frames_of(data, m=4, seed=1):
    return [frame.copy() for frame in hot_deck(data.copy(), m, np.random.default_rng(seed))]


def compare(models, data=DATA, analysis="y ~ x", family="linear", **changes):
    return jm.compare(data, analysis, family, models=models, **SHORT | changes)


def spoiled(change):
    return lambda data, m, rng: [change(frame) for frame in frames_of(data, m)]


def test_every_kind_of_entry_gives_the_rows_that_fit_and_pool_give(tmp_path):
    before, own = DATA.copy(), jm.impute(DATA, jm.Normal(), **SHORT)
    own.save(tmp_path / "own.nc")
    found = compare(
        {
            "function": hot_deck,
            "frames": frames_of(DATA),
            "model": jm.Normal(),
            "loaded": jm.load(tmp_path / "own.nc"),
            "call": lambda data, m, rng: jm.impute(data, jm.Normal(), **SHORT | {"m": m}),
        }
    )
    for labels, source in [(["function", "frames"], frames_of(DATA)), (["loaded", "call"], own)]:
        expected = jm.pool(jm.fit(source, "y ~ x", "linear")).table
        for label in labels:
            np.testing.assert_allclose(found.table.loc[label], expected)
    assert found.runs["converged"].tolist() == [None, None, True, True, True]
    assert found.runs["seconds"].isna().tolist() == [False, True, False, True, False]
    pd.testing.assert_frame_equal(DATA, before)


def test_unequal_numbers_of_imputations_have_welchs_test():
    few, many = frames_of(DATA, 3), frames_of(DATA, 9, seed=2)
    found = compare({"few": few, "many": many}, analysis="x ~ 1")
    means = ([frame["x"].mean() for frame in frames] for frames in (few, many))
    welch = stats.ttest_ind(*means, equal_var=False)
    assert found.differences["p_value"].item() == pytest.approx(welch.pvalue)
    assert "3 for 'few', 9 for 'many'" in repr(found)


def test_unknown_convergence_is_neither_claimed_nor_denied(tmp_path):
    found = compare({"deck": hot_deck, "normal": jm.Normal(), "six": frames_of(DATA, 6)})
    assert "unknown" in repr(found)
    assert " NO " not in repr(found)
    names = [label.get_text() for label in jm.plot.comparison(found).axes[0].get_yticklabels()]
    assert names == ["complete cases", "deck", "normal", "six"]
    text = methods.of_comparison(found)
    assert "each of these models: a multivariate normal model (“normal”)." in text
    assert "The 6 imputations of “six” were made outside jointmi." in text
    assert "not assessed for “deck” and “six”. All other chains converged" in text


@pytest.mark.slow
def test_a_comparison_with_no_model_of_ours_has_a_report(tmp_path):
    jm.report(compare({"deck": hot_deck, "six": frames_of(DATA, 6)}), tmp_path / "report.html")
    page = re.sub('base64,[^"]*', "", (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "each with 4 to 6 imputations" in page
    assert "Convergence is unknown for deck; six." in page
    assert not any(word in page for word in ("NOT converged", "model converged", "None"))


def test_the_design_reaches_whatever_lacks_it():
    data = jm.datasets.endometrial()[["set", "d", "ob"]]
    design = jm.Matched("set", case="d")
    options = {"data": data, "analysis": "d ~ ob", "family": "clogit"}
    given = compare({"deck": hot_deck}, **options, design=design)
    long = given.imputations["deck"].long(include_original=True)
    bare = compare({"deck": jm.Imputations.from_long(long)}, **options, design=design)
    implied = compare({"deck": jm.Imputations.from_long(long, design)}, **options)
    for other in (bare, implied):
        pd.testing.assert_frame_equal(other.table, given.table)


def test_errors_are_clustered_by_subject_in_every_row():
    data = DATA.assign(person=np.arange(len(DATA)) // 3)
    frames = frames_of(data)
    long = compare({"deck": frames}, data).imputations["deck"].long(include_original=True)
    models = {"frames": frames, "stacked": jm.Imputations.from_long(long)}
    found = compare(models, data, subject="person", cov_type="cluster").table["std_error"]
    for label in found.index.unique("model"):
        own = frames if label in models else [data.dropna()] * 2
        fits = jm.fit(own, "y ~ x", "linear", groups="person", cov_type="cluster")
        np.testing.assert_allclose(found[label], jm.pool(fits).table["std_error"])


def test_finished_imputations_keep_their_warnings():
    with pytest.warns(jm.ConvergenceWarning):
        short = jm.impute(DATA, jm.Normal(), **SHORT | {"thin": 1})
    with pytest.warns(jm.ConvergenceWarning, match="'short': The chains have not"):
        assert " NO " in repr(compare({"short": short}))


def test_single_imputation_is_called_unfit_for_inference():
    with pytest.warns(jm.JointMIWarning, match="'mean'.*'x'.*unfit for inference"):
        compare({"mean": lambda data, m, rng: [data.fillna(data.mean())] * m})


@pytest.fixture(scope="module")
def mixed():
    rng, n = np.random.default_rng(2), 40
    k = np.arange(n) % 3
    columns = {
        "a b": rng.normal(1e3, 1, n).astype("float32"),
        0: pd.array(rng.integers(20, size=n), "Int64"),
        "two": 1.0 + (k > 0),
        "flag": pd.array(k > 0, "boolean"),
        "text": pd.array(np.array(["p", "q", "r"])[k], "string"),
        "grade": pd.Categorical.from_codes(k, ["low", "mid", "high", "unseen"], ordered=True),
        "day": pd.date_range("2020-01-01", periods=n, tz="Europe/Oslo"),
        "wait": pd.to_timedelta(rng.integers(99, size=n), "D"),
    }
    frame = pd.DataFrame(columns).mask(rng.random((n, len(columns))) < 0.2)
    return frame.set_axis([f"r{i // 2}" for i in range(n)])


def test_dtypes_and_observed_values_survive_a_trip_through_a_file(mixed, tmp_path):
    def through_csv(frame):
        frame.to_csv(tmp_path / "trip.csv", index=False)
        return pd.read_csv(tmp_path / "trip.csv").set_axis(frame.columns, axis=1).assign(extra=1)

    found = impute_by(spoiled(through_csv), mixed, RunOptions(m=3))
    for frame, expected in zip(found, frames_of(mixed, 3), strict=True):
        pd.testing.assert_frame_equal(frame, expected, check_exact=True)


def test_fractions_are_not_rounded_to_suit_a_column(mixed):
    data = mixed[[0, "two"]]
    first = impute_by([data.astype(float).fillna(1.5)] * 2, data, RunOptions()).complete(0)
    pd.testing.assert_frame_equal(first, data.astype(float).fillna(1.5))


def test_excluded_columns_limits_and_skipped_items_may_stay_blank():
    smokes = np.arange(len(DATA)) % 2
    data = DATA.assign(smokes=smokes, packs=DATA["x"].where(smokes == 1), note=DATA["x"])
    data["limit"] = np.where(data["x"].isna(), 9.0, np.nan)
    options = {"exclude": "note", "applies": {"packs": {"smokes": 1}}}
    options["censored"] = {"x": (None, "limit")}

    def fill(data, m, rng):
        for frame in frames_of(data[["y", "x", "smokes", "packs"]], m):
            yield frame.assign(packs=frame["packs"].where(smokes == 1))

    done = compare({"fill": fill}, data, **options).imputations["fill"].complete(1)
    assert done["packs"].notna().tolist() == (smokes == 1).tolist()
    pd.testing.assert_frame_equal(done[["note", "limit"]], data[["note", "limit"]])


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (lambda data, m, rng: None, "list of m completed DataFrames.*returned None"),
        (lambda data, m, rng: data.fillna(0), "returned one DataFrame. Split a stacked"),
        (lambda data, m, rng: frames_of(data, m - 1), "m=4 imputations, and returned 3"),
        (lambda data, m, rng: itertools.repeat(data), "m=4 imputations, and returned more"),
        (
            lambda data, m, rng: [*frames_of(data, 3), data],
            r"Imputation 3 .*values of 'x' unfilled",
        ),
        (spoiled(lambda f: f.to_numpy()), "not a ndarray. Wrap it"),
        (spoiled(lambda f: f[1:]), "has 119 rows, and the data have 120"),
        (spoiled(lambda f: f.rename(columns={"y": "Y"})), "lacks 'y'; it has 'Y', 'x'"),
        (spoiled(lambda f: f[["y", "x", "x"]]), "repeats the labels 'x'"),
        (spoiled(lambda f: f.sort_values("y")), "observed values of 'y'.*rows in order"),
        (spoiled(lambda f: f.assign(y=f["y"].mask(f.index == 7, 0))), "1 of .* 'y': in row 7,"),
        (spoiled(lambda f: f.assign(y=f["y"].mask(f.index == 7))), "in row 7, .* became nan"),
        ([DATA.fillna(np.inf)] * 2, "fills 'x' with inf"),
        ([DATA.astype(object).mask(DATA.isna(), "NA")] * 2, "fills 'x' with 'NA'"),
        (frames_of(line(np.random.default_rng(2))), "must complete these same data"),
    ],
)
def test_what_is_wrong_with_the_frames_is_said(entry, message):
    with pytest.raises(jm.DataError, match=message):
        compare({"bad": entry})


def test_a_category_takes_only_its_levels(mixed):
    data = mixed[["grade"]]
    with pytest.raises(jm.DataError, match=r"'grade' with 0.4, but .* only 'low', 'mid', 'high'"):
        impute_by([data.astype(object).mask(data.isna(), 0.4)], data, RunOptions())


def test_imputations_of_other_data_fail_and_lose_nothing_else():
    other = compare({"deck": hot_deck}, DATA.assign(y=-DATA["y"])).imputations["deck"]
    with pytest.warns(jm.JointMIWarning, match="'other' failed.*observed values of 'y'"):
        assert list(compare({"other": other, "deck": hot_deck}).pooled) == ["deck"]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (lambda data: [data], r"must take \(data, m, rng\).*it takes \(data\)"),
        ("pmm", "model specification, such as jm.FCS.*or a function.*not a str"),
        (frames_of(DATA), "finished imputations, which only jm.compare can use"),
    ],
)
def test_a_bad_entry_is_refused_before_any_work(entry, message):
    with pytest.raises(jm.SpecificationError, match=message):
        run(models={"bad": entry})
    with pytest.raises(jm.SpecificationError, match=message):
        jm.validate(DATA, "y ~ x", "linear", models={"bad": entry})


def test_validation_flags_a_function_that_ignores_the_outcome():
    def by_normal(data, m, rng):
        return list(jm.impute(data, jm.Normal(), m=m, chains=1, warmup=20, thin=2, seed=rng))

    data, models = line(np.random.default_rng(3), 300), {"deck": hot_deck, "normal": by_normal}
    with pytest.warns(jm.JointMIWarning, match="model 'deck' moves"):
        found = jm.validate(data, "y ~ x", "linear", models=models, masks=6, seed=1, n_jobs=1)
    assert found.table.xs("x", level="term")["flagged"].tolist() == [True, False]


def test_a_functions_study_resumes_unless_the_function_has_changed(tmp_path):
    path, models = tmp_path / "study.jsonl", {"deck": lambda *given: hot_deck(*given)}
    run(models=models, replicates=2, checkpoint=path)
    assert_identical(run(models={"deck": hot_deck}, checkpoint=path), run(models=models))
    saved = path.read_bytes()
    with pytest.raises(jm.SpecificationError, match="the function 'deck' gives other results"):
        run(models={"deck": lambda data, m, rng: frames_of(data, m)}, checkpoint=path)
    assert path.read_bytes() == saved


def test_a_function_that_ignores_its_rng_can_still_resume(tmp_path):
    seeds = itertools.count()
    models = {"deck": lambda data, m, rng: frames_of(data, m, next(seeds))}
    begun = run(models=models, replicates=2, checkpoint=tmp_path / "study.jsonl")
    resumed = run(models=models, checkpoint=tmp_path / "study.jsonl")
    pd.testing.assert_frame_equal(resumed.estimates.loc[begun.estimates.index], begun.estimates)


@pytest.mark.slow
def test_lambdas_reach_worker_processes():
    models = {"lambda": lambda data, m, rng: hot_deck(data, m, rng), "partial": partial(hot_deck)}
    assert_identical(run(models=models, n_jobs=2), run(models=models))


@pytest.mark.parametrize("verb", [jm.compare, jm.simulate, jm.validate])
def test_every_option_of_fit_is_taken(verb):
    options = set(inspect.signature(jm.fit).parameters) - {"imputations"}
    assert options <= set(inspect.signature(verb).parameters)
