from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jointmi as jm
from jointmi.sampling.file import FORMAT_VERSION
from jointmi.sampling.imputations import assumptions_of
from tests.contract.suite import base, check_round_trip
from tests.sampling.make_fixture import fixture_frame, wide_frame
from tests.sampling.toy import Toy

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def saved(tmp_path):
    imp = jm.impute(base(), Toy(), seed=2**100)
    imp.save(tmp_path / "imp.nc")
    return imp, tmp_path / "imp.nc"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_of_each_version_opens_whole(version):
    imp = jm.load(FIXTURES / f"format-{version}.nc")
    pd.testing.assert_frame_equal(imp.data, fixture_frame())
    assert (imp.model, imp.design, imp.seed) == (
        "GeneralLocation()",
        jm.Matched("set", case="d", on="age"),
        1,
    )
    assert (
        imp.long().drop(columns="remark").to_csv(index=False)
        == (FIXTURES / f"format-{version}.csv").read_text()
    )
    assert imp.trace["log_odds_ratio"].shape[:2] == (2, 20)
    assert imp.notes


@pytest.mark.parametrize("version", range(3, FORMAT_VERSION + 1))
def test_a_packed_file_of_each_version_opens_whole(version):
    imp, given = jm.load(FIXTURES / f"format-{version}-wide.nc"), wide_frame()
    pd.testing.assert_frame_equal(imp.data.drop(columns="type"), given.drop(columns="type"))
    assert imp.design == jm.Matched("set", case="d", subtype="type")
    assert imp.long().to_csv(index=False) == (FIXTURES / f"format-{version}-wide.csv").read_text()
    assumed = assumptions_of(imp)
    assert assumed.subject == "id"
    assert set(assumed.columns["m1"].predictors) > {"d", "m0", "m99"}


def test_xarray_alone_reads_the_file(saved):
    imp, path = saved
    root = xr.load_dataset(path)
    assert root.attrs["format_version"] == 3
    np.testing.assert_array_equal(root["x"], imp.draws["x"])
    np.testing.assert_array_equal(
        xr.load_dataset(path, group="jointmi/data")["column0"], imp.data["z"]
    )
    assert jm.load(path).convergence().equals(imp.convergence())


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-01", periods=60, tz="Asia/Tokyo", name="day"),
        pd.period_range("2020-01", periods=60, freq="M"),
        pd.CategoricalIndex(list("ab") * 30),
        pd.Index([(1, "a"), 2.5, None] * 20, tupleize_cols=False),
        pd.RangeIndex(120, 0, -2),
    ],
    ids=lambda index: type(index).__name__,
)
def test_any_index_and_carried_column_survives(index, tmp_path):
    odd = [None, np.nan, pd.NA, "a\0b", b"\xff", 10**30, [1, (2,)], {"k": 1.5}, "", "nan"] * 6
    data = base().assign(odd=pd.Series(odd, dtype=object)).set_axis(index)
    data.columns = pd.MultiIndex.from_product([["left", "right"], [1, 2]])
    imp = jm.impute(data, Toy(), seed=1, exclude=[("right", 2)])
    check_round_trip(imp, tmp_path / "imp.nc")
    assert list(map(repr, jm.load(tmp_path / "imp.nc").data.iloc[:, 3])) == list(map(repr, odd))


def test_null_characters_in_labels_and_levels_survive(tmp_path):
    data = base().rename(columns={"x": "x\0"})
    data["b"] = data["b"].cat.rename_categories(["n\0", "y\0"])
    check_round_trip(jm.impute(data, Toy(), seed=1), tmp_path / "imp.nc")


def test_imputations_without_missing_values_or_trace_survive(tmp_path):
    check_round_trip(jm.impute(base().dropna(), Toy(), seed=1), tmp_path / "copies.nc")
    jm.Imputations.from_long(jm.impute(base(), Toy()).long(True)).save(tmp_path / "long.nc")
    assert jm.load(tmp_path / "long.nc").converged is None


