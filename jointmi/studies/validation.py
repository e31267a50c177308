"""The result of validation by masking, and the rule that flags a term."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from jointmi.notes import Note
from jointmi.pooling.summary import Summary
from jointmi.studies.tables import summarise_by_term

_NEGLIGIBLE = 0.25  # standard errors
_FALSE_ALARMS = 0.05  # of a right model, over all its terms


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """How far imputation moves the estimates of a table's complete rows. Made by `validate`.

    Attributes
    ----------
    table : DataFrame
        By ``(model, term)``: the complete rows' ``estimate`` and ``std_error``; the mean ``shift``
        from that estimate after masking and imputing, in those standard errors, and its
        ``shift_mc_error``; the ``tolerance`` that a shift must pass to be ``flagged``, which is NaN
        for an intercept; and the number of ``masks`` that gave an estimate.
    failures : DataFrame
        The ``model``, ``mask`` and ``message`` of each.
    notes : tuple of Note
        What was masked, and every warning given.
    rows, masks, seed : int
    """

    table: pd.DataFrame
    failures: pd.DataFrame
    notes: tuple[Note, ...]
    rows: int
    masks: int
    seed: int

    def summary(self) -> Summary:
        """Return the table and its notes as text, which a notebook shows as a table."""
        table = self.table
        cells = pd.DataFrame(
            {
                "Estimate": table["estimate"].map("{:#.3g}".format),
                "Shift": table["shift"].map("{:+.2f}".format),
                "MC error": table["shift_mc_error"].map("{:.2f}".format),
                "Tolerance": table["tolerance"].map("{:.2f}".format).replace("nan", ""),
                "Flagged": table["flagged"].map({True: "YES", False: ""}),
            }
        )
        notes = [
            "Shift: the mean move from the complete rows' estimate, in its standard errors.",
            *(note for note in self.notes if not note.warning),
            "This tests the imputation model, and not whether values are missing at random.",
        ]
        found = "some terms are flagged" if table["flagged"].any() else "no term is flagged"
        title = f"Validation by {self.masks:,} masks of {self.rows:,} complete rows: {found}"
        return summarise_by_term(title, cells, notes, [n for n in self.notes if n.warning])

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def judge(
    reference: pd.DataFrame, estimates: np.ndarray, tested: list[Hashable], share: float
) -> pd.DataFrame:
    """Tabulate one model's shifts, given its `estimates` as (mask, term).

    `reference` has each term's ``estimate``, ``std_error`` and ``mc_error`` in the complete rows.
    Only the `tested` terms can be flagged, and `share` is the most that was masked of any column.
    """
    table, masks = reference[["estimate", "std_error"]].copy(), len(estimates)
    scale = table["std_error"].where(table["std_error"] > 0)
    variance = estimates.var(axis=0, ddof=1) / masks + reference["mc_error"] ** 2
    table["shift"] = (estimates.mean(axis=0) - table["estimate"]) / scale
    table["shift_mc_error"] = np.sqrt(variance) / scale
    limits = tolerance(table["shift_mc_error"].to_numpy(), masks, len(tested), share)
    table["tolerance"] = np.where([term in tested for term in table.index], limits, np.nan)
    return table.assign(flagged=table["shift"].abs() > table["tolerance"], masks=masks)


def tolerance(mc_error: np.ndarray, masks: int, terms: int, share: float) -> np.ndarray:
    """Return the size beyond which a shift is neither negligible nor due to chance.

    Chance has a part that no number of masks removes. Let the unmasked columns hold a share a of
    the information on a term, and let a share q of the rest be masked. The mean over all masks then
    weighs the two parts of the score otherwise than the complete rows do, so from one data set to
    another a right model's shift has the variance a (1 - a) q^2 / (1 - q + a q)^2. Whatever a is,
    that is at most q^2 / (4 (1 - q)).
    """
    level = 1 - _FALSE_ALARMS / (2 * terms)
    sampling = share / (2 * np.sqrt(1 - share))
    chance = np.hypot(stdtrit(masks - 1, level) * mc_error, ndtri(level) * sampling)
    return np.maximum(_NEGLIGIBLE + 2 * mc_error, chance)
