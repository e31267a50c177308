"""Checks that an analysis is compatible (congenial) with what its imputations assumed.

Every such warning comes from here. A part of the record that is unknown gives no warning.
"""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from jointmi.analysis import levels
from jointmi.analysis.compatibility import nelson_aalen, parallel_slopes
from jointmi.analysis.compatibility.remedies import compatible_call, design_for, model_for, serves
from jointmi.analysis.completed import ImputedFrames
from jointmi.analysis.description import Analysis
from jointmi.data.designs import Matched
from jointmi.data.skip_patterns import behind
from jointmi.errors import listing
from jointmi.formulas.outcomes import read_outcome
from jointmi.formulas.reading import Formula, FormulaTerm, labels_named, try_formula
from jointmi.formulas.spelling import spelling, without_coding
from jointmi.notes import UNKNOWN, Note
from jointmi.sampling.assumptions import Imputed
from jointmi.sampling.imputations import assumptions_of

_ONE_INDEX = ("pmm", "midas", "spmm")  # donors are found along one linear predictor
_LEAST_BIAS = 0.25  # in standard errors, roughly


def mismatches(completed: ImputedFrames, analysis: Analysis) -> list[Note]:
    """Say each way in which some imputations could bias an analysis."""
    pair = _Pair(completed, analysis)
    found = list(_baselines(pair))
    if pair.imputed or analysis.reads_imputed:
        found += _excluded(pair)
    if pair.imputed:
        found += [*_groups(pair), *_cox(pair), *_subgroup(pair)]
    if pair.imputed and (formula := analysis.formula) is not None:
        for check in (_predictors, _other_analysis, _curves, _assigned, _slopes, _levels):
            found += check(pair, formula)
    return found


class _Pair:
    """An analysis and its imputations. Columns are known here by their labels."""

    def __init__(self, completed: ImputedFrames, analysis: Analysis) -> None:
        self.completed, self.analysis = completed, analysis
        self.imputations = completed.imputations
        self.data, self.assumed = self.imputations.data, assumptions_of(self.imputations)
        formula, self._formulas = analysis.formula, self._read_formulas()
        self.columns = self.labels(analysis.columns)
        self.outcomes = self.labels(() if formula is None else formula.outcome_columns)
        self.covariates = [label for label in self.columns if label not in self.outcomes]
        # The columns whose imputed values reach the analysis.
        self.imputed: dict[Hashable, Imputed] = {
            label: how
            for label in (self.covariates if analysis.observed_outcome else self.columns)
            if (how := self.assumed.of(label)) is not None and how.method != "settled"
        }

    def labels(self, names: Iterable[str]) -> list[Hashable]:
        return labels_named(names, self.data.columns)

    @cached_property
    def first(self) -> pd.DataFrame:
        return self.completed.complete(0)

    def _read_formulas(self) -> list[Formula]:
        """Read what the model was built for. If that is refused, what it reflects is unknown."""
        assumed, texts = self.assumed, self.assumed.formula or ()
        reserved = [] if assumed.groups is None else [assumed.groups]
        formulas = [
            try_formula(text, self.data.columns, reserved)
            for text in ([texts] if isinstance(texts, str) else texts)
        ]
        if all(formulas):
            return list(filter(None, formulas))
        columns = {k: replace(how, reflects="unknown") for k, how in assumed.columns.items()}
        self.assumed = replace(assumed, columns=columns)
        return []

    @cached_property
    def built_for(self) -> Formula | None:
        """The formula that the model was built for; of several, any with the analysis's outcome."""
        return next(filter(self._has_outcome, self._formulas), next(iter(self._formulas), None))

    @cached_property
    def same_outcome(self) -> bool:
        """Whether the model was built for the analysis's outcome."""
        return self.built_for is not None and self._has_outcome(self.built_for)

    def _has_outcome(self, theirs: Formula) -> bool:
        ours = self.analysis.formula
        if ours is None or set(ours.outcome_columns) != set(theirs.outcome_columns):
            return False
        # A binary outcome is the same however it is coded, and a recoded one cannot be compared.
        loose = self.analysis.recoded & set(ours.outcome_columns)
        binary = len(self.outcomes) == 1 and self.data[self.outcomes[0]].nunique() == 2
        if loose or binary or spelling(ours.outcome.expr) == spelling(theirs.outcome.expr):
            return True
        one, other = (self._survival(formula, self.first) for formula in (ours, theirs))
        return one is not None and other is not None and np.array_equal(one[:, 2], other[:, 2])

    def _survival(self, formula: Formula, rows: pd.DataFrame) -> np.ndarray | None:
        try:
            return read_outcome(formula.outcome, rows.rename(columns=str), "survival", {})[0]
        except Exception:  # a function's fit, or a saved file, may not code events as it must
            return None

    @cached_property
    def hazards(self) -> list[Hashable] | None:
        """The columns that hold a survival outcome's cumulative hazard; None if it has none."""
        formula = self.analysis.formula
        if formula is None or self.analysis.family != "cox":
            return None
        observed = self.data[self.outcomes].notna().all(axis=1).to_numpy()
        if not observed.any():
            return None
        rows = self.first[observed]
        if (outcome := self._survival(formula, rows)) is None:
            return None
        return nelson_aalen.hazard_columns(rows.drop(columns=self.columns), outcome)

    def stood_for(self, how: Imputed) -> set[Hashable]:
        """Return the survival times, if a column was imputed from the hazard in their place."""
        took_part = set(self.hazards or ()) - set(self.assumed.excluded)
        if not took_part or (how.predictors is not None and took_part.isdisjoint(how.predictors)):
            return set()
        assert self.analysis.formula is not None
        return set(self.outcomes) - set(
            self.labels(nelson_aalen.event_columns(self.analysis.formula))
        )


