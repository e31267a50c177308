"""What a table says under itself of its analyses, and of the imputations behind them."""

import re
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence

import pandas as pd

from jointmi.analysis.analysis_model import AnalysisModel
from jointmi.analysis.completed import ImputedFrames
from jointmi.analysis.provenance import Judgement
from jointmi.pooling.pooled import Pooled, basis_of
from jointmi.sampling import Imputations
from jointmi.sampling.imputations import assumptions_of, missing_cells
from jointmi.tables.labels import Labels, series
from jointmi.tables.model_names import model_name

TREND = "P for trend"
IN_INTERACTION = (
    "Where a term is also in an interaction, its own row is its effect when the other term is zero "
    "or at its reference level."
)
# Notes that the table's own cells give, or that advise the analyst and not the reader.
_UNSAID = {"quantiles", "subgroup", "order_assumed", "term_left_out"}


def imputations_of(pooled: Pooled) -> Imputations | None:
    """Return the imputations that were analysed, if the result still holds them."""
    estimates, _, _, regression = basis_of(pooled)
    if regression is not None and isinstance(regression.encoding.completed, ImputedFrames):
        return regression.encoding.completed.imputations
    return estimates.provenance.imputations if estimates.provenance else None


def of_joint_test(label: str, hypothesis: str) -> str:
    return f"{label} is from a pooled Wald test (D1) that {hypothesis}."


def of_adjustment(
    regression: AnalysisModel | None,
    labels: Labels,
    shown: Sequence[str],
    apart: Collection[str] = (),
) -> list[str]:
    """Say what the terms that are `shown`, or some columns set `apart`, are adjusted for."""
    if regression is None:
        return []
    columns = {name: regression.encoding.term_of(name).columns for name in regression.terms}
    seen = {column for name in shown for column in columns.get(name, ())}
    fitted = {column for own in columns.values() for column in own}
    hidden = [
        labels.column(column)
        for column in regression.encoding.formula.predictor_columns
        if column in fitted - seen - set(apart)
    ]
    several = len({columns[name] for name in shown if columns.get(name)}) > 1
    others = ["the other terms shown"] * several + hidden
    sentences = [f"Estimates are adjusted for {series(others)}."] if others else []
    if regression.family.outcome != "case" and (strata := regression.encoding.formula.strata):
        sentences.append(f"The model is stratified by {series(map(labels.column, strata))}.")
    return sentences


def of_analysis(pooled: Pooled, labels: Labels, whole: pd.Series | None) -> Iterator[str]:
    """Name the regression and its sample, given its counts, and repeat the fit's own notes."""
    estimates, _, _, regression = basis_of(pooled)
    kind = estimates.title.partition(": ")[0]
    if regression is not None and regression.family.outcome not in ("case", "survival"):
        kind += f" of {labels.term([regression.encoding.formula.outcome.expr])}"
    yield from [f"{kind}."] * bool(kind)
    for note in (note for note in pooled.notes if not note.warning and note.code not in _UNSAID):
        if note.code == "sample" and whole is not None:
            yield _sample(whole, note)
        else:
            yield labels.within(note)


def _sample(whole: pd.Series, note: str) -> str:
    """Word a fit's size. Only its `note` counts the sets or clusters."""
    if "cases" in whole:
        text = f"{whole['cases']:,.0f} cases and {whole['controls']:,.0f} controls"
    else:
        text = f"{whole['rows']:,.0f} observations"
    if groups := re.search(r", ((?:[\d,]+ to )?[\d,]+) (sets|clusters|groups)", note):
        text += f" in {groups[1]} {groups[2].replace('sets', 'matched sets')}"
    events = f", with {whole['events']:,.0f} events" if "events" in whole else ""
    return f"There were {text}{events}."


def of_pooling(pooled: Pooled, labels: Labels, every: Iterable[Pooled]) -> Iterator[str]:
    """Say how a fit was pooled, and what was imputed for `every` fit of its imputations."""
    if (imputations := imputations_of(pooled)) is not None:
        own = [basis_of(one).regression for one in every if imputations_of(one) is imputations]
        read = {name for one in own if one for name in one.encoding.formula.columns}
        used = [k for k in imputations.data.columns if str(k) in read or None in own]
        yield of_imputation(imputations, labels, used)
    scale = f" on the {transform} scale" if (transform := basis_of(pooled).transform) else ""
    yield f"Estimates from {pooled.m} imputed data sets were pooled{scale} by Rubin's rules."


def of_imputation(imputations: Imputations, labels: Labels, used: Iterable[Hashable]) -> str:
    """Say how much of some columns was imputed, and by what."""
    assumed, missing = assumptions_of(imputations), missing_cells(imputations)
    imputed = [k for k in assumed.sources(used) if k in assumed.columns and missing[k].any()]
    if not imputed:
        return "None of these variables had missing values to impute."
    shares = series(f"{percent(missing[k].mean())}% of {labels.column(k)}" for k in imputed)
    how = "" if imputations.model is None else f" using {model_name(imputations)}"
    text = f"Missing values ({shares}) were multiply imputed{how}."
    if censored := series(labels.column(k) for k in imputed if k in assumed.censored):
        text += f" Censored values of {censored} were drawn within their limits."
    return text


def percent(share: float) -> str:
    return "<0.1" if 0 < share < 0.0005 else f"{round(100 * share, 9):.1f}"


def doubts(run: Judgement) -> list[str]:
    """Return the warnings of a run of imputation. It is one, if they have not converged."""
    warned = any(note.code == "not_converged" for note in run.warnings)
    return [*[run.verdict] * (run.converged is False and not warned), *run.warnings]


def attributed(said: Sequence[tuple[str, Sequence[str]]], opening: str = "") -> list[str]:
    """Say each sentence once, after the names of those that it holds for, unless that is all.

    Sentences that hold for the same ones make a paragraph, except after an `opening`.
    """
    owners: dict[str, dict[int, None]] = {}
    for j, (_, sentences) in enumerate(said):
        for sentence in sentences:
            owners.setdefault(sentence, {})[j] = None
    paragraphs: dict[tuple[str, str], list[str]] = {}
    for sentence, own in owners.items():
        names = "" if len(own) == len(said) else series(dict.fromkeys(said[j][0] for j in own))
        paragraphs.setdefault((names, sentence if opening else ""), []).append(sentence)
    return [
        f"{opening}{f'{names}: ' * bool(names)}{' '.join(paragraphs[names, apart])}"
        for names, apart in sorted(paragraphs, key=lambda key: bool(key[0]))
    ]
