import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp
from scipy.stats import nchypergeom_fisher
from scipy.stats.contingency import odds_ratio

import jointmi as jm
from jointmi.analysis import complete_cases
from tests.analysis.reference import FRAMES, assert_matches_r, first_fit

DATA = FRAMES[0]


def clogit(data, formula="d ~ x + z + g", **options):
    return jm.fit([data], formula, "clogit", groups="set", **options)


def pairs(case, control):
    rows = np.stack([case, control], axis=1).reshape(2 * len(case), -1)
    frame = pd.DataFrame(rows, columns=["x", "z"][: rows.shape[1]])
    return frame.assign(set=np.repeat(range(len(case)), 2), d=[1, 0] * len(case))


def test_endometrial_complete_cases_match_r():
    formula = "d ~ gall + hyp + ob + est"
    rows = complete_cases(jm.datasets.endometrial(), formula, "set")
    fits = clogit(rows, formula)
    assert len(rows) == 265
    assert_matches_r(fits, "endometrial")
    assert "6 of 63 sets lack a case or a control, and are uninformative." in fits.notes


def test_unequal_sets_with_several_cases_match_r():
    assert {1, 2, 3, 4} <= set(DATA.groupby("set")["d"].sum())
    assert_matches_r(clogit(DATA), "clogit")
    assert_matches_r(clogit(DATA, "d ~ x + offset(z)"), "clogit_offset")


def test_text_labels_and_unsorted_rows_change_nothing():
    shuffled = DATA.assign(set="s" + DATA["set"].astype(str)).sample(frac=1, random_state=0)
    assert_matches_r(clogit(shuffled), "clogit")


def test_weighted_sets_with_a_sandwich_match_r():
    data = jm.datasets.endometrial().assign(w=lambda frame: 1 + frame["set"] % 3)
    assert_matches_r(clogit(data, "d ~ age + est", weights="w", cov_type="HC0"), "clogit_weighted")


def test_a_weight_of_two_counts_a_set_with_several_cases_twice():
    twice = pd.concat([DATA, DATA[DATA["set"] < 9].assign(set=lambda f: -f["set"])])
    weighted = clogit(DATA.assign(w=1 + (DATA["set"] < 9)), weights="w")
    for ours, expected in zip(first_fit(weighted), first_fit(clogit(twice)), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-8)
    with pytest.raises(jm.DataError, match="constant within each set"):
        clogit(DATA, weights="w")


def test_a_set_of_2000_rows_gives_the_exact_odds_ratio_of_its_table():
    table = np.array([[450, 150], [400, 1000]])
    cells = np.repeat(range(4), table.ravel())
    data = pd.DataFrame({"set": 1, "d": cells < 2, "x": 1000.0 * (cells % 2 == 0)})
    estimate, covariance = first_fit(clogit(data, "d ~ x"))
    ratio = odds_ratio(table).statistic
    assert 1000 * estimate["x"] == pytest.approx(np.log(ratio), abs=1e-6)
    information = nchypergeom_fisher(2000, 850, 600, ratio).var()
    assert 1e6 * covariance.item() == pytest.approx(1 / information, rel=1e-5)


@pytest.mark.parametrize("coding", [bool, pd.CategoricalDtype([0, 1], ordered=True), "Int64"])
def test_case_status_codings(coding):
    assert_matches_r(clogit(DATA.astype({"d": coding})), "clogit")


@pytest.mark.parametrize("status", [DATA["d"] + 1, DATA["d"].map({0: "control", 1: "case"})])
def test_other_codings_are_not_guessed(status):
    with pytest.raises(jm.DataError, match="Recode it"):
        clogit(DATA.assign(d=status))


@pytest.mark.parametrize("column", ["set", "d"])
def test_a_missing_set_or_status_is_an_error(column):
    with pytest.raises(jm.DataError, match=f"'{column}' still has 1 missing value"):
        clogit(DATA.assign(**{column: DATA[column].mask(DATA.index == 3)}))


