"""The joint models, as users specify them."""

import itertools
import math
import numbers
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from jointmi.data.columns import Column
from jointmi.data.designs import Design
from jointmi.data.encoded import Encoded
from jointmi.data.encoding import encode
from jointmi.errors import SpecificationError, listing, require_choice
from jointmi.joint.factor.building import MOST_FACTORS, build_factor_sampler
from jointmi.joint.latent.normal_sweep import NormalSampler
from jointmi.joint.location.sweep import LocationSampler
from jointmi.joint.prior import BESIDE_VARIABLES, Prior, require_prior, scales_of
from jointmi.joint.responses import (
    Coding,
    Problem,
    build_problems,
    count_set_means,
    count_terms,
    row_responses,
)
from jointmi.joint.reused import CopyingSampler, each_once
from jointmi.joint.sampler import JointSampler
from jointmi.joint.setlevel import SetLevelSampler
from jointmi.sampling.assumptions import Imputed, others
from jointmi.sampling.protocol import Model, Sampler, refusal_of

MAX_CELLS = 10_000
MAX_LOG_LINEAR_PARAMETERS = 2_500


@dataclass(frozen=True, repr=False, kw_only=True)
class JointModel(Model):
    """The options and the assembly that the joint models share."""

    matching: str | None = None
    prior: Prior | None = None
    backend: str = "gibbs"

    _coding: ClassVar[Coding]

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice(self.backend, ["gibbs", "pymc"], "backend")
        require_prior(self.prior)

    def to_pymc(self, data: Any, design: Design = None) -> Any:
        """Return this model of `data`, with the same priors, as a ``pymc.Model``.

        Its variables are on the standardised scale.
        """
        from jointmi.joint.pymc import build_model

        encoded = encode(data, design, needs=self._needs())
        if not encoded.incomplete:
            raise SpecificationError("The data have no missing values, so there is no model.")
        if refusal := refusal_of(replace(self, backend="pymc"), encoded):
            raise SpecificationError(refusal)
        return build_model(encoded, *self._problems(encoded))

    def _problems(
        self, encoded: Encoded
    ) -> tuple[Problem | None, Problem | None, Prior, list[tuple[int, ...]]]:
        """Return the problems for rows and for sets, the prior, and the log-linear interactions."""
        self._note_order(encoded)
        interactions, scales = self._interactions(encoded), self._scales(encoded)
        return *build_problems(encoded, self._coding, scales), Prior(**scales), interactions

    def _note_order(self, encoded: Encoded) -> None:
        ordinal = [c.label for c in row_responses(encoded) if c.kind == "ordinal"]
        if ordinal and self._coding != "latent":
            text = f"This model ignores the order of the levels of {listing(ordinal)}."
            encoded.note(text, code="order_ignored", columns=ordinal)

    def _scales(self, encoded: Encoded) -> dict[str, float]:
        return scales_of(self.prior, BESIDE_VARIABLES if encoded.matching == "both" else {})

    def _interactions(self, encoded: Encoded) -> list[tuple[int, ...]]:
        return []

    def _honours(self) -> tuple[str, ...]:
        return ("censored", "reused") if self.backend == "gibbs" else ()

    def _sampler(self, encoded: Encoded) -> Sampler:
        if encoded.by_subject:
            once, places = each_once(encoded)
            return CopyingSampler(self._sampler(once), places)
        sampler = self._assemble(encoded)
        columns = {
            column.label: Imputed(
                column.kind,
                type(self).__name__,
                others(column, encoded),
                "order" if self._has_one_latent(column) else "lines",
            )
            for column in encoded.incomplete
        }
        matching = encoded.matching or "none"
        sampler.assumptions = replace(
            sampler.assumptions, columns=columns, matching=matching, at_random=True
        )
        return sampler

    def _has_one_latent(self, column: Column) -> bool:
        latent = self._coding == "latent" or (column.set_level and self._coding == "table")
        return latent and column.kind == "ordinal"

    def _assemble(self, encoded: Encoded) -> Sampler:
        if shared := censored_by_set(encoded):
            raise SpecificationError(
                f"{listing(shared)} is censored and constant within sets, which {self} cannot "
                "draw. Use jm.FCS() or jm.Factored(...)."
            )
        rows, sets, prior, interactions = self._problems(encoded)
        if self.backend == "pymc":
            from jointmi.joint.pymc import build_sampler

            return build_sampler(encoded, rows, sets, prior, interactions)
        sampler: JointSampler | None = None
        if rows is not None and self._coding == "table":
            sampler = LocationSampler(rows, prior, interactions)
        elif rows is not None:
            sampler = NormalSampler(rows, prior)
        if sets is not None and encoded.groups is not None:
            return SetLevelSampler(sets, prior, sampler, encoded.groups)
        assert sampler is not None
        return sampler


