"""The default where the analysis is not known.

A joint model is kept where every incomplete column suits one. Otherwise chained equations give
each column a method of its own, which is semiparametric for the numbers that normal draws would not
suit.
"""

import re
from collections.abc import Collection, Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from jointmi.data.censoring import suits_logarithm
from jointmi.data.columns import MAX_LEVELS, Column, count_terms, width_of
from jointmi.data.completing import holds_whole_numbers
from jointmi.data.designs import Matched
from jointmi.data.dtypes import family
from jointmi.data.encoded import Encoded
from jointmi.data.encoding import Needs
from jointmi.data.ranges import read_range
from jointmi.data.subtypes import warn_of_cases_only
from jointmi.data.support import irregularity_of, least_observed_shares
from jointmi.errors import JointMIError, listing
from jointmi.imputing.defaults.mixtures import describe_mixture
from jointmi.imputing.defaults.skip_patterns import find_skips
from jointmi.imputing.defaults.stored_functions import as_option, note_recomputed, relations_beside
from jointmi.joint import GeneralLocation, LatentNormal
from jointmi.joint.models import JointModel, censored_by_set, table_excess
from jointmi.notes import Note, record, withheld
from jointmi.regressions import FCS
from jointmi.regressions.build.default_family import MANY_MISSING, for_any_shape, too_expensive
from jointmi.regressions.build.nesting import enclosing
from jointmi.sampling.options import RunOptions
from jointmi.sampling.protocol import Model, factors_of

_MOST_FREE_LEVELS = 7
_LEAST_LEVEL = 5  # observed rows, for a level to have effects of its own
_ROWS_PER_TERM = 10
_MOST_LATENTS = 12
_MOST_DUMMY_VALUES = 5_000
_LEAST_OBSERVED_SHARE = 0.05
_LEAST_LATENT_SHARE = 0.05  # a latent mixes slowly behind a rarer level


def prepare(data: Any, options: RunOptions, matching: str | None = None) -> tuple[Encoded, Model]:
    """Encode a table, and choose a model of it with the given ``matching``."""
    encoded = encode(data, options, Needs(matching), logarithms=True)
    model = _choose(encoded, matching)
    round_whole_numbers(encoded)
    return encoded, model


def encode(
    data: Any,
    options: RunOptions,
    needs: Needs,
    spared: Collection[Hashable] = (),
    logarithms: bool = False,
    numbers: Collection[Hashable] = (),
) -> Encoded:
    """Encode a table, with what the default reads into the columns that are not `spared`.

    That is functions of other columns, a few codes as levels (except in `numbers`), skip patterns,
    and if asked, censored columns as `logarithms`. The model must follow the result's `relations`.
    """
    with withheld():  # first readings; the notes of the last are given below
        encoded = options.encode(data, needs)
        relations = encoded.relations = relations_beside(encoded, spared)
        spared = {*spared, *as_option(relations)}
        plain = {*spared, *numbers}
        coded = [label for label in _free_codes(encoded) if label not in plain]
        logged = _logarithms(encoded, logarithms)
        if coded or logged:
            kinds = {**(options.kinds or {}), **dict.fromkeys(coded, "nominal")}
            transform = {**(options.transform or {}), **dict.fromkeys(logged, "log")}
            options = replace(options, kinds=kinds, transform=transform)
            encoded = options.encode(data, needs)
        if skips := find_skips(encoded, spared) if encoded.incomplete else {}:
            try:
                applies = {**(options.applies or {}), **skips}
                encoded = replace(options, applies=applies).encode(data, needs)
            except JointMIError:  # they contradict each other, or what was declared
                skips = {}
    notes, encoded.notes, encoded.relations = encoded.notes, [], relations
    for note in notes:
        if note.code == "applies" and note.columns[0] in skips:
            text = f"The observed rows show that {note}"
            encoded.note(text, code="skip_pattern", columns=note.columns)
        elif note.code != "codes" or not encoded.frame[note.columns[0]].hasnans:
            record(encoded.notes, note)
    if coded:
        text = f"A few codes stand in {listing(coded, 12)}, so each has effects of its own."
        encoded.note(text, code="codes_as_levels", columns=coded)
    note_recomputed(encoded)
    warn_of_cases_only(encoded)
    return encoded


