"""Any frame gives a valid result or a JointMIError, and any result survives a file."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jointmi as jm
from jointmi.data.dtypes import is_missing
from tests.contract.suite import check_invariants, check_round_trip, dtype_zoo

ZOO = dtype_zoo()
MODELS = [
    jm.GeneralLocation(),
    jm.LatentNormal(),
    jm.Normal(),
    jm.FCS(),
    jm.FCS("pmm"),
    jm.FCS("midas"),
]
LABELS = st.one_of(
    st.text(st.characters(codec="utf-8"), max_size=4),
    st.integers(-2, 2),
    st.sampled_from(["chain", "draw", "x", "x_row", "a/b", "stratum", "Intercept", 1.5]),
)


@st.composite
def problems(draw):
    """Return a frame of any dtypes, labels, pattern and index, with a design for it."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.sampled_from([30, 48, 12, 5, 2, 1]))
    groups = rng.integers(draw(st.sampled_from([6, 1, 20])), size=n)
    columns = {}
    for label in draw(st.lists(LABELS, min_size=1, max_size=5, unique=True)):
        source = ZOO[draw(st.sampled_from(sorted(ZOO)))]
        rows = draw(st.sampled_from([np.arange(n), groups, rng.integers(3, size=n)]))
        hidden = (rng.random(n) < draw(st.sampled_from([0.2, 0, 0.7]))) & is_missing(source).any()
        columns[label] = source.iloc[np.where(hidden, is_missing(source).argmax(), rows)]
    frame = pd.DataFrame({label: part.reset_index(drop=True) for label, part in columns.items()})
    design = draw(
        st.sampled_from(
            [
                None,
                jm.Clustered("the set"),
                jm.Matched("the set", case="the case"),
                jm.Matched("the set", case="the case", on=[frame.columns[0]]),
            ]
        )
    )
    if design is not None:
        frame["the set"], frame["the case"] = groups, rng.random(n) < 0.4
    frame.index = draw(
        st.sampled_from(
            [frame.index, pd.Index(groups).astype(str), pd.MultiIndex.from_arrays([groups, groups])]
        )
    )
    return frame, design


def check(problem, model, path):
    """Return whether the frame was imputed, not refused."""
    frame, design = problem
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jm.JointMIWarning)
        warnings.simplefilter("error", RuntimeWarning)
        try:
            imp = jm.impute(frame, model, design=design, m=2, warmup=3, thin=10, seed=1, n_jobs=1)
        except (jm.DataError, jm.SpecificationError):
            return False
    check_invariants(imp, frame, imp._assumptions.excluded)
    check_round_trip(imp, path)
    return True


@pytest.mark.parametrize("count", [15, pytest.param(300, marks=pytest.mark.slow)])
def test_random_frames(count, tmp_path):
    imputed = []

    @settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(problems(), st.sampled_from(MODELS))
    def explore(problem, model):
        imputed.append(check(problem, model, tmp_path / "imp.nc"))

    explore()
    assert np.mean(imputed) > 0.25  # refusing everything would pass otherwise