@dataclass(frozen=True, repr=False, kw_only=True)
class GeneralLocation(JointModel):
    """The restricted general location model, compatible with conditional logistic regression.

    Incomplete categories follow a log-linear model given the complete columns, and incomplete
    continuous columns a normal one given both (Seaman and Keogh 2015, equations 3 and 4).

    Parameters
    ----------
    matching : {"both", "variables", "set"}, optional
        Condition on the matching variables, give each set random intercepts, or by default both.
    interactions : "pairwise", "none", or list of tuples of columns
        Among the incomplete categorical columns. A tuple brings its lower-order terms with it.
    prior : Prior, optional
        Slopes whose scale it does not give are shrunk where there are many for the data.
    backend : {"gibbs", "pymc"}
        "pymc" samples the same posterior by NUTS: a slow, independent check.

    Examples
    --------
    >>> GeneralLocation(matching="set", interactions=[("smoking", "class")])
    GeneralLocation(matching='set', interactions=(('smoking', 'class'),))
    """

    interactions: str | Sequence[Sequence[Hashable]] = "pairwise"

    _coding: ClassVar[Coding] = "table"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.interactions, str) or not isinstance(self.interactions, Iterable):
            require_choice(self.interactions, ["pairwise", "none"], "interactions")
            return
        terms = tuple(self.interactions)
        for term in terms:
            if not isinstance(term, tuple | list) or not 2 <= len(term) == len(set(term)):
                raise SpecificationError(
                    f"Each interaction must be a tuple of different columns, not {term!r}."
                )
        object.__setattr__(self, "interactions", tuple(map(tuple, terms)))

    def _interactions(self, encoded: Encoded) -> list[tuple[int, ...]]:
        if excess := self._excess(encoded):
            raise SpecificationError(
                f"{excess}. Use jm.LatentNormal() or jm.FCS(), which have no such limit."
            )
        return self._terms(encoded)

    def _excess(self, encoded: Encoded) -> str | None:
        categorical = _table_columns(encoded)
        for column in categorical:
            column.refuse_many_levels()
        cells = math.prod(column.n_levels for column in categorical)
        if cells > MAX_CELLS:
            return (
                f"The incomplete categorical columns ({listing(c.label for c in categorical)}) "
                f"form {cells:,} cells, and GeneralLocation takes at most {MAX_CELLS:,}"
            )
        predictors = [c for c in encoded.columns if c.set_level or not c.rows.size]
        n_terms = 1 + count_terms(predictors) + count_set_means(encoded)
        size = count_terms(categorical) * n_terms + sum(
            math.prod(categorical[j].n_levels - 1 for j in term) for term in self._terms(encoded)
        )
        if size > MAX_LOG_LINEAR_PARAMETERS:
            return (
                f"The log-linear model would have {size:,} parameters, and GeneralLocation takes "
                f"at most {MAX_LOG_LINEAR_PARAMETERS:,}"
            )
        return None

    def _terms(self, encoded: Encoded) -> list[tuple[int, ...]]:
        """List the interactions as positions among the table's columns."""
        position = {column.label: j for j, column in enumerate(_table_columns(encoded))}
        if isinstance(self.interactions, str):
            pairs = itertools.combinations(range(len(position)), 2)
            return list(pairs) if self.interactions == "pairwise" else []
        terms: set[tuple[int, ...]] = set()
        for term in self.interactions:
            for label in term:
                known = [column.label for column in encoded.columns if column.n_levels]
                require_choice(label, known, "categorical column in interactions:")
            inside = sorted(position[label] for label in term if label in position)
            # A column's pair with any predictor is in the model already.
            if len(term) > 2 and 0 < len(inside) < len(term):
                raise SpecificationError(
                    f"The interaction {term!r} mixes complete and incomplete columns, which only "
                    "a pair may do. For complete columns, add their combination as a new column."
                )
            for order in range(2, len(inside) + 1):
                terms.update(itertools.combinations(inside, order))
        return sorted(terms, key=lambda term: (len(term), term))


