"""What surrounds the sampler, on tables of many columns."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jointmi as jm
from jointmi.data.dependence import exact_dependencies
from jointmi.data.encoding import encode
from jointmi.imputing import checks
from jointmi.sampling.associations import least_informed
from jointmi.sampling.assumptions import Assumptions, Imputed, others
from tests.sampling.toy import Toy

RUN = {"m": 2, "chains": 1, "warmup": 0, "thin": 1, "seed": 1}
pytestmark = pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")


@dataclass(frozen=True, repr=False)
class OnAllOthers(Toy):
    """The toy, with the record that a joint model leaves."""

    def _honours(self):
        return ("censored",)

    def _sampler(self, encoded):
        sampler = super()._sampler(encoded)
        each = {
            c.label: Imputed(c.kind, "toy", others(c, encoded), "lines") for c in encoded.incomplete
        }
        sampler.assumptions = Assumptions(each, matching=encoded.matching or "none")
        return sampler


def markers(rows, columns, rate=0.1):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(rows, columns))).add_prefix("m")
    return frame.mask(rng.random(frame.shape) < rate)


@pytest.mark.parametrize("by", [None, "site"])
def test_a_wide_file_is_packed_and_opens_whole(by, tmp_path):
    data = markers(40, 110).assign(
        site=[0, 1] * 20,
        single=lambda f: f["m0"].astype("float32") ** 3 + f["m1"].astype("float32"),
        count=pd.array([*range(13), *range(13), *range(13), None], "Int64"),
        level=pd.Categorical(["a", "b", "c", None, "a"] * 8),
        day=pd.date_range("2020-01-01", periods=40, tz="UTC").where(np.arange(40) != 3),
        name=[f"P{k}" for k in range(40)],
    )
    imp = jm.impute(data.set_axis([*range(20)] * 2), OnAllOthers(), by=by, **RUN)
    imp.save(path := tmp_path / "wide.nc")
    loaded = jm.load(path)
    assert len(xr.load_dataset(path, group="jointmi/data")) < 10
    assert loaded.draws.identical(imp.draws)
    assert (loaded.notes, loaded._assumptions) == (imp.notes, imp._assumptions)
    pd.testing.assert_frame_equal(loaded.data, imp.data)
    pd.testing.assert_frame_equal(loaded.complete(1), imp.complete(1))
    assert loaded.complete(1).dtypes.equals(data.dtypes)
    predictors = loaded._assumptions.columns["m3"].predictors
    assert set(data) - set(predictors) == {"m3", "name", by} - {None}
    assert xr.load_dataset(path).attrs["jointmi"].count('"m3"') < 10  # not once for each column
    assert pickle.loads(pickle.dumps(imp))._assumptions == imp._assumptions


def test_a_completed_frame_shares_nothing_with_the_imputations():
    imp = jm.impute(markers(30, 3).assign(z=np.arange(30) % 7), Toy(), **RUN)
    before, frame = imp.complete(0), imp.complete(0)
    frame.iloc[:, :] = 0
    pd.testing.assert_frame_equal(imp.complete(0), before)
    assert imp.data["z"].any()


def test_notes_and_warnings_on_many_columns_are_one():
    data = np.exp(markers(60, 15))
    swapped = {label: (data[label].min() / 2, None) for label in data.columns[:12]}
    scales = dict.fromkeys(data.columns[:13], "log") | {"m13": "sqrt"}
    with pytest.warns(jm.JointMIWarning) as caught:
        imp = jm.impute(data, OnAllOthers(), censored=swapped, transform=scales, **RUN)
    [given] = [w.message.args[0] for w in caught if "lies within its limits" in str(w.message)]
    assert given.columns == tuple(swapped)
    assert given in imp.notes
    logs, root = (note for note in imp.notes if note.code == "transform")
    assert logs.startswith("'m0' is modelled on the log scale. Likewise for 'm1', 'm2', ")
    assert (logs.columns, root.columns) == (tuple(data.columns[:13]), ("m13",))


def test_dependence_is_found_among_neighbours_and_copies_anywhere():
    data = markers(60, 820, rate=0)
    data.iloc[:, 40:] = data.iloc[:, 40:].mask(markers(60, 780).isna().to_numpy())
    data["m5"] = data["m3"] + data["m4"]
    data["m810"] = 3 - 2 * data["m50"]
    data["m401"] = data["m399"].mask(data["m402"].isna())  # across the end of a block
    encoded = encode(data)
    found = exact_dependencies(encoded.columns, encoded.values)
    assert sorted(found) == [["m3", "m4", "m5"], ["m399", "m401"], ["m50", "m810"]]


@pytest.mark.parametrize("side", [-1, 0, 1])
def test_extrapolation_is_found_in_one_pair_of_many(side):
    data = markers(200, 130)
    signs = side or np.resize([-1, 1], 30)
    data.loc[:29, "m120"], data.loc[:29, "m7"] = signs * np.linspace(8, 9, 30), np.nan
    encoded = encode(data)
    checks._check_extrapolation(encoded, [(c, others(c, encoded)) for c in encoded.incomplete])
    [note] = [note for note in encoded.notes if note.code == "extrapolation"]
    assert note.columns == ("m7", "m120")


def test_the_least_informed_pair_of_a_wide_table_is_followed():
    data = markers(200, 150)
    data.loc[:94, "m140"], data.loc[105:, "m149"] = np.nan, np.nan
    worst = least_informed(encode(data))[0]
    assert {worst.first.title, worst.second.title} == {"m140", "m149"}


def test_a_table_past_the_limit_is_refused_before_it_is_encoded(monkeypatch):
    monkeypatch.setattr("jointmi.regressions.models.MOST_TERMS", 12)
    data = markers(30, 14)
    described = encode(data, needs=jm.FCS()._needs(), exclude=["m0", "m1", "m2"])
    assert len(described.columns) == 11
    assert encode(markers(30, 14, rate=0), needs=jm.FCS()._needs()).incomplete == []
    monkeypatch.setattr("jointmi.data.encoding.encode_column", None)
    with pytest.raises(jm.SpecificationError, match="14 columns, and this model takes at most 12"):
        jm.impute(data, jm.FCS())


def test_many_draws_are_decoded_where_they_lie(monkeypatch, tmp_path):
    data = np.exp(markers(60, 20)).assign(level=pd.Categorical([None, *["a", "b"] * 29, "a"]))
    run = RUN | {"m": 4, "chains": 2, "transform": {"m3": "log"}}
    expected = jm.impute(data, Toy(), **run)
    monkeypatch.setattr("jointmi.data.encoded._MANY_DRAWS", 0)
    imp = jm.impute(data, Toy(), **run)
    assert np.may_share_memory(imp.draws["m0"].data, imp.draws["m19"].data)
    assert imp.draws.identical(expected.draws)
    imp.save(tmp_path / "imp.nc")
    pd.testing.assert_frame_equal(jm.load(tmp_path / "imp.nc").complete(3), expected.complete(3))