def test_no_informative_set():
    with pytest.raises(jm.DataError, match="No set has both a case and a control"):
        clogit(DATA.assign(set=DATA.index))


def test_a_term_constant_within_sets_is_named_and_left_out():
    with pytest.warns(jm.JointMIWarning, match="constant within every set: 'set_w'"):
        assert_matches_r(clogit(DATA, "d ~ x + set_w + z + g"), "clogit")


def test_a_term_constant_in_one_imputation_is_left_out_of_all():
    frames = [DATA.assign(u=DATA["w"]), DATA.assign(u=DATA["set_w"])]
    with pytest.warns(jm.JointMIWarning, match="in imputations 1: 'u'"):
        fits = jm.fit(frames, "d ~ x + z + g + u", "clogit", groups="set")
    assert_matches_r(fits, "clogit")


def test_separation_names_term_and_imputations_and_is_never_pooled_silently():
    rare = (DATA["d"] == 1) & (DATA["set"] < 6)
    frames = [DATA.assign(u=DATA["w"] > 1), DATA.assign(u=rare), DATA.assign(u=rare)]
    message = r"of 'u' is infinite in 2 of 3 imputations \(1, 2\).*penalty='firth'"
    with pytest.warns(jm.JointMIWarning, match=message):
        fits = jm.fit(frames, "d ~ x + u", "clogit", groups="set")
    for source in (fits, fits.draws):
        with pytest.warns(jm.JointMIWarning, match=message):
            assert "Separation" in jm.pool(source).summary()


def test_separation_by_a_combination_of_terms():
    data = DATA.assign(u=DATA["x"] + ((DATA["d"] == 1) & (DATA["set"] < 6)))
    with pytest.warns(jm.JointMIWarning, match="of 'x', 'u' is infinite"):
        clogit(data, "d ~ x + u + z")


def test_a_large_finite_estimate_is_not_called_separation():
    fits = clogit(pairs([1] * 2000 + [0], [0] * 2000 + [1]), "d ~ x")
    assert first_fit(fits)[0]["x"] == pytest.approx(np.log(2000))
    assert not any("Separation" in note for note in fits.notes)


@pytest.mark.parametrize(("for_it", "against"), [(1, 0), (7, 0), (9, 4)])
def test_firth_adds_a_half_to_each_kind_of_discordant_pair(for_it, against):
    case = np.repeat([1, 0], [for_it, against])
    estimate = first_fit(clogit(pairs(case, 1 - case), "d ~ x", penalty="firth"))[0]
    assert estimate["x"] == pytest.approx(np.log((for_it + 0.5) / (against + 0.5)), abs=1e-7)


def test_firth_matches_brglm2_on_separated_pairs():
    case = DATA.loc[:11, ["x", "z"]].assign(x=DATA["x"].abs()).to_numpy()
    assert_matches_r(clogit(pairs(case, 0 * case), "d ~ abs(x) + z", penalty="firth"), "firth")


def test_firth_with_several_cases_matches_enumeration():
    data, sets = DATA[DATA["set"] <= 8], []
    for _, rows in data.groupby("set"):
        x = rows[["x", "z"]].to_numpy()
        choices = itertools.combinations(range(len(rows)), rows["d"].sum())
        sets.append(np.array([x[list(c)].sum(axis=0) for c in choices]) - rows["d"].to_numpy() @ x)

    def loss(beta):
        spreads = (np.cov(t.T, aweights=np.exp(t @ beta), ddof=0) for t in sets if len(t) > 1)
        return sum(logsumexp(t @ beta) for t in sets) - np.linalg.slogdet(sum(spreads))[1] / 2

    expected = minimize(loss, [0, 0], jac="3-point", tol=1e-9).x
    estimate = first_fit(clogit(data, "d ~ x + z", penalty="firth"))[0]
    np.testing.assert_allclose(estimate, expected, atol=1e-6)
