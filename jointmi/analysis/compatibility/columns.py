"""Checks that each column of an analysis took a proper part in imputation."""

from collections.abc import Iterator

from jointmi.analysis.compatibility.pair import Pair
from jointmi.data.designs import ADDED, Matched
from jointmi.data.skip_patterns import behind
from jointmi.errors import clauses, listing
from jointmi.formulas.reading import Formula
from jointmi.notes import Note
from jointmi.sampling.assumptions import Imputed

_LEAST_LOST = 0.03  # of two covariates' correlation. Theirs with the outcome counts in full


def baselines(pair: Pair) -> Iterator[Note]:
    """Warn of methods that ignore uncertainty."""
    if unfit := [label for label, how in pair.assumed.columns.items() if not how.inference]:
        yield Note(
            f"{listing(unfit)}: imputed by a baseline method that is unfit for inference. Pooled "
            "estimates may be biased and their standard errors too small.",
            code="baseline",
            columns=unfit,
            warning=True,
        )


def excluded(pair: Pair) -> Iterator[Note]:
    """Warn of analysed columns that took no part in imputation."""
    spared = {pair.analysis.groups, *pair.stood_for(Imputed())}
    spared |= {pair.assumed.subject, ADDED} if pair.assumed.time is not None else set()
    if left_out := [
        k
        for k in pair.assumed.sources(pair.columns)
        if k in pair.assumed.excluded and k not in spared
    ]:
        limits = {k: "continuous" for k in left_out if k in pair.assumed.only_limits}
        named = f" A column of limits takes part if it is named, as in kinds={limits!r}."
        yield Note(
            f"The analysis uses {listing(left_out)}, which took no part in imputation, so "
            "associations with the imputed columns are biased towards zero. Impute again with "
            f"every column of the analysis, and none of them in `exclude`.{named * bool(limits)}",
            code="analysed_but_excluded",
            columns=left_out,
            warning=True,
        )


def too_few_factors(pair: Pair) -> Iterator[Note]:
    """Warn of analysed columns whose association a factor model left in its residuals."""
    analysed = set(pair.assumed.sources(pair.columns))
    outcomes = set(pair.assumed.sources(pair.outcomes))
    missed = {
        frozenset((label, other)): (label, other)
        for label in pair.assumed.sources(pair.imputed)
        for other, lost in pair.assumed.columns.get(label, Imputed()).unexplained
        if other in analysed and (lost >= _LEAST_LOST or outcomes & {label, other})
    }
    if missed:
        said = clauses([f"{a!r} and {b!r}" for a, b in missed.values()], 4, "pairs")
        formula, family, remedy = pair.analysis.formula, pair.analysis.family, "more `factors`"
        if formula and family and analysed.issuperset(pair.columns):
            remedy = f"analysis={formula.text!r}, family={family!r}, which links them directly"
        yield Note(
            f"The imputation model's factors leave a correlation unexplained between {said}. "
            "Imputed values lack it, so estimates that rest on it are biased. Impute again with "
            f"{remedy}.",
            code="few_factors",
            columns=dict.fromkeys(label for own in missed.values() for label in own),
            warning=True,
        )


def omitted_predictors(pair: Pair, formula: Formula) -> Iterator[Note]:
    """Warn of analysed columns that are not among the predictors of an imputed one."""
    assumed, design = pair.assumed, pair.imputations.design
    # These cannot be predictors, or come in by another way.
    spared = {
        *assumed.excluded,
        assumed.groups,
        pair.analysis.groups,
        *pair.by,
        *assumed.assigned,
    }
    spared |= {label for label, how in assumed.columns.items() if how.method == "derived"}
    if isinstance(design, Matched) and assumed.matching != "variables":
        analysed = set(design.on) & set(pair.columns)
        spared |= {k for k in analysed if pair.data.groupby(design.set)[k].nunique().max() <= 1}
    omitted = {}
    for label, how in pair.imputed.items():
        if how.predictors is not None and how.inference and label not in assumed.assigned:
            later = behind(assumed.applies, label)
            present = {label, *spared, *pair.stood_for(how), *later}
            lost = [k for k in pair.columns if k not in present and k not in how.predictors]
            lost = [k for k in lost if pair.data[k].nunique() > 1]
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
