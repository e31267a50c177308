"""The check that imputation allowed for an analysis's sets or clusters."""

from collections.abc import Iterator

from jointmi.analysis.compatibility.pair import Pair
from jointmi.analysis.compatibility.remedies import compatible_call, design_for
from jointmi.analysis.description import Analysis
from jointmi.errors import listing
from jointmi.notes import UNKNOWN, Note


def ignored_groups(pair: Pair) -> Iterator[Note]:
    """Check that imputation allowed for the sets or clusters that the analysis has."""
    analysis, assumed = pair.analysis, pair.assumed
    groups = analysis.groups
    if analysis.grouping is None or assumed.matching == UNKNOWN or pair.by_subject:
        return
    if groups is not None and not pair.completed.column(0, groups).duplicated().any():
        return
    if groups in assumed.assigned and assumed.of(groups) is not None:
        yield Note(
            f"The groups {groups!r} were formed from imputed values, so they differ between "
            "imputations and no design can hold them. Imputation allowed for them only through "
            f"{listing(assumed.sources([groups]))}.",
            code="groups_formed_later",
            columns=[groups],
        )
        return
    if analysis.grouping == "sandwich" and groups is not None and groups == assumed.subject:
        by_subject = pair.first.groupby(groups, observed=True)
        if all(by_subject[label].nunique().max() <= 1 for label in pair.imputed):
            return
    if assumed.matching == "none":
        instead = "took the rows as independent"
    elif groups is None or assumed.groups is None or pair.same_groups(groups, assumed.groups):
        return
    else:
        instead = f"allowed for {assumed.groups!r} instead"
    kind = "matched sets" if analysis.grouping == "sets" else "clusters"
    named, design = "" if groups is None else f" {groups!r}", design_for(analysis, pair.data)
    first = _before_a_design(pair)
    columns = [*([] if groups is None else [groups]), *pair.imputed]
    # A sandwich leaves the estimates alone, and its size comes chiefly from the outcome.
    if analysis.grouping == "sandwich" and pair.imputed.keys().isdisjoint(pair.outcomes):
        yield Note(
            f"Standard errors allow for the clusters{named}, but the imputation of "
            f"{listing(pair.imputed)} {instead}. To allow for them, impute with {design}{first}.",
            code="groups_only_in_errors",
            columns=columns,
        )
        return
    harm = "standard errors" if analysis.grouping == "sandwich" else "estimates and intervals"
    call = _has_slopes(analysis) and compatible_call(analysis, pair.imputations)
    undo = ", and take that column out of `exclude`" if groups in assumed.excluded else ""
    yield Note(
        f"The analysis allows for the {kind}{named}, but the imputation of "
        f"{listing(pair.imputed)} {instead}, so {harm} may be wrong. Impute again with "
        f"{call or design}{undo}{first}.",
        code="groups_ignored",
        columns=columns,
        warning=True,
    )


def _before_a_design(pair: Pair) -> str:
    """Say what the data need first, since a design's columns must be in them, and complete."""
    analysis = pair.analysis
    named = [] if analysis.groups is None else [analysis.groups]
    named += pair.outcomes if analysis.grouping == "sets" else []
    steps = []
    if later := [label for label in named if label in pair.assumed.assigned]:
        steps.append(f"adding {listing(later)} to the data")
    if incomplete := [label for label in named if pair.data[label].isna().any()]:
        steps.append(f"dropping the rows in which {listing(incomplete)} is missing")
    return f", after {' and '.join(steps)}" if steps else ""


def _has_slopes(analysis: Analysis) -> bool:
    return analysis.formula is not None and any(t.columns for t in analysis.formula.slope_terms)
