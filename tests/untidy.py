"""What the tests of the defaults and the guards share."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jointmi as jm

MODELS = [jm.GeneralLocation(), jm.LatentNormal(), jm.Normal(), jm.FCS(), jm.FCS("pmm")]


def every_model(formula, *, but=()):
    """Parametrize a test over the default and the named models, some with this formula."""
    models = [None, *MODELS, jm.SMCFCS(formula, "linear"), jm.Factored(formula, "linear")]
    kept = [model for model in models if not str(model).startswith(tuple(but))]
    return pytest.mark.parametrize("model", kept, ids=lambda model: str(model)[:17])


def run(data, model=None, **options):
    """Impute briefly, and return the warnings too, by code, other than of convergence."""
    options = {"m": 10, "chains": 1, "warmup": 60, "thin": 10, "seed": 1} | options
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", jm.JointMIWarning)
        warnings.simplefilter("ignore", jm.ConvergenceWarning)
        imp = jm.impute(data, model, **options)
    notes = [w.message.args[0] for w in caught if issubclass(w.category, jm.JointMIWarning)]
    assert len(notes) == len({note.code for note in notes})
    return imp, {note.code: note for note in notes}


def imputed(imp, label):
    """A numeric column's imputed values, as (imputation, missing value)."""
    return np.array([frame.loc[imp.data[label].isna(), label].to_numpy(float) for frame in imp])


def line(rng, rows=400):
    """Complete columns z, x and y, each normal given those before."""
    z, x, y = rng.standard_normal((3, rows))
    return pd.DataFrame({"z": z, "x": x + 0.5 * z, "y": y + x + z})


def holed(rng, data, label, rate=0.3):
    return data.assign(**{label: data[label].mask(rng.random(len(data)) < rate)})
