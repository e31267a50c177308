"""The default imputation on the first studies of `examples.audit`, and the audit itself."""

import numpy as np
import pytest

from examples.audit.ingredients import study
from examples.audit.run import analyse, judge

pytestmark = pytest.mark.slow

SLICE = range(8)


def test_the_default_recovers_the_full_datas_estimates():
    findings = [judge(number) for number in SLICE]
    others = [finding for finding in findings if finding.verdict != "right"]
    listing = "\n".join(map(str, others))
    assert all(finding.verdict != "crashed" for finding in others), listing
    assert len(others) <= 1, listing


def random_donors(data, rng):
    """Fill each column from its observed values, whatever the rest of the row holds."""

    def filled(column):
        donors = rng.choice(column.dropna().to_numpy(), len(column))
        return column.where(column.notna(), donors)

    return [data.incomplete.apply(filled) for _ in range(8)]


def test_imputation_that_ignores_the_outcome_is_found_wrong():
    assert judge(0, random_donors).verdict == "wrong"


@pytest.mark.parametrize("number", SLICE)
def test_the_full_data_give_the_planted_coefficients(number):
    data = study(number, np.random.default_rng(number), rows=10_000)
    table = analyse(data, [data.full, data.full])
    errors = (table.estimate - list(data.planted.values())) / table.std_error
    assert errors.abs().max() < 4
