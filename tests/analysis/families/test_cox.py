import re

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from tests.analysis.reference import first_fit
from tests.analysis.reference.families import DATA, FRAMES, fit_case


def assert_same_fit(one, other):
    for ours, theirs in zip(first_fit(one), first_fit(other), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7)


def test_strata_name_the_sets_of_a_conditional_fit():
    named = jm.fit([DATA], "d ~ x + z + strata(g)", "clogit")
    assert_same_fit(named, jm.fit([DATA], "d ~ x + z", "clogit", groups="g"))


def test_a_stratum_of_far_higher_risk_costs_the_others_no_precision():
    lifted = DATA.assign(lift=40.0 * (DATA["f"] == "b"))
    fits = jm.fit([lifted], "Surv(time, event) ~ x + z + offset(lift) + strata(f)", "cox")
    assert_same_fit(fits, fit_case("strata", [DATA]))


def test_a_term_that_varies_in_no_stratum_with_events_is_left_out():
    quiet = DATA["f"] == "c"
    data = DATA.assign(event=DATA["event"] * ~quiet, u=np.where(quiet, DATA["z"], DATA["f"] == "a"))
    with pytest.warns(jm.JointMIWarning, match="constant within every stratum: 'u'"):
        fits = jm.fit([data], "Surv(time, event) ~ x + u + strata(f)", "cox")
    assert_same_fit(fits, jm.fit([data[~quiet]], "Surv(time, event) ~ x + strata(f)", "cox"))


@pytest.mark.parametrize("term", ["late", "gone"])
def test_a_term_that_varies_in_no_risk_set_is_left_out(term):
    """One marks the later period of follow-up, and the other rows that end before any event."""
    gone, cut = DATA.index < 9, DATA["time"].median()
    data = DATA.assign(time=DATA["time"].mask(gone, 1e-9), event=DATA["event"] * ~gone, gone=gone)
    late = data["time"] > cut
    first = data.assign(entry=0.0, time=data["time"].clip(upper=cut), event=data["event"] * ~late)
    split = pd.concat(
        [first.assign(late=0), data[late].assign(entry=cut, late=1)], ignore_index=True
    )
    with pytest.warns(jm.JointMIWarning, match=f"determined by time and other terms: '{term}'"):
        fits = jm.fit([split], f"Surv(entry, time, event) ~ {term} + x", "cox")
    assert_same_fit(fits, jm.fit([data], "Surv(time, event) ~ x", "cox"))


def test_the_notes_say_what_weights_are_taken_for():
    sampled = jm.pool(fit_case("case_cohort"))
    assert "taken for sampling weights" in " ".join(sampled.notes)
    assert "count of identical rows" in " ".join(fit_case("cox_counted").notes)
    with pytest.raises(jm.SpecificationError, match="weights under 'cox'"):
        sampled.test("x", "D3")


def test_predictions_are_relative_within_any_stratum():
    pooled = jm.pool(fit_case("strata", FRAMES))
    predicted = pooled.predict({"x": 1, "z": 0})["estimate"]
    np.testing.assert_allclose(predicted, np.exp(pooled.table.loc["x", "estimate"]))


@pytest.mark.parametrize(
    ("status", "said"),
    [
        (DATA["event"] + 1, "If 2 is the event"),
        (np.where(DATA["event"], 1, 2 * DATA["d"]), "several causes"),
    ],
)
def test_both_recodings_that_an_error_shows_work(status, said):
    data = DATA.assign(**{"the status": status})
    with pytest.raises(jm.DataError, match=said) as caught:
        jm.fit([data], "Surv(time, `the status`) ~ x", "cox")
    outcome, code = re.search(r"write (.*) in the formula.*: (.*)\.$", str(caught.value)).groups()
    expected = jm.fit([DATA], "Surv(time, event) ~ x", "cox")
    assert_same_fit(jm.fit([data], f"{outcome} ~ x", "cox"), expected)
    exec(code, {"data": data})
    assert_same_fit(jm.fit([data], "Surv(time, `the status`) ~ x", "cox"), expected)


@pytest.mark.parametrize(
    ("formula", "family", "options", "message"),
    [
        ("y ~ x + strata(f)", "linear", {}, r"'cox' and 'clogit', not 'linear'.*C\(f\)"),
        ("d ~ x + strata(f, g)", "clogit", {}, "the one column of sets"),
        ("d ~ x + strata(g)", "clogit", {"groups": "f"}, "by 'g', and groups= by 'f'"),
        ("Surv(time, fate) ~ x", "cox", {}, "fate == <the event's value>"),
        ("Surv(time, event) ~ x + strata(holed)", "cox", {}, "'holed' still has"),
    ],
)
def test_bad_strata_and_statuses_are_refused(formula, family, options, message):
    fate = pd.Series(np.where(DATA["event"], "dead", "alive"))
    data = DATA.assign(fate=fate, holed=DATA["f"].mask(DATA["x"] > 2))
    with pytest.raises(jm.JointMIError, match=message):
        jm.fit([data], formula, family, **options)
