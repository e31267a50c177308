"""From a long table's model and options to those of the wide table."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jointmi.analysis.compatibility.before_imputing import read_analyses
from jointmi.analysis.compatibility.remedies import COMPATIBLE
from jointmi.data.censoring import limit_columns
from jointmi.data.designs import (
    ADDED,
    Clustered,
    Design,
    Matched,
    as_labels,
    by_labels,
    group_label,
    subtype_of,
)
from jointmi.data.dtypes import is_missing
from jointmi.data.encoded import Encoded
from jointmi.data.encoding import Needs, check_design
from jointmi.data.kinds import infer_kind, row_number_note
from jointmi.data.skip_patterns import Rule
from jointmi.errors import DataError, SpecificationError, listing, require_choice
from jointmi.formulas.outcomes import outcome_scale
from jointmi.formulas.reading import Formula, columns_read, labels_named, read_expression
from jointmi.imputing.by_visit import formulas
from jointmi.imputing.by_visit.roles import PLANNED
from jointmi.imputing.by_visit.wide_form import Visits
from jointmi.imputing.defaults.wide import OF_VISITS
from jointmi.joint import GeneralLocation
from jointmi.joint.reference_based import AfterLeaving, ReferenceBased
from jointmi.notes import withheld
from jointmi.regressions import Factored
from jointmi.regressions.models import Compatible
from jointmi.sampling.options import RunOptions
from jointmi.sampling.protocol import Model, derived_of

_BY_COLUMN = ("method", "models", "predictors", "derived", "shift")  # options of models


class Widened:
    """A long table, and the `frame`, `model` and `options` with which to impute its wide form.

    A key of an option that names no column of the long table may name one of the wide, as `y[4]`.

    Attributes
    ----------
    whole
        The long table, encoded.
    named
        The long table's model: the user's, or the one that the analysis calls for, or None.
    analyses
        The formulas that `model` or `options` are built for.
    """

    def __init__(self, frame: pd.DataFrame, model: Model | None, options: RunOptions) -> None:
        check_design(options.design, frame)
        self._given, self._helpers = options, dict[tuple[Hashable, int], Hashable]()
        self._by = by_labels(options.by, frame.columns)
        self._blanked: list[Hashable] = []  # the columns that need a regression even if complete
        self.visits = Visits(frame, options, _inputs(model, frame), _named(frame, model, options))
        self.analyses: list[Formula] = []
        self.named = model or self._for_the_analysis(frame)
        with withheld():
            self.whole = self._encode_long(model)
        self.options = self._options(frame, model is None)
        self.model = self.named and self._model(self.named)
        self.options = replace(
            self.options, exclude=[*self.options.exclude, *self._helpers.values()]
        )
        self.frame = self._frame()
        self.frame.attrs[OF_VISITS] = True

    def _for_the_analysis(self, frame: pd.DataFrame) -> Model | None:
        """Choose a joint model of regressions where a visit's outcome has more than main effects.

        Otherwise the general default suits it, since that gives each visit its own coefficients.
        """
        if not (analyses := read_analyses(frame, self._given)):
            return None
        family, formula = self._given.family, self._read(analyses[0].formula.text)  # type: ignore[union-attr]
        if self._is_by_visit(formula, family) and formulas.is_curved(formula, self.visits):
            return Factored(formula.text, COMPATIBLE.get(family, str(family)))
        return None

    def _read(self, text: str) -> Formula:
        return formulas.read_long_formula(text, self.visits, group_label(self._given.design))

    def _is_by_visit(self, formula: Formula, family: str | None) -> bool:
        """Say whether an outcome is measured at each visit."""
        by_visit = bool(formulas.outcomes_by_visit(formula, self.visits))
        if by_visit and family == "cox":
            raise SpecificationError(
                f"{formula.outcome.expr} varies within subjects, so the rows are intervals of "
                "follow-up, and none should be added after an event. Leave `time` out."
            )
        return by_visit

    def _encode_long(self, model: Model | None) -> Encoded:
        """Encode the columns that need a model, so that errors and notes have their own labels."""
        visits, given, long = self.visits, self._given, self.visits.long
        apart = [*visits.with_role(*PLANNED, "difference", "sum"), group_label(given.design)]
        apart += [k for k in derived_of(model) if k in long and is_missing(long[k]).all()]
        apart += [k for k in visits.with_role("subject") if _misread(visits.wide[k])]
        options = RunOptions(
            exclude=[k for k in long.columns if k in {*apart, *visits.carried, ADDED}],
            kinds=_among(given.kinds, long),
            transform=_among(given.transform, long),
            censored=visits.censored,
            applies=given.applies,
            subject=given.subject,
        )
        named = [k for k in limit_columns(visits.censored) if k in visits.with_role("measured")]
        return options.encode(long, Needs(named=lambda _: named, derived=derived_of(model)))

    # The options of `impute`

    def _options(self, frame: pd.DataFrame, default: bool) -> RunOptions:
        given, visits = self._given, self.visits
        for label in self._by:
            self._require_of_subjects(label, "`by`")
        unknown = [label for label in as_labels(given.exclude) if label not in visits.long]
        options = replace(
            given.without_analysis(),
            design=self._design(given.design),
            subject=None,
            time=None,
            exclude=unknown + [k for k in _columns_of(given.design) if k in visits.carried][1:],
            kinds=self._misread_kinds() | self._expanded(given.kinds),
            transform=self._expanded(given.transform),
            censored=self._censored(),
            applies=self._applies(),
        )
        analyses = read_analyses(frame, given) if default else []
        texts = [self._read(one.formula.text) for one in analyses if one.formula]
        if texts and texts[0].groups is not None and options.design is None:
            (groups,) = labels_named([texts[0].groups], frame.columns)
            options = replace(options, design=self._design(Clustered(groups)))
        if not texts or self._is_by_visit(texts[0], given.family):
            return options
        self.analyses, wide = texts, [formulas.of_subjects(one, visits) for one in texts]
        by_subject = given.family == "mixed" and options.design is None
        return replace(options, analysis=wide, family="linear" if by_subject else given.family)

    def _design(self, design: Design) -> Design:
        """Keep a design that groups whole subjects. The wide table allows for subjects as it is."""
        if design == Clustered(self._given.subject):
            return None
        for label in _columns_of(design):
            self._require_of_subjects(label, "the design")
        return design

    def _require_of_subjects(self, label: Hashable, where: str) -> None:
        visits = self.visits
        require_choice(label, visits.readings, f"column in {where}:")
        if visits.readings[label].role == "visit":
            raise SpecificationError(
                f"Each visit has a model of its own already, so take {label!r} out of {where}."
            )
        if visits.readings[label].role != "subject":
            subjects = visits.long[self._given.subject].to_numpy()
            counts = visits.long[label].groupby(subjects).nunique()
            raise DataError(
                f"With `time`, a column in {where} must have one value for each subject, and "
                f"{label!r} has several for {listing(counts.index[counts > 1])}. Give each subject "
                "one, such as that of their first visit, or leave `time` out."
            )
        visits.wide[label], visits.origins[label] = visits.at(label, 0), label

    def _expanded(
        self, option: Any, at: Callable[[Any, int, Hashable], Any] = lambda value, *_: value
    ) -> dict[Hashable, Any]:
        """Repeat an option by column for each visit, with its value as it is `at` that visit."""
        option, visits = option or {}, self.visits
        each = {
            source: at(value, visit, source)
            for label, value in option.items()
            for visit, source in visits.own(label).items()
        }
        return each | {label: value for label, value in option.items() if label not in visits.long}

    def _misread_kinds(self) -> dict[Hashable, str]:
        """Give their kinds to the measurements that would pass for identifiers at one visit."""
        return {
            source: column.kind
            for column in self.whole.columns
            for source in self.visits.own(column.label).values()
            if source != column.label and _misread(self.visits.wide[source])
        }

    def _censored(self) -> dict[Hashable, Any]:
        visits = self.visits

        def limits(ends: Any, visit: int, source: Hashable) -> tuple[Any, ...]:
            return tuple(
                visits.add(end, f"{source} {side}", self._limits(end, visit, source))
                if isinstance(end, str)
                else end
                for end, side in zip(ends, ("low", "high"), strict=True)
            )

        return self._expanded(visits.censored, limits)

    def _limits(self, label: Hashable, visit: int, source: Hashable) -> pd.Series:
        visits = self.visits
        if source != visits.origins[source]:
            return visits.at(label, visit)
        by_subject = visits.long[label].groupby(visits.schedule.subjects)
        return by_subject.first().reset_index(drop=True)

    def _applies(self) -> dict[Hashable, Rule]:
        def rule_at(rule: Rule, visit: int, _: Hashable) -> Rule:
            return replace(rule, gates={self._at(visit, k): v for k, v in rule.gates.items()})

        return self._expanded({k: skip.rule for k, skip in self.whole.skips.items()}, rule_at)

    def _at(self, visit: int, label: Hashable) -> Hashable:
        """Return the column that holds another at a visit, and if there is none, add one."""
        if (source := self.visits.sources[label][visit]) is not None:
            return source
        if (label, visit) not in self._helpers:
            self._helpers[label, visit] = self.visits.add_visit(label, visit)
        return self._helpers[label, visit]

    # The model

    def _model(self, model: Any) -> Model:
        if isinstance(model, ReferenceBased):
            return self._after_leaving(model)
        if isinstance(model, GeneralLocation) and not isinstance(model.interactions, str):
            own = [[self._each(label) for label in term] for term in model.interactions]
            terms = (term for each in own for term in zip(*each, strict=True) if None not in term)
            return replace(model, interactions=tuple(dict.fromkeys(terms)))
        translators: dict[str, Callable[[Any, int, Hashable], Any]] = {
            "method": lambda value, *_: value,
            "models": self._own_model,
            "predictors": self._predictors,
            "derived": self._function,
            "shift": self._function,
        }
        changes: dict[str, Any] = {
            name: self._expanded(option, translators[name])
            for name in _BY_COLUMN
            if isinstance(option := getattr(model, name, None), Mapping)
        }
        if isinstance(model, Compatible):
            changes |= self._analysis(model, changes.get("models", {}))
        return replace(model, **changes) if changes else model

    def _each(self, label: Hashable) -> list[Hashable]:
        return self.visits.sources.get(label, [label for _ in self.visits.each])

    def _predictors(self, labels: Any, _: int, source: Hashable) -> list[Hashable]:
        """A column's other visits are always among them."""
        every = self.visits.widened([*as_labels(labels), self.visits.origins[source]])
        return [label for label in every if label != source]

    def _function(self, given: Any, visit: int, source: Hashable) -> Any:
        if isinstance(given, str):
            return formulas.rewritten(given, self.visits.readings, partial(self._at, visit))
        if callable(given) and source != (label := self.visits.origins[source]):
            raise SpecificationError(
                f"With `time`, {label!r} cannot be computed by a function of the frame. Write it "
                "as an expression, such as 'weight / height**2'."
            )
        return given

    def _own_model(self, given: Any, visit: int, source: Hashable) -> Any:
        if isinstance(given, str) or given[0] is None:
            return given
        return formulas.at_visit(self._read(given[0]), self.visits, visit, source), given[1]

    def _analysis(self, model: Compatible, models: dict[Hashable, Any]) -> dict[str, Any]:
        texts = [model.formula] if isinstance(model.formula, str) else model.formula
        self.analyses, visits = [self._read(text) for text in texts], self.visits
        formula, joint = self.analyses[0], isinstance(model, Factored)
        if excluded := [k for k in as_labels(self._given.exclude) if str(k) in formula.columns]:
            raise SpecificationError(
                f"The formula uses {listing(excluded)}, which takes no part in imputation. Take "
                "it out of `exclude`."
            )
        if not self._is_by_visit(formula, model.family):
            return {"formula": tuple(formulas.of_subjects(one, visits) for one in self.analyses)}
        if not joint:
            self._refuse_curves(model, formula)
        *earlier, (_, last) = formulas.in_sequence(formula, model.family, visits, joint).items()
        self._blanked = [source for source, _ in earlier] if joint else []
        if model.family == "linear" and (scale := outcome_scale(formula)):
            scales = dict.fromkeys(formulas.outcomes_by_visit(formula, visits).values(), scale)
            self.options = replace(self.options, transform=scales | {**self.options.transform})  # type: ignore[dict-item]
        own = {source: (text, model.family) for source, text in earlier}
        return {"formula": last, "models": own | models}

    def _refuse_curves(self, model: Compatible, formula: Formula) -> None:
        """Only the last visit's regression would weigh the draws of a covariate."""
        timed = [str(label) for label in self.visits.with_role("visit")]
        curved = {k for t in formula.terms if t.without(*timed).curved for k in t.columns}
        labels = labels_named(sorted(curved), self.visits.long.columns)
        wide = self.visits.wide
        if lacking := [k for k in self.visits.widened(labels) if is_missing(wide[k]).any()]:
            raise SpecificationError(
                f"SMCFCS has one outcome, so it cannot weigh the draws of {listing(lacking)} by "
                f"every visit's. Use jm.Factored({formula.text!r}, {model.family!r}), or name no "
                "model."
            )

    def _after_leaving(self, model: ReferenceBased) -> Model:
        visits, schedule = self.visits, self.visits.schedule
        if model.arm in self._by or model.arm in visits.carried:
            raise SpecificationError(
                f"ReferenceBased models the arms together, so {model.arm!r} can be in neither "
                "`by` nor `exclude`."
            )
        self._require_of_subjects(model.arm, "ReferenceBased")
        if (blank := is_missing(visits.wide[model.arm])).any():
            raise DataError(
                f"The arm {model.arm!r} is missing where {schedule.subject!r} is "
                f"{listing(visits.at(schedule.subject, 0)[blank])}. It cannot be imputed: fill it "
                "in, or drop those rows."
            )
        if not schedule.ordered:
            raise DataError(
                f"ReferenceBased needs the visits' order, which {listing(schedule.times, 12)} "
                f"do not show. Make {schedule.time!r} an ordered categorical, or a number."
            )
        measured = [c for c in self.whole.columns if c.label in visits.with_role("measured")]
        if coded := [column.label for column in measured if column.kind != "continuous"]:
            raise SpecificationError(
                f"ReferenceBased is for continuous measurements, and {listing(coded)} is "
                "categorical and varies between visits. Name it in `exclude`. For a categorical "
                "outcome, impute without a model and shift the result."
            )
        series = tuple(tuple(visits.own(column.label).values()) for column in measured)
        self._blanked = [source for one in series for source in one]
        kinds = {**(self.options.kinds or {}), **dict.fromkeys(self._blanked, "continuous")}
        self.options = replace(self.options, kinds=kinds | {model.arm: "nominal"})
        return AfterLeaving(model, series)

    # The table

    def _frame(self) -> pd.DataFrame:
        """Assemble the wide table.

        A sampler conditions on a complete column, and gives it no regression. Where a visit needs
        one, a subject of whom nothing is known is added to each group, which tells nothing.
        """
        wide = pd.concat(self.visits.wide.values(), axis=1)
        wide.columns, wide.attrs = pd.Index(list(self.visits.wide), tupleize_cols=False), {}
        lacking = [label for label in wide.columns if is_missing(wide[label]).any()]
        by = list(self._by)
        firsts = np.flatnonzero(~wide.duplicated(by)) if by else [0]
        if not lacking or not self._blanked or (not by and set(self._blanked) <= {*lacking}):
            return wide
        kept = {*_columns_of(self.options.design), *by, *self._helpers.values()}
        blank = {*self._blanked, *lacking, *limit_columns(self.options.censored or {})} - kept
        positions = np.r_[np.arange(len(wide)), firsts]
        wide = wide.iloc[positions].reset_index(drop=True)
        for label in blank:
            wide[label] = wide[label].mask(np.arange(len(wide)) >= len(wide) - len(firsts))
        return wide


