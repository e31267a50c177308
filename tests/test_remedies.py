"""Every warning's remedy is run, and must end the warning or give the right result.

A warning's code needs a row in `REMEDIES`, the name of a test that runs its remedy in `ELSEWHERE`,
or a place in `NOTHING_TO_RUN`.
"""

import ast
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.sampling import budget
from tests.sampling.toy import Toy

ROOT = Path(__file__).parent.parent

ELSEWHERE = {
    "analysis/compatibility/test_checks.py": {
        "groups_ignored": "test_groups_that_imputation_ignored",
        "predictors_omitted": "test_predictors_that_omit_a_column_of_the_analysis",
        "cox_not_reflected": "test_cox_advice_runs_and_a_hazard_column_leaves_a_note",
        "other_analysis": "test_another_analysis_than_smcfcs_was_given",
        "fractions_as_levels": "test_fractions_used_as_levels",
        "order_not_reflected": "test_an_order_is_warned_of_only_where_observed_rows_deny_it",
    },
    "analysis/compatibility/test_subgroups.py": {
        "subgroup_differs": "test_the_remedy_gives_the_subset_its_own_effect"
    },
    "analysis/test_censored.py": {
        "cut_within_limits": "test_a_cut_under_the_limit_is_warned_of_and_the_remedy_works"
    },
    "analysis/test_posterior.py": {"few_imputations": "test_few_imputations_are_warned_of"},
    "analysis/test_weights.py": {"sampling_weights": "test_sampling_weights_need_a_sandwich"},
    "data/test_identifiers.py": {"undeclared_subject": "test_each_remedy_ends_the_warning"},
    "data/test_sharing.py": {
        "nearly_subject_level": "test_exceptions_are_shown_and_mending_them_gives_one_value"
    },
    "regressions/test_subjects.py": {
        "subject_rows_correlated": "test_correlated_outcomes_are_warned_of_and_the_remedy_is_silent"
    },
    "data/test_relations.py": {
        "stored_function": "test_a_named_model_is_warned_and_the_remedy_works"
    },
    "data/test_subtypes.py": {
        "cases_only": "test_a_column_for_cases_only_is_pointed_out_and_the_remedy_works",
        "subtype_ignored": "test_a_model_with_common_effects_warns_and_the_remedies_work",
    },
    "formulas/test_logic.py": {
        "needs_brackets": "test_a_term_that_only_python_would_read_so_is_warned_of"
    },
    "imputing/defaults/test_general.py": {
        "levels_by_donors": "test_donors_stand_in_for_a_large_multinomial_regression_and_say_so"
    },
    "imputing/test_checks.py": {
        "few_donors": "test_a_few_donors_who_serve_every_missing_value_are_warned_of",
        "sets_correlated": "test_correlation_within_sets_is_warned_of_where_it_is_ignored",
    },
    "imputing/test_shifted.py": {
        "shift_feedback": "test_feedback_is_warned_of_and_the_remedy_gives_the_size_that_was_meant"
    },
    "joint/factor/test_model.py": {
        "few_factors": "test_an_unexplained_correlation_is_warned_of_and_the_remedy_restores_it"
    },
    "sampling/test_shifting.py": {
        "shift_out_of_range": "test_codes_are_numbers_or_levels_and_the_remedy_keeps_their_range",
        "not_recomputed": "test_a_lost_function_is_warned_of_and_can_be_assigned_again",
    },
    "regressions/compatible/test_flexible.py": {
        "variance_not_reflected": "test_a_narrow_variance_is_warned_of_and_the_remedy_is_silent"
    },
    "studies/test_validate.py": {
        "estimate_shifted": "test_the_default_is_given_the_analysis_and_the_remedy_works"
    },
}
NOTHING_TO_RUN = {
    "It says what was done, and advises nothing": [
        *("baseline", "derived_disagrees", "design_omitted", "identifier", "no_matching_variables"),
        *("no_original", "not_scored", "replicates_alike", "export_renamed"),
        *("read_errors_as_gaps", "read_serial_dates", "read_spaces"),
    ],
    "It repeats an error, which has its own advice": [
        *("method_failed", "masks_failed", "replicates_failed", "no_compatible_model"),
        "exposures_failed",
    ],
    "The remedy is to mend or replace a file outside jointmi": [
        *("read_impossible_dates", "read_merged_cells", "read_numeric_header", "read_row_labels"),
        *("read_short_rows", "old_checkpoint"),
    ],
}


