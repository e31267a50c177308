"""Scans, against fit and pool on the whole table."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import jointmi as jm
from jointmi.analysis.completed import as_completed
from jointmi.studies.exposures import Pieces, Template
from tests.imputing.test_wide import RUN, OnAllOthers

EXPOSURES = ["m0", "IL-6 (pg/ml)", "m2", 7]
pytestmark = pytest.mark.filterwarnings("error::jointmi.JointMIWarning")


@cache
def study(width=4):
    """Matched pairs with censored markers, of which the first is higher in cases."""
    rng, d = np.random.default_rng(1), np.tile([1, 0], 60)
    names = [*EXPOSURES, *(f"m{j}" for j in range(4, width))]
    markers = pd.DataFrame(np.exp(rng.normal(size=(120, width))), columns=names)
    markers["m0"] *= np.exp(d)
    data = pd.DataFrame({"set": np.arange(120) // 2, "d": d, "bmi": rng.normal(25, 3, 120)})
    data = data.assign(w=rng.uniform(1, 3, 120), t=rng.exponential(size=120), flat=1.0)
    data = data.assign(grade=rng.choice(list("abc"), 120), signed=rng.normal(size=120))
    data = data.join(markers.mask(markers < 0.5)).assign(limit=0.5)
    options = {"censored": dict.fromkeys(names, (None, "limit")), "exclude": "w"}
    options |= {"transform": dict.fromkeys(names, "log"), "design": jm.Matched("set", case="d")}
    with warnings.catch_warnings(action="ignore"):
        return jm.impute(data, OnAllOthers(), **options, **RUN | {"m": 3})


def pooled(imputations, formula, family, exposure, **options):
    with warnings.catch_warnings(action="ignore"):
        text = formula.replace("{}", str(exposure) if exposure in ("m0", "m2") else f"`{exposure}`")
        return jm.pool(jm.fit(imputations, text, family, **options))


@pytest.mark.parametrize("width", [4, 105])
@pytest.mark.parametrize(
    ("formula", "family", "place", "options"),
    [
        ("d ~ bmi + log({})", "clogit", 1, {"penalty": "firth", "subset": "t < 3"}),
        ("d ~ {} + m4", "logistic", 1, {"cov_type": "cluster", "weights": "w"}),
        ("log({}) ~ d + bmi", "linear", 1, {"drop_imputed_outcome": True}),
    ],
)
def test_each_row_is_that_of_fit_and_pool(width, formula, family, place, options):
    imp, formula = study(width), formula.replace("m4", "m4" if width > 4 else "t")
    table = jm.scan(imp, formula, family, exposures=EXPOSURES, **options).table
    assert table.index.tolist() == EXPOSURES
    for exposure in EXPOSURES:
        own = pooled(imp, formula, family, exposure, **options).table.iloc[place]
        np.testing.assert_array_equal(table.loc[exposure, own.index].to_numpy(float), own)
    np.testing.assert_allclose(
        table["q_value"], multipletests(table["p_value"], method="fdr_bh")[1]
    )


def test_frames_give_the_same_table():
    imp, arguments = study(105), ("d ~ log({})", "clogit")
    listed = jm.scan(list(imp), *arguments, exposures=EXPOSURES, groups="set")
    pd.testing.assert_frame_equal(listed.table, jm.scan(imp, *arguments, exposures=EXPOSURES).table)


def test_a_fit_is_given_only_the_columns_that_it_needs():
    completed = as_completed(study(105).assign(heavy="bmi > 25"))
    options = {"groups": None, "weights": None, "subset": "t < 3"}
    template = Template.read("d ~ {} + heavy", "clogit", options, completed.labels)
    (piece,) = Pieces(completed, template, ["m9"])
    assert list(piece.imputations.data) == ["set", "d", "bmi", "t", "m9", "limit", "heavy"]


@pytest.mark.parametrize(
    ("formula", "family", "terms"),
    [
        ("d ~ bmi + quantiles({}, 3, below_limit='reference')", "clogit", slice(1, None)),
        ("grade ~ {}", "multinomial", slice(1, None, 2)),
    ],
)
def test_several_terms_are_tested_jointly(formula, family, terms):
    found = jm.scan(study(105), formula, family, exposures=["m0", "m2"])
    whole = pooled(study(105), formula, family, "m2")
    own, row = whole.table.iloc[terms], found.table.loc["m2"]
    assert row["p_value"] == whole.test(list(own.index)).p_value
    assert row["terms"] == len(own) > 1
    assert np.isnan(row["estimate"])
    pd.testing.assert_frame_equal(found.coefficients.loc["m2"], own)
    assert "tested jointly" in str(found)
    assert "nan" not in str(found).partition("WARNING")[0]
    with pytest.raises(jm.SpecificationError, match="several terms"):
        jm.plot.volcano(found)


def test_a_failure_costs_one_row():
    arguments = study(), "d ~ log({}) + bmi", "clogit"
    with pytest.warns(jm.JointMIWarning, match="2 of 4 exposures could not be fitted") as caught:
        table = jm.scan(*arguments, exposures=["signed", "m0", "flat", "m2"]).table
    assert [w.message.args[0].columns for w in caught] == [("signed", "flat")]
    assert "not finite" in table.loc["signed", "failure"]
    assert "constant within every set" in table.loc["flat", "failure"]
    rest = jm.scan(*arguments, exposures=["m0", "m2"]).table
    pd.testing.assert_frame_equal(table[table["failure"] == ""], rest)


@pytest.mark.parametrize("width", [4, 105])
@pytest.mark.parametrize(
    ("formula", "family", "code"),
    [
        ("d ~ {} * bmi", "clogit", "term_not_reflected"),
        ("d ~ {} + w", "clogit", "analysed_but_excluded"),
        ("Surv(t, d) ~ {}", "cox", "cox_not_reflected"),
        ("d ~ I({} > 0.45)", "clogit", "cut_within_limits"),
    ],
)
def test_the_warnings_of_fit_are_given_once(width, formula, family, code):
    imp = study(width)
    if code == "cut_within_limits":  # the toy puts all of one imputation's values together
        imp = replace(imp, draws=imp.draws.copy(deep=True))
        for name in ("m0", "m2"):
            imp.draws[name].data[:] = np.resize([0.3, 0.48], imp.draws[name].shape[-1])
    with pytest.warns(jm.JointMIWarning) as caught:
        found = jm.scan(imp, formula, family, exposures=["m0", "m2"])
    [note] = [warning.message.args[0] for warning in caught]
    [own] = [n for n in pooled(imp, formula, family, "m0").notes if n.code == code]
    assert note.code == code
    assert own in note
    assert found.table["warnings"].tolist() == [code] * 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"analysis": "d ~ m0"}, "stands for each exposure"),
        ({"analysis": "d ~ {} + bmj"}, "bmi"),
        ({"analysis": "d ~ bmi + offset({})"}, "no coefficient to report"),
        ({"exposures": []}, "is empty"),
        ({"exposures": ["m0", "m0"]}, "repeats 'm0'"),
        ({"exposures": "bmj"}, "Did you mean 'bmi'"),
        ({"family": "clogot"}, "clogit"),
        ({"groups": ["set"]}, "must name a column"),
        ({"penalty": "ridge"}, "No exposure could be fitted.*firth"),
    ],
)
def test_bad_arguments_are_refused(change, words):
    arguments = {"analysis": "d ~ {}", "family": "clogit", "exposures": ["m0", "m2"]}
    with pytest.raises(jm.SpecificationError, match=words):
        jm.scan(study(105), **arguments | change)


def test_the_volcano_marks_and_names_the_discoveries(capsys):
    found = jm.scan(study(), "d ~ log({})", "clogit", exposures=EXPOSURES, progress=True)
    assert "exposures" in capsys.readouterr().err
    (ax,) = jm.plot.volcano(found, exponentiate=True).axes
    estimate, p_value = found.table.loc["m0", ["estimate", "p_value"]]
    rest, marked = (points.get_offsets() for points in ax.collections)
    np.testing.assert_allclose(marked, [[np.exp(estimate), -np.log10(p_value)]])
    assert rest[:, 1].max() < ax.lines[1].get_ydata()[0] < marked[0, 1]
    assert [name.get_text() for name in ax.texts] == ["m0"]


@pytest.mark.slow
def test_processes_give_the_same_table():
    arguments, exposures = (study(105), "d ~ log({})", "clogit"), [*EXPOSURES, "signed"]
    with pytest.warns(jm.JointMIWarning, match="not finite"):
        tables = [jm.scan(*arguments, exposures=exposures, n_jobs=k).table for k in (1, 2)]
    pd.testing.assert_frame_equal(*tables)