def _columns_of(design: Design) -> list[Hashable]:
    roles = [design.case, *design.on] if isinstance(design, Matched) else []
    roles += [] if (subtype := subtype_of(design)) is None else [subtype]
    return [] if design is None else [group_label(design), *roles]


def _among(option: Any, frame: pd.DataFrame) -> Any:
    if not isinstance(option, Mapping):
        return option
    return {label: value for label, value in option.items() if label in frame}


def _misread(series: pd.Series) -> bool:
    """Say whether a column of the wide table would pass for an identifier."""
    try:
        return bool(row_number_note(series)) or infer_kind(series)[0] == "identifier"
    except DataError:  # the encoding will say so
        return False


def _inputs(model: Model | None, frame: pd.DataFrame) -> dict[Hashable, list[Hashable]]:
    """Return the columns from which a model computes each derived one."""
    names, derived = tuple(map(str, frame.columns)), getattr(model, "derived", None) or {}
    return {
        label: labels_named(columns_read(read_expression(given), names), frame.columns)
        if isinstance(given, str)
        else []
        for label, given in derived.items()
        if label in frame
    }


def _named(frame: pd.DataFrame, model: Model | None, options: RunOptions) -> set[Hashable]:
    """Return the columns that the user has said how to model."""
    given = [options.kinds, options.transform, *(getattr(model, k, None) for k in _BY_COLUMN)]
    named = {label for option in given if isinstance(option, Mapping) for label in option}
    return named | set(limit_columns(options.censored or {})) & {*options.analysed(frame.columns)}
