"""The rows that `subset` chooses in each completed data set."""

import numpy as np

from jointmi.analysis.completed import Completed, ImputedFrames
from jointmi.data.dtypes import family, is_missing
from jointmi.errors import DataError, SpecificationError, listing
from jointmi.formulas.expressions import Written
from jointmi.notes import Note
from jointmi.sampling.imputations import assumptions_of


def subset_columns(completed: Completed, subset: str | None) -> tuple[str, ...]:
    """Name the columns that it reads."""
    if subset is None:
        return ()
    if not isinstance(subset, str):
        raise SpecificationError(
            f"subset must be an expression such as 'age >= 50', not a {type(subset).__name__}."
        )
    return tuple(map(str, Written(subset).labels(completed.labels)))


def chosen_rows(completed: Completed, subset: str) -> list[np.ndarray]:
    """Mark them. A row in which a column that it reads does not apply is never chosen."""
    written, masks = Written(subset), []
    labels = written.labels(completed.labels)
    skippable = (
        assumptions_of(completed.imputations).applies
        if isinstance(completed, ImputedFrames)
        else {}
    )
    alike = isinstance(completed, ImputedFrames) and not completed.imputed_rows(labels).any()
    for i in range(1 if alike else completed.m):
        frame = completed.select(i, labels)
        blank = {
            k: is_missing(frame[k])
            for k in labels
            if not any(f"{test}(" in subset for test in _TESTS_FOR_MISSING)
        }
        if lacking := [k for k in blank if blank[k].any() and k not in skippable]:
            raise DataError(
                f"The subset reads {listing(lacking)}, which has missing values in data set {i}. "
                f"Impute it, or add 'and {lacking[0]}.notna()' to leave those rows out."
            )
        result = written(frame)
        if family(result) != "boolean":
            raise SpecificationError(
                f"subset must be true or false in each row, and {subset} gives "
                f"{listing(result.unique())}. Compare it with a value."
            )
        masks.append(result.to_numpy(bool, na_value=False) & ~np.any([*blank.values()], axis=0))
        if not masks[-1].any():
            raise DataError(f"No row has {subset} in data set {i}.")
    return masks * (completed.m // len(masks))


_TESTS_FOR_MISSING = (".notna", ".isna")


def subset_note(completed: Completed, subset: str, masks: list[np.ndarray]) -> Note:
    """Say which rows are analysed, and whether they differ between the data sets."""
    text, sizes = f"Only the rows with {subset} are analysed", [mask.sum() for mask in masks]
    if any(not np.array_equal(mask, masks[0]) for mask in masks):
        text += f"; they differ between imputations, and number {min(sizes):,} to {max(sizes):,}"
    return Note(f"{text}.", code="subset", columns=Written(subset).labels(completed.labels))
