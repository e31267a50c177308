"""The default where the analysis is known: a model that is built for it, if there can be one."""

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
from jointmi.imputing.defaults import general
from jointmi.joint import GeneralLocation
from jointmi.notes import record, withheld
from jointmi.regressions import SMCFCS, Factored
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
        return Prepared(*general.prepare(frame, options, matching))
    options = _with_sets(frame, options, analyses[0])
    model = compatible_model(frame, options, matching)
    if model is None:
        return Prepared(*general.prepare(frame, options, matching))
    outcomes = [k for one in analyses if one.formula for k in one.formula.outcome_columns]
    try:
        with withheld():
            spared = labels_named(outcomes, frame.columns)
            encoded = general.encode(frame, options, needs_of(model), spared)
            text = f"The model is {model}, which is built for the analysis."
            encoded.note(text, code="default_model")
            sampler = build_sampler(model, encoded) if encoded.incomplete else None
    except JointMIError as error:
        encoded, model = general.prepare(frame, options, matching)
        text = f"No model could be built for the analysis, so a general one is used. {error}"
        encoded.note(text, code="no_compatible_model", warning=True)
        return Prepared(encoded, model)
    notes, encoded.notes = encoded.notes, []
    for note in notes:
        record(encoded.notes, note)
    general.round_whole_numbers(encoded)
    return Prepared(encoded, model, sampler)


def compatible_model(
    frame: pd.DataFrame, options: RunOptions, matching: str | None
) -> Model | None:
    """Return the model that is built for the analysis, or None if the general default is."""
    analyses = read_analyses(frame, options)
    formulas = [analysis.formula for analysis in analyses if analysis.formula is not None]
    family, texts = COMPATIBLE.get(options.family, options.family), [f.text for f in formulas]
    assert family is not None
    if family == "cox" and len(texts) == 1:
        texts += _other_causes(frame, analyses[0])
    formula = texts if len(texts) > 1 else texts[0]
    if family != "clogit":
        return (
            Factored(formula, family)
            if matching is None
            else SMCFCS(formula, family, matching=matching)
        )
    if all(len(t.factors) == 1 and t.columns <= t.factors for t in formulas[0].terms):
        with withheld():  # Seaman and Keogh (2015) show that this is compatible with main effects
            if isinstance(general.prepare(frame, options, matching)[1], GeneralLocation):
                return None
    return SMCFCS(formula, family, matching=matching)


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
