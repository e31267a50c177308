"""Checks of a run that concern every model: what the data put in doubt, and what it drew."""

import math
import re
from collections.abc import Collection, Hashable, Iterable
from itertools import islice

import numpy as np
import pandas as pd
from scipy.special import ndtri

from jointmi.analysis.compatibility.subtypes import by_subtype, differing, subtype_under
from jointmi.data.columns import Column, count_terms
from jointmi.data.designs import group_label
from jointmi.data.dtypes import family, representable
from jointmi.data.encoded import Encoded
from jointmi.data.ranges import read_range
from jointmi.data.sets import correlation_within
from jointmi.data.subtypes import subtype_column
from jointmi.data.support import term_values
from jointmi.errors import ConvergenceWarning, clauses, listing
from jointmi.formulas.reading import read_formula
from jointmi.imputing.defaults import quicker
from jointmi.notes import Note, record
from jointmi.sampling import diagnostics
from jointmi.sampling.assumptions import Assumptions
from jointmi.sampling.budget import FIRST_SWEEPS
from jointmi.sampling.driver import Run, RunPlan
from jointmi.sampling.protocol import Model

_FALSE_ALARMS = 0.01  # of the test for correlation within sets, over all columns
_LEAST_CORRELATION = 0.05
_FAR_SHARE, _LEAST_FAR = 0.2, 5  # of a column's missing values, and their number
_EXTREME_ROWS = 16  # at each end of a predictor, that are screened for those
_MOST_SUSPECTS = 20  # predictors that pass the screen, and are measured for one column
_MOST_TERMS = 300  # of the complete columns, in the test of sets
_LEAST_IMPOSSIBLE = 0.003  # share of a column's draws, for a warning
_WIDEST = 2.0  # times the observed standard deviation
_ENOUGH_ESS = 3 * diagnostics.MIN_ESS  # for R-hat to pass too


def check_data(encoded: Encoded, assumed: Assumptions) -> None:
    """Warn, before sampling, of what a regression on these data would get wrong."""
    targets = [
        (column, how.predictors)
        for column in encoded.incomplete
        if (how := assumed.columns.get(column.label)) and how.predictors is not None
    ]
    if assumed.factors is None:
        _check_width(encoded)
    _check_subtypes(encoded, assumed)
    _check_extrapolation(encoded, [pair for pair in targets if pair[0].label not in encoded.limits])
    if assumed.matching == "variables":
        _check_sets(encoded, [column for column, _ in targets if not column.set_level])


def _check_subtypes(encoded: Encoded, assumed: Assumptions) -> None:
    """Warn of a model that gives every subtype the same case-control contrasts."""
    frame, design, text = encoded.frame, encoded.design, assumed.formula
    if (subtype := subtype_column(encoded)) is None or isinstance(text, tuple):
        return
    built_for = None if text is None else read_formula(text, frame.columns, [group_label(design)])
    other_outcome = built_for is not None and subtype_under(built_for, design) is None
    if other_outcome or differing(built_for, design, frame):
        return
    if built_for is None:
        reason = "is missing for some cases, so this model"
        remedy = "Make 'unknown' a subtype of its own"
        remedy += ", or name no model" if assumed.factors is None else ""
    elif (wider := by_subtype(built_for, assumed.family, design, frame)) == text:
        return
    else:
        reason = "is in no interaction of the model's formula, so it"
        remedy = f"Give the model the formula {wider!r}, or name no model"
    encoded.note(
        f"The subtype {subtype.label!r} {reason} takes effects to be the same in every subtype, "
        f"and draws their estimates together. {remedy}.",
        code="subtype_ignored",
        columns=[subtype.label],
        warning=True,
    )