def _must_be_positive(encoded: Encoded, column: Column) -> bool:
    """Say whether a column's logarithm or root is stored too."""
    own = (one.expression for one in encoded.relations if one.inputs == (column.label,))
    return any(re.search(r"\b(log\w*|sqrt)\(", expression) for expression in own)


def _logarithms(encoded: Encoded, if_nearer: bool) -> list[Hashable]:
    """List the censored columns that must be positive, or are nearer to log-normal than normal."""
    return [
        column.label
        for column in encoded.incomplete
        if column.label in encoded.limits
        and not column.transform
        and family(encoded.frame[column.label]) in ("integer", "float")
        and ((observed := encoded.observed(column)) > 0).all()
        and (
            _must_be_positive(encoded, column)
            or (if_nearer and suits_logarithm(observed, encoded.limits[column.label]))
        )
    ]


def round_whole_numbers(encoded: Encoded) -> None:
    """Have every column of floats that holds whole numbers imputed as those."""
    encoded.rounded |= {c.label for c in encoded.incomplete if holds_whole_numbers(encoded, c)}


def quicker(encoded: Encoded, model: Model) -> str:
    """Advise a like model that is likely to converge sooner, if there is one."""
    nested = _has_nested_patterns(encoded)
    if isinstance(model, JointModel) and not factors_of(model):
        return f"Chained equations, jm.{FCS(monotone=nested)}, often converge sooner. "
    if isinstance(model, FCS) and nested and not model.monotone:
        return "Columns that are missing together converge sooner with jm.FCS(monotone=True). "
    return ""


def _has_nested_patterns(encoded: Encoded) -> bool:
    """Say whether `monotone` would help. Matched sets keep their own conditionals."""
    tied = {label for one in encoded.relations for label in (one.label, *one.inputs)}
    free = [column for column in encoded.ordinary if column.label not in tied]
    return not isinstance(encoded.design, Matched) and bool(enclosing(free))


def _free_codes(encoded: Encoded) -> list[Hashable]:
    """List the numeric columns to model as levels: those with a few codes, if rows allow."""
    coded = [
        column
        for column in encoded.columns
        if encoded.incomplete
        and column.levels is None
        and column.label not in encoded.declared
        and family(encoded.frame[column.label]) in ("integer", "float")
        and read_range(encoded.observed(column)).codes
    ]
    return [column.label for column in _affordable(encoded, coded)]


def _affordable(encoded: Encoded, columns: list[Column]) -> list[Column]:
    """Keep the columns whose levels are few and filled, while the rows can pay for their terms."""
    counts = {c: np.unique(_modelled(encoded, c), return_counts=True)[1] for c in columns}
    kept = [
        column
        for column in columns
        if counts[column].size <= _MOST_FREE_LEVELS and counts[column].min() >= _LEAST_LEVEL
    ]
    for chosen in (kept, [column for column in kept if column.rows.size]):
        extra = sum(counts[column].size - 1 - width_of(column) for column in chosen)
        if _ROWS_PER_TERM * (count_terms(encoded.columns) + extra) <= len(encoded.frame):
            return chosen
    return []


def _choose(encoded: Encoded, matching: str | None) -> Model:
    methods, reasons = _methods(encoded)
    matched = isinstance(encoded.design, Matched)
    model: Model = (GeneralLocation if matched else LatentNormal)(matching=matching)
    reason = f"the default for {'a matched study' if matched else 'rows that are not matched'}"
    objection = _unsuited(_blanks(encoded) | reasons) or _too_large(encoded)
    if objection := objection or (None if matched else describe_mixture(encoded)):
        model, reason = (
            FCS(
                methods or None,
                matching=matching,
                derived=as_option(encoded.relations) or None,
                monotone=_has_nested_patterns(encoded),
            ),
            f"since {objection}",
        )
    text = f"The model is {model}, {reason}."
    record(encoded.notes, Note(text, code="default_model", columns=reasons))
    if isinstance(model, FCS):
        _note_donated_levels(encoded, model, methods)
    return model


