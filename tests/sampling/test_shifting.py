import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit, softmax

import jointmi as jm
from jointmi.sampling.imputations import assumptions_of
from tests.contract.suite import base, check_invariants, check_round_trip, dtype_zoo, noted

pytestmark = pytest.mark.filterwarnings("ignore::jointmi.ConvergenceWarning")
SHORT = {"m": 8, "chains": 2, "warmup": 20, "thin": 3, "seed": 1, "n_jobs": 1}


def impute(data, model=None, **options):
    with warnings.catch_warnings(action="ignore", category=jm.JointMIWarning):
        return jm.impute(data, model, **SHORT | options)


def completed(imp, label, dtype=float):
    return imp.long()[label].to_numpy(dtype).reshape(imp.m, -1)


def stacked(data, frames, design=None):
    each = [f.assign(**{".imp": i, ".id": f.index}) for i, f in enumerate([data, *frames])]
    return jm.Imputations.from_long(pd.concat(each), design)


def from_chances(others, chances, levels, m, rng, design=None):
    """Imputations of y, in the first 40% of rows, with known probabilities as (row, level)."""
    n, lost = len(others), int(0.4 * len(others))
    codes = (rng.random((m, n, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=2)
    codes[:, lost:] = codes[0, lost:]
    frames = [others.assign(y=pd.Categorical.from_codes(own, dtype=levels)) for own in codes]
    return stacked(
        frames[0].assign(y=frames[0]["y"].mask(np.arange(n) < lost)), frames, design
    ), lost


def codes(imp):
    return imp.draws["y"].to_numpy().reshape(imp.m, -1)


@pytest.fixture(scope="module")
def plain():
    data = base(100).assign(dose=lambda f: np.exp(f["z"] / 2 + f["x"].fillna(0) ** 2 / 9))
    data.loc[2::4, "dose"] = np.nan
    return impute(data, jm.FCS(), transform={"dose": "log"})


def test_numbers_move_on_their_own_scale_and_nothing_else_does(plain, tmp_path):
    before = plain.draws.copy(deep=True)
    moved = plain.shift({"x": "2 * (z > 0)", "dose": np.log(2)})
    lost = plain.data["x"].isna() & (plain.data["z"] > 0)
    assert np.allclose(completed(moved, "x") - completed(plain, "x"), 2 * lost)
    assert np.allclose(moved.draws["dose"], 2 * plain.draws["dose"])
    assert moved.draws["b"].identical(before["b"])
    assert plain.draws.identical(before)
    assert (
        "log(dose) are shifted by 0.693147 after imputing"
        in jm.pool(jm.fit(moved, "z ~ x", "linear")).summary()
    )
    assert (assumptions_of(plain).at_random, assumptions_of(moved).at_random) == (True, False)
    check_invariants(moved, plain.data)
    check_round_trip(moved, tmp_path / "moved.nc")


def test_no_shift_changes_nothing(plain):
    same = plain.shift({"x": 0, "dose": "0 * z", "b": {"yes": 3, "no": 3}})
    assert same.draws.identical(plain.draws)


@pytest.mark.slow
def test_a_loaded_or_unpickled_result_shifts_alike(plain, tmp_path):
    deltas = {"dose": 0.3, "b": "z"}
    plain.save(tmp_path / "imp.nc")
    for again in jm.load(tmp_path / "imp.nc"), pickle.loads(pickle.dumps(plain)):
        assert again.shift(deltas).draws.identical(plain.shift(deltas).draws)


@pytest.mark.slow
def test_a_file_that_records_its_transform_only_in_a_note(plain, tmp_path, monkeypatch):
    record = assumptions_of(plain).to_dict()
    del record["transform"], record["functions"]
    monkeypatch.setattr(type(assumptions_of(plain)), "to_dict", lambda self: record)
    plain.save(tmp_path / "old.nc")
    moved = jm.load(tmp_path / "old.nc").shift({"dose": 1})
    assert np.allclose(moved.draws["dose"], np.e * plain.draws["dose"])


def test_a_grid_has_common_random_numbers(plain):
    each = [plain.shift({"b": delta}).draws["b"].to_numpy() for delta in (-2, -1, 0, 0.5, 1, 40)]
    assert (np.diff(each, axis=0) >= 0).all()
    assert each[-1].all()


@pytest.mark.parametrize(
    ("ordered", "delta", "added"),
    [(False, 0.8, [0, 0.8, 0.8]), (True, -0.7, [0, -0.7, -1.4]), (False, {"b": 1.5}, [0, 1.5, 0])],
)
def test_levels_reach_the_shifted_odds_with_the_fewest_changes(ordered, delta, added):
    rng = np.random.default_rng(1)
    z = rng.normal(size=3_000)
    logs = np.outer(z, [0, 1, -0.7])
    levels = pd.CategoricalDtype(list("abc"), ordered)
    imp, lost = from_chances(pd.DataFrame({"z": z}), softmax(logs, axis=1), levels, 10, rng)
    p, q = (softmax(logs[:lost] + one, axis=1) for one in (0, added))
    moved = codes(imp.shift({"y": delta}))
    for rows in z[:lost] < 0, z[:lost] > 0:
        shares = (moved[:, rows, None] == np.arange(3)).mean(axis=(0, 1))
        assert shares == pytest.approx(q[rows].mean(axis=0), abs=4 * 0.5 / np.sqrt(10 * rows.sum()))
    assert np.mean(moved != codes(imp)) == pytest.approx(
        np.maximum(q - p, 0).sum() / lost, abs=0.02
    )


@pytest.mark.slow
@pytest.mark.parametrize("hidden", ["interaction", "clusters", "earlier shift", "many columns"])
def test_log_odds_gain_the_shift_where_main_effects_do_not_give_them(hidden):
    rng, n, m = np.random.default_rng(2), 400 if hidden == "many columns" else 2_000, 100
    others = pd.DataFrame(rng.choice([-1, 1], (n, 150 if hidden == "many columns" else 2)))
    others = others.add_prefix("v").assign(g=np.arange(n) % 200)
    effects = {"interaction": others["v0"] * others["v1"], "clusters": 2 * (others["g"] % 2) - 1}
    effect = effects.get(hidden, others["v0"]).to_numpy()
    p, design = expit(effect - 0.7), jm.Clustered("g") if hidden == "clusters" else None
    levels = pd.CategoricalDtype(["no", "yes"])
    imp, lost = from_chances(others, np.c_[1 - p, p], levels, m, rng, design)
    moved = (
        imp.shift({"y": 2}).shift({"y": -1}) if hidden == "earlier shift" else imp.shift({"y": 1})
    )
    for rows in effect[:lost] < 0, effect[:lost] > 0:
        gain = logit(codes(moved)[:, rows].mean()) - logit(codes(imp)[:, rows].mean())
        assert gain == pytest.approx(1, abs=0.1)


def test_whole_numbers_stay_whole_and_keep_the_mean_shift():
    rng = np.random.default_rng(1)
    count = 30 + rng.poisson(20, 600)
    day = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(300, size=600), "D")
    full = pd.DataFrame({"int": pd.array(count, "Int16"), "float": 1.0 * count, "day": day})
    frames = [
        full.iloc[np.r_[rng.integers(600, size=300), 300:600]].set_axis(full.index)
        for _ in range(8)
    ]
    imp = stacked(full.iloc[300:].reindex(full.index), frames)
    moved = imp.shift({"int": 0.4, "float": -1.25, "day": 0.4 * 86_400})
    for label, delta, step in [("int", 0.4, 1), ("float", -1.25, 1), ("day", 0.4, 86_400)]:
        moves = (moved.draws[label] - imp.draws[label]).to_numpy() / step
        assert set(moves.ravel()) == {np.floor(delta), np.ceil(delta)}
        assert moves.mean() == pytest.approx(delta, abs=4 * 0.5 / np.sqrt(moves.size))
    assert moved.complete(0).dtypes.equals(imp.complete(0).dtypes)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
def test_every_dtype_can_be_shifted():
    data = pd.DataFrame(dtype_zoo())
    imp = impute(data, jm.FCS(predictors=dict.fromkeys(data, ())))
    for source in imp, jm.Imputations.from_long(imp.long(True)):
        moved = source.shift(dict.fromkeys(data.columns[data.isna().any()], 0.7))
        check_invariants(moved, source.data)
        assert not moved.draws.equals(source.draws)


def test_codes_are_numbers_or_levels_and_the_remedy_keeps_their_range():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"z": rng.normal(size=200), "y": 1.0 * rng.integers(1, 5, 200)})
    data.loc[:79, "y"] = np.nan
    imp = impute(data)
    assert noted(imp, "codes_as_levels")
    for source in imp, jm.Imputations.from_long(imp.long(True)):
        with pytest.warns(jm.JointMIWarning, match=r"'y' over 4.*\{4: 1\}") as caught:
            moved = source.shift({"y": 1})
        assert caught[0].message.args[0].code == "shift_out_of_range"
        assert (completed(moved, "y") - completed(imp, "y") == data["y"].isna().to_numpy()).all()
        by_level = completed(source.shift({"y": {4: 1}}), "y")
        assert set(by_level[by_level != completed(imp, "y")]) == {4}
    assert completed(impute(data, kinds={"y": "ordinal"}).shift({"y": 1}), "y").max() == 4


