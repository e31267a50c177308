"""The default where the analysis is known: a model that is built for it, if there can be one."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from jointmi.analysis.compatibility.before_imputing import read_analyses
from jointmi.analysis.compatibility.remedies import COMPATIBLE
from jointmi.analysis.description import Analysis
from jointmi.data.designs import Matched
from jointmi.data.encoded import Encoded
from jointmi.data.encoding import as_frame
from jointmi.errors import JointMIError, SpecificationError
from jointmi.formulas.outcomes import other_causes
from jointmi.formulas.reading import labels_named
from jointmi.imputing.defaults import general, wide
from jointmi.imputing.defaults.stored_functions import as_option
from jointmi.notes import record, withheld
from jointmi.regressions import SMCFCS
from jointmi.regressions.build.auxiliaries import repeats_outcome
from jointmi.sampling.options import RunOptions
from jointmi.sampling.protocol import Model, Sampler, build_sampler, needs_of

_LEAST_EVENTS = 10  # of another cause, for it to have a hazard of its own


class Prepared(NamedTuple):
    """An encoded table and its model, with the sampler if that had to be tried."""

    encoded: Encoded
    model: Model
    sampler: Sampler | None = None


def prepare(data: Any, options: RunOptions, matching: str | None = None) -> Prepared:
    """Encode a table, and choose a model of it with the given ``matching``."""
    frame = as_frame(data)
    if not (analyses := read_analyses(frame, options)):
        return Prepared(*_general(frame, options, matching))
    options = _with_sets(frame, options, analyses[0])
    if by_factors := wide.prepare(frame, options, matching, analyses):
        return Prepared(*by_factors)
    model = compatible_model(frame, options, matching)
    formulas = [one.formula for one in analyses if one.formula]
    outcomes = [name for formula in formulas for name in formula.outcome_columns]
    by_level = {name for f in formulas for name in [*f.level_columns, *f.strata]}
    numbers = [name for f in formulas for name in f.predictor_columns if name not in by_level]
    try:
        with withheld():
            spared, plain = (labels_named(names, frame.columns) for names in (outcomes, numbers))
            encoded = general.encode(frame, options, needs_of(model), spared, numbers=plain)
            model = replace(model, derived=as_option(encoded.relations) or None)
            text = f"The model is {model}, which is built for the analysis."
            encoded.note(text, code="default_model")
            sampler = build_sampler(model, encoded) if encoded.incomplete else None
    except JointMIError as error:
        encoded, other = _general(frame, options, matching)
        text = f"No model could be built for the analysis, so a general one is used. {error}"
        encoded.note(text, code="no_compatible_model", warning=True)
        return Prepared(encoded, other)
    notes, encoded.notes = encoded.notes, []
    for note in notes:
        if note.code != "dependent" or not _are_the_outcome(encoded, note.columns, spared):
            record(encoded.notes, note)
    general.round_whole_numbers(encoded)
    return Prepared(encoded, model, sampler)


def _general(
    frame: pd.DataFrame, options: RunOptions, matching: str | None
) -> tuple[Encoded, Model]:
    return wide.prepare(frame, options, matching) or general.prepare(frame, options, matching)


def _are_the_outcome(encoded: Encoded, labels: Sequence[Hashable], own: Sequence[Hashable]) -> bool:
    """Say whether columns only repeat the outcome, so that the model makes no use of them."""
    responses = [column for column in encoded.columns if column.label in own]
    others = [c for c in encoded.columns if c.label in labels and c not in responses]
    return all(not c.rows.size and repeats_outcome(encoded, c, responses) for c in others)


def compatible_model(frame: pd.DataFrame, options: RunOptions, matching: str | None) -> SMCFCS:
    """Return the model that is built for the analysis."""
    analyses = read_analyses(frame, options)
    formulas = [analysis.formula for analysis in analyses if analysis.formula is not None]
    family, texts = COMPATIBLE.get(options.family, options.family), [f.text for f in formulas]
    assert family is not None
    if family == "cox" and len(texts) == 1:
        texts += _other_causes(frame, analyses[0])
    formula = texts if len(texts) > 1 else texts[0]
    return SMCFCS(formula, family, flexible=True, matching=matching)


def _with_sets(frame: pd.DataFrame, options: RunOptions, analysis: Analysis) -> RunOptions:
    """Take matched sets from strata(), and refuse an analysis whose groups are not known."""
    if options.design is not None or analysis.grouping is None:
        return options
    formula = analysis.formula
    assert formula is not None
    if formula.groups is not None:
        return options
    if analysis.groups is not None and formula.outcome.expr in formula.outcome_columns:
        (case,) = labels_named(formula.outcome_columns, frame.columns)
        return replace(options, design=Matched(analysis.groups, case=case))
    design = "jm.Matched(...)" if analysis.grouping == "sets" else "jm.Clustered(...)"
    raise SpecificationError(f"The family {analysis.family!r} needs design={design}.")


def _other_causes(frame: pd.DataFrame, analysis: Analysis) -> list[str]:
    """Write a formula for each other way that follow-up ends, which tells of covariates too."""
    assert analysis.formula is not None
    right = analysis.formula.text.partition("~")[2]
    causes = other_causes(analysis.formula, frame)
    return [f"{outcome} ~{right}" for outcome, rows in causes.items() if rows >= _LEAST_EVENTS]
