"""Shifting a column of numbers, on the scale of its transform."""

import numpy as np

from jointmi.data.censoring import read_censored, read_limits
from jointmi.data.dtypes import family, representable, resolution
from jointmi.data.ranges import read_range
from jointmi.notes import Note, record
from jointmi.sampling.shifting.deltas import round_at_random
from jointmi.sampling.shifting.skips import applies
from jointmi.sampling.shifting.state import Drawn, Shifting

_LEAST_OUTSIDE = 0.003  # share of a column's imputed values, for a warning


def move_numbers(shifting: Shifting, drawn: Drawn) -> np.ndarray:
    """Return the shifted values, as the column can hold them."""
    table, label, old = shifting.table, drawn.label, drawn.values
    series, transform = table.data[label], table.assumed.transform.get(label)
    censored = _censored(shifting, drawn)
    column, [delta] = shifting.read(drawn, censored, kind="continuous", transform=transform)
    with np.errstate(all="ignore"):
        new = np.nan_to_num(column.to_units(column.from_units(old) + delta))
    observed = table[label].observed
    applying = applies(table, shifting.rules, label, np.arange(len(series))).all(axis=0)
    observed = observed[applying & ~np.isnan(observed)]
    whole = family(series) == "float" and not (np.r_[observed, old[drawn.applies]] % 1).any()
    if step := resolution(series) or float(whole):
        new = round_at_random(new, step, shifting.uniforms(label, drawn.units[drawn.rows], 0))
        new = np.maximum(new, np.minimum(old, step)) if transform == "log" else new
    new = np.where(delta == 0, old, representable(new, series))
    if not observed.size:
        return new
    if label in shifting.rules and (elsewhere := shifting.rules[label].elsewhere) is not None:
        [constant] = table[label].coded([elsewhere])
        if constant not in observed:  # it means "does not apply", and nothing else
            new[new == constant] = observed[np.argmin(np.abs(observed - constant))]
    if family(series) != "time" and (note := _out_of_range(drawn, observed, new)):
        record(shifting.notes, note)
    return new


def _censored(shifting: Shifting, drawn: Drawn) -> np.ndarray:
    """Return the rows that have a limit. Imputations from elsewhere may hold columns of limits."""
    table, label, rows = shifting.table, drawn.label, drawn.rows
    foreign = table.contents.model is None
    censored = read_censored({}, table.data) if foreign else table.assumed.censored
    if label not in censored:
        return rows[:0]
    limited = np.isfinite(read_limits(table.data, label, censored[label], rows)).any(axis=0)
    return rows[np.isin(drawn.units[rows], drawn.units[limited])]


def _out_of_range(drawn: Drawn, observed: np.ndarray, shifted: np.ndarray) -> Note | None:
    """Warn where a shift takes values past what the column seems able to hold."""
    found, old, new = read_range(observed), drawn.values[drawn.applies], shifted[drawn.applies]
    low, high = (observed.min(), observed.max()) if found.codes else (found.floor, found.ceiling)
    counts = {
        f"under {low:g}": np.sum((new < low) & (old >= low)),
        f"over {high:g}": np.sum((new > high) & (old <= high)),
    }
    where = max(counts, key=counts.__getitem__)
    if (share := counts[where] / max(old.size, 1)) < _LEAST_OUTSIDE:
        return None
    remedy = (
        f"shift the log odds of its values, with a dict such as {{{high:g}: 1}}"
        if found.codes and np.isin(old, observed).all()
        else "impute it as ordinal, by `kinds`, or with a `transform`; the shift is then of its "
        "log odds, or on that scale"
    )
    return Note(
        f"The shift takes {share:.1%} of the imputed values of {drawn.label!r} {where}, where none "
        "is observed. They are not clipped, since that would lessen the shift. To keep its range, "
        f"{remedy}.",
        code="shift_out_of_range",
        columns=[drawn.label],
        warning=True,
    )
