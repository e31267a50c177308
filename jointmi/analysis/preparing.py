"""From the arguments of `fit` to a regression: what is refused, and what is chosen and noted."""

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from jointmi.analysis.analysis_model import AnalysisModel
from jointmi.analysis.completed import Completed, ImputedFrames
from jointmi.analysis.description import Analysis, analysis_of
from jointmi.analysis.families import FAMILIES, WITH_RANDOM_EFFECTS
from jointmi.analysis.families.family import FitFamily, Options
from jointmi.analysis.model_matrix import Encoding
from jointmi.analysis.subsets import chosen_rows, subset_columns, subset_note
from jointmi.data.designs import group_label
from jointmi.errors import Advice, SpecificationError, advised, listing, require_choice
from jointmi.formulas.expressions import Written
from jointmi.formulas.reading import Formula, calls_in, labels_named, read_formula
from jointmi.notes import Note, record


def prepare(
    completed: Completed,
    text: str,
    name: str | None,
    options: Options,
    groups: Hashable,
    weights: Hashable,
    drop_imputed_outcome: bool,
    subset: str | None = None,
) -> tuple[AnalysisModel, Analysis, list[Note]]:
    """Encode the formula, and return the regression, its description and the notes on it."""
    if name is None:
        raise SpecificationError(f"A formula needs a family: one of {listing(FAMILIES, 10)}.")
    require_choice(name, FAMILIES, "family")
    default = group_label(completed.design) if groups is None else groups
    if default is None and name != "clogit":
        default = completed.subject
    named = {"groups": default, "weights": weights}
    for role, label in named.items():
        if not isinstance(label, Hashable):
            raise SpecificationError(f"{role} must name a column, not be a {type(label).__name__}.")
        if label is not None:
            require_choice(label, completed.labels, f"{role} column")
    reserved = [label for label in (default, weights, completed.subject) if label is not None]
    formula = read_formula(text, completed.labels, reserved)
    family = family_for(formula, name)
    chosen = _options(name, family, formula, options, weights)
    clustered = chosen.cov_type == "cluster"
    analysis = analysis_of(
        formula, name, completed.labels, default, clustered, drop_imputed_outcome
    )
    subject = None  # of a conditional fit, who may be in several of its sets
    if clustered and name == "clogit":
        subject = completed.subject if groups in (None, analysis.groups) else groups
    if groups is not None and groups not in (analysis.groups, subject):
        raise SpecificationError(
            f"The formula groups the rows by {analysis.groups!r}, and groups= by {groups!r}. "
            "Leave groups= out."
        )
    grouped = family.grouped or clustered
    if grouped and analysis.groups is None:
        advice = Advice("Name their column with groups=, or impute with a design.", "no_groups")
        raise advised(SpecificationError, "This analysis needs sets or clusters.", advice)
    analysis = replace(analysis, subset=subset_columns(completed, subset))
    notes, kept = [], None if subset is None else chosen_rows(completed, subset)
    if subset is not None and kept is not None:
        analysis = replace(analysis, condition=subset, chosen=kept[0])
        notes.append(subset_note(completed, subset, kept))
    if drop_imputed_outcome:
        observed = _observed_outcome(completed, formula)
        kept = [observed & rows for rows in kept or [observed] * completed.m]
        text = f"{(~observed).sum()} rows with an imputed outcome are left out."
        notes.append(Note(text, code="imputed_outcome_dropped"))
    used_groups = analysis.groups if grouped else None
    encoding = Encoding(completed, formula, family.outcome, used_groups, weights, kept, subject)
    if not grouped and _are_ignored(completed, default, formula, family, kept):
        text = f"Rows are treated as independent: {default!r} plays no part in the fit."
        notes.append(Note(text, code="independent_rows", columns=[default]))
    notes += [*_outcome_notes(encoding, family), *encoding.notes]
    for note in _bracket_notes(encoding):
        record(notes, note)
    notes += _covariance_notes(family, options, chosen, [analysis.groups, subject], weights)
    regression = AnalysisModel(encoding, family, chosen, tuple(encoding.terms))
    return regression.without(["Intercept"] if family.condition else []), analysis, notes


def _are_ignored(
    completed: Completed,
    groups: Hashable,
    formula: Formula,
    family: FitFamily,
    kept: list[np.ndarray] | None,
) -> bool:
    """Say whether a fit has rows of one group. Risk sets allow for a subject's rows already."""
    if groups is None or str(groups) in formula.columns:
        return False
    if groups != completed.subject:
        return True
    labels = completed.select(0, [groups])[groups]
    return family.outcome != "survival" and not (labels[kept[0]] if kept else labels).is_unique


