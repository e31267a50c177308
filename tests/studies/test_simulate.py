import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from tests.studies.small import assert_identical, generate, run


@pytest.fixture(scope="module")
def study():
    return run()


def mean_of_xconA(frame):
    return pd.Series({"mean": frame["xconA"].mean()}), np.array([[frame["xconA"].sem() ** 2]])


def test_rows_are_the_complete_data_the_complete_cases_and_each_model(study):
    models = ["complete data", "complete cases", "normal"]
    assert study.table.index.names == ["model", "term"]
    assert list(study.table.index) == [(m, term) for m in models for term in ("xconA", "xconB")]
    assert study.table.notna().all(axis=None)
    assert list(study.seconds.index) == models
    means = study.estimates["estimate"].groupby(["model", "term"]).mean()
    np.testing.assert_allclose(study.table["bias"], means[study.table.index] - 1 / 3)
    assert (study.table.loc["complete data", "relative_precision"] == 1).all()
    assert (study.relative_to("normal").loc["normal", "shift"] == 0).all()
    assert "Coverage" in repr(study)


def test_each_row_analyses_the_right_data():
    made = []

    def remember(rng):
        made.append(generate(rng))
        return made[-1]

    found = run(remember, mean_of_xconA, None, truth={"mean": 0}).estimates["estimate"]
    np.testing.assert_allclose(found["complete data"], [a.truth["xconA"].mean() for a in made])
    cases = [a.data.dropna()["xconA"].mean() for a in made]
    np.testing.assert_allclose(found["complete cases"], cases)


def test_a_plain_frame_makes_complete_cases_the_reference(study):
    plain = run(lambda rng: generate(rng).data)
    assert plain.reference == "complete cases"
    assert plain.estimates.to_numpy().tolist() == study.estimates[6:].to_numpy().tolist()


def test_a_models_results_do_not_depend_on_the_others_or_on_the_length(study):
    larger = run(models={0.5: jm.Normal(), "normal": jm.Normal()}, replicates=4)
    same = larger.estimates.loc[study.estimates.index]
    assert same.to_numpy().tolist() == study.estimates.to_numpy().tolist()
    assert not larger.estimates.loc[0.5].equals(larger.estimates.loc["normal"])


def test_threads_give_the_same_result_and_leave_the_warning_filters_alone(study):
    before = list(warnings.filters), warnings.showwarning
    with ThreadPoolExecutor(2) as threads:
        assert_identical(study, run(executor=threads))
    assert (list(warnings.filters), warnings.showwarning) == before


def test_a_fresh_seed_is_recorded(study):
    fresh = run(seed=None)
    assert not fresh.table.equals(study.table)
    assert_identical(fresh, run(seed=fresh.seed))


def test_failures_are_counted_and_shown_and_lose_nothing_else(study):
    models = {"normal": jm.Normal(), "bad": jm.FCS(shift={"absent": 1})}
    with pytest.warns(jm.JointMIWarning, match="bad in 3"):
        failing = run(models=models)
    assert failing.table.loc["bad", "failures"].tolist() == [3, 3]
    assert failing.table.loc["bad", "bias"].isna().all()
    assert failing.table.loc["normal"].equals(study.table.loc["normal"])
    assert failing.failures["replicate"].tolist() == [0, 1, 2]
    assert "bad failed in 3 of 3 replicates" in repr(failing)
    assert "'absent'" in repr(failing)


def test_separation_and_a_lost_term_are_failures_of_their_replicates():
    changes = iter([{}, {"xconB": lambda f: f["d"] + 0.01 * f["xconB"]}, {"xconB": 1.0}, {}])
    with pytest.warns(jm.JointMIWarning, match="normal in 2"):
        found = run(lambda rng: generate(rng).data.assign(**next(changes)), replicates=4)
    first, second = found.failures.query("model == 'normal'")["message"]
    assert first.startswith("Separation")
    assert second == "No estimate of xconB."
    assert found.table.loc["normal", "failures"].tolist() == [1, 2]


@pytest.mark.filterwarnings("error")
def test_warnings_are_counted_not_raised():
    found = run(analysis="d ~ xconA * xconB")
    assert found.warnings["model"].tolist() == ["normal"] * 3
    assert "normal warned in 3 of 3" in repr(found)


def test_a_run_whose_length_is_open_is_diagnosed():
    found = run(warmup=None, thin=None, replicates=2, m=4, chains=None)
    assert found.failures.empty
    assert found.warnings.empty
    assert not found.estimates.loc["normal"].equals(run(replicates=2, m=4).estimates.loc["normal"])


def test_a_generator_that_ignores_its_rng_is_pointed_out():
    with pytest.warns(jm.JointMIWarning, match="Does generate use its rng"):
        run(lambda rng: jm.datasets.matched_study(60, seed=1))


