"""Study designs: which columns say how rows are grouped."""

from collections.abc import Container, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jointmi.errors import Advice, DataError, SpecificationError, advised, listing


@dataclass(frozen=True, init=False)
class Matched:
    """A matched case-control design.

    Parameters
    ----------
    set : column label
        Names each row's matched set.
    case : column label
        Case status: 0/1, booleans, or an ordered categorical whose second level is the case.
    on : column label or list of them, optional
        The matching variables.
    subtype : column label, optional
        A kind of case, such as a tumour's histology, which is blank for controls. Each set takes
        its case's, and effects may differ by it. Where a case lacks it, it is imputed.

    Examples
    --------
    >>> Matched("set", case="d", on="age")
    Matched(set='set', case='d', on=('age',))
    """

    set: Hashable
    case: Hashable
    on: tuple[Hashable, ...]
    subtype: Hashable = None

    def __init__(
        self, set: Hashable, *, case: Hashable, on: Any = (), subtype: Hashable = None
    ) -> None:
        object.__setattr__(self, "set", set)
        object.__setattr__(self, "case", case)
        object.__setattr__(self, "on", as_labels(on))
        object.__setattr__(self, "subtype", subtype)
        if not isinstance(subtype, Hashable):
            raise SpecificationError(
                f"subtype names one column, not {subtype!r}. Join several into one first."
            )
        named = [set, case, *self.on, *[subtype] * (subtype is not None)]
        if any(named.count(label) > 1 for label in named):
            roles = "set, case and on" if subtype is None else "set, case, on and subtype"
            raise SpecificationError(
                f"Matched needs different columns for {roles}, not {listing(named)}."
            )

    def __repr__(self) -> str:
        subtype = "" if self.subtype is None else f", subtype={self.subtype!r}"
        return f"Matched(set={self.set!r}, case={self.case!r}, on={self.on!r}{subtype})"


@dataclass(frozen=True)
class Clustered:
    """Rows grouped in clusters, such as pupils in schools.

    Parameters
    ----------
    cluster : column label
        Names each row's cluster.

    Examples
    --------
    >>> Clustered("school")
    Clustered(cluster='school')
    """

    cluster: Hashable


Design = Matched | Clustered | None
ADDED = "added_row"  # the column that marks the rows which `time` adds for absent visits


def as_labels(labels: Any) -> tuple[Hashable, ...]:
    """Read one column label, or several, as a tuple."""
    if labels is None:
        return ()
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        return (labels,)
    return tuple(labels)


def by_labels(by: Any, labels: Container[Hashable]) -> tuple[Hashable, ...]:
    """Read the option `by`, where a tuple may be one column's label."""
    return (by,) if isinstance(by, tuple) and by in labels else as_labels(by)


def group_label(design: Design) -> Hashable | None:
    """Return the column that names sets or clusters, if the design has one."""
    if design is None:
        return None
    return design.set if isinstance(design, Matched) else design.cluster


def subtype_of(design: Design) -> Hashable | None:
    """Return the column of subtypes, if the design has one."""
    return design.subtype if isinstance(design, Matched) else None


def group_codes(labels: pd.Series, role: str = "set or cluster label") -> np.ndarray:
    """Number the sets, clusters or subjects from 0, in order of first appearance."""
    _refuse_missing(labels, role)
    return pd.factorize(labels)[0].astype(np.int64)


def case_status(status: pd.Series) -> np.ndarray:
    """Return True for cases, refusing any coding that would need a guess."""
    _refuse_missing(status, "case status")
    dtype = status.dtype
    if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered and len(dtype.categories) == 2:
        return status.cat.codes.to_numpy() == 1
    values = list(status.unique())
    if all(not isinstance(value, str) and value in (0, 1) for value in values):
        return status.to_numpy(dtype=float) == 1
    name = status.name
    problem = (
        f"Case status {name!r} holds {listing(values)}; it must be 0/1, booleans or a two-level "
        "ordered categorical."
    )
    advice = f"Recode it: data[{name!r}] = data[{name!r}] == <the cases' value>."
    raise advised(DataError, problem, Advice(advice, "case_coding", name))


def _refuse_missing(column: pd.Series, role: str) -> None:
    missing = np.flatnonzero(column.isna())
    if missing.size:
        raise DataError(
            f"The {role} {column.name!r} is missing at row positions {listing(missing)}. "
            "It cannot be imputed: fill it in or drop those rows."
        )