def test_an_interrupted_save_keeps_the_old_file_and_leaves_no_other(saved, monkeypatch):
    imp, path = saved
    before, write = path.read_bytes(), xr.Dataset.to_netcdf

    def interrupted(self, *args, group, **options):
        if group:
            raise KeyboardInterrupt
        write(self, *args, **options)

    monkeypatch.setattr(xr.Dataset, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        imp.save(path)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == before


def test_one_version_is_read_while_another_replaces_it(saved, monkeypatch):
    imp, path = saved
    other, read = jm.impute(base().iloc[::-1], Toy(), seed=2), xr.load_dataset

    def then_replaced(*arguments, **options):
        group = read(*arguments, **options)
        other.save(path)
        return group

    monkeypatch.setattr(xr, "load_dataset", then_replaced)
    loaded = jm.load(path)
    assert loaded.trace.equals(imp.trace)
    pd.testing.assert_frame_equal(loaded.long(), imp.long())
    assert jm.load(path).seed == 2


@pytest.mark.parametrize("way", ["link", "raw", "virtual"])
def test_a_file_cannot_take_values_from_another(saved, way):
    _, path = saved
    other = str(path.with_name("other"))
    with h5py.File(other, "w") as file:
        file["values"] = np.zeros(60)
    with h5py.File(path, "r+") as file:
        group = file["jointmi/data"]
        del group["column0"]
        if way == "link":
            group["column0"] = h5py.ExternalLink(other, "values")
        elif way == "raw":
            group.create_dataset("column0", (60,), float, external=other)
        else:
            layout = h5py.VirtualLayout((60,), float)
            layout[:] = h5py.VirtualSource(other, "values", (60,))
            group.create_virtual_dataset("column0", layout)
    with pytest.raises(jm.DataError, match="'column0' refers to another file"):
        jm.load(path)


DAYS = pd.Series(pd.date_range("2020-01-01", periods=60, tz="Asia/Tokyo"))


@pytest.mark.parametrize("place", ["zone", "dtype", "label", "arrow"])
def test_a_time_zone_cannot_name_a_file(place, tmp_path):
    path, zone = tmp_path / "imp.nc", f"dateutil/{tmp_path / 'zone'}"
    label = DAYS[0] if place == "label" else "day"
    data = base()
    data[label] = {"zone": DAYS, "arrow": DAYS.convert_dtypes(dtype_backend="pyarrow")}.get(
        place, DAYS.dt.tz_localize(None).dt.as_unit("s")
    )
    jm.impute(data, Toy(), exclude=[label]).save(path)
    assert jm.load(path).data.equals(data)
    with h5py.File(path, "r+") as file:
        saved = file.attrs["jointmi"]  # bytes, from the oldest h5netcdf
        text = (saved.decode() if isinstance(saved, bytes) else saved).replace("Asia/Tokyo", zone)
        text = text.replace(b"Asia/Tokyo".hex(), b"dateutil/x".hex())
        dtype = f'"dtype": "datetime64[s{f", {zone}" * (place == "dtype")}]"'
        file.attrs["jointmi"] = text.replace('"dtype": "datetime64[s]"', dtype)
    with pytest.raises(jm.DataError, match="names a file as a time zone"):
        jm.load(path)


def test_a_value_that_would_need_pickling_is_refused(tmp_path):
    imp = jm.impute(base().assign(thing=object()), Toy(), exclude="thing")
    with pytest.raises(jm.DataError, match="Column 'thing'"):
        imp.save(tmp_path / "imp.nc")
    assert not list(tmp_path.iterdir())


def test_damaged_foreign_and_later_files_are_refused(saved):
    imp, path = saved
    whole = path.read_bytes()
    flipped = bytearray(whole)
    flipped[whole.index(imp.draws["x"].to_numpy().tobytes()[:64]) + 3] ^= 1
    for damaged in (whole[: len(whole) // 2], b"a,b\n1,2\n", b"", flipped):
        path.write_bytes(damaged)
        with pytest.raises(jm.DataError, match="is damaged"):
            jm.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(jm.DataError, match=r"format version 99.*Upgrade"):
        jm.load(path)
    xr.Dataset({"a": ("b", [1])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(jm.DataError, match="not one that jointmi saved"):
        jm.load(path)
