import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import jointmi as jm
from tests.contract.suite import MATCHED, base, study
from tests.regressions.helpers import Chain, assert_mean, draws, run


def test_predictors_limit_a_regression():
    data = base(400)
    imp = run(data, jm.FCS(predictors={"x": [], "b": "z"}), m=40)
    assert [name.split(" ~ ")[1] for name in imp.trace["slope_of"].values] == ["z"]
    z = data["z"][::5] - data["z"][::5].mean()
    assert_mean(draws(imp, "x") @ z, 0)


def test_leaving_out_case_status_warns():
    with pytest.warns(jm.JointMIWarning, match="predictors of 'x' leave out 'd'"):
        run(study(), jm.FCS(predictors={"x": ["z", "age"]}), design=MATCHED)


@pytest.mark.parametrize("name", ["norm", "pmm", "midas"])
def test_a_shift_moves_numbers_by_delta(name):
    data = 10 * base(200)[["z", "x"]]
    plain, moved = (draws(run(data, jm.FCS(name, shift=s)), "x") for s in (None, {"x": 3}))
    np.testing.assert_allclose(moved - plain, 3)


def test_a_shift_reaches_other_columns_inside_the_chain():
    data = base(600)[["x"]].assign(w=lambda d: d["x"] + 0.5 * np.sin(np.arange(600)))
    data = data.mask(np.c_[np.arange(600) % 7 == 1, np.zeros(600, bool)])
    plain, moved = (run(data, jm.FCS(shift=s), m=20) for s in (None, {"x": 1}))
    assert draws(moved, "w").mean() > draws(plain, "w").mean() + 0.5


@pytest.mark.parametrize(
    ("levels", "name", "ordered", "delta", "tilt"),
    [
        ("ab", "logreg", False, 1.0, [0, 1]),
        ("abc", "polr", True, -0.5, [0, -0.5, -1]),
        ("abc", "polyreg", False, 1.0, [0, 1, 1]),
        ("abc", "polyreg", False, {"b": 2}, [0, 2, 0]),
    ],
)
def test_a_shift_moves_log_odds(levels, name, ordered, delta, tilt):
    values = [*(levels + "b") * 3000, *[None] * 300]
    data = pd.DataFrame({"c": pd.Categorical(values, ordered=ordered)})
    drawn = draws(run(data, jm.FCS(name, shift={"c": delta}), m=50), "c")
    expected = softmax(np.log([1, 2, 1][: len(levels)]) + tilt)
    assert_mean((drawn[..., None] == np.arange(len(levels))).mean(axis=1), expected)


def bodies(n=200):
    rng = np.random.default_rng(1)
    height = 1.7 + 0.1 * rng.standard_normal(n)
    weight = 75 + 60 * (height - 1.7) + 9 * rng.standard_normal(n)
    pressure = 80 + 2 * weight / height**2 + rng.standard_normal(n)
    data = pd.DataFrame({"height": height, "weight": weight.round(), "pressure": pressure})
    data = data.mask(rng.random(data.shape) < 0.15).astype({"weight": "Int64"})
    data["bmi"] = DERIVED["bmi"](data)
    data.insert(0, "class", DERIVED["class"](data))
    return data


DERIVED = {
    "class": lambda d: pd.cut(d["bmi"], [0, 25, 28, 99], labels=["low", "mid", "high"]),
    "bmi": lambda d: d["weight"].astype(float) / d["height"] ** 2,
}


def test_derived_columns_follow_their_inputs_and_never_predict_them():
    imp = run(bodies(), jm.FCS(derived=DERIVED))
    for frame in imp:
        np.testing.assert_allclose(frame["bmi"], DERIVED["bmi"](frame))
        assert frame["class"].equals(DERIVED["class"](frame))
    slopes = imp.trace["slope"].mean(["chain", "draw"]).to_series()
    assert set(slopes.filter(regex="^(height|weight)").index.str.split(" ~ ").str[1]) == {
        "height",
        "weight",
        "pressure",
    }
    assert "pressure ~ bmi" in slopes
    assert {how.reflects for how in imp._assumptions.columns.values()} == {"anything"}


def test_a_derived_column_may_be_wholly_empty():
    data = bodies().assign(bmi=np.nan).drop(columns="class")
    for frame in run(data, jm.FCS(derived={"bmi": DERIVED["bmi"]})):
        np.testing.assert_allclose(frame["bmi"], DERIVED["bmi"](frame))


def test_a_derived_column_that_disagrees_with_its_function_warns():
    with pytest.warns(jm.JointMIWarning, match="'bmi' is observed at .* another value"):
        run(bodies().drop(columns="class"), jm.FCS(derived={"bmi": lambda d: d["height"] * 15}))


