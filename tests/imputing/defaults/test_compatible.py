"""`impute` when it is given `analysis=`."""

import numpy as np
import pytest

import jointmi as jm
from examples.studies.factored import random_slope
from tests.analysis.heard import SHORT, advised, codes, heard, impute
from tests.untidy import holed, line

RNG = np.random.default_rng(0)
DATA = holed(RNG, line(RNG), "x")


def test_the_default_is_built_for_the_analysis():
    imp = impute(DATA, analysis="y ~ x * z", family="linear")
    assert imp.model == jm.SMCFCS("y ~ x * z", "linear", flexible=True)
    assert codes(imp, "y ~ x * z", "linear") == []


def test_conditional_logistic_regression_takes_its_sets_from_the_formula():
    data = jm.datasets.matched_study(100, seed=1)
    imp = impute(data, analysis="d ~ xcat + xconA + strata(set)", family="clogit")
    assert isinstance(imp.model, jm.SMCFCS)
    assert imp.design == jm.Matched("set", case="d")


def test_a_named_model_is_kept_and_warned_of_before_sampling(monkeypatch):
    given = {"analysis": "y ~ x * z", "family": "linear"}
    imp, notes = heard(jm.impute, DATA, jm.Normal(), **SHORT | given)
    assert imp.model == jm.Normal()
    assert [note.code for note in notes] == ["term_not_reflected"]
    monkeypatch.setattr("jointmi.imputing.pipeline.run_chains", None)
    with pytest.warns(jm.JointMIWarning, match="cannot reflect"), pytest.raises(TypeError):
        jm.impute(DATA, jm.Normal(), **given)


def test_a_random_slope_is_warned_of_and_the_advice_runs():
    data, formula = random_slope(RNG, 20, 10).data, "y ~ x + (1 + x | g)"
    (note,) = heard(jm.fit, impute(data, design=jm.Clustered("g")), formula, "linear")[1]
    assert note.code == "slope_not_reflected"
    assert codes(impute(data, **advised(note)), formula, "linear") == []


def test_compare_adds_the_compatible_model_only_where_it_is_needed():
    def rows(formula):
        return set(heard(jm.compare, DATA, formula, "linear", **SHORT)[0].imputations)

    assert rows("y ~ x * z") - rows("y ~ x + z") == {"factored", "smcfcs"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"analysis": "y ~ x"}, "needs a family"),
        ({"family": "linear"}, "analysis must be a formula"),
        ({"analysis": ["y ~ x", "z ~ x"], "family": "linear"}, "competing risks"),
        ({"analysis": "y ~ x", "family": "logistic"}, "must be 0/1"),
        ({"analysis": "I(y > 0) ~ x", "family": "clogit"}, "needs design=jm.Matched"),
    ],
)
def test_bad_analyses_are_refused(options, message):
    with pytest.raises(jm.JointMIError, match=message):
        jm.impute(DATA, **options)


def test_a_copy_of_the_outcome_changes_nothing_and_is_not_warned_of():
    given = {"analysis": "y ~ x + z", "family": "linear"}
    imp, notes = heard(jm.impute, DATA.assign(grams=1000 * DATA["y"]), **SHORT | given)
    assert not notes
    assert np.allclose(imp.draws["x"], impute(DATA, **given).draws["x"])
    (note,) = heard(jm.impute, DATA.assign(twice=2 * DATA["z"]), **SHORT | given)[1]
    assert note.code == "dependent"
