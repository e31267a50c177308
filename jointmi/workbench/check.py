"""Checking a model on observed values that it was not shown."""

import html
import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jointmi.data.columns import Column, Filled
from jointmi.data.designs import Design, as_labels
from jointmi.data.dtypes import to_numbers
from jointmi.data.encoded import Encoded
from jointmi.data.encoding import as_frame
from jointmi.data.kinds import factorise
from jointmi.errors import (
    ConvergenceWarning,
    DataError,
    JointMIWarning,
    require_choice,
    require_count,
)
from jointmi.imputing.by_visit.widening import Widened
from jointmi.imputing.dry_run import settle
from jointmi.imputing.pipeline import check_model, run_imputation
from jointmi.joint.reference_based import refuse_masking
from jointmi.notes import Note, record, withheld
from jointmi.sampling import diagnostics
from jointmi.sampling.contents import collect_draws
from jointmi.sampling.driver import make_plan
from jointmi.sampling.imputations import Imputations, filled_columns, imputed_values, warnings_of
from jointmi.sampling.options import RunOptions
from jointmi.sampling.progress import progress_bar
from jointmi.sampling.protocol import Model, derived_of
from jointmi.workbench import scores
from jointmi.workbench.folds import assign_folds, hide, rounds, with_follow_ups

_DRAWS = 40  # whose least and greatest make a 95% interval


class Held(NamedTuple):
    """A column's hidden cells: their true values, and the draws as (imputation, cell)."""

    filled: Filled
    truth: np.ndarray
    draws: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """How well a model imputes values that were hidden from it. Made by `check`.

    Attributes
    ----------
    table : DataFrame
        By column: the number of ``cells``, the ``coverage`` and mean ``width`` of their intervals,
        and the ``crps``, in the data's units. A category's ``crps`` is its ``brier`` score. For
        both, lower is better.
    nominal_coverage : float
        What ``coverage`` should be.
    model : model specification
    notes : tuple of Note
        The warnings of any fold.
    """

    table: pd.DataFrame
    nominal_coverage: float
    model: Any
    notes: tuple[Note, ...]
    _held: Mapping[Hashable, Held]
    _draws: xr.Dataset

    def to_arviz(self) -> Any:
        """Return ArviZ's container, with ``posterior_predictive`` and ``observed_data``."""
        truth = self._draws.isel(chain=0, draw=0, drop=True).copy(
            data={held.filled.name: held.truth for held in self._held.values()}
        )
        return diagnostics.container(posterior_predictive=self._draws, observed_data=truth)

    def _shown(self) -> tuple[pd.DataFrame, str]:
        table = self.table.assign(crps=self.table["crps"].mask(self.table["brier"].notna()))
        aim = (
            f" Coverage should be near {self.nominal_coverage:.3f}."
            * table["coverage"].notna().any().item()
        )
        return table.dropna(axis=1, how="all"), f"Scores of {self.model} at hidden cells.{aim}"

    def __repr__(self) -> str:
        table, title = self._shown()
        return f"{title}\n\n{table.to_string(na_rep='', float_format='{:.3g}'.format)}"

    def _repr_html_(self) -> str:
        table, title = self._shown()
        cells = table.to_html(border=0, na_rep="", float_format="{:.3g}".format)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{html.escape(title)}</p>{cells}</div>'
        )


def held_cells(result: Check) -> Mapping[Hashable, Held]:
    """Return what was scored, by column."""
    return result._held