def family_for(formula: Formula, name: str) -> FitFamily:
    """Return the family that a name stands for, refusing parts of the formula that it lacks."""
    if formula.strata and name not in ("cox", "clogit"):
        raise SpecificationError(
            f"strata() is for the families 'cox' and 'clogit', not {name!r}. For an intercept in "
            f"each stratum, write C({formula.strata[0]})."
        )
    if name == "clogit" and len(formula.strata) > 1:
        raise SpecificationError(
            f"Under 'clogit', strata() names the one column of sets, not {listing(formula.strata)}."
            " Join them into one column first."
        )
    if name == "multinomial" and any(term.name.startswith("offset(") for term in formula.terms):
        raise SpecificationError(
            "The family 'multinomial' has an equation for each level, and takes no offset()."
        )
    if name == "ordinal" and not any(term.name == "1" for term in formula.terms):
        raise SpecificationError(
            "The thresholds of an ordinal model are its intercepts, and cannot be left out. "
            "Take the 0 or -1 out of the formula."
        )
    if formula.groups is None:
        return FAMILIES[name]
    if name not in WITH_RANDOM_EFFECTS:
        remedy = "" if name == "clogit" else ", with cov_type='cluster'"
        raise SpecificationError(
            f"Random effects are for the families 'linear' and 'logistic', not {name!r}. Leave "
            f"out the bar, and pass groups={formula.groups!r}{remedy}."
        )
    effects = [term.name for term in formula.slope_terms]
    if not effects or any(effect.startswith("offset(") for effect in effects):
        raise SpecificationError(
            f"Left of the bar, {formula.text!r} needs terms and no offset, as in (1 + x | g)."
        )
    if name == "logistic" and effects != ["1"]:
        raise SpecificationError(
            "The family 'logistic' takes a random intercept and no random slope. Write "
            f"(1 | {formula.groups})."
        )
    return WITH_RANDOM_EFFECTS[name]


def _options(
    name: str, family: FitFamily, formula: Formula, given: Options, weights: Hashable
) -> Options:
    """Check the options against the family, and settle the covariance."""
    random = "" if formula.groups is None else " with random effects"
    if given.cov_type not in (None, "nonrobust"):
        if random:
            raise SpecificationError(
                "A fit with random effects takes no cov_type. Leave out one or the other."
            )
        require_choice(given.cov_type, ("nonrobust", *family.cov_types), f"{name} cov_type")
    if given.penalty is not None:
        require_choice(given.penalty, ["firth"], "penalty")
        if name != "clogit":
            raise SpecificationError(f"penalty='firth' is for 'clogit', not {name!r}.")
    if weights is not None and not family.weighted:
        raise SpecificationError(
            f"The family {name!r}{random} takes no weights. Pass a function instead."
        )
    # A survival time has no precision to weight by, so its weights come from sampling.
    if given.cov_type is None and weights is not None and name == "cox":
        return given._replace(cov_type="HC0")
    return given._replace(cov_type=None) if given.cov_type == "nonrobust" else given


def _observed_outcome(completed: Completed, formula: Formula) -> np.ndarray:
    if not isinstance(completed, ImputedFrames):
        raise SpecificationError(
            "drop_imputed_outcome needs Imputations: a list of frames does not say which cells "
            "were imputed. See Imputations.from_long."
        )
    return ~completed.imputed_rows(labels_named(formula.outcome_columns, completed.labels))


def _outcome_notes(encoding: Encoding, family: FitFamily) -> Iterator[Note]:
    outcome, levels = encoding.formula.outcome.expr, encoding.outcome_levels
    if family.outcome == "ordinal":
        order = " < ".join(map(str, levels))
        yield Note(f"The odds are those of a higher level of {outcome}: {order}.", code="event")
    elif family.outcome == "nominal":
        yield Note(
            f"The odds are those of each level against {outcome} = {levels[0]}.", code="event"
        )
    elif encoding.event is not None:
        yield Note(f"The event is {outcome} = {encoding.event}.", code="event")


def _bracket_notes(encoding: Encoding) -> Iterator[Note]:
    """Warn of a term such as ``I(a & n == 0)``, where its columns' types deny Python's reading."""
    text = encoding.formula.text
    for written in map(Written, calls_in(text) if {"&", "|"} & set(text) else ()):
        rows = encoding.reference
        try:
            misread = written.in_doubt and not written(rows).equals(Written(written.tree)(rows))
        except SpecificationError:  # it has several columns, or only Python's reading works
            continue
        if misread:
            yield Note(
                f"In {written.text}, & or | is applied before the comparison, unlike in R. Put "
                "brackets round the part that comes first, as in a & (n == 0).",
                code="needs_brackets",
                columns=written.labels(encoding.completed.labels),
                warning=True,
            )


def _covariance_notes(
    family: FitFamily, given: Options, chosen: Options, groups: list[Hashable], weights: Hashable
) -> Iterator[Note]:
    if weights is not None:
        text = f"Weighted by {weights!r}."
        if family.outcome == "survival" and given.cov_type is None:
            text += " These are taken for sampling weights, which need a sandwich covariance."
        elif family.outcome == "survival" and chosen.cov_type is None:
            text += " Standard errors take each weight for a count of identical rows."
        yield Note(text, code="weights", columns=[weights])
    if chosen.cov_type:
        labels = " and ".join(repr(label) for label in dict.fromkeys(groups) if label is not None)
        by = f" by {labels}" if chosen.cov_type == "cluster" else ""
        yield Note(f"Sandwich standard errors ({chosen.cov_type}{by}).", code="sandwich")
