"""Short runs of the repeated-sampling studies, judged in their own Monte Carlo errors."""

import numpy as np
import pytest

from examples.studies.chained_equations import simulate

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")]


def check(table, allowance=0.0):
    """`allowance` is the bias, as a share of the truth, that an approximate method may have."""
    assert not table["failures"].any()
    limit = 4 * table["shift_mc_error"] + allowance * table["truth"].abs()
    assert (table["shift"].abs() < limit).all()
    assert (table["coverage"] > 0.95 - 4 * np.sqrt(0.95 * 0.05 / table["replicates"])).all()
    assert (table["relative_se_error"].abs() < 4 * table["relative_se_error_mc_error"]).all()


def test_every_method_removes_the_bias_of_complete_cases():
    table = simulate("methods", replicates=100, n_jobs=1).table
    assert (table.loc["complete cases", "relative_bias"] < -0.03).all()
    # Proportional odds and donors only approximate this design's conditionals.
    check(table.loc[["defaults", "pmm", "midas"]], allowance=0.03)


@pytest.mark.parametrize("name", ["sets", "unequal"])
def test_set_membership_is_unbiased(name):
    check(simulate(name, replicates=200, n_jobs=1).table.loc["set"])


@pytest.mark.parametrize("name", ["linear", "logistic", "clogit"])
def test_smcfcs_keeps_an_interaction_that_fcs_flattens(name):
    table = simulate(name, replicates=50, n_jobs=1).table
    assert table.loc[("FCS", "x:b"), "relative_bias"] < -0.25
    check(table.loc["SMCFCS"])
