"""One formula for each of many exposures, and the few columns that each fit needs."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.analysis import Fits, fit
from jointmi.analysis.compatibility.pair import Pair
from jointmi.analysis.completed import Completed, ImputedFrames
from jointmi.analysis.description import Analysis
from jointmi.analysis.fits import estimates_of, regression_of
from jointmi.analysis.subsets import subset_columns
from jointmi.data.columns import unused_name
from jointmi.data.designs import as_labels
from jointmi.errors import DataError, JointMIError, SpecificationError
from jointmi.formulas.reading import labels_named, read_formula, try_formula
from jointmi.formulas.spelling import quoted
from jointmi.notes import Note, collecting
from jointmi.pooling import pool
from jointmi.sampling.assumptions import WIDE
from jointmi.sampling.imputations import assumptions_of
from jointmi.sampling.narrowing import Narrower

Factors = frozenset[str]  # which name a term of a formula


class Piece(NamedTuple):
    """An exposure, and imputations or frames that hold all that its fit reads."""

    exposure: Hashable
    imputations: Any


class Outcome(NamedTuple):
    """An exposure's row and its coefficients' own rows, or why it has none."""

    row: dict[str, Any] | None = None
    coefficients: pd.DataFrame | None = None
    notes: Sequence[Note] = ()
    title: str = ""
    ratio: str | None = None
    failure: JointMIError | None = None


@dataclass(frozen=True)
class Template:
    """A formula in which {} stands for an exposure, with the other arguments of `fit`.

    `columns` are those that it always reads, and `fixed` the terms without the exposure. If that
    is only in the outcome, the term to report is `of_interest`.
    """

    text: str
    family: str
    options: dict[str, Any]
    columns: tuple[Hashable, ...]
    fixed: frozenset[Factors]
    of_interest: Factors | None

    @classmethod
    def read(cls, text: Any, family: str, options: dict[str, Any], labels: list[Any]) -> "Template":
        if not isinstance(text, str) or "{}" not in text:
            raise SpecificationError(
                "analysis must be a formula in which {} stands for each exposure, as in "
                f"'d ~ log({{}}) + age'; not {text!r}."
            )
        name = unused_name("exposure", set(map(str, labels)))
        formula = read_formula(text.replace("{}", name), [*labels, name])
        terms = [t for t in formula.terms if t.columns and not t.name.startswith("offset(")]
        as_predictor = any(name in term.columns for term in terms)
        if not as_predictor and not (terms and name in formula.outcome_columns):
            raise SpecificationError(
                f"{text!r} has no coefficient to report. Put {{}} in a term, as in 'd ~ {{}}', or "
                "in the outcome, as in 'log({}) ~ d'."
            )
        names = {*formula.columns, *formula.strata, formula.groups or name} - {name}
        fixed = frozenset(term.factors for term in terms if name not in term.columns)
        of_interest = None if as_predictor else terms[0].factors
        return cls(text, family, options, tuple(labels_named(names, labels)), fixed, of_interest)

    def formula(self, exposure: Hashable) -> str:
        return self.text.replace("{}", quoted(exposure))

    def __call__(self, piece: Piece) -> Outcome:
        """Fit and pool, giving no warning and raising no error."""
        try:
            with collecting():
                return self._outcome(*piece)
        except JointMIError as error:
            return Outcome(failure=error.with_traceback(None))
        except Exception as error:
            return Outcome(failure=DataError(f"{type(error).__name__}: {error}"))

    def _outcome(self, exposure: Hashable, imputations: Any) -> Outcome:
        fits = fit(imputations, self.formula(exposure), self.family, **self.options)
        pooled, own = pool(fits), self._own_coefficients(fits, str(exposure))
        table = pooled.table.iloc[own]
        if not own.size:
            said = " ".join(note for note in fits.notes if note.code == "term_left_out")
            raise DataError(f"Its coefficient cannot be estimated. {said}".rstrip())
        if own.size == 1:
            row = table.iloc[0].to_dict()
        else:
            test = pooled.test(list(table.index))
            row = {name: getattr(test, name) for name in ("statistic", "p_value", "riv")}
            row["df"] = test.df_den
        estimates = estimates_of(fits)
        title = estimates.title.partition(": ")[0]
        return Outcome(row | {"terms": own.size}, table, fits.notes, title, estimates.ratio)

    def _own_coefficients(self, fits: Fits, name: str) -> np.ndarray:
        """Return the positions of those that the exposure's row stands for."""
        regression = regression_of(fits)
        assert regression is not None
        reading = {t.factors for t in regression.encoding.formula.terms if name in t.columns}
        wanted = {self.of_interest} if self.of_interest else reading - self.fixed or reading
        own = [regression.encoding.term_of(term).factors in wanted for term in regression.terms]
        return np.flatnonzero(regression.equations.loadings[:, own].any(axis=(0, 1)))


class Pieces:
    """Each exposure's `Piece`, made as it is asked for. A narrow table is left whole."""

    def __init__(self, completed: Completed, template: Template, exposures: Sequence[Any]) -> None:
        self._completed, self._exposures = completed, exposures
        self.whole = (
            completed.imputations if isinstance(completed, ImputedFrames) else completed.frames
        )
        self.are_cut = len(completed.labels) > WIDE
        if self.are_cut:
            self._shared = _shared_columns(completed, template, exposures[0])
        if self.are_cut and isinstance(completed, ImputedFrames):
            self._narrower = Narrower(completed.imputations)

    def __len__(self) -> int:
        return len(self._exposures)

    def __iter__(self) -> Iterator[Piece]:
        return (Piece(label, self._cut(label)) for label in self._exposures)

    def _cut(self, exposure: Hashable) -> Any:
        if not self.are_cut:
            return self.whole
        labels = list(dict.fromkeys([*self._shared, exposure]))
        if isinstance(self._completed, ImputedFrames):
            return self._narrower(labels)
        return [frame[[k for k in labels if k in frame.columns]] for frame in self.whole]


def _shared_columns(completed: Completed, template: Template, first: Hashable) -> list[Hashable]:
    """List those that every fit reads, or that its checks against the imputations do."""
    labels, options = completed.labels, template.options
    named = [*template.columns, options["groups"], options["weights"]]
    named += labels_named(subset_columns(completed, options["subset"]), labels)
    if isinstance(completed, ImputedFrames):
        assumed = assumptions_of(completed.imputations)
        roles = [assumed.groups, assumed.by, assumed.subject, assumed.time]
        roles += astuple(completed.design) if completed.design else ()
        named += [*roles, *(label for role in roles for label in as_labels(role))]
        texts: Any = as_labels(assumed.formula)
        for formula in filter(None, (try_formula(t, labels) for t in texts)):
            named += labels_named([*formula.columns, *formula.strata], labels)
        ours = try_formula(template.formula(first), labels)
        named += Pair(completed, Analysis(ours, template.family)).hazards or ()
    wanted = {label for label in named if isinstance(label, Hashable)}
    return [label for label in labels if label in wanted]
