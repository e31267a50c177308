import numpy as np
import pytest

import jointmi as jm
from tests.analysis.heard import impute
from tests.blanks.studies import APPLIES, survey

DATA = survey(np.random.default_rng(0))[0].assign(id=np.arange(400))


@pytest.fixture(scope="module")
def imp():
    return impute(DATA, applies=APPLIES, m=4)


@pytest.mark.parametrize(("by", "level"), [(None, None), ("sex", "F"), ("smoker", 1)])
def test_every_figure_is_that_of_the_frames(imp, by, level):
    found = jm.summarise(imp, by=by)
    table = found.table if by is None else found.table.xs(level)
    data, *frames = (f if by is None else f[f[by] == level] for f in [DATA, *imp])
    assert found.rows.loc[level] == np.mean(list(map(len, frames)))
    statistics = {
        ("cigarettes", "mean"): lambda f: f["cigarettes"].mean(),
        ("cigarettes", "q75"): lambda f: f["cigarettes"].quantile(0.75),
        ("brand", "B"): lambda f: (f["brand"].dropna() == "B").mean(),
        ("pregnant", "True"): lambda f: f["pregnant"].mean(),
    }
    for key, statistic in statistics.items():
        expected = [statistic(data), np.mean(list(map(statistic, frames)))]
        np.testing.assert_allclose(table.loc[key][:2], expected)
    variance = np.mean([f["cigarettes"].var() for f in frames])
    assert table.loc[("cigarettes", "sd"), "pooled"] == pytest.approx(variance**0.5)
    lacking = DATA["pregnant"].isna() & (DATA["sex"] == "F")
    assert table.loc[("pregnant", "True"), "missing"] == np.mean(
        [lacking[f.index].sum() for f in frames]
    )
    assert {"id", by}.isdisjoint(table.index.get_level_values("column"))


def test_it_reads_as_a_first_table(imp):
    text = repr(jm.summarise(imp.assign(heavy="cigarettes >= 10"), by="sex"))
    assert f"sex = F (n = {(DATA['sex'] == 'F').sum()})" in text
    assert all(line in text for line in ["age, mean (SD)", "brand: C", "heavy: True"])
    with pytest.raises(jm.SpecificationError, match="assign"):
        jm.summarise(imp, by="age")
