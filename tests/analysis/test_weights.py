import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from tests.analysis.heard import codes, heard
from tests.analysis.reference import FRAMES, OUTCOMES

DATA = FRAMES[0]
RNG = np.random.default_rng(0)
BY_SET = RNG.uniform(50, 900, DATA["set"].max() + 1)[DATA["set"]]


@pytest.mark.parametrize("family", ["logistic", "probit", "poisson", "clogit"])
@pytest.mark.parametrize("weights", [BY_SET, BY_SET.round(), BY_SET / BY_SET.sum()])
def test_sampling_weights_need_a_sandwich(family, weights):
    arguments = [DATA.assign(w=weights)], f"{OUTCOMES[family]} ~ x + z", family
    options = {"weights": "w", "groups": "set"}
    (note,) = heard(jm.fit, *arguments, **options)[1]
    assert (note.code, note.columns) == ("sampling_weights", ("w",))
    for cov_type in ("HC1", "nonrobust"):
        assert f"cov_type={cov_type!r}" in note
        assert codes(*arguments, cov_type=cov_type, **options) == []


def test_a_linear_fit_tells_precisions_by_the_residuals():
    x, z, noise, w = RNG.normal(size=(4, 2000))
    w = np.exp(1.3 * w)
    for error, expected in [(noise / np.sqrt(w), []), (noise, ["sampling_weights"])]:
        frame = pd.DataFrame({"x": x, "z": z, "w": w, "y": x + error})
        assert codes([frame], "y ~ x + z", "linear", weights="w") == expected


def test_counts_of_rows_are_not_warned_of():
    cells = DATA.assign(x=DATA["x"].round(), z=DATA["z"] > 0).value_counts(["d", "x", "z", "g"])
    table = (40 * cells[cells > 0]).rename("n").reset_index()
    assert codes([table], "d ~ x + z", "logistic", weights="n") == []
    assert codes([DATA.assign(n=1 + DATA["set"] % 3)], "d ~ x", "logistic", weights="n") == []
    pairs = table.assign(set=table.index // 2, d=table.index % 2)[:16]
    pairs["x"] = [0, 1, 1, 0, 0, 2, 2, 0, 1, 2, 2, 1, 1, 1, 0, 0]
    pairs["n"] = 30 + 7 * pairs["set"]
    assert codes([pairs], "d ~ x", "clogit", groups="set", weights="n") == []


def test_the_bootstrap_needs_no_sandwich():
    frame = DATA.assign(w=BY_SET)[["d", "x", "w"]]
    options = {"weights": "w", "resamples": 4, "seed": 1, "n_jobs": 1}
    assert heard(jm.bootstrap, frame, "d ~ x", "logistic", **options)[1] == []
