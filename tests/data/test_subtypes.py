"""A subtype in a matched design: how it is read, imputed, and carried through the verbs."""

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from examples.studies.subtypes import subtype_study
from jointmi.cli import main
from jointmi.report.methods import of_imputations
from tests.analysis.heard import heard

DESIGN = jm.Matched("set", case="d", subtype="kind")
PLAIN = jm.Matched("set", case="d")
SHORT = {"m": 4, "chains": 1, "warmup": 30, "thin": 5, "seed": 1}
FORMULA = "d ~ x * kind + z"


def study(sets=150, unknown=0.0, effects=(1.0, 0.0)):
    return subtype_study(np.random.default_rng(1), effects, unknown, sets)


def said(call):
    """Return a result, and its warnings by code, apart from those about short runs."""
    result, notes = heard(call)
    return result, {n.code: n for n in notes if n.code not in ("not_converged", "correlated")}


def impute(data, model=None, design=DESIGN, **options):
    return said(lambda: jm.impute(data, model, design=design, **SHORT | options))


def effects(imputations, formula=FORMULA):
    fits, warned = said(lambda: jm.fit(imputations, formula, "clogit"))
    return jm.pool(fits).by("kind", "x").table, warned


def test_the_design_shows_a_subtype_only_if_it_has_one():
    assert repr(PLAIN) == "Matched(set='set', case='d', on=())"
    assert eval(f"jm.{DESIGN!r}") == DESIGN != PLAIN
    for subtype, message in [("d", "different columns"), (["a", "b"], "one column")]:
        with pytest.raises(jm.SpecificationError, match=message):
            jm.Matched("set", case="d", subtype=subtype)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "unknown", "options"),
    [
        (None, 0, {}),
        (None, 0, {"analysis": "d ~ x + z", "family": "clogit"}),
        (None, 0.4, {}),
        (jm.FCS(), 0, {}),
        (jm.LatentNormal(), 0, {}),
        (jm.FCS("semiparametric"), 0, {}),
    ],
)
def test_each_subtype_keeps_its_own_effect(model, unknown, options):
    imputations, warned = impute(study(2000, unknown, (1.0, -0.5)), model, **options)
    table, at_fit = effects(imputations)
    assert not warned | at_fit
    assert (np.abs(table["estimate"] - [1, -0.5]) < 3 * table["std_error"]).all()
    assert imputations.complete(0).groupby("set")["kind"].nunique().eq(1).all()


@pytest.mark.slow
def test_analyses_by_subtype_draw_no_warning_but_other_interactions_do():
    for unknown in (0, 0.3):
        imputations, _ = impute(study(600, unknown))
        assert not effects(imputations, "d ~ quantiles(x, 3):kind")[1]
        fits = jm.fit(imputations, "d ~ x", "clogit", subset="kind == 'b'")
        assert not any(note.code.startswith("subgroup") for note in fits.notes)
        assert "term_not_reflected" in effects(imputations, "d ~ x * kind + x:z:kind")[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "recode",
    [
        lambda kind: kind.map({"a": 1, "b": 2}),
        lambda kind: kind.map({"a": 10, "b": 20}).astype("Int64"),
        lambda kind: kind.map({"a": True, "b": False}).astype("boolean"),
        lambda kind: kind.astype(pd.CategoricalDtype(["none", "b", "a"], ordered=True)),
    ],
)
@pytest.mark.parametrize("unknown", [0, 0.3])
def test_any_dtype_order_and_index(recode, unknown):
    data = study(60, unknown).sample(frac=1, random_state=1).set_axis([0, 1] * 60)
    data["kind"] = recode(data["kind"])
    before = data.copy()
    imputations, warned = impute(data)
    completed, seen = imputations.complete(1), data["kind"].notna().to_numpy()
    assert not warned
    assert data.equals(before)
    assert completed["kind"][seen].equals(data["kind"][seen])
    assert completed.groupby("set")["kind"].nunique(dropna=False).eq(1).all()
    assert not effects(imputations, "d ~ x:C(kind)")[1]


def test_sets_of_any_make_up():
    data = study(90)
    data.loc[data["set"] < 2, ["set", "kind"]] = [[0, "a"], [0, None], [0, None], [0, "a"]]
    data = data.drop(index=[10, 13])  # a set with no case, and one with no control
    imputations, warned = impute(data)
    assert not warned
    assert imputations.data["kind"][[0, 1, 2, 3, 11]].tolist() == ["a"] * 5
    assert any("have no case" in note for note in imputations.notes)
    data.loc[2, "kind"] = "b"
    with pytest.raises(jm.DataError, match="cases of the sets 0 differ in 'kind'"):
        impute(data)


def test_a_control_who_serves_twice_does_not_carry_a_subtype_between_sets():
    data = study(60).assign(person=np.arange(120)).replace({"person": {3: 1}})
    data.loc[[0, 2], "kind"] = "a", None
    data.loc[[1, 3], ["x", "z"]] = 0.0
    imputations, warned = impute(data, subject="person", m=400, thin=1)  # 6% are "b"
    assert not warned
    assert {frame["kind"][2] for frame in imputations} == {"a", "b"}


