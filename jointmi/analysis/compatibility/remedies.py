"""The call or design to impute with, for an analysis that its imputations do not suit."""

from collections.abc import Hashable, Iterable

from jointmi.analysis.description import Analysis
from jointmi.data.designs import Design, Matched, group_label
from jointmi.formulas.outcomes import entry_columns, outcome_scale
from jointmi.formulas.reading import labels_named
from jointmi.sampling import Imputations
from jointmi.sampling.imputations import assumptions_of

# The family that is imputed under, where it is not the analysis's own. Probit and logit curves are
# all but equal.
COMPATIBLE: dict[str | None, str] = {"probit": "logistic", "mixed": "linear"}
_SPECIAL_CASES = {("poisson", "negbin"), ("ordinal", "multinomial")}
_MOST_WRITTEN = 30  # columns in an option


def serves(imputed_under: str, analysed_by: str) -> bool:
    """Say whether imputing under one family suits an analysis by another."""
    same = imputed_under == COMPATIBLE.get(analysed_by, analysed_by)
    return same or (analysed_by, imputed_under) in _SPECIAL_CASES


def model_for(analysis: Analysis, imputations: Imputations, curved: bool) -> str:
    """Name the call or model that suits an analysis best, and say how well."""
    if call := compatible_call(analysis, imputations):
        return f"{call}, whose model is built for the analysis"
    if curved:
        return (
            "jm.FCS('cart'), whose trees can follow such terms. No model is built for this "
            "analysis, so that reduces the bias and does not remove it"
        )
    return "jm.FCS(), which favours no outcome"


def compatible_call(
    analysis: Analysis, imputations: Imputations, by_visit: bool = True
) -> str | None:
    """Write the call that imputes for an analysis, if a model can be built for it.

    It keeps the option `time` if asked to impute `by_visit`.
    """
    formula, design = analysis.formula, imputations.design
    if formula is None or analysis.family is None or not _can_be_built(analysis, imputations):
        return None
    matched = isinstance(design, Matched) and str(design.case) == formula.outcome.expr
    if analysis.grouping == "sets":
        needs_design = not matched
    else:
        named = formula.groups is not None and design is None
        needs_design = (
            bool(analysis.grouping) and not named and group_label(design) != analysis.groups
        )
    assumed = assumptions_of(imputations)
    time = assumed.time if by_visit else None
    needs_design &= time is None or analysis.groups != assumed.subject
    more = f", {design_for(analysis, imputations.data)}" if needs_design else _own(design)
    applies = {
        k: {g: list(v) for g, v in rule.gates.items()} for k, rule in assumed.applies.items()
    }
    kept = {"censored": assumed.censored or None, "applies": applies or None, "by": assumed.by}
    kept |= {"subject": assumed.subject, "time": time}
    more += "".join(
        f", {name}={'<as before>' if isinstance(v, dict) and len(v) > _MOST_WRITTEN else repr(v)}"
        for name, v in kept.items()
        if v is not None
    )
    return f"jm.impute(data, analysis={formula.text!r}, family={analysis.family!r}{more})"


def _own(design: Design) -> str:
    return "" if design is None else f", design=jm.{design!r}"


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


def _can_be_built(analysis: Analysis, imputations: Imputations) -> bool:
    formula, data = analysis.formula, imputations.data
    assert formula is not None
    if any(getattr(note, "code", None) == "no_compatible_model" for note in imputations.notes):
        return False
    for label, rule in assumptions_of(imputations).applies.items():
        blank = rule.elsewhere is None and str(label) in formula.columns
        if blank or str(label) in formula.outcome_columns:
            return False
    if not set(formula.columns).isdisjoint(map(str, assumptions_of(imputations).assigned)):
        return False
    responses = set(formula.outcome_columns) - set(entry_columns(formula))
    if not formula.row_wise or responses & set(formula.predictor_columns):
        return False
    if data[labels_named(formula.strata, data.columns)].isna().to_numpy().any():
        return False
    outcome = data[labels_named(formula.outcome_columns, data.columns)]
    plain, incomplete = (
        formula.outcome.eval_method.value == "lookup",
        outcome.isna().to_numpy().any(),
    )
    if analysis.family in ("clogit", "cox"):
        return analysis.family == "cox" or (plain and not incomplete)
    if not incomplete or outcome.shape[1] > 1:
        return not incomplete
    family = COMPATIBLE.get(analysis.family, analysis.family)
    if outcome.iloc[:, 0].nunique() == 2:
        zero_or_one = outcome.iloc[:, 0].dropna().isin([0, 1]).all() and plain
        slopes = any(term.columns for term in formula.slope_terms)
        return family in ("logistic", "ordinal", "multinomial") or (zero_or_one and not slopes)
    return family != "logistic" and (plain or (family == "linear" and bool(outcome_scale(formula))))
