"""What a validation says: what was masked, what failed, what moved, and what to do."""

from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import pandas as pd

from jointmi.analysis.compatibility.remedies import COMPATIBLE
from jointmi.errors import clauses, listing
from jointmi.notes import Note
from jointmi.sampling.options import RunOptions
from jointmi.studies.competitors import Competitor
from jointmi.studies.masks import Masks

_NOISY = 0.4  # of a shift's Monte Carlo error


def of_masks(masks: Masks, shares: np.ndarray) -> Iterator[Note]:
    """Describe the masks, given the share of each column that they hid."""
    order = [j for j in np.argsort(-shares, kind="stable") if masks.analysed[j]]
    hidden = clauses([f"{shares[j]:.0%} of {masks.labels[j]!r}" for j in order], 6, "columns")
    how = "at random"
    if masks.depends_on:
        how = f"depending on {listing(masks.depends_on)}, as the real missing values do"
    text = f"The masks hid {hidden}, {how}."
    yield Note(text, code="masks", columns=[masks.labels[j] for j in order])
    if masks.untested:
        text = (
            f"The censored values of {listing(masks.untested)} are imputed in the first fit too, "
            "so their imputation is not tested."
        )
        yield Note(text, code="censored_not_validated", columns=masks.untested)


def of_failures(label: Hashable, results: list[object]) -> Iterator[Note]:
    """Warn if any of a model's results is the message of a failure."""
    if failed := [result for result in results if isinstance(result, str)]:
        text = f"{label!r} failed on {len(failed):,} of {len(results):,} masks, which are left out."
        yield Note(f"{text} The first: {failed[0]}", code="masks_failed", warning=True)


def of_shifts(
    tables: Mapping[Hashable, pd.DataFrame], masks: Masks, remedies: Mapping[Hashable, str]
) -> Iterator[Note]:
    """Warn of each model that has a flagged term, and say which are too noisy to be cleared."""
    columns = [label for label, read in zip(masks.labels, masks.analysed, strict=True) if read]
    passed = []
    for label, table in tables.items():
        if table["flagged"].any():
            continue
        if noisy := [*table.index[table["tolerance"].notna() & (table["shift_mc_error"] > _NOISY)]]:
            text = (
                f"Under {label!r}, {listing(noisy)} varies so much between masks that a shift of a "
                "standard error could go unflagged. More masks would tell."
            )
            yield Note(text, code="few_masks")
        else:
            passed.append(label)
    for label, table in tables.items():
        if not table["flagged"].any():
            continue
        shifts = table.loc[table["flagged"], "shift"].sort_values(key=np.abs, ascending=False)
        moves = clauses([f"{term!r} by {shift:+.1f}" for term, shift in shifts.items()], 4, "terms")
        remedy = f"Prefer a model that was not flagged: {listing(passed)}." if passed else None
        text = (
            f"Imputing masked values of {listing(columns)} by the model {label!r} moves these "
            f"estimates, in standard errors: {moves}. The real estimates may be biased likewise. "
            f"{remedy or remedies[label]}"
        )
        yield Note(text, code="estimate_shifted", columns=columns, warning=True)


def remedy_for(model: Competitor, options: RunOptions, compatible: bool) -> str:
    """Say what to try in the place of a model that is flagged."""
    analysis, family = options.analysis, options.family
    if not isinstance(analysis, str):
        return "Write the analysis as a formula, so that a model can be built for it."
    built = getattr(model, "formula", None) == analysis and getattr(model, "flexible", False)
    if compatible or built:
        return (
            "That model is built for the analysis, so look for a curve or an interaction that "
            "the formula lacks, and validate again."
        )
    call = f"jm.impute(data, analysis={analysis!r}, family={family!r})"
    if options.time is not None:
        joint = f"jm.Factored({analysis!r}, {COMPATIBLE.get(family, family)!r})"
        return f"Use a model that is built for the analysis, and validate it: {joint}."
    if model is None:  # at the command line, that call is what has just been flagged
        call = f"jm.SMCFCS({analysis!r}, {COMPATIBLE.get(family, family)!r}, flexible=True)"
    return f"Use a model that is built for the analysis, and validate it: {call}."