def _baselines(pair: _Pair) -> Iterator[Note]:
    if unfit := [label for label, how in pair.assumed.columns.items() if not how.inference]:
        yield Note(
            f"{listing(unfit)}: imputed by a baseline method that is unfit for inference. Pooled "
            "estimates may be biased and their standard errors too small.",
            code="baseline",
            columns=unfit,
            warning=True,
        )


def _excluded(pair: _Pair) -> Iterator[Note]:
    spared = {pair.analysis.groups, *pair.stood_for(Imputed())}
    if left_out := [
        k
        for k in pair.assumed.sources(pair.columns)
        if k in pair.assumed.excluded and k not in spared
    ]:
        yield Note(
            f"The analysis uses {listing(left_out)}, which took no part in imputation, so "
            "associations with the imputed columns are biased towards zero. Impute again with "
            "every column of the analysis, and none of them in `exclude`.",
            code="analysed_but_excluded",
            columns=left_out,
            warning=True,
        )


def _groups(pair: _Pair) -> Iterator[Note]:
    analysis, assumed = pair.analysis, pair.assumed
    groups = analysis.groups
    if analysis.grouping is None or assumed.matching == UNKNOWN:
        return
    if groups is not None and not pair.first[groups].duplicated().any():
        return
    if assumed.matching == "none":
        instead = "took the rows as independent"
    elif groups is None or assumed.groups is None or _same_groups(pair, groups, assumed.groups):
        return
    else:
        instead = f"allowed for {assumed.groups!r} instead"
    kind = "matched sets" if analysis.grouping == "sets" else "clusters"
    named, design = "" if groups is None else f" {groups!r}", design_for(analysis, pair.data)
    columns = [*([] if groups is None else [groups]), *pair.imputed]
    # A sandwich leaves the estimates alone, and its size comes chiefly from the outcome.
    if analysis.grouping == "sandwich" and pair.imputed.keys().isdisjoint(pair.outcomes):
        yield Note(
            f"Standard errors allow for the clusters{named}, but the imputation of "
            f"{listing(pair.imputed)} {instead}. To allow for them, impute with {design}.",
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
        f"{call or design}{undo}.",
        code="groups_ignored",
        columns=columns,
        warning=True,
    )


def _has_slopes(analysis: Analysis) -> bool:
    return analysis.formula is not None and any(t.columns for t in analysis.formula.slope_terms)


def _same_groups(pair: _Pair, one: Hashable, other: Hashable) -> bool:
    return np.array_equal(*(pd.factorize(pair.first[label])[0] for label in (one, other)))


