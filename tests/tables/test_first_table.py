import numpy as np
import pytest

import jointmi as jm
from tests.tables.study import SETS, imputations, notes, pooled, rows


def test_a_first_table_gives_cases_first_as_observed_and_as_imputed():
    imp = imputations()
    made = jm.table(jm.summarise(imp, by="d"), labels={"x": "Marker"}, terms=["site", "x", "z"])
    titles, cells = [group.title for group in made._layout.groups], rows(made)
    assert titles == [f"Cases (n = {SETS})", f"Controls (n = {2 * SETS})"]
    seen, each = imp.data.query("d == 1"), [frame.query("d == 1") for frame in imp]
    observed, imputed = (
        (seen["site"] == "b").sum(),
        np.mean([(f["site"] == "b").sum() for f in each]),
    )
    assert cells["site, n (%) / b"][:2] == [
        f"{observed} ({100 * observed / seen['site'].count():.1f})",
        f"{imputed:.0f} ({100 * imputed / SETS:.1f})",
    ]
    assert cells["Marker / Mean (SD)"][0] == f"{seen['x'].mean():#.3g} ({seen['x'].std():#.3g})"
    assert cells["Marker / Missing, n (%)"] == ["18 (20.0)", "", "36 (20.0)", ""]
    assert "z / Missing, n (%)" not in cells
    assert "20.0% of Marker" in notes(made)


def test_first_tables_go_side_by_side_but_not_beside_estimates():
    whole, by_sex = jm.summarise(imputations()), jm.summarise(imputations(), by="sex")
    made = jm.table({"": whole, "Apart": by_sex}, terms="sex")
    assert [group.title[:13] for group in made._layout.groups][:2] == [
        "All (n = 270)",
        "Apart: sex: F",
    ]
    assert rows(made)["sex, n (%) / F"][2:] == [""] * 4
    with pytest.raises(jm.SpecificationError, match="a table of its own"):
        jm.table({"a": whole, "b": pooled("d ~ x")})