class Remedy(NamedTuple):
    """`act()` gives the warning. With the remedy's options, it must not, and must be `right`.

    The options are those that the note writes out under the names in `follow`. Where it advises in
    words, `follow` has those words, and the options that they come to.
    """

    code: str
    act: Callable[..., Any]
    follow: str | tuple[str, dict[str, Any]]
    right: Callable[[Any], Any] = lambda result: True
    stays: bool = False  # the warning does, since it is still true


def written(note, name):
    """Evaluate the first ``name=...`` in a note; the "model" is its first ``jm.Model(...)``."""
    found = re.search(r"(?<!=)(?=jm\.[A-Z])" if name == "model" else rf"\b{name}=", note)
    rest = note[found.end() :]
    for end in re.finditer(r"(?<=[\])}'\"\d])(?![\w'\"(]|\.\d)", rest):
        try:
            return eval(rest[: end.start()], {"jm": jm})
        except SyntaxError:
            continue
    raise AssertionError(f"No value of {name} in: {note}")


def study(n=120):
    rng, row = np.random.default_rng(0), np.arange(n)
    z, x, noise = rng.normal(size=(3, n))
    columns = {"x": x, "z": z, "y": x + z + noise, "d": row % 2, "set": row // 2, "ward": row // 10}
    return pd.DataFrame(columns | {"s": np.array(list("abc"))[row % 3]})


FULL = study()
HOLED = FULL.assign(x=FULL["x"].mask(np.random.default_rng(1).random(len(FULL)) < 0.25))
XYZ, PAIRS = HOLED[["x", "y", "z"]], jm.Matched("set", case="d")
SHORT = {"m": 2, "chains": 1, "warmup": 10, "thin": 1, "seed": 1, "n_jobs": 1}


def imputing(data, model=None, **fixed):
    def act(data=data, model=model, **options):
        return jm.impute(data, model, **SHORT | fixed | options)

    return act


def analysing(data, formula, family, **fixed):
    def act(formula=formula, **options):
        imp = imputing(data, **fixed)(**options).assign(both="x * z")
        return jm.fit(imp, formula, family)

    return act


def fitting(data, analysis, family=None, **fixed):
    def act(data=data, analysis=analysis, **options):
        return jm.pool(jm.fit([data] * 2, analysis, family, **fixed | options))

    return act


def reading(content, **fixed):
    def act(content=content, first_line="", **options):
        Path("a.csv").write_bytes((first_line + content).encode("cp1252"))
        return jm.read("a.csv", **fixed | options)

    return act


def is_text(label, *values):
    return lambda frame: frame[label].astype(object).tolist()[: len(values)] == list(values)


def lacks(label, count=1):
    return lambda frame: frame[label].isna().sum() == count


def imputed(imp, label):
    return np.concatenate([frame[label][imp.data[label].isna()] for frame in imp])


POSITIVE = XYZ.assign(x=np.exp(1.5 * XYZ["x"]))
UNDER = XYZ.assign(x=np.exp(FULL["x"]).where(FULL["x"] > -0.5))
WIDE = XYZ[:24].join(pd.DataFrame(np.random.default_rng(2).normal(size=(24, 30))).add_prefix("v"))
NOISE = list(WIDE.columns[3:])
FAR = XYZ.assign(z=XYZ["z"] + 9 * (XYZ.index >= 90), x=XYZ["x"].where(XYZ.index < 90))
SKIPPED = XYZ.assign(s=FULL["s"], x=XYZ["x"].where(FULL["s"] != "a"))
RARE = FULL.assign(rare=1 * FULL.index.isin([1, 3, 5]), few=1 * FULL.index.isin([1, 3, 5, 7, 8]))
TIDY = pd.DataFrame({"imputation": range(6), "term": "x", "std_error": 0.2})
TIDY["estimate"] = [5, 1, 1.1, 0.9, 1.05, 0.95]


def capped(**options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(budget, "MAX_SAMPLING", 1600)
        return jm.impute(XYZ, Toy(0.85), m=2000, seed=1, **options)


def diverging(**options):
    pm = pytest.importorskip("pymc")

    def build(data):
        with pm.Model() as model:
            pm.Normal("x", 0, 1e-3, observed=data["x"])
        return model

    data = XYZ[["x"]][:12] / 1000
    return jm.impute(data, jm.PyMCModel(build), **SHORT | {"m": 4, "warmup": 0} | options)


def exporting(levels):
    def act(suffix=".csv", **options):
        data = XYZ.assign(s=np.resize(levels, len(XYZ)))
        jm.export(imputing(data)(), path := Path(f"out{suffix}"))
        return pd.read_parquet(path) if suffix == ".parquet" else jm.read(path, **options)

    return act


def has_levels(*levels):
    return lambda frame: set(frame["s"]) == set(levels)


def workbook(**options):
    pytest.importorskip("python_calamine")
    with pd.ExcelWriter("a.xlsx", engine=pytest.importorskip("openpyxl").__name__) as book:
        FULL.to_excel(book, sheet_name="large", index=False)
        FULL[:5].to_excel(book, sheet_name="small", index=False)
    return jm.read("a.xlsx", **options)


def labelled(**options):
    pytest.importorskip("pyreadstat")
    frame = pd.DataFrame({"age": [31, 45, 52, 77]})
    frame.to_stata("a.dta", write_index=False, value_labels={"age": {77: "Refused"}})
    return jm.read("a.dta", **options)


def resampling(data, formula, **fixed):
    run = {"design": PAIRS, "resamples": 30, "seed": 1, "n_jobs": 1}
    return lambda **options: jm.bootstrap(data, formula, "clogit", **run | fixed | options)


def drowned(resamples=2):
    """Each imputation's estimate is mostly noise of its own."""
    noise = iter(np.resize([-0.3, 0.3], 999))
    run = {"resamples": resamples, "seed": 1, "n_jobs": 1}
    return jm.bootstrap(FULL[["y"]], lambda frame: frame["y"].mean() + next(noise) / 2, **run)


def effect_of_z(contrast=None):
    pooled = fitting(
        FULL.assign(y=FULL["y"] + 9 * (FULL["z"] > 0)), "y ~ x + z + I(z > 0)", "linear"
    )()
    return pooled.marginal_effects("z") if contrast is None else pooled.contrast(contrast)


def by_least_squares(frame):
    import statsmodels.formula.api as smf

    return smf.ols("y ~ s", frame).fit()


def bare_coefficients(frame):
    result = by_least_squares(frame)
    return result.params, result.cov_params()


def sparse_levels(function):
    """Only the second data set has the level d."""

    def act(level="d"):
        frames = [FULL, FULL.assign(s=FULL["s"].mask(FULL.index < 3, level))]
        levels = pd.CategoricalDtype(sorted({*"abc", level}))
        return jm.fit([frame.astype({"s": levels}) for frame in frames], function)

    return act


def masking(validate=False):
    full, analysis = FULL[["x", "y"]], ("y ~ x", "linear")
    run = {"models": {"a": jm.FCS()}, **SHORT}
    if validate:
        return jm.validate(XYZ, *analysis, masks=5, **run)

    def generate(rng):
        return jm.ampute(full, columns="x", rate=0.3, seed=rng)

    return jm.simulate(generate, *analysis, truth={"x": 1}, replicates=2, **run)


REMEDIES = [
    # Imputing
    Remedy(
        "dependent",
        imputing(XYZ.assign(total=XYZ["y"] + XYZ["z"])),
        ("`exclude`", {"exclude": "total"}),
    ),
    Remedy(
        "dependent",
        imputing(XYZ.assign(total=XYZ["x"] + XYZ["z"])),
        "model",
        lambda imp: np.allclose(imp.complete(0).eval("total - x - z"), 0),
    ),
    Remedy("shrunk", imputing(WIDE), ("`exclude`", {"exclude": NOISE})),
    Remedy(
        "many_terms",
        imputing(WIDE, jm.FCS(predictors={"x": ["y", "z"]})),
        ("`exclude`", {"exclude": NOISE}),
    ),
    Remedy(
        "never_observed",
        imputing(SKIPPED, jm.FCS()),
        "applies",
        lambda imp: imp.complete(0)["x"].isna().equals(FULL["s"] == "a"),
    ),
    Remedy("extrapolation", imputing(FAR), ("only the observed range", {"data": FAR[:90]})),
    Remedy(
        "implausible",
        imputing(POSITIVE, jm.FCS("norm"), m=10),
        "model",
        lambda imp: imputed(imp, "x").min() > 0,
    ),
    Remedy("implausible", imputing(POSITIVE, jm.FCS("norm"), m=10), ("no model", {"model": None})),
    Remedy(
        "implausible",
        imputing(POSITIVE, jm.Factored("y ~ x + z", "linear", models={"x": "linear"}), m=10),
        (
            "`models` makes it 'semiparametric'",
            {"model": jm.Factored("y ~ x + z", "linear", models={"x": "semiparametric"})},
        ),
    ),
    *(
        Remedy(
            "implausible",
            imputing(UNDER, jm.FCS("norm"), censored={"x": (None, 0.61)}),
            follow,
            lambda imp: imputed(imp, "x").min() >= 0,
        )
        for follow in ["transform", ("0 as the low end", {"censored": {"x": (0, 0.61)}})]
    ),
    Remedy(
        "limits_hold_everything",
        imputing(UNDER, censored={"x": (0.6, None)}),
        ("is (None, 0.5)", {"censored": {"x": (None, 0.61)}}),
        lambda imp: imputed(imp, "x").max() <= 0.61,
    ),
    Remedy(
        "limits_not_used",
        imputing(UNDER.assign(assay_below=np.where(UNDER["x"].isna(), 0.61, np.nan))),
        "censored",
        lambda imp: imputed(imp, "x").max() <= 0.61,
    ),
    Remedy(
        "sets_ignored_by_outcome",
        imputing(HOLED[["set", "d", "x"]], jm.SMCFCS("d ~ x", "logistic"), design=PAIRS),
        ("SMCFCS with 'clogit'", {"model": jm.SMCFCS("d ~ x", "clogit")}),
    ),
    Remedy(
        "not_converged",
        imputing(XYZ, chains=4, m=8, warmup=1),
        ("leave them out", {"warmup": None, "thin": None}),
        lambda imp: imp.converged,
    ),
    Remedy("correlated", capped, "thin"),
    Remedy("divergences", diverging, ("a longer warmup", {"warmup": 100})),
    # Fitting and pooling
    Remedy(
        "analysed_but_excluded",
        analysing(XYZ, "y ~ x + z", "linear", exclude="z"),
        ("none of them in `exclude`", {"exclude": ()}),
    ),
    Remedy("term_not_reflected", analysing(XYZ, "y ~ x * z", "linear"), "analysis family"),
    Remedy(
        "term_not_reflected",
        analysing(XYZ, "y ~ x + z + both", "linear"),
        (
            "in the formula, as I(x * z)",
            dict.fromkeys(["formula", "analysis"], "y ~ x + z + I(x * z)") | {"family": "linear"},
        ),
    ),
    Remedy(
        "slope_not_reflected",
        analysing(
            XYZ.assign(g=FULL["ward"]), "y ~ x + (1 + x | g)", "linear", design=jm.Clustered("g")
        ),
        "analysis family design",
    ),
    Remedy(
        "separation",
        fitting(RARE, "d ~ rare + x", "clogit", groups="set"),
        "penalty",
        lambda pooled: abs(pooled.table["estimate"]["rare"]) < 5,
    ),
    Remedy("zero_estimate", sparse_levels(bare_coefficients), ("merge sparse", {"level": "c"})),
    Remedy("term_left_out", sparse_levels(by_least_squares), ("Merge sparse", {"level": "c"})),
    Remedy(
        "step",
        effect_of_z,
        (".contrast() on its term", {"contrast": {"I(z > 0)": 1}}),
        lambda table: table["conf_low"].item() < 9 < table["conf_high"].item(),
    ),
    Remedy(
        "no_baseline",
        lambda **options: fitting(FULL, "d ~ x + strata(set)", "clogit")().marginal_effects(
            **options
        ),
        "scale",
    ),
    Remedy(
        "zero_pooled",
        lambda table=TIDY: jm.pool(table),
        ("table[table['imputation'] > 0]", {"table": TIDY[TIDY["imputation"] > 0]}),
        lambda pooled: pooled.m == 5,
    ),
    Remedy("resamples_failed", resampling(RARE[["set", "d", "few"]], "d ~ few"), "penalty"),
    Remedy("few_resamples", drowned, ("Raise `resamples`", {"resamples": 100})),
    Remedy("one_data_set", masking, ("jm.validate(data, analysis, family)", {"validate": True})),
    # Files
    Remedy("read_code_page", reading("a,b\ncafé,1\nthé,2\n"), "encoding", is_text("a", "café")),
    Remedy("read_leading_zero", reading("a,b\n01,1\n12,2\n"), "text", is_text("a", "01")),
    Remedy(
        "read_gap_codes",
        reading("a,b\n" + "1,1\n2,1\n3,1\n" * 5 + "-999,2\n"),
        "missing",
        lacks("a"),
    ),
    Remedy("read_numbers_as_text", reading("a,b\n1,1\n2,1\n3,1\nlost,2\n"), "missing", lacks("a")),
    Remedy("read_numbers_as_text", reading("a,b\n1,1\n2,1\n3,1\n<0.5,2\n"), "limits", lacks("a")),
    Remedy(
        "read_dates_as_text",
        reading("a,b\n01/02/20,1\n25/03/21,2\n"),
        "date_format",
        lambda frame: frame["a"][0] == pd.Timestamp("2020-02-01"),
    ),
    Remedy("read_times", reading("a,b\n1:30,1\n2:15,2\n"), "text", is_text("a", "1:30")),
    Remedy(
        "read_merged_levels", reading("a,b\n1.1,1\n1.10,2\n"), "text", is_text("a", "1.1", "1.10")
    ),
    Remedy(
        "read_merged_levels", reading("a,b\nAa,1\naa,2\naa,3\n"), "text", is_text("a", "Aa", "aa")
    ),
    Remedy("read_decimal_marks", reading('a,b\n"1,2",1\n"3,4",2\n'), "text", is_text("a", "1,2")),
    Remedy("read_decimal_marks", reading('a,b\n"1,2",1\n"3,4",2\n'), "decimal", is_text("a", 1.2)),
    Remedy(
        "read_decimal_marks",
        reading('a,b\n"1,200",1.5\n3,2.5\n'),
        ("give them the same one", {"content": "a,b\n1.200,1.5\n3,2.5\n"}),
        is_text("a", 1.2),
    ),
    Remedy("read_layout", reading("#a,b\nx,y\np,q\nr,s\n"), "skip", is_text("x", "p")),
    Remedy("read_layout", reading("a:b\nx:1\ny:2\n"), "text", is_text("a:b", "x:1")),
    Remedy(
        "read_layout",
        reading("a:b\nx:1\ny:2\n"),
        ("a first line 'sep=:'", {"first_line": "sep=:\n"}),
        is_text("b", 1, 2),
    ),
    Remedy(
        "read_left_out",
        reading('q1,q2\nAge,Sex\n"{""Id"":1}","{""Id"":2}"\n31,1\n45,2\n'),
        "skip",
        is_text("q1", 31, 45),
    ),
    Remedy("read_repeated_names", reading("w,w\nx,y\np,q\nr,s\n"), "skip", is_text("x", "p")),
    Remedy(
        "read_total_kept",
        reading("a,b\nx,1\ny,2\nz,4\nTotal,50\n"),
        "skip",
        lambda frame: len(frame) == 3,
    ),
    Remedy("read_sheet", workbook, "sheet", lambda frame: len(frame) == 5),
    Remedy("read_partial_labels", labelled, ("Declare as missing", {"missing": 77}), lacks("age")),
    Remedy("export_levels", exporting(["01", "02"]), "text missing", has_levels("01", "02"), True),
    *(
        Remedy(code, exporting(levels), ("Parquet", {"suffix": ".parquet"}), has_levels(*levels))
        for code, levels in [("export_gap_like", ["NA", "EU"]), ("export_formulas", ["=a", "b"])]
    ),
]


def run(act, **options):
    """Return the result, and the warnings by code."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = act(**options)
    notes = [w.message.args[0] for w in caught if issubclass(w.category, jm.JointMIWarning)]
    return result, {note.code: note for note in notes}


@pytest.mark.slow
@pytest.mark.parametrize("remedy", REMEDIES, ids=lambda remedy: remedy.code)
def test_the_remedy_works(remedy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = run(remedy.act)[1]
    note = before[remedy.code]
    if isinstance(remedy.follow, str):
        options = {name: written(note, name) for name in remedy.follow.split()}
    else:
        words, options = remedy.follow
        assert words in note
    result, after = run(remedy.act, **options)
    assert (remedy.code in after) == remedy.stays
    assert set(after) <= {*before, "not_converged"}, "The remedy brings another warning."
    assert remedy.right(result)


def codes_of_warnings():
    """Find the notes that may be warnings, those of files being so unless they say otherwise."""
    for path in (ROOT / "jointmi").rglob("*.py"):
        calls = [n for n in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(n, ast.Call)]
        given = [call.args[0] for call in calls if getattr(call.func, "id", None) == "warn"]
        for call in calls:
            named = {one.arg: one.value for one in call.keywords}
            if isinstance(code := named.get("code"), ast.Constant):
                by_default = call in given or ast.unparse(call.func) == "source.note"
                if getattr(named.get("warning", ast.Constant(by_default)), "value", True):
                    yield code.value


def test_every_warning_is_accounted_for():
    listed = {remedy.code for remedy in REMEDIES}.union(*NOTHING_TO_RUN.values())
    for file, tests in ELSEWHERE.items():
        source = (ROOT / "tests" / file).read_text("utf-8")
        assert [name for name in tests.values() if f"def {name}(" not in source] == []
        listed |= set(tests)
    assert set(codes_of_warnings()) == listed
