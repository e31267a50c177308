"""Which effects an imputation model lets differ by subtype, and the formula that lets them all."""

from collections.abc import Collection, Hashable

import pandas as pd

from jointmi.data.designs import Design, Matched, group_codes
from jointmi.data.dtypes import is_missing
from jointmi.formulas.reading import Formula, FormulaTerm, labels_named
from jointmi.formulas.spelling import quoted, without_coding


def subtype_under(formula: Formula | None, design: Design) -> Hashable | None:
    """Return the design's subtype, if the formula's outcome is case status."""
    if formula is None or not isinstance(design, Matched):
        return None
    return design.subtype if formula.outcome_columns == (str(design.case),) else None


def differing(built_for: Formula | None, design: Design, data: pd.DataFrame) -> set[str]:
    """Name the columns whose case-control contrast was imputed apart for each subtype."""
    if not isinstance(design, Matched) or design.subtype is None:
        return set()
    name = str(design.subtype)
    if built_for is None:  # `split_cases` sees to it
        return set() if is_missing(data[design.subtype]).any() else set(map(str, data)) - {name}
    terms = built_for.terms if subtype_under(built_for, design) is not None else ()
    return {other for term in terms if name in term.columns for other in term.columns} - {name}


def by_subtype(formula: Formula, family: str | None, design: Design, data: pd.DataFrame) -> str:
    """Return a formula with each of its terms' interaction with the subtype."""
    if (label := subtype_under(formula, design)) is None or data[label].nunique() < 2:
        return formula.text
    assert isinstance(design, Matched)
    name, sets = str(label), group_codes(data[design.set])

    def is_absorbed(columns: Collection[str]) -> bool:
        values = data[labels_named(columns, data.columns)].groupby(sets)
        return family == "clogit" and bool((values.nunique() <= 1).all(axis=None))

    present = {_uncoded(term) for term in formula.terms}
    factor = f"C({quoted(label)})" if data[label].dtype.kind in "iuf" else quoted(label)
    added = [
        times(term, factor)
        for term in formula.terms
        if name not in term.columns
        and not term.name.startswith("offset(")
        and _uncoded(term) | {name} not in present
        and not (is_absorbed(term.columns) if term.columns else family == "clogit")
    ]
    return " + ".join([formula.text, *added])


def times(term: FormulaTerm, modifier: str) -> str:
    """Write a term's interaction with a factor. That of the intercept is the factor itself."""
    factors = [quoted(f) if f in term.columns else f for f in sorted(term.factors - {"1"})]
    return ":".join([*factors, modifier])


def _uncoded(term: FormulaTerm) -> frozenset[str]:
    return frozenset(map(without_coding, term.factors - {"1"}))
