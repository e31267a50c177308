import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.studies import tipping


def table_of(pooled):
    found = tipping.crossings(tipping.grid_of(pooled, "estimate"), 0.0)
    return tipping.with_errors(found, pooled, "estimate")


def pool(values):
    return jm.pool(values, variances=np.full(len(values), 0.04))


def test_the_error_under_a_common_shift_is_that_of_the_limit_over_the_slope():
    values = np.random.default_rng(1).normal(0, 0.1, 10)
    table = table_of({(a, b): pool(values + 0.5 * a - 0.25 * b) for a in (0, 2) for b in (0, 4)})
    error = pool(values).mc_errors().iloc[0]
    assert len(table) == 4
    for row in table.itertuples():
        assert pool(values + 0.5 * row.point[0] - 0.25 * row.point[1]).table[
            row.limit
        ].item() == pytest.approx(0, abs=1e-12)
        assert row.mc_error == pytest.approx(error[row.limit] / [0.5, 0.25][row.along])


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(20, 20), (15, 25)])
def test_the_error_between_separate_runs_is_the_spread_over_repeats(sizes):
    rng = np.random.default_rng(1)
    tables = pd.concat(
        table_of({k: pool(rng.normal(k, 0.1, m)) for k, m in enumerate(sizes)}) for _ in range(200)
    )
    assert np.sqrt(np.mean(tables["mc_error"] ** 2)) == pytest.approx(
        tables["point"].std(), rel=0.2
    )


def test_a_grid_of_shifts_has_a_table_and_a_plot_with_the_errors():
    data = jm.datasets.endometrial()[["d", "ob", "age"]]
    imp = jm.impute(data, jm.FCS(), m=8, warmup=10, thin=100, seed=1, n_jobs=1)
    grid = {delta: imp.shift({"ob": f"{delta} * (2 * d - 1)"}) for delta in (-1, 3)}
    result = jm.compare(data, "d ~ ob", "logistic", models=grid)
    [(point, _, limit, error)] = result.tipping_table("ob[T.Yes]").itertuples(index=False)
    assert ([point], limit) == (result.tipping_points("ob[T.Yes]"), "conf_low")
    [band] = jm.plot.tipping_point(result).axes[0].patches
    ends = band.get_patch_transform().transform(band.get_path().vertices)[:, 0]
    assert [ends.min(), ends.max()] == pytest.approx([point - 1.96 * error, point + 1.96 * error])
    assert result.tipping_table("ob[T.Yes]", null=9).empty
    assert table_of({0: pool([0, 0.1]), 1: pool([5, 5.1])})["mc_error"].isna().all()
