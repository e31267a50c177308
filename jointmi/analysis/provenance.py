"""What a reader of pooled results must know about the run that made the imputations."""

from typing import Any, NamedTuple

from jointmi.notes import Note
from jointmi.sampling import Imputations
from jointmi.sampling.imputations import statements_of, verdict


class Judgement(NamedTuple):
    """The verdict on convergence, imputation's warnings, and notes that any summary repeats."""

    verdict: str
    converged: bool | None
    warnings: tuple[Note, ...]
    notes: tuple[Note, ...] = ()


class Provenance:
    """Judges a run only when asked, since diagnosing it can cost more than fitting.

    `imputations` is the run itself, unless only its judgement was stored.
    """

    def __init__(self, source: Imputations | Judgement) -> None:
        self._source = source
        self.imputations = source if isinstance(source, Imputations) else None

    def judgement(self) -> Judgement:
        run = self._source
        if isinstance(run, Judgement):
            return run
        self._source = Judgement(
            verdict(run, "The imputations converged", "The imputations have NOT converged"),
            None if run.converged is None else bool(run.converged),
            tuple(note for note in run.notes if note.warning or note.code == "not_converged"),
            tuple(statements_of(run)),
        )
        return self._source

    def __reduce__(self) -> tuple[Any, ...]:
        return Provenance, (self.judgement(),)
