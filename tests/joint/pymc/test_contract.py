import pytest

import jointmi as jm
from tests.contract.suite import contract
from tests.joint.pymc.abridged import abridged


@pytest.fixture(autouse=True)
def interpreted():
    with abridged():  # every frame is another model
        yield


def by_design(data, design):
    if design is None:
        return (jm.LatentNormal if data.shape[1] <= 4 else jm.Normal)(backend="pymc")
    return jm.GeneralLocation(backend="pymc")


# The relations between columns need converged chains, and are left to test_agreement.py.
TestPyMC = contract(by_design, faithful=False, slow=True, m=2, chains=1, warmup=2, thin=1)
