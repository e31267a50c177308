"""The record of what an imputation model assumed, which an analysis is later set against."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal, get_args

from jointmi.data.censoring import Ends, limit_columns
from jointmi.data.columns import Column
from jointmi.data.encoded import Encoded
from jointmi.data.skip_patterns import Rule
from jointmi.formulas.untrusted import Untrusted
from jointmi.notes import UNKNOWN

# The terms in a column that its imputations can reflect:
#   "order"     one slope along an ordinal column's levels
#   "lines"     main effects: a slope, or an effect for each level
#   "analysis"  main effects, and the terms of the analysis that the model was built for
#   "anything"  whatever a flexible learner, or the user's own model or functions, provide
Reflects = Literal["order", "lines", "analysis", "anything", "unknown"]
BY_ANALYSIS = "analysis model"  # the method of an outcome that is drawn from it
WIDE = 100  # columns; a table of more is recorded and saved in a compact form


@dataclass(frozen=True, repr=False)
class AllBut(Collection[Hashable]):
    """All the `labels` but one. A wide table's columns share those, as each one's predictors."""

    labels: Mapping[Hashable, Any]
    but: Hashable

    def __contains__(self, label: object) -> bool:
        return label != self.but and label in self.labels

    def __iter__(self) -> Iterator[Hashable]:
        return (label for label in self.labels if label != self.but)

    def __len__(self) -> int:
        return len(self.labels) - 1


@dataclass(frozen=True)
class Imputed:
    """How one column was imputed. `predictors` is None where they are unknown."""

    kind: str = UNKNOWN
    method: str = UNKNOWN
    predictors: Collection[Hashable] | None = None
    reflects: Reflects = "unknown"
    inference: bool = True  # False if the method ignores uncertainty
    # The columns whose correlation with it a model's factors miss, each with how much is lost.
    unexplained: tuple[tuple[Hashable, float], ...] = ()


@dataclass(frozen=True)
class Assigned:
    """A column made after imputation: its inputs, and its dtype if that has no missing value."""

    inputs: tuple[Hashable, ...]
    dtype: str | None = None


class Functions(dict[Hashable, Any]):
    """By label, the expressions or Python functions of computed columns.

    A function may be a lambda, so a pickle has None in its place, as a file does.
    """

    def only(self, labels: Iterable[Hashable]) -> "Functions":
        """Return those of some columns."""
        return Functions((label, self[label]) for label in labels if label in self)

    def as_text(self) -> dict[Hashable, str | None]:
        """Return what can be stored."""
        return {label: own if isinstance(own, str) else None for label, own in self.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        return Functions, (self.as_text(),)

    def __deepcopy__(self, memo: Any) -> "Functions":
        return Functions(self)


@dataclass(frozen=True)
class Assumptions:
    """What an imputation model assumed. By default nothing is known.

    Attributes
    ----------
    columns
        By label, each imputed column.
    excluded
        The columns that took no part.
    groups, matching
        The column of sets or clusters, and how they were allowed for: "none", or as a model's
        ``matching`` option says.
    formula, family
        The analysis that the model was built for, if any. Competing risks have a formula each.
    at_random
        Whether values were taken as missing at random (MAR); None where that is unknown.
    censored, applies, by
        The options of `impute`, with what the default and the data added to them.
    factors
        The number of factors, where the model has them.
    assigned
        By label, the columns that `Imputations.assign` made.
    transform, functions
        By label, the scales on which columns were modelled, and how derived and assigned ones were
        computed. A shift needs them. Files of earlier releases lack them, so they are not compared.
    subject, time
        The columns that say whose row it is, and of which visit.
    dtypes
        By label, the dtypes that could not hold the missing values of the rows that `time` added.
    """

    columns: Mapping[Hashable, Imputed] = field(default_factory=dict)
    excluded: tuple[Hashable, ...] = ()
    groups: Hashable = None
    matching: str = UNKNOWN
    formula: str | tuple[str, ...] | None = None
    family: str | None = None
    at_random: bool | None = None
    censored: Mapping[Hashable, Ends] = field(default_factory=dict)
    applies: Mapping[Hashable, Rule] = field(default_factory=dict)
    by: Hashable = None
    assigned: Mapping[Hashable, Assigned] = field(default_factory=dict)
    factors: int | None = None
    transform: Mapping[Hashable, str] = field(default_factory=dict, compare=False)
    functions: Functions = field(default_factory=Functions, compare=False)
    subject: Hashable = None
    time: Hashable = None
    dtypes: Mapping[Hashable, str] = field(default_factory=dict)

    @property
    def only_limits(self) -> list[Hashable]:
        """The columns that hold limits, and are no variables."""
        excluded = set(self.excluded)
        return [label for label in limit_columns(self.censored) if label in excluded]

    def sources(self, labels: Iterable[Hashable]) -> list[Hashable]:
        """Put its inputs in the place of each assigned column."""
        each = (self.assigned[k].inputs if k in self.assigned else [k] for k in labels)
        return list(dict.fromkeys(label for own in each for label in own))

    def of(self, label: Hashable) -> Imputed | None:
        """Say how a column was imputed. An assigned one reflects no more than its inputs do."""
        if label not in self.assigned:
            return self.columns.get(label)
        inputs = [self.columns[k] for k in self.assigned[label].inputs if k in self.columns]
        drawn = [how for how in inputs if how.method != "settled"]
        return min(drawn, key=weakness) if drawn else None

    def to_dict(self) -> dict[str, Any]:
        """Write the record, with each list of predictors that columns share once, by its number."""
        shared: dict[int, tuple[int, list[Hashable]]] = {}
        columns = {label: dict(vars(how)) for label, how in self.columns.items()}
        for one in columns.values():
            if isinstance(rest := one["predictors"], AllBut):
                if id(rest.labels) not in shared:
                    shared[id(rest.labels)] = len(shared), list(rest.labels)
                one["predictors"] = shared[id(rest.labels)][0]
        lists = {"shared_predictors": [labels for _, labels in shared.values()]} if shared else {}
        parts = {"columns": columns, "functions": self.functions.as_text()}
        return asdict(replace(self, columns={}, functions=Functions())) | parts | lists

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Assumptions":
        """Read a saved record, whose formulas must pass the allow-list to be used."""
        saved, columns = dict(saved), {}
        shared = [{k: j for j, k in enumerate(own)} for own in saved.pop("shared_predictors", ())]
        for label, one in saved["columns"].items():
            if isinstance(one.get("predictors"), int):
                one = one | {"predictors": AllBut(shared[one["predictors"]], label)}
            columns[label] = Imputed(**one)
        applies = {label: Rule(**one) for label, one in saved.get("applies", {}).items()}
        assigned = {label: Assigned(**one) for label, one in saved.get("assigned", {}).items()}
        formula = saved["formula"]
        if formula is not None:
            several = isinstance(formula, tuple | list)
            formula = tuple(map(Untrusted, formula)) if several else Untrusted(formula)
        parts = {"columns": columns, "applies": applies, "assigned": assigned, "formula": formula}
        texts = saved.get("functions", {})
        functions = Functions((k, None if t is None else Untrusted(t)) for k, t in texts.items())
        return replace(cls(**saved | parts), functions=functions)


def weakness(how: Imputed) -> int:
    """Rank a column by what it can reflect, the least first."""
    return get_args(Reflects).index(how.reflects)


def others(column: Column, encoded: Encoded) -> Collection[Hashable]:
    """Return the labels of all the columns but one."""
    rest = AllBut(encoded.places, column.label)
    return rest if len(encoded.columns) > WIDE else tuple(rest)
