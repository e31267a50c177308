"""The default where an incomplete category splits an incomplete number."""

import numpy as np
import pandas as pd
import pytest

import jointmi as jm


def table(means, missing=(0.1, 0.5), n=800, seed=1, by_age=0.0):
    """Heights with a mean for each group. Age is complete, and may differ between the groups."""
    rng = np.random.default_rng(seed)
    codes, (age, noise) = rng.integers(len(means), size=n), rng.standard_normal((2, n))
    age += by_age * codes
    height = 170 + 7 * (np.array(means)[codes] + age + noise)
    full = pd.DataFrame({"group": np.array(list("abcd"))[codes], "height": height, "age": age})
    return full.mask(rng.random((n, 3)) < [*missing, 0]), full


@pytest.mark.parametrize("means", [(0, 2), (0, -3), (0, 1, -1)])
def test_a_wide_gap_is_left_to_chained_equations(means):
    found = jm.describe(table(means)[0])
    assert found.model == jm.FCS()
    assert any("association of 'group' with 'height'" in note for note in found.notes)


@pytest.mark.parametrize(
    "shape",
    [
        {"means": (0, 0.7)},
        {"means": (0, 0), "by_age": 3},  # a complete column explains the gap
        {"means": (0, 2), "missing": (0, 0.5)},
        {"means": (0, 2), "missing": (0.5, 0)},
        {"means": (0, 2), "missing": (0.04, 0.04)},
    ],
)
def test_otherwise_the_joint_model_stays(shape):
    assert jm.describe(table(**shape)[0]).model == jm.LatentNormal()


def test_columns_that_are_never_observed_together_show_no_gap():
    data = table((0, 2))[0]
    data = data.assign(group=data["group"].where(data["height"].isna()))
    assert not any("association" in note for note in jm.describe(data).notes)


@pytest.mark.filterwarnings("ignore::jointmi.ConvergenceWarning")
def test_the_default_keeps_the_gap_that_latent_variables_weaken():
    data, full = table((0, 3.5), n=8000)
    truth = jm.pool(jm.fit([full] * 2, "height ~ group + age", "linear")).table.loc["group[T.b]"]

    def shift(model):
        imp = jm.impute(data, model, m=8, chains=1, warmup=100, thin=25, seed=1)
        row = jm.pool(jm.fit(imp, "height ~ group + age", "linear")).table.loc["group[T.b]"]
        return (row["estimate"] - truth["estimate"]) / row["std_error"]

    assert shift(jm.LatentNormal()) < -3 < shift(None) < 3
