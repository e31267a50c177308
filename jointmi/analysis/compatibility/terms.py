"""Checks that the imputation model reflects an analysis's outcome, family and terms."""

from collections.abc import Iterable, Iterator

from jointmi.analysis.compatibility.pair import Pair
from jointmi.analysis.compatibility.remedies import compatible_call, model_for, serves
from jointmi.errors import listing
from jointmi.formulas.reading import Formula, FormulaTerm
from jointmi.formulas.spelling import spelling, without_coding
from jointmi.notes import UNKNOWN, Note


def other_analysis(pair: Pair, formula: Formula) -> Iterator[Note]:
    """Warn if the model was built for another outcome or family."""
    built_for, ours, theirs = pair.built_for, pair.analysis.family, pair.assumed.family
    if built_for is None or not formula.predictor_columns:
        return
    if not pair.same_outcome:
        differs = f"the outcome {built_for.outcome.expr}, not {formula.outcome.expr}"
    elif ours is not None and theirs is not None and not serves(theirs, ours):
        differs = f"the family {theirs!r}, not {ours!r}"
    else:
        return
    model = model_for(pair.analysis, pair.imputations, bool(_curved(pair, formula)))
    yield Note(
        f"The imputation of {listing(pair.imputed)} was built for {differs}, so it may bias this "
        f"analysis. Impute again with {model}.",
        code="other_analysis",
        columns=dict.fromkeys([*pair.outcomes, *pair.imputed]),
        warning=True,
    )


def curves(pair: Pair, formula: Formula) -> Iterator[Note]:
    """Warn of interactions, powers and splines that the model lacked."""
    built = _within_groups(pair, pair.built_for.terms if pair.built_for else ())
    if at_risk := _unreflected(pair, _curved(pair, formula), built):
        yield Note(
            f"The imputation model cannot reflect {listing(term.name for term in at_risk)}, so "
            "such estimates are biased towards zero. Impute with "
            f"{model_for(pair.analysis, pair.imputations, curved=True)}.",
            code="term_not_reflected",
            columns=pair.labels(sorted({name for term in at_risk for name in term.columns})),
            warning=True,
        )


def assigned_curves(pair: Pair, formula: Formula) -> Iterator[Note]:
    """Check the assigned columns that stand beside their own inputs, and so are curves."""
    assumed, beside = pair.assumed, set(pair.labels(formula.predictor_columns))
    built = [
        term.columns for term in (pair.built_for.terms if pair.built_for else ()) if term.curved
    ]
    at_risk = [
        label
        for label, one in assumed.assigned.items()
        if label in beside
        and not beside.isdisjoint(one.inputs)
        and set(map(str, one.inputs)) not in built
        and label in pair.imputed
        and pair.imputed[label].reflects not in ("anything", UNKNOWN)
    ]
    if at_risk:
        yield Note(
            f"{listing(at_risk)} is analysed beside the columns that it was made from, and the "
            "imputation model cannot reflect what it adds, so its estimate is biased towards zero. "
            "Write it in the formula, as I(x * z), and give jm.impute that as its analysis.",
            code="term_not_reflected",
            columns=assumed.sources(at_risk),
            warning=True,
        )


def recomputed_curves(pair: Pair, formula: Formula) -> Iterator[Note]:
    """Check the stored functions that the default recomputed, where they stand beside an input."""
    beside = set(pair.labels(formula.predictor_columns))
    built = set(pair.labels(pair.built_for.predictor_columns if pair.built_for else ()))
    found = (n.columns for n in pair.imputations.notes if getattr(n, "code", "") == "recomputed")
    at_risk = dict.fromkeys(
        label for label, *inputs in found if label in beside - built and beside.intersection(inputs)
    )
    if at_risk:
        yield Note(
            f"{listing(at_risk)} is analysed beside the columns that it was recomputed from, and "
            "those were imputed without it, so its estimate is biased towards zero. Impute with "
            f"{model_for(pair.analysis, pair.imputations, curved=True)}.",
            code="term_not_reflected",
            columns=at_risk,
            warning=True,
        )


def random_slopes(pair: Pair, formula: Formula) -> Iterator[Note]:
    """Warn of random slopes that the model lacked."""
    if pair.assumed.matching == "none" and not pair.by_subject:  # warned of, with the same remedy
        return
    built = pair.built_for.slope_terms if pair.built_for and not pair.by_subject else ()
    # A free covariance between visits holds that of any slope of time.
    timed = set(map(str, pair.timed)) if pair.by_subject else set()
    slopes = _limited(pair, formula, (t for t in formula.slope_terms if t.columns - timed))
    if at_risk := _unreflected(pair, slopes, built):
        call = compatible_call(pair.analysis, pair.imputations, by_visit=not pair.by_subject)
        yield Note(
            f"The imputation model has no random slope of {listing(t.name for t in at_risk)}, so "
            "its variance is biased towards zero, and standard errors with it. "
            + (f"Impute with {call}." if call else "No model can be built for this analysis."),
            code="slope_not_reflected",
            columns=pair.labels(sorted({name for term in at_risk for name in term.columns})),
            warning=True,
        )


def _limited(pair: Pair, formula: Formula, terms: Iterable[FormulaTerm]) -> list[FormulaTerm]:
    """Keep the terms that main effects in the imputation model would flatten."""
    limited = {
        str(label)
        for label, how in pair.imputed.items()
        if how.reflects not in ("anything", UNKNOWN)
    }
    outcome_imputed = not limited.isdisjoint(formula.outcome_columns)
    return [term for term in terms if outcome_imputed or term.columns & limited]


def _curved(pair: Pair, formula: Formula) -> list[FormulaTerm]:
    return _limited(pair, formula, (t for t in _within_groups(pair, formula.terms) if t.curved))


def _within_groups(pair: Pair, terms: Iterable[FormulaTerm]) -> list[FormulaTerm]:
    """Take `by` and the visit out of the terms, since each of their levels has its own slopes."""
    terms = map(pair.without_subtype, terms)
    return [term.without(*map(str, [*pair.by, *pair.timed])) for term in terms]


def _unreflected(
    pair: Pair, terms: list[FormulaTerm], built: Iterable[FormulaTerm]
) -> list[FormulaTerm]:
    """Keep the terms that are not among those that the model was `built` for."""

    def factors(term: FormulaTerm) -> frozenset[str]:
        uncoded = {f: without_coding(f) for f in term.factors}
        numeric = {str(k) for k in pair.columns if pair.data[k].dtype.kind in "iuf"}
        return frozenset(spelling(f if name in numeric else name) for f, name in uncoded.items())

    if pair.built_for is not None and not pair.same_outcome:  # warned of, with the same remedy
        return []
    reflected = set(map(factors, built))
    return [term for term in terms if factors(term) not in reflected]
