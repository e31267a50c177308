"""Trials in long form, and a quick way to impute them."""

import warnings

import numpy as np
import pandas as pd

import jointmi as jm
from jointmi.imputing.pipeline import run_imputation
from jointmi.sampling.options import RunOptions

KEYS = {"subject": "id", "time": "week"}
QUICK = {"m": 2, "chains": 1, "warmup": 15, "thin": 2, "seed": 1, "n_jobs": 1}


def trial(subjects=120, seed=1):
    """Return a trial with every visit made, and a mark for the rows that dropout leaves."""
    full = jm.datasets.dropout_trial(subjects, dropout=False, seed=seed)
    made = jm.datasets.dropout_trial(subjects, seed=seed).set_index(["id", "week"]).index
    return full, full.set_index(["id", "week"]).index.isin(made)


def by_subject(frame, values):
    return np.asarray(values)[frame["id"] - 1]


def impute(data, model=None, **options):
    """Impute briefly and without diagnostics. Any other warning is an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", jm.JointMIWarning)
        return run_imputation(data, model, RunOptions(**KEYS | QUICK | options), judge=False)


def in_order(frame):
    return frame.sort_values(["id", "week"]).reset_index(drop=True)


def wide(frame, label="score"):
    return frame.pivot(index="id", columns="week", values=label)


def assert_kept_and_filled(data, imp, apart=()):
    for frame in imp:
        given = frame.iloc[: len(data)][list(data.columns)]
        pd.testing.assert_frame_equal(
            given.where(data.notna()), data, check_dtype=False, check_index_type=False
        )
        rest = frame.drop(columns=list(apart))
        assert not rest.isna().any(axis=None)
        assert all(rest[k].dtype == data[k].dtype for k in data if k not in apart)
