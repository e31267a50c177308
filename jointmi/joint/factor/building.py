"""From a table and the option `factors` to a sampler."""

import numpy as np

from jointmi.data.encoded import Encoded
from jointmi.errors import SpecificationError, require_memory
from jointmi.joint.factor.problem import build_problem
from jointmi.joint.factor.rough import MOST_AUTOMATIC, fit_roughly
from jointmi.joint.factor.sweep import FactorSampler
from jointmi.joint.prior import Prior
from jointmi.joint.responses import Coding
from jointmi.sampling.chains import single_blas_thread

MOST_FACTORS = 300
_BYTES_PER_CELL = 100  # of the rough fit, and of four chains


def build_factor_sampler(
    encoded: Encoded, coding: Coding, factors: int | str, prior: Prior
) -> FactorSampler:
    """Build the sampler of a model with so many factors, or with "auto", and say what it is."""
    count = None if isinstance(factors, str) else int(factors)
    size = _BYTES_PER_CELL * encoded.values.size
    require_memory(size, "A factor model of this table", "Name some columns in `exclude`.")
    problem = build_problem(encoded, coding, count or MOST_AUTOMATIC)
    if problem.analysed.sum() > MOST_FACTORS:
        raise SpecificationError(
            f"The analysis names {problem.analysed.sum():,} incomplete terms, and a factor model "
            f"links at most {MOST_FACTORS}. Leave out `analysis`."
        )
    with single_blas_thread():
        rough = fit_roughly(problem, count)
    followed = [
        t
        for t, term in enumerate(problem.terms)
        if term.column and (term.column.role == "case" or term.column.label in encoded.analysed)
    ]
    sampler = FactorSampler(problem, rough, prior, followed)
    own = sampler.n_factors - len(rough.scores)
    linked = [problem.responses[r].column.label for r in np.unique(problem.owner[problem.analysed])]
    if count is None or own:
        more = f", and {own} more for the analysis's incomplete columns alone" * bool(own)
        text = f"The model has {len(rough.scores)} factor{'s' * (len(rough.scores) > 1)}{more}."
        encoded.note(text, code="factors", columns=linked * bool(own))
    return sampler
