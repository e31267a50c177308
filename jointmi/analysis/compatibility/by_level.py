"""Checks of imputed columns that an analysis takes level by level."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from jointmi.analysis import levels
from jointmi.analysis.compatibility import parallel_slopes
from jointmi.analysis.compatibility.pair import LEAST_BIAS, Pair
from jointmi.errors import listing
from jointmi.formulas.reading import Formula
from jointmi.notes import Note
from jointmi.sampling.assumptions import Imputed

_ONE_INDEX = ("pmm", "midas", "spmm")  # donors are found along one linear predictor


def analysed_by_level(pair: Pair, formula: Formula) -> Iterator[Note]:
    """Check each imputed column that the analysis uses level by level."""
    for label, how in pair.imputed.items():
        name, numeric = str(label), pair.data[label].dtype.kind in "biuf"
        if name in pair.analysis.recoded or label in pair.assumed.assigned:
            continue
        codes = levels.observed_codes(pair.imputations, label)
        cuts = [value for column, value in formula.cuts if column == name]
        cut_at_code = codes is not None and np.isin(cuts, codes).any()
        by_level = name in formula.level_columns
        if (by_level or cut_at_code) and levels.strays(pair.imputations, label).size:
            text = levels.stray_advice(pair.imputations, label)
            yield Note(text, code="fractions_as_levels", columns=[label], warning=True)
            continue
        alone = not numeric and any(name in term.factors for term in formula.terms)
        one_index = how.kind == "continuous" or (how.kind == "ordinal" and how.method in _ONE_INDEX)
        along_order = how.reflects == "order" or (how.reflects == "lines" and one_index)
        if along_order and (by_level or alone or cuts) and (codes is not None or not numeric):
            yield from _order(pair, label, how)


def _order(pair: Pair, label: Hashable, how: Imputed) -> Iterator[Note]:
    observed = pair.data[label].notna().to_numpy()
    rows, groups = pair.first[observed], pair.units
    if rows[label].nunique() < 3:
        return
    tested = pair.covariates if label in pair.outcomes else pair.outcomes
    given = dict.fromkeys([*pair.columns, *(how.predictors or ())])
    statistic = parallel_slopes.departure(
        rows[label],
        rows[tested],
        rows[[k for k in given if k != label and k not in tested]],
        None if groups is None else pd.factorize(rows[groups])[0],
    )
    opening = f"{label!r} was imputed along its order, and is analysed level by level."
    # The imputed rows pull an estimate towards the line in proportion to their share.
    if statistic and (1 - observed.mean()) * np.sqrt(statistic) > LEAST_BIAS:
        named = how.method in ("polr", "semiparametric", *_ONE_INDEX)
        model = f" and, where a method is named, jm.FCS({ {label: 'polyreg'}!r})" if named else ""
        yield Note(
            f"{opening} Its observed rows do not follow {listing(tested)} along one slope "
            f"(p < {parallel_slopes.LEVEL}), so the levels' effects are biased towards a line. "
            f"Impute again with kinds={ {label: 'nominal'}!r}{model}.",
            code="order_not_reflected",
            columns=[label],
            warning=True,
        )
    else:
        seen = "cannot test that order" if statistic is None else "show no harm in that"
        yield Note(f"{opening} Its observed rows {seen}.", code="order_assumed", columns=[label])
