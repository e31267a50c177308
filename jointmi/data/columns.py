"""One column as the samplers see it, and the way back to the user's values."""

import re
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from jointmi.data.dtypes import family, from_numbers, to_numbers
from jointmi.data.kinds import Kind, factorise
from jointmi.errors import DataError, SpecificationError, listing, require_choice

MAX_LEVELS = 50

Role = Literal["covariate", "case", "matching", "subtype"]


class _Transform(NamedTuple):
    forward: Callable[[np.ndarray], np.ndarray]
    back: Callable[[np.ndarray], np.ndarray]
    domain: str


_TRANSFORMS = {
    "log": _Transform(np.log, np.exp, "above 0"),
    "log1p": _Transform(np.log1p, np.expm1, "above -1"),
    "sqrt": _Transform(np.sqrt, lambda root: np.maximum(root, 0) ** 2, "of 0 or more"),
    "logit": _Transform(logit, expit, "strictly between 0 and 1"),
}


@dataclass(frozen=True, eq=False)
class Column:
    """A column that takes part in imputation.

    Encoded, a continuous column is transformed and then standardised by `centre` and `scale`;
    any other holds codes into `levels`, its observed levels in their own order and dtype.
    """

    label: Hashable
    name: str  # unique text, safe in netCDF
    kind: Kind
    rows: np.ndarray  # positions that a sampler must impute, ascending
    role: Role = "covariate"
    set_level: bool = False  # constant within sets: `rows` then holds whole sets
    subject_level: bool = False  # constant within subjects, likewise
    levels: pd.Series | None = None
    reference: int = 0  # the commonest level, so that renaming levels changes no model
    transform: str | None = None
    centre: float = 0.0
    scale: float = 1.0

    @property
    def n_levels(self) -> int:
        """The number of observed levels; 0 if continuous."""
        return 0 if self.levels is None else len(self.levels)

    @property
    def title(self) -> str:
        """The name of what is modelled, such as ``log(dose)``."""
        return f"{self.transform}({self.name})" if self.transform else self.name

    def is_shared_like(self, other: "Column") -> bool:
        """Say whether this one is constant over the rows that share a value of another."""
        if other.set_level:
            return self.set_level
        return self.subject_level or not other.subject_level

    def level_titles(self) -> list[str]:
        """Name each level, as in ``ob[Yes]``."""
        levels = [] if self.levels is None else self.levels.tolist()
        return [f"{self.name}[{level_text(level)}]" for level in levels]

    def to_units(self, encoded: np.ndarray) -> np.ndarray:
        """Undo standardising and the transform. Codes stay codes."""
        values = self.centre + self.scale * encoded
        return _TRANSFORMS[self.transform].back(values) if self.transform else values

    def from_units(self, values: np.ndarray) -> np.ndarray:
        """Transform and standardise; the inverse of `to_units`."""
        modelled = _TRANSFORMS[self.transform].forward(values) if self.transform else values
        return (modelled - self.centre) / self.scale

    def refuse_many_levels(self) -> None:
        """Refuse a target with more levels than a parametric model can sensibly hold."""
        if self.n_levels > MAX_LEVELS:
            raise SpecificationError(
                f"Column {self.label!r} is incomplete and has {self.n_levels} levels; the limit is "
                f'{MAX_LEVELS}. Impute it with jm.FCS("pmm"), merge levels, or name it in '
                "`exclude`."
            )


@dataclass(frozen=True, eq=False)
class Filled:
    """Where a column's imputed cells are, and how their draws are coded."""

    name: str
    rows: np.ndarray
    levels: pd.Series | None  # None where the draws are numbers

    def restore(self, draws: np.ndarray, like: pd.Series) -> pd.Series:
        """Turn a vector of draws into values with the dtype of `like`.

        NaN, or the code -1, is a cell that does not apply.
        """
        if self.levels is not None:
            values = self.levels.array.take(draws, allow_fill=bool((draws < 0).any()))
            return pd.Series(values, dtype=self.levels.dtype, copy=False)
        blank = np.isnan(draws)
        values = from_numbers(np.where(blank, 0, draws), like)
        return values.mask(blank) if blank.any() else values


def count_terms(columns: Iterable[Column]) -> int:
    """Count the columns of a design matrix, without an intercept."""
    return sum(map(width_of, columns))


def width_of(column: Column) -> int:
    """Return the number of terms that code a column."""
    return max(column.n_levels - 1, 1)


def coded_levels(column: Column) -> list[int]:
    """Return the level that each of a categorical column's terms indicates."""
    return [level for level in range(column.n_levels) if level != column.reference]


def term_titles(column: Column) -> list[str]:
    """Name each of a column's terms."""
    titles = column.level_titles()
    return [titles[level] for level in coded_levels(column)] or [column.title]


def encode_column(
    series: pd.Series, name: str, kind: Kind, transform: str | None = None
) -> tuple[Column, np.ndarray]:
    """Describe a column and encode its values, with NaN where they are missing."""
    label = series.name
    if transform is not None:
        require_choice(transform, _TRANSFORMS, f"transform for column {label!r}:")
        if kind != "continuous" or family(series) == "time":
            raise SpecificationError(
                f"Column {label!r} cannot be transformed: only continuous measurements can."
            )
    if kind != "continuous":
        codes, levels = factorise(series)
        observed = codes[codes >= 0]
        reference = int(observed[np.argmax(np.bincount(observed)[observed])])
        rows = np.flatnonzero(codes < 0)
        column = Column(label, name, kind, rows, levels=levels, reference=reference)
        return column, np.where(codes < 0, np.nan, codes)
    values = to_numbers(series)
    missing = np.isnan(values)
    if transform is not None:
        with np.errstate(all="ignore"):
            modelled = _TRANSFORMS[transform].forward(values)
        outside = ~missing & ~np.isfinite(modelled)
        if outside.any():
            raise DataError(
                f"The {transform} transform needs values {_TRANSFORMS[transform].domain}, but "
                f"column {label!r} holds {listing(np.unique(values[outside]))}. Choose another."
            )
        values = modelled
    (centre, scale), rows = centre_and_scale(values[~missing]), np.flatnonzero(missing)
    column = Column(label, name, kind, rows, transform=transform, centre=centre, scale=scale)
    return column, (values - centre) / scale


def centre_and_scale(values: np.ndarray) -> tuple[float, float]:
    """Return the mean and standard deviation, or 0 and 1 where the values have none."""
    if not (size := np.abs(values).max(initial=0)):
        return 0.0, 1.0
    unit = values / size  # keeps squares of huge or tiny numbers in range
    return float(size * unit.mean()), float(size * unit.std() or 1.0)


def safe_names(labels: Iterable[Hashable]) -> dict[Hashable, str]:
    """Give each label a distinct name that xarray and netCDF accept."""
    names: dict[Hashable, str] = {}
    taken = {"chain", "draw", "jointmi", "", "."}  # "jointmi" is a group in a saved file
    for label in labels:
        names[label] = unused_name(re.sub(r"[/\x00-\x1f]", "_", str(label)), taken)
    return names


def unused_name(name: str, taken: set[str]) -> str:
    """Append underscores until a name is not in `taken`, and add it."""
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def as_text(value: object) -> str:
    """Write a label or level as text that netCDF can hold, which excludes the null character."""
    return str(value).replace("\0", "\\0")


def level_text(level: object) -> str:
    """Write a level, with no decimal point if it is a whole number."""
    return as_text(int(level) if isinstance(level, float) and level.is_integer() else level)
