"""``jointmi demo``: the main job, end to end, on a real study."""

import numpy as np
import pandas as pd

from jointmi.analysis import complete_cases, fit
from jointmi.data import Matched
from jointmi.datasets import endometrial
from jointmi.imputing.impute import impute
from jointmi.joint import GeneralLocation
from jointmi.pooling import pool, single_fit_table
from jointmi.sampling.progress import announce_compilation

FORMULA = "d ~ gall + hyp + ob + est"


def demo() -> None:
    """Impute the endometrial study, and print pooled odds ratios beside complete-case ones."""
    data = endometrial()[["set", "d", "gall", "hyp", "ob", "est", "non", "age"]]
    complete = complete_cases(data, FORMULA, groups="set")
    print("Endometrial cancer in Los Angeles: 63 sets of one case and four controls.")
    print(f"Obesity (ob) is missing for {len(data) - len(complete)} of {len(data)} women.\n")
    with announce_compilation():
        design = Matched("set", case="d", on=["age"])
        imputations = impute(data, GeneralLocation(), design=design, m=100, seed=1)
        tables = {
            "imputed": pool(fit(imputations, FORMULA, "clogit")).table,
            "complete cases": single_fit_table(fit([complete], FORMULA, "clogit", groups="set")),
        }
    print(imputations)
    print(f"\nOdds ratios (95% intervals) by conditional logistic regression, {FORMULA}\n")
    side_by_side = pd.DataFrame({name: _odds_ratios(table) for name, table in tables.items()})
    print(side_by_side.rename_axis(None).to_string(col_space=24))


def _odds_ratios(table: pd.DataFrame) -> pd.Series:
    ratios = np.exp(table[["estimate", "conf_low", "conf_high"]])
    return ratios.apply(lambda row: "{:.2f} ({:.2f} to {:5.2f})".format(*row), axis=1)
