"""One method applied to one data set: the step that comparisons and simulation studies repeat."""

import numbers
import threading
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from jointmi.analysis import Fits, complete_cases, fit
from jointmi.analysis.completed import ListedFrames
from jointmi.analysis.fits import estimates_of
from jointmi.analysis.subsets import subset_columns
from jointmi.data.censoring import limit_columns, read_censored
from jointmi.data.designs import as_labels, group_label
from jointmi.data.skip_patterns import missing_table
from jointmi.data.subtypes import with_subtypes
from jointmi.errors import DataError, JointMIError, SpecificationError, require_count
from jointmi.notes import Note, note_of
from jointmi.sampling import Imputations
from jointmi.sampling.contents import collect_draws
from jointmi.sampling.driver import make_plan
from jointmi.sampling.imputations import assumptions_of
from jointmi.sampling.options import RunOptions
from jointmi.studies.competitors import Competitor, check_entry, impute_by

COMPLETE_DATA = "complete data"
COMPLETE_CASES = "complete cases"
FIT_OPTIONS = ("subset", "groups", "weights", "cov_type", "penalty", "drop_imputed_outcome")


def fit_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the keywords of `fit` out of a verb's arguments, which must include every one."""
    return {name: arguments[name] for name in FIT_OPTIONS}


@dataclass(frozen=True)
class Procedure:
    """An analysis, and the options of `impute` and of `fit` that every model shares."""

    analysis: str | Callable[..., Any]
    family: str | None
    options: RunOptions
    fitting: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.options.m is not None:
            require_count(self.options.m, "m", 2)
        make_plan(0.0, self.options)

    def impute(self, data: pd.DataFrame, entry: Competitor) -> Imputations:
        """Impute and diagnose."""
        return impute_by(entry, data, self.options.without_analysis())

    def impute_quickly(self, data: pd.DataFrame, entry: Competitor, seed: int) -> Imputations:
        """Impute on this thread. A run of fixed length skips the diagnostics, which cost more."""
        options = replace(self.options.without_analysis(), seed=seed, n_jobs=1, progress=False)
        return impute_by(entry, data, options, judge=False)

    def fit(self, imputations: Imputations) -> Fits:
        """Analyse every completed data set, with the shared design and subjects if it has none."""
        design, assumed = self.options.design, assumptions_of(imputations)
        if design is not None and imputations.design is None:
            imputations = replace(imputations, design=design)
        if (subject := self.options.subject) is not None and assumed.subject is None:
            imputations = replace(imputations, _assumptions=replace(assumed, subject=subject))
        return usable(fit(imputations, self.analysis, self.family, **self.fitting))

    def fit_complete_cases(self, data: pd.DataFrame) -> Fits:
        """Analyse the rows complete in the columns that the fit reads, or for a function in all."""
        data = with_subtypes(data, self.options.design)
        if isinstance(self.analysis, str):
            choosing = subset_columns(ListedFrames([data]), self.fitting.get("subset"))
            named = [self.fitting.get("groups"), self.fitting.get("weights")]
            named = [label for label in named if isinstance(label, Hashable)]
            read = [k for k in data.columns if k in named or str(k) in choosing]
            rows = complete_cases(data, self.analysis, group_label(self.options.design))
            rows = rows.dropna(subset=read)
        else:
            used = data.columns.difference(list(as_labels(self.options.exclude)), sort=False)
            limits = limit_columns(read_censored(self.options.censored or {}, data))
            missing = missing_table(data, self.options.applies or {}, limits)
            rows = data[~missing[used].any(axis=1).to_numpy()]
        if rows.empty:
            raise DataError("No row is complete.")
        filled, draws = collect_draws(rows, [], 1, 1)
        return self.fit(Imputations(data=rows, draws=draws, _filled=filled))


def usable(fits: Fits) -> Fits:
    """Refuse fits that look like results but estimate nothing."""
    if estimates_of(fits).variances is None:
        raise SpecificationError(
            "The analysis returns estimates without variances. Return a fitted model, or "
            "(estimates, covariance)."
        )
    for caution in estimates_of(fits).cautions:
        if caution.code == "separation":
            raise DataError(caution)
    return fits


def is_pair(label: Hashable) -> bool:
    """Say whether a label is a point on a grid of two sensitivity parameters."""
    return isinstance(label, tuple) and [isinstance(x, numbers.Real) for x in label] == [True] * 2


def check_models(
    models: Any, pairs: bool = False, finished: bool = False
) -> dict[Hashable, Competitor]:
    """Refuse anything but a dict of distinct labels to models or functions.

    If so allowed, labels may be `pairs` of numbers, and entries `finished` imputations.
    """
    if not isinstance(models, Mapping) or not models:
        raise SpecificationError(
            f'models must be a dict of label to model, such as {{"fcs": jm.FCS()}}, not {models!r}.'
        )
    taken = {COMPLETE_DATA, COMPLETE_CASES}
    for label, model in models.items():
        check_entry(label, model, finished)
        if isinstance(label, tuple) and not (pairs and is_pair(label)):
            raise SpecificationError(f"Label each model with text or a number, not {label!r}.")
        if str(label) in taken:
            raise SpecificationError(f"The label {label!r} is taken by another row. Change it.")
        taken.add(str(label))
    return dict(models)


@dataclass
class Trouble:
    """What went wrong in an `attempt`."""

    error: Exception | None = None
    warnings: tuple[Note, ...] = ()

    @property
    def message(self) -> str | None:
        if self.error is None:
            return None
        kind = "" if isinstance(self.error, JointMIError) else f"{type(self.error).__name__}: "
        return f"{kind}{self.error}"


@contextmanager
def attempt() -> Iterator[Trouble]:
    """Record a block's warnings and error in place of raising them."""
    trouble = Trouble()
    with _WARNINGS.collect() as messages:
        try:
            yield trouble
        except MemoryError:  # the machine's failure, not the method's
            raise
        except Exception as error:
            trouble.error = error
    trouble.warnings = tuple(dict.fromkeys(messages))


class _WarningsByThread:
    """Collects each thread's warnings apart, which `warnings.catch_warnings` alone cannot."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._restore = ExitStack()
        self._messages: dict[int, list[Note]] = {}

    @contextmanager
    def collect(self) -> Iterator[list[Note]]:
        thread = threading.get_ident()
        with self._lock:
            if not self._messages:
                self._divert()
            outer, self._messages[thread] = self._messages.get(thread), []
        try:
            yield self._messages[thread]
        finally:
            with self._lock:
                if outer is None:
                    del self._messages[thread]
                else:
                    self._messages[thread] = outer
                if not self._messages:
                    self._restore.close()

    def _divert(self) -> None:
        self._restore.enter_context(warnings.catch_warnings())
        show = warnings.showwarning

        def record(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
            messages = self._messages.get(threading.get_ident())
            if messages is not None and issubclass(category, UserWarning | RuntimeWarning):
                messages.append(note_of(message))
            else:
                show(message, category, *where, **more)

        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("always", RuntimeWarning)
        warnings.showwarning = record  # type: ignore[assignment]


_WARNINGS = _WarningsByThread()
