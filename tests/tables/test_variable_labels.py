import pandas as pd
import pyreadstat
import pytest

import jointmi as jm
from jointmi.data.variable_labels import variable_labels
from tests.tables.study import imputations, rows

LABELS = {"x": "Marker (µg/l)", "z": "Age"}


@pytest.mark.parametrize("suffix", ["dta", "sav", "xport"])
def test_each_package_s_labels_are_read(tmp_path, suffix):
    path = tmp_path / f"study.{suffix}"
    write = getattr(pyreadstat, f"write_{suffix}")
    write(imputations().data[["x", "z", "time"]], str(path), column_labels=[*LABELS.values(), None])
    assert variable_labels(jm.read(path)) == LABELS


@pytest.mark.parametrize("stored", ["Größe".encode("cp1252"), "Größeé".encode()[:-1]])
def test_a_label_in_another_encoding_or_cut_short_is_read(tmp_path, stored):
    path, filler = tmp_path / "study.sav", "#" * len(stored)
    pyreadstat.write_sav(pd.DataFrame({"x": [1.5, 2.5]}), str(path), column_labels=[filler])
    path.write_bytes(path.read_bytes().replace(filler.encode(), stored))
    assert variable_labels(jm.read(path)) == {"x": "Größe"}


@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
@pytest.mark.parametrize("options", [{}, pytest.param({"by": "d"}, marks=pytest.mark.slow)])
def test_labels_last_from_the_file_to_the_table(tmp_path, options):
    data = imputations().data[["x", "z", "d"]]
    pyreadstat.write_dta(data, str(tmp_path / "a.dta"), column_labels=[*LABELS.values(), "Case"])
    data = jm.read(tmp_path / "a.dta").query("z > -2")[["d", "x", "z"]]
    imp = jm.impute(data, jm.Normal(), m=2, chains=1, warmup=2, thin=1, seed=1, **options)
    imp.assign(old="z > 0").save(tmp_path / "a.nc")
    loaded = jm.load(tmp_path / "a.nc")
    for completed in (list(loaded), loaded):
        made = jm.table(jm.pool(jm.fit(completed, "d ~ x + z", "logistic")), labels={"z": "Years"})
        assert list(rows(made)) == ["Marker (µg/l)", "Years"]
    assert "Warning: " in str(made)  # since the run is too short to converge
    assert "Marker (µg/l)" in rows(jm.table(jm.summarise(loaded)))