def test_censored_cells_stay():
    data = base(100).assign(limit=lambda f: np.where(np.arange(100) % 10 == 0, -0.5, np.nan))
    imp = impute(data, jm.FCS(), censored={"x": (None, "limit")})
    moved = imp.shift({"x": 5})
    free = data["x"].isna() & data["limit"].isna()
    assert np.allclose(completed(moved, "x") - completed(imp, "x"), 5 * free)
    with pytest.raises(jm.SpecificationError, match="Every missing value of 'x' is censored"):
        impute(base(), jm.FCS(), censored={"x": (None, -3)}).shift({"x": 1})


def smokers(elsewhere, n=400):
    """Brand applies to smokers, and their cigarettes to those of brand a."""
    rng = np.random.default_rng(1)
    z = rng.normal(size=n)
    smokes, brand = rng.random(n) < expit(z), rng.choice(list("abc"), n)
    amount = np.where(smokes & (brand == "a"), 1 + rng.poisson(9, n), elsewhere)
    data = pd.DataFrame({"z": z, "smokes": 1.0 * smokes, "brand": brand, "amount": amount})
    data["brand"] = data["brand"].where(smokes)
    data.loc[:119, ["smokes", "brand", "amount"]] = np.nan
    data.loc[120:159, "smokes"], data.loc[160:199, "amount"] = np.nan, np.nan
    return data