def check(
    data: Any,
    model: Model | None = None,
    *,
    folds: int = 5,
    columns: Any = None,
    analysis: str | Sequence[str] | None = None,
    family: str | None = None,
    design: Design = None,
    m: int | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    seed: Any = None,
    exclude: Any = (),
    kinds: Mapping[Hashable, str] | None = None,
    transform: Mapping[Hashable, str] | None = None,
    censored: Mapping[Hashable, Any] | None = None,
    applies: Mapping[Hashable, Any] | None = None,
    by: Any = None,
    subject: Hashable = None,
    time: Hashable = None,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Check:
    """Hide the observed cells fold by fold, impute them, and score the draws against them.

    Coverage alone passes a wrong model whose intervals are wide, so rank models by ``crps``. With
    one seed, every model is given the same folds.

    Parameters
    ----------
    data, model
        As for `impute`.
    folds : int
    columns : column label or list of them, optional
        By default the incomplete ones; if there are none, all but the design's. With `time`, each
        visit is scored apart, as ``score[4]``.
    m : int, optional
        Draws of each cell: 40 by default. Intervals need 39 to reach 95%.
    analysis, family, design, chains, warmup, thin, seed, exclude, kinds, transform
        As for `impute`.
    censored, applies, by, subject, time, n_jobs, executor, progress
        As for `impute`.

    Returns
    -------
    Check
        With ``table``, ``nominal_coverage`` and ``to_arviz()``.

    Examples
    --------
    >>> import jointmi as jm
    >>> data = jm.datasets.endometrial()[["d", "ob", "age"]]
    >>> jm.check(data, jm.FCS(), folds=3, seed=1).table["cells"].tolist()
    [265]
    """
    options = RunOptions.among(locals())
    check_model(model)
    require_count(folds, "folds", 2)
    step = chains or 1
    plan = make_plan(0.0, replace(options, m=step * -(-_DRAWS // step) if m is None else m))
    require_count(plan.m, "m", 2)
    if time is not None:
        refuse_masking(model)
        wide = Widened(as_frame(data), model, options)
        data, model, options = wide.frame, wide.model, wide.options
        columns = wide.visits.widened(as_labels(columns))
    encoded, settled, options = settle(as_frame(data), model, options)
    rng, derived = np.random.default_rng(plan.seed), derived_of(settled)
    chosen = _chosen(encoded, columns, {*derived, by})
    fold_of = {column.label: assign_folds(encoded, column, folds, rng) for column in chosen}
    held = {c.label: _room(encoded, c, fold_of[c.label], plan.m) for c in chosen}
    runs = list(itertools.product(rounds(encoded, fold_of), range(folds)))
    said: dict[Any, Note] = {}
    with progress_bar(progress, "folds", len(runs)) as bar, withheld():
        for together, k in runs:
            scored = {label: fold_of[label] == k for label in together}
            hidden = with_follow_ups(encoded, scored)
            anywhere = np.asarray(np.any(list(hidden.values()), axis=0))
            hidden |= dict.fromkeys(derived, anywhere)
            frame, ends = hide(encoded, hidden)
            own = replace(
                options, m=plan.m, seed=rng.integers(2**63), censored=ends, progress=False
            )
            run = run_imputation(frame, settled, own)
            for label, marks in scored.items():
                _collect(run, label, held[label], np.flatnonzero(marks))
            said |= {(note.code, note.columns[:1]): note for note in warnings_of(run)}
            bar.update()
    notes: list[Note] = []
    for note in said.values():
        record(notes, note, ConvergenceWarning if note.code == "not_converged" else JointMIWarning)
    labels = pd.Index(list(held), name="column", tupleize_cols=False)
    table = pd.DataFrame(
        map(_score, held.values()), labels, ["cells", "coverage", "width", "crps", "brier"]
    )
    every = ((label, one.filled, one.draws) for label, one in held.items())
    draws = collect_draws(encoded.frame, every, plan.chains, plan.m // plan.chains)[1]
    return Check(table, scores.nominal_coverage(plan.m), run.model, tuple(notes), held, draws)


def _chosen(encoded: Encoded, columns: Any, spared: set[Hashable]) -> list[Column]:
    spared = spared | encoded.banded  # too few of their values are observed to hide any
    able = {c.label: c for c in encoded.columns if c.role == "covariate" and c.label not in spared}
    for label in as_labels(columns):
        require_choice(label, able, "column to check:")
    chosen = [able[label] for label in as_labels(columns)]
    chosen = chosen or [column for column in able.values() if column.rows.size] or [*able.values()]
    if not chosen:
        raise DataError("No column is modelled, so there is nothing to check.")
    return chosen


def _room(encoded: Encoded, column: Column, fold: np.ndarray, m: int) -> Held:
    series, rows = encoded.frame[column.label], np.flatnonzero(fold >= 0)
    if column.levels is None:
        truth, levels = to_numbers(series), None
    else:
        truth, levels = factorise(series)
    return Held(
        Filled(column.name, rows, levels), truth[rows], np.zeros((m, rows.size), truth.dtype)
    )


def _collect(run: Imputations, label: Hashable, held: Held, rows: np.ndarray) -> None:
    """Copy a fold's draws of some rows."""
    if not rows.size:
        return
    if label not in filled_columns(run):
        raise DataError(
            f"Too little of {label!r} is left to model once a fold is hidden. Raise `folds`."
        )
    values, levels = imputed_values(run, label), held.filled.levels
    draws = to_numbers(values) if levels is None else scores.level_codes(values, levels)
    at = np.searchsorted(filled_columns(run)[label].rows, rows)
    held.draws[:, np.searchsorted(held.filled.rows, rows)] = draws.reshape(run.m, -1)[:, at]


def _score(held: Held) -> dict[str, float]:
    _, truth, draws = held
    if held.filled.levels is not None:
        return {"cells": truth.size} | dict.fromkeys(["crps", "brier"], scores.brier(draws, truth))
    return {
        "cells": truth.size,
        "crps": scores.crps(draws, truth),
        **scores.intervals(draws, truth),
    }
