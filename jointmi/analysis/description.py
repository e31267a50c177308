"""An analysis, as far as it is known: what the imputations' assumptions are set against."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from jointmi.formulas.reading import Formula, labels_named, read_formula

Grouping = Literal["sets", "clusters", "sandwich"]


@dataclass(frozen=True)
class Analysis:
    """By default nothing is known. Columns are named by the text of their labels.

    Attributes
    ----------
    formula, family
        As `fit` takes them.
    grouping, groups
        What the analysis makes of groups of rows, and the label of their column if it is known.
    also_reads
        Columns that a function uses outside the formula.
    recoded
        Columns that a function changed before fitting, so that their terms tell nothing of them.
    reads_imputed
        Whether a function's results show that it uses some imputed column, known or not.
    observed_outcome
        Whether rows with an imputed outcome are left out.
    subset, condition, chosen
        Columns that choose the rows; the expression in them, if one was given; and the rows that
        it chooses in the first data set.
    """

    formula: Formula | None = None
    family: str | None = None
    grouping: Grouping | None = None
    groups: Hashable = None
    also_reads: tuple[str, ...] = ()
    recoded: frozenset[str] = frozenset()
    reads_imputed: bool = False
    observed_outcome: bool = False
    subset: tuple[str, ...] = ()
    condition: str | None = None
    chosen: np.ndarray | None = field(default=None, compare=False)

    @property
    def columns(self) -> tuple[str, ...]:
        in_formula = () if self.formula is None else self.formula.columns
        return tuple(dict.fromkeys(in_formula + self.also_reads + self.subset))


def analysis_of(
    formula: Formula,
    family: str,
    labels: Iterable[Hashable],
    groups: Hashable = None,
    clustered_errors: bool = False,
    observed_outcome: bool = False,
) -> Analysis:
    """Describe a formula's fit. A column that it names after a bar, or as sets, beats `groups`."""
    if (named := _named_groups(formula, family)) is not None:
        (groups,) = labels_named([named], labels)
    grouping = grouping_of(family, clustered_errors) if formula.groups is None else "clusters"
    return Analysis(formula, family, grouping, groups, observed_outcome=observed_outcome)


def default_groups(
    text: str, family: str | None, labels: Iterable[Hashable], groups: Hashable
) -> Hashable:
    """Return the groups to give `fit`: these, unless the formula names its own."""
    formula = read_formula(text, labels)
    return groups if _named_groups(formula, family) is None else None


def _named_groups(formula: Formula, family: str | None) -> str | None:
    return formula.strata[0] if family == "clogit" and formula.strata else formula.groups


def grouping_of(family: str | None, clustered_errors: bool) -> Grouping | None:
    """Say what a family makes of groups."""
    if family == "clogit":
        return "sets"
    if family == "mixed":
        return "clusters"
    return "sandwich" if clustered_errors else None