@pytest.mark.parametrize(("elsewhere", "stack"), [(np.nan, False), (0.0, False), (np.nan, True)])
def test_skip_patterns_are_kept(elsewhere, stack):
    data, applies = smokers(elsewhere), {"brand": {"smokes": 1}, "amount": {"brand": "a"}}
    imp = impute(data, jm.FCS(), applies=applies)
    imp = jm.Imputations.from_long(imp.long(True)) if stack else imp
    for delta in -2, 2:
        with warnings.catch_warnings(action="ignore", category=jm.JointMIWarning):
            moved = imp.shift({"smokes": delta, "brand": {"a": delta}, "amount": -8.5})
        long, original = moved.long(), pd.concat([data] * imp.m, ignore_index=True)
        assert (long["brand"].notna() == (long["smokes"] == 1)).all()
        assert (
            (
                long["amount"].fillna(elsewhere).fillna(np.inf)
                != np.nan_to_num(elsewhere, nan=np.inf)
            )
            == (long["brand"] == "a")
        ).all()
        assert long["amount"].notna().all() == (elsewhere == 0)
        assert long[list(data)].mask(original.isna()).equals(original)
        change = (completed(moved, "smokes") - completed(imp, "smokes"))[:, :120].mean()
        assert change / delta > 0.1