@pytest.mark.parametrize(
    ("derived", "options", "message"),
    [
        ({"bmi": lambda d: d["bmi"]}, {}, "depend on themselves"),
        ({"bmi": lambda d: d["mass"]}, {}, "'bmi' failed with KeyError"),
        ({"bmi": lambda d: 25.0}, {}, "one value for each"),
        ({"bmi": lambda d: d["height"].sort_values()}, {}, "keep the rows in order"),
        (
            DERIVED,
            {"exclude": "height"},
            "derived from 'height', whose missing values are not imputed",
        ),
        ({"bmi": lambda d: np.log(d["height"] - 1.7)}, {}, "'bmi' gave nan"),
        ({"bmj": DERIVED["bmi"]}, {}, "Did you mean 'bmi'"),
    ],
)
@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
def test_bad_derived_columns_are_refused(derived, options, message):
    with pytest.raises(jm.JointMIError, match=message):
        run(bodies(), jm.FCS(derived=derived), **options)


def test_starting_values():
    data = base()
    np.testing.assert_allclose(Chain(data, jm.FCS(start="mean")).cells[:12], 0, atol=1e-12)
    chain = Chain(data, jm.FCS())
    assert np.isin(chain.cells[:12], chain.encoded.values[1]).all()


@pytest.mark.parametrize(
    "model",
    [
        jm.FCS(matching="set"),
        jm.FCS(jm.method("midas", power=[0, 1], selection="forward")),
        jm.SMCFCS("d ~ bs(x, df=4) + C(b)", "clogit"),
    ],
    ids=repr,
)
def test_neither_batches_nor_pickling_change_a_chain(model):
    imputations = [-1] * 13 + [0] * 10 + [1] * 10
    whole = Chain(study(60), model, MATCHED).advance(imputations)
    chain, pieces = Chain(study(60), model, MATCHED), []
    for part in np.array_split(imputations, 5):
        chain = pickle.loads(pickle.dumps(chain))
        pieces.append(chain.advance(part))
    np.testing.assert_array_equal(whole.cells, np.vstack([piece.cells for piece in pieces]))
    np.testing.assert_array_equal(whole.parameters, np.vstack([p.parameters for p in pieces]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jm.FCS("pnm"), "Did you mean 'pmm'"),
        (lambda: jm.FCS({"x": "nrom"}), "Did you mean 'norm'"),
        (lambda: jm.FCS(np.mean), "register_method"),
        (lambda: jm.FCS(start="zero"), "Unknown start"),
        (lambda: jm.FCS(predictors=["z"]), "predictors must be a dict"),
        (lambda: jm.FCS(shift={"x": np.nan}), "shift of 'x' must be a number"),
        (lambda: jm.FCS(derived={"x": 2}), "must be an expression or a function"),
        (lambda: jm.FCS({"x": "pmm"}, derived={"x": len}), "take it out of method"),
        (lambda: jm.method("pmm", donor=3), "Did you mean 'donors'"),
        (lambda: jm.method("pmm", donors=0), "donors must be a whole number"),
        (lambda: jm.method("pmm", match_type=3), "Unknown match_type"),
        (lambda: jm.method("logreg", donors=3), "takes no options"),
        (lambda: jm.method("norm", bounds=(2, 1)), "low under high"),
        (lambda: jm.method("midas", closeness=-1), "closeness must be"),
        (lambda: jm.method("midas", power=[]), "power must be"),
        (lambda: jm.method("midas", centre="q1"), "Give a power too"),
        (lambda: jm.method("midas", selection="both"), "Unknown selection"),
    ],
)
def test_bad_specifications_are_refused_at_once(make, message):
    with pytest.raises(jm.SpecificationError, match=message):
        make()


@pytest.mark.parametrize(
    ("model", "exclude", "message"),
    [
        (jm.FCS("norm"), (), "'norm' cannot impute 'b', which is binary"),
        (jm.FCS({"xx": "pmm"}), (), "Did you mean 'x'"),
        (jm.FCS({"x": "pmm"}), "x", "'x' is named in method, but takes no part"),
        (jm.FCS(predictors={"x": ["zz"]}), (), "Did you mean 'z'"),
        (jm.FCS(predictors={"x": ["x"]}), (), "'x' cannot predict 'x'"),
        (jm.FCS(predictors={"x": ["b"]}), "b", "'b' cannot predict 'x'.*exclude"),
        (jm.FCS("pmm", shift={"b": 1}), (), "acts on log odds"),
        (jm.FCS(shift={"b": {"yess": 1}}), (), "Did you mean 'yes'"),
        (jm.FCS(shift={"x": {"yes": 1}}), (), "its shift is one number"),
    ],
)
def test_a_model_that_does_not_suit_the_data_is_refused(model, exclude, message):
    with pytest.raises(jm.SpecificationError, match=message):
        run(base(), model, exclude=exclude)


def test_too_many_terms_are_refused_before_allocating():
    data = base(9000).assign(place=pd.Categorical(np.arange(9000) // 2))
    with pytest.raises(jm.SpecificationError, match="'place' alone takes 4,499 terms"):
        run(data, jm.FCS())
