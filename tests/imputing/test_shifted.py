import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.sampling import migrations
from tests.contract.suite import base, noted

pytestmark = pytest.mark.filterwarnings("ignore::jointmi.errors.JointMIWarning")
SHORT = {"m": 20, "chains": 1, "warmup": 30, "thin": 5, "seed": 1, "n_jobs": 1}
DAY = 86_400


def drawn(data, method, shift, **options):
    imp = jm.impute(data, jm.FCS(method, shift=shift), **SHORT | options)
    return imp.draws["y"].to_numpy().reshape(imp.m, -1)


def counts(n=600):
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"g": np.arange(n) % 2, "y": pd.array(3 + rng.poisson(9, n), "Int16")})
    data.loc[: n // 2, "y"] = pd.NA
    return data


def visits(n=600):
    """Five correlated visits, with dropout."""
    rng = np.random.default_rng(4)
    values = 2 * rng.normal(size=(n, 1)) + rng.normal(size=(n, 5))
    return pd.DataFrame(values).add_prefix("y").mask(np.arange(5) > rng.integers(8, size=(n, 1)))


@pytest.mark.parametrize(
    ("dates", "delta", "options"),
    [(False, -0.3, {}), (False, 1.6, {"by": "g"}), (True, 0.25 * DAY, {})],
)
def test_a_shift_keeps_its_mean_in_whole_numbers_and_days(dates, delta, options):
    data, step = counts(), DAY if dates else 1
    if dates:
        data["y"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data["y"].astype(float), "D")
    # With one incomplete column, the same seed gives the same donors.
    moves = (
        drawn(data, "pmm", {"y": delta}, **options) - drawn(data, "pmm", None, **options)
    ) / step
    assert set(moves.ravel()) == {np.floor(delta / step), np.ceil(delta / step)}
    assert abs(moves.mean() - delta / step) < 4 * 0.5 / np.sqrt(moves.size)


def test_a_shift_on_the_log_scale_keeps_its_mean_and_leaves_other_rows():
    data, options = counts(), {"transform": {"y": "log"}}
    plain, moved = (drawn(data, "pmm", shift, **options) for shift in (None, {"y": "0.02 * g"}))
    np.testing.assert_array_equal(moved[:, ::2], plain[:, ::2])
    errors = moved[:, 1::2] - np.exp(0.02) * plain[:, 1::2]
    assert abs(errors.mean()) < 4 * 0.5 / np.sqrt(errors.size)


def test_rounding_keeps_a_cluster_s_value_shared_and_a_derived_column_true():
    data = counts(60).loc[np.arange(180) // 3].rename_axis("site").reset_index()
    data["twice"] = 2 * data["y"]
    model = jm.FCS("pmm", shift={"y": 0.5}, derived={"twice": "2 * y"})
    long = jm.impute(data, model, design=jm.Clustered("site"), **SHORT).long()
    assert (long.groupby([".imp", "site"])["y"].nunique() == 1).all()
    assert (long["twice"] == 2 * long["y"]).all()


def test_feedback_is_warned_of_and_the_remedy_gives_the_size_that_was_meant():
    data = visits()

    def run(delta):
        shift = dict.fromkeys(data.columns[1:], delta)
        return jm.impute(data, jm.FCS(shift=shift), **SHORT | {"m": 100})

    with pytest.warns(jm.JointMIWarning, match="feeds back"):
        imp = run(-0.5)
    [note] = [note for note in imp.notes if note.code == "shift_feedback"]
    gain, worst = float(note.split("every shift by ")[1].split()[0]), note.columns[0]
    plain, mended = run(0), run(-0.5 / gain)
    assert not noted(plain, "shift_feedback")
    means = [one.draws[worst].mean(f"{worst}_row").to_numpy() for one in (plain, imp, mended)]
    error = means[0].std()  # of one imputation; the warning's own chain has ten
    assert abs((means[1] - means[0]).mean() + 0.5 * gain) < 4 * error / np.sqrt(10)
    assert abs((means[2] - means[0]).mean() + 0.5) < 4 * error * np.sqrt(0.02 + 0.1 / gain**2)


def test_feedback_is_seen_in_log_odds_in_opposite_shifts_and_in_groups():
    data = visits(1200).assign(arm=np.arange(1200) % 2)
    items = data.columns[1:5]
    opposite = jm.FCS(shift=dict.fromkeys(items, "arm - 0.5"))
    assert noted(jm.impute(data, opposite, **SHORT), "shift_feedback")
    same = jm.FCS(shift=dict.fromkeys(items, 1))
    assert noted(jm.impute(data, same, by="arm", **SHORT), "shift_feedback")
    rng = np.random.default_rng(5)  # a scale of eight binary items, all answered or none
    scale = pd.DataFrame(1.0 * (rng.normal(size=(600, 1)) > rng.normal(size=(600, 8))))
    scale.iloc[:150] = np.nan
    each = jm.FCS(shift=dict.fromkeys(scale, 0.4))
    assert noted(jm.impute(scale.assign(z=rng.normal(size=600)), each, **SHORT), "shift_feedback")


@pytest.mark.parametrize("shift", [{"x": 0.001}, {"x": 1, "b": -1}, {"b": "z"}])
def test_a_shift_that_hardly_feeds_back_is_not_warned_of(shift):
    assert not noted(jm.impute(base(200), jm.FCS(shift=shift), **SHORT), "shift_feedback")


def test_every_summary_names_the_shift(tmp_path):
    model, said = jm.FCS(shift={"x": "0.3 * z", "b": 1}), ("shifted by 0.3 * z", "b[yes] by 1")
    jm.impute(base(), model, **SHORT).save(tmp_path / "imp.nc")
    fits = jm.fit(jm.load(tmp_path / "imp.nc"), "z ~ x + b", "linear")
    resampled = jm.bootstrap(base(), "z ~ x", "linear", model=model, resamples=3, n_jobs=1, seed=1)
    for result in (jm.pool(fits), jm.pool(fits.draws), resampled):
        summary = result.summary()
        assert all(text in summary and text in summary._repr_html_() for text in said)
    plain = jm.pool(jm.fit(jm.impute(base(), jm.FCS(), **SHORT), "z ~ x", "linear")).summary()
    assert "shift" not in plain
    assert "copies" not in plain


def test_a_shift_is_recognised_in_a_file_of_version_1():
    assert migrations._note_in_version_1("Imputed values of x are shifted by 2.").code == "shift"


def test_a_summary_of_copies_says_so():
    whole = base().dropna()
    joined = jm.Imputations.concat([jm.impute(whole, m=2, seed=seed) for seed in (1, 2)])
    assert "Nothing was imputed" in jm.pool(jm.fit(joined, "z ~ x", "linear")).summary()
    for source in ([whole] * 3, jm.impute(base().assign(w=np.arange(60) % 7), jm.FCS(), **SHORT)):
        formula = "z ~ x" if isinstance(source, list) else "z ~ w"
        assert "identical estimates" in jm.pool(jm.fit(source, formula, "linear")).summary()
