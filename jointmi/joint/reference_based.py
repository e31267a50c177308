"""Reference-based imputation for trials with dropout (Carpenter, Roger and Kenward 2013).

The visits are multivariate normal, and their parameters are drawn under missing at random (MAR).
A subject who left then has another mean and the same covariance. So a draw of the visits after
leaving, given those before, is the draw under MAR plus a shift that the parameters give.
"""

from collections.abc import Hashable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.random import Generator

from jointmi.data.columns import Column
from jointmi.data.encoded import Encoded
from jointmi.data.encoding import Needs
from jointmi.errors import DataError, SpecificationError, listing, require_choice
from jointmi.joint.models import GeneralLocation
from jointmi.joint.normal_regression import reduced_form
from jointmi.joint.prior import Prior, require_prior, scales_of
from jointmi.joint.responses import predictor_levels
from jointmi.joint.sampler import JointSampler
from jointmi.joint.setlevel import SetLevelSampler
from jointmi.notes import Note
from jointmi.sampling.protocol import Model, Sampler, Sweeps, build_sampler

_STRATEGIES = {
    "jump": "jump to reference: after leaving, their mean is that of {}",
    "copy": "copy reference: their mean is that of {}, before leaving as well as after",
    "increments": "copy increments in reference: after leaving, their mean moves as that of {}",
}


@dataclass(frozen=True, repr=False)
class ReferenceBased(Model):
    """A trial's visits, where those who left go on like the reference arm.

    The measurements are multivariate normal, with a mean for each arm and visit, the covariates'
    slopes for each visit, and one covariance (Carpenter, Roger and Kenward 2013). A subject leaves
    after the last visit at which a measurement is observed. Earlier missing values, those of the
    reference arm and those of baseline covariates are missing at random (MAR). It needs `subject`
    and `time`.

    Rubin's rules give the information-anchored variance, and `bootstrap` the smaller frequentist
    one.

    Parameters
    ----------
    arm : column label
        Each subject's arm. There may be more than two.
    reference : value
        That of the reference arm.
    strategy : {"jump", "copy", "increments"}
        The mean of a subject who left. Under "jump" it is their own arm's until then, and the
        reference arm's after. Under "copy" it is the reference arm's throughout. Under "increments"
        it is their own arm's until then, and after that keeps its distance from the reference's.
    prior : Prior, optional
        No slope is shrunk.

    Examples
    --------
    >>> import jointmi as jm
    >>> trial = jm.datasets.dropout_trial(seed=1)
    >>> model = jm.ReferenceBased("arm", "placebo")
    >>> jm.impute(trial, model, subject="id", time="week", seed=1).converged
    True
    """

    arm: Hashable
    reference: Any
    strategy: str = "jump"
    _: KW_ONLY
    prior: Prior | None = None

    def __post_init__(self) -> None:
        require_choice(self.strategy, _STRATEGIES, "strategy")
        require_prior(self.prior)
        for name in ("arm", "reference"):
            if not isinstance(given := getattr(self, name), Hashable):
                raise SpecificationError(f"ReferenceBased takes one {name}, not {given!r}.")

    def __repr__(self) -> str:
        prior = "" if self.prior is None else f", prior={self.prior!r}"
        return f"ReferenceBased({self.arm!r}, {self.reference!r}, {self.strategy!r}{prior})"

    def _needs(self) -> Needs:
        raise SpecificationError(
            "ReferenceBased needs a row for each visit, with `subject` and `time` to name the "
            "columns that say whose it is and which. Stack a wide table with DataFrame.melt."
        )

    def _sampler(self, encoded: Encoded) -> Sampler:
        raise AssertionError("`time` puts AfterLeaving in its place.")


def refuse_masking(model: Any) -> None:
    """Refuse to test the model on values that are hidden."""
    if isinstance(model, ReferenceBased):
        raise SpecificationError(
            "ReferenceBased assumes what no observed value can test, and would take hidden values "
            "for those of subjects who left. Test its part under missing at random, which is "
            "jm.GeneralLocation()."
        )


@dataclass(frozen=True, repr=False)
class AfterLeaving(Model):
    """That model of a wide table. `series` has each measurement's columns, in the visits' order."""

    specification: ReferenceBased
    series: tuple[tuple[Hashable, ...], ...]

    def __repr__(self) -> str:
        return repr(self.specification)

    def _honours(self) -> tuple[str, ...]:
        return ("censored",)

    def _sampler(self, encoded: Encoded) -> Sampler:
        given = self.specification
        arm, reference = _read_arms(encoded, given)
        prior = Prior(**scales_of(given.prior, {"linear": float(Prior().linear)}))
        at_random = build_sampler(GeneralLocation(prior=prior), encoded)
        columns = {column.label: column for column in encoded.incomplete}
        series = [[columns[label] for label in one if label in columns] for one in self.series]
        sampler = _Shifted(at_random, encoded, series, arm, reference, given.strategy)
        each = at_random.assumptions.columns
        sampler.assumptions = replace(
            at_random.assumptions,
            columns={label: replace(how, method="ReferenceBased") for label, how in each.items()},
            at_random=False,
        )
        how = _STRATEGIES[given.strategy].format(f"the arm {given.reference!r}")
        text = f"Subjects who left were imputed by {how} (Carpenter, Roger and Kenward 2013)."
        encoded.note(text, code="reference_based", columns=[given.arm])
        encoded.note(
            "Rubin's rules give the information-anchored variance, which is larger than the "
            "frequentist one that jm.bootstrap gives.",
            code="anchored_variance",
        )
        return sampler


