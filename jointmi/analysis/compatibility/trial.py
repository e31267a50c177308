"""A trial of a formula before imputing, so that a mistyped term is refused at once."""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd

from jointmi.analysis.completed import ListedFrames
from jointmi.analysis.model_matrix import Encoding
from jointmi.analysis.quantiles import cutting_factors
from jointmi.data.dtypes import is_missing
from jointmi.errors import DataError
from jointmi.formulas.cutting import REFERENCE
from jointmi.formulas.reading import Formula, labels_named
from jointmi.notes import withheld


def require_evaluable(formula: Formula, outcome_kind: str, frame: pd.DataFrame) -> None:
    """Evaluate a formula as `fit` will, with observed values standing in for the missing ones."""
    if any(REFERENCE in factor.expr for factor in cutting_factors(formula)):
        return  # such groups start from a limit, which a list of frames does not know
    columns: dict[Hashable, pd.Series] = {}
    for label in labels_named(formula.columns, frame.columns):
        rows, missing = np.arange(len(frame)), np.asarray(is_missing(frame[label]))
        if rows[~missing].size < 2 or frame[label].nunique() < 2:  # nothing like the imputed values
            return
        rows[missing] = np.resize(rows[~missing], missing.sum())
        columns[label] = frame[label].iloc[rows].reset_index(drop=True)
    # What is wrong with the values may be so only of the stand-ins.
    with suppress(DataError), withheld():
        Encoding(ListedFrames([pd.DataFrame(columns)]), formula, outcome_kind)