@dataclass(frozen=True, repr=False, kw_only=True)
class _NormalModel(JointModel):
    """A model whose responses are jointly normal, with a free covariance or with `factors`."""

    factors: int | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (factors := self.factors) is None:
            return
        whole = isinstance(factors, numbers.Integral) and not isinstance(factors, bool)
        if not (1 <= int(factors) <= MOST_FACTORS if whole else str(factors) == "auto"):
            raise SpecificationError(
                f'factors must be "auto" or a whole number from 1 to {MOST_FACTORS}, not '
                f"{factors!r}."
            )
        object.__setattr__(self, "factors", int(factors) if whole else "auto")
        if self.backend != "gibbs":
            raise SpecificationError(
                "A model with `factors` has no form in PyMC. Leave out `factors`, or `backend`."
            )
        if "residual_sd" in scales_of(self.prior, {}):
            raise SpecificationError(
                "A model with `factors` has its own prior for residual variances, so it cannot "
                "honour `residual_sd`. Leave that out of the prior, or leave out `factors`."
            )

    def _assemble(self, encoded: Encoded) -> Sampler:
        if self.factors is None:
            return super()._assemble(encoded)
        self._note_order(encoded)
        prior = Prior(**self._scales(encoded))
        return build_factor_sampler(encoded, self._coding, self.factors, prior)


@dataclass(frozen=True, repr=False, kw_only=True)
class LatentNormal(_NormalModel):
    """The latent normal model, for any mixture of `kinds` and any number of columns.

    Continuous columns, and latent variables behind the categorical ones, are jointly normal given
    the complete columns. It is not exactly compatible with conditional logistic regression.

    Parameters
    ----------
    matching, prior, backend
        As for `GeneralLocation`.
    factors : int or "auto", optional
        For wide tables: columns are related through so many common factors, and a sweep costs
        rows × columns × factors. A numeric column that is not censored, and that normal draws would
        not suit, is then modelled by its ranks.

    Examples
    --------
    >>> LatentNormal(matching="set")
    LatentNormal(matching='set')
    """

    _coding: ClassVar[Coding] = "latent"


@dataclass(frozen=True, repr=False, kw_only=True)
class Normal(_NormalModel):
    """The multivariate normal model, with dummies for categories and rounding on output.

    Binary columns are rounded adaptively. With categorical columns it is an approximation, and
    not compatible with conditional logistic regression.

    Parameters
    ----------
    matching, prior, backend
        As for `GeneralLocation`.
    factors : int or "auto", optional
        For wide tables: columns are related through so many common factors.

    Examples
    --------
    >>> Normal()
    Normal()
    """

    _coding: ClassVar[Coding] = "dummy"


def table_excess(model: GeneralLocation, encoded: Encoded) -> str | None:
    """Say how the log-linear model would be too large, if it would."""
    return model._excess(encoded)


def censored_by_set(encoded: Encoded) -> list[Hashable]:
    """List the censored columns whose value a set shares."""
    return [c.label for c in encoded.incomplete if c.set_level and c.label in encoded.limits]


def _table_columns(encoded: Encoded) -> list[Column]:
    return [column for column in row_responses(encoded) if column.n_levels]