def test_nested_items_follow_a_question_in_stacked_imputations():
    applies = {"brand": {"smokes": 1}, "amount": {"brand": "a"}}
    imp = jm.Imputations.from_long(impute(smokers(np.nan), jm.FCS(), applies=applies).long(True))
    for delta in -2, 2:
        long = imp.shift({"smokes": delta}).long()
        assert (long["amount"].notna() == (long["brand"] == "a")).all()


def test_one_value_for_each_set_stays_so_and_a_copied_one_is_not_shifted():
    rng, member = np.random.default_rng(1), np.arange(240) // 3
    data = pd.DataFrame({"g": member, "z": rng.normal(size=240)})
    data["size"] = pd.array(rng.integers(50, 500, 80)[member], "Int64")
    data["urban"] = rng.choice(["no", "yes"], 80)[member]
    data.loc[(member < 30) | (np.arange(240) % 9 == 0), ["size", "urban"]] = None
    imp = impute(data, jm.FCS("pmm"), design=jm.Clustered("g"))
    for source in imp, jm.Imputations.from_long(imp.long(True), jm.Clustered("g")):
        long, before = source.shift({"size": 0.5, "urban": 1}).long(), source.long()
        assert (long.groupby([".imp", "g"])[["size", "urban"]].nunique() == 1).all(axis=None)
        changed = (long != before)[["size", "urban"]].groupby(long["g"] < 30).any()
        assert changed.to_numpy().tolist() == [[False, False], [True, True]]
    with pytest.raises(jm.SpecificationError, match="constant within sets"):
        imp.shift({"size": "z"})


@pytest.mark.slow
def test_each_group_of_by_keeps_its_own_association():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"arm": np.arange(4_000) % 2, "z": rng.choice([-1, 1], 4_000)})
    effect = (data["z"] * (2 * data["arm"] - 1)).to_numpy()
    data["y"] = np.where(np.arange(4_000) < 2_000, np.nan, rng.random(4_000) < expit(effect - 0.7))
    imp = impute(data, jm.FCS(), by="arm", m=4, chains=1)
    moved = imp.shift({"y": 1})
    for rows in effect[:2_000] < 0, effect[:2_000] > 0:
        gain = logit(codes(moved)[:, rows].mean()) - logit(codes(imp)[:, rows].mean())
        assert gain == pytest.approx(1, abs=0.15)


