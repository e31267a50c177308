"""Labels that repeat, and that nobody declared."""

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.data.encoding import encode
from tests.analysis.heard import SHORT, heard


def visits(label=lambda who: who, baseline=True, count=80, seed=0):
    rng, who = np.random.default_rng(seed), np.arange(4 * count) // 4
    own, x = rng.normal(size=(2, count))[:, who]
    data = pd.DataFrame({"who": label(who), "visit": np.arange(who.size) % 4})
    data["y"] = pd.Series(own + rng.normal(size=who.size)).mask(rng.random(who.size) < 0.2)
    if baseline:
        data["x"] = pd.Series(x).mask(who % 5 == 0)
    return data.sample(frac=1, random_state=seed)


def said(data, *design, **options):
    encoded, notes = heard(encode, data, *design, **options)
    return encoded, [note for note in notes if note.code == "undeclared_subject"]


@pytest.mark.parametrize("baseline", [True, False])
@pytest.mark.parametrize(
    "label",
    [lambda k: k, lambda k: 1000.0 + 2 * k, lambda k: [f"P{j}" for j in k], pd.Categorical],
    ids=["integers", "floats", "text", "categories"],
)
def test_a_repeating_identifier_is_no_predictor(label, baseline):
    encoded, (note,) = said(visits(label, baseline))
    assert "subject='who'" in note
    assert ("'x' is constant within each 'who'" in note) == baseline
    assert encoded.carried == ["who"]
    assert [c.label for c in encoded.columns] == ["visit", "y", "x"][: len(encoded.values)]
    assert np.nanmax(encoded.values_of(encoded.columns[0])) == pytest.approx(1.5 / 1.25**0.5)


@pytest.mark.parametrize("options", [{"exclude": "who"}, {"kinds": {"who": "nominal"}}, {}])
def test_a_constant_column_is_pointed_out_under_any_label(options):
    sparse = np.random.default_rng(0).choice(10**8, 80, replace=False)
    encoded, (note,) = said(visits(lambda k: sparse[k]), **options)
    assert note.columns == ("who", "x")
    assert ("who" in encoded.carried) == ("exclude" in options)


def test_each_remedy_ends_the_warning():
    for remedy in ({"subject": "who"}, {"design": jm.Clustered("who")}):
        imp, notes = heard(jm.impute, visits(), **SHORT, **remedy)
        assert notes == []
        assert imp.complete(0).groupby("who")["x"].nunique().max() == 1
    encoded, notes = said(visits(baseline=False), kinds={"who": "continuous"})
    assert (notes, encoded.carried) == ([], [])


def test_it_is_said_once_under_by():
    data = visits().assign(arm=lambda frame: frame["who"] // 40)
    notes = heard(jm.impute, data, by="arm", **SHORT)[1]
    assert [note.code for note in notes] == ["undeclared_subject"]


@pytest.mark.parametrize("seed", range(5))
def test_measurements_and_designed_factors_are_left_alone(seed):
    rng = np.random.default_rng(seed)
    age, dose = rng.integers(20, 90, 300), np.arange(300) // 3
    data = pd.DataFrame({"age": age, "dose": dose, "batch": np.arange(300) % 3})
    data["y"] = np.sin(dose / 8) + 0.1 * age + 0.3 * rng.normal(size=300)
    data = data.assign(band=1.0 * (age // 10), square=(age - 50.0) ** 2)
    data[["y", "band", "square"]] = data[["y", "band", "square"]].mask(rng.random((300, 3)) < 0.2)
    encoded, notes = said(data)
    assert (notes, encoded.carried) == ([], [])


def test_what_a_declared_design_explains_is_no_evidence():
    data = visits().assign(size=lambda frame: 100 + frame["who"] * 37 % 80)
    for encoded, notes in (said(data, jm.Clustered("who")), said(data, subject="who")):
        assert notes == []
        assert "size" not in encoded.carried


def test_a_time_at_which_follow_up_ends_for_all_is_no_label():
    rng = np.random.default_rng(0)
    days = np.ceil(rng.exponential(150, 400))
    data = pd.DataFrame({"days": days.clip(max=200), "died": 1.0 * (days < 200)})
    data["died"] = data["died"].mask(data.index % 9 == 0)
    encoded, notes = said(data)
    assert (notes, encoded.carried) == ([], [])
