"""The default for a wide table: a factor model, with skewed markers on the log scale."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jointmi.analysis.description import Analysis
from jointmi.data.censoring import suits_logarithm
from jointmi.data.columns import Column, count_terms
from jointmi.data.designs import group_label
from jointmi.data.dtypes import family
from jointmi.data.encoded import Encoded
from jointmi.data.encoding import Needs
from jointmi.data.ranges import has_few_values, has_heap, read_range
from jointmi.errors import listing
from jointmi.formulas.reading import Formula, labels_named
from jointmi.formulas.spelling import quoted, spelling, without_coding
from jointmi.imputing.defaults.general import round_whole_numbers
from jointmi.imputing.defaults.skip_patterns import find_skips
from jointmi.imputing.defaults.stored_functions import relations_beside
from jointmi.joint import LatentNormal
from jointmi.joint.factor.problem import choose_regressors, is_irregular
from jointmi.joint.responses import MAX_TERMS
from jointmi.notes import record, withheld
from jointmi.sampling.options import RunOptions
from jointmi.sampling.protocol import Model, refusal_of

OF_VISITS = "jointmi_visits"  # in the `attrs` of a table of visits, which is no panel
_LEAST_PANEL = 30  # incomplete markers or items
_PANEL_SHARE = 2 / 3  # of the incomplete columns
# With so many incomplete columns, or terms, a regression of each on the rest is out of reach.
_MOST_INCOMPLETE, _MOST_TERMS, _ROWS_PER_TERM = 100, 200, 4
# Those whose main effects a normal model of the covariates given the outcome keeps.
_FAMILIES = ("linear", "mixed", "logistic", "probit", "clogit", "ordinal", "multinomial")


def prepare(
    frame: pd.DataFrame,
    options: RunOptions,
    matching: str | None,
    analyses: Sequence[Analysis] = (),
) -> tuple[Encoded, Model] | None:
    """Encode a table for a factor model, if it is wide and that model suits it and any analysis."""
    if frame.shape[1] < _LEAST_PANEL or not all(_may_suit(one, options) for one in analyses):
        return None
    model = LatentNormal(matching=matching, factors="auto")
    with withheld():  # first readings; the notes of the last are given below
        encoded = options.encode(frame, Needs(matching))
        forced = _is_too_wide_for_regressions(encoded)
        if refusal_of(model, encoded) or len(encoded.incomplete) < (1 if forced else _LEAST_PANEL):
            return None
        scales = _scales_analysed(encoded, [one.formula for one in analyses if one.formula])
        relations = relations_beside(encoded, ())
        if scales is None:
            return None
        if not forced and (frame.attrs.get(OF_VISITS) or relations or find_skips(encoded, ())):
            return None
        kinds = {label: "nominal" for label, scale in scales.items() if scale == "levels"}
        logged = _logarithms(encoded, scales)
        if kinds or logged:
            transform = {**dict.fromkeys(logged, "log"), **(options.transform or {})}
            options = replace(
                options, kinds={**kinds, **(options.kinds or {})}, transform=transform
            )
            encoded = options.encode(frame, Needs(matching))
    if not forced and not _is_a_panel(encoded):
        return None
    _give_notes(encoded, model, logged)
    encoded.relations = relations
    round_whole_numbers(encoded)
    return encoded, model


def _is_too_wide_for_regressions(encoded: Encoded) -> bool:
    most = min(max(_MOST_TERMS, len(encoded.frame) / _ROWS_PER_TERM), MAX_TERMS - 1)
    wide = len(encoded.columns) >= _MOST_TERMS and count_terms(encoded.columns) >= most
    return wide or len(encoded.incomplete) >= _MOST_INCOMPLETE


def _is_a_panel(encoded: Encoded) -> bool:
    """Say whether most incomplete columns are markers or items, and the analysis's are regular."""
    alike = [column for column in encoded.incomplete if _is_marker_or_item(encoded, column)]
    return len(alike) >= max(_LEAST_PANEL, _PANEL_SHARE * len(encoded.incomplete)) and not any(
        column.kind == "ordinal" or (column.levels is None and is_irregular(encoded, column))
        for column in encoded.incomplete
        if column.label in encoded.analysed
    )


def _is_marker_or_item(encoded: Encoded, column: Column) -> bool:
    if column.levels is not None:
        return column.kind == "ordinal"
    return not is_irregular(encoded, column) or read_range(encoded.observed(column)).codes


def _may_suit(analysis: Analysis, options: RunOptions) -> bool:
    """Say whether an analysis has only main effects, and no groups but the design's."""
    formula = analysis.formula
    return (
        formula is not None
        and analysis.family in _FAMILIES
        and analysis.groups in (None, group_label(options.design))
        and not any(term.curved for term in formula.terms)
        and not any(term.columns for term in formula.slope_terms)
    )


def _scales_analysed(encoded: Encoded, formulas: list[Formula]) -> dict[Hashable, str] | None:
    """Say how each numeric column is analysed: "plain", as its "log" or as "levels".

    Return None if an incomplete one is analysed in another way, or in two.
    """
    scales: dict[Hashable, str] = {}
    for formula in formulas:
        uses = [(frozenset(formula.outcome_columns), formula.outcome.expr)]
        uses += [(term.columns, factor) for term in formula.terms for factor in term.factors]
        for names, expression in uses:
            for label in labels_named(names, encoded.frame.columns):
                if label not in encoded.places:
                    continue
                column, scale = encoded.columns[encoded.places[label]], _scale(label, expression)
                if column.levels is None and scale and scales.setdefault(label, scale) == scale:
                    continue
                if column.rows.size and (column.levels is None or not scale):
                    return None
    return scales


def _scale(label: Hashable, expression: str) -> str | None:
    name, spelt = spelling(quoted(label)), spelling(expression)
    if expression == str(label) or spelt == name:
        return "plain"
    if without_coding(expression) == str(label):
        return "levels"
    return "log" if spelt in (f"{log}({name})" for log in ("log", "log2", "log10")) else None


def _logarithms(encoded: Encoded, scales: dict[Hashable, str]) -> list[Hashable]:
    """List the columns that are analysed as logarithms, and the positive, skewed responses."""
    regressors, logged = set(choose_regressors(encoded)), []
    for column in encoded.columns:
        label = column.label
        if column.levels is not None or column.transform:
            continue
        if family(encoded.frame[label]) not in ("integer", "float"):
            continue
        if not ((observed := encoded.observed(column)) > 0).all():
            continue
        if label in scales or column in regressors:
            suits = scales.get(label) == "log"
        elif label in encoded.limits:
            suits = suits_logarithm(observed, encoded.limits[label])
        else:
            smooth = not has_few_values(observed) and not has_heap(observed)
            suits = smooth and is_irregular(encoded, column)
            suits = suits and suits_logarithm(observed, np.zeros((2, 0)))
        logged += [label] * suits
    return logged


def _give_notes(encoded: Encoded, model: Model, logged: list[Hashable]) -> None:
    notes, encoded.notes, ours = encoded.notes, [], set(logged)
    for note in notes:
        by_ranks = note.code == "codes" and encoded.frame[note.columns[0]].hasnans
        if not by_ranks and not (note.code == "transform" and note.columns[0] in ours):
            record(encoded.notes, note)
    if logged:
        verb = "is" if len(logged) == 1 else "are"
        text = f"{listing(logged)} {verb} modelled on the log scale."
        encoded.note(text, code="transform", columns=logged)
    encoded.note(f"The model is {model}, the default for a wide table.", code="default_model")
