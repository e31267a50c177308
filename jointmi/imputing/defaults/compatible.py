"""The default where the analysis is known: a model that is built for it, if there can be one."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from jointmi.analysis.compatibility.before_imputing import read_analyses
from jointmi.analysis.compatibility.remedies import COMPATIBLE
from jointmi.analysis.compatibility.subtypes import by_subtype
from jointmi.analysis.description import Analysis
from jointmi.data import dtypes
from jointmi.data.columns import width_of
from jointmi.data.designs import Matched
from jointmi.data.encoded import Encoded
from jointmi.data.encoding import Needs, as_frame
from jointmi.data.subtypes import subtype_column, with_subtypes
from jointmi.errors import JointMIError, SpecificationError
from jointmi.formulas.outcomes import other_causes
from jointmi.formulas.reading import labels_named
from jointmi.formulas.spelling import quoted
from jointmi.imputing.defaults import general, wide
from jointmi.imputing.defaults.stored_functions import as_option
from jointmi.notes import record, withheld
from jointmi.regressions import SMCFCS
from jointmi.regressions.build.auxiliaries import repeats_outcome
from jointmi.sampling.options import RunOptions
from jointmi.sampling.protocol import Model, Sampler, build_sampler, needs_of

_LEAST_EVENTS = 10  # of another cause, for it to have a hazard of its own
_SETS_PER_TERM = 5
_SCALES = ("log", "log1p", "sqrt")  # the transforms that a formula can write


class Prepared(NamedTuple):
    """An encoded table and its model, with the sampler if that had to be tried."""

    encoded: Encoded
    model: Model
    sampler: Sampler | None = None


def prepare(data: Any, options: RunOptions, matching: str | None = None) -> Prepared:
    """Encode a table, and choose a model of it with the given ``matching``."""
    frame = with_subtypes(as_frame(data), options.design)
    purpose = "which is built for the analysis"
    if options.analysis is options.family is None and (main := _main_effects(frame, options)):
        options = replace(options, analysis=main, family="clogit")
        purpose = "so that a missing subtype follows each subtype's case-control contrasts"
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
            text = f"The model is {model}, {purpose}."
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


def _main_effects(frame: pd.DataFrame, options: RunOptions) -> str | None:
    """Write an analysis for a subtype that must be imputed, which no general model could do.

    Where the sets cannot pay for every column's effects, the incomplete ones come first.
    """
    design = options.design
    if not isinstance(design, Matched) or design.subtype is None:
        return None
    if not dtypes.is_missing(frame[design.subtype]).any():
        return None
    with withheld():
        encoded = general.encode(frame, options, Needs(), logarithms=True)
    if (subtype := subtype_column(encoded)) is None:
        return None
    blank = [label for label, skip in encoded.skips.items() if skip.rule.elsewhere is None]
    tied = {*blank, *as_option(encoded.relations)}
    able = [
        column
        for column in encoded.columns
        if column.role != "case" and not column.set_level and column.label not in tied
        if dtypes.family(frame[column.label]) != "time"
    ]
    left, terms = frame[design.set].nunique() / (_SETS_PER_TERM * subtype.n_levels), list[str]()
    for column in sorted(able, key=lambda column: not column.rows.size):
        if width_of(column) <= left or not terms:
            left, name = left - width_of(column), quoted(column.label)
            coded = column.n_levels > 2 and frame[column.label].dtype.kind in "iuf"
            scale = f"{column.transform}({name})" if column.transform in _SCALES else name
            terms.append(f"C({name})" if coded else scale)
    return f"{quoted(design.case)} ~ {' + '.join(terms)}" if terms else None


def _are_the_outcome(encoded: Encoded, labels: Sequence[Hashable], own: Sequence[Hashable]) -> bool:
    """Say whether columns only repeat the outcome, so that the model makes no use of them."""
    responses = [column for column in encoded.columns if column.label in own]
    others = [c for c in encoded.columns if c.label in labels and c not in responses]
    return all(not c.rows.size and repeats_outcome(encoded, c, responses) for c in others)


def compatible_model(frame: pd.DataFrame, options: RunOptions, matching: str | None) -> SMCFCS:
    """Return the model that is built for the analysis, with effects by any subtype."""
    analyses = read_analyses(frame, options)
    formulas = [analysis.formula for analysis in analyses if analysis.formula is not None]
    family = COMPATIBLE.get(options.family, options.family)
    texts = [by_subtype(formula, family, options.design, frame) for formula in formulas]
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
