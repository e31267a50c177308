"""The analysis given to `impute`: reading it, and checking it before there are any imputations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from jointmi.analysis.compatibility.checks import mismatches
from jointmi.analysis.compatibility.trial import require_evaluable
from jointmi.analysis.completed import ImputedFrames
from jointmi.analysis.description import Analysis, analysis_of
from jointmi.analysis.families import FAMILIES, WITH_RANDOM_EFFECTS
from jointmi.analysis.preparing import family_for
from jointmi.data.completing import rough_cells
from jointmi.data.designs import group_label
from jointmi.data.dtypes import blank_table
from jointmi.data.encoded import Encoded
from jointmi.errors import SpecificationError, listing, require_choice
from jointmi.formulas.expressions import plain
from jointmi.formulas.outcomes import read_outcome
from jointmi.formulas.reading import Formula, labels_named, read_formula
from jointmi.notes import Note
from jointmi.sampling.assumptions import Assumptions
from jointmi.sampling.driver import Run
from jointmi.sampling.imputations import from_run
from jointmi.sampling.options import RunOptions

_NORMAL_DRAWS = ("norm", "linear", "Normal", "LatentNormal", "GeneralLocation")


def read_analyses(frame: pd.DataFrame, options: RunOptions) -> list[Analysis]:
    """Describe each formula of the option `analysis`."""
    return [_described(formula, frame, options) for formula in _formulas(frame, options)]


def checked_analyses(frame: pd.DataFrame, options: RunOptions) -> list[Analysis]:
    """Do so after a trial on the data, which refuses what `fit` would refuse."""
    formulas = _formulas(frame, options)
    for formula in formulas:
        _try_out(formula, str(options.family), frame)
    return [_described(formula, frame, options) for formula in formulas]


def _described(formula: Formula, frame: pd.DataFrame, options: RunOptions) -> Analysis:
    return analysis_of(formula, str(options.family), frame.columns, group_label(options.design))


def _formulas(frame: pd.DataFrame, options: RunOptions) -> list[Formula]:
    given, name = options.analysis, options.family
    if given is None and name is None:
        return []
    texts = given if isinstance(given, list | tuple) else [given]
    if not texts or not all(isinstance(text, str) for text in texts):
        raise SpecificationError(
            f"analysis must be a formula, or for competing risks a list of them, not {given!r}."
        )
    if name is None:
        raise SpecificationError(f"A formula needs a family: one of {listing(FAMILIES, 10)}.")
    require_choice(name, FAMILIES, "family")
    if len(texts) > 1 and name != "cox":
        raise SpecificationError("Several formulas are competing risks, whose family is 'cox'.")
    groups = group_label(options.design)
    return [read_formula(text, frame.columns, [] if groups is None else [groups]) for text in texts]


def _try_out(formula: Formula, name: str, frame: pd.DataFrame) -> None:
    # `fit` has no random effects under some families, but other libraries do.
    elsewhere = name not in (*WITH_RANDOM_EFFECTS, "clogit")
    kind = family_for(replace(formula, groups=None) if elsewhere else formula, name).outcome
    require_evaluable(formula, kind, frame)
    outcome = frame[labels_named(formula.outcome_columns, frame.columns)]
    observed = outcome[~blank_table(outcome).any(axis=1).to_numpy()] if outcome.size else outcome
    if observed.size:
        with np.errstate(all="ignore"):
            columns = {str(label): plain(column) for label, column in observed.items()}
            read_outcome(formula.outcome, pd.DataFrame(columns), kind, {})


def foreseen_warnings(
    encoded: Encoded, assumed: Assumptions, analyses: Sequence[Analysis]
) -> list[Note]:
    """Return the warnings that `fit` will give, from a stand-in for the imputations."""
    if not analyses:
        return []
    cells = rough_cells(encoded)
    for column, at in encoded.cell_slices().items():
        if column.levels is None and assumed.columns[column.label].method in _NORMAL_DRAWS:
            cells[at] += np.random.default_rng(0).uniform(-0.01, 0.01, column.rows.size)
    run = Run(cells[None, None], xr.Dataset(), 0, 1)
    stand_in = ImputedFrames(from_run(encoded, None, 0, run, assumed))
    found = (note for analysis in analyses for note in mismatches(stand_in, analysis))
    return list(dict.fromkeys(n for n in found if n.warning and n.code != "baseline"))
