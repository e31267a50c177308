"""The model or design to impute with, for an analysis that its imputations do not suit."""

from collections.abc import Hashable, Iterable

from jointmi.analysis.description import Analysis
from jointmi.data.designs import Matched
from jointmi.formulas.reading import labels_named
from jointmi.sampling import Imputations

# By an analysis's family, the one that SMCFCS takes. Probit and logit curves are all but equal.
COMPATIBLE = {"linear": "linear", "logistic": "logistic", "probit": "logistic", "clogit": "clogit"}


def model_for(analysis: Analysis, imputations: Imputations, curved: bool) -> str:
    """Name the model that suits an analysis best, and say how well."""
    formula, family = analysis.formula, COMPATIBLE.get(analysis.family or "")
    if formula is not None and family is not None and _smcfcs_takes(analysis, imputations):
        needs_design = family == "clogit" and not _matched_on_outcome(analysis, imputations)
        design = f" and {design_for(analysis, imputations.data)}" if needs_design else ""
        return f"jm.SMCFCS({formula.text!r}, {family!r}){design}, which is built for the analysis"
    if curved:
        return (
            "jm.FCS('cart'), whose trees can follow such terms. No model is built for this "
            "analysis, so that reduces the bias and does not remove it"
        )
    return "jm.FCS(), which favours no outcome"


def design_for(analysis: Analysis, labels: Iterable[Hashable]) -> str:
    """Write the design that allows for an analysis's groups."""
    groups = "<their column>" if analysis.groups is None else repr(analysis.groups)
    outcome = None if analysis.formula is None else analysis.formula.outcome
    if analysis.grouping != "sets":
        return f"design=jm.Clustered({groups})"
    if outcome is None or outcome.eval_method.value != "lookup":
        return f"design=jm.Matched({groups}, case=<a column of case status>)"
    (case,) = labels_named([outcome.expr], labels)
    return f"design=jm.Matched({groups}, case={case!r})"


def _matched_on_outcome(analysis: Analysis, imputations: Imputations) -> bool:
    design, formula = imputations.design, analysis.formula
    assert formula is not None
    return isinstance(design, Matched) and str(design.case) == formula.outcome.expr


def _smcfcs_takes(analysis: Analysis, imputations: Imputations) -> bool:
    formula, data = analysis.formula, imputations.data
    assert formula is not None
    if not formula.row_wise or set(formula.outcome_columns) & set(formula.predictor_columns):
        return False
    outcome = data[labels_named(formula.outcome_columns, data.columns)]
    plain, gaps = formula.outcome.eval_method.value == "lookup", outcome.isna().to_numpy().any()
    if analysis.family == "clogit":
        return plain and not gaps
    two_values = plain and outcome.iloc[:, 0].nunique() == 2
    return not gaps or (plain and two_values == (analysis.family != "linear"))