def check_draws(encoded: Encoded, cells: np.ndarray, assumed: Assumptions) -> None:
    """Give one warning for all the columns whose draws are implausible, and one for few donors."""
    faults: dict[Hashable, str] = {}
    slight: dict[Hashable, str] = {}
    donated, every = [], cells.reshape(-1, cells.shape[-1])
    for column, at in encoded.cell_slices().items():
        if column.levels is None:
            draws = cells[..., at].reshape(-1, column.rows.size)
            if column.label in encoded.limits:
                _check_censored(encoded, column, draws)
                continue
            drawn = np.ones(draws.shape, bool)
            if column.label in encoded.skips:  # elsewhere, a cell's value need not be a draw
                drawn &= encoded.applies(column.label, column.rows, every)
            masked = np.ma.array(draws, mask=~drawn)
            share, fault = _fault(encoded, column, masked, assumed.at_random is not False)
            if share:
                (faults if share >= _LEAST_IMPOSSIBLE else slight)[column.label] = fault
            always = draws[:, drawn.all(axis=0)]
            if assumed.formula is None and _has_few_donors(encoded.values_of(column), always):
                donated.append(column.label)
    for found in filter(None, (faults, slight)):
        said = clauses([f"{label!r} ({fault})" for label, fault in found.items()], 8, "columns")
        remedy = (
            f"Use {_by_donors(encoded, found)}, or name no model, to draw values that occur. A "
            "`transform` keeps the range too, but biases an analysis on the column's own scale."
            if assumed.formula is None
            else "A covariate takes only values that occur if `models` makes it 'semiparametric'."
        )
        # Donors cannot follow a reference arm, and means are right only if draws are not cut off.
        if of_means := all(assumed.columns[label].method == "ReferenceBased" for label in found):
            remedy = "An analysis of means needs them as they are, so do not cut them off."
        encoded.note(
            f"Implausible values were drawn for {said}. {remedy}",
            code="implausible",
            columns=found,
            warning=found is faults and not of_means,
        )
    if donated:
        encoded.note(
            f"A few donors supply many of the imputed values of {listing(donated)}, since the rows "
            "with missing values lie at the edge of the observed ones. Estimates may be biased and "
            "too precise. Compare them with those of jm.FCS(), which extends a line instead.",
            code="few_donors",
            columns=donated,
            warning=True,
        )


def check_run(encoded: Encoded, model: Model, plan: RunPlan, run: Run, extendable: bool) -> None:
    """Warn if a diagnosed run has not converged, or if its imputations stay correlated."""
    if run.diagnosis is not None and not diagnostics.passes(run.diagnosis):
        note = _not_converged(encoded, model, run.diagnosis, plan, run, extendable)
        record(encoded.notes, note, ConvergenceWarning)
    elif run.needed_thin > run.thin:
        more = run.needed_thin * run.cells.shape[1]
        remedy = f"Run these chains on with .extend({more}), or pass" if extendable else "Pass"
        opening = "The run drew" if run.thin_given else "Sampling stopped at its cap with"
        text = (
            f"{opening} imputations {run.thin:,} sweep{'s' * (run.thin > 1)} apart, but they stay "
            f"correlated for {run.needed_thin:,}. {remedy} thin={run.needed_thin}."
        )
        record(encoded.notes, Note(text, code="correlated", warning=True), ConvergenceWarning)


def _not_converged(
    encoded: Encoded, model: Model, table: pd.DataFrame, plan: RunPlan, run: Run, extendable: bool
) -> Note:
    shortfall = diagnostics.shortfall(table)
    failing = np.argsort(-shortfall, kind="stable")[: int(np.sum(shortfall > 1))]
    worst = "; ".join(
        f"{name} (R-hat {row.r_hat:.2f}, bulk ESS {row.ess_bulk:.0f})"
        for name, row in table.iloc[failing[:3]].iterrows()
    )
    culprits = _culprits(encoded, list(table.index[failing[:20]]))
    given = plan.warmup is not None or plan.thin is not None
    remedy = "Raise `warmup` and `thin`" + (", or leave them out" if given else ", or m")
    if run.capped_at is not None:
        remedy = (
            f"Automatic sampling stops at {run.capped_at:,} sweeps, or once those cannot be "
            f"enough. {quicker(encoded, model)}If other columns all but determine the slowest, "
            "name it in `exclude`; if it has rare levels, merge them. Otherwise give a longer "
            "`warmup` and `thin`"
        )
    return Note(
        f"The chains have not converged: {failing.size} of {len(table)} quantities have R-hat "
        f"above {diagnostics.MAX_R_HAT} or bulk ESS under {diagnostics.MIN_ESS}. Worst: {worst}. "
        + f"The slowest column is {listing(culprits[:1])}. " * bool(culprits)
        + f"{remedy}; see .convergence()."
        + f" Or run these chains on with .extend({_more_sweeps(table, plan, run)})." * extendable,
        code="not_converged",
        columns=culprits,
        warning=True,
    )


def _more_sweeps(table: pd.DataFrame, plan: RunPlan, run: Run) -> int:
    """Guess, to one figure, the further sweeps that would pass. A short trace flatters its ESS."""
    growth = _ENOUGH_ESS / max(table["ess_bulk"].min(), 1)
    sweeps = max(run.sweeps * max(growth, 2), 2 * FIRST_SWEEPS)
    unit = 10 ** int(math.log10(sweeps))
    return unit * math.ceil(sweeps / unit)


