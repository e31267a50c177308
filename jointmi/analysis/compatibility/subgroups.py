"""The check that a subset was not imputed with the associations of the other rows."""

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from jointmi.analysis.compatibility.effect_modification import LEVEL, differences
from jointmi.analysis.compatibility.pair import LEAST_BIAS, Pair
from jointmi.analysis.compatibility.remedies import model_for
from jointmi.analysis.compatibility.subtypes import differing, subtype_under, times
from jointmi.data.designs import group_label
from jointmi.data.sets import set_values
from jointmi.errors import listing
from jointmi.formulas.reading import FormulaTerm, read_expression, read_formula, source_of
from jointmi.formulas.spelling import quoted
from jointmi.notes import UNKNOWN, Note

_MOST_LEVELS = 12  # of a column that is advised for `by`
_LEAST_OBSERVED = 20  # in each of its levels


def shared_associations(pair: Pair) -> Iterator[Note]:
    """Note a subset whose associations were taken to be everyone's, and warn if they are not."""
    assumed, inside = pair.assumed, pair.analysis.chosen
    if inside is None or all(h.reflects in ("anything", UNKNOWN) for h in pair.imputed.values()):
        return
    apart = _kept_apart(pair)
    shared = [k for k in assumed.sources(pair.labels(pair.analysis.subset)) if k not in apart]
    outside = ~inside & _alike(pair.first[apart], inside)
    if not shared or not outside.any():
        return
    opening = (
        f"The imputation model took associations to be the same whatever {listing(shared)}, which "
        "draws this subset's estimates towards the rest."
    )
    # The imputed rows follow everyone's coefficient, in which the rest count by their share.
    pull = pair.completed.imputed_rows(pair.imputed)[inside].mean()
    pull *= outside.sum() / (outside | inside).sum()
    found = differences(pair, _at_risk(pair), inside, outside)
    if harmed := [d for d in found if pull * abs(d.inside - d.outside) > LEAST_BIAS * d.error]:
        worst = max(harmed, key=lambda d: abs(d.inside - d.outside) / d.error)
        yield Note(
            f"{opening} The observed values show that they differ (p < {LEVEL}). In the complete "
            f"rows, the coefficient of {worst.name!r} is {worst.inside:.3g} in the subset and "
            f"{worst.outside:.3g} outside it. {_remedy(pair)}",
            code="subgroup_differs",
            columns=shared,
            warning=True,
        )
    else:
        remedy = "If they may differ, impute with `by`, or with the interaction in `analysis`."
        yield Note(f"{opening} {remedy}", code="subgroup", columns=shared)


def _at_risk(pair: Pair) -> list[FormulaTerm]:
    """Return the terms whose coefficients the imputed values carry."""
    formula, imputed = pair.analysis.formula, set(map(str, pair.imputed))
    if formula is None:
        return []
    every = not imputed.isdisjoint(formula.outcome_columns)
    terms = [t for t in formula.terms if t.columns and not t.name.startswith("offset(")]
    return [term for term in terms if every or term.columns & imputed]


def _kept_apart(pair: Pair) -> list[Hashable]:
    """Return the columns by which the imputation model let the associations differ."""
    assumed, terms = pair.assumed, pair.built_for.terms if pair.built_for else ()
    products = [t.columns for t in terms if len(t.columns) > 1 or len(t.factors) > 1]
    at_risk = _at_risk(pair)
    modifiers = [
        name
        for name in sorted(frozenset().union(*products))
        if all(any(term.columns | {name} <= p for p in products) for term in at_risk)
    ]
    design = pair.imputations.design
    subtype = subtype_under(pair.analysis.formula, design)
    apart = differing(pair.built_for, design, pair.data)
    if subtype is not None and all(term.columns <= apart for term in at_risk):
        modifiers.append(str(subtype))
    filters = [q for k in pair.columns if k in assumed.applies for q in assumed.applies[k].gates]
    return list(dict.fromkeys([*pair.by, *pair.timed, *pair.labels(modifiers), *filters]))


def _alike(frame: pd.DataFrame, inside: np.ndarray) -> np.ndarray:
    """Mark the rows whose levels occur in the subset, and whose numbers are within its range."""
    alike = np.ones(len(frame), bool)
    for _, column in frame.items():
        own = column[inside]
        measured = column.dtype.kind in "iuf" and column.nunique() > _MOST_LEVELS
        among = column.between(own.min(), own.max()) if measured else column.isin(own.unique())
        alike &= among.to_numpy(bool, na_value=False)
    return alike


def _remedy(pair: Pair) -> str:
    analysis, (label, *others) = pair.analysis, pair.labels(pair.analysis.subset)
    by = [k for k in dict.fromkeys([*pair.by, label, *others]) if k not in pair.timed]
    if _can_split(pair, by):
        later = [k for k in by if k in pair.assumed.assigned]
        made = f"Add {listing(later)} to the data, and impute" if later else "Impute"
        return f"{made} again with by={by if len(by) > 1 else by[0]!r}."
    assert analysis.formula is not None
    modifier = f"C({quoted(label)})"
    if analysis.condition is not None:
        modifier = f"I({source_of(read_expression(analysis.condition))})"
    products = [times(term, modifier) for term in _at_risk(pair)]
    text = " + ".join([analysis.formula.text, modifier, *products])
    reserved = [] if analysis.groups is None else [analysis.groups]
    wider = replace(analysis, formula=read_formula(text, pair.data.columns, reserved))
    return f"Impute again with {model_for(wider, pair.imputations, curved=True)}."


def _can_split(pair: Pair, labels: list[Hashable]) -> bool:
    """Say whether some columns will do for `by`."""
    data = pair.data
    if data[labels].isna().any(axis=None) or data[labels].nunique().max() > _MOST_LEVELS:
        return False
    codes = data.groupby(labels, observed=True).ngroup().to_numpy()
    for within in (group_label(pair.imputations.design), pair.assumed.subject):
        if within is not None and set_values(1.0 * codes, pd.factorize(data[within])[0]) is None:
            return False
    observed = data[list(pair.assumed.columns)].notna().groupby(codes).sum()
    return bool(observed.to_numpy().min(initial=len(data)) >= _LEAST_OBSERVED)
