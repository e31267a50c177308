"""The result of a simulation study."""

from collections.abc import Callable, Hashable, Iterator

import pandas as pd

from jointmi.errors import require_choice
from jointmi.notes import Note
from jointmi.pooling.summary import Summary
from jointmi.studies.performance import performance, relative_performance
from jointmi.studies.procedure import COMPLETE_CASES, COMPLETE_DATA
from jointmi.studies.replicate import COLUMNS, Outcome, Replicate
from jointmi.studies.tables import ordered_index, summarise_by_term

_SHOWN = {
    "bias": "Bias",
    "empirical_se": "Empirical SE",
    "mean_se": "Mean SE",
    "mse": "MSE",
    "coverage": "Coverage",
    "rejection_rate": "Rejection",
    "relative_precision": "Precision",
}


class Study:
    """How each method performed over the replicates of `simulate`.

    Attributes
    ----------
    table : DataFrame
        By ``(model, term)``: ``truth``, the ``replicates`` that gave an estimate, the
        ``failures`` that did not, and their ``mean``. Then ``bias relative_bias empirical_se
        mean_se relative_se_error mse coverage rejection_rate`` and the columns of `relative_to` for
        `reference`, each with its Monte Carlo error as ``<name>_mc_error``. None is a percentage.
        The rejection rate is that of the test, at the 5% level, that the term is 0.
    estimates : DataFrame
        By ``(model, term, replicate)``: ``estimate std_error conf_low conf_high fmi mc_error``.
    failures, warnings : DataFrame
        The ``model``, ``replicate`` and ``message`` of each.
    seconds : Series
        By model, the median CPU time to impute, fit and pool one data set.
    reference : str
        "complete data" if the generator gave them, else "complete cases".
    replicates, seed : int

    Examples
    --------
    >>> import jointmi as jm
    >>> study = jm.simulate(
    ...     lambda rng: jm.datasets.matched_study(100, seed=rng), "d ~ xconA + xconB", "clogit",
    ...     design=jm.Matched("set", case="d"), models={"fcs": jm.FCS()}, truth={"xconA": 1 / 3},
    ...     replicates=4, m=4, warmup=10, thin=2, seed=1,
    ... )
    >>> study.estimates.loc["fcs"].shape
    (4, 6)
    """

    def __init__(
        self,
        results: list[Replicate],
        labels: list[Hashable],
        truth: dict[Hashable, float],
        seed: int,
    ) -> None:
        self.replicates, self.seed = len(results), seed
        whole = any(COMPLETE_DATA in replicate for replicate in results)
        self.reference = COMPLETE_DATA if whole else COMPLETE_CASES
        self._labels = list(dict.fromkeys([self.reference, COMPLETE_CASES, *labels]))
        self._results, self._truth = results, truth
        self._estimates = {
            (label, term): self._gather(label, term) for label in self._labels for term in truth
        }
        keys = [(*key, number) for key, own in self._estimates.items() for number in own.index]
        index = ordered_index(keys, ["model", "term", "replicate"])
        self.estimates = pd.concat(self._estimates.values()).set_axis(index)
        self.failures = self._messages(self._failure)
        self.warnings = self._messages(lambda outcome: outcome.warning)
        times = self._messages(lambda outcome: outcome.seconds).groupby("model", sort=False)
        self.seconds = times["message"].median().rename("seconds")
        parts = [self._tabulate(self._performance), self.relative_to(self.reference)]
        self.table = pd.concat(parts, axis=1)

    def relative_to(self, model: Hashable) -> pd.DataFrame:
        """Set every method against one of them, pairing the replicates.

        Returns
        -------
        DataFrame
            By ``(model, term)``: ``shift``, the mean difference from the estimates of `model`;
            ``relative_precision``, their variance over this row's; and ``relative_efficiency``,
            the same for mean squared error. Each has its ``<name>_mc_error``.
        """
        require_choice(model, self._labels, "model")
        return self._tabulate(
            lambda own, term: relative_performance(
                own["estimate"], self._estimates[model, term]["estimate"], self._truth[term]
            )
        )

    def summary(self) -> Summary:
        """Return the main measures as text, which a notebook shows as a table."""
        cells = pd.DataFrame(index=self.table.index)
        repeated = one_data_set(self)
        for name, title in ({"shift": "Shift"} if repeated else _SHOWN).items():
            pairs = self.table[[name, f"{name}_mc_error"]].to_numpy()
            cells[title] = [_with_error(*pair) for pair in pairs]
        cells["Failures"] = self.table["failures"].to_numpy()
        relative = "Shift is" if repeated else "Precision is"
        notes = [
            f"Monte Carlo errors are in brackets. {relative} relative to the {self.reference}.",
            *([] if repeated else ["Rejection is of the hypothesis that a term is 0, at 5%."]),
            *self._tally(self.failures, "failed"),
            *self._tally(self.warnings, "warned"),
        ]
        title = f"Simulation study of {self.replicates:,} replicates, seed {self.seed}"
        return summarise_by_term(title, cells, notes, [repeated] if repeated else [])

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _outcomes(self, label: Hashable) -> Iterator[tuple[int, Outcome]]:
        for number, replicate in enumerate(self._results):
            if str(label) in replicate:
                yield number, replicate[str(label)]

    def _gather(self, label: Hashable, term: Hashable) -> pd.DataFrame:
        rows = {n: o.terms[str(term)] for n, o in self._outcomes(label) if str(term) in o.terms}
        index = pd.Index(list(rows), dtype="int64", name="replicate")
        return pd.DataFrame(list(rows.values()), index, COLUMNS, dtype=float)

    def _failure(self, outcome: Outcome) -> str | None:
        absent = [str(term) for term in self._truth if str(term) not in outcome.terms]
        return outcome.error or (f"No estimate of {', '.join(absent)}." if absent else None)

    def _messages(self, read: Callable[[Outcome], object]) -> pd.DataFrame:
        rows = [
            (label, number, message)
            for label in self._labels
            for number, outcome in self._outcomes(label)
            if (message := read(outcome)) is not None
        ]
        return pd.DataFrame(rows, columns=["model", "replicate", "message"])

    def _performance(self, own: pd.DataFrame, term: Hashable) -> dict[str, float]:
        counts = {"replicates": len(own), "failures": self.replicates - len(own)}
        return {"truth": self._truth[term], **counts, **performance(own, self._truth[term])}

    def _tabulate(
        self, measure: Callable[[pd.DataFrame, Hashable], dict[str, float]]
    ) -> pd.DataFrame:
        rows = [measure(own, term) for (_, term), own in self._estimates.items()]
        return pd.DataFrame(rows, ordered_index(list(self._estimates), ["model", "term"]))

    def _tally(self, messages: pd.DataFrame, verb: str) -> list[str]:
        return [
            f"{label} {verb} in {len(own):,} of {self.replicates:,} replicates, first in "
            f"{own['replicate'].iloc[0]}: {own['message'].iloc[0]}"
            for label, own in messages.groupby("model", sort=False)
        ]


def one_data_set(study: Study) -> Note | None:
    """Say so if every replicate masked the same complete data, which leaves nothing to sample."""
    if study.reference != COMPLETE_DATA:
        return None
    if not (study.table.loc[COMPLETE_DATA, "empirical_se"] == 0).all():
        return None
    text = (
        "Every replicate masks the same complete data, so bias, standard errors and coverage mean "
        "nothing. To test a model on one table, use jm.validate(data, analysis, family), where "
        "data has the missing values. For a simulation, have generate draw new data from its rng."
    )
    return Note(text, code="one_data_set", warning=True)


def _with_error(value: float, error: float) -> str:
    """Round a value to the first digit of its error, and to at least three decimals."""
    if pd.isna(value):
        return ""
    decimals = max(-int(f"{error:e}".partition("e")[2]), 3)
    return f"{value:.{decimals}f} ({error:.{decimals}f})"