def _culprits(encoded: Encoded, quantities: list[str]) -> list[Hashable]:
    """Rank the incomplete columns by the quantities, worst first, that are named after them."""
    scores, every = {}, " ".join(quantities)
    for column in (column for column in encoded.incomplete if column.name in every):
        names = "|".join(map(re.escape, {column.name, column.title}))
        named = re.compile(rf"(^|\[|, | ~ |:)({names})($|[\[\],:]| ~ )")
        if score := sum(1 / rank for rank, q in enumerate(quantities, 1) if named.search(q)):
            scores[column.label] = score, column.rows.size
    return sorted(scores, key=scores.__getitem__, reverse=True)


def _check_width(encoded: Encoded) -> None:
    terms = count_terms(encoded.columns)
    if terms >= len(encoded.frame) and not any(
        n.code == "shrunk" and n.warning for n in encoded.notes
    ):
        encoded.note(
            f"The model has {terms} terms and only {len(encoded.frame)} rows, so the imputations "
            "lean on the prior. Consider naming some columns in `exclude`.",
            code="many_terms",
            warning=True,
        )


def _check_extrapolation(
    encoded: Encoded, targets: list[tuple[Column, Collection[Hashable]]]
) -> None:
    """Look for missing values where a predictor is over 1 SD beyond its range in observed rows."""
    numbers = [
        (c, x) for c, x in zip(encoded.columns, encoded.values, strict=True) if not c.n_levels
    ]
    if not targets or not numbers:
        return
    found, needed = [], [max(_LEAST_FAR, _FAR_SHARE * target.rows.size) for target, _ in targets]
    unobserved = np.array([np.isnan(encoded.values_of(target)) for target, _ in targets])
    suspects = _missing_at_an_end([x for _, x in numbers], unobserved, np.array(needed) / 2)
    for (target, predictors), least, places in zip(targets, needed, suspects, strict=True):
        observed = ~np.isnan(encoded.values_of(target))
        worst: tuple[int, Hashable] = 0, None
        able = (numbers[j] for j in np.flatnonzero(places) if numbers[j][0].label in predictors)
        for column, x in islice(able, _MOST_SUSPECTS):
            seen, unseen = x[observed & ~np.isnan(x)], x[target.rows]
            if seen.size >= 20 and (reach := seen.std()) > 1e-9:
                far = np.sum((unseen < seen.min() - reach) | (unseen > seen.max() + reach))
                worst = max(worst, (far, column.label), key=lambda pair: pair[0])
        if worst[0] >= least:
            found.append((target.label, worst[1], worst[0] / target.rows.size))
    if found:
        said = "; ".join(f"{share:.0%} of those in {t!r}, by {p!r}" for t, p, share in found[:5])
        encoded.note(
            f"Values are missing in rows far outside those that are observed: {said}. A regression "
            "then extends its line, and donors repeat the nearest values; the data can confirm "
            f"neither. Compare jm.FCS() with {_by_donors(encoded, [t for t, _, _ in found])}, or "
            "analyse only the observed range.",
            code="extrapolation",
            columns=dict.fromkeys(label for pair in found for label in pair[:2]),
            warning=True,
        )