def test_masks_of_one_data_set_are_sent_to_validate():
    complete = jm.datasets.matched_study(60, rate=0, seed=1)
    with pytest.warns(jm.JointMIWarning, match=r"same complete data.*jm\.validate"):
        study = run(lambda rng: jm.ampute(complete, columns="xconA", rate=0.3, seed=rng))
    assert "jm.validate" in repr(study)
    assert "Shift" in repr(study)
    assert "Coverage" not in repr(study)
    assert "coverage" in study.table


def test_an_error_in_the_generator_names_its_replicate():
    with pytest.raises(ZeroDivisionError) as caught:
        run(lambda rng: 1 / 0)
    assert caught.value.__notes__ == ["Raised by generate(rng) in replicate 0."]


def test_progress_is_shown_when_asked(capsys):
    run(progress=True)
    assert "replicates" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"generate": pd.DataFrame()}, "generate must be a function"),
        ({"generate": lambda rng: (1, 2)}, "must return a DataFrame or an Amputation, not a tuple"),
        ({"models": [jm.FCS()]}, "dict of label to model"),
        ({"models": {"a": jm.FCS}}, r"Call it: FCS\(\)"),
        ({"models": {"complete cases": jm.FCS()}}, "is taken"),
        ({"truth": {}}, "dict of term to true value"),
        ({"truth": {"xconA": np.nan}}, "must be a number"),
        ({"truth": {"xcona": 1}, "replicates": 10**5}, "Did you mean 'xconA'"),
        ({"family": "clogot", "replicates": 10**5}, "each of 5 replicates.*Did you mean 'clogit'"),
        ({"analysis": lambda frame: 1.0, "family": None}, "estimates without variances"),
        ({"replicates": 1}, "replicates must be a whole number of at least 2"),
        ({"m": 1}, "m must be a whole number of at least 2"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"executor": "dask"}, "Executor or a Dask Client"),
    ],
)
def test_a_bad_study_is_refused(changes, message):
    with pytest.raises(jm.SpecificationError, match=message):
        run(**changes)


def test_the_plot_draws_each_measure_of_each_term(study):
    figure = jm.plot.study(study, measures=["bias", "mse"])
    assert figure.axes[3].get_title() == "xconB: mean squared error"
    drawn = figure.axes[3].collections[1].get_offsets()[:, 0]
    np.testing.assert_allclose(drawn, study.table.xs("xconB", level="term")["mse"])
    with pytest.raises(jm.SpecificationError, match="Did you mean 'coverage'"):
        jm.plot.study(study, measures="cover")


def test_none_stands_for_the_default_model(tmp_path):
    named = run(models={"own": jm.GeneralLocation()})
    for _ in ("begun", "resumed"):
        default = run(models={"own": None}, checkpoint=tmp_path / "study.jsonl")
        pd.testing.assert_frame_equal(default.estimates, named.estimates)


def weighted(rng):
    x, noise, age = rng.standard_normal((3, 80))
    frame = pd.DataFrame({"y": x + noise, "x": x, "age": age, "w": rng.uniform(1, 3, 80)})
    frame["site"] = np.arange(80) // 4
    lost = (rng.random(frame.shape) < 0.1) & (frame.columns != "site")
    return jm.Amputation(frame.mask(lost), frame)


@pytest.mark.parametrize(
    ("options", "read"),
    [
        ({"weights": "w", "cov_type": "HC1", "subset": "age > -1"}, ["w", "age"]),
        ({"groups": "site", "cov_type": "cluster", "drop_imputed_outcome": True}, []),
    ],
)
def test_the_options_of_fit_reach_every_row(options, read, tmp_path):
    made, kept = [], []

    def remember(rng):
        made.append(weighted(rng))
        return made[-1]

    def fill(data, m, rng):
        kept.append([data.fillna(made[-1].truth * (1 + i / 9)) for i in range(m)])
        return kept[-1]

    shared = {"analysis": "y ~ x", "family": "linear", "design": None, "truth": {"x": 1}}
    found = run(remember, models={"own": fill}, replicates=2, **shared, **options).estimates
    data, truth = made[1].data, made[1].truth
    plain = {k: v for k, v in options.items() if "drop" not in k}
    rows = data["y"].notna() | ("drop_imputed_outcome" not in options)
    sources = {
        "complete data": [truth] * 2,
        "complete cases": [data.dropna(subset=["y", "x", *read])] * 2,
        "own": [frame[rows] for frame in kept[1]],
    }
    for label, frames in sources.items():
        expected = jm.pool(jm.fit(frames, "y ~ x", "linear", **plain)).table.loc["x"]
        names = ["estimate", "std_error"]
        np.testing.assert_allclose(found.loc[(label, "x", 1), names], expected[names])

    run(weighted, checkpoint=tmp_path / "study.jsonl", **shared, **options)
    with pytest.raises(jm.SpecificationError, match=r"different study: its (subset|groups) is"):
        run(weighted, checkpoint=tmp_path / "study.jsonl", **shared)


def test_firths_penalty_saves_separated_replicates():
    def separated(rng):
        return generate(rng).data.assign(xconB=lambda f: f["d"] + 0.01 * f["xconB"])

    assert run(separated, penalty="firth").failures.empty
