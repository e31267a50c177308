"""Setting an analysis against what its imputations assumed. Every such warning comes from here."""

from collections.abc import Hashable, Iterable, Iterator

from jointmi.errors import listing
from jointmi.formulas.reading import Formula, labels_named, read_formula
from jointmi.notes import Note
from jointmi.sampling.assumptions import Assumptions


def mismatches(
    assumed: Assumptions, labels: Iterable[Hashable], formula: Formula | None, groups: Hashable
) -> list[Note]:
    """Say each way in which imputations of a table with these labels could bias an analysis.

    `formula` is None for a function.
    """
    found = list(_baselines(assumed))
    if formula is not None and {str(label) for label in assumed.columns} & set(formula.columns):
        found += [*_excluded(assumed, formula, groups), *_curves(assumed, list(labels), formula)]
    return found


def _baselines(assumed: Assumptions) -> Iterator[Note]:
    if unfit := [label for label, how in assumed.columns.items() if not how.inference]:
        yield Note(
            f"{listing(unfit)}: imputed by a baseline method that is unfit for inference. Pooled "
            "estimates may be biased and their standard errors too small.",
            code="baseline",
            columns=unfit,
            warning=True,
        )


def _excluded(assumed: Assumptions, formula: Formula, groups: Hashable) -> Iterator[Note]:
    excluded = {str(label): label for label in assumed.excluded if label != groups}
    if left_out := [name for name in formula.columns if name in excluded]:
        yield Note(
            f"The formula uses {listing(left_out)}, which took no part in imputation, so "
            "associations with the imputed columns are biased towards zero. Impute again with "
            "every column of the analysis.",
            code="analysed_but_excluded",
            columns=[excluded[name] for name in left_out],
            warning=True,
        )


def _curves(assumed: Assumptions, labels: list[Hashable], formula: Formula) -> Iterator[Note]:
    limited = {
        str(label)
        for label, how in assumed.columns.items()
        if how.reflects not in ("anything", "unknown")
    }
    outcome_imputed = not limited.isdisjoint(formula.outcome_columns)
    at_risk = [t for t in formula.terms if t.curved and (outcome_imputed or t.columns & limited)]
    if assumed.formula is not None:
        reflected = {term.factors for term in read_formula(assumed.formula, labels).terms}
        at_risk = [term for term in at_risk if term.factors not in reflected]
    if at_risk:
        names = sorted({name for term in at_risk for name in term.columns})
        yield Note(
            f"The imputation model cannot reflect {listing(term.name for term in at_risk)}, so "
            "such estimates are biased towards zero. Impute with "
            f"jm.SMCFCS({formula.text!r}, family), which is built for the analysis.",
            code="term_not_reflected",
            columns=labels_named(names, labels),
            warning=True,
        )