def _missing_at_an_end(
    predictors: list[np.ndarray], unobserved: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Mark, by target, the predictors whose `counts` lowest or highest rows all lack that target.

    Only those can have twice as many beyond the observed rows. The targets are packed as bits.
    """
    lacking = np.packbits(unobserved.T, axis=1)
    excused = np.packbits(np.arange(_EXTREME_ROWS)[:, None] >= counts, axis=1)
    passed = np.zeros((len(predictors), lacking.shape[1]), np.uint8)
    for own, x in zip(passed, predictors, strict=True):
        rising = np.argsort(x)[: np.sum(~np.isnan(x))]
        for rows in (rising[:_EXTREME_ROWS], rising[::-1][:_EXTREME_ROWS]):
            own |= np.bitwise_and.reduce(lacking[rows] | excused[: rows.size])
    return np.unpackbits(passed, axis=1, count=len(counts)).T


def _check_sets(encoded: Encoded, targets: list[Column]) -> None:
    """Test whether residuals on the complete columns are correlated within sets."""
    assert encoded.groups is not None
    design_first = sorted(encoded.columns, key=lambda column: column.role == "covariate")
    complete = [term_values(encoded, column) for column in design_first if not column.rows.size]
    x = np.vstack([np.ones(len(encoded.frame)), *complete])[:_MOST_TERMS].T
    responses = [(column, y) for column in targets for y in term_values(encoded, column)]
    found: dict[Hashable, float] = {}
    for column, y in responses:
        seen = ~np.isnan(encoded.values_of(column))
        residuals = y[seen] - x[seen] @ np.linalg.lstsq(x[seen], y[seen])[0]
        correlation, error = correlation_within(residuals, encoded.groups[seen])
        clear = correlation > -ndtri(_FALSE_ALARMS / len(responses)) * error
        if clear and correlation > max(_LEAST_CORRELATION, found.get(column.label, 0)):
            found[column.label] = correlation
    if found:
        said = ", ".join(f"{label!r} ({value:.2f})" for label, value in list(found.items())[:8])
        encoded.note(
            f"Members of a set are correlated, beyond what the matching variables explain, in "
            f'{said}. Ignoring that biases odds ratios towards 1. Use matching="both".',
            code="sets_correlated",
            columns=found,
            warning=True,
        )


def _check_censored(encoded: Encoded, column: Column, draws: np.ndarray) -> None:
    """Warn of negative draws. The observed values say nothing else of where the censored lie."""
    label, limits = column.label, encoded.limits[column.label]
    if (encoded.observed(column) < 0).any() or (limits[1] <= 0).any():
        return
    share, fault = _share(column.to_units(draws) < 0, "are under 0")
    if share and family(encoded.frame[label]) != "time":
        encoded.note(
            f"Implausible values were drawn for {label!r} ({fault}). If it cannot be negative, "
            f"pass transform={ {label: 'log'}!r}, or give 0 as the low end in `censored`.",
            code="implausible",
            columns=[label],
            warning=share >= _LEAST_IMPOSSIBLE,
        )


def _fault(
    encoded: Encoded, column: Column, by_cell: np.ma.MaskedArray, unshifted: bool
) -> tuple[float, str]:
    """Return the share of a column's draws that are implausible, and say how."""
    series, modelled = encoded.frame[column.label], encoded.values_of(column)
    draws = by_cell.compressed()
    if all(np.isin(some, modelled[~np.isnan(modelled)]).all() for some in (draws[:1], draws)):
        return 0.0, ""
    # Spread between imputations, so that rows that truly differ from the rest do not count.
    df = draws.size - np.count_nonzero(by_cell.count(axis=0))
    if df and (ratio := np.sqrt((by_cell.anom(axis=0) ** 2).sum() / df)) > _WIDEST:
        enough = draws.size >= 40 and np.sum(~np.isnan(modelled)) >= 5
        if enough and unshifted:
            return 1.0, f"{ratio:.1f} times as spread as where observed"
    if family(series) == "time":
        return 0.0, ""
    observed = encoded.observed(column)
    if not observed.size:
        return 0.0, ""
    values, found = representable(column.to_units(draws), series), read_range(observed)
    if found.codes and column.label not in encoded.declared:
        return _share(~np.isin(values, observed), "are none of its codes")
    slack = 0.0 if column.transform else 1e-9 * column.scale
    return max(
        _share(values < found.floor - slack, f"are under {found.floor:g}"),
        _share(values > found.ceiling + slack, f"are over {found.ceiling:g}"),
    )


def _by_donors(encoded: Encoded, labels: Iterable[Hashable]) -> str:
    """Write the model that gives some columns donors. A censored column can have none."""
    return f"jm.FCS({dict.fromkeys(labels, 'pmm')!r})" if encoded.limits else 'jm.FCS("pmm")'


def _share(marked: np.ndarray, predicate: str) -> tuple[float, str]:
    share = float(marked.mean())
    return share, f"{share:.{1 if share >= 0.001 else 3}%} {predicate}"


def _has_few_donors(modelled: np.ndarray, draws: np.ndarray) -> bool:
    """Say whether a quarter of the draws come from rows that give ten times their share."""
    values, rows = np.unique(modelled[~np.isnan(modelled)], return_counts=True)
    if draws.shape[1] < 50 or draws[0, 0] not in values:
        return False
    at = np.searchsorted(values, draws).clip(max=values.size - 1)
    if not (values[at] == draws).all():
        return False
    given = np.bincount(at.ravel(), minlength=values.size)
    fair = len(draws) * max(draws.shape[1] / rows.sum(), 0.5)
    return bool(given[given > 10 * fair * rows].sum() > 0.25 * draws.size)
