"""Refusing formulas that no regression can be made of."""

from jointmi.data.columns import Column
from jointmi.data.designs import group_label
from jointmi.data.skip_patterns import behind
from jointmi.errors import SpecificationError, listing
from jointmi.formulas.outcomes import entry_columns
from jointmi.formulas.reading import Formula
from jointmi.regressions.build.derived import Derived


def check_formula(derived: Derived, formula: Formula, family: str, responses: set[str]) -> None:
    """Check a formula of the analysis or of a covariate. `responses` name the outcome's columns."""
    encoded, read = derived.encoded, derived.read_by(formula.predictor_columns)
    used, group = {*formula.outcome_columns, *read}, group_label(derived.encoded.design)
    if made := [c.label for c in derived.columns if str(c.label) in formula.outcome_columns]:
        raise SpecificationError(
            f"The outcome {listing(made)} is derived, so it cannot be drawn from its own "
            "regression. Use jm.FCS(derived=...), or impute it and take it out of derived."
        )
    if absent := [label for label in encoded.carried if str(label) in used]:
        raise SpecificationError(
            f"The formula uses {listing(absent)}, which takes no part in imputation. Take it "
            "out of `exclude`, or if it was taken for an identifier, name it in `kinds`."
        )
    if blank := [
        k for k, s in encoded.skips.items() if str(k) in used and s.rule.elsewhere is None
    ]:
        raise SpecificationError(
            f"The formula uses {listing(blank)}, which is blank where it does not apply. Fill "
            "those rows with a constant such as 0, or use jm.FCS() and fit where it applies."
        )
    skipped = [k for k, s in encoded.skips.items() if str(k) in responses]
    skipped += [
        k
        for g in encoded.frame
        if str(g) in responses
        for k in behind(encoded.skips, g)
        if str(k) in used
    ]
    if skipped:
        raise SpecificationError(
            f"{listing(skipped)} applies only in some rows, and so can be neither the outcome nor "
            "a covariate that the outcome decides. Use jm.FCS()."
        )
    if not formula.row_wise:
        raise SpecificationError(
            f"In this model a row's terms must depend on that row alone, and {formula.text!r} "
            "calls a function that may read others. Use center(x) or scale(x), NumPy's "
            "elementwise functions or splines, or compute a complete term beforehand."
        )
    if both := ({*responses, *formula.outcome_columns} - set(entry_columns(formula))) & read:
        raise SpecificationError(
            f"{listing(both)} is on both sides of a formula. Compute the outcome first, and keep "
            "it out of the covariates' models."
        )
    if formula.groups is not None and formula.groups != str(group):
        raise SpecificationError(
            f"The formula has random effects by {formula.groups!r}, but rows are grouped by "
            f"{group!r}, and there can be only one grouping. Leave one out."
        )
    slopes = any(term.columns for term in formula.slope_terms)
    if (slopes and family != "linear") or (formula.groups is not None and family == "clogit"):
        raise SpecificationError(
            f"Random slopes need the family 'linear', and 'clogit' takes no random effects; "
            f"{formula.text!r} has the family {family!r}."
        )
    if formula.strata and family != "cox" and (family, formula.strata) != ("clogit", (str(group),)):
        raise SpecificationError(
            "strata() is for the family 'cox', or names the design's sets under 'clogit'."
        )


def check_own_formula(
    derived: Derived, column: Column, formula: Formula, family: str, responses: set[str]
) -> None:
    """Check the formula of a column's own regression."""
    if formula.outcome.expr != str(column.label):
        raise SpecificationError(
            f"The formula for {column.label!r} must have that column alone on its left, not "
            f"{formula.outcome.expr}. For its logarithm, choose the family 'lognormal'."
        )
    encoded = derived.encoded
    check_formula(derived, formula, family, set() if str(column.label) in responses else responses)
    by_row = [c.label for c in encoded.columns if not c.is_shared_like(column)]
    read = [label for label in by_row if str(label) in formula.predictor_columns]
    if read and not column.set_level:
        raise SpecificationError(
            f"{column.label!r} has one value for each subject, so its formula cannot read "
            f"{listing(read)}, which varies within subjects. Give it a family alone."
        )
    if column.set_level and (read or formula.groups):
        raise SpecificationError(
            f"{column.label!r} is constant within sets, so its formula can have neither random "
            f"effects nor columns that vary within them{f', as {listing(read)} does' * bool(read)}."
        )
