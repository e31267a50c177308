"""The specification of chained equations."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

from jointmi.data.columns import Column
from jointmi.data.designs import as_labels
from jointmi.data.encoded import Encoded
from jointmi.data.encoding import Needs
from jointmi.errors import SpecificationError, listing, require_choice
from jointmi.fcs import column_models
from jointmi.fcs.column_models import Equation
from jointmi.fcs.derived import Derived, compute_empty
from jointmi.fcs.nesting import enclosing
from jointmi.fcs.sampler import ChainedSampler
from jointmi.fcs.shifts import check_shift, read_shift
from jointmi.formulas.expressions import Written
from jointmi.sampling.protocol import Model


@dataclass(frozen=True, repr=False)
class FCS(Model):
    """Fully conditional specification: impute each column in turn from all the others.

    The defaults are `norm` for continuous columns, `logreg` for binary, `polyreg` for nominal and
    `polr` for ordinal ones (`polyreg` under `Matched`). Under `Matched` they are compatible with
    conditional logistic regression (Seaman and Keogh 2015).

    Parameters
    ----------
    method : str, method, scikit-learn estimator, or dict of these by column, optional
        One for all columns, or a dict; columns that it omits take their defaults. See `methods`.
    matching : {"both", "variables", "set"}, optional
        Predict from the matching variables, from the other members of the row's set, or by
        default from both. Clusters get random intercepts.
    predictors : dict, optional
        By column, the columns that predict it. By default all the others.
    derived : dict, optional
        By column, an expression such as ``"weight / height**2"``, or a function of the completed
        frame, which is far slower. It is recomputed whenever an input changes, and never predicts
        its own inputs.
    shift : dict, optional
        By column, a number added to each imputed value (on the scale of any transform), or to the
        log odds of each level against the one before (the first, if nominal). An expression such
        as ``"0.5 * d"`` gives each row its own. For a categorical column it may be a dict by level.
    start : {"random", "mean"}
        Gaps start as random observed values, or as the mean or commonest level.
    monotone : bool
        Where one column's gaps all lie within another's, impute it without the other, and the
        other straight after. A total and its parts then converge far sooner.

    Examples
    --------
    >>> import jointmi as jm
    >>> data = jm.datasets.cohort_study(300, seed=1)[["con1", "con2", "nominal"]]
    >>> len(jm.impute(data, jm.FCS({"con2": "pmm"}), seed=1))
    20
    """

    method: Any = None
    _: KW_ONLY
    matching: str | None = None
    predictors: Mapping[Hashable, Any] | None = None
    derived: Mapping[Hashable, str | Callable[..., Any]] | None = None
    shift: Mapping[Hashable, Any] | None = None
    start: str = "random"
    monotone: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice(self.start, ["random", "mean"], "start")
        require_choice(self.monotone, [False, True], "monotone")
        for name in ("method", "predictors", "derived", "shift"):
            given = getattr(self, name)
            if isinstance(given, Mapping):
                object.__setattr__(self, name, dict(given))  # later edits to theirs change nothing
            elif given is not None and name != "method":
                raise SpecificationError(f"{name} must be a dict by column, not {given!r}.")
        column_models.check_methods(self.method)
        for label, delta in (self.shift or {}).items():
            check_shift(label, delta)
        for label, function in self._functions().items():
            if not callable(function):
                raise SpecificationError(
                    f"derived[{label!r}] must be an expression or a function of the frame, not "
                    f"{function!r}."
                )
            for name in ("method", "predictors", "shift"):
                if isinstance(getattr(self, name), Mapping) and label in getattr(self, name):
                    raise SpecificationError(f"{label!r} is derived, so take it out of {name}.")

    def _functions(self) -> dict[Hashable, Any]:
        return {k: Written(f) if isinstance(f, str) else f for k, f in (self.derived or {}).items()}

    def _honours(self) -> tuple[str, ...]:
        return "censored", "applies"

    def _needs(self) -> Needs:
        return Needs(self.matching, self._named, partial(compute_empty, self._functions()))

    def _named(self, frame: Any) -> list[Hashable]:
        options = self.method, self.predictors, self.derived, self.shift
        keys = [label for option in options if isinstance(option, Mapping) for label in option]
        lists = map(as_labels, (self.predictors or {}).values())
        return keys + [label for labels in lists for label in labels]

    def _sampler(self, encoded: Encoded) -> ChainedSampler:
        for name in ("method", "predictors", "derived", "shift"):
            column_models.check_columns(encoded, getattr(self, name), name)
        derived = Derived(encoded, self._functions())
        chosen = [self._equation(encoded, column, derived) for column in encoded.incomplete]
        names = {
            e.column.label: e.method.entry.name if e.method else "their functions" for e in chosen
        }
        column_models.note_methods(encoded, names)
        return ChainedSampler(
            encoded, chosen, derived, self.start == "mean", self._nest(encoded, derived)
        )

    def _nest(self, encoded: Encoded, derived: Derived) -> dict[Column, Column]:
        """Nest the columns that are not tied to others by `predictors`, `derived` or gates."""
        if not self.monotone:
            return {}
        fixed = {*(self.predictors or ()), *derived.order}
        free = [
            c for c in encoded.ordinary if c.label not in fixed and not derived.made_from(c.label)
        ]
        if parents := enclosing(free):
            labels = [column.label for column in free if column in parents]
            encoded.note(
                f"The gaps of {listing(labels)} lie within those of other columns, so they are "
                "imputed first, and those others from them.",
                code="monotone",
                columns=labels,
            )
        return parents

    def _equation(self, encoded: Encoded, column: Column, derived: Derived) -> Equation:
        label = column.label
        if label in derived.order:
            return Equation(column)
        method = column_models.choose_method(encoded, column, self.method)
        asked, later = (self.predictors or {}).get(label), [c.label for c in encoded.behind(column)]
        barred = {*later, *(made for k in [label, *later] for made in derived.made_from(k))}
        return Equation(
            column,
            method,
            column_models.choose_predictors(encoded, column, asked, barred),
            read_shift(encoded, column, method, (self.shift or {}).get(label)),
        )