def _read_arms(encoded: Encoded, model: ReferenceBased) -> tuple[Column, int]:
    """Return the column of arms, and the reference arm's code."""
    arm = next((column for column in encoded.columns if column.label == model.arm), None)
    if arm is None or arm.levels is None:
        raise DataError(f"ReferenceBased needs two arms or more, and {model.arm!r} has one.")
    levels = arm.levels.tolist()
    if model.reference not in levels:
        raise SpecificationError(
            f"The reference {model.reference!r} is not an arm: {model.arm!r} holds "
            f"{listing(levels)}. Name one of those."
        )
    return arm, levels.index(model.reference)


class _Leavers(NamedTuple):
    """The subjects of one arm who left at the same visit. Visits are positions in the normal."""

    arm: int
    after: list[int]
    last: list[int]  # for each of those, the same measurement's last visit before; -1 if none
    cells: np.ndarray  # (subject, visit after): positions among the imputed cells


class _Shifted(Sampler):
    """Shifts what a sampler under MAR reports. Its chain never sees the shifts."""

    def __init__(
        self,
        at_random: Sampler,
        encoded: Encoded,
        series: list[list[Column]],
        arm: Column,
        reference: int,
        strategy: str,
    ) -> None:
        self._at_random, self._reference, self._strategy = at_random, reference, strategy
        self.n_parameters, self.work = at_random.n_parameters, at_random.work
        rows = at_random.rows if isinstance(at_random, SetLevelSampler) else at_random
        self._leavers: list[_Leavers] = []
        if not isinstance(rows, JointSampler):
            return
        self._rows, problem = rows, rows.problem
        normal = [one.column for one in problem.responses if not one.levels.size]
        visits = {
            column: normal.index(column) for one in series for column in one if column in normal
        }
        self._visits = list(visits.values())
        self._baselines = [j for j, column in enumerate(normal) if column not in visits]
        self._scales = np.array([column.scale for column in normal])
        self._arms = np.zeros((len(problem.terms), arm.n_levels))
        self._arms[[term.column is arm for term in problem.terms], predictor_levels(arm)] = 1
        series = [[column for column in one if column in visits] for one in series]
        arms = encoded.values_of(arm).astype(int)
        self._leavers = list(_find_leavers(encoded, series, visits, arms, reference))

    def start(self, rng: Generator) -> Any:
        return self._at_random.start(rng)

    def advance(self, state: Any, rng: Generator, sweeps: Sweeps) -> None:
        self._at_random.advance(state, rng, sweeps)
        if self._leavers:
            differences, covariance = self._given_baselines(sweeps.parameters)
        for leavers in self._leavers:
            shift = self._shift(differences[..., leavers.arm], covariance, leavers)
            sweeps.cells[:, leavers.cells] += shift[:, None]

    def label(self, parameters: np.ndarray) -> xr.Dataset:
        return self._at_random.label(parameters)

    def cautions(self, trace: xr.Dataset) -> list[Note]:
        return self._at_random.cautions(trace)

    def _given_baselines(self, records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return Δ, each arm's mean less the reference's, and Σ, both given all the covariates.

        Incomplete continuous covariates are part of the normal, so they are conditioned on here.
        """
        weights, variance, *_ = self._rows._split(records[:, -self._rows.n_parameters :])
        coefficients, covariance = reduced_form(weights, variance)
        means = coefficients[..., : len(self._arms)] @ self._arms
        differences = means - means[..., [self._reference]]
        slopes = _regression(covariance, self._baselines)
        return (
            differences - slopes @ differences[:, self._baselines],
            covariance - slopes @ covariance[:, self._baselines],
        )

    def _shift(self, delta: np.ndarray, covariance: np.ndarray, leavers: _Leavers) -> np.ndarray:
        """Return what the mean after leaving, given the visits before, gains on that under MAR.

        With a for after and b for before, it is -Δₐ under jump, -Δₐ + Σₐᵦ Σᵦᵦ⁻¹ Δᵦ under copy, and
        -Δₐ + Δ at the last visit under increments.
        """
        after, last = leavers.after, np.array(leavers.last)
        if self._strategy == "copy":
            before = [j for j in self._visits if j not in after]
            kept = (_regression(covariance, before)[:, after] @ delta[:, before, None])[..., 0]
        elif self._strategy == "increments":  # each visit is standardised by its own scale
            kept = (last >= 0) * delta[:, last] * self._scales[last] / self._scales[after]
        else:
            kept = np.zeros(1)
        return kept - delta[:, after]


def _regression(covariance: np.ndarray, given: list[int]) -> np.ndarray:
    """Return every variable's slopes on some of them, for each of a stack of covariances."""
    rows = covariance[:, given]
    return np.swapaxes(np.linalg.solve(rows[..., given], rows) if given else rows, 1, 2)


def _find_leavers(
    encoded: Encoded,
    series: list[list[Column]],
    positions: dict[Column, int],
    arms: np.ndarray,
    reference: int,
) -> Iterator[_Leavers]:
    """Group the other arms' subjects by the visits that they made. A censored value was made."""
    made = np.zeros((len(series), arms.size), int)
    for own, columns in zip(made, series, strict=True):
        for k, column in enumerate(columns):
            own[~encoded.missing_mask(column)] = own[encoded.censored_rows(column)] = k + 1
    patterns, which = np.unique(np.vstack([arms, made]).T, axis=0, return_inverse=True)
    slices = encoded.cell_slices()
    for number, (arm, *counts) in enumerate(patterns.tolist()):
        after = [
            (column, positions[columns[count - 1]] if count else -1)
            for columns, count in zip(series, counts, strict=True)
            for column in columns[count:]
        ]
        if after and arm != reference:
            rows = np.flatnonzero(which.ravel() == number)
            cells = [slices[c].start + np.searchsorted(c.rows, rows) for c, _ in after]
            visits = [positions[column] for column, _ in after]
            yield _Leavers(arm, visits, [last for _, last in after], np.column_stack(cells))