def _predictors(pair: _Pair, formula: Formula) -> Iterator[Note]:
    assumed, design = pair.assumed, pair.imputations.design
    # These cannot be predictors, or come in by another way.
    spared = {
        *assumed.excluded,
        assumed.groups,
        pair.analysis.groups,
        assumed.by,
        *assumed.assigned,
    }
    spared |= {label for label, how in assumed.columns.items() if how.method == "derived"}
    if isinstance(design, Matched) and assumed.matching != "variables":
        spared |= {k for k in design.on if pair.data.groupby(design.set)[k].nunique().max() <= 1}
    omitted = {}
    for label, how in pair.imputed.items():
        if how.predictors is not None and how.inference and label not in assumed.assigned:
            later = behind(assumed.applies, label)
            present = {label, *how.predictors, *spared, *pair.stood_for(how), *later}
            lost = [k for k in pair.columns if k not in present and pair.data[k].nunique() > 1]
            if lost:
                omitted[label] = lost, [*how.predictors, *lost]
    if omitted:
        each = [f"{label!r} without {listing(lost)}" for label, (lost, _) in omitted.items()]
        mended = {label: full for label, (_, full) in omitted.items()}
        yield Note(
            f"Imputed {'; '.join(each)}, which the analysis uses, so those associations are biased "
            f"towards zero and others with them. Impute again with jm.FCS(predictors={mended!r}).",
            code="predictors_omitted",
            columns=dict.fromkeys([*omitted, *(k for lost, _ in omitted.values() for k in lost)]),
            warning=True,
        )


def _cox(pair: _Pair) -> Iterator[Note]:
    if pair.analysis.family != "cox" or pair.assumed.formula is not None:
        return
    # The user's own model, or one that left no record, may be built for it.
    known = {
        label: how
        for label, how in pair.imputed.items()
        if label in pair.covariates
        and (how.predictors is not None or how.reflects not in ("anything", UNKNOWN))
    }
    if not known:
        return
    lacking = [label for label, how in known.items() if not pair.stood_for(how)]
    opening = (
        f"The model that imputed {listing(lacking or known)} was not built for a 'cox' analysis"
    )
    call = compatible_call(pair.analysis, pair.imputations) if pair.hazards is not None else None
    remedy = f" Impute again with {call}." if call else ""
    if not lacking:
        text = (
            f"{opening}. Its cumulative hazard (White and Royston 2009) is an approximation: "
            "hazard ratios stay biased towards 1, large ones by a tenth or more on the log scale."
            + remedy
        )
        yield Note(text, code="cox_approximate", columns=known)
    elif pair.hazards is None:
        text = f"{opening}, and may bias it. Give jm.impute the analysis, as a formula."
        yield Note(text, code="cox_approximate", columns=lacking)
    else:
        remedy = remedy or (
            " No model can be built for this one. A column of each row's Nelson-Aalen cumulative "
            "hazard among the predictors reduces the bias (White and Royston 2009)."
        )
        text = f"{opening}, so hazard ratios are biased towards 1.{remedy}"
        yield Note(text, code="cox_not_reflected", columns=lacking, warning=True)


def _other_analysis(pair: _Pair, formula: Formula) -> Iterator[Note]:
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


def _limited(pair: _Pair, formula: Formula, terms: Iterable[FormulaTerm]) -> list[FormulaTerm]:
    """Keep the terms that main effects in the imputation model would flatten."""
    limited = {
        str(label)
        for label, how in pair.imputed.items()
        if how.reflects not in ("anything", UNKNOWN)
    }
    outcome_imputed = not limited.isdisjoint(formula.outcome_columns)
    return [term for term in terms if outcome_imputed or term.columns & limited]


def _curved(pair: _Pair, formula: Formula) -> list[FormulaTerm]:
    return _limited(pair, formula, (t for t in _within_groups(pair, formula.terms) if t.curved))


def _within_groups(pair: _Pair, terms: Iterable[FormulaTerm]) -> list[FormulaTerm]:
    """Take the column `by` out of the terms, since each of its levels has its own slopes."""
    by = pair.assumed.by
    return [term if by is None else term.without(str(by)) for term in terms]


