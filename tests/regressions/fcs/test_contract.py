import jointmi as jm
from tests.contract.suite import contract

TestDefaults = contract(jm.FCS())  # norm, logreg, polyreg and polr
TestPmm = contract(jm.FCS("pmm"))
TestMidas = contract(jm.FCS("midas"))