def _methods(encoded: Encoded) -> tuple[dict[Hashable, str], dict[Hashable, str]]:
    """Return the methods that depart from FCS's own, and what a joint model would get wrong."""
    methods, reasons = {}, {}
    ordinal = [column for column in encoded.incomplete if column.kind == "ordinal"]
    free = ordinal if isinstance(encoded.design, Matched) else _affordable(encoded, ordinal)
    multinomial = [c for c in encoded.incomplete if c.kind in ("binary", "nominal") or c in free]
    expensive = too_expensive(encoded, multinomial)
    for column in encoded.incomplete:
        label = column.label
        if label in encoded.limits or label in as_option(encoded.relations):
            continue
        if column.levels is None:
            floor = (
                "a floor at 0"
                if _must_be_positive(encoded, column) and not column.transform
                else None
            )
            if reason := irregularity_of(encoded, column) or floor:
                methods[label], reasons[label] = for_any_shape(encoded, column), reason
        elif column.n_levels > MAX_LEVELS:
            methods[label], reasons[label] = "pmm", "many levels"
        elif column in expensive:
            methods[label] = "polr" if column.kind == "ordinal" else "pmm"
        elif column in free and not isinstance(encoded.design, Matched):
            methods[label], reasons[label] = "polyreg", "levels whose effects need not be in order"
    return methods, reasons


def _blanks(encoded: Encoded) -> dict[Hashable, str]:
    """List the skip patterns, limits, functions and subjects that no joint model follows."""
    found = dict.fromkeys([column.label for column in encoded.in_skip_patterns], "a skip pattern")
    found |= dict.fromkeys(as_option(encoded.relations), "a function of other columns")
    found |= dict.fromkeys([c.label for c in encoded.by_subject], "one value for each subject")
    return found | dict.fromkeys(censored_by_set(encoded), "the limits of a set's value")


def _note_donated_levels(encoded: Encoded, model: FCS, methods: dict[Hashable, str]) -> None:
    """Say what donors cost a nominal column, with a warning if much of it is missing."""
    donated = [c for c in encoded.incomplete if c.kind == "nominal" and c.label in methods]
    many = [c for c in donated if c.rows.size >= MANY_MISSING * len(encoded.frame)]
    if columns := many or donated:
        labels = [column.label for column in columns]
        possible = all(column.n_levels <= MAX_LEVELS for column in columns)
        slower = replace(model, method=methods | dict.fromkeys(labels, "polyreg"))
        encoded.note(
            f"Multinomial regression would take too long for {listing(labels)}, so donors are "
            "used. They keep one contrast among the levels, and weaken the others. If those are "
            f"analysed, merge levels{f', or wait for jm.{slower}' * possible}.",
            code="levels_by_donors",
            columns=labels,
            warning=bool(many),
        )


def _unsuited(reasons: dict[Hashable, str]) -> str | None:
    by_reason: dict[str, list[Hashable]] = {}
    for label, reason in reasons.items():
        by_reason.setdefault(reason, []).append(label)
    said = [f"{reason} in {listing(labels)}" for reason, labels in by_reason.items()]
    return f"a joint model would not respect {'; '.join(said)}" if said else None


def _too_large(encoded: Encoded) -> str | None:
    """Say why the joint model would be too large, or too slow to converge, if it would."""
    if scarce := [
        column.label
        for column, share in least_observed_shares(encoded).items()
        if share < _LEAST_OBSERVED_SHARE
    ]:
        return f"a joint model converges slowly where so little of {listing(scarce)} is observed"
    categorical = [column for column in encoded.incomplete if column.n_levels]
    latents = count_terms(categorical)
    if isinstance(encoded.design, Matched):
        if excess := table_excess(GeneralLocation(), encoded):
            return f"GeneralLocation would be too large. {excess}"
        slow = encoded.by_membership and latents * len(encoded.frame) > _MOST_DUMMY_VALUES
        return "the random intercepts of GeneralLocation would converge slowly" if slow else None
    if latents > _MOST_LATENTS:
        return f"{latents} latent variables would converge slowly"
    rare = [
        column.label
        for column in categorical
        if column.kind != "ordinal"
        and np.bincount(_modelled(encoded, column).astype(int)).min()
        < _LEAST_LATENT_SHARE * (len(encoded.frame) - column.rows.size)
    ]
    return f"latent variables converge slowly for rare levels of {listing(rare)}" if rare else None


def _modelled(encoded: Encoded, column: Column) -> np.ndarray:
    values = encoded.values_of(column)
    return values[~np.isnan(values)]
