"""Join fits that jointmi did not make, and say which of their terms mean nothing."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from jointmi.analysis.estimates import Estimate, Estimates, align, with_terms
from jointmi.errors import DataError, listing
from jointmi.formulas.spelling import split_label, without_coding
from jointmi.notes import Note


def gather(each: Sequence[Estimate], labels: Iterable[Hashable] | None = None) -> Estimates:
    """Align the fits, leaving out any term that one could not estimate. No warning is given yet.

    `labels` are the data's columns, where those are known.
    """
    notes = []
    if lost := list(dict.fromkeys(term for one in each for term in one.unestimated)):
        where = [i for i, one in enumerate(each) if one.unestimated]
        problem = (
            f"The fit could not estimate {listing(lost)} in imputations {listing(where)}: a level "
            "is empty there, or other terms determine it."
        )
        remedy = "Merge sparse levels, or drop the term."
        if set(lost) >= set(each[0].terms):
            raise DataError(f"{problem} {remedy}")
        each = [with_terms(one, np.flatnonzero([t not in lost for t in one.terms])) for one in each]
        text = f"{problem} Such terms are left out of the table. {remedy}"
        columns = columns_of(lost, labels)
        notes.append(Note(text, code="term_left_out", columns=columns, warning=True))
    estimates = align(each)
    diverging = [[term for term in one.diverging if term not in lost] for one in each]
    estimates.notes += [*notes, *separation(diverging, labels), *_zeros(estimates, labels)]
    return estimates


def columns_of(terms: Iterable[Any], labels: Iterable[Hashable] | None) -> list[Hashable]:
    """Return the columns that are factors of some coefficients."""
    names = dict.fromkeys(without_coding(f) for term in terms for f, _ in split_label(str(term)))
    if labels is None:
        return [name for name in names if name not in ("Intercept", "const")]
    by_name = {str(label): label for label in labels}
    return [by_name[name] for name in names if name in by_name]


def separation(
    diverging: Sequence[Sequence[Any]], labels: Iterable[Hashable] | None, firth: bool = False
) -> list[Note]:
    """Warn of the terms that are infinite in each imputation, if there are any."""
    affected = [i for i, terms in enumerate(diverging) if terms]
    if not affected:
        return []
    terms = dict.fromkeys(term for terms in diverging for term in terms)
    remedy = "Pass penalty='firth', merge" if firth else "Merge"
    text = (
        f"Separation: the estimate of {listing(terms)} is infinite in {len(affected)} of "
        f"{len(diverging)} imputations ({listing(affected)}), so its pooled value and standard "
        f"error mean nothing. {remedy} sparse levels, or drop the term."
    )
    return [Note(text, code="separation", columns=columns_of(terms, labels), warning=True)]


def _zeros(estimates: Estimates, labels: Iterable[Hashable] | None) -> list[Note]:
    """Warn of the mark that a pseudo-inverse leaves in bare coefficients and their covariance."""
    spread, variances = estimates.spread, estimates.variances
    if spread is None or variances is None or spread.ndim < 3 or len(estimates.terms) < 2:
        return []
    largest = variances.max(axis=0)
    blank = (np.abs(variances) < 1e-18 * largest) & (estimates.values**2 < 1e-18 * largest)
    if not blank.any():
        return []
    terms = [estimates.terms[j] for j in np.flatnonzero(blank.any(axis=0))]
    text = (
        f"{listing(terms)}: zero, with no variance, in imputations "
        f"{listing(np.flatnonzero(blank.any(axis=1)))}. If the fit could not estimate it there, "
        "its pooled value is wrong: merge sparse levels, or drop the term."
    )
    return [Note(text, code="zero_estimate", columns=columns_of(terms, labels), warning=True)]
