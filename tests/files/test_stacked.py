"""Imputations that other programs stacked."""

from pathlib import Path

import pandas as pd
import pytest

import jointmi as jm
from jointmi.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::jointmi.errors.JointMIWarning")

LONG = pd.read_csv(Path(__file__).parent / "reference" / "stacked.csv")
BARE = LONG.drop(columns=".id")
ROWS = LONG[".id"].nunique()
STATA = LONG.rename(columns={".imp": "_mi_m", ".id": "_mi_id"}).assign(_mi_miss=0)
LABELLED = BARE[".imp"].astype("category").cat.rename_categories({0: "Original data"})
LAYOUTS = {
    "SPSS": BARE.rename(columns={".imp": "Imputation_"}),
    "SPSS, labelled": BARE.drop(columns=".imp").assign(Imputation_=LABELLED),
    "SAS": BARE[BARE[".imp"] > 0].rename(columns={".imp": "_Imputation_"}),
    "jomo, by row": LONG.sort_values([".id", ".imp"])
    .drop(columns=".id")
    .rename(columns={".imp": "Imputation"}),
    "Stata": STATA,
}


@pytest.fixture
def analyse(tmp_path, capsys):
    def analyse(frame, command="analyse --formula duration~age --family linear"):
        frame.to_csv(tmp_path / "a.csv", index=False)
        verb, *flags = command.split()
        main([verb, str(tmp_path / "a.csv"), *flags])
        return "".join(capsys.readouterr())

    return analyse


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_imputations(layout):
    expected = jm.Imputations.from_long(LONG).long()
    pd.testing.assert_frame_equal(jm.Imputations.from_long(LAYOUTS[layout]).long(), expected)


def test_the_command_counts_each_row_once(analyse):
    assert f" {ROWS} rows" in analyse(LAYOUTS["SAS"])


@pytest.mark.parametrize("values", [[0, 1], [1, 1, 2, 3], ["hot deck", "mean"], [1]])
def test_a_column_that_only_shares_the_name_is_data(analyse, values):
    frame = pd.DataFrame({"Imputation": values * 12}).assign(x=lambda f: f.index % 5)
    assert f"{len(frame)} rows" in analyse(frame, "describe")


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (STATA[(STATA["_mi_m"] == 0) | (STATA["_mi_id"] < 9)], "mlong style.*mi convert flong"),
        (pd.DataFrame({"x": [1, None], "_mi_miss": [0, 1], "_1_x": [1, 2]}), "wide style"),
        (STATA[STATA["_mi_m"] == 0].drop(columns="_mi_m"), "flongsep style"),
        (LAYOUTS["SPSS"][:-1], f"from {ROWS - 1} to {ROWS} rows"),
    ],
)
def test_layouts_that_do_not_stack_whole_tables_are_refused(frame, message):
    with pytest.raises(jm.DataError, match=message):
        jm.Imputations.from_long(frame)