@pytest.mark.parametrize("marker", ["none", "a"])
def test_controls_with_a_value_of_their_own_are_refused_and_the_remedy_works(marker):
    data = study(40).fillna({"kind": marker})
    with pytest.raises(jm.DataError, match=f"Controls hold '{marker}'") as error:
        impute(data)
    exec(str(error.value).partition("Blank them: ")[2][:-1], {"data": data})
    assert data.equals(study(40))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"kind": np.nan}, {}, "0 values among the cases"),
        ({"kind": lambda frame: frame["set"]}, {}, "Merge them"),
        ({}, {"exclude": "kind"}, "part of the design"),
        ({}, {"kinds": {"kind": "continuous"}}, "has levels"),
        ({}, {"design": jm.Matched("set", case="d", subtype="knd")}, "Did you mean 'kind'"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(jm.JointMIError, match=message):
        impute(study(40).assign(**change), **options)


def test_a_column_for_cases_only_is_pointed_out_and_the_remedy_works():
    data = study()
    for options in ({}, {"analysis": "d ~ x + z", "family": "clogit"}):
        warned = impute(data, design=PLAIN, **options)[1]
        assert list(warned) == ["cases_only"]
        assert f"jm.{DESIGN!r}" in warned["cases_only"]
        assert not impute(data, **options)[1]
    assert not impute(data, design=PLAIN, exclude="kind")[1]
    assert not impute(data, design=PLAIN, applies={"kind": {"d": 1}})[1]


def test_a_model_with_common_effects_warns_and_the_remedies_work():
    warned = impute(study(), jm.SMCFCS("d ~ x + z", "clogit"))[1]
    wider = warned["subtype_ignored"].split("the formula '")[1].split("'")[0]
    assert not impute(study(), jm.SMCFCS(wider, "clogit"))[1]
    data = study(unknown=0.3)
    imputations, warned = impute(data, jm.FCS())
    assert "subtype_ignored" in warned
    assert "term_not_reflected" in effects(imputations)[1]
    data["kind"] = data["kind"].fillna("unknown").where(data["d"] == 1)
    assert not impute(data, jm.FCS())[1]


def test_the_implied_odds_ratios_are_by_subtype():
    ratios = impute(study(600))[0].trace["log_odds_ratio"].mean(["chain", "draw"]).to_series()
    np.testing.assert_allclose(ratios[["x:d[a]", "x:d[b]"]], [1, 0], atol=0.4)


def test_saved_stacked_described_and_reported(tmp_path):
    data = study(60, 0.2)
    imputations, _ = impute(data)
    imputations.save(tmp_path / "imp.nc")
    loaded = jm.load(tmp_path / "imp.nc")
    assert loaded.design == DESIGN
    assert not effects(loaded)[1]
    long = imputations.long(include_original=True)
    long["kind"] = long["kind"].where(long["d"] == 1)
    stacked = jm.Imputations.from_long(long, DESIGN)
    assert effects(stacked)[0]["estimate"].equals(effects(imputations)[0]["estimate"])
    lacking = data["kind"][data["d"] == 1].isna().mean()
    assert jm.describe(data, design=DESIGN).table.loc["kind", "share"] == pytest.approx(lacking)
    assert "subtype (kind)" in of_imputations(imputations, [])


@pytest.mark.slow
def test_the_command_line(tmp_path, capsys):
    study(60).to_csv(path := tmp_path / "study.csv", index=False)
    flags = [str(path), "--set", "set", "--case", "d"]
    main(["describe", *flags])
    assert "--subtype kind" in " ".join(capsys.readouterr().out.split())
    flags += [
        "--subtype",
        "kind",
        "--columns",
        "x",
        "--formula",
        "d ~ x:kind",
        "--family",
        "clogit",
    ]
    assert main(["analyse", *flags, "--seed", "1", "-m", "4"]) == 0
    assert "x:kind[b]" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jointmi.ConvergenceWarning")
@pytest.mark.parametrize("unknown", [0, 0.2])
def test_the_studies_verbs(unknown):
    # Validation keeps a quarter of the sets, in which each subtype needs enough to be fitted.
    data, shared = study(600, unknown), {"design": DESIGN, "seed": 1, "n_jobs": 1}
    analysis, short = ("d ~ x:kind + z", "clogit"), shared | {"warmup": 20, "thin": 2}
    compared = jm.compare(data, *analysis, models={"default": None}, m=4, **short)
    assert not compared.failures
    simulated = jm.simulate(
        lambda rng: subtype_study(rng, (1, 0), unknown, 200), *analysis, models={"default": None},
        truth={"x:kind[a]": 1}, replicates=2, m=4, **short,
    )  # fmt: skip
    assert simulated.table["bias"].notna().all()
    assert "x:kind[b]" in jm.bootstrap(data, *analysis, resamples=20, **short).table.index
    assert len(jm.validate(data, *analysis, masks=2, **short).table) == 3
    assert len(jm.check(data, folds=2, **short).table)
