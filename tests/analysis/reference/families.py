"""A table with an outcome for every family and R's results on it, written by families.R."""

import json

import pandas as pd

from tests.analysis.reference import HERE

R = json.loads((HERE / "families.json").read_text())
DATA = pd.read_csv(HERE / "families.csv")
FRAMES = [DATA.assign(x=DATA[name]) for name in ("x", "x2", "x3")]


def fit_case(name, frames=FRAMES):
    """Fit one of R's analyses. R's own result is that of the first frame."""
    import jointmi as jm

    case = R["single"][name]
    return jm.fit(frames, case["formula"], case["family"], **dict(case["options"]))