def bodies():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"height": rng.normal(1.7, 0.1, 80), "weight": rng.normal(75, 9, 80)})
    data.loc[:24, "weight"] = np.nan
    return data.assign(bmi=data["weight"] / data["height"] ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("derived", [None, lambda frame: frame["weight"] / frame["height"] ** 2])
def test_derived_and_assigned_columns_follow(derived):
    imp = impute(bodies(), derived and jm.FCS(derived={"bmi": derived})).assign(
        heavy="bmi > 27",
        total=lambda frame: frame.sum(axis=1),
        tall="height > 1.7",
        centred=lambda frame: frame["weight"] - frame["weight"].mean(),
    )
    moved = imp.shift({"weight": 10})
    frame = moved.complete(3)
    assert frame.dtypes.equals(imp.complete(3).dtypes)
    assert assumptions_of(moved).assigned == assumptions_of(imp).assigned
    assert np.allclose(frame["bmi"], frame["weight"] / frame["height"] ** 2)
    assert frame["heavy"].equals(frame["bmi"] > 27)
    assert np.allclose(frame["total"], frame.iloc[:, :4].sum(axis=1))
    assert np.allclose(frame["centred"], frame["weight"] - frame["weight"].mean())
    assert np.allclose(
        moved.shift({"weight": -10}).complete(3).astype(float), imp.complete(3).astype(float)
    )
    with pytest.raises(jm.SpecificationError, match="Shift those"):
        imp.shift({"bmi": 1})


@pytest.mark.slow
def test_a_lost_function_is_warned_of_and_can_be_assigned_again(tmp_path):
    def half(frame):
        return frame["weight"] / 2

    imp = impute(bodies()).assign(twice="2 * bmi", half=half)
    imp.save(tmp_path / "imp.nc")
    for again in jm.load(tmp_path / "imp.nc"), pickle.loads(pickle.dumps(imp)):
        with pytest.warns(jm.JointMIWarning, match=r"'half'.*left out.*\.assign") as caught:
            moved = again.shift({"weight": 10})
        assert caught[0].message.args[0].code == "not_recomputed"
        assert moved.assign(half=half).complete(0).equals(imp.shift({"weight": 10}).complete(0))


def test_an_expression_in_a_file_cannot_act(tmp_path):
    imp, mark = impute(bodies()), tmp_path / "written"
    assumptions_of(imp).functions["bmi"] = f"weight + (weight.to_csv({str(mark)!r}) is None)"
    imp.save(tmp_path / "imp.nc")
    with pytest.warns(jm.JointMIWarning, match="'bmi'.*has not followed"):
        jm.load(tmp_path / "imp.nc").shift({"weight": 1})
    assert not mark.exists()


def test_shifted_runs_join_only_under_one_shift():
    one, other = (impute(base(), jm.FCS(), seed=seed) for seed in (1, 2))
    assert jm.Imputations.concat([one.shift({"x": 1}), other.shift({"x": 1})]).m == 16
    with pytest.raises(jm.SpecificationError, match="differ in their shifts"):
        jm.Imputations.concat([one.shift({"x": 1}), other.shift({"x": 2})])
    with pytest.raises(jm.SpecificationError, match="extend that before"):
        one.shift({"x": 1}).extend(10)


@pytest.mark.parametrize(
    ("deltas", "message"),
    [
        (0.5, "dict by column"),
        ({}, "dict by column"),
        ({"dosse": 1}, "Did you mean 'dose'"),
        ({"z": 1}, "No value of 'z' was drawn"),
        ({"x": np.nan}, "must be a number"),
        ({"x": {1: 2}}, "continuous"),
        ({"x": "dose"}, "must be observed"),
        ({"x": "log(z)"}, "finite numbers"),
        ({"b": {"Yes": 1}}, "Did you mean 'yes'"),
    ],
)
def test_bad_shifts_are_refused(plain, deltas, message):
    with pytest.raises(jm.SpecificationError, match=message):
        plain.shift(deltas)


def test_one_value_for_each_subject_stays_so():
    rng, row = np.random.default_rng(1), np.arange(240)
    person = np.concatenate([rng.choice(90, 3, replace=False) for _ in range(80)])
    own = pd.DataFrame({"x": rng.integers(50, 500, 90), "b": rng.choice(["no", "yes"], 90)})
    own = own.astype({"x": "Int64"}).mask(rng.random(own.shape) < 0.4)
    data = own.iloc[person].set_axis(row).assign(id=person, set=row // 3, d=1 * (row % 3 == 0))
    data.loc[data["id"].duplicated() & (row % 2 == 0), ["x", "b"]] = None
    imp = impute(data, design=jm.Matched("set", case="d"), subject="id")
    with pytest.raises(jm.SpecificationError, match="ever a case"):
        imp.shift({"x": "0.5 * d"})
    imp = imp.assign(ever=lambda frame: frame.groupby("id")["d"].transform("max"))
    long, before = imp.shift({"x": "0.5 * ever", "b": "2 * ever"}).long(), imp.long()
    assert (long.groupby([".imp", "id"])[["x", "b"]].nunique() == 1).all(axis=None)
    changed = (long != before)[["x", "b"]]
    assert changed.any().all()
    assert not changed[long["ever"] == 0].any(axis=None)
    assert not (changed.to_numpy() & own.notna().to_numpy()[long["id"]]).any()


@pytest.mark.slow
def test_a_shift_by_arm_reaches_the_visits_that_were_added(tmp_path):
    data = jm.datasets.dropout_trial(120, seed=1)
    imp = impute(data, jm.ReferenceBased("arm", "placebo"), subject="id", time="week")
    imp.save(tmp_path / "imp.nc")
    moved, before = (
        jm.load(tmp_path / "imp.nc").shift({"score": "2 * (arm == 'drug')"}),
        imp.complete(0),
    )
    added = imp.data["score"].isna() & (before["arm"] == "drug")
    assert added.any()
    assert np.allclose(moved.complete(0)["score"] - before["score"], 2 * added)