def _unreflected(
    pair: _Pair, terms: list[FormulaTerm], built: Iterable[FormulaTerm]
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


def _curves(pair: _Pair, formula: Formula) -> Iterator[Note]:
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


def _assigned(pair: _Pair, formula: Formula) -> Iterator[Note]:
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


def _subgroup(pair: _Pair) -> Iterator[Note]:
    assumed = pair.assumed
    terms = pair.built_for.terms if pair.built_for else ()
    apart = {assumed.by, *pair.labels(k for t in terms if len(t.columns) > 1 for k in t.columns)}
    apart |= {
        question
        for k in pair.columns
        if k in assumed.applies
        for question in assumed.applies[k].gates
    }
    shared = [k for k in assumed.sources(pair.labels(pair.analysis.subset)) if k not in apart]
    if shared and any(how.reflects not in ("anything", UNKNOWN) for how in pair.imputed.values()):
        yield Note(
            f"The imputation model took associations to be the same whatever {listing(shared)}, "
            "which draws this subset's estimates towards the rest. If they may differ, impute with "
            "`by`, or with the interaction in `analysis`.",
            code="subgroup",
            columns=shared,
        )


def _slopes(pair: _Pair, formula: Formula) -> Iterator[Note]:
    if pair.assumed.matching == "none":  # warned of, with the same remedy
        return
    slopes = _limited(pair, formula, (term for term in formula.slope_terms if term.columns))
    if at_risk := _unreflected(pair, slopes, pair.built_for.slope_terms if pair.built_for else ()):
        call = compatible_call(pair.analysis, pair.imputations)
        yield Note(
            f"The imputation model has no random slope of {listing(t.name for t in at_risk)}, so "
            "its variance is biased towards zero, and standard errors with it. "
            + (f"Impute with {call}." if call else "No model can be built for this analysis."),
            code="slope_not_reflected",
            columns=pair.labels(sorted({name for term in at_risk for name in term.columns})),
            warning=True,
        )


def _levels(pair: _Pair, formula: Formula) -> Iterator[Note]:
    """Check each imputed column that the analysis uses level by level."""
    for label, how in pair.imputed.items():
        name, numeric = str(label), pair.data[label].dtype.kind in "biuf"
        if name in pair.analysis.recoded or label in pair.assumed.assigned:
            continue
        codes = levels.observed_codes(pair.imputations, label)
        cuts = [value for column, value in formula.cuts if column == name]
        cut_at_code = codes is not None and np.isin(cuts, codes).any()
        by_level = name in formula.level_columns
        if (by_level or cut_at_code) and levels.strays(pair.imputations, label).size:
            text = levels.stray_advice(pair.imputations, label)
            yield Note(text, code="fractions_as_levels", columns=[label], warning=True)
            continue
        alone = not numeric and any(name in term.factors for term in formula.terms)
        one_index = how.kind == "continuous" or (how.kind == "ordinal" and how.method in _ONE_INDEX)
        along_order = how.reflects == "order" or (how.reflects == "lines" and one_index)
        if along_order and (by_level or alone or cuts) and (codes is not None or not numeric):
            yield from _order(pair, label, how)


def _order(pair: _Pair, label: Hashable, how: Imputed) -> Iterator[Note]:
    observed = pair.data[label].notna().to_numpy()
    rows, groups = pair.first[observed], pair.assumed.groups
    if rows[label].nunique() < 3:
        return
    tested = pair.covariates if label in pair.outcomes else pair.outcomes
    given = dict.fromkeys([*pair.columns, *(how.predictors or ())])
    statistic = parallel_slopes.departure(
        rows[label],
        rows[tested],
        rows[[k for k in given if k != label and k not in tested]],
        None if groups is None else pd.factorize(rows[groups])[0],
    )
    opening = f"{label!r} was imputed along its order, and is analysed level by level."
    # The imputed rows pull an estimate towards the line in proportion to their share.
    if statistic and (1 - observed.mean()) * np.sqrt(statistic) > _LEAST_BIAS:
        named = how.method in ("polr", "semiparametric", *_ONE_INDEX)
        model = f" and, where a method is named, jm.FCS({ {label: 'polyreg'}!r})" if named else ""
        yield Note(
            f"{opening} Its observed rows do not follow {listing(tested)} along one slope "
            f"(p < {parallel_slopes.LEVEL}), so the levels' effects are biased towards a line. "
            f"Impute again with kinds={ {label: 'nominal'}!r}{model}.",
            code="order_not_reflected",
            columns=[label],
            warning=True,
        )
    else:
        seen = "cannot test that order" if statistic is None else "show no harm in that"
        yield Note(f"{opening} Its observed rows {seen}.", code="order_assumed", columns=[label])
