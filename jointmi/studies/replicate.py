"""One replicate of a simulation study: generate a data set, and apply every method to it."""

import os
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.data.encoding import as_frame
from jointmi.errors import DataError, SpecificationError
from jointmi.pooling import pool, single_fit_table
from jointmi.sampling.chains import single_blas_thread
from jointmi.studies.competitors import Competitor
from jointmi.studies.procedure import COMPLETE_CASES, COMPLETE_DATA, Procedure, attempt
from jointmi.workbench.ampute import Amputation

COLUMNS = ["estimate", "std_error", "conf_low", "conf_high", "fmi", "mc_error"]


class Outcome(NamedTuple):
    """What one method made of one data set: by term, the values of `COLUMNS`."""

    terms: dict[str, list[float]]
    seconds: float
    error: str | None
    warning: str | None


Replicate = dict[str, Outcome]  # by the text of each method's label


@dataclass(frozen=True)
class Experiment:
    """All that a worker needs. A replicate depends on this and on its number, and nothing else."""

    generate: Callable[[np.random.Generator], Any]
    procedure: Procedure
    models: dict[str, Competitor]
    seed: int

    def run(self, number: int) -> Replicate:
        """Apply every method to data set `number`."""
        with single_blas_thread():
            data, truth = self.data(number)
            outcomes = {} if truth is None else {COMPLETE_DATA: self.unimputed(truth)}
            outcomes[COMPLETE_CASES] = self.unimputed(data)
            return outcomes | {label: self.imputed(data, label, number) for label in self.models}

    def data(self, number: int) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """Generate an incomplete data set, and the complete one if `generate` gives it."""
        try:
            made = self.generate(self._rng(number))
        except Exception as error:
            error.add_note(f"Raised by generate(rng) in replicate {number}.")
            raise
        if isinstance(made, Amputation):
            return made.data, made.truth
        if not isinstance(made, pd.DataFrame) and not hasattr(made, "to_pandas"):
            raise SpecificationError(
                f"generate must return a DataFrame or an Amputation, not a {type(made).__name__}."
            )
        return as_frame(made), None

    def unimputed(self, data: pd.DataFrame) -> Outcome:
        """Analyse the complete rows."""
        return _outcome(lambda: single_fit_table(self.procedure.fit_complete_cases(data)))

    def imputed(self, data: pd.DataFrame, label: str, number: int) -> Outcome:
        """Apply one method to data set `number`."""
        # Keyed by label, so that adding or reordering models leaves the others' draws alone.
        seed = int(self._rng(number, zlib.crc32(label.encode())).integers(2**63))

        def pooled() -> pd.DataFrame:
            imputations = self.procedure.impute_quickly(data, self.models[label], seed)
            return pool(self.procedure.fit(imputations)).table

        return _outcome(pooled)

    def _rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


def _outcome(tabulate: Callable[[], pd.DataFrame]) -> Outcome:
    began, terms = _cpu_time(), {}
    with attempt() as trouble:
        table = tabulate()
        values = table[COLUMNS].to_numpy()
        if not np.isfinite(values).all():
            raise DataError("An estimate or its interval is not finite.")
        terms = dict(zip(map(str, table.index), values.tolist(), strict=True))
    warning = " ".join(trouble.warnings) or None
    return Outcome(terms, _cpu_time() - began, trouble.message, warning)


def _cpu_time() -> float:
    """Count this thread's seconds, and those of any program that a function has run."""
    times = os.times()
    return time.thread_time() + times.children_user + times.children_system
